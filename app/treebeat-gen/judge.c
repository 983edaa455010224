#include "judge.h"

#include <stdlib.h>

#include "base/time.h"
#include "memory.h"

#define CLOCK_ERROR_NS (2 * TB_MS) /* between the device's clock and ours */
#define BACKLOG_NS TB_SECOND       /* a device may come upon an outage this long after its end */

struct samples {
    uint64_t *ns;
    size_t count, capacity;
};

struct trial {
    const struct gen_ledger *ledger;
    uint64_t ready_ns, tolerance_ns;
    bool *answered; /* for each outage */
    struct samples lateness, calm_lateness, stated_lateness;
    uint64_t first_ns, last_ns;
    struct gen_verdict verdict;
};

static int compare(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

static int by_size(const void *a, const void *b)
{
    return compare(*(const uint64_t *)a, *(const uint64_t *)b);
}

static int outage_order(const void *left, const void *right)
{
    const struct gen_outage *a = left, *b = right;
    return a->key != b->key ? compare(a->key, b->key) : compare(a->opens_ns, b->opens_ns);
}

static int sighting_order(const void *left, const void *right)
{
    const struct gen_sighting *a = left, *b = right;
    if (a->key != b->key)
        return compare(a->key, b->key);
    return a->seen_ns != b->seen_ns ? compare(a->seen_ns, b->seen_ns)
                                    : compare(a->device_ns, b->device_ns);
}

static uint64_t past(uint64_t at_ns, uint64_t deadline_ns)
{
    return at_ns > deadline_ns ? at_ns - deadline_ns : 0;
}

static void add_sample(struct samples *samples, uint64_t ns)
{
    samples->ns = gen_grow(samples->ns, samples->count, &samples->capacity, sizeof(ns));
    samples->ns[samples->count++] = ns;
}

/* Percentiles by nearest rank. Frees the samples. */
static struct gen_spread summarise(struct samples *samples)
{
    size_t count = samples->count;
    if (count == 0)
        return (struct gen_spread){0};
    qsort(samples->ns, count, sizeof(*samples->ns), by_size);
    struct gen_spread spread = {count, samples->ns[(count - 1) / 2],
                                samples->ns[(count * 99 - 1) / 100], samples->ns[count - 1]};
    free(samples->ns);
    return spread;
}

/* How long the outage would have lasted had the generator never been held up. */
static uint64_t planned_ns(const struct gen_outage *outage, struct gen_held held)
{
    return past(outage->closes_ns - outage->from_ns, held.stalled_ns + held.blocked_ns);
}

static void count_detection(struct trial *trial, const struct gen_outage *outage,
                            const struct gen_sighting *down)
{
    trial->verdict.detected++;
    trial->first_ns = tb_min(trial->first_ns, down->seen_ns);
    trial->last_ns = tb_max(trial->last_ns, down->seen_ns);
    if (down->deadline_ns != 0)
        add_sample(&trial->stated_lateness, past(down->seen_ns, down->deadline_ns));
    if (outage->deadline_ns == TB_NEVER)
        return;
    uint64_t late_ns = past(down->seen_ns, outage->deadline_ns);
    add_sample(&trial->lateness, late_ns);
    /* A stall just after the last packet was built delays it, and so the true deadline. */
    uint64_t stalled_ns =
        gen_ledger_held(trial->ledger, outage->deadline_ns, down->seen_ns).stalled_ns +
        gen_ledger_held(trial->ledger, outage->from_ns, outage->from_ns + late_ns).stalled_ns;
    if (stalled_ns == 0)
        add_sample(&trial->calm_lateness, late_ns);
    trial->verdict.late += past(late_ns, stalled_ns) > trial->tolerance_ns;
}

static void count_down(struct trial *trial, const struct gen_outage *outage,
                       const struct gen_sighting *down)
{
    struct gen_verdict *verdict = &trial->verdict;
    if (down->device_ns < trial->ready_ns) {
        verdict->in_warm_up++;
    } else if (outage == NULL) {
        verdict->false_downs++;
        verdict->false_suspect += down->suspect;
    } else if (outage->cause == GEN_DEVICE_SILENCE) {
        verdict->after_device_silence++;
    } else {
        struct gen_held held = gen_ledger_held(trial->ledger, outage->from_ns, outage->closes_ns);
        if (outage->cause == GEN_INJECTED &&
            planned_ns(outage, held) >= outage->opens_ns - outage->from_ns)
            count_detection(trial, outage, down);
        else if (held.blocked_ns > held.stalled_ns)
            verdict->after_back_pressure++;
        else
            verdict->after_stalls++;
    }
}

/* The latest outage among `first` to `end` that explains the Down, and has explained no other. */
static const struct gen_outage *explain(struct trial *trial, size_t first, size_t end,
                                        const struct gen_sighting *down)
{
    uint64_t by_ns = tb_min(down->seen_ns, down->device_ns + CLOCK_ERROR_NS);
    for (size_t i = end; i-- > first;) {
        const struct gen_outage *outage = &trial->ledger->outages[i];
        if (!trial->answered[i] && outage->opens_ns <= by_ns &&
            down->device_ns <= outage->closes_ns + BACKLOG_NS) {
            trial->answered[i] = true;
            return outage;
        }
    }
    return NULL;
}

static void count_unanswered(struct trial *trial, const struct gen_outage *outage, bool was_down)
{
    if (outage->cause != GEN_INJECTED || outage->deadline_ns == TB_NEVER || was_down)
        return;
    struct gen_held held = gen_ledger_held(trial->ledger, outage->from_ns, outage->closes_ns);
    if (outage->from_ns + planned_ns(outage, held) > outage->deadline_ns + trial->tolerance_ns)
        trial->verdict.missed++;
    else
        trial->verdict.too_short++;
}

static void judge_session(struct trial *trial, size_t first, size_t end,
                          const struct gen_sighting *sightings, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (sightings[i].down)
            count_down(trial, explain(trial, first, end, &sightings[i]), &sightings[i]);
    size_t known = 0;
    for (size_t i = first; i < end; i++) {
        const struct gen_outage *outage = &trial->ledger->outages[i];
        while (known < count && sightings[known].device_ns <= outage->deadline_ns &&
               outage->deadline_ns != TB_NEVER)
            known++;
        if (!trial->answered[i])
            count_unanswered(trial, outage, known > 0 && sightings[known - 1].down);
    }
}

/* An overloaded run leaves millions of gaps. Those that no Down needs are not worth sorting. */
static void drop_idle_gaps(struct gen_ledger *ledger, const struct gen_sightings *sightings,
                           uint64_t ready_ns)
{
    uint64_t keys = 0;
    for (size_t i = 0; i < sightings->count; i++)
        keys = tb_max(keys, sightings->items[i].key + UINT64_C(1));
    bool *went_down = gen_alloc(keys, sizeof(bool));
    for (size_t i = 0; i < sightings->count; i++)
        if (sightings->items[i].down && sightings->items[i].device_ns >= ready_ns)
            went_down[sightings->items[i].key] = true;
    size_t kept = 0;
    for (size_t i = 0; i < ledger->outage_count; i++) {
        const struct gen_outage *outage = &ledger->outages[i];
        if (outage->cause == GEN_INJECTED || (outage->key < keys && went_down[outage->key]))
            ledger->outages[kept++] = *outage;
    }
    ledger->outage_count = kept;
    free(went_down);
}

struct gen_verdict gen_judge(struct gen_ledger *ledger, struct gen_sightings *sightings,
                             uint64_t ready_ns, uint64_t tolerance_ns)
{
    drop_idle_gaps(ledger, sightings, ready_ns);
    struct trial trial = {
        .ledger = ledger,
        .ready_ns = ready_ns,
        .tolerance_ns = tolerance_ns,
        .answered = gen_alloc(ledger->outage_count, sizeof(bool)),
        .first_ns = TB_NEVER,
    };
    if (ledger->outage_count > 0)
        qsort(ledger->outages, ledger->outage_count, sizeof(*ledger->outages), outage_order);
    if (sightings->count > 0)
        qsort(sightings->items, sightings->count, sizeof(*sightings->items), sighting_order);

    size_t outage = 0, sighting = 0;
    while (outage < ledger->outage_count || sighting < sightings->count) {
        uint32_t key =
            tb_min(outage < ledger->outage_count ? ledger->outages[outage].key : TB_NEVER,
                   sighting < sightings->count ? sightings->items[sighting].key : TB_NEVER);
        size_t first_outage = outage, first_sighting = sighting;
        while (outage < ledger->outage_count && ledger->outages[outage].key == key)
            outage++;
        while (sighting < sightings->count && sightings->items[sighting].key == key)
            sighting++;
        judge_session(&trial, first_outage, outage,
                      sighting > first_sighting ? &sightings->items[first_sighting] : NULL,
                      sighting - first_sighting);
    }
    free(trial.answered);
    trial.verdict.lateness = summarise(&trial.lateness);
    trial.verdict.calm_lateness = summarise(&trial.calm_lateness);
    trial.verdict.stated_lateness = summarise(&trial.stated_lateness);
    trial.verdict.first_to_last_ns = past(trial.last_ns, trial.first_ns);
    return trial.verdict;
}
