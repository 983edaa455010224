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

static bool add_rule(uint16_t port, const struct rte_flow_item *pattern,
                     struct rte_flow_action action)
{
    struct rte_flow_action actions[2] = {action};
    struct rte_flow_attr attributes = {.ingress = 1};
    struct rte_flow_error error;
    return rte_flow_validate(port, &attributes, pattern, actions, &error) == 0 &&
           rte_flow_create(port, &attributes, pattern, actions, &error) != NULL;
}

/* Sends the frames of an ethertype that also match `next` to a queue. */
static bool steer(uint16_t port, uint16_t ethertype, struct rte_flow_item next, uint16_t index)
{
    struct rte_flow_item_eth eth = {.hdr.ether_type = rte_cpu_to_be_16(ethertype)};
    struct rte_flow_item_eth eth_mask = {.hdr.ether_type = UINT16_MAX};
    struct rte_flow_item pattern[3] = {{RTE_FLOW_ITEM_TYPE_ETH, &eth, NULL, &eth_mask}, next};
    struct rte_flow_action_queue queue = {index};
    return add_rule(port, pattern, (struct rte_flow_action){RTE_FLOW_ACTION_TYPE_QUEUE, &queue});
}

/* By the low bits of the top label: as a label, or else as the second word after Ethernet. */
static bool steer_by_label(const struct tb_device *device, uint16_t ethertype, bool raw)
{
    unsigned rules = RTE_MIN(rte_align32pow2(device->queue_count), (unsigned)MAX_LABEL_RULES);
    for (unsigned bits = 0; bits < rules; bits++) {
        uint8_t word[2] = {bits << 4}, word_mask[2] = {(rules - 1) << 4};
        struct rte_flow_item_mpls label = {.label_tc_s = {0, 0, word[0]}};
        struct rte_flow_item_mpls label_mask = {.label_tc_s = {0, 0, word_mask[0]}};
        struct rte_flow_item_raw bytes = {.relative = 1, .offset = 2, .length = 2, .pattern = word};
        struct rte_flow_item_raw bytes_mask = rte_flow_item_raw_mask;
        bytes_mask.pattern = word_mask;
        struct rte_flow_item next =
            raw ? (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_RAW, &bytes, NULL, &bytes_mask}
                : (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_MPLS, &label, NULL, &label_mask};
        if (!steer(device->port, ethertype, next, bits % device->queue_count))
            return bits > 0;
    }
    return true;
}

/* ice takes a sample frame as hexadecimal text, and hashes the bits that the mask has. */
static bool hash_label(uint16_t port, uint16_t ethertype)
{
    static const char label_ip_udp[] = "000101ff"
                                       "4500001c00000000011100000000000000000000"
                                       "0000000000080000";
    enum {
        MACS = 24,
        SIZE = MACS + 4 + sizeof(label_ip_udp),
        LABEL_DIGITS = 5
    };
    char frame[SIZE], mask[SIZE] = "";
    snprintf(frame, sizeof(frame), "%0*d%04x%s", MACS, 0, ethertype, label_ip_udp);
    memset(mask, '0', SIZE - 1);
    memset(mask + MACS + 4, 'f', LABEL_DIGITS);

    struct rte_flow_item_raw raw = {.length = SIZE - 1, .pattern = (const uint8_t *)frame};
    struct rte_flow_item_raw raw_mask = {.length = SIZE - 1, .pattern = (const uint8_t *)mask};
    struct rte_flow_item pattern[2] = {{RTE_FLOW_ITEM_TYPE_RAW, &raw, NULL, &raw_mask}};
    struct rte_flow_action_rss rss = {0};
    return add_rule(port, pattern, (struct rte_flow_action){RTE_FLOW_ACTION_TYPE_RSS, &rss});
}

static bool install(const struct tb_device *device, uint16_t ethertype)
{
    uint32_t flows = device->profile.flows;
    return ((flows & TB_FLOW_MPLS_BY_LABEL) && steer_by_label(device, ethertype, false)) ||
           ((flows & TB_FLOW_MPLS_BY_BYTES) && steer_by_label(device, ethertype, true)) ||
           ((flows & TB_FLOW_MPLS_HASH) && hash_label(device->port, ethertype)) ||
           ((flows & TB_FLOW_MPLS_TO_LAST_QUEUE) &&
            steer(device->port, ethertype, (struct rte_flow_item){0}, device->queue_count - 1));
}

void tb_flow_install(struct tb_device *device)
{
    if (device->queue_count < 2)
        return;
    device->steered = install(device, ETHERTYPE_MPLS_UNICAST);
    device->steered |= install(device, ETHERTYPE_MPLS_MULTICAST);
}
