/*
 * What every role plays on: the clock, the way out to the port, the faults and the ledger. All of
 * it belongs to the sending thread.
 */
#pragma once

#include "capture.h"
#include "faults.h"
#include "frame.h"
#include "ledger.h"
#include "link.h"

/* The silence that a packet ends, and the Detection Time that the device holds it against. */
struct gen_gap {
    uint64_t from_ns;
    uint64_t detection_ns; /* 0: the device expects nothing */
    uint32_t key;
    bool injected;
};

struct gen_outbox {
    struct gen_packet packets[TB_BURST];
    struct gen_gap gaps[TB_BURST];
    unsigned count;
};

struct gen_counters {
    uint64_t tx_packets, rx_packets;
    uint64_t rx_ignored; /* not for us, or failing a check */
    /* Detection Times that ran out at our end */
    uint64_t timeouts;
    uint64_t excused_timeouts; /* while we may have been losing packets ourselves */
};

struct gen_stage {
    const struct gen_options *options;
    struct gen_link *link;
    struct gen_capture *capture; /* may be NULL */
    const volatile int *stop;
    const char *failure; /* why the run cannot go on; else NULL */

    uint64_t now_ns;     /* the clock's last reading */
    uint64_t drained_ns; /* all that arrived before this has been received */
    uint64_t blind_ns;   /* when the port last may have dropped arrivals for want of our reading */
    struct tb_random random;
    struct tb_auth *auth;
    struct tb_encap encap;
    struct gen_template model;
    struct gen_faults faults;
    struct gen_ledger ledger;
    struct gen_sightings sightings; /* read from the device's own packets */
    struct gen_counters counters;
    struct gen_outbox outboxes[GEN_QUEUES_MAX];
};

/* A role. */
struct gen_player {
    void (*receive)(struct gen_player *player, const struct tb_frame *frames, unsigned count);
    /* Does a bounded part of what is due. Returns when it has more to do, at most `limit_ns`. */
    uint64_t (*play)(struct gen_player *player, uint64_t limit_ns);
    /* May be NULL. */
    void (*restart)(struct gen_player *player, uint32_t index);
    /* Records the outages that are still open, and frees the player. */
    void (*finish)(struct gen_player *player);
    uint64_t nap_ns;       /* the shortest sleep that is worth its cost */
    uint64_t sleep_max_ns; /* the longest that the port's queues may go unread */
    uint32_t up;           /* sessions */
};

struct gen_player *gen_heads_create(struct gen_stage *stage);
/* Tails or peers, as the options say. */
struct gen_player *gen_sessions_create(struct gen_stage *stage);

struct gen_stage *gen_stage_create(const struct gen_options *options, struct gen_link *link,
                                   struct gen_capture *capture, const volatile int *stop);
void gen_stage_destroy(struct gen_stage *stage);

/* Reads the clock. A long time since the last reading is a stall. */
void gen_stage_tick(struct gen_stage *stage);
/* Waking late is a stall too. */
void gen_stage_sleep(struct gen_stage *stage, uint64_t until_ns);

/* Records the gap as an outage, if it was long enough by `to_ns`. */
void gen_stage_close_gap(struct gen_stage *stage, const struct gen_gap *gap, uint64_t to_ns);

/* These wait for a full port rather than drop. */
void gen_stage_flush_queue(struct gen_stage *stage, unsigned queue);
void gen_stage_flush(struct gen_stage *stage);
void gen_stage_send_frame(struct gen_stage *stage, const uint8_t *frame, unsigned size);

/* The session's outbox, with room for at least one packet. */
static inline struct gen_outbox *gen_stage_outbox(struct gen_stage *stage, uint32_t index)
{
    unsigned queue = stage->options->queues > 1 ? index % stage->options->queues : 0;
    if (stage->outboxes[queue].count == TB_BURST)
        gen_stage_flush_queue(stage, queue);
    return &stage->outboxes[queue];
}

/* Queues a packet. The caller writes its 24 bytes at the place returned. */
static inline uint8_t *gen_stage_send(struct gen_stage *stage, uint32_t index, uint32_t sequence,
                                      struct gen_gap gap)
{
    struct gen_outbox *outbox = gen_stage_outbox(stage, index);
    struct gen_packet *packet = &outbox->packets[outbox->count];
    outbox->gaps[outbox->count++] = gap;
    packet->index = index;
    packet->sequence = sequence;
    return packet->payload;
}

/* The least that a device may wait, given that its clock's rate may differ from ours. */
static inline uint64_t gen_patience_ns(uint64_t detection_ns)
{
    return detection_ns - detection_ns / 128;
}
