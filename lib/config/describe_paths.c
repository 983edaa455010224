/* How one inventory differs from another. */
#include "config/edit_state.h"

#define PATHS_NAMED_MAX 10000 /* in one entry; the rest are counted */

struct comparison {
    const struct tb_entry *before, *after;
    tb_take_json_fn *take;
    void *context;
    uint32_t count;
};

static json_t *address_json(const struct tb_addr *address)
{
    char text[TB_ADDR_TEXT_MAX];
    return address != NULL ? json_string(tb_addr_format(address, text)) : NULL;
}

/* The path's cells, but for its name and its FEC. */
static json_t *cells_of(const struct tb_entry *entry, uint32_t index)
{
    struct tb_path_facts facts = tb_entry_path_facts(entry, index);
    uint32_t discriminator =
        entry->discriminator == 0 ? tb_entry_discriminator_at(entry, index) : 0;
    bool group = entry->group_count != 0;
    json_t *cells = json_pack(
        "{so so* ss* so*}", group ? "group" : "label",
        group ? address_json(&entry->groups[index]) : json_integer(tb_entry_label_at(entry, index)),
        "head", address_json(facts.head), "standby-for",
        facts.standby ? tb_entry_path_facts(entry, facts.partner).name : NULL, "discriminator",
        discriminator != 0 ? json_integer(discriminator) : NULL);
    for (const char *key = facts.tags, *value; key < facts.tags + facts.tags_size;
         key = value + strlen(value) + 1)
        json_object_set_new(cells, key, json_string(value = key + strlen(key) + 1));
    return cells;
}

static bool has_same_fec(const struct comparison *comparison, uint32_t from, uint32_t to)
{
    struct tb_fec fec;
    if (!tb_entry_lists_fecs(comparison->before) && !tb_entry_lists_fecs(comparison->after))
        return true;
    return tb_entry_fec_at(comparison->before, from, &fec)
               ? tb_entry_has_fec(comparison->after, to, &fec)
               : !tb_entry_fec_at(comparison->after, to, &fec);
}

/* Without JSON, as it is asked of a million paths. */
static bool is_same(const struct comparison *comparison, uint32_t from, uint32_t to)
{
    const struct tb_entry *before = comparison->before, *after = comparison->after;
    struct tb_path_facts old = tb_entry_path_facts(before, from),
                         new = tb_entry_path_facts(after, to);
    bool same_place = before->group_count != 0 && after->group_count != 0
                          ? tb_addr_equal(&before->groups[from], &after->groups[to])
                          : tb_entry_label_at(before, from) == tb_entry_label_at(after, to);
    return same_place && tb_same_items(old.tags, old.tags_size, new.tags, new.tags_size, 1) &&
           tb_same_items(old.head, old.head != NULL, new.head, new.head != NULL,
                         sizeof(*old.head)) &&
           old.standby == new.standby &&
           (!old.standby ||
            tb_entry_path_named(after, tb_entry_path_facts(before, old.partner).name) ==
                new.partner) &&
           (after->discriminator != 0 ||
            tb_entry_discriminator_at(before, from) == tb_entry_discriminator_at(after, to)) &&
           has_same_fec(comparison, from, to);
}

static json_t *differences(const struct comparison *comparison, uint32_t from, uint32_t to)
{
    json_t *old = cells_of(comparison->before, from), *new = cells_of(comparison->after, to);
    json_t *keys = json_object(), *all = json_copy(old), *unused;
    const char *key;
    json_object_update(all, new);
    json_object_foreach (all, key, unused) {
        json_t *was = json_object_get(old, key), *is = json_object_get(new, key);
        if (!json_equal(was, is))
            json_object_set_new(keys, key, json_pack("{sO? sO?}", "from", was, "to", is));
    }
    if (!has_same_fec(comparison, from, to))
        json_object_set_new(keys, "fec", json_pack("{ss ss}", "from", "(one)", "to", "(another)"));
    json_decref(old);
    json_decref(new);
    json_decref(all);
    return keys;
}

static void tell(struct comparison *comparison, uint32_t from, uint32_t to)
{
    if (comparison->count++ >= PATHS_NAMED_MAX)
        return;
    bool added = from == TB_NO_INDEX, removed = to == TB_NO_INDEX;
    const char *name =
        tb_entry_path_facts(removed ? comparison->before : comparison->after, removed ? from : to)
            .name;
    comparison->take(comparison->context,
                     json_pack("{ss ss ss ss so*}", "change",
                               added     ? "added"
                               : removed ? "removed"
                                         : "changed",
                               "type", "path", "name", name, "entry", comparison->after->name,
                               "keys",
                               added || removed ? NULL : differences(comparison, from, to)));
}

void tb_describe_inventories(const struct tb_entry_change *change, tb_take_json_fn *take,
                             void *context)
{
    const struct tb_entry *before = change->before, *after = change->after;
    struct comparison comparison = {before, after, take, context, 0};
    if (before == NULL || after == NULL || before->inventory == NULL || after->inventory == NULL ||
        before->inventory == after->inventory)
        return;
    for (uint32_t from = 0; from < before->path_count; from++)
        if (tb_entry_path_named(after, tb_entry_path_facts(before, from).name) == TB_NO_INDEX)
            tell(&comparison, from, TB_NO_INDEX);
    for (uint32_t to = 0; to < after->path_count; to++) {
        uint32_t from = tb_entry_path_named(before, tb_entry_path_facts(after, to).name);
        if (from == TB_NO_INDEX || !is_same(&comparison, from, to))
            tell(&comparison, from, to);
    }
    if (comparison.count > PATHS_NAMED_MAX)
        take(context, json_pack("{ss so}", "change", "more", "message",
                                json_sprintf("and %u more paths of %s",
                                             comparison.count - PATHS_NAMED_MAX, after->name)));
}
