/* The UDP checksum of a received packet. */
#pragma once

#include "wire/checksum.h"
#include "wire/layout.h"
#include "wire/packet.h"

/* `addresses` is in the IP header, and `options` are tb_parse_option. */
static inline __attribute__((always_inline)) enum tb_drop
tb_udp_check(const uint8_t *addresses, bool ipv6, const uint8_t *udp, uint16_t length,
             unsigned options)
{
    uint16_t field = tb_checksum_load(udp + 6);
    if (field == 0)
        return !ipv6 || options & TB_PARSE_ZERO_CHECKSUM ? TB_ACCEPT : TB_DROP_UDP_ZERO_CHECKSUM;

    uint64_t pseudo = tb_sum_pseudo(addresses, ipv6, TB_IP_UDP, length);
    enum {
        USUAL = TB_UDP_SIZE + TB_CONTROL_SIZE
    };
    if (tb_sum_is_valid(pseudo + (length == USUAL ? tb_sum(udp, USUAL) : tb_sum(udp, length))))
        return TB_ACCEPT;
    /* Linux leaves the rest of the sum to a NIC, which a virtual link does not have. */
    bool partial = options & TB_PARSE_PARTIAL_CHECKSUM && field == tb_sum_fold(pseudo);
    return partial ? TB_ACCEPT : TB_DROP_UDP_CHECKSUM;
}
