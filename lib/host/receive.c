/* What the host does with a frame. Nothing here allocates, so a flood cannot grow it. */
#include "host/state.h"

#include "wire/layout.h"

/* One received frame. */
struct arrival {
    struct tb_host *host;
    struct tb_host_link *link;
    const uint8_t *frame;
    const struct tb_packet *packet;
    uint64_t now_ns;
};

static struct tb_host_sender sender_for(const struct arrival *in, enum tb_host_traffic traffic)
{
    return (struct tb_host_sender){in->host, in->link, traffic, in->now_ns};
}

static struct tb_host_sender answer_to(const struct arrival *in, bool held)
{
    return sender_for(in, held ? TB_HOST_ANSWER_TO_NEIGHBOR : TB_HOST_ANSWER_TO_STRANGER);
}

static bool answers_for(const struct tb_host_link *link, const struct tb_addr *address)
{
    return (!link->port.kernel_answers || link->stands_in) && tb_host_owns(link, address);
}

static enum tb_drop accept_if(bool useful)
{
    return useful ? TB_ACCEPT : TB_DROP_HOST_IGNORED;
}

static enum tb_drop receive_arp(const struct arrival *in)
{
    struct tb_arp arp;
    enum tb_drop drop =
        tb_arp_parse(in->frame + in->packet->payload_offset, in->packet->payload_size, &arp);
    if (drop != TB_ACCEPT)
        return drop;
    /* RFC 826: any ARP from a known sender updates it, which covers gratuitous ones. */
    bool held =
        tb_neighbor_heard(in->host, in->link, &arp.sender, &arp.sender_mac, true, in->now_ns);
    if (arp.operation != TB_ARP_REQUEST || !answers_for(in->link, &arp.target))
        return accept_if(held);
    struct tb_arp reply = {TB_ARP_REPLY, in->link->port.mac, arp.sender_mac, arp.target,
                           arp.sender};
    return tb_host_send_arp(answer_to(in, held), &reply, &arp.sender_mac);
}

/* RFC 4861 §7.2.3-7.2.4 */
static enum tb_drop receive_solicitation(const struct arrival *in, const struct tb_nd *nd)
{
    const struct tb_addr *src = &in->packet->src;
    const struct tb_mac *mac = nd->has_mac ? &nd->mac : &in->packet->src_mac;
    bool held = tb_neighbor_heard(in->host, in->link, src, mac, nd->has_mac, in->now_ns);
    if (!answers_for(in->link, &nd->target))
        return accept_if(held);

    struct tb_nd reply = {TB_ND_ADVERTISEMENT, TB_ND_OVERRIDE, true, in->link->port.mac,
                          nd->target};
    if (tb_addr_is_unspecified(src)) { /* someone is about to take our address */
        struct tb_addr all_nodes = tb_addr_all_nodes(TB_IPV6);
        return tb_host_send_nd(answer_to(in, false), &reply, &nd->target, &all_nodes, NULL);
    }
    reply.flags |= TB_ND_SOLICITED;
    return tb_host_send_nd(answer_to(in, held), &reply, &nd->target, src, mac);
}

static enum tb_drop receive_nd(const struct arrival *in)
{
    struct tb_nd nd;
    enum tb_drop drop = tb_nd_parse(in->frame, in->packet, &nd);
    if (drop != TB_ACCEPT)
        return drop;
    if (nd.type == TB_ND_SOLICITATION)
        return receive_solicitation(in, &nd);
    /* RFC 4861 §7.2.5 */
    return accept_if((nd.has_mac || nd.flags & TB_ND_SOLICITED) &&
                     tb_neighbor_heard(in->host, in->link, &nd.target, nd.has_mac ? &nd.mac : NULL,
                                       nd.flags & TB_ND_OVERRIDE, in->now_ns));
}

static enum tb_drop receive_echo(const struct arrival *in)
{
    const struct tb_packet *packet = in->packet;
    if (tb_addr_is_multicast(&packet->src) || tb_addr_is_unspecified(&packet->src))
        return TB_DROP_HOST_MALFORMED;
    /* RFC 4443 §4.1. A ping to all nodes is how an operator finds a link-local address. */
    struct tb_addr all_nodes = tb_addr_all_nodes(TB_IPV6);
    bool to_all = tb_addr_equal(&packet->dst, &all_nodes);
    if (in->link->port.kernel_answers ||
        !tb_host_owns(in->link, to_all ? &in->link->link_local : &packet->dst))
        return TB_DROP_HOST_IGNORED;
    return tb_host_send_echo_reply(sender_for(in, TB_HOST_ECHO), in->frame, packet);
}

static enum tb_drop receive_query(const struct arrival *in)
{
    struct tb_query query;
    enum tb_drop drop = tb_query_parse(in->frame, in->packet, &query);
    return drop != TB_ACCEPT ? drop : tb_membership_query(in->host, in->link, &query, in->now_ns);
}

enum tb_drop tb_host_receive(struct tb_host *host, unsigned port, const uint8_t *frame,
                             const struct tb_packet *packet, uint64_t now_ns)
{
    const struct arrival in = {host, &host->links[port], frame, packet, now_ns};
    if (!tb_mac_is_unicast(&packet->src_mac))
        return TB_DROP_HOST_MALFORMED;
    if (memcmp(&packet->src_mac, &in.link->port.mac, sizeof(packet->src_mac)) == 0)
        return TB_DROP_HOST_IGNORED; /* our own, reflected */
    if (packet->protocol == 0)
        return receive_arp(&in);
    if (!tb_message_is_intact(frame, packet))
        return TB_DROP_HOST_MALFORMED;

    switch (packet->protocol << 8 | frame[packet->payload_offset]) {
    case TB_IP_ICMP << 8 | TB_ICMP_ECHO_REQUEST:
    case TB_IP_ICMPV6 << 8 | TB_ICMPV6_ECHO_REQUEST:
        return receive_echo(&in);
    case TB_IP_ICMPV6 << 8 | TB_ND_SOLICITATION:
    case TB_IP_ICMPV6 << 8 | TB_ND_ADVERTISEMENT:
        return receive_nd(&in);
    case TB_IP_IGMP << 8 | TB_IGMP_QUERY:
    case TB_IP_ICMPV6 << 8 | TB_MLD_QUERY:
        return receive_query(&in);
    default:
        return TB_DROP_HOST_IGNORED;
    }
}
