/*
 * Maps a device's clock, of unknown rate, onto ours. It is pure: times are arguments.
 *
 * A sample says that the device showed `ticks` somewhere between two of our times. From samples
 * come bounds on the rate, and two lines: the earliest and the latest that a tick can have been.
 * Frames get the latest, so an error makes them late, not early. Whatever falls outside the lines
 * is a fault, and learning starts again.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct tb_clock_sample {
    uint64_t ticks;
    uint64_t earliest_ns;
    uint64_t latest_ns; /* 0: no sample */
};

struct tb_clock_point {
    uint64_t ticks;
    uint64_t ns;
};

enum tb_clockmap_state {
    TB_CLOCKMAP_LEARNING, /* no rate yet */
    TB_CLOCKMAP_CHECKING, /* a rate, which a second measurement has yet to confirm */
    TB_CLOCKMAP_LOCKED,
};

/* Starts as all zeros. */
struct tb_clockmap {
    enum tb_clockmap_state state;
    const char *fault;                 /* kept until the map is locked again */
    double min_tick_ns, max_tick_ns;   /* bounds on the length of a tick */
    struct tb_clock_point early, late; /* a point on each line */
    struct tb_clock_sample base;       /* where the running measurement of the rate began */
    struct tb_clock_sample best;       /* the narrowest sample in this window */
    uint64_t window_end_ns;
    uint64_t last_frame_ns; /* the earliest that the last frame can have arrived */
};

void tb_clockmap_sample(struct tb_clockmap *map, const struct tb_clock_sample *sample);

/*
 * Replaces the stamps of one or more frames, which arrived in this order between `earliest_ns` and
 * `latest_ns`, with their times. Returns false, leaving `times` undefined, unless it is locked.
 */
bool tb_clockmap_convert(struct tb_clockmap *map, uint64_t *times, unsigned count,
                         uint64_t earliest_ns, uint64_t latest_ns);
