/* What stands behind a tb_config and a tb_entry. Private to this folder. */
#pragma once

#include "config/config.h"
#include "config/index.h"
#include "config/value.h"

#define TB_KEYS_MAX 1000000
#define TB_SOURCES_MAX 4096

/* What no edit changes, shared by a configuration and all those made from it. */
struct tb_settings {
    unsigned references;
    char *directory; /* of the file, ending in a slash, for secret-file */
    struct tb_device_config *devices;
    struct tb_port_config *ports;
};

struct tb_named_key {
    char name[TB_CONFIG_NAME_SIZE];
    struct tb_key key;
    unsigned references;
    struct tb_saved *source;
};

struct tb_held_entry {
    unsigned references;
    uint32_t line;
    struct tb_entry entry;
    struct tb_saved *source;
    const struct tb_named_key *used_keys[TB_KEYRING_MAX]; /* held by each document that has this */
};

struct tb_document {
    struct tb_config config;
    struct tb_settings *settings;
    struct tb_named_key **keys;
    uint32_t key_count;
    struct tb_index key_names, entry_names;
};

static inline struct tb_held_entry *tb_held(const struct tb_entry *entry)
{
    return (struct tb_held_entry *)((char *)entry - offsetof(struct tb_held_entry, entry));
}

static inline const struct tb_document *tb_document_of(const struct tb_config *config)
{
    return (const struct tb_document *)config;
}

/* config.c */

/* Starts the reader's document as `base` with its settings only; NULL: from nothing. */
bool tb_document_begin(struct tb_reader *reader, const struct tb_config *base);
/* Makes room for so many more keys and entries. */
bool tb_document_reserve(struct tb_reader *reader, uint32_t line, size_t keys, size_t entries);
/* Takes over the reference, also on failure. */
bool tb_document_add_key(struct tb_reader *reader, uint32_t line, struct tb_named_key *key);
/* Adds the keys and entries that the top level has. */
bool tb_document_read_items(struct tb_reader *reader, const struct tb_mapping *top);
/* Checks the whole, whose entries from `first_new` on were just read; frees it on a mistake. */
struct tb_config *tb_document_end(struct tb_reader *reader, bool good, uint32_t first_new);

/* settings.c */

bool tb_top_collect(struct tb_reader *reader, const struct tb_node *root, struct tb_mapping *top);
/* Reads all but the keys and entries. */
bool tb_settings_read(struct tb_reader *reader, const struct tb_mapping *top);
void tb_settings_release(struct tb_document *document);

/* ports.c */

tb_read_fn tb_read_ports;
void tb_port_free(struct tb_port_config *port);
bool tb_port_equal(const struct tb_config *a, const struct tb_config *b, unsigned port);

/* route.c */

/* For qsort and bsearch, on items that start with an address. */
int tb_compare_addresses(const void *a, const void *b);
/* The first of the family (TB_FAMILY_NONE: any), link-local only if there is no other; or NULL. */
const struct tb_addr *tb_port_first_address(const struct tb_port_config *port, unsigned family);

/* keys.c */

extern const struct tb_field tb_key_fields[];
struct tb_named_key *tb_key_build(struct tb_reader *reader, const struct tb_mapping *mapping);
void tb_key_release(struct tb_named_key *key);
tb_read_fn tb_read_keyring;

/* entry_fields.c, rules.c */

extern const struct tb_field tb_entry_fields[];
extern const char *const tb_entry_kinds[TB_ROLE_COUNT];
struct tb_entry *tb_entry_build(struct tb_reader *reader, enum tb_role role,
                                const struct tb_mapping *mapping);

static inline bool tb_same_items(const void *a, uint32_t a_count, const void *b, uint32_t b_count,
                                 size_t size)
{
    return a_count == b_count && (a_count == 0 || memcmp(a, b, a_count * size) == 0);
}

#define TB_SAME_ARRAY(a, b, items, count)                                                          \
    tb_same_items((a)->items, (a)->count, (b)->items, (b)->count, sizeof(*(a)->items))

static inline bool tb_entry_is_php(const struct tb_entry *entry)
{
    return entry->labels.range_count == 1 && entry->labels.ranges[0].first == TB_IMPLICIT_NULL;
}

/* conflicts.c */

/* Checks what no entry can check alone, and fills the index of names. */
bool tb_check_conflicts(struct tb_reader *reader, uint32_t first_new);
