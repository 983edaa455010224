/*
 * The Internet checksum (RFC 1071). Sums stay in memory order, so nothing is byte-swapped: load and
 * store a checksum with tb_checksum_load and tb_checksum_store. Sums may be added with `+`.
 */
#pragma once

#include <endian.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

static inline uint16_t tb_checksum_load(const uint8_t *at)
{
    uint16_t value;
    memcpy(&value, at, sizeof(value));
    return value;
}

static inline void tb_checksum_store(uint8_t *at, uint16_t checksum)
{
    memcpy(at, &checksum, sizeof(checksum));
}

/* `bytes` must start at an even place in what the checksum covers. Below 2^47 for any packet. */
static inline uint64_t tb_sum(const uint8_t *bytes, size_t size)
{
    uint64_t sum = 0;
    for (; size >= 8; bytes += 8, size -= 8) {
        uint64_t words;
        memcpy(&words, bytes, sizeof(words));
        sum += (words >> 32) + (uint32_t)words;
    }
    if (size & 4) {
        uint32_t word;
        memcpy(&word, bytes, sizeof(word));
        sum += word;
        bytes += 4;
    }
    if (size & 2) {
        sum += tb_checksum_load(bytes);
        bytes += 2;
    }
    return size & 1 ? sum + htobe16(bytes[0] << 8) : sum;
}

/* The pseudo-header's sum. `addresses` is in the IP header: the source, then the destination. */
static inline uint64_t tb_sum_pseudo(const uint8_t *addresses, bool ipv6, uint8_t protocol,
                                     uint16_t size)
{
    return (ipv6 ? tb_sum(addresses, 32) : tb_sum(addresses, 8)) + htobe16(protocol) +
           htobe16(size);
}

static inline uint16_t tb_sum_fold(uint64_t sum)
{
    /* Adding a word's two halves in both orders leaves their end-around sum in the upper one. */
    uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);
    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

/* Whether a sum that includes the checksum field is right. */
static inline bool tb_sum_is_valid(uint64_t sum)
{
    return tb_sum_fold(sum) == 0xffff;
}

/* The field's value, from a sum taken while it was zero. */
static inline uint16_t tb_checksum(uint64_t sum)
{
    return (uint16_t)~tb_sum_fold(sum);
}

/* The same for UDP, where zero would mean that there is none (RFC 768). */
static inline uint16_t tb_checksum_udp(uint64_t sum)
{
    uint16_t checksum = tb_checksum(sum);
    return checksum != 0 ? checksum : 0xffff;
}
