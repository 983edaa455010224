/*
 * All that depends on the DPDK version. Checked against 22.11, 23.11 and 24.11.
 * Experimental in some: rte_eth_read_clock, rte_intr_fd_get and rte_dev_event_callback_register.
 */
#pragma once

#include <dlfcn.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_flow.h>
#include <rte_interrupts.h>
#include <rte_mbuf.h>
#include <rte_telemetry.h>
#include <rte_version.h>

#include "port/memif_ring.h"

#define TB_DPDK_SINCE(year, month) (RTE_VERSION >= RTE_VERSION_NUM(year, month, 0, 0))

#define TB_MEMIF_HAS_OWNER TB_DPDK_SINCE(23, 3) /* the arguments owner-uid and owner-gid */

static inline int tb_telemetry_add(struct rte_tel_data *data, const char *name, uint64_t value)
{
#if TB_DPDK_SINCE(23, 3)
    return rte_tel_data_add_dict_uint(data, name, value);
#else
    return rte_tel_data_add_dict_u64(data, name, value);
#endif
}

/* 0 if the driver has none of that name. */
static inline uint64_t tb_named_counter(uint16_t port, const char *name)
{
    uint64_t id, count;
    return rte_eth_xstats_get_id_by_name(port, name, &id) == 0 &&
                   rte_eth_xstats_get_by_id(port, &id, &count, 1) == 1
               ? count
               : 0;
}

/* The sum over its receive queues. */
static inline uint64_t tb_queue_errors(uint16_t port, const struct rte_eth_stats *counters)
{
    uint64_t sum = 0;
#if TB_DPDK_SINCE(25, 11)
    struct rte_eth_dev_info info = {0};
    (void)counters;
    for (int i = 0, failed = rte_eth_dev_info_get(port, &info); !failed && i < info.nb_rx_queues;
         i++) {
        char name[RTE_ETH_XSTATS_NAME_SIZE];
        snprintf(name, sizeof(name), "rx_q%d_errors", i);
        sum += tb_named_counter(port, name);
    }
#else
    (void)port;
    for (size_t i = 0; i < RTE_DIM(counters->q_errors); i++)
        sum += counters->q_errors[i];
#endif
    return sum;
}

struct tb_memif_ring {
    struct rte_intr_handle *interrupt;
    uint8_t log2_size;
};

/* The layout of the memif driver's private queue. Later releases have a third counter. */
struct tb_memif_queue {
    struct rte_mempool *pool;
    void *device;
    int type;
    uint16_t region;
    uint16_t port;
    uint32_t ring_offset;
    uint16_t cursors[2];
    void *buffers;
    uint64_t counters[2];
    union {
        struct tb_memif_ring ring;
        struct {
            uint64_t errors;
            struct tb_memif_ring later_ring;
        };
    };
};

/* See tb_memif_ring_size. */
static inline int tb_memif_slots(const struct tb_memif_queue *queue, uint16_t port)
{
    if (TB_DPDK_SINCE(26, 0) || !queue || queue->port != port)
        return -1;
    /* The counter came within stable series, so look for the pointer and not at the version. */
    const struct tb_memif_ring *ring =
        rte_mem_virt2memseg_list(queue->ring.interrupt) ? &queue->ring : &queue->later_ring;
    if (!rte_mem_virt2memseg_list(ring->interrupt) || ring->log2_size > 15)
        return -1;
    return rte_intr_fd_get(ring->interrupt) < 0 ? 0 : 1 << ring->log2_size;
}

/*
 * The slots in the receive ring of a connected memif port, which the client chose and no call
 * tells: 0 if it made none for this queue, and -1 if the layout is not the one above.
 */
static inline int tb_memif_ring_size(uint16_t port, uint16_t index, const struct rte_mempool *pool)
{
    const struct tb_memif_queue *queue = rte_eth_fp_ops[port].rxq.data[index];
    return queue && queue->pool == pool ? tb_memif_slots(queue, port) : -1;
}

/* The memif driver's private record of a region of shared memory. */
struct tb_memif_region {
    uint8_t *address;
    uint64_t size;
};

/*
 * The first region of a connected memif port; NULL if any step fails its check. No call gives it.
 * An ethdev starts with a few pointers, whose number varies: one is to its data, which begins with
 * its name, and the next to the driver's table of regions.
 */
static inline const struct tb_memif_region *tb_memif_first_region(uint16_t port)
{
    void *const *(*find_ethdev)(const char *) = dlsym(RTLD_DEFAULT, "rte_eth_dev_allocated");
    char name[RTE_ETH_NAME_MAX_LEN];
    void *const *words =
        find_ethdev && rte_eth_dev_get_name_by_port(port, name) == 0 ? find_ethdev(name) : NULL;

    for (unsigned i = 0; words && i < 16; i++) {
        if (!rte_mem_virt2memseg_list(words[i]) || strcmp(words[i], name) != 0)
            continue;
        const struct tb_memif_region *const *regions = words[i + 1];
        return rte_mem_virt2memseg_list(regions) && rte_mem_virt2memseg_list(regions[0]) &&
                       regions[0]->address
                   ? regions[0]
                   : NULL;
    }
    return NULL;
}

/* One of a queue's rings, once tb_memif_ring_size has shown that the layout holds. */
static inline struct tb_memif_view tb_memif_view(uint16_t port, uint16_t index, bool sending,
                                                 bool server)
{
    const struct rte_eth_fp_ops *ops = &rte_eth_fp_ops[port];
    const struct tb_memif_queue *queue = sending ? ops->txq.data[index] : ops->rxq.data[index];
    uint32_t size = RTE_MAX(tb_memif_slots(queue, port), 0);
    const struct tb_memif_region *region = tb_memif_first_region(port);
    struct tb_memif_view view = {.size = size, .server = server};
    if (!region || size == 0 || queue->region != 0 ||
        queue->ring_offset + sizeof(*view.ring) + size * sizeof(view.ring->slots[0]) > region->size)
        return view;

    struct tb_memif_shared_ring *ring = (void *)(region->address + queue->ring_offset);
    view.ring = ring->cookie == TB_MEMIF_COOKIE ? ring : NULL;
    view.region = region->address;
    return view;
}
