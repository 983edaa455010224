/* The last hop of a traceroute checks the request's Downstream Mapping (RFC 8029 §4.4, step 5). */
#include "lsp_ping/state.h"
#include "wire/bytes.h"
#include "wire/layout.h"

struct stack {
    const uint8_t *entries;
    unsigned left;
};

static bool is_on_port(const struct tb_port_config *port, const struct tb_addr *address)
{
    return tb_prefixes_have_address(port->addresses, port->address_count, address);
}

bool tb_ping_is_own_address(const struct tb_ping *ping, const struct tb_addr *address)
{
    const struct tb_config *config = tb_engine_config(ping->engine);
    for (unsigned port = 0; port < config->port_count; port++) {
        if (is_on_port(&config->ports[port], address))
            return true;
    }
    return false;
}

struct tb_ping_arrival tb_ping_arrival_of(const struct tb_ping *ping,
                                          const struct tb_parcel *parcel)
{
    const struct tb_packet *packet = &parcel->packet;
    const struct tb_addr *own =
        tb_port_source(&tb_engine_config(ping->engine)->ports[parcel->port], &packet->src);
    return (struct tb_ping_arrival){
        .interface = own ? *own : (struct tb_addr){.family = TB_FAMILY_NONE},
        .stack =
            parcel->frame + packet->network_offset - (size_t)packet->stack_depth * TB_LABEL_SIZE,
        .stack_depth = packet->stack_depth,
    };
}

/* §3.4: by a loopback or the all-routers address, a sender says that it does not know. */
static bool is_placeholder(const struct tb_addr *address)
{
    static const struct tb_addr all_routers[] = {{{224, 0, 0, 2}, TB_IPV4},
                                                 {{0xff, 2, [15] = 2}, TB_IPV6}};
    return tb_addr_is_lsp_inner(address) || tb_addr_equal(address, &all_routers[0]) ||
           tb_addr_equal(address, &all_routers[1]);
}

/* No Router ID is configured, so it is any address by which this end of the LSP may be known. */
static bool is_router_id(const struct tb_ping *ping, const struct tb_ping_lsp *lsp,
                         const struct tb_addr *address)
{
    struct tb_fec fec;
    if (tb_ping_is_own_address(ping, address))
        return true;
    return lsp->config && (tb_addr_equal(address, &lsp->config->local_address) ||
                           (tb_entry_fec_at(lsp->config, lsp->index, &fec) &&
                            !tb_fec_is_multipoint(&fec) && tb_addr_equal(address, &fec.address)));
}

/* The next label that names a path, or 0. Routers differ in which of the others they list. */
static uint32_t next_label(struct stack *stack)
{
    for (bool entropy = false; stack->left > 0;) {
        uint32_t label = tb_get32(stack->entries) >> 12;
        stack->entries += TB_LABEL_SIZE;
        stack->left--;
        if (label >= TB_LABEL_FIRST && !entropy)
            return label;
        entropy = !entropy && label == TB_LABEL_ENTROPY_INDICATOR;
    }
    return 0;
}

static bool same_labels(struct stack a, struct stack b)
{
    for (uint32_t label; (label = next_label(&a)) == next_label(&b);) {
        if (label == 0)
            return true;
    }
    return false;
}

bool tb_ping_mapping_holds(const struct tb_ping *ping, const struct tb_ping_heard *request,
                           const struct tb_ping_lsp *lsp)
{
    const struct tb_ping_mapping *mapping = &request->message.mapping;
    if (mapping->router.family == TB_FAMILY_NONE || is_placeholder(&mapping->router))
        return true;
    const struct tb_port_config *port =
        &tb_engine_config(ping->engine)->ports[request->parcel->port];
    struct tb_ping_arrival arrival = tb_ping_arrival_of(ping, request->parcel);
    return is_router_id(ping, lsp, &mapping->router) &&
           (mapping->interface.family == TB_FAMILY_NONE || is_on_port(port, &mapping->interface)) &&
           (mapping->stack_depth == 0 ||
            same_labels((struct stack){mapping->stack, mapping->stack_depth},
                        (struct stack){arrival.stack, arrival.stack_depth}));
}
