/* What an entry says of each of its paths. */
#include <stdlib.h>

#include "config/inventory.h"

struct tb_path_facts tb_entry_path_facts(const struct tb_entry *entry, uint32_t index)
{
    const struct tb_inventory *inventory = entry->inventory;
    struct tb_path_facts facts = {.partner = TB_NO_INDEX};
    if (inventory == NULL)
        return facts;
    facts.name = inventory->words + inventory->starts[index];
    facts.tags = facts.name + strlen(facts.name) + 1;
    facts.tags_size = inventory->words + inventory->starts[index + 1] - facts.tags;
    if (inventory->heads != NULL && inventory->heads[index].family != TB_FAMILY_NONE)
        facts.head = &inventory->heads[index];
    if (inventory->partners != NULL) {
        facts.partner = (inventory->partners[index] & ~TB_INVENTORY_STANDBY) - 1;
        facts.standby = inventory->partners[index] & TB_INVENTORY_STANDBY;
    }
    return facts;
}

uint32_t tb_entry_path_named(const struct tb_entry *entry, const char *name)
{
    if (entry->inventory != NULL)
        return *tb_inventory_place(entry->inventory, name) - 1;
    struct tb_addr group;
    for (uint32_t i = 0; i < entry->group_count && (i > 0 || tb_addr_parse(name, &group)); i++)
        if (tb_addr_equal(&entry->groups[i], &group))
            return i;
    char *end;
    unsigned long label = strtoul(name, &end, 10);
    uint32_t index;
    return *end == '\0' && label <= TB_LABEL_LAST && tb_entry_label_index(entry, label, &index)
               ? index
               : TB_NO_INDEX;
}

uint32_t tb_entry_discriminator_at(const struct tb_entry *entry, uint32_t index)
{
    if (entry->discriminator != 0)
        return entry->discriminator + index;
    return entry->inventory != NULL && entry->inventory->discriminators != NULL
               ? entry->inventory->discriminators[index]
               : 0;
}

bool tb_entry_lists_fecs(const struct tb_entry *entry)
{
    return entry->inventory != NULL && entry->inventory->fec_set.count != 0;
}

bool tb_entry_lists_fec(const struct tb_entry *entry, const struct tb_fec *fec)
{
    struct tb_fec plain;
    tb_fec_block(fec, 0, &plain);
    return tb_index_find(&entry->inventory->fec_set, &plain, sizeof(plain)) != NULL;
}

bool tb_entry_fec_at(const struct tb_entry *entry, uint32_t index, struct tb_fec *fec)
{
    if (!tb_entry_lists_fecs(entry))
        return entry->fec.type != TB_FEC_NONE && tb_fec_at(&entry->fec, index, fec);
    *fec = entry->inventory->fecs[index];
    return fec->type != TB_FEC_NONE;
}

bool tb_entry_has_fec(const struct tb_entry *entry, uint32_t index, const struct tb_fec *fec)
{
    bool listed = tb_entry_lists_fecs(entry);
    uint32_t place;
    return tb_fec_index(listed ? &entry->inventory->fecs[index] : &entry->fec, fec, &place) &&
           place == (listed ? 0 : index);
}

const struct tb_addr *tb_entry_source_at(const struct tb_entry *entry, uint32_t index)
{
    return tb_entry_path_facts(entry, index).head ?: &entry->local_address;
}

/* In a set of paths, a group has the label that its place would give it. */
static uint32_t member_at(const struct tb_entry *entry, uint32_t index)
{
    return entry->group_count != 0 ? TB_LABEL_FIRST + index : tb_entry_label_at(entry, index);
}

uint8_t tb_entry_diag_at(const struct tb_entry *entry, uint32_t index)
{
    if (entry->signalling[0].range_count + entry->signalling[1].range_count == 0)
        return entry->bfd.diag;
    uint32_t member = member_at(entry, index);
    if (tb_labels_contain(&entry->signalling[0], member))
        return TB_DIAG_CONCATENATED_PATH_DOWN;
    return tb_labels_contain(&entry->signalling[1], member) ? TB_DIAG_REVERSE_CONCATENATED_PATH_DOWN
                                                            : entry->bfd.diag;
}

static bool read_member(struct tb_reader *reader, const struct tb_entry *entry,
                        const struct tb_node *item, struct tb_label_range *range)
{
    const char *name = tb_node_text(item);
    uint32_t index = tb_entry_path_named(entry, name);
    if (index != TB_NO_INDEX) {
        range->first = range->last = member_at(entry, index);
        return true;
    }
    if (entry->group_count != 0 ||
        (entry->inventory != NULL && name[strspn(name, "0123456789- ")] != '\0'))
        return tb_mistake(reader, item->line, "it has no path %s", tb_shown(reader, name));
    return tb_number_range(reader, item, TB_LABEL_FIRST, TB_LABEL_LAST, &range->first,
                           &range->last);
}

bool tb_read_paths(struct tb_reader *reader, const struct tb_field *field,
                   const struct tb_node *node, void *object)
{
    const struct tb_entry *entry = object;
    struct tb_labels *set = tb_member(field, object);
    uint32_t outside;
    if ((set->ranges = tb_allocate(reader, tb_item_count(node), sizeof(*set->ranges))) == NULL)
        return false;
    TB_EACH_ITEM (item, node)
        if (!read_member(reader, entry, item, &set->ranges[set->range_count++]))
            return false;
    return tb_labels_index(reader, node->line, set) &&
           (entry->group_count != 0 || tb_labels_within(set, &entry->labels, &outside) ||
            tb_mistake(reader, node->line, "%s label %u is not among its labels", field->name,
                       outside));
}
