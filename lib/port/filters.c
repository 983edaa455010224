/* Opens an ethdev's receive filters as far as its ports need. */
#include "port/internal.h"

#include <errno.h>

/* A hypervisor, or a virtual function's host, may filter VLANs although we asked for no filter. */
static bool register_vlans(const struct tb_device *device)
{
    rte_eth_dev_vlan_filter(device->port, 0, 1); /* a tag that has only a priority */
    for (unsigned id = 1; id < TB_VLAN_IDS; id++)
        if ((device->vlans[id / 64] >> id % 64 & 1) &&
            rte_eth_dev_vlan_filter(device->port, id, 1) != 0)
            return false;
    return true;
}

/* A driver that lacks both calls, as virtual ones do, has no filter to open. */
static bool accept_addresses(struct tb_device *device, struct tb_error *error)
{
    uint16_t port = device->port;
    const char *wanted = "frames for another MAC address or VLAN";
    int result = rte_eth_allmulticast_enable(port);
    bool multicast = result == 0 && rte_eth_allmulticast_get(port) == 1;
    if (multicast && !device->promiscuous)
        return true;
    if (!multicast)
        wanted = "multicast";

    int fallback = rte_eth_promiscuous_enable(port);
    if (fallback == 0 && rte_eth_promiscuous_get(port) == 1)
        return device->promiscuous = true;
    bool is_vf = strstr(device->info.driver_name, "vf") != NULL;
    if (result == -ENOTSUP && fallback == -ENOTSUP && !is_vf)
        return true;
    return tb_fail_dpdk(error,
                        "%s: it refuses to receive %s; for a virtual function, run `ip link set PF "
                        "vf N trust on` on the host",
                        device->label, wanted);
}

bool tb_filters_open(struct tb_device *device, struct tb_error *error)
{
    tb_log_clear();
    if (device->filters_vlans && !register_vlans(device)) {
        int offloads = rte_eth_dev_get_vlan_offload(device->port);
        if (offloads > 0)
            rte_eth_dev_set_vlan_offload(device->port, offloads & ~RTE_ETH_VLAN_FILTER_OFFLOAD);
        device->promiscuous = true;
    }
    return accept_addresses(device, error);
}
