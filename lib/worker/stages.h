/* A worker's private state, and the calls between its stages. */
#pragma once

#include "wire/layout.h"
#include "worker/worker.h"

#define TB_TX_BATCH 64

#define tb_likely(condition) __builtin_expect(!!(condition), 1)
#define tb_unlikely(condition) __builtin_expect(!!(condition), 0)

/* The worker's end of one device. */
struct tb_lane {
    struct tb_queue *queue; /* NULL if it has none there */
    uint64_t horizon_ns;    /* all that reached the queue by then has been read */
    uint64_t run_start_ns;  /* when the present run of reads without an empty queue began */
    uint64_t blind_until_ns;
    uint64_t tx_lost_ns; /* when it last failed to send */
    uint32_t run_length;
    uint32_t link_failures; /* that it has acted on */
    uint32_t before_loss;   /* frames still to be read that may be from before the queue was full */
    bool failing;           /* its sessions are being taken Down */
    unsigned lent, filled;
    uint8_t *buffers[TB_TX_BATCH];
    uint16_t sizes[TB_TX_BATCH];
};

/* A packet on the full route, between look-up and delivery. */
struct tb_arrival {
    struct tb_received received;
    const struct tb_policy *policy;
    const struct tb_frame *frame; /* NULL if it was handed over */
    uint32_t slot;                /* 0: it would open a session */
};

/* A packet that waits to be signed with the rest of its batch. */
struct tb_unsigned {
    uint8_t bytes[TB_CONTROL_MAX];
    uint32_t slot;
    bool routed;
};

struct tb_worker {
    struct tb_worker_public public; /* first: see tb_worker_public() */
    struct tb_plane *plane TB_LINE_ALIGNED;
    const struct tb_identity *identities;
    unsigned index;
    uint64_t now_ns;
    uint64_t horizon_ns;
    uint64_t step_ns, awake_by_ns;   /* when the last step began, and when the next should */
    uint64_t stall_ns, stall_end_ns; /* the worst stall of late */
    uint64_t shortest_silence_ns;    /* of all the detection timers that it has set */
    uint64_t overdue_ns; /* the latest deadline of a session that is about to reach its own */
    struct tb_random random;
    struct tb_lane *lanes; /* by device */
    bool was_busy, capturing;
    bool behind; /* a queue still had frames when this step moved on */

    uint32_t slot_end; /* above every slot that it has used */
    uint32_t unreported, unreported_word;
    uint32_t failing_slot;        /* how far it has got with failed links; 0: there are none */
    struct tb_pause_answer pause; /* of the round that is under way */
    uint32_t pause_slot;          /* how far that has got */

    struct tb_bucket creations, refusals;
    struct tb_bucket inbox_limits[TB_INBOX_CAPTURE];
    struct tb_auth *auth;
    struct tb_burst burst;
    unsigned arrival_count, unsigned_count;
    struct tb_arrival arrivals[TB_BURST];
    struct tb_unsigned unsigneds[TB_TX_BATCH];
    struct tb_auth_signing signings[TB_TX_BATCH];

    struct tb_shard shard;
    struct tb_arena arena; /* that holds this struct */
};

static inline struct tb_bfd_now tb_now(struct tb_worker *worker)
{
    return (struct tb_bfd_now){worker->now_ns, &worker->random};
}

static inline void tb_drop(struct tb_worker *worker, enum tb_drop reason)
{
    tb_count(&worker->public.stats.drops[reason], 1);
}

static inline void tb_note_lateness(struct tb_worker *worker, uint64_t due_ns)
{
    uint64_t steps = (worker->now_ns - due_ns) / (TB_LATENESS_FIRST_US * TB_US);
    unsigned bucket = 63 - __builtin_clzll(2 * steps + 1);
    tb_count(&worker->public.stats.lateness[tb_min(bucket, TB_LATENESS_BUCKETS - 1)], 1);
    tb_count(&worker->public.stats.lateness_ns, worker->now_ns - due_ns);
}

/* worker.c: when it last lost a frame to send, or ended a stall of at least `stall_ns` */
uint64_t tb_unsent_ns(const struct tb_worker *worker, uint32_t slot, uint64_t stall_ns);
/* How long a packet that some worker read at `read_ns` may have waited through a stall. */
uint64_t tb_longest_wait_ns(const struct tb_plane *plane, uint64_t read_ns);

/* poll.c: reading queues and hand-over rings */
bool tb_poll_queues(struct tb_worker *worker);
bool tb_poll_handover(struct tb_worker *worker, unsigned most);
void tb_hand_over(struct tb_worker *worker, unsigned owner, const struct tb_received *received);
void tb_note_blind(struct tb_worker *worker, unsigned device);

/* refusal.c: tells the control thread of some of the packets that a session or a path refuses */
void tb_note_refusal(struct tb_worker *worker, const struct tb_arrival *arrival, enum tb_drop drop);

/* repeat.c: the fast path */
void tb_receive_burst(struct tb_worker *worker, unsigned device);

static inline void tb_forget_frame(struct tb_hot *hot)
{
    TB_POKE(hot->tally, hot->tally & ~TB_TALLY_SHAPE);
}

/* demux.c and deliver.c: the full route */
void tb_demux_frame(struct tb_worker *worker, unsigned port, const struct tb_frame *frame,
                    uint64_t arrival_ns);
void tb_demux_handed_over(struct tb_worker *worker, const struct tb_received *received);
void tb_deliver_arrivals(struct tb_worker *worker);

/* sequence.c: each is false if the number may not follow the last, and else notes it. */
bool tb_take_sequence(struct tb_worker *worker, uint32_t slot, const struct tb_auth_check *check,
                      uint64_t arrival_ns);
/* A head numbers its unicast packets to a tail apart from its multipoint ones. */
bool tb_take_unicast_sequence(struct tb_worker *worker, uint32_t slot,
                              const struct tb_auth_check *check, uint64_t arrival_ns);

/* admit.c: whether a packet came the way that its session's packets do */
enum tb_drop tb_admit(const struct tb_worker *worker, const struct tb_arrival *arrival);
enum tb_drop tb_admit_first(const struct tb_policy *policy, const struct tb_received *received);

static inline bool tb_is_routed_to_egress(enum tb_role role, const struct tb_packet *packet)
{
    return role == TB_ROLE_EGRESS && packet->dst_port == TB_UDP_MULTIHOP;
}

/* echo.c */
enum tb_drop tb_echo_receive(struct tb_worker *worker, const struct tb_received *received,
                             const struct tb_frame *frame);
void tb_echo_send(struct tb_worker *worker, uint32_t slot);

/* punt.c: frames for the control thread */
enum tb_drop tb_punt(struct tb_worker *worker, enum tb_inbox inbox,
                     const struct tb_received *received, const struct tb_frame *frame);
/* `entry` is 0 for a packet that belongs to none. */
void tb_capture_received(struct tb_worker *worker, const struct tb_frame *frame,
                         uint64_t arrival_ns, uint32_t entry, uint32_t path);
void tb_capture_sent(struct tb_worker *worker, uint32_t slot, uint8_t *frame, size_t size);

/*
 * session.c. Every call into a state machine lies between these two: the first ends both
 * shortcuts, and the second sends what is due, sets the timers and reports what changed.
 */
struct tb_visit {
    uint32_t slot;
    struct tb_bfd_session *session;
    struct tb_status before;
    uint64_t time_ns; /* of the change, for its report */
    bool suspect;     /* of a Down in this visit */
};
struct tb_visit tb_visit_begin(struct tb_worker *worker, uint32_t slot);
void tb_visit_end(struct tb_worker *worker, const struct tb_visit *visit);

/* report.c */
struct tb_status tb_status_of(const struct tb_slot *slot);
void tb_report_now(struct tb_worker *worker, uint32_t slot, const struct tb_status *status,
                   uint64_t time_ns);
void tb_report_past(struct tb_worker *worker, uint32_t slot, const struct tb_status *status,
                    uint64_t time_ns, uint64_t last_rx_ns);
void tb_report_later(struct tb_worker *worker, uint32_t slot);
bool tb_report_backlog(struct tb_worker *worker);

/* watch.c: detection timers */
#define TB_DUE_MAX 64
/* Sets, moves or, with TB_NEVER, cancels a session's timer. */
void tb_watch(struct tb_worker *worker, struct tb_timer timer, uint64_t at_ns);
bool tb_watch_blocks(struct tb_worker *worker);
/* Looks at up to TB_DUE_MAX timers, and returns how many. Those in `due` are no longer set. */
unsigned tb_watch_take(struct tb_worker *worker, uint32_t *due, unsigned *due_count);
void tb_forecast_verdict(struct tb_worker *worker);

/* judge.c: verdicts */
bool tb_judge_timers(struct tb_worker *worker);
void tb_arm_detection(struct tb_worker *worker, uint32_t slot);
bool tb_fail_links(struct tb_worker *worker);
/* The last time at which one of the session's packets may have been lost on our side. */
uint64_t tb_blind_ns(const struct tb_worker *worker, uint32_t slot);
/* When the session's device last failed to send. */
uint64_t tb_tx_lost_ns(const struct tb_worker *worker, uint32_t slot);

/* How far the queues of all workers but one have been read. */
uint64_t tb_others_horizon_ns(const struct tb_worker *worker, unsigned except);

/* Routed packets may come in anywhere. */
static inline bool tb_keeps_to_port(const struct tb_session_key *key)
{
    return key->role == TB_ROLE_TAIL || (key->role == TB_ROLE_PEER && key->path == 0);
}

/* gap.c: outages that began and ended while their packets waited */
/* Before a stamped packet is received. True if it took the session Down for the gap that it ends.
 */
bool tb_judge_gap(struct tb_worker *worker, uint32_t slot, const struct tb_received *received);
/* For a slot with `gap_us`: each packet narrows it, and it is settled once all queues are read. */
void tb_narrow_gap(struct tb_slot *slot, const struct tb_received *received);
uint64_t tb_gap_deadline_ns(const struct tb_slot *slot);
void tb_settle_gap(struct tb_worker *worker, uint32_t slot);

/* roll_call.c: the ring of a head and its clients */
void tb_ring_join(struct tb_shard *shard, uint32_t slot, uint32_t before);
void tb_ring_leave(struct tb_shard *shard, uint32_t slot);
/* Puts the end of a roll call to some of the clients. True once all have had it. */
bool tb_call_clients(struct tb_worker *worker, uint32_t head, uint64_t started_ns, bool suspect);

/* route.c */
/* Turns a route back to a last hop. False, and no change, if this worker cannot send there. */
bool tb_retrace(const struct tb_worker *worker, const struct tb_last_hop *hop,
                struct tb_route *route);
void tb_set_route(const struct tb_worker *worker, struct tb_sender *sender, struct tb_route route);
void tb_note_last_hop(const struct tb_worker *worker, struct tb_sender *sender,
                      struct tb_last_hop hop);

/* send.c */
bool tb_send_timers(struct tb_worker *worker);
void tb_send_due(struct tb_worker *worker, uint32_t slot);
void tb_send_signed(struct tb_worker *worker);
/* Queues a copy of a session's frame, addressed to the neighbour in `cell` unless that is 0. */
void tb_send_frame(struct tb_worker *worker, uint32_t slot, const uint8_t *frame, size_t size,
                   uint32_t cell);

/* outbox.c: transmit batches */
uint8_t *tb_outbox_refill(struct tb_worker *worker, unsigned device);
void tb_outbox_flush(struct tb_worker *worker);
bool tb_outbox_forward(struct tb_worker *worker);
/* Sends or queues a frame of any size, and may change it. */
void tb_outbox_copy(struct tb_worker *worker, unsigned device, uint8_t *frame, size_t size);

/* A buffer for the next frame, which tb_outbox_add then queues; NULL if there is none. */
static inline uint8_t *tb_outbox_buffer(struct tb_worker *worker, unsigned device)
{
    struct tb_lane *lane = &worker->lanes[device];
    if (tb_likely(lane->filled < lane->lent))
        return lane->buffers[lane->filled];
    return tb_outbox_refill(worker, device);
}

static inline void tb_outbox_add(struct tb_worker *worker, unsigned device, size_t size)
{
    struct tb_lane *lane = &worker->lanes[device];
    lane->sizes[lane->filled++] = size;
}

/* command.c */
bool tb_run_commands(struct tb_worker *worker);
/* The first half of creating a session: it has yet to be visited. */
void tb_init_slot(struct tb_worker *worker, const struct tb_command *command);

/* pause.c */
bool tb_ask_pause(struct tb_worker *worker);
