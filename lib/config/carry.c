/*
 * Carries what commands have changed across a restart, as a merge of three: the file as it was, the
 * running configuration, and the file as it is now. So the first edit of a key or an entry notes
 * how the file had it: {"section", "item"}, or null. A departure is {"name", "from", "to"} with two
 * of those, or {"name"} for an entry that a command disabled.
 */
#include <stdio.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "config/edit_state.h"

#define KEYS "keys"

/* JSON is YAML, and the reader takes a quoted value as it does a plain one. */
static json_t *as_written(const struct tb_node *node)
{
    if (node->kind == TB_NODE_EMPTY || node->kind == TB_NODE_SCALAR)
        return node->kind == TB_NODE_EMPTY ? json_null() : json_string(tb_node_text(node));
    json_t *json = node->kind == TB_NODE_MAP ? json_object() : json_array();
    for (const struct tb_node *at = node + 1; at < tb_node_next(node); at = tb_node_next(at)) {
        if (node->kind == TB_NODE_LIST) {
            json_array_append_new(json, as_written(at));
        } else {
            json_object_set_new(json, tb_node_text(at), as_written(tb_node_next(at)));
            at = tb_node_next(at);
        }
    }
    return json;
}

static json_t *version_of(const char *section, const struct tb_saved *source)
{
    struct tb_mapping mapping;
    json_t *item = json_object();
    tb_mapping_restore(source, &mapping);
    for (unsigned i = 0; i < mapping.count; i++)
        json_object_set_new(item, mapping.given[i].field->name, as_written(mapping.given[i].value));
    return json_pack("{ss so}", "section", section, "item", item);
}

/* Takes NULL. */
static json_t *version_of_item(const void *item, bool is_key)
{
    const struct tb_entry *entry = item;
    if (item == NULL)
        return json_null();
    if (is_key)
        return version_of(KEYS, ((const struct tb_named_key *)item)->source);
    json_t *version = version_of(tb_sections[entry->role], tb_held(entry)->source);
    if (tb_held(entry)->disabled_by_command)
        json_object_del(json_object_get(version, "item"), "enabled");
    return version;
}

static json_t *version_now(const struct tb_config *config, const char *name, bool is_key)
{
    const struct tb_items *items = &tb_document_of(config)->items;
    return version_of_item(tb_roster_find(is_key ? &items->keys : &items->entries, name), is_key);
}

/* Both kinds of item start with their names. */
static void note_swaps(json_t **noted, const struct tb_swaps *list, bool is_key)
{
    *noted = *noted ?: json_object();
    for (size_t i = 0; i < list->count; i++) {
        const struct tb_swap *swap = &list->swaps[i];
        if (swap->before != NULL && json_object_get(*noted, swap->before) == NULL)
            json_object_set_new(*noted, swap->before, version_of_item(swap->before, is_key));
        if (swap->after != NULL && json_object_get(*noted, swap->after) == NULL)
            json_object_set_new(*noted, swap->after, json_null());
        /* Or entries that come and go would add up. */
        if (swap->after == NULL && json_is_null(json_object_get(*noted, swap->before)))
            json_object_del(*noted, swap->before);
    }
}

void tb_note_departures(const struct tb_edit *edit)
{
    note_swaps(&edit->document->items.file_keys, &edit->keys, true);
    note_swaps(&edit->document->items.file_entries, &edit->entries, false);
}

const char *tb_config_text(const struct tb_config *config, size_t *size)
{
    *size = tb_document_of(config)->items.text_size;
    return tb_document_of(config)->items.text;
}

static const char *section_of(const json_t *version)
{
    return json_string_value(json_object_get(version, "section"));
}

static void add_departure(json_t *list, const char *name, json_t *from, json_t *to)
{
    json_array_append_new(list, json_pack("{ss sO sO}", "name", name, "from", from, "to", to));
}

static void list_departures(const struct tb_config *config, json_t *noted, bool is_key,
                            json_t *list)
{
    const char *name;
    json_t *from;
    json_object_foreach (noted, name, from) {
        json_t *to = version_now(config, name, is_key);
        if (section_of(from) && section_of(to) && strcmp(section_of(from), section_of(to)) != 0) {
            add_departure(list, name, from, json_null());
            add_departure(list, name, json_null(), to);
        } else if (!json_equal(from, to)) {
            add_departure(list, name, from, to);
        }
        json_decref(to);
    }
}

json_t *tb_config_departures(const struct tb_config *config)
{
    const struct tb_items *items = &tb_document_of(config)->items;
    json_t *list = json_array();
    list_departures(config, items->file_keys, true, list);
    list_departures(config, items->file_entries, false, list);
    for (uint32_t i = 0; i < items->entries.count; i++) {
        const struct tb_entry *entry = items->entries.items[i];
        if (tb_held(entry)->disabled_by_command)
            json_array_append_new(list, json_pack("{ss}", "name", entry->name));
    }
    return list;
}

/* Making them again */

struct attempt {
    struct tb_config *config;
    const char *name;
    char target[TB_CONFIG_NAME_SIZE + 4]; /* as an edit names it */
    const json_t *from, *to, *now;
    json_t *lost;
    struct tb_error error;
};

static bool keep(struct tb_edit *edit)
{
    tb_edit_end(edit, true);
    return edit != NULL;
}

static bool add_again(struct attempt *attempt)
{
    json_t *fragment =
        json_pack("{s[O]}", section_of(attempt->to), json_object_get(attempt->to, "item"));
    char *text = json_dumps(fragment, 0);
    bool added = text != NULL && keep(tb_config_add(attempt->config, text, strlen(text),
                                                    "treebeat add", &attempt->error));
    free(text);
    json_decref(fragment);
    return added;
}

static bool is_same(const json_t *a, const json_t *b)
{
    return a == b || json_equal(a, b);
}

/* If a command changed the setting and the file has not, adds KEY=VALUE to `assignments`. */
static void merge_setting(struct attempt *attempt, const char *key, json_t *assignments,
                          json_t *lost)
{
    const json_t *from = json_object_get(json_object_get(attempt->from, "item"), key);
    const json_t *to = json_object_get(json_object_get(attempt->to, "item"), key);
    const json_t *now = json_object_get(json_object_get(attempt->now, "item"), key);
    if (is_same(from, to) || is_same(now, to))
        return;
    char *value = to != NULL ? json_dumps(to, JSON_ENCODE_ANY) : NULL;
    if (is_same(now, from))
        json_array_append_new(assignments, json_sprintf("%s=%s", key, value ?: ""));
    else
        json_array_append_new(
            lost, json_sprintf("\"%s\": the file has changed %s too", attempt->name, key));
    free(value);
}

static bool set_again(struct attempt *attempt)
{
    json_t *to = json_object_get(attempt->to, "item"), *value;
    json_t *assignments = json_array(), *lost = json_array();
    const char *key;
    json_object_foreach (json_object_get(attempt->from, "item"), key, value) {
        if (json_object_get(to, key) == NULL)
            merge_setting(attempt, key, assignments, lost);
    }
    json_object_foreach (to, key, value)
        merge_setting(attempt, key, assignments, lost);

    size_t count = json_array_size(assignments);
    const char **texts = tb_alloc(count + 1, sizeof(*texts));
    for (size_t i = 0; i < count; i++)
        texts[i] = json_string_value(json_array_get(assignments, i));
    bool set = count == 0 ||
               keep(tb_config_set(attempt->config, attempt->target, texts, count, &attempt->error));
    if (set)
        json_array_extend(attempt->lost, lost);
    free(texts);
    json_decref(assignments);
    json_decref(lost);
    return set;
}

static bool merge(struct attempt *attempt, bool is_key)
{
    const char *from = section_of(attempt->from), *to = section_of(attempt->to);
    const char *now = section_of(attempt->now);
    if (json_equal(attempt->now, attempt->to))
        return true;
    if (from == NULL && now == NULL)
        return add_again(attempt);
    if (now == NULL)
        return tb_fail(&attempt->error, "the file no longer has it");
    /* A key's settings make sense only together. */
    if (from == NULL || strcmp(from, now) != 0 ||
        ((to == NULL || is_key) && !json_equal(attempt->now, attempt->from)))
        return tb_fail(&attempt->error, "the file now has it otherwise");
    return to != NULL ? set_again(attempt)
                      : keep(tb_config_delete(attempt->config, attempt->target, &attempt->error));
}

static bool make_again(struct attempt *attempt, const json_t *departure)
{
    static const char *const disable[] = {"enabled=false"};
    attempt->name = json_string_value(json_object_get(departure, "name")) ?: "";
    attempt->from = json_object_get(departure, "from");
    attempt->to = json_object_get(departure, "to");
    const char *section = section_of(attempt->from) ?: section_of(attempt->to);
    if (section == NULL)
        return keep(tb_config_set(attempt->config, attempt->name, disable, 1, &attempt->error));

    bool is_key = strcmp(section, KEYS) == 0;
    json_t *now = version_now(attempt->config, attempt->name, is_key);
    attempt->now = now;
    snprintf(attempt->target, sizeof(attempt->target), "%s%s", is_key ? "key:" : "", attempt->name);
    bool made = merge(attempt, is_key);
    json_decref(now);
    return made;
}

/* One may be in the way of another, as with a label that moved, so those that fail go again. */
json_t *tb_config_depart(struct tb_config *config, const json_t *departures)
{
    json_t *warnings = json_copy(tb_document_of(config)->warnings);
    json_t *left = json_deep_copy(departures), *reasons = json_array(), *departure;
    struct attempt attempt = {.config = config, .lost = json_array()};
    for (size_t before = SIZE_MAX, i; json_array_size(left) < before;) {
        json_t *failed = json_array();
        before = json_array_size(left);
        json_array_clear(reasons);
        json_array_foreach (left, i, departure) {
            if (make_again(&attempt, departure))
                continue;
            json_array_append(failed, departure);
            json_array_append_new(reasons,
                                  json_sprintf("\"%s\": %s", attempt.name, attempt.error.text));
        }
        json_decref(left);
        left = failed;
    }
    json_array_extend(attempt.lost, reasons);
    json_decref(reasons);
    json_decref(left);
    json_decref(tb_document_of(config)->warnings);
    tb_document_of(config)->warnings = warnings;
    return attempt.lost;
}
