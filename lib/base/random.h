/* A small seeded generator (SplitMix64) for jitter. Not for secrets. */
#pragma once

#include <stdint.h>

struct tb_random {
    uint64_t state;
};

static inline uint64_t tb_random_next(struct tb_random *random)
{
    uint64_t z = random->state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

/* Uniform in [0, bound); 0 if the bound is. */
static inline uint64_t tb_random_below(struct tb_random *random, uint64_t bound)
{
    return (uint64_t)((unsigned __int128)tb_random_next(random) * bound >> 64);
}
