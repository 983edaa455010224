/* A token bucket. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/time.h"

struct tb_bucket {
    uint64_t cost_ns;  /* the time in which a token is earned */
    uint64_t depth_ns; /* the time in which the bucket fills */
    uint64_t full_ns;  /* when it will be full again */
};

static inline struct tb_bucket tb_bucket_make(uint32_t per_second, uint32_t burst)
{
    uint64_t cost_ns = TB_SECOND / per_second;
    struct tb_bucket bucket = {cost_ns, cost_ns * burst, 0};
    return bucket;
}

static inline bool tb_bucket_take(struct tb_bucket *bucket, uint64_t now_ns)
{
    uint64_t full_ns = tb_max(bucket->full_ns, now_ns) + bucket->cost_ns;
    if (full_ns - now_ns > bucket->depth_ns)
        return false;
    bucket->full_ns = full_ns;
    return true;
}
