/*
 * The input is a configuration. After a line "#add" may come a fragment, and after "#set" a name
 * and assignments, one a line. What follows "#csv" is in every file whose name ends in ".csv".
 */
#include <stdlib.h>
#include <string.h>

#include "config/edit.h"
#include "config/file.h"

#define WORDS_MAX 8

static const char *sheet;
static size_t sheet_size;

/* Takes the place of the library's own, so that no input can name a real file. */
const char *tb_file_read(const char *path, size_t limit, bool regular_only, char **bytes,
                         size_t *size)
{
    (void)limit, (void)regular_only;
    bool is_sheet = strcmp(strrchr(path, '.') ?: "", ".csv") == 0;
    const char *content = is_sheet ? sheet : strrchr(path, '/') + 1;
    *size = is_sheet ? sheet_size : strlen(content);
    *bytes = memcpy(calloc(*size + 1, 1), content, *size);
    return NULL;
}

static void require(bool condition)
{
    if (!condition)
        abort();
}

static void check_entry(const struct tb_config *config, const struct tb_entry *entry)
{
    uint32_t last = entry->path_count - 1, index;
    require(tb_config_find(config, entry->name) == entry);
    require(entry->port < config->port_count && entry->bfd.tx_us >= 1000);
    require(entry->path_count != 0 && tb_entry_session_limit(entry) >= entry->path_count);
    require(entry->role == TB_ROLE_TAIL || entry->role == TB_ROLE_EGRESS ||
            entry->local_address.family != TB_FAMILY_NONE);
    if (entry->labels.range_count != 0)
        require(tb_entry_label_index(entry, tb_entry_label_at(entry, last), &index) &&
                index == last);
}

/* Checks a configuration or its refusal, and returns it. */
static struct tb_config *checked(struct tb_config *config, const struct tb_error *error)
{
    if (config == NULL) {
        require(error->usage && error->text[0] != '\0');
        for (const char *at = error->text; *at != '\0'; at++)
            require((unsigned char)*at >= ' ');
    }
    for (uint32_t i = 0; config != NULL && i < config->entry_count; i++)
        check_entry(config, config->entries[i]);
    return config;
}

static void discard(void *context, json_t *piece)
{
    (void)context;
    require(piece != NULL);
    json_decref(piece);
}

static void end(struct tb_config *config, struct tb_edit *edit, bool keep,
                const struct tb_error *error)
{
    checked(edit != NULL ? config : NULL, error);
    if (edit != NULL)
        tb_edit_describe(edit, discard, NULL);
    tb_edit_end(edit, keep);
    checked(config, error);
}

static void edit(struct tb_config *config, const char *text, size_t size)
{
    char *copy = strndup(text, size), *rest = copy;
    const char *words[WORDS_MAX];
    struct tb_error error;
    size_t count = 0;
    while (rest != NULL && *rest != '\0' && count < WORDS_MAX)
        words[count++] = strsep(&rest, "\n");
    if (count != 0) {
        end(config, tb_config_set(config, words[0], words + 1, count - 1, &error), size % 2,
            &error);
        end(config, tb_config_delete(config, words[0], &error), size % 3, &error);
    }
    free(copy);
}

/* Cuts the text at `marker`, and returns what follows it. */
static const char *cut(const char *text, size_t *size, const char *marker, size_t *rest_size)
{
    const char *at = memmem(text, *size, marker, strlen(marker));
    *rest_size = at != NULL ? *size - (at - text) - strlen(marker) : 0;
    *size = at != NULL ? (size_t)(at - text) : *size;
    return at != NULL ? at + strlen(marker) : "";
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *text = (const char *)data;
    size_t set_size, add_size;
    sheet = cut(text, &size, "#csv\n", &sheet_size);
    const char *set = cut(text, &size, "#set\n", &set_size);
    const char *add = cut(text, &size, "#add\n", &add_size);
    struct tb_error error;

    struct tb_config *config = checked(tb_config_parse(text, size, "/fuzz.yaml", &error), &error);
    if (config == NULL)
        return 0;
    end(config, tb_config_add(config, add, add_size, "-", &error), true, &error);
    edit(config, set, set_size);
    end(config,
        tb_config_replace(config, tb_config_parse(text, size, "/fuzz.yaml", &error), &error),
        size % 2, &error);
    tb_config_describe(config, discard, NULL);
    tb_config_free(config);
    return 0;
}
