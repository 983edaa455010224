#include "ledger.h"

#include <stdlib.h>

#include "base/time.h"
#include "memory.h"

#define MERGE_NS TB_MS

void gen_ledger_free(struct gen_ledger *ledger)
{
    free(ledger->outages);
    free(ledger->holdups);
}

void gen_ledger_outage(struct gen_ledger *ledger, struct gen_outage outage)
{
    if (!ledger->keeps_outages)
        return;
    if (ledger->outage_count == GEN_RECORDS_MAX) {
        ledger->overflowed = true;
        return;
    }
    ledger->outages =
        gen_grow(ledger->outages, ledger->outage_count, &ledger->outage_capacity, sizeof(outage));
    ledger->outages[ledger->outage_count++] = outage;
}

/* Short waits for a full port come by the thousand, so those of a millisecond share a record. */
static void add_holdup(struct gen_ledger *ledger, uint64_t from_ns, uint64_t to_ns)
{
    size_t count = ledger->holdup_count;
    bool merge = count > 0 && (to_ns - ledger->holdups[count - 1].from_ns <= MERGE_NS ||
                               count == GEN_RECORDS_MAX);
    if (!merge) {
        ledger->holdups =
            gen_grow(ledger->holdups, count, &ledger->holdup_capacity, sizeof(*ledger->holdups));
        ledger->holdups[ledger->holdup_count++].from_ns = from_ns;
    }
    struct gen_holdup *last = &ledger->holdups[ledger->holdup_count - 1];
    last->to_ns = to_ns;
    last->stalled_ns = ledger->total.stalled_ns;
    last->blocked_ns = ledger->total.blocked_ns;
}

void gen_ledger_stall(struct gen_ledger *ledger, uint64_t from_ns, uint64_t to_ns)
{
    ledger->stalls++;
    ledger->longest_stall_ns = tb_max(ledger->longest_stall_ns, to_ns - from_ns);
    ledger->total.stalled_ns += to_ns - from_ns;
    add_holdup(ledger, from_ns, to_ns);
}

void gen_ledger_blocked(struct gen_ledger *ledger, uint64_t from_ns, uint64_t to_ns)
{
    ledger->total.blocked_ns += to_ns - from_ns;
    add_holdup(ledger, from_ns, to_ns);
}

static struct gen_held totals_at(const struct gen_ledger *ledger, uint64_t at_ns)
{
    size_t low = 0, high = ledger->holdup_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (ledger->holdups[middle].to_ns <= at_ns)
            low = middle + 1;
        else
            high = middle;
    }
    struct gen_held held = {0, 0};
    if (low > 0)
        held = (struct gen_held){ledger->holdups[low - 1].stalled_ns,
                                 ledger->holdups[low - 1].blocked_ns};
    if (low < ledger->holdup_count && ledger->holdups[low].from_ns < at_ns) {
        const struct gen_holdup *open = &ledger->holdups[low];
        double part = (double)(at_ns - open->from_ns) / (double)(open->to_ns - open->from_ns);
        held.stalled_ns += (uint64_t)(part * (double)(open->stalled_ns - held.stalled_ns));
        held.blocked_ns += (uint64_t)(part * (double)(open->blocked_ns - held.blocked_ns));
    }
    return held;
}

struct gen_held gen_ledger_held(const struct gen_ledger *ledger, uint64_t from_ns, uint64_t to_ns)
{
    struct gen_held before = totals_at(ledger, from_ns);
    struct gen_held after = totals_at(ledger, tb_max(from_ns, to_ns));
    return (struct gen_held){after.stalled_ns - before.stalled_ns,
                             after.blocked_ns - before.blocked_ns};
}

void gen_sightings_add(struct gen_sightings *sightings, struct gen_sighting sighting)
{
    if (sightings->count == GEN_RECORDS_MAX) {
        sightings->overflowed = true;
        return;
    }
    sightings->items =
        gen_grow(sightings->items, sightings->count, &sightings->capacity, sizeof(sighting));
    sightings->items[sightings->count++] = sighting;
}
