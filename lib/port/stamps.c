/* Gives the frames of a burst their arrival times, and feeds the queue's clock map. */
#include "port/internal.h"

#include <rte_mbuf_dyn.h>

#include "base/time.h"
#include "port/tsc.h"

/* The longest from a frame's stamp until its descriptor is visible; NICs write them in batches. */
#define PIPELINE_NS (100 * TB_US)
/* Asking the device for its time costs about a microsecond. */
#define BUSY_SAMPLE_NS (100 * TB_US)
#define IDLE_SAMPLE_NS (10 * TB_MS)
#define CONTRADICTIONS_MOST 3 /* a step of the one clock causes one */

bool tb_stamps_init(struct tb_stamps *stamps)
{
    return rte_mbuf_dyn_rx_timestamp_register(&stamps->field_offset, &stamps->flag) == 0;
}

static void sample_device(struct tb_stamps *stamps, const struct tb_burst *burst)
{
    if (burst->now_ns - stamps->sampled_ns < (burst->count ? BUSY_SAMPLE_NS : IDLE_SAMPLE_NS))
        return;
    stamps->sampled_ns = burst->now_ns;
    struct tb_clock_sample sample = {.earliest_ns = burst->now_ns};
    if (!stamps->read_clock(stamps->context, &sample.ticks)) {
        stamps->read_clock = NULL; /* go on with the frames alone */
        return;
    }
    rte_rmb(); /* the answer must be in before the TSC is read */
    sample.latest_ns = tb_tsc_ns();
    tb_clockmap_sample(&stamps->map, &sample);
}

/* Some drivers read another clock than the one that stamps their frames. */
static void doubt_clock(struct tb_stamps *stamps)
{
    if (++stamps->contradictions == CONTRADICTIONS_MOST)
        stamps->read_clock = NULL;
}

static bool map_frames(struct tb_stamps *stamps, struct rte_mbuf *const *buffers,
                       struct tb_burst *burst)
{
    uint64_t *times = burst->arrival_ns, flags = stamps->flag;
    for (unsigned i = 0; i < burst->count; i++) {
        times[i] = *RTE_MBUF_DYNFIELD(buffers[i], stamps->field_offset, rte_mbuf_timestamp_t *);
        flags &= buffers[i]->ol_flags;
    }
    if (!flags)
        return false;

    struct tb_clock_sample newest = {
        .ticks = times[burst->count - 1],
        .earliest_ns = stamps->empty_ns > PIPELINE_NS ? stamps->empty_ns - PIPELINE_NS : 0,
        .latest_ns = burst->now_ns,
    };
    bool had_rate = stamps->map.state != TB_CLOCKMAP_LEARNING;
    bool mapped = tb_clockmap_convert(&stamps->map, times, burst->count, newest.earliest_ns,
                                      newest.latest_ns);
    if (!stamps->read_clock)
        tb_clockmap_sample(&stamps->map, &newest);
    else if (had_rate && stamps->map.state == TB_CLOCKMAP_LEARNING)
        doubt_clock(stamps);
    else if (mapped)
        stamps->contradictions = 0;
    return mapped && stamps->map.state == TB_CLOCKMAP_LOCKED;
}

static void deliver(struct tb_stamps *stamps, struct rte_mbuf *const *buffers,
                    struct tb_burst *burst)
{
    /*
     * Once part of a backlog has gone out with the time of reading, the rest must too: its true
     * times would run backwards, and raising them would show a gap that never was.
     */
    burst->stamped = map_frames(stamps, buffers, burst) && !stamps->backlog_unstamped;
    if (!burst->stamped) {
        stamps->backlog_unstamped = true;
        stamps->delivered_ns = burst->now_ns;
        return;
    }
    uint64_t floor_ns = tb_max(stamps->delivered_ns, stamps->empty_ns);
    for (unsigned i = 0; i < burst->count && burst->arrival_ns[i] < floor_ns; i++)
        burst->arrival_ns[i] = floor_ns;
    stamps->delivered_ns = burst->arrival_ns[burst->count - 1];
}

void tb_stamps_apply(struct tb_stamps *stamps, struct rte_mbuf *const *buffers,
                     struct tb_burst *burst)
{
    if (stamps->read_clock)
        sample_device(stamps, burst);
    if (burst->count > 0)
        deliver(stamps, buffers, burst);
    if (burst->drained) {
        /* Not this call's time: a stall may lie between the look at the queue and the clock. */
        stamps->empty_ns = stamps->previous_call_ns;
        stamps->backlog_unstamped = false;
    }
    stamps->previous_call_ns = burst->now_ns;

    const char *source = stamps->read_clock ? "device-clock" : "device-packets";
    bool locked = stamps->map.state == TB_CLOCKMAP_LOCKED;
    atomic_store_explicit(&stamps->source, locked ? source : NULL, memory_order_relaxed);
    atomic_store_explicit(&stamps->fault, stamps->map.fault, memory_order_relaxed);
}
