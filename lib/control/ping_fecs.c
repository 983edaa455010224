/* From a FEC to the entry that has it, by binary search over the entries' ranges of FECs. */
#include <stdlib.h>

#include "control/ping_state.h"

#define SR_PROTOCOLS 3

struct tb_fec_range {
    struct tb_version *version;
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
    return tb_fec_compare(&range->version->config->fec, fec);
}

static int compare_ranges(const void *a, const void *b)
{
    const struct tb_fec_range *other = b;
    return compare(a, other->table, &other->version->config->fec);
}

static bool ends_later(const struct tb_fec_range *a, const struct tb_fec_range *b)
{
    const struct tb_entry *one = a->version->config, *other = b->version->config;
    struct tb_fec one_last, other_last;
    return tb_fec_at(&one->fec, one->path_count - 1, &one_last) &&
           tb_fec_at(&other->fec, other->path_count - 1, &other_last) &&
           tb_fec_compare(&one_last, &other_last) > 0;
}

static void build(struct tb_engine *engine)
{
    struct tb_fec_range *ranges = tb_alloc(engine->entry_end, sizeof(*ranges));
    uint32_t count = 0;
    for (uint32_t i = 1; i < engine->entry_end; i++) {
        struct tb_version *version = engine->entries[i].current;
        const struct tb_entry *config = version ? version->config : NULL;
        if (config && config->fec.type != TB_FEC_NONE &&
            (config->role == TB_ROLE_TAIL || config->role == TB_ROLE_EGRESS)) {
            bool popped = tb_entry_label_at(config, 0) == TB_LABEL_IMPLICIT_NULL;
            ranges[count++] = (struct tb_fec_range){version, table_of(config->port, popped), 0};
        }
    }
    qsort(ranges, count, sizeof(*ranges), compare_ranges);
    for (uint32_t i = 1; i < count; i++) {
        uint32_t before = ranges[i - 1].farthest;
        bool covered =
            ranges[before].table == ranges[i].table && ends_later(&ranges[before], &ranges[i]);
        ranges[i].farthest = covered ? before : i;
    }
    engine->ping->fecs = ranges;
    engine->ping->fec_count = count;
}

void tb_ping_entries_changed(struct tb_engine *engine)
{
    free(engine->ping->fecs);
    engine->ping->fecs = NULL;
}

static struct tb_version *search(const struct tb_ping *ping, uint32_t table,
                                 const struct tb_fec *fec)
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
        return NULL;
    const struct tb_fec_range *range = &ping->fecs[ping->fecs[low - 1].farthest];
    const struct tb_entry *config = range->version->config;
    return range->table == table && tb_fec_index(&config->fec, fec, &index) &&
                   index < config->path_count
               ? range->version
               : NULL;
}

struct tb_version *tb_ping_find_fec(struct tb_engine *engine, unsigned port, bool popped,
                                    const struct tb_fec *fec)
{
    if (!engine->ping->fecs)
        build(engine);
    struct tb_version *found = search(engine->ping, table_of(port, popped), fec);

    /* RFC 8287 §5.1: protocol 0, on either side, is any IGP. */
    struct tb_fec other = *fec;
    for (other.protocol = 0;
         !found && fec->type == TB_FEC_SR_PREFIX && other.protocol < SR_PROTOCOLS;
         other.protocol++) {
        if ((other.protocol == 0) != (fec->protocol == 0))
            found = search(engine->ping, table_of(port, popped), &other);
    }
    return found;
}
