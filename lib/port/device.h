/* DPDK devices. All calls are for the control thread; workers use only the queues. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "port/queue.h"
#include "port/spec.h"
#include "wire/addr.h"

struct tb_eal_options {
    const char *run_dir; /* DPDK's own files, such as its telemetry socket, go below it */
    const struct tb_device_spec *devices; /* no other PCI device is probed */
    unsigned device_count;
    unsigned queue_count; /* the most on a device; sizes DPDK's memory */
    int extra_count;      /* the user's EAL arguments, which win over ours */
    char **extra;
};

/*
 * Starts DPDK, on hugepages if there are enough and without if not. The calling thread keeps its
 * CPU affinity. If a driver hangs, here or in tb_device_open, the process ends with a message.
 * Workers are plain threads that call tb_eal_join first and tb_eal_leave last.
 */
bool tb_eal_start(const struct tb_eal_options *options, struct tb_error *error);
void tb_eal_stop(void);
bool tb_eal_has_hugepages(void);
void tb_eal_join(void);
void tb_eal_leave(void);

struct tb_telemetry;

/*
 * Makes the command `name`, such as "/treebeat/stats", answer in dpdk-telemetry.py. `collect` runs
 * on a thread of DPDK's, at any time until the process ends or it is replaced by NULL, and calls
 * tb_telemetry_put for each of up to 256 counters.
 */
bool tb_eal_telemetry(const char *name, const char *help,
                      void (*collect)(struct tb_telemetry *out));
void tb_telemetry_put(struct tb_telemetry *out, const char *name, uint64_t value);

struct tb_device;

struct tb_device_status {
    bool link_up;
    uint64_t rx_dropped; /* by the device or the kernel, for want of room or buffers */
    uint64_t rx_errors;
    const char *driver;
    const char *profile;
    const char *time_source; /* "tsc", "device-clock" or "device-packets" */
    const char *clock_fault; /* why the device's clock is not trusted now; else NULL */
    const char *link_fault;  /* why the device is not open now; else NULL */
    struct tb_mac mac;
    const char *stuck; /* why it moves no frames one way, although its link is up; else NULL */
};

/*
 * Opens and starts a device with up to `queue_count` queues; the i-th has its memory on NUMA node
 * `nodes[i]`. A memif client whose server is not there yet opens, with its link down.
 */
struct tb_device *tb_device_open(const struct tb_device_spec *spec, unsigned queue_count,
                                 const int *nodes, struct tb_error *error);
/* Once no worker uses its queues. */
void tb_device_close(struct tb_device *device);

unsigned tb_device_queue_count(const struct tb_device *device);
struct tb_queue *tb_device_queue(struct tb_device *device, unsigned index);
struct tb_mac tb_device_mac(const struct tb_device *device);
/* Whether senders may leave UDP checksums unfinished, as on a Linux interface or virtio. */
bool tb_device_has_partial_checksums(const struct tb_device *device);
/* Whether it may deliver unicast frames that are for another MAC address. */
bool tb_device_hears_others(const struct tb_device *device);

/*
 * Call every 10 ms or so; it does not wait for a NIC's driver. It also reconnects a memif client,
 * and opens again a device that was removed, reset or stuck. The queues stay the same throughout.
 */
void tb_device_poll(struct tb_device *device, struct tb_device_status *status);
