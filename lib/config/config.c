/* Making a configuration from a file, and its life. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "config/document.h"
#include "config/file.h"
#include "config/text.h"

static const char *const sections[TB_ROLE_COUNT] = {
    [TB_ROLE_TAIL] = "tails",        [TB_ROLE_HEAD] = "heads",      [TB_ROLE_PEER] = "peers",
    [TB_ROLE_INGRESS] = "ingresses", [TB_ROLE_EGRESS] = "egresses",
};

/* Absolute, so that a later edit does not depend on the working directory. */
static char *directory_of(const char *path)
{
    const char *slash = strrchr(path, '/');
    char *here = path[0] != '/' ? getcwd(NULL, 0) : NULL, *directory;
    int size = asprintf(&directory, "%s%s%.*s", here != NULL ? here : "", here != NULL ? "/" : "",
                        slash != NULL ? (int)(slash + 1 - path) : 0, path);
    free(here);
    return size < 0 ? NULL : directory;
}

bool tb_document_begin(struct tb_reader *reader, const struct tb_config *base)
{
    struct tb_document *document = reader->document = tb_allocate(reader, 1, sizeof(*document));
    if (document == NULL)
        return false;
    if (base != NULL) {
        document->config = *base;
        document->config.entries = NULL;
        document->config.entry_count = 0;
        document->settings = tb_document_of(base)->settings;
        document->settings->references++;
        return true;
    }
    document->settings = tb_allocate(reader, 1, sizeof(*document->settings));
    if (document->settings == NULL)
        return false;
    document->settings->references = 1;
    document->settings->directory = directory_of(reader->file != NULL ? reader->file : "");
    return document->settings->directory != NULL || tb_out_of_memory(reader);
}

bool tb_document_reserve(struct tb_reader *reader, uint32_t line, size_t keys, size_t entries)
{
    struct tb_document *document = reader->document;
    keys += document->key_count;
    entries += document->config.entry_count;
    if (keys > TB_KEYS_MAX)
        return tb_mistake(reader, line, "more than %d keys", TB_KEYS_MAX);
    if (entries > TB_ENTRIES_MAX)
        return tb_mistake(reader, line, "more than %d entries", TB_ENTRIES_MAX);

    void *moved = reallocarray(document->keys, keys + 1, sizeof(void *));
    if (moved == NULL)
        return tb_out_of_memory(reader);
    document->keys = moved;
    moved = reallocarray(document->config.entries, entries + 1, sizeof(void *));
    if (moved == NULL)
        return tb_out_of_memory(reader);
    document->config.entries = moved;
    return true;
}

bool tb_document_add_key(struct tb_reader *reader, uint32_t line, struct tb_named_key *key)
{
    struct tb_document *document = reader->document;
    if (key == NULL)
        return false;
    document->keys[document->key_count++] = key;
    uint32_t *place = tb_index_place(&document->key_names, key->name, strlen(key->name));
    if (place == NULL)
        return tb_out_of_memory(reader);
    if (*place != TB_INDEX_NONE)
        return tb_mistake(reader, line, "key \"%s\": the name is taken by another key", key->name);
    *place = document->key_count - 1;
    return true;
}

static bool read_keys(struct tb_reader *reader, const struct tb_node *list)
{
    if (!tb_document_reserve(reader, list->line, tb_item_count(list), 0))
        return false;
    reader->secret = true;
    TB_EACH_ITEM (item, list) {
        struct tb_mapping mapping;
        tb_reader_enter(reader, "key", NULL);
        if (!tb_mapping_collect(reader, tb_key_fields, TB_ANY_VARIANT, item, &mapping) ||
            !tb_document_add_key(reader, item->line, tb_key_build(reader, &mapping)))
            return false;
    }
    reader->secret = false;
    return true;
}

static bool read_entries(struct tb_reader *reader, enum tb_role role, const struct tb_node *list)
{
    struct tb_config *config = &reader->document->config;
    if (!tb_document_reserve(reader, list->line, 0, tb_item_count(list)))
        return false;
    TB_EACH_ITEM (item, list) {
        struct tb_mapping mapping;
        tb_reader_enter(reader, tb_entry_kinds[role], NULL);
        if (!tb_mapping_collect(reader, tb_entry_fields, 1U << role, item, &mapping))
            return false;
        const struct tb_entry *entry = tb_entry_build(reader, role, &mapping);
        if (entry == NULL)
            return false;
        config->entries[config->entry_count++] = entry;
    }
    return true;
}

/* NULL if it is absent or "{}". */
static const struct tb_node *find_section(const struct tb_mapping *top, const char *name)
{
    const struct tb_node *node = name != NULL ? tb_mapping_get(top, name) : NULL;
    return node != NULL && node->kind == TB_NODE_MAP && node->count == 0 ? NULL : node;
}

bool tb_document_read_items(struct tb_reader *reader, const struct tb_mapping *top)
{
    const struct tb_node *list = find_section(top, "keys");
    if (list != NULL && !read_keys(reader, list))
        return false;
    for (enum tb_role role = 0; role < TB_ROLE_COUNT; role++) {
        list = find_section(top, sections[role]);
        if (list != NULL && !read_entries(reader, role, list))
            return false;
    }
    return true;
}

struct tb_config *tb_document_end(struct tb_reader *reader, bool good, uint32_t first_new)
{
    if (reader->document == NULL)
        return NULL;
    if (good && tb_check_conflicts(reader, first_new))
        return &reader->document->config;
    tb_config_free(&reader->document->config);
    return NULL;
}

struct tb_config *tb_config_parse(const char *text, size_t size, const char *file_name,
                                  struct tb_error *error)
{
    struct tb_reader reader = {.error = error, .file = file_name};
    struct tb_mapping top;
    struct tb_node *root = tb_node_parse(&reader, text, size);
    bool good = root != NULL && tb_top_collect(&reader, root, &top) &&
                tb_document_begin(&reader, NULL) && tb_settings_read(&reader, &top) &&
                tb_document_read_items(&reader, &top);
    free(root);
    return tb_document_end(&reader, good, 0);
}

struct tb_config *tb_config_load(const char *path, struct tb_error *error)
{
    char *text;
    size_t size;
    const char *problem = tb_file_read(path, TB_TEXT_SIZE_MAX, false, &text, &size);
    if (problem != NULL) {
        struct tb_reader reader = {.error = error, .file = path};
        tb_report_mistake(&reader, 0, "cannot read the configuration: %s", problem);
        return NULL;
    }
    struct tb_config *config = tb_config_parse(text, size, path, error);
    free(text);
    return config;
}

void tb_config_free(struct tb_config *config)
{
    struct tb_document *document = (struct tb_document *)config;
    if (config == NULL)
        return;
    for (uint32_t i = 0; i < config->entry_count; i++)
        tb_entry_release(config->entries[i]);
    for (uint32_t i = 0; i < document->key_count; i++)
        tb_key_release(document->keys[i]);
    tb_settings_release(document);
    tb_index_free(&document->key_names);
    tb_index_free(&document->entry_names);
    free(config->entries);
    free(document->keys);
    free(document);
}

const struct tb_entry *tb_config_find(const struct tb_config *config, const char *name)
{
    uint32_t at = tb_index_get(&tb_document_of(config)->entry_names, name, strlen(name));
    return at != TB_INDEX_NONE ? config->entries[at] : NULL;
}
