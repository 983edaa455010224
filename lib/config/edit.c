#include "config/edit_state.h"

#include <stdlib.h>

#include "base/alloc.h"
#include "config/inventory.h"

/* Undoing cannot fail, so running out of memory here ends the program. */
static void note_swap(struct tb_swaps *list, const void *before, const void *after)
{
    list->swaps = tb_grow(list->swaps, &list->capacity, list->count + 1, sizeof(*list->swaps));
    list->swaps[list->count++] = (struct tb_swap){before, after};
}

static struct tb_edit *begin(struct tb_reader *reader, struct tb_config *config)
{
    struct tb_edit *edit = tb_alloc(1, sizeof(*edit));
    edit->document = reader->document = tb_document_of(config);
    json_array_clear(edit->document->warnings);
    reader->old_serial = edit->document->items.last_serial;
    return edit;
}

static bool have_same_paths(const struct tb_entry *a, const struct tb_entry *b)
{
    return a->role == b->role && a->port == b->port &&
           (a->role != TB_ROLE_TAIL || a->bfd.disabled == b->bfd.disabled) &&
           a->hold_off_us == b->hold_off_us && a->revert_us == b->revert_us &&
           tb_inventory_equal(a->inventory, b->inventory) &&
           TB_SAME_ARRAY(a, b, labels.ranges, labels.range_count) &&
           TB_SAME_ARRAY(a, b, groups, group_count) &&
           (a->group_count == 0 || TB_SAME_ARRAY(a, b, sources, source_count));
}

/* To the engine, an entry with a new name is another one. */
static void list_changes(struct tb_edit *edit)
{
    struct tb_entry_change *next = edit->changes = tb_alloc(2 * edit->entries.count, sizeof(*next));
    for (size_t i = 0; i < edit->entries.count; i++) {
        const struct tb_entry *before = edit->entries.swaps[i].before;
        const struct tb_entry *after = edit->entries.swaps[i].after;
        bool namesakes = before != NULL && after != NULL && strcmp(before->name, after->name) == 0;
        if (namesakes && !tb_entry_equal(before, after))
            *next++ = (struct tb_entry_change){before, after, have_same_paths(before, after)};
        if (!namesakes && before != NULL)
            *next++ = (struct tb_entry_change){.before = before};
        if (!namesakes && after != NULL)
            *next++ = (struct tb_entry_change){.after = after};
    }
    edit->change_count = next - edit->changes;
}

static struct tb_edit *conclude(struct tb_reader *reader, struct tb_edit *edit, bool good)
{
    if (good && tb_totals_check(reader)) {
        list_changes(edit);
        return edit;
    }
    tb_edit_end(edit, false);
    return NULL;
}

const struct tb_entry_change *tb_edit_changes(const struct tb_edit *edit, uint32_t *count)
{
    *count = edit->change_count;
    return edit->changes;
}

static void exchange_items(struct tb_document *one, struct tb_document *other)
{
    struct tb_items items = one->items;
    one->items = other->items;
    other->items = items;
    tb_items_show(one);
    tb_items_show(other);
}

/* Afterwards the edit owns each `after`, instead of each `before`. */
static void undo_swaps(struct tb_edit *edit)
{
    struct tb_error error;
    struct tb_reader reader = {.error = &error, .document = edit->document};
    const struct tb_swaps *keys = &edit->keys, *entries = &edit->entries;
    for (size_t i = 0; i < entries->count; i++)
        if (entries->swaps[i].after != NULL)
            tb_withdraw_entry(edit->document, entries->swaps[i].after);
    for (size_t i = 0; i < keys->count; i++) {
        if (keys->swaps[i].after != NULL)
            tb_withdraw_key(edit->document, keys->swaps[i].after);
        tb_admit_key(&reader, 0, (struct tb_named_key *)keys->swaps[i].before);
    }
    for (size_t i = 0; i < entries->count; i++)
        tb_admit_entry(&reader, entries->swaps[i].before);
}

static void end_swaps(struct tb_edit *edit, bool keep)
{
    if (keep)
        tb_note_departures(edit);
    else
        undo_swaps(edit);
    for (size_t i = 0; i < edit->entries.count; i++)
        tb_entry_release(keep ? edit->entries.swaps[i].before : edit->entries.swaps[i].after);
    for (size_t i = 0; i < edit->keys.count; i++)
        tb_key_free((void *)(keep ? edit->keys.swaps[i].before : edit->keys.swaps[i].after));
}

void tb_edit_end(struct tb_edit *edit, bool keep)
{
    if (edit == NULL)
        return;
    if (edit->replaced == NULL)
        end_swaps(edit, keep);
    else if (!keep)
        exchange_items(edit->document, tb_document_of(edit->replaced));
    tb_config_free(edit->replaced);
    free(edit->keys.swaps);
    free(edit->entries.swaps);
    free(edit->still_disabled.swaps);
    free(edit->changes);
    free(edit);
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

struct tb_edit *tb_config_add(struct tb_config *config, const char *text, size_t size,
                              const char *file_name, struct tb_error *error)
{
    struct tb_reader reader = {.error = error, .file = file_name};
    struct tb_edit *edit = begin(&reader, config);
    const struct tb_items *items = &edit->document->items;
    uint32_t old_keys = items->keys.count, old_entries = items->entries.count;
    struct tb_mapping top;
    struct tb_node *root = tb_node_parse(&reader, text, size);
    bool good = root != NULL && tb_top_collect(&reader, root, &top) &&
                check_fragment(&reader, &top) && tb_items_read(&reader, &top);
    free(root);

    for (uint32_t i = old_keys; i < items->keys.count; i++)
        note_swap(&edit->keys, NULL, items->keys.items[i]);
    for (uint32_t i = old_entries; i < items->entries.count; i++)
        note_swap(&edit->entries, NULL, items->entries.items[i]);
    if (good && edit->keys.count + edit->entries.count == 0)
        good = tb_mistake(&reader, 1, "there are no keys or entries to add");
    return conclude(&reader, edit, good);
}

/* What an edit names: one of the two is set. */
struct target {
    const struct tb_entry *entry;
    const struct tb_named_key *key;
};

static bool find_target(struct tb_reader *reader, const char *name, struct target *target)
{
    const struct tb_items *items = &reader->document->items;
    *target = (struct target){.entry = tb_roster_find(&items->entries, name)};
    if (target->entry != NULL)
        return true;
    target->key = tb_roster_find(&items->keys, name);
    if (target->key == NULL && strncmp(name, "key:", 4) == 0)
        target->key = tb_roster_find(&items->keys, name + 4);
    return target->key != NULL ||
           tb_mistake(reader, 0, "there is no entry or key named %s", tb_shown(reader, name));
}

struct tb_edit *tb_config_delete(struct tb_config *config, const char *name, struct tb_error *error)
{
    struct tb_reader reader = {.error = error};
    struct tb_edit *edit = begin(&reader, config);
    struct target target;
    bool good = find_target(&reader, name, &target);
    if (good && target.entry != NULL) {
        tb_withdraw_entry(edit->document, target.entry);
        note_swap(&edit->entries, target.entry, NULL);
    } else if (good && !LIST_EMPTY(&target.key->uses)) {
        const struct tb_entry *user = LIST_FIRST(&target.key->uses)->entry;
        good = tb_mistake(&reader, 0, "key \"%s\" is in use by %s \"%s\"", target.key->name,
                          tb_entry_kinds[user->role], user->name);
    } else if (good) {
        tb_withdraw_key(edit->document, target.key);
        note_swap(&edit->keys, target.key, NULL);
    }
    return conclude(&reader, edit, good);
}

/* Puts an entry built from `mapping` in the place of one that has been withdrawn. */
static const struct tb_entry *rebuild(struct tb_reader *reader, const struct tb_entry *before,
                                      const struct tb_mapping *mapping)
{
    const struct tb_entry *after = tb_entry_build(reader, before->role, mapping);
    if (after == NULL)
        return NULL;
    tb_held(after)->serial = tb_held(before)->serial;
    tb_held(after)->disabled_by_command =
        after->bfd.disabled && (tb_held(before)->disabled_by_command || !before->bfd.disabled);
    return tb_admit_entry(reader, after) ? after : NULL;
}

static bool swap_entry(struct tb_reader *reader, struct tb_edit *edit,
                       const struct tb_entry *before, const struct tb_mapping *mapping)
{
    tb_withdraw_entry(edit->document, before);
    const struct tb_entry *after = rebuild(reader, before, mapping);
    note_swap(&edit->entries, before, after);
    return after != NULL;
}

static bool swap_key(struct tb_reader *reader, struct tb_edit *edit,
                     const struct tb_named_key *before, const struct tb_mapping *mapping)
{
    struct tb_named_key *after = tb_key_build(reader, mapping);
    if (after == NULL)
        return false;
    after->serial = before->serial;
    tb_withdraw_key(edit->document, before);
    bool good = tb_admit_key(reader, 0, after);
    note_swap(&edit->keys, before, good ? after : NULL);
    reader->secret = false;

    while (good && !LIST_EMPTY(&before->uses)) {
        const struct tb_entry *user = LIST_FIRST(&before->uses)->entry;
        struct tb_mapping written;
        tb_mapping_restore(tb_held(user)->source, &written);
        reader->inventory = user->inventory;
        good = swap_entry(reader, edit, user, &written);
    }
    return good;
}

struct tb_edit *tb_config_set(struct tb_config *config, const char *name,
                              const char *const *assignments, size_t count, struct tb_error *error)
{
    struct tb_reader reader = {.error = error};
    struct tb_edit *edit = begin(&reader, config);
    struct tb_mapping mapping;
    struct target target;
    if (!find_target(&reader, name, &target))
        return conclude(&reader, edit, false);
    if (target.entry != NULL) {
        tb_reader_enter(&reader, tb_entry_kinds[target.entry->role], target.entry->name);
        tb_mapping_restore(tb_held(target.entry)->source, &mapping);
        reader.inventory = target.entry->inventory;
    } else {
        tb_reader_enter(&reader, "key", target.key->name);
        tb_mapping_restore(target.key->source, &mapping);
        reader.secret = true;
    }

    struct tb_node **values = tb_alloc(count, sizeof(void *));
    bool good = count != 0 || tb_mistake(&reader, 0, "expected KEY=VALUE");
    for (size_t i = 0; good && i < count; i++)
        good = tb_assign(&reader, &mapping, assignments[i], &values[i]);
    good = good && (target.entry != NULL ? swap_entry(&reader, edit, target.entry, &mapping)
                                         : swap_key(&reader, edit, target.key, &mapping));
    for (size_t i = 0; i < count; i++)
        free(values[i]);
    free(values);
    return conclude(&reader, edit, good);
}

/* Disables the entry that the file has in the place of one that a command disabled. */
static bool keep_disabled(struct tb_reader *reader, struct tb_edit *edit,
                          const struct tb_entry *running)
{
    const struct tb_entry *read = tb_roster_find(&edit->document->items.entries, running->name);
    if (!tb_held(running)->disabled_by_command || read == NULL || read->bfd.disabled)
        return true;
    struct tb_mapping mapping;
    struct tb_node *value = NULL;
    const struct tb_entry *disabled = NULL;
    tb_mapping_restore(tb_held(read)->source, &mapping);
    tb_withdraw_entry(edit->document, read);
    reader->inventory = read->inventory;
    if (tb_assign(reader, &mapping, "enabled=false", &value) &&
        (disabled = rebuild(reader, read, &mapping)) != NULL)
        note_swap(&edit->still_disabled, NULL, disabled);
    tb_entry_release(read);
    free(value);
    return disabled != NULL;
}

static void pair_by_name(struct tb_swaps *list, const struct tb_roster *old,
                         const struct tb_roster *new)
{
    for (uint32_t i = 0; i < old->count; i++)
        if (tb_roster_find(new, old->items[i]) == NULL)
            note_swap(list, old->items[i], NULL);
    for (uint32_t i = 0; i < new->count; i++)
        note_swap(list, tb_roster_find(old, new->items[i]), new->items[i]);
}

struct tb_edit *tb_config_replace(struct tb_config *config, struct tb_config *next,
                                  struct tb_error *error)
{
    if (!tb_config_can_follow(config, next, error)) {
        tb_config_free(next);
        return NULL;
    }
    struct tb_reader reader = {.error = error};
    struct tb_edit *edit = begin(&reader, config);
    edit->replaced = next;
    exchange_items(edit->document, tb_document_of(next));

    const struct tb_items *old = &tb_document_of(next)->items, *new = &edit->document->items;
    bool good = true;
    for (uint32_t i = 0; good && i < old->entries.count; i++)
        good = keep_disabled(&reader, edit, old->entries.items[i]);
    json_array_clear(edit->document->warnings); /* rebuilding repeats them, without their lines */
    json_array_extend(edit->document->warnings, tb_document_of(next)->warnings);
    pair_by_name(&edit->keys, &old->keys, &new->keys);
    pair_by_name(&edit->entries, &old->entries, &new->entries);
    return conclude(&reader, edit, good);
}
