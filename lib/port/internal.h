/* What the files of lib/port share. */
#pragma once

#include <stdatomic.h>

#include "port/args.h"
#include "port/clockmap.h"
#include "port/compat.h"
#include "port/device.h"
#include "port/kind.h"
#include "port/profile.h"

/* One queue's timestamps. The worker owns all but the two atomics, which report to the poll. */
struct tb_stamps {
    int field_offset;
    uint64_t flag;
    bool (*read_clock)(void *context, uint64_t *ticks);
    void *context;
    struct tb_clockmap map;
    uint64_t sampled_ns;
    uint64_t previous_call_ns;
    uint64_t empty_ns;     /* all that waits in the queue became visible after this */
    uint64_t delivered_ns; /* the last arrival time given out */
    bool backlog_unstamped;
    _Atomic(const char *) source; /* NULL until the map is locked */
    _Atomic(const char *) fault;
};

struct tb_port_queue {
    _Alignas(RTE_CACHE_LINE_SIZE) struct tb_queue queue;
    uint16_t port;
    uint16_t index;
    bool short_means_empty;
    bool plain_buffers; /* received buffers are unshared and from `pool` */
    bool held_plain;
    bool probes_ring; /* the driver can say whether a descriptor is filled */
    unsigned held_count;
    unsigned lent_count;
    struct rte_mempool *pool;
    int tx_socket; /* AF_PACKET only */

    /* The burst calls run only while `open`; `inside` says that one is running. */
    atomic_bool open;
    atomic_bool inside;
    atomic_uint ring_size;
    struct tb_memif_view memif; /* set while the gate is closed */

    struct rte_mbuf *held[TB_BURST]; /* the last burst received */
    struct rte_mbuf *lent[TB_BURST];
    struct tb_stamps stamps;
};

/* What differs between kinds of device. `poll` and `close` may be NULL. */
struct tb_driver {
    bool software; /* does no DMA, and a burst is short only if the queue or the pool is empty */
    bool copies;   /* keeps no buffers of ours */
    bool partial_checksums;
    uint32_t rx_ring;
    uint64_t rx_offloads;
    const char *queue_advice; /* what mends a queue that cannot be set up */
    bool (*probe)(struct tb_device *device, struct tb_error *error);
    bool (*start)(struct tb_device *device, struct tb_error *error);
    void (*poll)(struct tb_device *device, struct tb_device_status *status);
    /* Frees `state`, also after a failed probe or start. False if the device must be left alone. */
    bool (*close)(struct tb_device *device);
};

struct tb_device {
    const struct tb_driver *driver;
    void *state; /* the driver's */
    struct tb_profile profile;
    char label[TB_DEVICE_NAME_MAX]; /* for messages: without arguments, which may hold a secret */
    char name[TB_DEVICE_NAME_MAX];  /* DPDK's */
    struct tb_args args;
    uint16_t port;
    bool has_port;
    bool borrowed; /* the port is not ours to close */
    bool promiscuous;
    bool stamped;
    struct rte_eth_dev_info info;
    struct tb_mac mac;
    uint32_t rx_ring;
    uint32_t tx_ring;
    unsigned queue_count;
    struct tb_port_queue **queues;
    uint64_t counters_due_ns;
    struct rte_eth_stats counters;
};

extern const struct tb_driver tb_memif_driver, tb_af_packet_driver, tb_af_xdp_driver;

/* log.c: DPDK's messages are kept, to explain a failure. */
void tb_log_capture(bool echo);
void tb_log_clear(void);
bool tb_log_mentions(const char *text);
/* tb_fail, followed by what DPDK has said since tb_log_clear. */
bool tb_fail_dpdk(struct tb_error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* ethdev.c */
bool tb_ethdev_probe(struct tb_device *device, struct tb_error *error);
bool tb_ethdev_configure(struct tb_device *device, const int *nodes, struct tb_error *error);
bool tb_ethdev_start(struct tb_device *device, struct tb_error *error);
bool tb_ethdev_accept_frames(struct tb_device *device, struct tb_error *error);
bool tb_ethdev_link_up(const struct tb_device *device);
void tb_ethdev_close(struct tb_device *device);

/* pool.c */
#define TB_POOL_NAME "tb_%u_%u" /* port and queue */
#define TB_DEFAULT_RX_RING 4096
#define TB_DEFAULT_TX_RING 1024
#define TB_XDP_EXTRA_SLOTS 4096 /* the fill and completion rings of AF_XDP */
unsigned tb_pool_buffer_count(unsigned ring_slots);
struct rte_mempool *tb_pool_create(const struct tb_device *device, unsigned index, int node);

/* flow.c */
uint64_t tb_flow_rss_types(const struct tb_device *device);
void tb_flow_install(struct tb_device *device);

/* queue.c */
void tb_queue_init(struct tb_port_queue *queue, const struct tb_device *device, unsigned index);
/* Makes the queue obey `open`, and take its depth from `ring_size`. */
void tb_queue_use_gate(struct tb_port_queue *queue);
void tb_queue_gate_sending(struct tb_port_queue *queue);
/* Takes the lent buffers back, except for the first `sent`, which the driver now owns. */
void tb_queue_reclaim(struct tb_port_queue *queue, unsigned sent);
void tb_queue_release(struct tb_port_queue *queue);

/* stamps.c */
bool tb_stamps_init(struct tb_stamps *stamps);
void tb_stamps_apply(struct tb_stamps *stamps, struct rte_mbuf *const *buffers,
                     struct tb_burst *burst);

/* sockets.c: drivers do not give out their sockets, so they are found by what they are bound to. */
unsigned tb_sockets_find(bool (*match)(int fd, const void *context), const void *context, int *fds,
                         unsigned room);
