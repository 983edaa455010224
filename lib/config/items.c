/* A document's keys and entries. */
#include "config/document.h"

const char *const tb_sections[TB_ROLE_COUNT] = {
    [TB_ROLE_TAIL] = "tails",        [TB_ROLE_HEAD] = "heads",      [TB_ROLE_PEER] = "peers",
    [TB_ROLE_INGRESS] = "ingresses", [TB_ROLE_EGRESS] = "egresses",
};

static bool check_key(struct tb_reader *reader, uint32_t line, const struct tb_named_key *key)
{
    const struct tb_roster *keys = &reader->document->items.keys;
    return tb_roster_find(keys, key->name) == NULL ||
           tb_mistake(reader, line, "key \"%s\": the name is taken by another key", key->name);
}

bool tb_admit_key(struct tb_reader *reader, uint32_t line, struct tb_named_key *key)
{
    struct tb_items *items = &reader->document->items;
    if (key == NULL)
        return false;
    if (key->serial == 0)
        key->serial = ++items->last_serial;
    if (check_key(reader, line, key) &&
        (tb_roster_add(&items->keys, key) || tb_out_of_memory(reader)))
        return true;
    tb_key_free(key);
    return false;
}

void tb_withdraw_key(struct tb_document *document, const struct tb_named_key *key)
{
    tb_roster_remove(&document->items.keys, key);
}

void tb_items_show(struct tb_document *document)
{
    document->config.entries = (const struct tb_entry **)document->items.entries.items;
    document->config.entry_count = document->items.entries.count;
}

static bool enter(struct tb_reader *reader, const struct tb_entry *entry)
{
    struct tb_items *items = &reader->document->items;
    const struct tb_entry *namesake = tb_roster_find(&items->entries, entry->name);
    if (namesake != NULL)
        return tb_clash(reader, entry, namesake, "the name is taken by");
    if (!tb_claim(reader, entry))
        return false;
    if (tb_roster_add(&items->entries, entry))
        return true;
    tb_unclaim(&items->claims, entry);
    return tb_out_of_memory(reader);
}

bool tb_admit_entry(struct tb_reader *reader, const struct tb_entry *entry)
{
    struct tb_items *items = &reader->document->items;
    if (entry == NULL)
        return false;
    struct tb_held_entry *held = tb_held(entry);
    if (held->serial == 0)
        held->serial = ++items->last_serial;
    if (!enter(reader, entry)) {
        tb_entry_release(entry);
        return false;
    }
    for (unsigned i = 0; i < entry->keys.count; i++)
        LIST_INSERT_HEAD(&held->key_uses[i].key->uses, &held->key_uses[i], link);
    tb_totals_count(&items->claims, entry, 1);
    tb_items_show(reader->document);
    return true;
}

void tb_withdraw_entry(struct tb_document *document, const struct tb_entry *entry)
{
    for (unsigned i = 0; i < entry->keys.count; i++)
        LIST_REMOVE(&tb_held(entry)->key_uses[i], link);
    tb_totals_count(&document->items.claims, entry, -1);
    tb_unclaim(&document->items.claims, entry);
    tb_roster_remove(&document->items.entries, entry);
    tb_items_show(document);
}

static bool read_keys(struct tb_reader *reader, const struct tb_node *list)
{
    if (reader->document->items.keys.count + (size_t)tb_item_count(list) > TB_KEYS_MAX)
        return tb_mistake(reader, list->line, "more than %d keys", TB_KEYS_MAX);
    reader->secret = true;
    TB_EACH_ITEM (item, list) {
        struct tb_mapping mapping;
        tb_reader_enter(reader, "key", NULL);
        if (!tb_mapping_collect(reader, tb_key_fields, TB_ANY_VARIANT, item, &mapping) ||
            !tb_admit_key(reader, item->line, tb_key_build(reader, &mapping)))
            return false;
    }
    reader->secret = false;
    return true;
}

static bool read_entries(struct tb_reader *reader, enum tb_role role, const struct tb_node *list)
{
    if (reader->document->items.entries.count + (size_t)tb_item_count(list) > TB_ENTRIES_MAX)
        return tb_mistake(reader, list->line, "more than %d entries", TB_ENTRIES_MAX);
    TB_EACH_ITEM (item, list) {
        struct tb_mapping mapping;
        tb_reader_enter(reader, tb_entry_kinds[role], NULL);
        if (!tb_mapping_collect(reader, tb_entry_fields, 1U << role, item, &mapping) ||
            !tb_admit_entry(reader, tb_entry_build(reader, role, &mapping)))
            return false;
    }
    return true;
}

/* NULL if it is absent or "{}". */
static const struct tb_node *find_section(const struct tb_mapping *top, const char *name)
{
    const struct tb_node *node = name != NULL ? tb_mapping_get(top, name) : NULL;
    return node != NULL && node->kind == TB_NODE_MAP && node->count == 0 ? NULL : node;
}

bool tb_items_read(struct tb_reader *reader, const struct tb_mapping *top)
{
    const struct tb_node *list = find_section(top, "keys");
    if (list != NULL && !read_keys(reader, list))
        return false;
    for (enum tb_role role = 0; role < TB_ROLE_COUNT; role++) {
        list = find_section(top, tb_sections[role]);
        if (list != NULL && !read_entries(reader, role, list))
            return false;
    }
    return true;
}

void tb_items_free(struct tb_items *items)
{
    tb_claims_free(&items->claims);
    for (uint32_t i = 0; i < items->entries.count; i++)
        tb_entry_release(items->entries.items[i]);
    for (uint32_t i = 0; i < items->keys.count; i++)
        tb_key_free((struct tb_named_key *)items->keys.items[i]);
    tb_roster_free(&items->entries);
    tb_roster_free(&items->keys);
}
