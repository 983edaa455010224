/* How to set up one family of devices, as read from drivers-cfg. Needs no DPDK. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define TB_RING_MAX 32768

enum tb_rss {
    TB_RSS_IP = 1 << 0,
    TB_RSS_UDP = 1 << 1,
    TB_RSS_MPLS = 1 << 2,
    TB_RSS_L2_PAYLOAD = 1 << 3,
};

enum tb_flow {
    TB_FLOW_MPLS_BY_LABEL = 1 << 0,
    TB_FLOW_MPLS_TO_LAST_QUEUE = 1 << 1,
    TB_FLOW_MPLS_BY_BYTES = 1 << 2,
    TB_FLOW_MPLS_HASH = 1 << 3,
};

/* A number that is zero leaves the choice to the driver's default. */
struct tb_profile {
    char name[64];
    char arguments[512]; /* KEY=VALUE,...; those in the device string win */
    uint32_t rx_ring;
    uint32_t tx_ring;
    uint32_t max_queues;
    uint32_t counter_interval_ms; /* for devices whose counters are slow to read */
    uint32_t rss;                 /* of enum tb_rss */
    uint32_t flows;               /* of enum tb_flow */
    bool timestamps;
    uint32_t rx_depth; /* the slots that it really has, if its driver does not tell */
};

static inline struct tb_profile tb_profile_default(void)
{
    struct tb_profile profile = {"default", "", 0, 0, 0, 0, TB_RSS_IP | TB_RSS_UDP, 0, true, 0};
    return profile;
}
