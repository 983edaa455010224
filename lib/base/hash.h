/* A hash for names and other keys that the operator chooses. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* FNV-1a, folded so that its better, upper half reaches the low bits. */
static inline uint64_t tb_hash(const void *key, size_t size)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ ((const uint8_t *)key)[i]) * UINT64_C(0x100000001b3);
    return hash ^ hash >> 32;
}
