/* The assignments of `treebeat set`: KEY=VALUE, KEY+=VALUE and KEY-=VALUE. */
#include <stdio.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "config/edit_state.h"
#include "config/inventory.h"

#define RANGE_TEXT_SIZE 24

/* A list node that is being built. */
struct list {
    char *bytes;
    size_t capacity;
};

static struct tb_node *head_of(const struct list *list)
{
    return (struct tb_node *)list->bytes;
}

static struct list list_begin(void)
{
    struct list list = {tb_alloc(1, sizeof(struct tb_node)), sizeof(struct tb_node)};
    *head_of(&list) = (struct tb_node){.size = sizeof(struct tb_node), .kind = TB_NODE_EMPTY};
    return list;
}

static void append(struct list *list, const struct tb_node *item)
{
    list->bytes = tb_grow(list->bytes, &list->capacity, head_of(list)->size + item->size, 1);
    struct tb_node *head = head_of(list);
    memcpy(list->bytes + head->size, item, item->size);
    *head = (struct tb_node){head->size + item->size, 0, head->count + 1, TB_NODE_LIST};
}

static void append_range(struct list *list, uint32_t first, uint32_t last)
{
    struct {
        struct tb_node node;
        char text[RANGE_TEXT_SIZE];
    } scalar = {{.size = sizeof(scalar), .kind = TB_NODE_SCALAR}, ""};
    snprintf(scalar.text, sizeof(scalar.text), first == last ? "%u" : "%u-%u", first, last);
    append(list, &scalar.node);
}

static void append_others(struct list *list, const struct tb_label_range *range,
                          const struct tb_labels *unwanted)
{
    uint32_t first = range->first;
    for (uint32_t label = first; label <= range->last + 1; label++) {
        if (label <= range->last && !tb_labels_contain(unwanted, label))
            continue;
        if (label > first)
            append_range(list, first, label - 1);
        first = label + 1;
    }
}

static bool remove_labels(struct tb_reader *reader, const struct tb_node *old,
                          const struct tb_node *value, struct list *list)
{
    static const struct tb_field alone = {0};
    struct tb_labels labels = {0}, unwanted = {0};
    uint32_t missing;
    bool good = tb_read_labels(reader, &alone, old, &labels) &&
                tb_read_labels(reader, &alone, value, &unwanted) &&
                (tb_labels_within(&unwanted, &labels, &missing) ||
                 tb_mistake(reader, 0, "%u is not among them", missing));
    for (uint32_t i = 0; good && i < labels.range_count; i++)
        append_others(list, &labels.ranges[i], &unwanted);
    tb_labels_free(&labels);
    tb_labels_free(&unwanted);
    return good;
}

static bool has_only_labels(const struct tb_node *list)
{
    TB_EACH_ITEM (item, list)
        if (tb_node_text(item)[strspn(tb_node_text(item), "0123456789- ")] != '\0')
            return false;
    return true;
}

static bool has_item(const struct tb_node *list, const struct tb_node *wanted)
{
    TB_EACH_ITEM (item, list)
        if (item->kind == TB_NODE_SCALAR && strcmp(tb_node_text(item), tb_node_text(wanted)) == 0)
            return true;
    return false;
}

static bool remove_items(struct tb_reader *reader, const struct tb_node *old,
                         const struct tb_node *value, bool may_empty, struct list *list)
{
    TB_EACH_ITEM (item, value)
        if (!has_item(old, item))
            return tb_mistake(reader, 0, "%s is not an item as \"treebeat config\" shows them",
                              tb_shown(reader, tb_node_text(item)));
    TB_EACH_ITEM (item, old)
        if (!has_item(value, item))
            append(list, item);
    /* Without its last item, an allow list would let everyone in. */
    return head_of(list)->count > 0 || may_empty ||
           tb_mistake(reader, 0, "that would leave none; to clear it, set %s=", reader->key);
}

/* Replaces `*value` with the key's whole list, after `sign` has added it or taken it out. */
static bool change_list(struct tb_reader *reader, const struct tb_mapping *mapping,
                        const struct tb_field *field, char sign, struct tb_node **value)
{
    static const struct tb_node nothing = {.size = sizeof(nothing), .kind = TB_NODE_EMPTY};
    const struct tb_node *old = tb_mapping_get(mapping, field->name) ?: &nothing;
    struct list list = list_begin();
    reader->key = field->name;
    bool good = tb_item_count(*value) > 0 || tb_mistake(reader, 0, "%c= needs a value", sign);
    for (unsigned i = 0; good && i < 2 && field->replaces[i] != NULL; i++)
        if (tb_mapping_get(mapping, field->replaces[i]) != NULL)
            good = tb_mistake(reader, 0, "it has \"%s\" instead", field->replaces[i]);

    if (good && sign == '+') {
        TB_EACH_ITEM (item, old)
            append(&list, item);
        TB_EACH_ITEM (item, *value)
            append(&list, item);
    } else if (good) {
        bool paths = field->read == tb_read_paths;
        bool labels = field->read == tb_read_labels || field->read == tb_read_egress_labels ||
                      (paths && has_only_labels(old) && has_only_labels(*value));
        good = labels ? remove_labels(reader, old, *value, &list)
                      : remove_items(reader, old, *value, paths, &list);
    }
    reader->key = NULL;
    free(*value);
    *value = head_of(&list);
    return good;
}

bool tb_assign(struct tb_reader *reader, struct tb_mapping *mapping, const char *assignment,
               struct tb_node **value)
{
    const char *equals = strchr(assignment, '=');
    if (equals == NULL)
        return tb_mistake(reader, 0, "%s is not KEY=VALUE", tb_shown(reader, assignment));
    bool relative = equals > assignment && (equals[-1] == '+' || equals[-1] == '-');
    char key[TB_WORD_SIZE];
    snprintf(key, sizeof(key), "%.*s", (int)tb_min(equals - relative - assignment, sizeof(key) - 1),
             assignment);

    const struct tb_field *field;
    if ((*value = tb_node_parse(reader, equals + 1, strlen(equals + 1))) == NULL ||
        (field = tb_mapping_field(reader, mapping, key, *value)) == NULL ||
        (relative && !change_list(reader, mapping, field, equals[-1], value)))
        return false;
    if (field->read == tb_read_inventory)
        reader->inventory = NULL;
    tb_mapping_assign(mapping, field, *value);
    return true;
}
