#include "config/inventory.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/hash.h"
#include "config/file.h"
#include "config/text.h"

void tb_inventory_release(struct tb_inventory *inventory)
{
    if (__atomic_sub_fetch(&inventory->references, 1, __ATOMIC_ACQ_REL) != 0)
        return;
    tb_labels_free(&inventory->labels);
    tb_index_free(&inventory->fec_set);
    free(inventory->groups);
    free(inventory->words);
    free(inventory->starts);
    free(inventory->by_name);
    free(inventory->heads);
    free(inventory->partners);
    free(inventory->discriminators);
    free(inventory->fecs);
    free(inventory);
}

uint32_t *tb_inventory_place(const struct tb_inventory *inventory, const char *name)
{
    for (uint32_t i = tb_hash(name, strlen(name));; i++) {
        uint32_t *place = &inventory->by_name[i & inventory->by_name_mask];
        if (*place == 0 || strcmp(inventory->words + inventory->starts[*place - 1], name) == 0)
            return place;
    }
}

#define SAME_COLUMN(column)                                                                        \
    tb_same_items(a->column, a->column ? a->count : 0, b->column, b->column ? b->count : 0,        \
                  sizeof(*a->column))

bool tb_inventory_equal(const struct tb_inventory *a, const struct tb_inventory *b)
{
    if (a == b || a == NULL || b == NULL)
        return a == b;
    return SAME_COLUMN(starts) &&
           tb_same_items(a->words, a->starts[a->count], b->words, b->starts[b->count], 1) &&
           SAME_COLUMN(heads) && SAME_COLUMN(partners) && SAME_COLUMN(discriminators) &&
           SAME_COLUMN(fecs);
}

static bool load(struct tb_reader *reader, const struct tb_node *node,
                 struct tb_inventory *inventory)
{
    char *path, *bytes;
    size_t size;
    if (!tb_file_beside(reader, node, &path))
        return false;
    const char *problem = tb_file_read(path, TB_TEXT_SIZE_MAX, true, &bytes, &size);
    struct tb_reader own = {
        .error = reader->error, .document = reader->document, .file = path, .rows = true};
    bool good = problem == NULL
                    ? tb_inventory_parse(&own, bytes, size, inventory)
                    : tb_mistake(reader, node->line, "cannot read %.200s: %s", path, problem);
    free(bytes);
    free(path);
    return good;
}

bool tb_read_inventory(struct tb_reader *reader, const struct tb_field *field,
                       const struct tb_node *node, void *object)
{
    struct tb_entry *entry = object;
    (void)field;
    if (entry->labels.ranges != NULL || entry->groups != NULL)
        return tb_mistake(reader, node->line, "give it, or \"labels\" or \"groups\", not both");
    struct tb_inventory *inventory =
        reader->inventory ?: tb_allocate(reader, 1, sizeof(*inventory));
    if ((entry->inventory = inventory) == NULL)
        return false;
    __atomic_fetch_add(&inventory->references, 1, __ATOMIC_RELAXED);
    if (reader->inventory == NULL && !load(reader, node, inventory))
        return false;
    entry->labels = inventory->labels;
    entry->groups = inventory->groups;
    entry->group_count = inventory->groups != NULL ? inventory->count : 0;
    return true;
}
