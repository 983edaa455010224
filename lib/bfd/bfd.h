/*
 * The BFD state machines, one interface for every role. Nothing here reads a clock, allocates or
 * does I/O. Demultiplexing, authentication and encapsulation are the caller's.
 *
 * A session has two deadlines, which the caller reads again after every call that changes it:
 * one for judging silence, and one for sending.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/time.h"
#include "bfd/jitter.h"
#include "bfd/private.h"
#include "wire/control.h"

enum tb_role {
    TB_ROLE_TAIL,
    TB_ROLE_HEAD,
    TB_ROLE_CLIENT,
    TB_ROLE_PEER,
    TB_ROLE_INGRESS,
    TB_ROLE_EGRESS,
    TB_ROLE_COUNT,
};

enum tb_notify {
    TB_NOTIFY_NEVER,
    TB_NOTIFY_BRIEF,       /* draft-ietf-bfd-multipoint-02 */
    TB_NOTIFY_PERIODIC,    /* RFC 8563 */
    TB_NOTIFY_UNTIL_ACKED, /* RFC 9780 */
};

enum tb_track {
    TB_TRACK_NONE,
    TB_TRACK_NOTIFY,
    TB_TRACK_POLL,
    TB_TRACK_VERIFY,
};

/* What a client knows of its tail. */
enum tb_tail_status {
    TB_TAIL_NEVER_ANSWERED,
    TB_TAIL_RECEIVING,
    TB_TAIL_LOST_TREE, /* it said so */
    TB_TAIL_NO_ANSWER, /* which proves nothing about the tree */
};

/* What was configured. Sessions share it and never write it. */
struct tb_bfd_params {
    uint64_t keep_down_us;     /* a learnt session that is Down and silent this long is finished */
    uint64_t poll_interval_us; /* between roll calls, Demand Polls or liveness checks; 0: none */
    uint32_t tx_us;            /* Desired Min TX */
    uint32_t rx_us;            /* Required Min RX; a head's and a client's `report-interval` */
    uint32_t echo_tx_us;       /* 0: we send no Echo packets */
    uint32_t echo_rx_us;       /* 0: we loop none */
    uint32_t poll_wait_us;     /* ingress: wait for the Final to each liveness Poll */
    uint32_t congested_tx_us;  /* if not 0, Desired Min TX for as long as it sends periodically */
    uint8_t multiplier;
    uint8_t notify; /* tail */
    uint8_t track;  /* head, client */
    uint8_t diag;   /* peer: a concatenated-path code to send while Up (RFC 5880 §6.8.17) */
    bool passive;
    bool demand;
    bool independent; /* the C bit */
    bool disabled;    /* AdminDown */
    bool announced;   /* tail: only LSP Ping can create it */
    bool inherits_rx; /* a configured client whose Min RX is its head's: its tail is not told */
};

/* The time and the randomness for one call. */
struct tb_bfd_now {
    uint64_t ns;
    struct tb_random *random;
};

/* At most 128 bytes. Callers read the fields down to `finished`. */
struct tb_bfd_session {
    const struct tb_bfd_params *params;
    uint64_t last_rx_ns; /* 0: never. See also tb_bfd_is_repeat */
    uint32_t local_discr, remote_discr;
    uint32_t remote_min_tx_us, remote_min_rx_us, remote_echo_rx_us;
    uint8_t role;
    uint8_t state, remote_state;
    uint8_t diag, remote_diag;
    uint8_t remote_mult;
    uint8_t remote_flags; /* the C and D bits last received */
    uint8_t tail_status;  /* client */
    bool finished;        /* it has no more to say or wait for, and should be removed */

    bool learnt : 1;
    bool closing : 1;     /* shut down, and saying goodbye */
    bool final_due : 1;   /* a Poll is to be answered at once */
    bool repeatable : 1;  /* the last packet given had no P or F, and still says what is true */
    bool unconfirmed : 1; /* the far end has yet to acknowledge the last change of `pause_s` */
    uint8_t pause_s;      /* if not 0, the far end is asked to bear a silence this long */
    uint64_t last_tx_ns, next_tx_ns; /* of packets other than Finals */
    union {
        struct tb_bfd_peer peer; /* also an ingress and an egress */
        struct tb_bfd_head head;
        struct tb_bfd_tail tail;
        struct tb_bfd_client client;
    };
};

enum tb_bfd_origin {
    TB_ORIGIN_CONFIGURED, /* a remote discriminator, if one is given, is static: never forgotten */
    TB_ORIGIN_LEARNT,     /* from a packet or from LSP Ping; finished after `keep_down_us` */
};

/* The session starts Down; a disabled one, AdminDown. First packets are spread at random. */
void tb_bfd_init(struct tb_bfd_session *session, enum tb_role role, enum tb_bfd_origin origin,
                 const struct tb_bfd_params *params, uint32_t local_discr, uint32_t remote_discr,
                 struct tb_bfd_now now);

/* Moves to other parameters, `disabled` included. The old ones are not read after it returns. */
void tb_bfd_configure(struct tb_bfd_session *session, const struct tb_bfd_params *params,
                      struct tb_bfd_now now);

/* Says goodbye for as long as the role's RFC asks, then sets `finished`: at once if it is silent.
 */
void tb_bfd_shut_down(struct tb_bfd_session *session, struct tb_bfd_now now);

/* Finishes it now; or, if it is an end of an LSP and saying goodbye, with one more packet. */
void tb_bfd_cut_short(struct tb_bfd_session *session, struct tb_bfd_now now);

/* A local fault, as of the link, takes an Init or Up session Down. Heads cannot fail. */
void tb_bfd_fail(struct tb_bfd_session *session, enum tb_bfd_diag diag, struct tb_bfd_now now);

/* Receiving */

/*
 * Takes a demultiplexed, authenticated packet. `arrival_ns` is at most `now.ns`. One drop still
 * changes the session: ADMIN_DOWN notes the remote's values (RFC 5880 §6.8.6).
 */
enum tb_drop tb_bfd_receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            uint64_t arrival_ns, struct tb_bfd_now now);

/*
 * Whether receiving `control`, the packet just accepted, again would only advance `last_rx_ns`.
 * Until its next call that changes the session, the caller may then store that field itself.
 */
bool tb_bfd_is_repeat(const struct tb_bfd_session *session, const struct tb_bfd_control *control);

void tb_bfd_receive_echo(struct tb_bfd_session *session, uint64_t arrival_ns);

/* A Final that came to an egress around its LSP. It ends notifications, and does nothing else. */
enum tb_drop tb_bfd_receive_routed(struct tb_bfd_session *egress,
                                   const struct tb_bfd_control *control, struct tb_bfd_now now);

/* LSP Ping names the far end's discriminator: in a valid request or, to an ingress, in a reply. */
void tb_bfd_bootstrap(struct tb_bfd_session *session, uint32_t remote_discr, struct tb_bfd_now now);

/* The far end may have changed. If Demand mode has silenced it, a Poll Sequence finds out. */
void tb_bfd_doubt(struct tb_bfd_session *session);

/* Judging silence */

struct tb_bfd_deadline {
    uint64_t at_ns;      /* TB_NEVER: none */
    uint64_t silence_us; /* if not 0, `at_ns` is `last_rx_ns` plus this, and moves with it */
    uint64_t since_ns;   /* if not 0, expiry is a verdict on packets missing since then */
};

struct tb_bfd_deadline tb_bfd_deadline(const struct tb_bfd_session *session);

/* Acts on the deadline, once every packet that arrived before it has been received. */
void tb_bfd_expire(struct tb_bfd_session *session, struct tb_bfd_now now);

/* Sending */

enum tb_bfd_output {
    TB_SEND_NOTHING,
    TB_SEND_CONTROL,
    TB_SEND_ROUTED, /* an ingress's Final to a notification: over IP, not down the LSP */
    TB_SEND_ECHO,   /* `control` is not filled */
};

/* When tb_bfd_transmit has work next, which may be now; TB_NEVER if it has none. */
uint64_t tb_bfd_send_time(const struct tb_bfd_session *session);

/*
 * Gives one packet that is due; call it until it gives none. However late the call, a periodic
 * packet comes once. Holds end in here, so the state may change.
 */
enum tb_bfd_output tb_bfd_transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                   struct tb_bfd_control *control);

/*
 * If not 0: left alone, the session would only repeat the last packet that it gave, at
 * tb_bfd_send_time and then at this interval with tb_jittered_ns. The caller may do that for it,
 * and calls tb_bfd_repeated before any other call.
 */
uint32_t tb_bfd_repeat_interval_us(const struct tb_bfd_session *session);
void tb_bfd_repeated(struct tb_bfd_session *session, uint64_t last_tx_ns, uint64_t next_tx_ns);

/* Polls */

/* Starts a Poll Sequence or, on a head, a roll call. False if the role or the state has none. */
bool tb_bfd_poll(struct tb_bfd_session *session, struct tb_bfd_now now);
bool tb_bfd_is_polling(const struct tb_bfd_session *session);

/*
 * A head's deadline is the end of its roll call, and `since_ns` its start. Before expiring the
 * head, the caller passes that start to each of its clients.
 */
void tb_bfd_end_roll_call(struct tb_bfd_session *client, uint64_t started_ns,
                          struct tb_bfd_now now);

/* Pausing, for a restart */

#define TB_PAUSE_LEAST_S 5

/* Asks the far end to bear a silence of `pause_s` from us; with 0, takes that back. */
void tb_bfd_ask_pause(struct tb_bfd_session *session, uint8_t pause_s, struct tb_bfd_now now);
/* Whether the far end knows of the last such change, as far as the protocol can tell. */
bool tb_bfd_is_understood(const struct tb_bfd_session *session);

/* Saved files hold these values. */
enum tb_bfd_memo_flag {
    TB_MEMO_HEARD = 1 << 0,
    TB_MEMO_REMEMBERS = 1 << 1,
    TB_MEMO_DEMAND_SENT = 1 << 2,
    TB_MEMO_DEMAND_ACKED = 1 << 3,
    TB_MEMO_DEMAND_REFUSED = 1 << 4,
    TB_MEMO_NOTIFYING = 1 << 5,
    TB_MEMO_SINGLED_OUT = 1 << 6,
    TB_MEMO_UNTOLD = 1 << 7,
    TB_MEMO_VERIFYING = 1 << 8,
    TB_MEMO_SILENT = 1 << 9,
    TB_MEMO_ANSWERS = 1 << 10,
};

/* What a session must know after a pause. It holds no time, as the clock may be another. */
struct tb_bfd_memo {
    uint32_t flags;
    uint32_t remote_discr;
    uint32_t remote_min_tx_us, remote_min_rx_us, remote_echo_rx_us;
    uint32_t tx_us, rx_us; /* as advertised; a tail's `rx_us` is its head's multipoint Min RX */
    uint32_t tx_in_use_us, rx_in_use_us;
    uint8_t state, remote_state, diag, remote_diag;
    uint8_t remote_mult, remote_flags, tail_status;
};

struct tb_bfd_memo tb_bfd_save(const struct tb_bfd_session *session);
/* Straight after tb_bfd_init. Its parameters may differ from those that it was saved with. */
void tb_bfd_load(struct tb_bfd_session *session, const struct tb_bfd_memo *memo,
                 struct tb_bfd_now now);
/* Then, once it can send and hear: silence counts from now, and the far end is told to watch. */
void tb_bfd_resume(struct tb_bfd_session *session, struct tb_bfd_now now);

/* For display, and for the life of an authentication sequence */

struct tb_bfd_timers {
    uint64_t detection_us;
    uint32_t tx_us; /* 0: it never sends */
    uint32_t rx_us;
    uint32_t echo_us; /* 0: Echo is not active */
    bool demand;      /* in either direction */
    bool polling;
};

struct tb_bfd_timers tb_bfd_timers(const struct tb_bfd_session *session);
uint64_t tb_bfd_detection_time_us(const struct tb_bfd_session *session);
