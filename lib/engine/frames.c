#include "engine/frames.h"

#include "engine/route.h"
#include "wire/lsp_ping.h"

const struct tb_ring *tb_engine_inbox(const struct tb_engine *engine, unsigned worker,
                                      enum tb_inbox inbox)
{
    return &engine->shards[worker].worker->inbox[inbox];
}

void tb_engine_count(struct tb_engine *engine, enum tb_drop outcome)
{
    engine->drops[outcome]++;
}

void tb_engine_capture(struct tb_engine *engine, struct tb_capture_filter filter)
{
    if (filter.on) {
        TB_POKE(engine->plane.capture.entry, filter.entry);
        TB_POKE(engine->plane.capture.label, filter.label);
    }
    TB_PUBLISH(engine->plane.capture.on, filter.on);
}

struct tb_host *tb_engine_host(struct tb_engine *engine)
{
    return engine->host;
}

struct tb_random *tb_engine_random(struct tb_engine *engine)
{
    return &engine->random;
}

bool tb_engine_send(struct tb_engine *engine, unsigned port, const uint8_t *frame, size_t size)
{
    const struct tb_link *link = &engine->devices[engine->plane.ports[port].device].link;
    unsigned worker = 0;
    while (!link->queues[worker])
        worker++;
    const struct tb_ring *ring = &engine->shards[worker].worker->outgoing;
    struct tb_parcel *parcel =
        size <= TB_FRAME_MAX ? tb_ring_claim_long(ring, TB_PARCEL_SIZE(size)) : NULL;
    if (!parcel)
        return false;
    parcel->port = port;
    parcel->size = size;
    memcpy(parcel->frame, frame, size);
    tb_ring_publish(ring);
    return true;
}

const char *tb_lsp_obstacle(const struct tb_engine *engine, tb_ref ref)
{
    const struct tb_version *version = tb_record(engine, ref)->version;
    if (!engine->plane.devices[engine->plane.ports[version->config->port].device].link_up)
        return "the link is down";
    return tb_has_next_hop(engine, &version->policy) ? NULL
                                                     : "the next hop's MAC address is unknown";
}

static bool send_copy(struct tb_engine *engine, unsigned port, const struct tb_encap *encap,
                      const uint8_t *payload, size_t size)
{
    uint8_t frame[TB_PING_SIZE_MAX + TB_ENCAP_OVERHEAD + TB_ROUTER_ALERT_MAX];
    return tb_engine_send(engine, port, frame, tb_encap_build(encap, payload, size, frame));
}

bool tb_lsp_send_ping(struct tb_engine *engine, tb_ref ref, uint16_t udp_port,
                      const uint8_t *payload, size_t size)
{
    const struct tb_policy *policy = &tb_record(engine, ref)->version->policy;
    unsigned port = tb_identity_of(engine, ref)->key.port;
    struct tb_route route;
    tb_route_into_lsp(engine, ref, &route);
    if (route.muted)
        return true;
    route.encap.src_port = udp_port;
    route.encap.dst_port = TB_UDP_LSP_PING;
    route.encap.router_alert = tb_record(engine, ref)->version->config->router_alert;

    bool sent = policy->replica_count > 0 || send_copy(engine, port, &route.encap, payload, size);
    for (unsigned i = 0; sent && i < policy->replica_count; i++) {
        uint64_t mac = engine->plane.neighbors[policy->replicas[i]];
        memcpy(&route.encap.dst_mac, &mac, sizeof(route.encap.dst_mac));
        sent = mac == 0 || send_copy(engine, port, &route.encap, payload, size);
    }
    return sent;
}
