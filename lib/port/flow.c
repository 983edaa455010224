/* Spreads frames over queues. Nothing depends on it, so whatever a device refuses is left out. */
#include "port/internal.h"

#define ETHERTYPE_MPLS_UNICAST 0x8847
#define ETHERTYPE_MPLS_MULTICAST 0x8848
#define MAX_LABEL_RULES 16 /* the low four bits of a label are in one byte */

uint64_t tb_flow_rss_types(const struct tb_device *device)
{
    uint32_t rss = device->profile.rss;
    uint64_t wanted = (rss & TB_RSS_IP ? RTE_ETH_RSS_IP : 0) |
                      (rss & TB_RSS_UDP ? RTE_ETH_RSS_UDP : 0) |
                      (rss & TB_RSS_MPLS ? RTE_ETH_RSS_MPLS : 0) |
                      (rss & TB_RSS_L2_PAYLOAD ? RTE_ETH_RSS_L2_PAYLOAD : 0);
    return wanted & device->info.flow_type_rss_offloads;
}

/* Sends an ethertype to a queue; only the labels that end in `bits`, if `mask` is not 0. */
static bool steer(uint16_t port, uint16_t ethertype, uint8_t bits, uint8_t mask, uint16_t index)
{
    struct rte_flow_item_eth eth = {.hdr.ether_type = rte_cpu_to_be_16(ethertype)};
    struct rte_flow_item_eth eth_mask = {.hdr.ether_type = UINT16_MAX};
    struct rte_flow_item_mpls label = {.label_tc_s = {0, 0, bits << 4}};
    struct rte_flow_item_mpls label_mask = {.label_tc_s = {0, 0, mask << 4}};
    struct rte_flow_item pattern[3] = {{RTE_FLOW_ITEM_TYPE_ETH, &eth, NULL, &eth_mask}};
    if (mask)
        pattern[1] = (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_MPLS, &label, NULL, &label_mask};

    struct rte_flow_action_queue queue = {index};
    struct rte_flow_action actions[2] = {{RTE_FLOW_ACTION_TYPE_QUEUE, &queue}};
    struct rte_flow_attr attributes = {.ingress = 1};
    struct rte_flow_error error;
    return rte_flow_validate(port, &attributes, pattern, actions, &error) == 0 &&
           rte_flow_create(port, &attributes, pattern, actions, &error) != NULL;
}

static bool steer_by_label(const struct tb_device *device, uint16_t ethertype)
{
    unsigned rules = RTE_MIN(rte_align32pow2(device->queue_count), (unsigned)MAX_LABEL_RULES);
    for (unsigned bits = 0; bits < rules; bits++)
        if (!steer(device->port, ethertype, bits, rules - 1, bits % device->queue_count))
            return bits > 0;
    return true;
}

void tb_flow_install(struct tb_device *device)
{
    static const uint16_t ethertypes[] = {ETHERTYPE_MPLS_UNICAST, ETHERTYPE_MPLS_MULTICAST};
    uint32_t flows = device->queue_count > 1 ? device->profile.flows : 0;
    for (size_t i = 0; i < RTE_DIM(ethertypes); i++) {
        if ((flows & TB_FLOW_MPLS_BY_LABEL) && steer_by_label(device, ethertypes[i]))
            continue;
        if (flows & TB_FLOW_MPLS_TO_LAST_QUEUE)
            steer(device->port, ethertypes[i], 0, 0, device->queue_count - 1);
    }
}
