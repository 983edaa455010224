/* Sets up an ethdev port, asking only for what it reports. */
#include "port/internal.h"

#include <errno.h>
#include <rte_errno.h>
#include <stdlib.h>

#include "base/time.h"

static bool refused(const struct tb_device *device, const char *step, int result,
                    struct tb_error *error)
{
    if (result == -EPERM || result == -EACCES || tb_log_mentions("not permitted"))
        return tb_fail_dpdk(error, "%s: no permission to %s; run as root", device->label, step);
    return tb_fail_dpdk(error, "%s: cannot %s: %s", device->label, step, rte_strerror(-result));
}

/* A driver may name its ports after their device, with a suffix. */
bool tb_ethdev_find(struct tb_device *device)
{
    uint16_t port;
    RTE_ETH_FOREACH_DEV (port) {
        if (rte_eth_dev_info_get(port, &device->info) == 0 &&
            strcmp(rte_dev_name(device->info.device), device->name) == 0) {
            device->port = port;
            return device->has_port = true;
        }
    }
    return false;
}

bool tb_ethdev_probe(struct tb_device *device, struct tb_error *error)
{
    if (tb_ethdev_find(device))
        return true;
    char text[sizeof(device->name) + sizeof(device->args.text)];
    snprintf(text, sizeof(text), "%s%s%s", device->name, device->args.text[0] ? "," : "",
             device->args.text);
    tb_log_clear();
    if (rte_dev_probe(text) == 0 && tb_ethdev_find(device))
        return true;
    if (tb_log_mentions(TB_DMA_FAILURE))
        return tb_fail_dpdk(error, "%s: " TB_DMA_ADVICE, device->label);
    if (!tb_log_mentions("parse device"))
        return tb_fail_dpdk(error, "%s: its driver cannot open it", device->label);
    /* Not DPDK's own words here: they repeat the arguments, which may hold a secret. */
    return tb_fail(error,
                   "%s: DPDK has no driver for it; check the name, and find the package with "
                   "`apt-cache search librte-net`",
                   device->label);
}

static int set_up_rings(const struct tb_device *device, const struct tb_port_queue *queue)
{
    struct rte_eth_rxconf rx = device->info.default_rxconf;
    rx.offloads = 0;
    /* Else one full queue holds up the others. Some drivers refuse the setting. */
    rx.rx_drop_en |= tb_starts_with(device->info.driver_name, "net_ixgbe");
    unsigned node = queue->pool->socket_id;
    int result =
        rte_eth_rx_queue_setup(device->port, queue->index, device->rx_ring, node, &rx, queue->pool);
    return result < 0
               ? result
               : rte_eth_tx_queue_setup(device->port, queue->index, device->tx_ring, node, NULL);
}

static bool set_up_queue(struct tb_device *device, unsigned index, int node, struct tb_error *error)
{
    struct tb_port_queue *queue = device->queues[index] = tb_queue_allocate(sizeof(*queue), node);
    if (!queue)
        return tb_fail(error, "%s: out of memory", device->label);
    tb_queue_init(queue, device, index);
    queue->pool = tb_pool_create(device, index, node < 0 ? SOCKET_ID_ANY : node);
    if (!queue->pool)
        return tb_fail_dpdk(error, "%s: no memory for packet buffers; %s", device->label,
                            tb_eal_has_hugepages() ? "raise `sysctl vm.nr_hugepages`"
                                                   : "give DPDK more with `-- -m 1024`");
    if (device->stamped && !tb_stamps_init(&queue->stamps))
        return refused(device, "register the timestamp field", -rte_errno, error);
    int result = set_up_rings(device, queue);
    if (result < 0 && device->driver == &tb_af_xdp_driver && tb_log_mentions("native mode"))
        return tb_fail(error, "%s: its kernel driver has no native XDP; use `driver: af_packet`",
                       device->label);
    if (result < 0 && device->driver->queue_advice)
        return tb_fail_dpdk(error, "%s: cannot set up a queue; %s", device->label,
                            device->driver->queue_advice);
    return result == 0 || refused(device, "set up a queue", result, error);
}

static int configure_port(struct tb_device *device)
{
    uint64_t capable = device->info.rx_offload_capa;
    struct rte_eth_conf conf = {.rxmode.mtu = device->mtu};
    if (device->profile.timestamps && (capable & RTE_ETH_RX_OFFLOAD_TIMESTAMP)) {
        conf.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_TIMESTAMP;
        device->stamped = true;
    }
    device->filters_vlans = device->tagged && (capable & RTE_ETH_RX_OFFLOAD_VLAN_FILTER);
    if (device->filters_vlans)
        conf.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
    conf.intr_conf.rmv = (*device->info.dev_flags & RTE_ETH_DEV_INTR_RMV) != 0;
    conf.rx_adv_conf.rss_conf.rss_hf = device->queue_count > 1 ? tb_flow_rss_types(device) : 0;
    if (conf.rx_adv_conf.rss_conf.rss_hf)
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;

    uint16_t count = device->queue_count;
    int result = rte_eth_dev_configure(device->port, count, count, &conf);
    if (result < 0 && conf.rxmode.mq_mode == RTE_ETH_MQ_RX_RSS) {
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_NONE;
        conf.rx_adv_conf.rss_conf.rss_hf = 0;
        result = rte_eth_dev_configure(device->port, count, count, &conf);
    }
    return result;
}

bool tb_ethdev_configure(struct tb_device *device, const int *nodes, struct tb_error *error)
{
    tb_log_clear();
    int result = rte_eth_dev_info_get(device->port, &device->info);
    if (result < 0)
        return refused(device, "read its capabilities", result, error);
    device->queue_count =
        tb_min(device->queue_count, tb_min(device->info.max_rx_queues, device->info.max_tx_queues));
    if (device->queue_count == 0)
        return tb_fail(error, "%s: it needs both a receive and a transmit queue", device->label);

    if (device->mtu > device->info.max_mtu)
        return tb_refuse(error, "%s: its `mtu` can be at most %u", device->label,
                         device->info.max_mtu);

    uint16_t rx_ring = tb_min(device->rx_ring, TB_RING_MAX), tx_ring = device->tx_ring;
    result = configure_port(device);
    if (result == 0)
        result = rte_eth_dev_adjust_nb_rx_tx_desc(device->port, &rx_ring, &tx_ring);
    if (result < 0)
        return refused(device, "configure it", result, error);
    device->rx_ring = rx_ring;
    device->tx_ring = tx_ring;

    device->queues = calloc(device->queue_count, sizeof(struct tb_port_queue *));
    if (!device->queues)
        return tb_fail(error, "%s: out of memory", device->label);
    for (unsigned i = 0; i < device->queue_count; i++)
        if (!set_up_queue(device, i, nodes ? nodes[i] : -1, error))
            return false;

    struct rte_ether_addr mac;
    result = rte_eth_macaddr_get(device->port, &mac);
    memcpy(device->mac.bytes, mac.addr_bytes, sizeof(device->mac.bytes));
    return result == 0 || refused(device, "read its MAC address", result, error);
}

bool tb_ethdev_start(struct tb_device *device, struct tb_error *error)
{
    tb_log_clear();
    int result = rte_eth_dev_start(device->port);
    if (result != 0)
        return refused(device, "start it", result, error);
    for (unsigned i = 0; i < device->queue_count; i++)
        if (rte_mempool_avail_count(device->queues[i]->pool) < TB_BURST)
            return tb_fail(error,
                           "%s: its driver took every packet buffer; give it a profile with a "
                           "`tx-ring` as large as its `rx-ring`",
                           device->label);
    return true;
}

bool tb_ethdev_link_up(const struct tb_device *device)
{
    struct rte_eth_link link;
    return rte_eth_link_get_nowait(device->port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

void tb_ethdev_close(struct tb_device *device)
{
    if (!device->has_port)
        return;
    device->has_port = false;
    rte_eth_dev_stop(device->port);
    if (device->borrowed)
        return;
    rte_eth_dev_close(device->port);
    rte_dev_remove(device->info.device);
}
