/* Making a configuration from another. */
#include <stdio.h>
#include <stdlib.h>

#include "config/document.h"

/* What an edit names: one of the two is set. */
struct target {
    const struct tb_entry *entry;
    const struct tb_named_key *key;
};

static bool find_target(struct tb_reader *reader, const struct tb_config *base, const char *name,
                        struct target *target)
{
    const struct tb_document *document = tb_document_of(base);
    *target = (struct target){.entry = tb_config_find(base, name)};
    if (target->entry != NULL)
        return true;
    uint32_t at = tb_index_get(&document->key_names, name, strlen(name));
    if (at == TB_INDEX_NONE && strncmp(name, "key:", 4) == 0)
        at = tb_index_get(&document->key_names, name + 4, strlen(name + 4));
    if (at == TB_INDEX_NONE)
        return tb_mistake(reader, 0, "there is no entry or key named %s", tb_shown(reader, name));
    target->key = document->keys[at];
    return true;
}

static bool uses_key(const struct tb_entry *entry, const struct tb_named_key *key)
{
    for (unsigned i = 0; key != NULL && i < entry->keys.count; i++)
        if (tb_held(entry)->used_keys[i] == key)
            return true;
    return false;
}

static bool copy_keys(struct tb_reader *reader, const struct tb_document *base,
                      struct target target, const struct tb_mapping *replacement)
{
    for (uint32_t i = 0; i < base->key_count; i++) {
        struct tb_named_key *key = base->keys[i];
        if (key != target.key)
            key->references++;
        else if (replacement != NULL)
            key = tb_key_build(reader, replacement);
        else
            continue;
        if (!tb_document_add_key(reader, 0, key))
            return false;
    }
    reader->secret = false;
    return true;
}

static bool copy_entries(struct tb_reader *reader, const struct tb_config *base,
                         struct target target, const struct tb_mapping *replacement)
{
    struct tb_config *config = &reader->document->config;
    for (uint32_t i = 0; i < base->entry_count; i++) {
        const struct tb_entry *entry = base->entries[i];
        if (target.entry != NULL && entry == target.entry) {
            if (replacement == NULL)
                continue;
            entry = tb_entry_build(reader, entry->role, replacement);
        } else if (uses_key(entry, target.key)) {
            struct tb_mapping mapping;
            if (replacement == NULL)
                return tb_mistake(reader, 0, "key \"%s\" is in use by %s \"%s\"", target.key->name,
                                  tb_entry_kinds[entry->role], entry->name);
            tb_mapping_restore(tb_held(entry)->source, &mapping);
            entry = tb_entry_build(reader, entry->role, &mapping);
        } else {
            tb_entry_hold(entry);
        }
        if (entry == NULL)
            return false;
        config->entries[config->entry_count++] = entry;
    }
    return true;
}

/* Starts a document as `base`, with the target built from `replacement`, or left out. */
static bool derive(struct tb_reader *reader, const struct tb_config *base, struct target target,
                   const struct tb_mapping *replacement)
{
    const struct tb_document *document = tb_document_of(base);
    return tb_document_begin(reader, base) &&
           tb_document_reserve(reader, 0, document->key_count, base->entry_count) &&
           copy_keys(reader, document, target, replacement) &&
           copy_entries(reader, base, target, replacement);
}

static bool check_fragment(struct tb_reader *reader, const struct tb_mapping *top)
{
    for (unsigned i = 0; i < top->count; i++) {
        const struct tb_given *given = &top->given[i];
        if (given->field->read != tb_read_later && tb_item_count(given->value) != 0)
            return tb_mistake(reader, given->value->line,
                              "only keys and entries can be added; \"%s\" needs a restart",
                              given->field->name);
    }
    return true;
}

struct tb_config *tb_config_add(const struct tb_config *base, const char *text, size_t size,
                                const char *file_name, struct tb_error *error)
{
    struct tb_reader reader = {.error = error, .file = file_name};
    struct tb_mapping top;
    struct tb_node *root = tb_node_parse(&reader, text, size);
    bool good = root != NULL && tb_top_collect(&reader, root, &top) &&
                check_fragment(&reader, &top) && derive(&reader, base, (struct target){0}, NULL) &&
                tb_document_read_items(&reader, &top);
    free(root);
    if (good && reader.document->config.entry_count == base->entry_count &&
        reader.document->key_count == tb_document_of(base)->key_count)
        good = tb_mistake(&reader, 1, "there are no keys or entries to add");
    return tb_document_end(&reader, good, base->entry_count);
}

struct tb_config *tb_config_delete(const struct tb_config *base, const char *name,
                                   struct tb_error *error)
{
    struct tb_reader reader = {.error = error};
    struct target target;
    bool good = find_target(&reader, base, name, &target) && derive(&reader, base, target, NULL);
    return tb_document_end(&reader, good, base->entry_count);
}

/* `*value` is for the caller to free once the mapping has been read. */
static bool assign(struct tb_reader *reader, struct tb_mapping *mapping, const char *assignment,
                   struct tb_node **value)
{
    const char *equals = strchr(assignment, '=');
    if (equals == NULL)
        return tb_mistake(reader, 0, "%s is not KEY=VALUE", tb_shown(reader, assignment));
    char key[TB_WORD_SIZE];
    snprintf(key, sizeof(key), "%.*s", (int)tb_min(equals - assignment, sizeof(key) - 1),
             assignment);
    *value = tb_node_parse(reader, equals + 1, strlen(equals + 1));
    return *value != NULL && tb_mapping_assign(reader, mapping, key, *value);
}

struct tb_config *tb_config_set(const struct tb_config *base, const char *name,
                                const char *const *assignments, size_t count,
                                struct tb_error *error)
{
    struct tb_reader reader = {.error = error};
    struct tb_mapping mapping;
    struct target target;
    if (!find_target(&reader, base, name, &target))
        return NULL;
    if (target.entry != NULL) {
        tb_reader_enter(&reader, tb_entry_kinds[target.entry->role], target.entry->name);
        tb_mapping_restore(tb_held(target.entry)->source, &mapping);
    } else {
        tb_reader_enter(&reader, "key", target.key->name);
        tb_mapping_restore(target.key->source, &mapping);
        reader.secret = true;
    }

    struct tb_node **values = tb_allocate(&reader, count, sizeof(void *));
    bool good = values != NULL && (count != 0 || tb_mistake(&reader, 0, "expected KEY=VALUE"));
    for (size_t i = 0; good && i < count; i++)
        good = assign(&reader, &mapping, assignments[i], &values[i]);
    good = good && derive(&reader, base, target, &mapping);
    for (size_t i = 0; values != NULL && i < count; i++)
        free(values[i]);
    free(values);
    return tb_document_end(&reader, good, base->entry_count);
}
