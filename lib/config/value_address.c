/* Addresses, prefixes and lists of them. */
#include <stdlib.h>

#include "config/index.h"
#include "config/value.h"

static bool parse_address(struct tb_reader *reader, uint32_t line, const char *word,
                          struct tb_addr *address)
{
    if (tb_addr_parse(word, address))
        return true;
    return tb_mistake(reader, line, "%s is not an IP address%s", tb_shown(reader, word),
                      strchr(word, '/') != NULL   ? "; leave out the prefix length"
                      : strchr(word, '%') != NULL ? "; leave out the zone, which the port gives"
                                                  : "");
}

bool tb_address(struct tb_reader *reader, const struct tb_node *node, struct tb_addr *address)
{
    char word[TB_WORD_SIZE];
    return tb_word(reader, node, word) && parse_address(reader, node->line, word, address);
}

bool tb_is_unicast(const struct tb_addr *address)
{
    static const uint8_t zeros[16], broadcast[16] = {255, 255, 255, 255};
    return !tb_addr_is_multicast(address) && !tb_addr_is_lsp_inner(address) &&
           memcmp(address->bytes, zeros, 16) != 0 && memcmp(address->bytes, broadcast, 16) != 0;
}

bool tb_unicast(struct tb_reader *reader, const struct tb_node *node, struct tb_addr *address)
{
    return tb_address(reader, node, address) &&
           (tb_is_unicast(address) ||
            tb_mistake(reader, node->line, "%s is not a unicast address that a link can carry",
                       tb_shown(reader, tb_node_text(node))));
}

bool tb_prefix(struct tb_reader *reader, const struct tb_node *node, struct tb_prefix *prefix)
{
    char word[TB_WORD_SIZE];
    return tb_word(reader, node, word) &&
           (tb_prefix_parse(word, prefix) ||
            tb_mistake(reader, node->line, "%s is not an IP address or prefix, as in 192.0.2.0/24",
                       tb_shown(reader, word)));
}

bool tb_unicast_mac(struct tb_reader *reader, const struct tb_node *node, struct tb_mac *mac)
{
    static const struct tb_mac zeros;
    char word[TB_WORD_SIZE];
    if (!tb_word(reader, node, word))
        return false;
    if (tb_mac_parse(word, mac) && mac->bytes[0] % 2 == 0 &&
        memcmp(mac, &zeros, sizeof(zeros)) != 0)
        return true;
    return tb_mistake(reader, node->line,
                      "%s is not a unicast MAC address, as in 02:00:00:00:00:01",
                      tb_shown(reader, word));
}

bool tb_read_address(struct tb_reader *reader, const struct tb_field *field,
                     const struct tb_node *node, void *object)
{
    return tb_address(reader, node, tb_member(field, object));
}

bool tb_read_unicast(struct tb_reader *reader, const struct tb_field *field,
                     const struct tb_node *node, void *object)
{
    return tb_unicast(reader, node, tb_member(field, object));
}

static void *allocate_list(struct tb_reader *reader, const struct tb_field *field, void *object,
                           uint32_t count, size_t item_size)
{
    void *items = tb_allocate(reader, count, item_size);
    memcpy(tb_member(field, object), &items, sizeof(items));
    *(uint32_t *)((char *)object + field->count_offset) = items != NULL ? count : 0;
    return items;
}

void *tb_list(struct tb_reader *reader, const struct tb_field *field, const struct tb_node *node,
              void *object, size_t item_size)
{
    uint32_t count = tb_item_count(node);
    if (count <= field->max)
        return allocate_list(reader, field, object, count, item_size);
    tb_report_mistake(reader, node->line, "has %u items; the limit is %u", count,
                      (unsigned)field->max);
    return NULL;
}

bool tb_check_distinct(struct tb_reader *reader, uint32_t line, const void *items, uint32_t count,
                       size_t item_size)
{
    struct tb_index seen = {0};
    bool good = true;
    for (uint32_t i = 0; good && count > 1 && i < count; i++) {
        const struct tb_addr *address = (const void *)((const char *)items + i * item_size);
        char text[TB_ADDR_TEXT_MAX];
        uint32_t *place = tb_index_place(&seen, address, sizeof(*address));
        if (place == NULL)
            good = tb_out_of_memory(reader);
        else if (*place != TB_INDEX_NONE)
            good = tb_mistake(reader, line, "%s is listed twice", tb_addr_format(address, text));
        else
            *place = i;
    }
    tb_index_free(&seen);
    return good;
}

bool tb_read_unicast_list(struct tb_reader *reader, const struct tb_field *field,
                          const struct tb_node *node, void *object)
{
    struct tb_addr *addresses = tb_list(reader, field, node, object, sizeof(*addresses));
    uint32_t count = 0;
    if (addresses == NULL)
        return false;
    TB_EACH_ITEM (item, node)
        if (!tb_unicast(reader, item, &addresses[count++]))
            return false;
    return tb_check_distinct(reader, node->line, addresses, count, sizeof(*addresses));
}

static int compare_prefixes(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct tb_prefix));
}

bool tb_read_sources(struct tb_reader *reader, const struct tb_field *field,
                     const struct tb_node *node, void *object)
{
    if (node->kind == TB_NODE_LIST && node->count == 0)
        return tb_mistake(reader, node->line,
                          "an empty list would allow nobody; leave the key out to allow all");
    if (node->kind == TB_NODE_EMPTY)
        tb_warn(reader, node->line,
                "has no value, so everyone is allowed; list them, or remove the line");
    struct tb_prefix *sources = tb_list(reader, field, node, object, sizeof(*sources));
    uint32_t count = 0;
    if (sources == NULL)
        return false;
    TB_EACH_ITEM (item, node)
        if (!tb_prefix(reader, item, &sources[count++]))
            return false;
    /* Their order means nothing, so it must not make two entries differ. */
    qsort(sources, count, sizeof(*sources), compare_prefixes);
    return true;
}

/* How many addresses run from `first` to `last`, or some number above TB_GROUPS_MAX. */
static uint32_t range_size(const struct tb_addr *first, const struct tb_addr *last)
{
    int64_t difference = 0;
    for (unsigned i = 0; i < tb_addr_size(first) && difference <= TB_GROUPS_MAX; i++)
        difference = difference * 256 + last->bytes[i] - first->bytes[i];
    return difference + 1;
}

static bool read_group_range(struct tb_reader *reader, const struct tb_node *node,
                             struct tb_addr *first, uint32_t *size)
{
    char word[TB_WORD_SIZE];
    struct tb_addr last;
    if (!tb_word(reader, node, word))
        return false;
    const char *second = tb_split_range(word);
    if (!parse_address(reader, node->line, word, first) ||
        !parse_address(reader, node->line, second, &last))
        return false;
    if (!tb_addr_is_multicast(first) || !tb_addr_is_multicast(&last))
        return tb_mistake(reader, node->line, "%s is not a multicast group",
                          tb_shown(reader, tb_addr_is_multicast(first) ? second : word));
    if (first->family != last.family || memcmp(first->bytes, last.bytes, sizeof(last.bytes)) > 0)
        return tb_mistake(reader, node->line, "the range %s runs backwards or mixes families",
                          tb_shown(reader, tb_node_text(node)));
    *size = range_size(first, &last);
    return true;
}

bool tb_read_groups(struct tb_reader *reader, const struct tb_field *field,
                    const struct tb_node *node, void *object)
{
    struct tb_addr first;
    uint32_t size, count = 0;
    TB_EACH_ITEM (item, node) {
        if (!read_group_range(reader, item, &first, &size))
            return false;
        count += size;
        reader->group_count += size;
        if (reader->group_count > TB_GROUPS_MAX)
            return tb_mistake(reader, item->line, "more than %d groups in all", TB_GROUPS_MAX);
    }

    struct tb_addr *groups = allocate_list(reader, field, object, count, sizeof(*groups));
    struct tb_addr *next = groups;
    TB_EACH_ITEM (item, node) {
        if (groups == NULL || !read_group_range(reader, item, &first, &size))
            return false;
        for (uint32_t i = 0; i < size; i++)
            *next++ = tb_addr_add(&first, i);
    }
    return groups != NULL && tb_check_distinct(reader, node->line, groups, count, sizeof(*groups));
}
