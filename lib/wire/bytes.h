/* Big-endian fields at any alignment. */
#pragma once

#include <endian.h>
#include <stdint.h>
#include <string.h>

#define TB_COUNT(array) (sizeof(array) / sizeof((array)[0]))

static inline uint16_t tb_get16(const uint8_t *at)
{
    uint16_t value;
    memcpy(&value, at, sizeof(value));
    return be16toh(value);
}

static inline uint32_t tb_get32(const uint8_t *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof(value));
    return be32toh(value);
}

static inline uint64_t tb_get64(const uint8_t *at)
{
    return (uint64_t)tb_get32(at) << 32 | tb_get32(at + 4);
}

static inline void tb_put16(uint8_t *at, uint16_t value)
{
    value = htobe16(value);
    memcpy(at, &value, sizeof(value));
}

static inline void tb_put32(uint8_t *at, uint32_t value)
{
    value = htobe32(value);
    memcpy(at, &value, sizeof(value));
}

static inline void tb_put64(uint8_t *at, uint64_t value)
{
    tb_put32(at, (uint32_t)(value >> 32));
    tb_put32(at + 4, (uint32_t)value);
}
