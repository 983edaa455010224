/*
 * A worker: one thread's queues, shard and timers. It takes no lock, allocates nothing and logs
 * nothing. Other threads reach it only through its rings and the fields of tb_worker_public.
 */
#pragma once

#include "wire/vlan.h"
#include "worker/messages.h"
#include "worker/ring.h"

#define TB_VLAN_COUNT 4096
#define TB_PAIR_PLACES 512 /* twice the most ports */
#define TB_NO_PORT 0xff
#define TB_ECHO_SIZE 24        /* the UDP payload of our Echo packets */
#define TB_LATENESS_BUCKETS 12 /* up to 16 us, 32 us, and so on; the last has no bound */
#define TB_LATENESS_FIRST_US 16

struct tb_clock {
    uint64_t (*now_ns)(void *context);
    void *context;
};

struct tb_plane_port {
    const struct tb_prefix *addresses;
    uint32_t address_count;
    uint16_t vlan, inner_vlan;
    uint8_t device;
    uint8_t parse_options;
    bool tapped;
    bool hears_tag_types;
    union {
        struct tb_mac mac; /* for the control thread, which may change it */
        uint64_t mac_word; /* for workers: see tb_port_mac */
    };
    uint32_t tag_types; /* the outer tag's above the inner's; any worker may change them */
};

struct tb_vlan_pair {
    uint32_t ids; /* the outer above the inner; 0: this place is empty */
    uint8_t port;
};

struct tb_plane_device {
    uint8_t port_of_vlan[TB_VLAN_COUNT];
    struct tb_vlan_pair pairs[TB_PAIR_PLACES]; /* a hash table of the ports with two tags */
    bool retypes;                              /* some port's tags are or were not all 802.1Q's */
    bool check_mac;         /* it also delivers unicast frames that are for others */
    bool link_up;           /* written by the control thread */
    bool was_lost;          /* likewise: the link last failed with the device itself */
    uint32_t link_failures; /* likewise */
    uint64_t stuck_ns;      /* likewise: when it was last found stuck */
    bool routed; /* routed packets can come this way: it has an address, or some did come */
    uint64_t blind_ns TB_LINE_ALIGNED; /* when it last may have lost packets: see tb_mark_blind */
};

/* Which packets `treebeat capture` wants. Written by the control thread. */
struct tb_capture_filter {
    bool on;
    uint32_t entry; /* 0: any */
    uint32_t label; /* 0: any */
};

/*
 * A request is the seconds of the pause to ask for, under the number of a round. For each one, a
 * worker puts it to all its sessions, and counts those whose far ends have yet to understand.
 */
#define TB_PAUSE_ROUND 0x100u

struct tb_pause_answer {
    uint32_t request; /* written last */
    uint32_t waiting;
    uint32_t example; /* the slot of one of them */
};

/* What all workers share. Fixed before they start, except where noted. */
struct tb_plane {
    struct tb_directory directory;
    struct tb_plane_port *ports;
    struct tb_plane_device *devices;
    unsigned device_count;
    struct tb_worker **workers;
    unsigned worker_count;
    uint64_t *neighbors; /* MAC addresses, written by the control thread */
    struct rte_rcu_qsbr *rcu;
    struct tb_clock clock;
    struct tb_capture_filter capture;
    const struct tb_prefix *ping_sources; /* whose echo requests are taken; none: all */
    uint32_t ping_source_count;
    uint32_t creation_rate, ping_rate;
    bool blind_grace;
    uint32_t pause_request; /* written by the control thread: see TB_PAUSE_ROUND */
};

struct tb_worker_stats {
    uint64_t steps;
    uint64_t rx_packets, tx_packets, accepted, repeats, handed_over;
    uint64_t busy_ns, longest_stall_ns, blind_ns, graces, capture_missed;
    uint64_t lateness[TB_LATENESS_BUCKETS], lateness_ns;
    uint64_t drops[TB_DROP_COUNT];
};

struct tb_tx_counts {
    uint64_t taken, refused; /* frames for which the queue had room, and had none */
};

enum tb_inbox {
    TB_INBOX_HOST,
    TB_INBOX_PING,
    TB_INBOX_TAP,
    TB_INBOX_CAPTURE,
    TB_INBOX_COUNT,
};

struct tb_worker_public {
    struct tb_ring commands;              /* tb_command, to the worker */
    struct tb_ring outgoing;              /* tb_parcel, to the worker */
    struct tb_ring reports;               /* tb_report */
    struct tb_ring refusals;              /* tb_refusal */
    struct tb_ring new_tails;             /* tb_received */
    struct tb_ring new_clients;           /* tb_received */
    struct tb_ring inbox[TB_INBOX_COUNT]; /* tb_parcel */
    struct tb_ring *handover;             /* tb_received, to the worker from each other one */
    const struct tb_hot *hot;             /* for `tally` and `last_rx_ns` */
    const struct tb_sender *senders;      /* for `tx_packets` */
    struct tb_shard_memory memory;        /* the control thread's */

    /* The worker writes the rest. */
    uint64_t horizon_ns TB_LINE_ALIGNED; /* all that reached its queues by then is dealt with */
    uint64_t commands_done TB_LINE_ALIGNED;
    uint64_t verdict_ns;     /* when a silent session will next be judged; TB_NEVER if none soon */
    struct tb_tx_counts *tx; /* by device */
    struct tb_pause_answer pause;
    struct tb_worker_stats stats TB_LINE_ALIGNED;
};

struct tb_worker_options {
    unsigned index;
    int node;
    uint32_t capacity;              /* slots */
    struct tb_queue *const *queues; /* by device; NULL where it has none */
    uint64_t seed;
};

struct tb_worker;

/* Before any worker starts. Types that are 0 are taken from the link. */
void tb_plane_set_vlan(struct tb_plane *plane, unsigned port, struct tb_vlan_tags tags);

static inline struct tb_mac tb_port_mac(const struct tb_plane_port *port)
{
    struct tb_plane_port copy;
    copy.mac_word = TB_PEEK(port->mac_word);
    return copy.mac;
}

/* For the control thread, before the worker's own starts and after it has ended. */
struct tb_worker *tb_worker_create(struct tb_plane *plane, const struct tb_worker_options *options);
void tb_worker_destroy(struct tb_worker *worker);

static inline struct tb_worker_public *tb_worker_public(struct tb_worker *worker)
{
    return (struct tb_worker_public *)worker;
}

/* One bounded round of every stage. True if it found work, and so may find more at once. */
bool tb_worker_step(struct tb_worker *worker);

/* Until when, up to `limit_ns`, no timer needs a step. Time after that counts as a stall. */
uint64_t tb_worker_rest_until(struct tb_worker *worker, uint64_t limit_ns);

/* Steps until `*stop`, napping while there is no work unless `never_sleep`. */
void tb_worker_run(struct tb_worker *worker, bool never_sleep, const bool *stop);

/* What a worker knows of a session, beyond its state machine and what it has reported. */
struct tb_slot_memo {
    struct tb_bfd_memo bfd;
    uint64_t echo_token, echoes_sent, echoes_received;
    uint32_t xmit_auth_seq, rcv_auth_seq;
    struct tb_last_hop last_hop;
    bool auth_seq_known;
};

struct tb_row_counts {
    uint32_t rx_packets, tx_packets, flaps; /* the low bits */
    bool suspect;
};

/* For the control thread, while no other steps the worker. */

/* Runs commands and makes reports that were left over. True if there may be more. */
bool tb_worker_catch_up(struct tb_worker *worker);
/* False if the session has finished. */
bool tb_worker_save(const struct tb_worker *worker, uint32_t slot, struct tb_slot_memo *memo);
/* Carries out a command to create, but as a session that goes on. It stands still for now. */
struct tb_status tb_worker_load(struct tb_worker *worker, const struct tb_command *command,
                                const struct tb_slot_memo *memo, struct tb_row_counts counts,
                                const struct tb_addr *remote);
/* Throws away what came during the pause, since nobody can tell when. */
void tb_worker_discard_backlog(struct tb_worker *worker);
/* Sets all its sessions going, as if each had heard its far end at `now_ns`. */
void tb_worker_resume(struct tb_worker *worker, uint64_t now_ns);

/* Any thread notes that the device may have lost packets up to now. */
void tb_mark_blind(struct tb_plane_device *device, uint64_t now_ns);

/* A quarter of a second's worth of tails may be created at once. */
static inline struct tb_bucket tb_creation_bucket(uint32_t rate)
{
    return tb_bucket_make(rate, rate / 4 + 1);
}
