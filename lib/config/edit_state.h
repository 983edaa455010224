/* What an edit remembers. Private to this folder. */
#pragma once

#include "config/document.h"
#include "config/edit.h"

/* An item that took another's place. Either may be NULL. */
struct tb_swap {
    const void *before, *after;
};

struct tb_swaps {
    struct tb_swap *swaps;
    size_t count, capacity;
};

struct tb_edit {
    struct tb_document *document;
    /* A reload's old items, as a whole. Without one, the edit owns each `before` of its swaps. */
    struct tb_config *replaced;
    struct tb_swaps keys, entries;
    struct tb_swaps still_disabled; /* entries, as `after` */
    struct tb_entry_change *changes;
    uint32_t change_count;
};

/* assign.c */

/* Applies KEY=VALUE, += or -=. `*value` is for the caller to free once the mapping has been read.
 */
bool tb_assign(struct tb_reader *reader, struct tb_mapping *mapping, const char *assignment,
               struct tb_node **value);

/* carry.c */

/* For an edit that is kept, and is no reload. */
void tb_note_departures(const struct tb_edit *edit);

/* renumber.c */

struct tb_renumbered {
    uint32_t discriminators, fecs;
};

/* How many of the paths that stay get another number because their place in the entry changes. */
struct tb_renumbered tb_count_renumbered(const struct tb_entry *before,
                                         const struct tb_entry *after);

/* describe_paths.c */

/* A piece for each path that differs between an entry's two inventories, up to a limit. */
void tb_describe_inventories(const struct tb_entry_change *change, tb_take_json_fn *take,
                             void *context);
