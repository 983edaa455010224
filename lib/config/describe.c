/* A configuration and its edits as JSON, with values as they were written. */
#include <stdlib.h>

#include "base/alloc.h"
#include "config/edit_state.h"

#define HIDDEN "(hidden)"
#define DEVICE_SECRET ",secret="
#define DIGITS_MAX 15       /* what every reader of JSON takes exactly */
#define SHOWN_SIZE_MAX 2048 /* of a value in a change */

/* A memif's arguments may hold one. */
static json_t *text_json(const char *text)
{
    const char *secret = strstr(text, DEVICE_SECRET);
    if (secret == NULL)
        return json_string(text);
    secret += strlen(DEVICE_SECRET);
    return json_sprintf("%.*s" HIDDEN "%s", (int)(secret - text), text, strchrnul(secret, ','));
}

static json_t *scalar_json(const char *text)
{
    size_t digits = strspn(text, "0123456789");
    if (digits > 0 && digits <= DIGITS_MAX && text[digits] == '\0' &&
        (text[0] != '0' || digits == 1))
        return json_integer(strtoll(text, NULL, 10));
    if (strcmp(text, "true") == 0 || strcmp(text, "false") == 0)
        return json_boolean(text[0] == 't');
    return text_json(text);
}

static json_t *node_json(const struct tb_node *node)
{
    if (node->kind == TB_NODE_EMPTY || node->kind == TB_NODE_SCALAR)
        return node->kind == TB_NODE_EMPTY ? json_null() : scalar_json(tb_node_text(node));
    json_t *json = node->kind == TB_NODE_LIST ? json_array() : json_object();
    if (node->kind == TB_NODE_LIST) {
        TB_EACH_ITEM (item, node)
            json_array_append_new(json, node_json(item));
    } else {
        TB_EACH_KEY (key, node)
            json_object_set_new(json, tb_node_text(key), node_json(tb_node_next(key)));
    }
    return json;
}

static json_t *value_json(const struct tb_field *field, const struct tb_node *value)
{
    if (field->secret)
        return json_string(HIDDEN);
    return field->read == tb_read_text ? text_json(tb_node_text(value)) : node_json(value);
}

static json_t *item_json(const char *section, const struct tb_saved *source)
{
    struct tb_mapping mapping;
    json_t *item = json_object();
    tb_mapping_restore(source, &mapping);
    for (const struct tb_given *given = mapping.given; given < mapping.given + mapping.count;
         given++)
        json_object_set_new(item, given->field->name, value_json(given->field, given->value));
    return json_pack("{ss so}", "section", section, "item", item);
}

static int compare_keys(const void *left, const void *right)
{
    const struct tb_named_key *const *a = left, *const *b = right;
    return ((*a)->serial > (*b)->serial) - ((*a)->serial < (*b)->serial);
}

static int compare_entries(const void *left, const void *right)
{
    const struct tb_entry *a = *(const struct tb_entry *const *)left;
    const struct tb_entry *b = *(const struct tb_entry *const *)right;
    if (a->role != b->role)
        return a->role - b->role;
    return (tb_held(a)->serial > tb_held(b)->serial) - (tb_held(a)->serial < tb_held(b)->serial);
}

static const void **sorted(const struct tb_roster *roster,
                           int (*compare)(const void *, const void *))
{
    const void **items = tb_alloc(roster->count, sizeof(void *));
    for (uint32_t i = 0; i < roster->count; i++)
        items[i] = roster->items[i];
    qsort(items, roster->count, sizeof(void *), compare);
    return items;
}

void tb_config_describe(const struct tb_config *config, tb_take_json_fn *take, void *context)
{
    const struct tb_document *document = tb_document_of(config);
    struct tb_mapping top;
    tb_mapping_restore(document->settings.source, &top);
    for (unsigned i = 0; i < top.count; i++)
        take(context, json_pack("{ss so}", "section", top.given[i].field->name, "value",
                                node_json(top.given[i].value)));

    const void **items = sorted(&document->items.keys, compare_keys);
    for (uint32_t i = 0; i < document->items.keys.count; i++)
        take(context, item_json("keys", ((const struct tb_named_key *)items[i])->source));
    free(items);
    items = sorted(&document->items.entries, compare_entries);
    for (uint32_t i = 0; i < document->items.entries.count; i++) {
        const struct tb_entry *entry = items[i];
        take(context, item_json(tb_sections[entry->role], tb_held(entry)->source));
    }
    free(items);
}

/* Edits */

static bool is_same(const struct tb_node *a, const struct tb_node *b)
{
    if (a == NULL || b == NULL)
        return a == b;
    /* Their nodes come in the same order, each followed by its text or its children. */
    for (const struct tb_node *end = tb_node_next(a); a < end;) {
        if (a->kind != b->kind || a->count != b->count ||
            strcmp(tb_node_text(a), tb_node_text(b)) != 0)
            return false;
        b = a->kind == TB_NODE_SCALAR ? tb_node_next(b) : b + 1;
        a = a->kind == TB_NODE_SCALAR ? tb_node_next(a) : a + 1;
    }
    return true;
}

static json_t *shown_value(const struct tb_field *field, const struct tb_node *value)
{
    if (value == NULL)
        return json_null();
    return value->size <= SHOWN_SIZE_MAX || field->secret
               ? value_json(field, value)
               : json_sprintf("(%u items)", tb_item_count(value));
}

/* For each key whose value differs, "from" and "to"; null where it is not given. */
static json_t *differences(const struct tb_saved *before, const struct tb_saved *after)
{
    struct tb_mapping old, new;
    json_t *keys = json_object();
    tb_mapping_restore(before, &old);
    tb_mapping_restore(after, &new);
    for (unsigned i = 0; i < old.count + new.count; i++) {
        const struct tb_field *field =
            (i < old.count ? &old.given[i] : &new.given[i - old.count])->field;
        const struct tb_node *from = tb_mapping_get(&old, field->name);
        const struct tb_node *to = tb_mapping_get(&new, field->name);
        if (!is_same(from, to))
            json_object_set_new(keys, field->name,
                                json_pack("{so so}", "from", shown_value(field, from), "to",
                                          shown_value(field, to)));
    }
    return keys;
}

static json_t *headline(const char *change, const char *type, const char *name)
{
    return json_pack("{ss ss ss}", "change", change, "type", type, "name", name);
}

static json_t *describe_entry(const struct tb_entry_change *change)
{
    const struct tb_entry *before = change->before, *after = change->after;
    if (before == NULL)
        return headline("added", tb_entry_kinds[after->role], after->name);
    if (after == NULL)
        return headline("removed", tb_entry_kinds[before->role], before->name);

    json_t *piece = headline("changed", tb_entry_kinds[after->role], after->name);
    json_object_set_new(piece, "keys",
                        differences(tb_held(before)->source, tb_held(after)->source));
    struct tb_renumbered count =
        change->same_paths ? (struct tb_renumbered){0} : tb_count_renumbered(before, after);
    if (count.discriminators + count.fecs > 0)
        json_object_set_new(
            piece, "renumbered",
            json_pack("{si si}", "discriminators", count.discriminators, "fecs", count.fecs));
    return piece;
}

static void describe_key(const struct tb_swap *swap, tb_take_json_fn *take, void *context)
{
    const struct tb_named_key *before = swap->before, *after = swap->after;
    bool namesakes = before != NULL && after != NULL && strcmp(before->name, after->name) == 0;
    if (namesakes && memcmp(&before->key, &after->key, sizeof(after->key)) != 0) {
        json_t *piece = headline("changed", "key", after->name);
        json_object_set_new(piece, "keys", differences(before->source, after->source));
        take(context, piece);
    }
    if (!namesakes && before != NULL)
        take(context, headline("removed", "key", before->name));
    if (!namesakes && after != NULL)
        take(context, headline("added", "key", after->name));
}

void tb_edit_describe(const struct tb_edit *edit, tb_take_json_fn *take, void *context)
{
    for (size_t i = 0; i < edit->keys.count; i++)
        describe_key(&edit->keys.swaps[i], take, context);
    for (uint32_t i = 0; i < edit->change_count; i++) {
        take(context, describe_entry(&edit->changes[i]));
        tb_describe_inventories(&edit->changes[i], take, context);
    }
    for (size_t i = 0; i < edit->still_disabled.count; i++) {
        const struct tb_entry *entry = edit->still_disabled.swaps[i].after;
        take(context, headline("still-disabled", tb_entry_kinds[entry->role], entry->name));
    }
    const char *warning;
    for (unsigned i = 0; (warning = tb_config_warning(&edit->document->config, i)) != NULL; i++)
        take(context, json_pack("{ss ss}", "change", "warning", "message", warning));
}
