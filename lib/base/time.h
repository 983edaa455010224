/* Times are nanoseconds on a monotonic clock that starts above zero; intervals are microseconds. */
#pragma once

#include <stdint.h>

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
