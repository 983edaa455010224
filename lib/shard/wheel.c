#include "shard/wheel.h"

#include <string.h>

#include "base/time.h"

#define SCAN_STRIDE 16 /* buckets in a cache line */

/* The levels reach 134 ms, 8.6 s and 4.9 hours ahead. */
static const unsigned shift[TB_WHEEL_LEVELS] = {TB_WHEEL_FINE_SHIFT, TB_WHEEL_COARSE_SHIFT, 31};

/* Full chunks for `timers`, a part-filled one for each bucket in use, and chunk 0, never used. */
static size_t cell_bytes(uint32_t timers)
{
    size_t chunks = timers / (TB_WHEEL_CHUNK - 1) +
                    tb_min(timers, (uint64_t)TB_WHEEL_LEVELS * TB_WHEEL_BUCKETS) + 2;
    return chunks * TB_WHEEL_CHUNK * sizeof(union tb_wheel_cell);
}

bool tb_wheel_init(struct tb_wheel *wheel, struct tb_wheel_memory *memory, uint32_t capacity,
                   int node, uint64_t now_ns)
{
    memset(wheel, 0, sizeof(*wheel));
    wheel->cells = tb_arena_reserve(&memory->cells, cell_bytes(capacity), node);
    wheel->cell_of = tb_arena_reserve(&memory->cell_of, capacity * sizeof(uint32_t), node);
    wheel->now_ns = now_ns;
    for (unsigned level = 0; level < TB_WHEEL_LEVELS; level++)
        wheel->tick[level] = now_ns >> shift[level];
    return wheel->cells && wheel->cell_of;
}

void tb_wheel_release(struct tb_wheel_memory *memory)
{
    tb_arena_release(&memory->cells);
    tb_arena_release(&memory->cell_of);
}

bool tb_wheel_back(struct tb_wheel_memory *memory, uint32_t slot)
{
    /* The first call covers every bucket, so that the cost of a session stays flat. */
    size_t size = tb_min(cell_bytes(slot + TB_WHEEL_LEVELS * TB_WHEEL_BUCKETS), memory->cells.size);
    return tb_arena_back(&memory->cells, 0, size) &&
           tb_arena_back(&memory->cell_of, slot * sizeof(uint32_t), sizeof(uint32_t));
}

uint32_t tb_wheel_open_chunk(struct tb_wheel *wheel, uint32_t bucket)
{
    uint32_t chunk = wheel->free_chunk;
    if (chunk != 0)
        wheel->free_chunk = wheel->cells[chunk].header.below;
    else
        chunk = wheel->last_chunk += TB_WHEEL_CHUNK;
    wheel->cells[chunk].header.below = wheel->top[bucket];
    wheel->cells[chunk].header.bucket = bucket;
    return chunk;
}

void tb_wheel_put_far(struct tb_wheel *wheel, struct tb_timer timer, uint64_t at_ns)
{
    for (unsigned level = 1;; level++) {
        uint64_t first = wheel->tick[level], last = first + TB_WHEEL_BUCKETS - 1;
        uint64_t tick = tb_max((at_ns >> shift[level]) - 1, first);
        if (tick <= last || level == TB_WHEEL_LEVELS - 1) {
            tb_wheel_push(wheel, level, tb_min(tick, last), timer);
            return;
        }
    }
}

/* Takes up to `most` timers from the top chunk of a bucket that is not empty. */
static unsigned pop(struct tb_wheel *wheel, uint32_t bucket, struct tb_timer *timers, unsigned most)
{
    uint32_t top = wheel->top[bucket];
    unsigned count = tb_min(top % TB_WHEEL_CHUNK, most);
    top -= count;
    for (unsigned i = 0; i < count; i++)
        timers[i] = wheel->cells[top + 1 + i].timer;
    wheel->count[bucket / TB_WHEEL_BUCKETS] -= count;

    if (top % TB_WHEEL_CHUNK == 0) {
        uint32_t chunk = top;
        top = wheel->cells[chunk].header.below;
        wheel->cells[chunk].header.below = wheel->free_chunk;
        wheel->free_chunk = chunk;
        for (unsigned cell = 0; cell < TB_WHEEL_CHUNK; cell += 8)
            __builtin_prefetch(&wheel->cells[top - top % TB_WHEEL_CHUNK + cell]);
    }
    wheel->top[bucket] = top;
    return count;
}

/* The top of the bucket fills the hole, so that cancelled timers take no room. */
static void cancel(struct tb_wheel *wheel, uint32_t slot)
{
    uint32_t hole = wheel->cell_of[slot];
    struct tb_timer top = {0};
    pop(wheel, wheel->cells[hole - hole % TB_WHEEL_CHUNK].header.bucket, &top, 1);
    wheel->cells[hole].timer = top;
    wheel->cell_of[top.slot] = hole;
    wheel->cell_of[slot] = 0;
}

void tb_wheel_set(struct tb_wheel *wheel, struct tb_timer timer, uint64_t at_ns)
{
    if (wheel->cell_of[timer.slot] != 0)
        cancel(wheel, timer.slot);
    if (at_ns != TB_NEVER)
        tb_wheel_put(wheel, timer, at_ns);
}

/*
 * The first tick before `end` whose bucket is in use, or `end`. On a virtual clock it passes
 * thousands, and its index cannot stray, so sanitizers leave it alone.
 */
__attribute__((no_sanitize("address", "undefined"))) static uint64_t
first_in_use(const struct tb_wheel *wheel, unsigned level, uint64_t tick, uint64_t end)
{
    const uint32_t *top = &wheel->top[(size_t)level * TB_WHEEL_BUCKETS];
    while (tick < end && top[tick % TB_WHEEL_BUCKETS] == 0) {
        uint32_t any = tick % SCAN_STRIDE;
        if (any == 0) {
            for (size_t i = 0; i < SCAN_STRIDE; i++)
                any |= top[tick % TB_WHEEL_BUCKETS + i];
        }
        tick += any ? 1 : SCAN_STRIDE;
    }
    return tb_min(tick, end);
}

unsigned tb_wheel_take(struct tb_wheel *wheel, uint64_t now_ns, struct tb_timer *timers,
                       unsigned most)
{
    unsigned count = 0;
    wheel->now_ns = now_ns = tb_max(now_ns, wheel->now_ns);
    for (unsigned level = 0; level < TB_WHEEL_LEVELS; level++) {
        uint64_t *tick = &wheel->tick[level], last = now_ns >> shift[level];
        while (*tick <= last) {
            if (count == most)
                return count;
            uint32_t bucket = level * TB_WHEEL_BUCKETS + *tick % TB_WHEEL_BUCKETS;
            if (wheel->top[bucket] != 0)
                count += pop(wheel, bucket, timers + count, most - count);
            else
                *tick = wheel->count[level] ? first_in_use(wheel, level, *tick + 1, last + 1)
                                            : last + 1;
        }
    }
    return count;
}

uint64_t tb_wheel_next_ns(const struct tb_wheel *wheel, uint64_t limit_ns)
{
    for (unsigned level = 0; level < TB_WHEEL_LEVELS; level++) {
        if (wheel->count[level] == 0)
            continue;
        uint64_t end = (limit_ns >> shift[level]) + 1;
        uint64_t tick = first_in_use(wheel, level, wheel->tick[level], end);
        if (tick < end)
            limit_ns = tick << shift[level];
    }
    return limit_ns;
}
