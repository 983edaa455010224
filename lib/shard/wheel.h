/*
 * A timer for each slot of a shard, on three wheels of growing tick. For one thread.
 *
 * A bucket is a stack of small chunks rather than a linked list, so that a batch of due timers is
 * read in order and their sessions can be prefetched. A timer on a coarse wheel comes up before its
 * time: the caller checks each one that it takes, and puts it back if it is not due.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "shard/arena.h"

#define TB_WHEEL_LEVELS 3
#define TB_WHEEL_BUCKETS 8192u /* on each level */
#define TB_WHEEL_CHUNK 32u     /* cells; the first is the header */
#define TB_WHEEL_FINE_SHIFT 14 /* 16 us */
#define TB_WHEEL_COARSE_SHIFT 20

struct tb_timer {
    uint32_t slot;
    uint32_t silence_us; /* if not 0, it is due this long after the slot's last packet */
};

union tb_wheel_cell {
    struct tb_timer timer;
    struct {
        uint32_t below; /* the bucket's top before this chunk; or the next free chunk */
        uint32_t bucket;
    } header;
};

struct tb_wheel {
    union tb_wheel_cell *cells;
    uint32_t *cell_of;              /* by slot; 0 if it has no timer */
    uint64_t now_ns;                /* of the last tb_wheel_take */
    uint64_t tick[TB_WHEEL_LEVELS]; /* the first that is not done with */
    uint32_t count[TB_WHEEL_LEVELS];
    uint32_t free_chunk, last_chunk;
    uint32_t top[TB_WHEEL_LEVELS * TB_WHEEL_BUCKETS]; /* each bucket's last cell, or 0 */
};

/* The memory of a wheel, which the control thread looks after. */
struct tb_wheel_memory {
    struct tb_arena cells, cell_of;
};

bool tb_wheel_init(struct tb_wheel *wheel, struct tb_wheel_memory *memory, uint32_t capacity,
                   int node, uint64_t now_ns);
void tb_wheel_release(struct tb_wheel_memory *memory);
/* Backs what `slot`, and as many timers as there are slots below it, can use. */
bool tb_wheel_back(struct tb_wheel_memory *memory, uint32_t slot);

/* Sets or moves a timer. TB_NEVER cancels it. */
void tb_wheel_set(struct tb_wheel *wheel, struct tb_timer timer, uint64_t at_ns);

/*
 * Takes timers that may be due. Each must be given to tb_wheel_put or tb_wheel_forget before the
 * next tb_wheel_set.
 */
unsigned tb_wheel_take(struct tb_wheel *wheel, uint64_t now_ns, struct tb_timer *timers,
                       unsigned most);

/* The first time, up to `limit_ns`, at which tb_wheel_take would give something. */
uint64_t tb_wheel_next_ns(const struct tb_wheel *wheel, uint64_t limit_ns);

static inline void tb_wheel_forget(struct tb_wheel *wheel, uint32_t slot)
{
    wheel->cell_of[slot] = 0;
}

uint32_t tb_wheel_open_chunk(struct tb_wheel *wheel, uint32_t bucket);
void tb_wheel_put_far(struct tb_wheel *wheel, struct tb_timer timer, uint64_t at_ns);

static inline void tb_wheel_push(struct tb_wheel *wheel, unsigned level, uint64_t tick,
                                 struct tb_timer timer)
{
    uint32_t bucket = level * TB_WHEEL_BUCKETS + tick % TB_WHEEL_BUCKETS;
    uint32_t cell = wheel->top[bucket];
    if (__builtin_expect(cell == 0 || (cell + 1) % TB_WHEEL_CHUNK == 0, 0))
        cell = tb_wheel_open_chunk(wheel, bucket);
    wheel->top[bucket] = ++cell;
    wheel->cells[cell].timer = timer;
    wheel->cell_of[timer.slot] = cell;
    wheel->count[level]++;
}

static inline void tb_wheel_put(struct tb_wheel *wheel, struct tb_timer timer, uint64_t at_ns)
{
    if (timer.silence_us != 0) {
        /*
         * Another packet will most likely come first, so a coarse bucket will do. One tick ahead
         * of time leaves room to go through a full bucket before any of it is due.
         */
        uint64_t coarse = (at_ns >> TB_WHEEL_COARSE_SHIFT) - 1;
        if (coarse > wheel->now_ns >> TB_WHEEL_COARSE_SHIFT &&
            coarse - wheel->tick[1] < TB_WHEEL_BUCKETS) {
            tb_wheel_push(wheel, 1, coarse, timer);
            return;
        }
    }
    uint64_t fine = (at_ns + (1u << TB_WHEEL_FINE_SHIFT) - 1) >> TB_WHEEL_FINE_SHIFT;
    if (fine < wheel->tick[0])
        fine = wheel->tick[0];
    if (fine - wheel->tick[0] < TB_WHEEL_BUCKETS)
        tb_wheel_push(wheel, 0, fine, timer);
    else
        tb_wheel_put_far(wheel, timer, at_ns);
}
