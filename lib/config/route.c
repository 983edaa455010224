/* How a port reaches an address. */
#include <stdlib.h>

#include "config/document.h"

static const struct tb_addr *address_on_subnet(const struct tb_port_config *port,
                                               const struct tb_addr *remote)
{
    const struct tb_prefix *best = NULL;
    for (uint32_t i = 0; i < port->address_count; i++)
        if (tb_prefix_contains(&port->addresses[i], remote) &&
            (best == NULL || port->addresses[i].bits > best->bits))
            best = &port->addresses[i];
    return best != NULL ? &best->addr : NULL;
}

static const struct tb_addr *first_in_scope(const struct tb_port_config *port, unsigned family,
                                            bool link_local)
{
    for (uint32_t i = 0; i < port->address_count; i++) {
        const struct tb_addr *address = &port->addresses[i].addr;
        if ((family == TB_FAMILY_NONE || address->family == family) &&
            tb_addr_is_link_local(address) == link_local)
            return address;
    }
    return NULL;
}

int tb_compare_addresses(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct tb_addr));
}

static bool is_static_neighbor(const struct tb_port_config *port, const struct tb_addr *remote)
{
    return port->neighbor_count != 0 && bsearch(remote, port->neighbors, port->neighbor_count,
                                                sizeof(*port->neighbors), tb_compare_addresses);
}

bool tb_port_has_address(const struct tb_port_config *port, const struct tb_addr *address)
{
    for (uint32_t i = 0; i < port->address_count; i++)
        if (tb_addr_equal(&port->addresses[i].addr, address))
            return true;
    return false;
}

bool tb_port_has_subnet(const struct tb_port_config *port, const struct tb_addr *remote)
{
    return tb_addr_is_link_local(remote) || address_on_subnet(port, remote) != NULL;
}

const struct tb_addr *tb_port_first_address(const struct tb_port_config *port, unsigned family)
{
    const struct tb_addr *routable = first_in_scope(port, family, false);
    return routable != NULL ? routable : first_in_scope(port, family, true);
}

bool tb_port_is_unnumbered(const struct tb_port_config *port, unsigned family)
{
    for (uint32_t i = 0; i < port->address_count; i++) {
        const struct tb_prefix *own = &port->addresses[i];
        if (own->addr.family == family && !tb_addr_is_link_local(&own->addr) &&
            own->bits < 8 * tb_addr_size(&own->addr))
            return false;
    }
    return true;
}

bool tb_port_knows_neighbor(const struct tb_port_config *port, const struct tb_addr *remote)
{
    return (tb_port_has_subnet(port, remote) && tb_port_first_address(port, remote->family)) ||
           is_static_neighbor(port, remote);
}

bool tb_port_is_neighbor(const struct tb_port_config *port, const struct tb_addr *remote)
{
    return tb_port_knows_neighbor(port, remote) || (tb_port_is_unnumbered(port, remote->family) &&
                                                    first_in_scope(port, remote->family, false));
}

bool tb_port_has_route(const struct tb_port_config *port, const struct tb_addr *remote)
{
    return tb_port_next_hop(port, remote) != remote || tb_port_knows_neighbor(port, remote);
}

const struct tb_addr *tb_port_source(const struct tb_port_config *port,
                                     const struct tb_addr *remote)
{
    const struct tb_addr *near = address_on_subnet(port, remote);
    return near != NULL ? near
                        : first_in_scope(port, remote->family, tb_addr_is_link_local(remote));
}

const struct tb_addr *tb_port_next_hop(const struct tb_port_config *port,
                                       const struct tb_addr *remote)
{
    if (tb_port_has_subnet(port, remote) || is_static_neighbor(port, remote))
        return remote;
    for (uint32_t i = 0; i < port->gateway_count; i++)
        if (port->gateways[i].family == remote->family)
            return &port->gateways[i];
    return remote;
}
