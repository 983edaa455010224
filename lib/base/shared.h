/* Fields that one thread writes and others read. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define TB_CACHE_LINE 64
#define TB_LINE_ALIGNED __attribute__((aligned(TB_CACHE_LINE)))

/* For counters and times, which order nothing else. */
#define TB_PEEK(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define TB_POKE(field, value) __atomic_store_n(&(field), (value), __ATOMIC_RELAXED)

/* Whoever observes a published value also sees what was written before it. */
#define TB_OBSERVE(field) __atomic_load_n(&(field), __ATOMIC_ACQUIRE)
#define TB_PUBLISH(field, value) __atomic_store_n(&(field), (value), __ATOMIC_RELEASE)

/* For a counter's only writer: no locked instruction. */
static inline void tb_count(uint64_t *counter, uint64_t amount)
{
    TB_POKE(*counter, *counter + amount);
}

static inline void tb_prefetch(const void *start, size_t size)
{
    for (size_t line = 0; line < size; line += TB_CACHE_LINE)
        __builtin_prefetch((const uint8_t *)start + line, 1);
}
