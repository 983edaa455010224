#include "port/clockmap.h"

#include <stddef.h>

#include "base/time.h"

#define WINDOW_NS (250 * TB_MS)
#define TOLERANCE_NS (2 * TB_US)
/* How far the rate may move between two measurements without being a fault. */
#define WANDER 10e-6
/* A measurement ends once it is usable; when locked, it may go on for long to become sharp. */
#define SHARP 200e-6
#define USABLE 2000e-6
#define LONG_NS (4 * TB_SECOND)
/* Clocks from 1 MHz to 1 THz. */
#define MAX_TICK_NS 1001.0
#define MIN_TICK_NS 0.001
/* Beyond any real time, yet safe to convert to an integer. */
#define FAR_NS 1e18

static const char STEPPED_BACK[] = "the device's clock stepped back, wrapped or stopped";
static const char STEPPED_FORWARD[] = "the device's clock stepped forward";
static const char NONSENSE[] = "the device's clock does not run at a steady rate";

static bool fail(struct tb_clockmap *map, const char *fault)
{
    /* Only a clock that once kept time can be said to have stepped. */
    if (map->state != TB_CLOCKMAP_LOCKED)
        fault = map->fault ? map->fault : NONSENSE;
    *map = (struct tb_clockmap){.fault = fault};
    return false;
}

/* The time of `ticks` on the line through `point`, whose slope differs after and before it. */
static inline uint64_t project(struct tb_clock_point point, uint64_t ticks, double after_ns,
                               double before_ns)
{
    double distance = (double)(int64_t)(ticks - point.ticks);
    double span_ns = distance * (distance >= 0 ? after_ns : before_ns);
    span_ns = span_ns > FAR_NS ? FAR_NS : span_ns < -FAR_NS ? -FAR_NS : span_ns;
    int64_t ns = (int64_t)point.ns + (int64_t)span_ns;
    return ns > 0 ? ns : 0;
}

static inline uint64_t latest(const struct tb_clockmap *map, uint64_t ticks)
{
    return project(map->late, ticks, map->max_tick_ns, map->min_tick_ns);
}

static uint64_t earliest(const struct tb_clockmap *map, uint64_t ticks)
{
    return project(map->early, ticks, map->min_tick_ns, map->max_tick_ns);
}

static uint64_t width_ns(const struct tb_clock_sample *sample)
{
    return sample->latest_ns - sample->earliest_ns;
}

/* Checks a sample against the lines, and moves each one that it tightens. */
static void follow(struct tb_clockmap *map, const struct tb_clock_sample *sample)
{
    uint64_t early_ns = earliest(map, sample->ticks), late_ns = latest(map, sample->ticks);
    if (late_ns + TOLERANCE_NS < sample->earliest_ns) {
        fail(map, STEPPED_BACK);
    } else if (early_ns > sample->latest_ns + TOLERANCE_NS) {
        fail(map, STEPPED_FORWARD);
    } else {
        if (sample->latest_ns <= late_ns)
            map->late = (struct tb_clock_point){sample->ticks, sample->latest_ns};
        if (sample->earliest_ns >= early_ns)
            map->early = (struct tb_clock_point){sample->ticks, sample->earliest_ns};
    }
}

static void adopt_rate(struct tb_clockmap *map, double min_tick_ns, double max_tick_ns)
{
    bool first = map->state == TB_CLOCKMAP_LEARNING;
    if (min_tick_ns < MIN_TICK_NS || min_tick_ns > MAX_TICK_NS ||
        (!first && (min_tick_ns > map->max_tick_ns || max_tick_ns < map->min_tick_ns))) {
        fail(map, NONSENSE);
        return;
    }
    /* New slopes hold only from here on, so both lines start again at the measurement's end. */
    struct tb_clock_sample end = map->best;
    map->early = (struct tb_clock_point){end.ticks, end.earliest_ns};
    map->late = (struct tb_clock_point){end.ticks, end.latest_ns};
    map->min_tick_ns = min_tick_ns * (1 - WANDER);
    map->max_tick_ns = max_tick_ns * (1 + WANDER);
    map->base = end;
    map->last_frame_ns = 0;
    map->state = first ? TB_CLOCKMAP_CHECKING : TB_CLOCKMAP_LOCKED;
    if (!first)
        map->fault = NULL;
}

static void measure_rate(struct tb_clockmap *map)
{
    const struct tb_clock_sample *base = &map->base, *best = &map->best;
    if (!base->latest_ns) {
        map->base = *best;
        return;
    }
    double shortest_ns = (double)(int64_t)(best->earliest_ns - base->latest_ns);
    double blur_ns = (double)(width_ns(base) + width_ns(best));
    double ticks = (double)(int64_t)(best->ticks - base->ticks);
    double limit = map->state == TB_CLOCKMAP_LOCKED && shortest_ns < LONG_NS ? SHARP : USABLE;

    if (shortest_ns >= WINDOW_NS && ticks < 2)
        fail(map, STEPPED_BACK);
    else if (shortest_ns >= WINDOW_NS && blur_ns <= shortest_ns * limit)
        adopt_rate(map, shortest_ns / (ticks + 1), (shortest_ns + blur_ns) / (ticks - 1));
    else if (width_ns(best) < width_ns(base) / 4)
        map->base = *best;
}

void tb_clockmap_sample(struct tb_clockmap *map, const struct tb_clock_sample *sample)
{
    if (map->state != TB_CLOCKMAP_LEARNING)
        follow(map, sample);
    if (!map->best.latest_ns || width_ns(sample) <= width_ns(&map->best))
        map->best = *sample;
    if (sample->latest_ns < map->window_end_ns)
        return;
    measure_rate(map);
    map->best.latest_ns = 0;
    map->window_end_ns = sample->latest_ns + WINDOW_NS;
}

bool tb_clockmap_convert(struct tb_clockmap *map, uint64_t *times, unsigned count,
                         uint64_t earliest_ns, uint64_t latest_ns)
{
    if (map->state == TB_CLOCKMAP_LEARNING)
        return false;
    /* A stamp far ahead is either the last, or is followed by one that goes back. */
    if (earliest(map, times[count - 1]) > latest_ns + TOLERANCE_NS)
        return fail(map, STEPPED_FORWARD);

    /* The late line moves between calls; the early one is safe to compare across them. */
    uint64_t previous_ns = tb_max(earliest_ns, map->last_frame_ns);
    map->last_frame_ns = earliest(map, times[count - 1]);
    for (unsigned i = 0; i < count; i++) {
        uint64_t ns = latest(map, times[i]);
        if (ns + TOLERANCE_NS < previous_ns)
            return fail(map, STEPPED_BACK);
        previous_ns = tb_max(ns, previous_ns);
        times[i] = tb_min(previous_ns, latest_ns);
    }
    return map->state == TB_CLOCKMAP_LOCKED;
}
