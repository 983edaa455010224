/* Times are nanoseconds on a monotonic clock that starts above zero; intervals are microseconds. */
#pragma once

#include <stdint.h>

#include "bfd/random.h"

#define TB_NEVER UINT64_MAX
#define TB_US UINT64_C(1000)
#define TB_MS (1000 * TB_US)
#define TB_SECOND (1000 * TB_MS)

static inline uint64_t tb_min(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t tb_max(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* RFC 5880 §6.8.7: 75-100% of the interval, or 75-90% when Detect Mult is 1. */
static inline uint64_t tb_jittered_ns(uint32_t interval_us, uint8_t detect_mult,
                                      struct tb_random *random)
{
    uint64_t range_ns = (uint64_t)interval_us * (detect_mult == 1 ? 150 : 250);
    return (uint64_t)interval_us * 750 + tb_random_below(random, range_ns);
}
