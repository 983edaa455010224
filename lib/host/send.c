/* Frames the host's messages, and holds each kind to its rate. */
#include "host/state.h"

#include "wire/encap.h"
#include "wire/layout.h"

enum {
    ECHO_TTL = 64
};

static const struct {
    uint32_t per_second, burst;
    bool scheduled; /* sent by tb_host_run, rather than in answer */
} limits[TB_HOST_TRAFFIC_COUNT] = {
    [TB_HOST_QUESTION] = {20000, 200, true},
    [TB_HOST_REPORT] = {TB_HOST_REPORTS_PER_SECOND, 100, true},
    [TB_HOST_ANNOUNCEMENT] = {1000, 32, true},
    [TB_HOST_ANSWER_TO_NEIGHBOR] = {20000, 2000, false},
    [TB_HOST_ANSWER_TO_STRANGER] = {2000, 500, false},
    [TB_HOST_ECHO] = {1000, 100, false},
};

void tb_host_fill_allowances(struct tb_host_link *link)
{
    for (unsigned traffic = 0; traffic < TB_HOST_TRAFFIC_COUNT; traffic++)
        link->allowances[traffic] =
            tb_bucket_make(limits[traffic].per_second, limits[traffic].burst);
}

/* A frame that was not sent costs nothing. */
static enum tb_drop transmit(struct tb_host_sender sender, const uint8_t *frame, size_t size)
{
    struct tb_host *host = sender.host;
    struct tb_bucket allowance = sender.link->allowances[sender.traffic];
    bool scheduled = limits[sender.traffic].scheduled;
    if ((scheduled && host->frames_left == 0) || !tb_bucket_take(&allowance, sender.now_ns))
        return TB_DROP_HOST_RATE;
    if (!host->options.send(host->options.context, sender.link->index, frame, size))
        return TB_DROP_TX_FULL;
    sender.link->allowances[sender.traffic] = allowance;
    host->frames_left -= scheduled;
    return TB_ACCEPT;
}

static struct tb_encap encap_for(const struct tb_host_link *link, struct tb_mac dst_mac)
{
    return (struct tb_encap){
        .src_mac = link->port.mac,
        .dst_mac = dst_mac,
        .vlan = link->port.config->vlan,
        .inner_vlan = link->port.config->inner_vlan,
        .dscp = TB_DSCP_CS6,
    };
}

enum tb_drop tb_host_send_arp(struct tb_host_sender sender, const struct tb_arp *arp,
                              const struct tb_mac *mac)
{
    static const struct tb_mac broadcast = {{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};
    struct tb_encap encap = encap_for(sender.link, mac != NULL ? *mac : broadcast);
    uint8_t bytes[TB_ARP_SIZE], frame[TB_ENCAP_OVERHEAD + TB_ARP_SIZE];
    tb_arp_write(arp, bytes);
    return transmit(sender, frame,
                    tb_encap_ethernet(&encap, TB_ETHER_ARP, bytes, sizeof(bytes), frame));
}

enum tb_drop tb_host_send_nd(struct tb_host_sender sender, const struct tb_nd *nd,
                             const struct tb_addr *src, const struct tb_addr *dst,
                             const struct tb_mac *mac)
{
    struct tb_encap encap = encap_for(sender.link, mac != NULL ? *mac : tb_mac_for_group(dst));
    encap.src = *src;
    encap.dst = *dst;
    encap.ttl = TB_ND_HOP_LIMIT;
    uint8_t bytes[TB_ND_SIZE], frame[TB_ENCAP_OVERHEAD + TB_ND_SIZE];
    size_t size = tb_nd_write(nd, bytes);
    return transmit(sender, frame,
                    tb_encap_message(&encap, TB_IP_ICMPV6, false, bytes, size, frame));
}

/* RFC 3376 §4, RFC 3810 §5: one hop, with Router Alert, and in IPv6 from a link-local address. */
enum tb_drop tb_host_send_report(struct tb_host_sender sender, const struct tb_report *report)
{
    bool ipv6 = report->dst.family == TB_IPV6;
    struct tb_encap encap = encap_for(sender.link, tb_mac_for_group(&report->dst));
    encap.src = ipv6 ? sender.link->link_local : tb_host_source(sender.link, &report->dst);
    encap.dst = report->dst;
    encap.ttl = 1;
    uint8_t frame[TB_ENCAP_OVERHEAD + TB_REPORT_MAX];
    size_t size = tb_encap_message(&encap, ipv6 ? TB_IP_ICMPV6 : TB_IP_IGMP, true, report->bytes,
                                   report->size, frame);
    return transmit(sender, frame, size);
}

/* Goes back the way it came, so a stranger's ping needs no neighbour entry. */
enum tb_drop tb_host_send_echo_reply(struct tb_host_sender sender, const uint8_t *frame,
                                     const struct tb_packet *request)
{
    if (request->payload_size > TB_HOST_ECHO_MAX)
        return TB_DROP_TOO_LONG;
    struct tb_encap encap = encap_for(sender.link, request->src_mac);
    encap.src = tb_addr_is_multicast(&request->dst) ? tb_host_source(sender.link, &request->src)
                                                    : request->dst;
    encap.dst = request->src;
    encap.ttl = ECHO_TTL;
    encap.dscp = request->tos >> 2;

    uint8_t message[TB_HOST_ECHO_MAX], reply[TB_ENCAP_OVERHEAD + TB_HOST_ECHO_MAX];
    memcpy(message, frame + request->payload_offset, request->payload_size);
    message[0] = request->protocol == TB_IP_ICMP ? TB_ICMP_ECHO_REPLY : TB_ICMPV6_ECHO_REPLY;
    size_t size =
        tb_encap_message(&encap, request->protocol, false, message, request->payload_size, reply);
    return transmit(sender, reply, size);
}
