/*
 * One worker's sessions, as parallel arrays indexed by slot. That worker alone writes them. They
 * are apart so that a healthy tail costs one cache line for a packet, and no memory for sending.
 */
#pragma once

#include "base/bucket.h"
#include "base/shared.h"
#include "bfd/bfd.h"
#include "shard/wheel.h"
#include "wire/encap.h"

#define TB_IMAGE_HOT 52 /* IPv4, UDP and BFD */
#define TB_IMAGE_MAX 80
#define TB_FRAME_BLOCK 32
#define TB_SENDER_FRAME_MAX 160 /* in whole blocks */
#define TB_TALLY_SHAPE 0x1ffu
#define TB_TALLY_PACKET 0x200u
#define TB_TALLY_PACKETS_MASK 0x7fffffu

/* All that a packet touches when it is the same as the last. */
struct tb_hot {
    uint8_t image[TB_IMAGE_HOT]; /* the last packet, from below its top label or Ethernet header */
    uint32_t tally; /* the image's shape, 0 if there is none, under 23 bits that count packets */
    uint64_t last_rx_ns;
} TB_LINE_ALIGNED;

struct tb_slot {
    struct tb_bfd_session bfd;
    union {
        uint64_t grace_from_ns; /* when it was last given more time because we were blind */
        uint64_t gap_from_ns;   /* with `gap_us`; as it is before the last packet, it is no grace */
    };
    uint64_t last_down_ns;
    uint32_t flaps;
    uint32_t rcv_auth_seq;
    uint32_t armed_silence_us; /* that of its detection timer, if it has one */
    uint32_t gap_us;           /* the length of a gap that another queue may yet fill; else 0 */
    uint8_t last_down_diag;
    bool live : 1;
    bool sends : 1;
    bool auth_seq_known : 1;
    bool auth_seq_loose : 1; /* packets went uncounted while the session was being created */
    bool suspect : 1;
    bool last_down_suspect : 1;
    bool poll_watched : 1;  /* the control thread waits for its Poll to end */
    bool poll_ended : 1;    /* and has yet to be told */
    bool calling_again : 1; /* a head repeats a roll call whose answers we may have lost */
    uint8_t image_rest[TB_IMAGE_MAX - TB_IMAGE_HOT];
} TB_LINE_ALIGNED;

/* Where a packet came from. */
struct tb_last_hop {
    struct tb_mac mac; /* all zeros: nothing was heard */
    uint8_t port;
};

/* How a session's packets leave. */
struct tb_route {
    struct tb_encap encap;
    uint32_t neighbor; /* the cell with the destination MAC address; 0: it is in `encap` */
    uint8_t device;
    bool muted;
    bool retraces; /* its port has no route to the far end, so it answers the way that it heard */
};

/* For a session that sends. Repeating its last packet reads no further than the frame's end. */
struct tb_sender {
    uint64_t next_tx_ns;
    uint64_t repeated_ns; /* when the frame was last repeated, if the session has yet to be told */
    uint32_t repeat_us;   /* 0: ask the state machine */
    uint32_t tx_packets;
    uint32_t neighbor;
    uint8_t device;
    uint8_t detect_mult;
    uint8_t frame_size; /* 0: there is nothing to repeat; TB_CONTROL_SIZE: only a packet */
    uint8_t frame[TB_SENDER_FRAME_MAX] __attribute__((aligned(16)));

    struct tb_route route;
    struct tb_addr remote; /* the far end of a point-to-point LSP */
    struct tb_last_hop last_hop;
    uint32_t xmit_auth_seq;
    uint32_t unicast_auth_seq; /* a tail's: its head numbers unicast packets apart */
    union {
        uint64_t unicast_auth_ns; /* when that was received; 0: never */
        uint64_t echoes_received; /* a peer's own, which came back */
    };
    uint64_t echo_token;     /* tells our Echo packets from forged ones */
    struct tb_bucket finals; /* a flood of Polls must not fill the transmit queue */
    uint32_t previous, next; /* slots in the ring of a head and its clients */
    union {
        uint64_t roll_call_ns; /* a client's: the start of the last roll call put to it */
        uint64_t echoes_sent;  /* a peer's; `tx_packets` includes them */
    };
} TB_LINE_ALIGNED;

/* Neighbouring slots that share a detection timer while they are healthy: see watch.c. */
#define TB_BLOCK_SLOTS 32
struct tb_block {
    uint64_t at_ns;   /* no member's deadline is earlier */
    uint32_t members; /* a bit for each slot */
    uint32_t silence_us;
};

struct tb_shard {
    struct tb_hot *hot;
    struct tb_slot *slots;
    struct tb_sender *senders;
    struct tb_block *blocks;
    uint64_t *unreported;      /* a bit for each slot of which the control thread has old news */
    struct tb_wheel detection; /* runs on the time up to which the queues have been read */
    struct tb_wheel watching;  /* the same, for blocks */
    struct tb_wheel sending;   /* runs on the clock */
};

/* The memory of a shard, which the control thread looks after. */
struct tb_shard_memory {
    struct tb_arena hot, slots, senders, blocks, unreported;
    struct tb_wheel_memory detection, watching, sending;
};

/* Slots run from 1 to `capacity` - 1. */
bool tb_shard_init(struct tb_shard *shard, struct tb_shard_memory *memory, uint32_t capacity,
                   int node, uint64_t now_ns);
void tb_shard_release(struct tb_shard_memory *memory);
/* Before a slot is given to the worker. */
bool tb_shard_back(struct tb_shard_memory *memory, uint32_t slot, bool sends);
