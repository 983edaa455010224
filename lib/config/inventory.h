/* An entry's paths, as a CSV file names and tags them. It never changes. Private to this folder. */
#pragma once

#include "config/document.h"

#define TB_INVENTORY_STANDBY (1u << 31)

struct tb_inventory {
    unsigned references;
    uint32_t count;
    struct tb_labels labels; /* or `groups`; its entries share them */
    struct tb_addr *groups;

    char *words;       /* for each path: its name, and each tag's key and value, all terminated */
    uint32_t *starts;  /* in `words`; one more than there are paths */
    uint32_t *by_name; /* a hash table of indexes plus one */
    uint32_t by_name_mask;

    /* By path. Each is NULL if the file has no such column, and has zeros for an empty cell. */
    struct tb_addr *heads;
    uint32_t *partners; /* an index plus one; with TB_INVENTORY_STANDBY if this is the standby */
    uint32_t *discriminators;
    struct tb_fec *fecs;
    struct tb_index fec_set; /* as tb_fec_block gives them */
};

/* inventory.c */

tb_read_fn tb_read_inventory;
void tb_inventory_release(struct tb_inventory *inventory);
/* The name's place in `by_name`, which holds 0 if no path has it. */
uint32_t *tb_inventory_place(const struct tb_inventory *inventory, const char *name);
/* Both take NULL. */
bool tb_inventory_equal(const struct tb_inventory *a, const struct tb_inventory *b);

/* inventory_rows.c */

/* Fills an empty inventory from a file's bytes. */
bool tb_inventory_parse(struct tb_reader *reader, const char *bytes, size_t size,
                        struct tb_inventory *inventory);

/* paths.c: a list of labels, ranges, groups or names among the entry's own */
tb_read_fn tb_read_paths;
