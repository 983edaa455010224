/* What the files of lib/port share. */
#pragma once

#include <stdatomic.h>

#include "port/args.h"
#include "port/clockmap.h"
#include "port/compat.h"
#include "port/device.h"
#include "port/kind.h"
#include "port/profile.h"
#include "port/pulse.h"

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
    unsigned contradictions;      /* in a row, of the clock that was read by the stamps */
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
    uint32_t longest;                                  /* frame that it can send */
    uint64_t polls, received, starved, taken, refused; /* for tb_pulse_counts */

    /* The burst calls run only while `open`; `inside` says that one is running. */
    atomic_bool open;
    atomic_bool inside;
    atomic_uint ring_size;
    struct tb_memif_view memif, memif_sending; /* set while the gate is closed */

    struct rte_mbuf *held[TB_BURST]; /* the last burst received */
    struct rte_mbuf *lent[TB_BURST];
    struct tb_stamps stamps;
    uint8_t joined[TB_BURST][TB_FRAME_MAX]; /* chains of buffers; backed only as far as used */
};

/* What differs between kinds of device. All calls but `probe`, `start` and `poll` may be NULL. */
struct tb_driver {
    bool software; /* does no DMA, and a burst is short only if the queue or the pool is empty */
    bool copies;   /* keeps no buffers of ours */
    bool partial_checksums;
    uint32_t rx_ring;
    const char *queue_advice; /* what mends a queue that cannot be set up */
    bool (*probe)(struct tb_device *device, struct tb_error *error);
    /* These two are for a driver that has no ethdev. */
    bool (*configure)(struct tb_device *device, const int *nodes, struct tb_error *error);
    struct tb_queue *(*queue)(struct tb_device *device, unsigned index);
    bool (*start)(struct tb_device *device, struct tb_error *error);
    void (*poll)(struct tb_device *device, struct tb_device_status *status);
    /* And so is to be opened again; it says why. */
    bool (*is_gone)(const struct tb_device *device, struct tb_error *why);
    /* Frees `state`, also after a failed probe or start. False if the device must be left alone. */
    bool (*close)(struct tb_device *device);
};

/* What an ethdev's driver last said. */
struct tb_reading {
    bool link_up, removed;
    uint64_t overflowed, oversized, errors, sent;
    uint64_t due_ns; /* of the next reading of the counters */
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
    bool steered; /* by flow rules, which take frames whatever their MAC address */
    bool tagged;  /* some of `vlans` are set */
    bool filters_vlans;
    uint64_t vlans[TB_VLAN_IDS / 64];
    bool stamped;
    struct rte_eth_dev_info info;
    uint32_t rx_ring;
    uint32_t tx_ring;
    uint32_t mtu;         /* that it is set to; 0: the driver's */
    uint32_t buffer_size; /* with the headroom */
    unsigned queue_count;
    struct tb_port_queue **queues;
    struct tb_reading reading;
    struct tb_gauge *gauge;
    struct tb_pulse pulse;

    /* These last while the rest is opened again. */
    struct tb_mac mac;
    struct tb_follower *follower; /* NULL if it never is */
};

extern const struct tb_driver tb_memif_driver, tb_af_packet_driver, tb_af_xdp_driver;

/* device.c: one life of a device */
bool tb_device_set_up(struct tb_device *device, const struct tb_device_spec *spec,
                      unsigned queue_count, const int *nodes, struct tb_error *error);
/* Also after a failed set-up. False if the driver is stuck, and may yet use its memory. */
bool tb_device_release(struct tb_device *device);
struct tb_queue *tb_device_own_queue(struct tb_device *device, unsigned index);
void tb_device_poll_open(struct tb_device *device, struct tb_device_status *status);

/* follow.c */
bool tb_follower_create(struct tb_device *device, const struct tb_device_spec *spec,
                        const int *nodes, struct tb_error *error);
/* Releases the device too, and returns what that does. */
bool tb_follower_close(struct tb_device *device);
unsigned tb_follower_queue_count(const struct tb_follower *follower);
struct tb_queue *tb_follower_queue(struct tb_follower *follower, unsigned index);
void tb_follower_poll(struct tb_device *device, struct tb_device_status *status);

/* log.c: DPDK's messages are kept, to explain a failure. */
void tb_log_capture(bool echo);
void tb_log_clear(void);
bool tb_log_mentions(const char *text);
/* tb_fail, followed by what DPDK has said since tb_log_clear. */
bool tb_fail_dpdk(struct tb_error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#define TB_DMA_FAILURE "DMA remapping"
#define TB_DMA_ADVICE                                                                              \
    "VFIO cannot map the memory; reserve hugepages, as it maps at most 255 MiB of ordinary "       \
    "pages, and see that `ulimit -l` is unlimited"

/* ethdev.c */
bool tb_ethdev_find(struct tb_device *device);
bool tb_ethdev_probe(struct tb_device *device, struct tb_error *error);
bool tb_ethdev_configure(struct tb_device *device, const int *nodes, struct tb_error *error);
bool tb_ethdev_start(struct tb_device *device, struct tb_error *error);
bool tb_ethdev_link_up(const struct tb_device *device);
void tb_ethdev_close(struct tb_device *device);

/* filters.c: lets in all multicast, the ports' VLANs and, if need be, other MAC addresses. */
bool tb_filters_open(struct tb_device *device, struct tb_error *error);

/* events.c */
void tb_events_listen(uint16_t port);
/* Such as "was reset", since it began to listen; else NULL. */
const char *tb_events_ending(uint16_t port);

/* gauge.c */
void tb_read_counters(const struct tb_device *device, struct tb_reading *reading);
/* Without it, or if no thread can be had, tb_gauge_read asks the driver itself. */
void tb_gauge_start(struct tb_device *device);
/* Renews the device's `reading`. False if the driver has long given no answer. */
bool tb_gauge_read(struct tb_device *device);
void tb_gauge_stop(struct tb_device *device);

/* pool.c */
#define TB_POOL_NAME "tb_%u_%u" /* port and queue */
#define TB_DEFAULT_RX_RING 4096
#define TB_DEFAULT_TX_RING 1024
#define TB_XDP_EXTRA_SLOTS 4096 /* the fill and completion rings of AF_XDP */
/* Of a buffer that holds a whole frame on a link of that MTU. */
uint32_t tb_pool_buffer_size(uint32_t mtu);
unsigned tb_pool_buffer_count(unsigned ring_slots);
/* How many rings of the size asked for its driver fills, for each receive queue. */
unsigned tb_pool_rx_rings(const char *device_name);
struct rte_mempool *tb_pool_create(const struct tb_device *device, unsigned index, int node);

/* flow.c */
uint64_t tb_flow_rss_types(const struct tb_device *device);
void tb_flow_install(struct tb_device *device);

/* queue.c */
/* A worker writes its queue all the time, so that gets pages of its own on the worker's node. */
void *tb_queue_allocate(size_t size, int node);
void tb_queue_init(struct tb_port_queue *queue, const struct tb_device *device, unsigned index);
/* Makes the queue obey `open`, and take its depth from `ring_size`. */
void tb_queue_use_gate(struct tb_port_queue *queue);
void tb_queue_gate_sending(struct tb_port_queue *queue);
void tb_queue_release(struct tb_port_queue *queue);

/* stamps.c */
bool tb_stamps_init(struct tb_stamps *stamps);
void tb_stamps_apply(struct tb_stamps *stamps, struct rte_mbuf *const *buffers,
                     struct tb_burst *burst);

/* sockets.c: drivers do not give out their sockets, so they are found by what they are bound to. */
unsigned tb_sockets_find(bool (*match)(int fd, const void *context), const void *context, int *fds,
                         unsigned room);
