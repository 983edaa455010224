/*
 * Tails and peers, which run lib/bfd's state machines. A session that only repeats itself and
 * hears repeats is served from one cache line; anything else goes through its state machine.
 */
#pragma once

#include "bfd/bfd.h"
#include "stage.h"
#include "wheel.h"

struct gen_hot {
    uint8_t heard[TB_CONTROL_SIZE]; /* the last packet accepted, if `hears_repeats` */
    uint64_t last_rx_ns;
    uint64_t last_tx_ns; /* of a packet that was not withheld */
    uint64_t due_ns;     /* a timer for any other time is stale */
    uint32_t repeat_us;  /* not 0: at `due_ns` it sends the steady packet, and at this interval */
    uint32_t silence_us; /* its Detection Time, while it repeats */
    uint32_t sequence;
    bool hears_repeats;
    bool has_repeated; /* which the state machine has yet to learn */
    bool withheld;     /* a packet, since the last one sent */
};

struct gen_window {
    uint64_t last_ns; /* 0: no sequence number is known */
    uint32_t last;
};

struct gen_cold {
    struct tb_bfd_session bfd;
    struct gen_window windows[2]; /* by the M bit */
    uint64_t grace_ns;            /* the arrival that was made up to give it more time */
    /* Peers */
    uint64_t promised_ns; /* the Detection Time that our last packet gave the device */
    bool said_steady;     /* that packet was the steady one */
    bool device_up;
    /* Tails: since when the tree is lost, and when the head was first told */
    uint64_t lost_ns, notified_ns;
    /* A peer's next packet, or a tail's loss, will take the device Down for this `cause`. */
    bool fell;
    uint8_t cause;
    bool counted_up;
};

struct gen_sessions {
    struct gen_player player;
    struct gen_stage *stage;
    struct tb_bfd_params params;
    struct gen_hot *hot;
    struct gen_cold *cold;
    bool has_steady;
    uint8_t steady[TB_CONTROL_SIZE]; /* what Up peers repeat, without discriminators */
    uint32_t jitter_us;
    uint32_t ticks[GEN_CHUNK_TIMERS + 1]; /* jittered intervals of that length, drawn ahead */
    unsigned ticks_left;
    bool knows_mac;
    uint64_t next_solicit_ns;
    struct gen_wheel wheel;
};

static inline struct tb_bfd_now gen_sessions_now(struct gen_sessions *self)
{
    return (struct tb_bfd_now){self->stage->now_ns, &self->stage->random};
}

/* Brings the state machine up to date. gen_sessions_settle must follow. */
struct gen_cold *gen_sessions_wake(struct gen_sessions *self, uint32_t index);
/* Sends what is due, and sets the timer. */
void gen_sessions_settle(struct gen_sessions *self, uint32_t index);

/* A tail has lost its tree, or has it back. */
void gen_tail_lose(struct gen_sessions *self, uint32_t index, enum gen_cause cause);
void gen_tail_recover(struct gen_sessions *self, uint32_t index);

void gen_sessions_receive(struct gen_player *player, const struct tb_frame *frames, unsigned count);
