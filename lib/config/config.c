/* Making a configuration from a file, and its life. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/alloc.h"
#include "config/document.h"
#include "config/file.h"
#include "config/text.h"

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

bool tb_file_beside(struct tb_reader *reader, const struct tb_node *node, char **path)
{
    const char *name = tb_scalar(reader, node);
    if (name == NULL)
        return false;
    const char *directory = name[0] == '/' ? "" : reader->document->settings.directory;
    return asprintf(path, "%s%s", directory, name) >= 0 || tb_out_of_memory(reader);
}

static bool begin_document(struct tb_reader *reader)
{
    struct tb_document *document = reader->document = tb_allocate(reader, 1, sizeof(*document));
    if (document == NULL)
        return false;
    document->warnings = json_array();
    document->settings.directory = directory_of(reader->file != NULL ? reader->file : "");
    return document->settings.directory != NULL || tb_out_of_memory(reader);
}

struct tb_config *tb_config_parse(const char *text, size_t size, const char *file_name,
                                  struct tb_error *error)
{
    struct tb_reader reader = {.error = error, .file = file_name};
    struct tb_mapping top;
    struct tb_node *root = tb_node_parse(&reader, text, size);
    bool good = root != NULL && tb_top_collect(&reader, root, &top) && begin_document(&reader) &&
                tb_settings_read(&reader, &top) && tb_items_read(&reader, &top) &&
                tb_totals_check(&reader);
    free(root);
    struct tb_config *config = (struct tb_config *)reader.document;
    if (!good) {
        tb_config_free(config);
        return NULL;
    }
    reader.document->items.text = memcpy(tb_alloc(size + 1, 1), text, size);
    reader.document->items.text_size = size;
    return config;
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
    struct tb_document *document = tb_document_of(config);
    if (config == NULL)
        return;
    if (document->items.text != NULL)
        explicit_bzero(document->items.text, document->items.text_size);
    free(document->items.text);
    json_decref(document->items.file_keys);
    json_decref(document->items.file_entries);
    tb_items_free(&document->items);
    tb_settings_release(document);
    json_decref(document->warnings);
    free(document);
}

const struct tb_entry *tb_config_find(const struct tb_config *config, const char *name)
{
    return tb_roster_find(&tb_document_of(config)->items.entries, name);
}

const char *tb_config_warning(const struct tb_config *config, unsigned index)
{
    return json_string_value(json_array_get(tb_document_of(config)->warnings, index));
}
