#include "config/table.h"

#include <stdio.h>
#include <string.h>

#include "config/suggest.h"

#define MERGE_DEPTH_MAX 16

struct tb_saved {
    const struct tb_field *table;
    unsigned variant, count;
    struct tb_given given[]; /* followed by the values */
};

static bool applies(const struct tb_field *field, unsigned variant)
{
    return field->variants == 0 || (field->variants & variant) != 0;
}

static const struct tb_field *find_row(const struct tb_field *table, unsigned variant,
                                       const char *key)
{
    for (const struct tb_field *field = table; field->name != NULL; field++)
        if (applies(field, variant) && strcasecmp(field->name, key) == 0)
            return field;
    return NULL;
}

static void report_unknown(struct tb_reader *reader, const struct tb_mapping *mapping,
                           const char *key, const struct tb_node *value, uint32_t line)
{
    /* What follows a separator is a value that ran into its key, and may be a secret. */
    char word[64], advice[400] = "";
    size_t length = strcspn(key, ":=");
    snprintf(word, sizeof(word), "%.*s", (int)length, key);

    struct tb_suggestion suggestion = {.written = word};
    for (const struct tb_field *field = mapping->table; field->name != NULL; field++)
        if (applies(field, mapping->variant))
            tb_suggestion_offer(&suggestion, field->name);

    if (key[length] == ':' && find_row(mapping->table, mapping->variant, word) != NULL)
        snprintf(advice, sizeof(advice), "put a space after the colon of \"%s\"", suggestion.best);
    else if (suggestion.best != NULL)
        snprintf(advice, sizeof(advice), "did you mean \"%s\"?", suggestion.best);
    else if (value->kind == TB_NODE_EMPTY && (key[length] == '=' || reader->secret))
        snprintf(advice, sizeof(advice), "inside { }, a value with a comma needs quotes");
    else
        snprintf(advice, sizeof(advice), "the keys here are %s", suggestion.all);
    tb_report_mistake(reader, line, "unknown key%s%s; %s", reader->secret ? "" : " ",
                      reader->secret ? "" : tb_shown(reader, word), advice);
}

static const struct tb_given *find_given(const struct tb_mapping *mapping, const char *key)
{
    for (unsigned i = 0; i < mapping->count; i++)
        if (strcmp(mapping->given[i].field->name, key) == 0)
            return &mapping->given[i];
    return NULL;
}

static void insert(struct tb_mapping *mapping, struct tb_given given)
{
    unsigned at = mapping->count++;
    for (; at > 0 && mapping->given[at - 1].field > given.field; at--)
        mapping->given[at] = mapping->given[at - 1];
    mapping->given[at] = given;
}

static bool collect(struct tb_reader *reader, const struct tb_node *node,
                    struct tb_mapping *mapping, unsigned depth)
{
    if (node->kind != TB_NODE_MAP && node->kind != TB_NODE_EMPTY)
        return tb_mistake(reader, node->line, "expected \"key: value\", found %s",
                          node->kind == TB_NODE_LIST ? "a list" : "a value alone");
    if (depth > MERGE_DEPTH_MAX)
        return tb_mistake(reader, node->line, "merged more than %d deep", MERGE_DEPTH_MAX);

    struct tb_mapping own;
    const struct tb_node *merged = NULL;
    own.count = 0;
    TB_EACH_KEY (key, node) {
        const char *name = tb_node_text(key);
        if (strcmp(name, "<<") == 0) {
            if (merged != NULL)
                return tb_mistake(reader, key->line, "duplicate key \"<<\"; write <<: [*a, *b]");
            merged = tb_node_next(key);
            continue;
        }
        const struct tb_field *field = find_row(mapping->table, mapping->variant, name);
        if (field == NULL) {
            report_unknown(reader, mapping, name, tb_node_next(key), key->line);
            return false;
        }
        const struct tb_given *earlier = find_given(&own, field->name);
        if (earlier != NULL)
            return tb_mistake(reader, key->line, "duplicate key \"%s\", first on line %u",
                              field->name, earlier->value->line);
        own.given[own.count++] = (struct tb_given){field, key};
        if (depth == 0 || find_given(mapping, field->name) == NULL)
            insert(mapping, (struct tb_given){field, tb_node_next(key)});
    }
    if (merged != NULL)
        TB_EACH_ITEM (item, merged)
            if (!collect(reader, item, mapping, depth + 1))
                return false;
    return true;
}

bool tb_mapping_collect(struct tb_reader *reader, const struct tb_field *table, unsigned variant,
                        const struct tb_node *node, struct tb_mapping *mapping)
{
    mapping->table = table;
    mapping->variant = variant;
    mapping->line = node->line;
    mapping->count = 0;
    return collect(reader, node, mapping, 0);
}

static bool may_be_met(const struct tb_mapping *mapping, const char *need)
{
    for (unsigned i = 0; i < mapping->count; i++) {
        const char *const *others = mapping->given[i].field->stands_in;
        for (unsigned k = 0; k < 3 && others[k] != NULL; k++)
            if (strcmp(others[k], need) == 0)
                return true;
    }
    return find_given(mapping, need) != NULL;
}

bool tb_mapping_read(struct tb_reader *reader, const struct tb_mapping *mapping, void *object)
{
    const char *outer_key = reader->key;
    for (unsigned i = 0; i < mapping->count; i++) {
        const struct tb_field *field = mapping->given[i].field;
        const struct tb_node *value = mapping->given[i].value;
        reader->key = field->name;
        if (field->needs != NULL && !may_be_met(mapping, field->needs))
            return tb_mistake(reader, value->line, "has no effect without \"%s\"", field->needs);
        if (!field->read(reader, field, value, object))
            return false;
    }
    reader->key = outer_key;
    for (const struct tb_field *field = mapping->table; field->name != NULL; field++)
        if (field->required && applies(field, mapping->variant) &&
            find_given(mapping, field->name) == NULL)
            return tb_mistake(reader, mapping->line, "\"%s\" is missing", field->name);
    return true;
}

void tb_store_number(const struct tb_field *field, void *object, uint64_t value)
{
    void *member = tb_member(field, object);
    if (field->size == sizeof(uint8_t))
        *(uint8_t *)member = value;
    else if (field->size == sizeof(uint16_t))
        *(uint16_t *)member = value;
    else if (field->size == sizeof(uint32_t))
        *(uint32_t *)member = value;
    else
        *(uint64_t *)member = value;
}

void tb_table_set_defaults(const struct tb_field *table, unsigned variant, void *object)
{
    for (const struct tb_field *field = table; field->name != NULL; field++)
        if (field->table != NULL)
            tb_table_set_defaults(field->table, variant, tb_member(field, object));
        else if (field->initial != 0 && applies(field, variant))
            tb_store_number(field, object, field->initial);
}

bool tb_table_read(struct tb_reader *reader, const struct tb_field *table,
                   const struct tb_node *node, struct tb_mapping *mapping, void *object)
{
    tb_table_set_defaults(table, TB_ANY_VARIANT, object);
    return tb_mapping_collect(reader, table, TB_ANY_VARIANT, node, mapping) &&
           tb_mapping_read(reader, mapping, object);
}

const struct tb_node *tb_mapping_get(const struct tb_mapping *mapping, const char *key)
{
    const struct tb_given *given = find_given(mapping, key);
    return given != NULL ? given->value : NULL;
}

uint32_t tb_mapping_line(const struct tb_mapping *mapping, const char *key)
{
    const struct tb_node *value = tb_mapping_get(mapping, key);
    return value != NULL ? value->line : mapping->line;
}

static void remove_key(struct tb_mapping *mapping, const char *key)
{
    unsigned kept = 0;
    for (unsigned i = 0; i < mapping->count; i++)
        if (strcmp(mapping->given[i].field->name, key) != 0)
            mapping->given[kept++] = mapping->given[i];
    mapping->count = kept;
}

const struct tb_field *tb_mapping_field(struct tb_reader *reader, const struct tb_mapping *mapping,
                                        const char *key, const struct tb_node *value)
{
    const struct tb_field *field = find_row(mapping->table, mapping->variant, key);
    if (field == NULL)
        report_unknown(reader, mapping, key, value, 0);
    return field;
}

void tb_mapping_assign(struct tb_mapping *mapping, const struct tb_field *field,
                       const struct tb_node *value)
{
    remove_key(mapping, field->name);
    /* Emptying an alternative leaves the one in use; restoring a default must remove overrides. */
    bool replaces = value->kind != TB_NODE_EMPTY || field->initial != 0;
    for (unsigned i = 0; replaces && i < 2 && field->replaces[i] != NULL; i++)
        remove_key(mapping, field->replaces[i]);
    if (value->kind != TB_NODE_EMPTY)
        insert(mapping, (struct tb_given){field, value});
}

struct tb_saved *tb_mapping_save(struct tb_reader *reader, const struct tb_mapping *mapping)
{
    size_t size = sizeof(struct tb_saved);
    for (unsigned i = 0; i < mapping->count; i++)
        size += sizeof(struct tb_given) + mapping->given[i].value->size;
    struct tb_saved *saved = tb_allocate(reader, 1, size);
    if (saved == NULL)
        return NULL;
    *saved = (struct tb_saved){mapping->table, mapping->variant, mapping->count};
    char *values = (char *)&saved->given[saved->count];
    for (unsigned i = 0; i < mapping->count; i++) {
        const struct tb_given *given = &mapping->given[i];
        saved->given[i] = (struct tb_given){given->field, (const struct tb_node *)values};
        values = mempcpy(values, given->value, given->value->size);
    }
    return saved;
}

void tb_mapping_restore(const struct tb_saved *saved, struct tb_mapping *mapping)
{
    *mapping = (struct tb_mapping){
        .table = saved->table, .variant = saved->variant, .count = saved->count};
    memcpy(mapping->given, saved->given, saved->count * sizeof(*saved->given));
}
