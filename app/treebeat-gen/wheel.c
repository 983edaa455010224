#include "wheel.h"

#include <stdlib.h>

#include "base/time.h"
#include "memory.h"

#define SLAB_CHUNKS 4094
#define LAG_MAX (GEN_WHEEL_SLOTS / 2)

struct gen_slab {
    struct gen_chunk chunks[SLAB_CHUNKS];
    struct gen_slab *next;
};

_Static_assert(sizeof(struct gen_chunk) == 1024, "a slab, on huge pages, must align its chunks");

static struct gen_chunk *chunk_before(struct gen_timer *end)
{
    return (struct gen_chunk *)(((uintptr_t)end - 1) & ~(sizeof(struct gen_chunk) - 1));
}

static void add_slab(struct gen_wheel *wheel)
{
    struct gen_slab *slab = gen_alloc(1, sizeof(*slab));
    slab->next = wheel->slabs;
    wheel->slabs = slab;
    for (unsigned i = 0; i < SLAB_CHUNKS; i++)
        gen_wheel_release(wheel, &slab->chunks[i]);
}

void gen_wheel_init(struct gen_wheel *wheel, uint64_t tick_ns, uint64_t now_ns)
{
    *wheel = (struct gen_wheel){.tick_ns = tick_ns, .origin_ns = now_ns};
    add_slab(wheel);
}

void gen_wheel_free(struct gen_wheel *wheel)
{
    while (wheel->slabs != NULL) {
        struct gen_slab *slab = wheel->slabs;
        wheel->slabs = slab->next;
        free(slab);
    }
}

void gen_wheel_set_time(struct gen_wheel *wheel, uint64_t now_ns)
{
    if (now_ns - wheel->origin_ns < (wheel->now + 1) * wheel->tick_ns)
        return;
    wheel->now = (now_ns - wheel->origin_ns) / wheel->tick_ns;
    if (wheel->now - wheel->cursor > LAG_MAX) {
        wheel->origin_ns += (wheel->now - wheel->cursor - LAG_MAX) * wheel->tick_ns;
        wheel->now = wheel->cursor + LAG_MAX;
    }
}

struct gen_chunk *gen_wheel_take(struct gen_wheel *wheel)
{
    while (wheel->slots[wheel->cursor % GEN_WHEEL_SLOTS] == NULL) {
        if (wheel->cursor == wheel->now)
            return NULL;
        wheel->cursor++;
    }
    struct gen_timer **slot = &wheel->slots[wheel->cursor % GEN_WHEEL_SLOTS];
    struct gen_chunk *chunk = chunk_before(*slot);
    chunk->count = *slot - chunk->timers;
    *slot = chunk->next != NULL ? chunk->next->timers + GEN_CHUNK_TIMERS : NULL;
    struct gen_timer *next =
        *slot != NULL ? *slot : wheel->slots[(wheel->cursor + 1) % GEN_WHEEL_SLOTS];
    if (next != NULL)
        for (const char *line = (char *)chunk_before(next); line < (char *)next; line += 64)
            __builtin_prefetch(line);
    return chunk;
}

/* The chunk released last is used first, while it is still in the cache. */
void gen_wheel_release(struct gen_wheel *wheel, struct gen_chunk *chunk)
{
    chunk->next = wheel->spare;
    wheel->spare = chunk;
}

/* Starts a new chunk after the full one that ends at `end`, and returns its first place. */
static struct gen_timer *extend(struct gen_wheel *wheel, struct gen_timer *end)
{
    if (wheel->spare == NULL)
        add_slab(wheel);
    struct gen_chunk *chunk = wheel->spare;
    wheel->spare = chunk->next;
    chunk->next = end != NULL ? chunk_before(end) : NULL;
    return chunk->timers;
}

void gen_wheel_add_all(struct gen_wheel *wheel, const uint32_t *ticks,
                       const struct gen_timer *timers, unsigned count)
{
    /* Places first, so that their cache lines are on the way before any is written. */
    struct gen_timer *places[GEN_CHUNK_TIMERS];
    uint64_t now = wheel->now;
    for (unsigned i = 0; i < count; i++) {
        struct gen_timer **slot = &wheel->slots[(now + ticks[i]) % GEN_WHEEL_SLOTS];
        struct gen_timer *end = *slot;
        if (__builtin_expect((uintptr_t)end % sizeof(struct gen_chunk) == 0, 0))
            end = extend(wheel, end);
        *slot = end + 1;
        places[i] = end;
        __builtin_prefetch(end, 1);
    }
    for (unsigned i = 0; i < count; i++)
        *places[i] = timers[i];
}

uint64_t gen_wheel_next_ns(const struct gen_wheel *wheel, uint64_t limit_ns)
{
    for (uint64_t tick = wheel->cursor; tick < wheel->cursor + GEN_WHEEL_SLOTS; tick++) {
        uint64_t due_ns = wheel->origin_ns + tick * wheel->tick_ns;
        if (due_ns >= limit_ns || wheel->slots[tick % GEN_WHEEL_SLOTS] != NULL)
            return tb_min(due_ns, limit_ns);
    }
    return limit_ns;
}

struct gen_jitter gen_jitter_for(const struct gen_wheel *wheel, uint32_t interval_us,
                                 uint8_t multiplier, uint64_t nap_ns)
{
    uint64_t least = (uint64_t)interval_us * 750 / wheel->tick_ns + 2;
    uint64_t most =
        ((uint64_t)interval_us * (multiplier == 1 ? 900 : 1000) - nap_ns) / wheel->tick_ns;
    return (struct gen_jitter){least, most > least ? most - least : 1};
}

void gen_jitter_draw(struct gen_jitter jitter, struct tb_random *random, uint32_t *ticks,
                     unsigned count)
{
    struct tb_random local = *random;
    for (unsigned i = 0; i < count; i += 2) {
        uint64_t bits = tb_random_next(&local);
        ticks[i] = jitter.least + ((bits >> 32) * jitter.range >> 32);
        ticks[i + 1] = jitter.least + ((bits & UINT32_MAX) * jitter.range >> 32);
    }
    *random = local;
}
