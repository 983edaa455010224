/* Each queue has its own buffers: enough to fill its rings and still receive and send a burst. */
#include "port/internal.h"

#include <rte_mbuf_pool_ops.h>

#include "port/pci.h"

#define CACHE_SIZE 256
/* A cache holds up to 1.5 times its size, and both a worker and the control thread have one. */
#define SPARE_BUFFERS (3 * CACHE_SIZE + 8 * TB_BURST)

unsigned tb_pool_buffer_count(unsigned ring_slots)
{
    return ring_slots + SPARE_BUFFERS;
}

unsigned tb_pool_rx_rings(const char *device_name)
{
    return tb_pci_number(device_name, "vendor") == TB_VENDOR_VMWARE ? 2 : 1; /* vmxnet3 */
}

uint32_t tb_pool_buffer_size(uint32_t mtu)
{
    /* Drivers round the room down to whole KiB. */
    return RTE_MAX(RTE_PKTMBUF_HEADROOM + RTE_ALIGN_CEIL(mtu + TB_LINK_OVERHEAD, 1024),
                   (uint32_t)RTE_MBUF_DEFAULT_BUF_SIZE);
}

static struct rte_mempool *create(const char *name, unsigned count, uint32_t size, unsigned flags,
                                  int node)
{
    struct rte_pktmbuf_pool_private layout = {.mbuf_data_room_size = size};
    struct rte_mempool *pool = rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + size,
                                                        CACHE_SIZE, sizeof(layout), node, flags);
    if (!pool)
        return NULL;
    if (rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL) == 0) {
        rte_pktmbuf_pool_init(pool, &layout);
        if (rte_mempool_populate_default(pool) >= 0) {
            rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
            return pool;
        }
    }
    rte_mempool_free(pool);
    return NULL;
}

struct rte_mempool *tb_pool_create(const struct tb_device *device, unsigned index, int node)
{
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof(name), TB_POOL_NAME, device->port, (uint16_t)index);

    unsigned slots = device->driver->copies
                         ? 0
                         : device->rx_ring * tb_pool_rx_rings(device->name) + device->tx_ring;
    if (device->driver == &tb_af_xdp_driver)
        slots += TB_XDP_EXTRA_SLOTS;
    /* Without DMA, buffers may cross pages. AF_XDP needs that: it assumes one unbroken array. */
    unsigned flags = device->driver->software ? RTE_MEMPOOL_F_NO_IOVA_CONTIG : 0;

    /* Without hugepages DPDK has one heap, whatever the node. */
    unsigned count = tb_pool_buffer_count(slots);
    struct rte_mempool *pool = create(name, count, device->buffer_size, flags, node);
    return pool ? pool : create(name, count, device->buffer_size, flags, SOCKET_ID_ANY);
}
