/* From a FEC to the entry that has it, by binary search over the entries' ranges of FECs. */
#include <stdlib.h>

#include "lsp_ping/state.h"

#define SR_PROTOCOLS 3

struct tb_fec_range {
    const struct tb_entry *config;
    uint32_t entry;
    uint32_t table;    /* see table_of */
    uint32_t farthest; /* ranges may overlap: of those up to this one, the one that ends last */
};

static uint32_t table_of(unsigned port, bool popped)
{
    return 2 * port + popped;
}

static int compare(const struct tb_fec_range *range, uint32_t table, const struct tb_fec *fec)
{
    if (range->table != table)
        return range->table < table ? -1 : 1;
    return tb_fec_compare(&range->config->fec, fec);
}

static int compare_ranges(const void *a, const void *b)
{
    const struct tb_fec_range *other = b;
    return compare(a, other->table, &other->config->fec);
}

static bool ends_later(const struct tb_fec_range *a, const struct tb_fec_range *b)
{
    const struct tb_entry *one = a->config, *other = b->config;
    struct tb_fec one_last, other_last;
    return tb_fec_at(&one->fec, one->path_count - 1, &one_last) &&
           tb_fec_at(&other->fec, other->path_count - 1, &other_last) &&
           tb_fec_compare(&one_last, &other_last) > 0;
}

static void build(struct tb_ping *ping)
{
    struct tb_fec_range *ranges = tb_alloc(tb_entries_end(ping->engine), sizeof(*ranges));
    uint32_t count = 0;
    for (uint32_t i = 1; i < tb_entries_end(ping->engine); i++) {
        const struct tb_entry *config = tb_entry_view(ping->engine, i).config;
        if (config && config->fec.type != TB_FEC_NONE &&
            (config->role == TB_ROLE_TAIL || config->role == TB_ROLE_EGRESS)) {
            bool popped = tb_entry_label_at(config, 0) == TB_LABEL_IMPLICIT_NULL;
            ranges[count++] = (struct tb_fec_range){config, i, table_of(config->port, popped), 0};
        }
    }
    qsort(ranges, count, sizeof(*ranges), compare_ranges);
    for (uint32_t i = 1; i < count; i++) {
        uint32_t before = ranges[i - 1].farthest;
        bool covered =
            ranges[before].table == ranges[i].table && ends_later(&ranges[before], &ranges[i]);
        ranges[i].farthest = covered ? before : i;
    }
    ping->fecs = ranges;
    ping->fec_count = count;
}

void tb_ping_entries_changed(struct tb_ping *ping)
{
    free(ping->fecs);
    ping->fecs = NULL;
}

static uint32_t search(const struct tb_ping *ping, uint32_t table, const struct tb_fec *fec)
{
    uint32_t low = 0, high = ping->fec_count, index;
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (compare(&ping->fecs[middle], table, fec) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    if (low == 0)
        return 0;
    const struct tb_fec_range *range = &ping->fecs[ping->fecs[low - 1].farthest];
    const struct tb_entry *config = range->config;
    return range->table == table && tb_fec_index(&config->fec, fec, &index) &&
                   index < config->path_count
               ? range->entry
               : 0;
}

uint32_t tb_ping_find_fec(struct tb_ping *ping, unsigned port, bool popped,
                          const struct tb_fec *fec)
{
    if (!ping->fecs)
        build(ping);
    uint32_t found = search(ping, table_of(port, popped), fec);

    /* RFC 8287 §5.1: protocol 0, on either side, is any IGP. */
    struct tb_fec other = *fec;
    for (other.protocol = 0;
         !found && fec->type == TB_FEC_SR_PREFIX && other.protocol < SR_PROTOCOLS;
         other.protocol++) {
        if ((other.protocol == 0) != (fec->protocol == 0))
            found = search(ping, table_of(port, popped), &other);
    }
    return found;
}
