/* The random shortening of transmit intervals. */
#pragma once

#include <stdint.h>

#include "base/random.h"

/* RFC 5880 §6.8.7: 75-100% of the interval, or 75-90% when Detect Mult is 1. */
static inline uint64_t tb_jittered_ns(uint32_t interval_us, uint8_t detect_mult,
                                      struct tb_random *random)
{
    uint64_t range_ns = (uint64_t)interval_us * (detect_mult == 1 ? 150 : 250);
    return (uint64_t)interval_us * 750 + tb_random_below(random, range_ns);
}
