/* For tests: runs the real queue code on an ethdev port that the caller made. */
#pragma once

#include "port/device.h"

struct rte_mempool;

struct tb_wrap_options {
    uint16_t port;        /* not yet configured; it stays the caller's to close */
    unsigned queue_count; /* at least 1 */
    uint32_t depth;
    bool stamped; /* its buffers carry the timestamp field, whatever it advertises */
    /* Stands in for rte_eth_read_clock; NULL for a device that cannot be asked the time. */
    bool (*read_clock)(void *context, uint64_t *ticks);
    void *context;
};

struct tb_device *tb_device_wrap(const struct tb_wrap_options *options, struct tb_error *error);
/* Where that queue's buffers come from. */
struct rte_mempool *tb_device_pool(struct tb_device *device, unsigned index);
/* The words that DPDK was started with. */
char *const *tb_eal_arguments(int *count);
