/* tb_clock_ns, inlined for the receive path. */
#pragma once

#include <rte_branch_prediction.h>
#include <rte_cycles.h>
#include <stdint.h>

struct tb_tsc {
    _Alignas(RTE_CACHE_LINE_SIZE) uint64_t scale; /* nanoseconds per cycle, times 2^32 */
    uint64_t offset_ns;
    uint64_t (*substitute)(void *context);
    void *context;
};

extern struct tb_tsc tb_tsc;

static inline uint64_t tb_tsc_ns(void)
{
    if (unlikely(tb_tsc.substitute != NULL))
        return tb_tsc.substitute(tb_tsc.context);
    return (uint64_t)((unsigned __int128)rte_rdtsc() * tb_tsc.scale >> 32) + tb_tsc.offset_ns;
}
