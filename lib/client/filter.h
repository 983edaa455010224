/* Choosing paths by --name, --status, --path and --tag. A filter given twice means either value. */
#pragma once

#include <string.h>

#include "client/treebeat.h"

#define TB_FILTER_VALUES_MAX 64

struct tb_texts {
    const char *items[TB_FILTER_VALUES_MAX];
    unsigned count;
};

/* Zero lets every path through. */
struct tb_path_filter {
    struct tb_texts names; /* of entries */
    struct tb_texts globs; /* for the path's own name */
    struct tb_texts tags;  /* KEY=VALUE. Each key must have one of its values */
    unsigned statuses;     /* a bit for each */
};

/* NOLINTBEGIN(bugprone-macro-parentheses): the first two arguments name variables */
#define TB_EACH_TAG(key, value, tags)                                                              \
    for (const char *key = (tags)->text, *value; *key != '\0' && (value = key + strlen(key) + 1);  \
         key = value + strlen(value) + 1)
/* NOLINTEND(bugprone-macro-parentheses) */

/* Each is true if it has none. */
bool tb_texts_have(const struct tb_texts *texts, const char *text);
bool tb_globs_match(const struct tb_texts *globs, const char *name);
/* Keys match as an inventory's titles do. `via` has a value for each of its words. */
bool tb_tags_match(const struct tb_texts *wanted, const struct tb_tags *tags);

/* `tags` is read only if the filter has some. */
bool tb_path_filter_matches(const struct tb_path_filter *filter, const struct tb_path_info *path,
                            const struct tb_tags *tags);
