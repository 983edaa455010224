/* What stands behind a tb_config and a tb_entry. Private to this folder. */
#pragma once

#include <jansson.h>
#include <sys/queue.h>

#include "config/config.h"
#include "config/roster.h"
#include "config/value.h"

#define TB_KEYS_MAX 1000000
#define TB_SOURCES_MAX 4096

/* What no edit changes. */
struct tb_settings {
    char *directory;         /* of the file, ending in a slash, for secret-file */
    struct tb_saved *source; /* the top level, without keys and entries */
    struct tb_device_config *devices;
    struct tb_port_config *ports;
};

struct tb_key_use {
    const struct tb_entry *entry;
    struct tb_named_key *key;
    LIST_ENTRY(tb_key_use) link;
};

struct tb_named_key {
    char name[TB_CONFIG_NAME_SIZE]; /* first, for the roster */
    struct tb_key key;
    uint64_t serial;
    struct tb_saved *source;
    LIST_HEAD(, tb_key_use) uses; /* by the entries that are in the document */
};

/* Discriminators that an entry has claimed. */
struct tb_span {
    uint32_t first, last;
    const struct tb_entry *entry;
};

struct tb_held_entry {
    unsigned references;
    uint32_t line;
    uint64_t serial;          /* its place in the order of writing, which a change keeps */
    bool disabled_by_command; /* and not by the file */
    struct tb_entry entry;
    struct tb_saved *source;
    struct tb_span *spans;
    uint32_t span_count;
    struct tb_key_use *key_uses; /* one for each of its keys; good while it is in the document */
};

/* What entries have taken, and no other may. */
struct tb_claims {
    uint64_t *labels[TB_PORTS_MAX][2]; /* bitmaps: of tails, and of egresses */
    void *discriminators;              /* a tsearch tree of spans */
    struct tb_index identities;        /* groups, peers and FECs without a label */
    uint64_t sessions, groups, tail_paths;
    double tx_rates[TB_PORTS_MAX];
};

/* What edits change. */
struct tb_items {
    struct tb_roster keys, entries;
    struct tb_claims claims;
    uint64_t last_serial;
    char *text; /* of the file that they were read from */
    size_t text_size;
    json_t *file_keys, *file_entries; /* see carry.c */
};

struct tb_document {
    struct tb_config config;
    struct tb_settings settings;
    struct tb_items items;
    json_t *warnings; /* of its reading, or of the latest edit */
};

static inline struct tb_held_entry *tb_held(const struct tb_entry *entry)
{
    return (struct tb_held_entry *)((char *)entry - offsetof(struct tb_held_entry, entry));
}

static inline struct tb_document *tb_document_of(const struct tb_config *config)
{
    return (struct tb_document *)config;
}

/* config.c */

/* The file that `node` names, beside the configuration unless it is absolute. The caller frees it.
 */
bool tb_file_beside(struct tb_reader *reader, const struct tb_node *node, char **path);

/* items.c */

extern const char *const tb_sections[TB_ROLE_COUNT];

/* Puts in an item that was just built, which the document then owns; or frees it on a mistake. */
bool tb_admit_key(struct tb_reader *reader, uint32_t line, struct tb_named_key *key);
bool tb_admit_entry(struct tb_reader *reader, const struct tb_entry *entry);
/* The item becomes the caller's. */
void tb_withdraw_key(struct tb_document *document, const struct tb_named_key *key);
void tb_withdraw_entry(struct tb_document *document, const struct tb_entry *entry);
/* Adds the keys and entries that the top level has, at the ends of their rosters. */
bool tb_items_read(struct tb_reader *reader, const struct tb_mapping *top);
/* Brings what tb_config shows of the entries up to date. */
void tb_items_show(struct tb_document *document);
void tb_items_free(struct tb_items *items);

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
void tb_key_free(struct tb_named_key *key);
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

/* claims.c */

/* Takes what no two entries may share; or, on a conflict, nothing. */
bool tb_claim(struct tb_reader *reader, const struct tb_entry *entry);
void tb_unclaim(struct tb_claims *claims, const struct tb_entry *entry);
void tb_claims_free(struct tb_claims *claims);
/* Says that `entry` has something of `other`'s, blaming the one that was written later. */
bool tb_clash(struct tb_reader *reader, const struct tb_entry *entry, const struct tb_entry *other,
              const char *what);

/* totals.c */

void tb_totals_count(struct tb_claims *claims, const struct tb_entry *entry, int sign);
/* What all entries together may not exceed. */
bool tb_totals_check(struct tb_reader *reader);
