/* The way by which a session's packets leave, when that depends on the way by which they came. */
#include "worker/stages.h"

bool tb_retrace(const struct tb_worker *worker, const struct tb_last_hop *hop,
                struct tb_route *route)
{
    const struct tb_plane_port *port = &worker->plane->ports[hop->port];
    if (!tb_mac_is_unicast(&hop->mac) || !worker->lanes[port->device].queue)
        return false;
    route->device = port->device;
    route->neighbor = 0;
    route->encap.dst_mac = hop->mac;
    route->encap.src_mac = tb_port_mac(port);
    route->encap.vlan = port->vlan;
    route->encap.inner_vlan = port->inner_vlan;
    return true;
}

void tb_set_route(const struct tb_worker *worker, struct tb_sender *sender, struct tb_route route)
{
    if (route.retraces)
        tb_retrace(worker, &sender->last_hop, &route);
    sender->route = route;
    sender->neighbor = route.neighbor;
    sender->device = route.device;
    sender->frame_size = 0;
}

void tb_note_last_hop(const struct tb_worker *worker, struct tb_sender *sender,
                      struct tb_last_hop hop)
{
    if (!tb_mac_is_unicast(&hop.mac) || memcmp(&hop, &sender->last_hop, sizeof(hop)) == 0)
        return;
    sender->last_hop = hop;
    if (sender->route.retraces)
        tb_set_route(worker, sender, sender->route);
}
