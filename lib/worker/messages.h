/* What travels on the rings between workers and the control thread. */
#pragma once

#include "port/queue.h"
#include "shard/directory.h"
#include "shard/shard.h"

/* A parsed BFD packet: handed over to its owner, or passed on as the first of a new session. */
struct tb_received {
    struct tb_packet packet;
    uint8_t payload[TB_CONTROL_MAX];
    uint64_t arrival_ns;
    struct tb_session_key key; /* of the session that it would open */
    uint32_t auth_sequence;    /* once it is authenticated */
    uint8_t port;
    uint8_t heard_by; /* a worker */
    bool stamped;     /* the arrival time is the device's */
};

/* A whole frame: for the host, LSP Ping, a tap or a capture, or from the control thread to send. */
struct tb_parcel {
    uint64_t time_ns;
    struct tb_packet packet; /* for the host and LSP Ping */
    uint16_t size;
    uint8_t port;
    bool sent;                   /* in a capture */
    uint8_t frame[TB_FRAME_MAX]; /* on a ring, only `size` bytes of it are the parcel's */
};
#define TB_PARCEL_SIZE(frame_size) (offsetof(struct tb_parcel, frame) + (frame_size))

/* A sample of the packets that were refused, so that users can be told why a path is down. */
struct tb_refusal {
    uint32_t slot; /* of its session; 0: it would have opened a tail */
    uint32_t path;
    uint8_t port;
    uint8_t drop;
};

enum tb_command_kind {
    TB_COMMAND_CREATE,
    TB_COMMAND_UPDATE,    /* policy and route */
    TB_COMMAND_SHUT_DOWN, /* say goodbye, then finish */
    TB_COMMAND_DROP,      /* finish now */
    TB_COMMAND_POLL,
    TB_COMMAND_BOOTSTRAP, /* LSP Ping named `remote_discr` */
    TB_COMMAND_DOUBT,     /* LSP Ping hints that the far end has changed */
};

struct tb_command {
    const struct tb_policy *policy;
    uint32_t slot;
    uint8_t kind;
    bool sends; /* and so has a route */
    struct tb_route route;
    struct tb_last_hop last_hop; /* to create or bootstrap */

    /* To create; the rest is in the slot's identity */
    uint8_t origin;
    uint32_t remote_discr;
    uint32_t head_slot; /* a client's */
    uint64_t secret;    /* unpredictable: the first sequence number, and the Echo token */
    bool has_first;
    struct tb_bfd_control first;
    uint32_t first_auth_sequence;
};

/* What users see of a session. Has no padding, so two compare as memory. */
struct tb_status {
    uint64_t detection_time_us;
    uint32_t remote_discr;
    uint32_t remote_tx_us, remote_rx_us, remote_echo_rx_us;
    uint32_t tx_interval_us, rx_interval_us, echo_interval_us;
    uint16_t remote_flags;
    uint16_t demand_active;
    uint8_t state, remote_state;
    uint8_t diag, remote_diag;
    uint8_t remote_mult, tail_status;
    uint8_t suspect, finished;
};

/* A session as it is now. If the ring was full, several changes may lie behind one report. */
struct tb_report {
    struct tb_status status;
    uint64_t time_ns;
    uint64_t last_rx_ns;
    uint64_t last_down_ns;
    uint32_t slot;
    uint32_t flaps;
    uint32_t rx_packets, tx_packets; /* these wrap: see TB_TALLY_PACKETS_MASK */
    struct tb_addr remote;           /* the far end of a point-to-point LSP */
    uint8_t last_down_diag;
    bool last_down_suspect;
    bool poll_ended;
};
