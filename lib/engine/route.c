#include "engine/route.h"

#include "engine/version.h"
#include "wire/bytes.h"
#include "wire/layout.h"

static struct tb_route route_on_port(const struct tb_engine *engine, tb_ref ref)
{
    const struct tb_record *record = tb_record(engine, ref);
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    unsigned port = key->port;
    return (struct tb_route){
        .device = engine->plane.ports[port].device,
        .encap =
            {
                .src = key->role == TB_ROLE_HEAD ? key->address
                                                 : record->version->config->local_address,
                .src_mac = engine->plane.ports[port].mac,
                .vlan = engine->config->ports[port].vlan,
                .inner_vlan = engine->config->ports[port].inner_vlan,
                .src_port = record->udp_port,
                .dst_port = TB_UDP_CONTROL,
                .ttl = UINT8_MAX,
                .dscp = record->version->config->dscp,
            },
    };
}

/* The configured address if it is of the right family, else the port's. Mute without either. */
static void choose_source(const struct tb_engine *engine, tb_ref ref, const struct tb_addr *remote,
                          struct tb_route *route)
{
    if (route->encap.src.family == remote->family && remote->family != TB_FAMILY_NONE)
        return;
    const struct tb_port_config *port =
        &engine->config->ports[tb_identity_of(engine, ref)->key.port];
    const struct tb_addr *source = remote->family ? tb_port_source(port, remote) : NULL;
    if (source)
        route->encap.src = *source;
    route->muted = !source;
}

/* NULL if the packets of this end of an LSP would have none. */
static const struct tb_addr *lsp_source(const struct tb_engine *engine,
                                        const struct tb_session_key *key,
                                        const struct tb_entry *config)
{
    if (config->encapsulation == TB_ENCAP_GACH)
        return NULL;
    if (key->address.family == TB_FAMILY_NONE ||
        key->address.family == config->local_address.family)
        return &config->local_address;
    return tb_port_source(&engine->config->ports[key->port], &key->address);
}

bool tb_keeps_lsp_source(const struct tb_engine *engine, tb_ref ref, const struct tb_entry *config)
{
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    if (key->role != TB_ROLE_INGRESS && key->role != TB_ROLE_EGRESS)
        return true;
    const struct tb_addr *before = lsp_source(engine, key, tb_record(engine, ref)->version->config);
    const struct tb_addr *after = lsp_source(engine, key, config);
    return before && after ? tb_addr_equal(before, after) : before == after;
}

/* RFC 9780 §3.1 for a head. RFC 5884 §7 asks for a random one, which here stays for a session. */
static struct tb_addr inner_destination(const struct tb_identity *identity, enum tb_family family)
{
    bool head = identity->key.role == TB_ROLE_HEAD;
    if (head && family == TB_IPV6)
        return (struct tb_addr){{1, [7] = 1, [15] = 1}, TB_IPV6};

    struct tb_addr address = {.family = family};
    struct tb_random random = {identity->local_discr};
    uint32_t host = head ? 1 : 1 + tb_random_below(&random, 0xfffffe);
    if (family == TB_IPV6)
        tb_put16(address.bytes + 10, 0xffff);
    tb_put32(address.bytes + tb_addr_size(&address) - 4, 127u << 24 | host);
    return address;
}

static void push_labels(const struct tb_entry *config, const struct tb_session_key *key,
                        struct tb_encap *encap)
{
    memcpy(encap->labels, config->push.labels, sizeof(encap->labels));
    encap->label_count = config->push.count;
    if (key->role == TB_ROLE_HEAD)
        encap->labels[encap->label_count++] = key->path;
    if (config->entropy_label != 0) {
        encap->labels[encap->label_count++] = TB_LABEL_ENTROPY_INDICATOR;
        encap->labels[encap->label_count++] = config->entropy_label;
    }
}

void tb_route_into_lsp(const struct tb_engine *engine, tb_ref ref, struct tb_route *route)
{
    const struct tb_identity *identity = tb_identity_of(engine, ref);
    const struct tb_version *version = tb_record(engine, ref)->version;
    const struct tb_entry *config = version->config;
    struct tb_encap *encap = &route->encap;
    bool head = identity->key.role == TB_ROLE_HEAD, gach = config->encapsulation == TB_ENCAP_GACH;

    *route = route_on_port(engine, ref);
    if (identity->key.role == TB_ROLE_EGRESS && identity->key.address.family != TB_FAMILY_NONE)
        choose_source(engine, ref, &identity->key.address, route);
    push_labels(config, &identity->key, encap);
    encap->upstream_assigned = config->upstream_assigned;
    encap->ttl = 1;
    encap->dst = config->inner_destination.family == encap->src.family
                     ? config->inner_destination
                     : inner_destination(identity, encap->src.family);
    if (gach) {
        encap->channel = head ? TB_CHANNEL_MULTIPOINT : TB_CHANNEL_BFD;
        route->muted = false;
    }
    route->muted |= head && tb_labels_contain(&config->muted, identity->key.path);

    route->neighbor = version->policy.replicas[0];
    /* RFC 5332 §8: the second label, or the only one. */
    encap->dst_mac = tb_mac_for_label(encap->label_count > 1 ? encap->labels[1]
                                      : gach                 ? TB_LABEL_GAL
                                                             : encap->labels[0]);
}

static void route_to_group(const struct tb_engine *engine, tb_ref ref, struct tb_route *route)
{
    uint32_t path = tb_identity_of(engine, ref)->key.path;
    *route = route_on_port(engine, ref);
    route->encap.dst = engine->plane.directory.groups[path - TB_LABEL_COUNT];
    route->encap.dst_mac = tb_mac_for_group(&route->encap.dst);
    route->encap.ttl = tb_record(engine, ref)->version->config->ttl;
}

static void route_over_ip(struct tb_engine *engine, tb_ref ref, const struct tb_last_hop *last_hop,
                          struct tb_route *route)
{
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    bool single_hop =
        key->role == TB_ROLE_PEER && !tb_record(engine, ref)->version->config->multihop;

    *route = route_on_port(engine, ref);
    route->encap.dst = key->address;
    route->encap.dst_port = single_hop ? TB_UDP_CONTROL : TB_UDP_MULTIHOP;
    choose_source(engine, ref, &key->address, route);
    if (route->muted)
        return;

    /* Without a route, whoever passed on the far end's packet is the best guess at a next hop. */
    route->retraces = key->role != TB_ROLE_PEER &&
                      !tb_port_has_route(&engine->config->ports[key->port], &key->address);
    const struct tb_addr *hop =
        single_hop ? &key->address
                   : tb_port_next_hop(&engine->config->ports[key->port], &key->address);
    bool direct = tb_addr_equal(hop, &key->address) && last_hop &&
                  (last_hop->port == key->port || route->retraces);
    route->neighbor =
        tb_host_hold(engine->host, key->port, hop, direct ? &last_hop->mac : NULL, engine->now_ns);
    route->muted = route->neighbor == TB_NO_NEIGHBOR;
}

void tb_route_session(struct tb_engine *engine, tb_ref ref, const struct tb_last_hop *last_hop,
                      struct tb_route *route)
{
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    struct tb_record *record = tb_record(engine, ref);
    uint32_t before = record->neighbor;

    record->neighbor = TB_NO_NEIGHBOR;
    if (key->role == TB_ROLE_HEAD && key->path >= TB_LABEL_COUNT) {
        route_to_group(engine, ref, route);
    } else if (key->role == TB_ROLE_HEAD || key->role == TB_ROLE_INGRESS ||
               (key->role == TB_ROLE_EGRESS && tb_has_reverse_lsp(record->version->config))) {
        tb_route_into_lsp(engine, ref, route);
    } else {
        route_over_ip(engine, ref, last_hop, route);
        record->neighbor = route->neighbor;
    }
    if (before != TB_NO_NEIGHBOR)
        tb_host_release(engine->host, before);
}
