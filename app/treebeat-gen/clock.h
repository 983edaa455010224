/* The host's clocks. The sender and the watcher both use the monotonic one. */
#pragma once

#include <time.h>

#include "base/time.h"

static inline uint64_t gen_clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * TB_SECOND + now.tv_nsec;
}
