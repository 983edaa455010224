/* Sets of labels, and label stacks. */
#include <stdlib.h>

#include "config/config.h"
#include "config/value.h"

#define IPV4_EXPLICIT_NULL 0
#define IPV6_EXPLICIT_NULL 2

/* Keeps look-ups logarithmic in an entry that lists its labels one by one. */
struct tb_label_lookup {
    uint32_t start;  /* the place of this range's first label among all */
    uint32_t sorted; /* the range that has this place in ascending order */
};

static uint32_t range_size(const struct tb_label_range *range)
{
    return range->last - range->first + 1;
}

/* The range that has `label`, or NULL, and the place of its first label. */
static const struct tb_label_range *find_range(const struct tb_labels *labels, uint32_t label,
                                               uint32_t *start)
{
    *start = 0;
    if (labels->lookup == NULL) {
        for (uint32_t i = 0; i < labels->range_count; *start += range_size(&labels->ranges[i++]))
            if (label >= labels->ranges[i].first && label <= labels->ranges[i].last)
                return &labels->ranges[i];
        return NULL;
    }
    for (uint32_t low = 0, high = labels->range_count; low < high;) {
        uint32_t middle = (low + high) / 2, i = labels->lookup[middle].sorted;
        if (label < labels->ranges[i].first) {
            high = middle;
        } else if (label > labels->ranges[i].last) {
            low = middle + 1;
        } else {
            *start = labels->lookup[i].start;
            return &labels->ranges[i];
        }
    }
    return NULL;
}

bool tb_labels_contain(const struct tb_labels *labels, uint32_t label)
{
    uint32_t start;
    return find_range(labels, label, &start) != NULL;
}

bool tb_entry_label_index(const struct tb_entry *entry, uint32_t label, uint32_t *index)
{
    uint32_t start;
    const struct tb_label_range *range = find_range(&entry->labels, label, &start);
    if (range != NULL)
        *index = start + label - range->first;
    return range != NULL;
}

uint32_t tb_entry_label_at(const struct tb_entry *entry, uint32_t index)
{
    const struct tb_labels *labels = &entry->labels;
    uint32_t i = 0;
    if (labels->lookup != NULL) {
        for (uint32_t high = labels->range_count; high - i > 1;) {
            uint32_t middle = (i + high) / 2;
            *(labels->lookup[middle].start <= index ? &i : &high) = middle;
        }
        index -= labels->lookup[i].start;
    }
    for (; i < labels->range_count; index -= range_size(&labels->ranges[i++]))
        if (index < range_size(&labels->ranges[i]))
            return labels->ranges[i].first + index;
    return 0;
}

uint32_t tb_labels_count(const struct tb_labels *labels)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < labels->range_count; i++)
        count += range_size(&labels->ranges[i]);
    return count;
}

bool tb_labels_within(const struct tb_labels *part, const struct tb_labels *whole,
                      uint32_t *outside)
{
    for (uint32_t i = 0; i < part->range_count; i++)
        for (*outside = part->ranges[i].first; *outside <= part->ranges[i].last;) {
            uint32_t start;
            const struct tb_label_range *range = find_range(whole, *outside, &start);
            if (range == NULL)
                return false;
            *outside = range->last + 1;
        }
    return true;
}

void tb_labels_free(struct tb_labels *labels)
{
    free(labels->ranges);
    free(labels->lookup);
}

static int compare_by_first(const void *a, const void *b, void *context)
{
    const struct tb_label_range *ranges = context;
    return (int)ranges[((const struct tb_label_lookup *)a)->sorted].first -
           (int)ranges[((const struct tb_label_lookup *)b)->sorted].first;
}

bool tb_labels_index(struct tb_reader *reader, uint32_t line, struct tb_labels *labels)
{
    if (labels->range_count < 2)
        return true;
    struct tb_label_lookup *lookup = tb_allocate(reader, labels->range_count, sizeof(*lookup));
    if (lookup == NULL)
        return false;
    labels->lookup = lookup;
    for (uint32_t i = 0; i < labels->range_count; i++)
        lookup[i].sorted = i;
    qsort_r(lookup, labels->range_count, sizeof(*lookup), compare_by_first, labels->ranges);
    for (uint32_t i = 1; i < labels->range_count; i++) {
        uint32_t first = labels->ranges[lookup[i].sorted].first;
        if (first <= labels->ranges[lookup[i - 1].sorted].last)
            return tb_mistake(reader, line, "the ranges overlap at label %u", first);
        lookup[i].start = lookup[i - 1].start + range_size(&labels->ranges[i - 1]);
    }
    return true;
}

bool tb_read_labels(struct tb_reader *reader, const struct tb_field *field,
                    const struct tb_node *node, void *object)
{
    struct tb_labels *labels = tb_member(field, object);
    struct tb_label_range *ranges = tb_allocate(reader, tb_item_count(node), sizeof(*ranges));
    if (ranges == NULL)
        return false;
    labels->ranges = ranges;
    TB_EACH_ITEM (item, node) {
        struct tb_label_range range;
        if (!tb_number_range(reader, item, TB_LABEL_FIRST, TB_LABEL_LAST, &range.first,
                             &range.last))
            return false;
        /* Joined, so that two ways to write the same labels compare equal. */
        if (labels->range_count != 0 && ranges[labels->range_count - 1].last + 1 == range.first)
            ranges[labels->range_count - 1].last = range.last;
        else
            ranges[labels->range_count++] = range;
    }
    return tb_labels_index(reader, node->line, labels);
}

static bool is_implicit_null(const struct tb_node *list)
{
    const char *text = tb_item_count(list) == 1 ? tb_node_text(tb_first_item(list)) : "";
    return strcmp(text, "3") == 0 || strcasecmp(text, "implicit-null") == 0;
}

bool tb_labels_set_implicit_null(struct tb_reader *reader, struct tb_labels *labels)
{
    tb_labels_free(labels);
    *labels = (struct tb_labels){.ranges = tb_allocate(reader, 1, sizeof(*labels->ranges))};
    if (labels->ranges == NULL)
        return false;
    labels->ranges[labels->range_count++] =
        (struct tb_label_range){TB_IMPLICIT_NULL, TB_IMPLICIT_NULL};
    return true;
}

bool tb_read_egress_labels(struct tb_reader *reader, const struct tb_field *field,
                           const struct tb_node *node, void *object)
{
    return is_implicit_null(node) ? tb_labels_set_implicit_null(reader, tb_member(field, object))
                                  : tb_read_labels(reader, field, node, object);
}

bool tb_read_stack(struct tb_reader *reader, const struct tb_field *field,
                   const struct tb_node *node, void *object)
{
    struct tb_stack *stack = tb_member(field, object);
    if (is_implicit_null(node)) /* RFC 3032 §2.1: it is never sent */
        return true;
    if (tb_item_count(node) > field->max)
        return tb_mistake(reader, node->line, "more than %u labels", (unsigned)field->max);
    TB_EACH_ITEM (item, node) {
        char word[TB_WORD_SIZE];
        uint64_t label;
        if (!tb_word(reader, item, word) ||
            !tb_number(reader, item->line, word, 0, TB_LABEL_LAST, &label))
            return false;
        if (label < TB_LABEL_FIRST && label != IPV4_EXPLICIT_NULL && label != IPV6_EXPLICIT_NULL)
            return tb_mistake(reader, item->line,
                              "label %u is reserved; below 16, only 0, 2, and 3 alone are allowed",
                              (unsigned)label);
        stack->labels[stack->count++] = label;
    }
    return true;
}
