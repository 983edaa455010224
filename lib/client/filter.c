#include "client/filter.h"

#include <ctype.h>
#include <fnmatch.h>

#define SPACES " \t\r\n"

bool tb_texts_have(const struct tb_texts *texts, const char *text)
{
    for (unsigned i = 0; i < texts->count; i++) {
        if (strcmp(texts->items[i], text) == 0)
            return true;
    }
    return texts->count == 0;
}

/* A name with brackets or stars in it also matches itself. */
bool tb_globs_match(const struct tb_texts *globs, const char *name)
{
    for (unsigned i = 0; i < globs->count; i++) {
        if (fnmatch(globs->items[i], name, 0) == 0)
            return true;
    }
    return tb_texts_have(globs, name);
}

static int key_character(char c)
{
    return c == '=' ? '\0' : c == '_' || c == ' ' ? '-' : tolower((unsigned char)c);
}

/* Either may go on with "=VALUE". */
static bool is_same_key(const char *a, const char *b)
{
    while (key_character(*a) != '\0' && key_character(*a) == key_character(*b))
        a++, b++;
    return key_character(*a) == key_character(*b);
}

static bool has_word(const char *list, const char *word)
{
    for (size_t size; (size = strcspn(list += strspn(list, SPACES), SPACES)) > 0; list += size) {
        if (strncmp(list, word, size) == 0 && word[size] == '\0')
            return true;
    }
    return false;
}

/* An empty value asks for the paths without that tag. */
static bool has_tag(const struct tb_tags *tags, const char *assignment)
{
    const char *equals = strchr(assignment, '='), *wanted = equals != NULL ? equals + 1 : "";
    TB_EACH_TAG (key, value, tags) {
        if (is_same_key(key, assignment))
            return strcmp(value, wanted) == 0 ||
                   (strcmp(key, "via") == 0 && has_word(value, wanted));
    }
    return wanted[0] == '\0';
}

bool tb_tags_match(const struct tb_texts *wanted, const struct tb_tags *tags)
{
    for (unsigned i = 0; i < wanted->count; i++) {
        bool met = false;
        for (unsigned k = 0; k < wanted->count && !met; k++)
            met =
                is_same_key(wanted->items[i], wanted->items[k]) && has_tag(tags, wanted->items[k]);
        if (!met)
            return false;
    }
    return true;
}

bool tb_path_filter_matches(const struct tb_path_filter *filter, const struct tb_path_info *path,
                            const struct tb_tags *tags)
{
    return (filter->statuses == 0 || filter->statuses & 1U << path->status) &&
           tb_texts_have(&filter->names, path->name) &&
           tb_globs_match(&filter->globs, path->path) && tb_tags_match(&filter->tags, tags);
}
