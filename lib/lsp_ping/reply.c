/* Routes echo replies (RFC 8029 §4.5), and holds them for their Echo Jitter (RFC 6425 §4.1.2). */
#include <stdlib.h>

#include "lsp_ping/state.h"

#define DELAYED_MAX 4096
#define DELAY_MAX_NS (60 * TB_SECOND) /* or one sender could keep the queue full for weeks */
#define REPLIES_IN_STEP 64

struct tb_delayed_reply {
    struct tb_ping_timer timer; /* first, so that it leads here */
    LIST_ENTRY(tb_delayed_reply) link;
    uint16_t size;
    uint8_t port;
    uint8_t frame[];
};

const struct tb_addr *tb_ping_source(const struct tb_ping *ping, const struct tb_parcel *parcel,
                                     const struct tb_entry *config)
{
    if (config && config->local_address.family == parcel->packet.src.family)
        return &config->local_address;
    return tb_port_source(&tb_engine_config(ping->engine)->ports[parcel->port],
                          &parcel->packet.src);
}

/* Only gateways are resolved for a reply's sake: anyone can make up a neighbour. */
static struct tb_mac next_hop_mac(struct tb_ping *ping, const struct tb_parcel *parcel)
{
    const struct tb_addr *remote = &parcel->packet.src;
    const struct tb_port_config *port = &tb_engine_config(ping->engine)->ports[parcel->port];
    if (!tb_port_has_route(port, remote))
        return parcel->packet.src_mac;
    const struct tb_addr *hop = tb_port_next_hop(port, remote);
    uint32_t *gateway = &ping->gateways[parcel->port][remote->family == TB_IPV6];
    if (!tb_addr_equal(hop, remote) && *gateway == TB_NO_NEIGHBOR)
        *gateway = tb_host_hold(tb_engine_host(ping->engine), parcel->port, hop, NULL,
                                tb_engine_now_ns(ping->engine));

    struct tb_mac mac;
    return tb_host_find(tb_engine_host(ping->engine), parcel->port, hop, &mac)
               ? mac
               : parcel->packet.src_mac;
}

static enum tb_drop delay(struct tb_ping *ping, const struct tb_ping_heard *request,
                          const uint8_t *frame, size_t size)
{
    if (ping->delayed_count == DELAYED_MAX)
        return TB_DROP_PING_BACKLOG;
    struct tb_delayed_reply *reply = tb_alloc(1, sizeof(*reply) + size);
    reply->size = size;
    reply->port = request->parcel->port;
    memcpy(reply->frame, frame, size);
    LIST_INSERT_HEAD(&ping->delayed, reply, link);
    ping->delayed_count++;

    /* The timer may be a tick late, and the reply must still be within the bound. */
    uint64_t bound_ns = tb_min(request->message.jitter_ms * TB_MS, DELAY_MAX_NS);
    uint64_t wait_ns = tb_random_below(tb_engine_random(ping->engine),
                                       bound_ns - tb_min(bound_ns, TB_PING_TICK_NS));
    tb_chain_init(&reply->timer.chain);
    tb_ping_timer_set(&ping->timers, &reply->timer, TB_PING_LINE_REPLIES,
                      request->parcel->time_ns + wait_ns);
    return TB_ACCEPT;
}

enum tb_drop tb_ping_send_reply(struct tb_ping *ping, const struct tb_ping_heard *request,
                                const struct tb_entry *config, const struct tb_lsp_ping *reply)
{
    const struct tb_parcel *parcel = request->parcel;
    const struct tb_addr *source = tb_ping_source(ping, parcel, config);
    if (!source)
        return TB_DROP_PING_NO_ADDRESS;
    struct tb_encap encap = {
        .src = *source,
        .dst = parcel->packet.src,
        .src_mac = tb_engine_plane(ping->engine)->ports[parcel->port].mac,
        .dst_mac = next_hop_mac(ping, parcel),
        .vlan = tb_engine_config(ping->engine)->ports[parcel->port].vlan,
        .inner_vlan = tb_engine_config(ping->engine)->ports[parcel->port].inner_vlan,
        .src_port = TB_UDP_LSP_PING,
        .dst_port = parcel->packet.src_port,
        .ttl = UINT8_MAX,
        .dscp = config ? config->dscp : TB_DSCP_CS6,
    };
    if (request->message.has_reply_tos)
        encap.dscp = request->message.reply_tos >> 2;
    if (!tb_mac_is_unicast(&encap.dst_mac))
        return TB_DROP_NO_NEIGHBOR;

    uint8_t payload[TB_FRAME_MAX], frame[TB_FRAME_MAX + TB_ENCAP_OVERHEAD];
    size_t size = tb_lsp_ping_build(reply, payload, sizeof(payload));
    if (size == 0 || (size = tb_encap_build(&encap, payload, size, frame)) > TB_FRAME_MAX)
        return TB_DROP_TOO_LONG;
    if (request->message.jitter_ms != 0)
        return delay(ping, request, frame, size);
    return tb_engine_send(ping->engine, parcel->port, frame, size) ? TB_ACCEPT
                                                                   : TB_DROP_PING_BACKLOG;
}

bool tb_ping_send_delayed(struct tb_ping *ping)
{
    unsigned count = 0;
    for (; count < REPLIES_IN_STEP; count++) {
        struct tb_delayed_reply *reply =
            (struct tb_delayed_reply *)tb_ping_timers_first(&ping->timers, TB_PING_LINE_REPLIES);
        if (!reply || !tb_engine_send(ping->engine, reply->port, reply->frame, reply->size))
            break;
        tb_chain_remove(&reply->timer.chain);
        LIST_REMOVE(reply, link);
        ping->delayed_count--;
        free(reply);
    }
    return count > 0;
}

void tb_ping_free_delayed(struct tb_ping *ping)
{
    for (struct tb_delayed_reply *reply = LIST_FIRST(&ping->delayed), *next; reply; reply = next) {
        next = LIST_NEXT(reply, link);
        free(reply);
    }
}
