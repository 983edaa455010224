/* Reads a YAML mapping into a struct, by a table with one row for each key. */
#pragma once

#include "config/node.h"

#define TB_GIVEN_MAX 48 /* more keys than any one kind of mapping has */
#define TB_ANY_VARIANT (~0U)

struct tb_field;
typedef bool tb_read_fn(struct tb_reader *reader, const struct tb_field *field,
                        const struct tb_node *node, void *object);

/* Values are read in the order of the rows. A table ends with a row without a name. */
struct tb_field {
    const char *name;
    tb_read_fn *read;
    uint32_t offset, size; /* of the member */
    uint32_t count_offset; /* of a list's uint32_t count */
    unsigned variants;     /* a bit for each role or FEC type that has this row; 0: all */
    uint64_t min, max;
    uint64_t initial;         /* the default of a member that is a number */
    const char *const *words; /* `max` + 1 of them, indexed by value, with gaps */
    const char *needs;        /* a key without which this one would have no effect */
    const char *replaces[2];  /* keys that an assignment to this one removes */
    const char *stands_in[3]; /* needs that this one may meet: the caller checks whether it does */
    const struct tb_field *table; /* of a nested mapping */
    bool required;
    bool secret;     /* its value is never shown */
    bool may_be_off; /* a duration that may also be 0 */
};

#define TB_MEMBER(type, member)                                                                    \
    .offset = offsetof(type, member), .size = sizeof(((type *)0)->member)
#define TB_ARRAY(type, member, count)                                                              \
    .offset = offsetof(type, member), .count_offset = offsetof(type, count)
#define TB_WORDS(list) tb_read_keyword, .words = (list), .max = sizeof(list) / sizeof(*(list)) - 1

struct tb_given {
    const struct tb_field *field;
    const struct tb_node *value;
};

/* The keys that one mapping has, in the order of their rows. */
struct tb_mapping {
    const struct tb_field *table;
    unsigned variant; /* one bit, or TB_ANY_VARIANT */
    uint32_t line;
    unsigned count;
    struct tb_given given[TB_GIVEN_MAX];
};

/* Finds each key's row, following merge keys. Refuses unknown and repeated keys. */
bool tb_mapping_collect(struct tb_reader *reader, const struct tb_field *table, unsigned variant,
                        const struct tb_node *node, struct tb_mapping *mapping);
/* Reads the values into `object`, over whatever it holds. */
bool tb_mapping_read(struct tb_reader *reader, const struct tb_mapping *mapping, void *object);
/* Both of the above, after setting the defaults. */
bool tb_table_read(struct tb_reader *reader, const struct tb_field *table,
                   const struct tb_node *node, struct tb_mapping *mapping, void *object);
void tb_table_set_defaults(const struct tb_field *table, unsigned variant, void *object);

const struct tb_node *tb_mapping_get(const struct tb_mapping *mapping, const char *key);
/* The line of `key`, or else of the mapping. */
uint32_t tb_mapping_line(const struct tb_mapping *mapping, const char *key);
/* The row of `key`, which a user wrote; NULL on a mistake. */
const struct tb_field *tb_mapping_field(struct tb_reader *reader, const struct tb_mapping *mapping,
                                        const char *key, const struct tb_node *value);
/* Gives a key another value, which must outlive the mapping; an empty one removes the key. */
void tb_mapping_assign(struct tb_mapping *mapping, const struct tb_field *field,
                       const struct tb_node *value);

/* A mapping with copies of its values in one block, kept so that `set` can read it again. */
struct tb_saved *tb_mapping_save(struct tb_reader *reader, const struct tb_mapping *mapping);
void tb_mapping_restore(const struct tb_saved *saved, struct tb_mapping *mapping);

static inline void *tb_member(const struct tb_field *field, void *object)
{
    return (char *)object + field->offset;
}

void tb_store_number(const struct tb_field *field, void *object, uint64_t value);
