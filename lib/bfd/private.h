/* The part of a session that belongs to its role. Only lib/bfd reads it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* A run of packets that were really sent, so that a stall of ours shortens no wait. */
struct __attribute__((packed)) tb_bfd_run {
    uint64_t first_ns;
    uint64_t due_ns; /* when the last one that counts has had its time */
    uint8_t sent;
};

struct tb_bfd_peer {
    union {
        uint64_t next_echo_ns; /* while Up */
        uint64_t quiet_ns;     /* otherwise: if not 0, silence counts from here */
    };
    uint32_t tx_us, rx_us;               /* as advertised */
    uint32_t tx_in_use_us, rx_in_use_us; /* these lag until a Final (RFC 5880 §6.8.3) */
    struct tb_bfd_run polls; /* between Poll Sequences, `due_ns` is when the next may start */
    struct tb_bfd_run echoes;
    uint16_t unasked;     /* periodic packets in a row from a remote that has acknowledged D */
    uint8_t packets_left; /* goodbyes; or until the Down end of an LSP forgets the other */
    bool urgent : 1;      /* a change of state has yet to be sent */
    bool remembers : 1;   /* what the remote last said still binds us */
    bool static_remote : 1;
    bool polling : 1;
    bool wants_poll : 1;
    bool final_in_flight : 1; /* one with the old values may arrive after the next Poll */
    bool demand_sent : 1;
    bool demand_acked : 1;
    bool demand_refused : 1;
    bool routed_final : 1; /* ingress */
    bool notifying : 1;    /* egress */
};

struct tb_bfd_head {
    uint64_t roll_start_ns, roll_end_ns; /* the end is 0 between roll calls */
    uint32_t pace_us;                    /* the interval in use */
    struct tb_bfd_run hold;
    uint8_t announcements_left;
    bool wants_roll_call;
    bool silent;
};

struct tb_bfd_tail {
    uint64_t quiet_ns;      /* if not 0, silence counts from here */
    uint64_t final_ns;      /* when a multipoint Poll is to be answered; 0: none is */
    uint64_t kept_until_ns; /* it outlives its first notification */
    uint32_t head_rx_us;    /* the Min RX in multipoint packets */
    uint8_t notifications;  /* sent since the failure */
    bool notifying;
    bool singled_out; /* bfd.UnicastRcvd: its Min RX is its own */
    bool answers;     /* its head has polled it */
};

struct tb_bfd_client {
    uint64_t quiet_ns;
    struct tb_bfd_run polls;
    bool polling;
    bool verifying;   /* the Poll Sequence ends in a verdict; else it only carries our Min RX */
    bool untold;      /* the tail has yet to acknowledge our Min RX */
    bool singled_out; /* the tail may hold a Min RX from us */
};
