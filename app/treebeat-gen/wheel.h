/*
 * The schedule: a timing wheel whose slots hold the timers themselves, in chunks. Adding and taking
 * a timer both stream through memory, so a million sessions cost no cache miss each.
 *
 * It is not the daemon's (shard/wheel.h), for two reasons. The generator judges the daemon's
 * timers, and a fault in a wheel that both used, such as a lost or late timer, would be in the
 * packets as well as in the verdicts. And that wheel can move a timer, for which it writes to a
 * table by slot on every add; here a timer is never moved, and carries all that a head needs for
 * its next packet.
 */
#pragma once

#include <stdint.h>

#include "base/random.h"

#define GEN_WHEEL_SLOTS 16384
#define GEN_WHEEL_REACH (GEN_WHEEL_SLOTS / 4) /* how many ticks ahead a timer can be set */
#define GEN_CHUNK_TIMERS 63

/* The fields are the caller's. */
struct gen_timer {
    uint32_t id, tag;
    uint64_t ns;
};

/* Aligned to its size, so that the end of a full one is known without reading it. */
struct gen_chunk {
    struct gen_chunk *next;
    uint64_t count; /* set when it is taken */
    struct gen_timer timers[GEN_CHUNK_TIMERS];
};

struct gen_wheel {
    uint64_t tick_ns;
    uint64_t origin_ns; /* of tick 0 */
    uint64_t cursor;    /* the first tick that may hold timers */
    uint64_t now;       /* the present tick */
    struct gen_chunk *spare;
    struct gen_slab *slabs;
    struct gen_timer *slots[GEN_WHEEL_SLOTS]; /* past the last timer; NULL if there is none */
};

void gen_wheel_init(struct gen_wheel *wheel, uint64_t tick_ns, uint64_t now_ns);
void gen_wheel_free(struct gen_wheel *wheel);

/* Moves the present. A wheel that has fallen very far behind gives up the excess time. */
void gen_wheel_set_time(struct gen_wheel *wheel, uint64_t now_ns);

/* Timers that are due, or NULL. The caller gives the chunk back with gen_wheel_release. */
struct gen_chunk *gen_wheel_take(struct gen_wheel *wheel);
void gen_wheel_release(struct gen_wheel *wheel, struct gen_chunk *chunk);

/* When the next timer is due, or `limit_ns` if that is sooner. */
uint64_t gen_wheel_next_ns(const struct gen_wheel *wheel, uint64_t limit_ns);

/* Sets each timer so many `ticks` after the present tick, at most GEN_WHEEL_REACH. Takes up to a
 * chunk of them. */
void gen_wheel_add_all(struct gen_wheel *wheel, const uint32_t *ticks,
                       const struct gen_timer *timers, unsigned count);

static inline void gen_wheel_add(struct gen_wheel *wheel, uint32_t ticks, struct gen_timer timer)
{
    gen_wheel_add_all(wheel, &ticks, &timer, 1);
}

/* The ticks between two packets of a session: `least`, and fewer than `range` more. */
struct gen_jitter {
    uint32_t least, range;
};

/* RFC 5880 §6.8.7, leaving room for a tick of rounding and for a nap of `nap_ns`. */
struct gen_jitter gen_jitter_for(const struct gen_wheel *wheel, uint32_t interval_us,
                                 uint8_t multiplier, uint64_t nap_ns);

/* `ticks` has room for one more than `count`. */
void gen_jitter_draw(struct gen_jitter jitter, struct tb_random *random, uint32_t *ticks,
                     unsigned count);
