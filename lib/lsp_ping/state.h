/* What the files of LSP Ping share. All of it belongs to the control thread. */
#pragma once

#include "base/alloc.h"
#include "base/chain.h"
#include "engine/actions.h"
#include "engine/alarms.h"
#include "engine/frames.h"
#include "engine/view.h"
#include "lsp_ping/lsp_ping.h"
#include "wire/lsp_ping.h"

#define TB_PING_TICK_NS (10 * TB_MS)
#define TB_PING_TICKS 1024

/* Work that is due waits in one of these, and they take turns, so that none can starve another. */
enum tb_ping_line {
    TB_PING_LINE_BOOTSTRAP, /* ingresses that are not Up */
    TB_PING_LINE_ANNOUNCE,  /* heads' first announcements */
    TB_PING_LINE_ROUTINE,
    TB_PING_LINE_REPLIES, /* after their Echo Jitter; the rate limit is already paid */
    TB_PING_LINE_COUNT,
};

struct tb_ping_timer {
    struct tb_chain chain; /* first, so that it leads here */
    uint64_t due_ns;
    uint8_t line;
};

/* A hashed wheel. A timer fires within a tick of its time. */
struct tb_ping_timers {
    struct tb_chain ticks[TB_PING_TICKS];
    struct tb_chain passed; /* from ticks that have passed: due now, or in a later turn */
    struct tb_chain lines[TB_PING_LINE_COUNT];
    uint64_t tick;
};

/* LSP Ping's part of a session. Only those that ping or were pinged ever touch theirs. */
struct tb_ping_session {
    union {
        struct { /* an ingress or a head */
            struct tb_ping_timer timer;
            uint32_t sequence;
            uint8_t tries;          /* since it last changed state */
            uint8_t stalls;         /* times in a row that it had no way to send */
            uint8_t failure;        /* the last reply's return code; 0 if it was success */
            uint8_t unanswered : 2; /* requests in a row, while it is not Up */
            bool up : 1;
            bool has_replied : 1;  /* its egress is one that answers pings */
            bool awaits_reply : 1; /* and in Demand mode, the timer is for that */
        };
        struct { /* an egress or a tail */
            LIST_ENTRY(tb_ping_session) sibling;
            uint64_t pinged_ns;
        };
    };
    tb_ref ref; /* 0: not in use */
};
LIST_HEAD(tb_ping_siblings, tb_ping_session);

struct tb_ping {
    struct tb_observer observer; /* first, so that it leads here */
    struct tb_engine *engine;
    struct tb_arena sessions[TB_CORES_MAX]; /* by worker, then slot */
    struct tb_ping_timers timers;

    /* requester.c and command.c */
    struct tb_bucket requests, command_requests;
    unsigned turn;
    LIST_HEAD(, tb_ping_command) commands;

    /* responder.c and reply.c */
    struct tb_bucket answers;
    LIST_HEAD(, tb_delayed_reply) delayed;
    unsigned delayed_count;
    uint32_t gateways[TB_PORTS_MAX][2]; /* held neighbours: IPv4, IPv6 */

    /* bootstrap.c */
    struct tb_ping_siblings *egresses; /* hashed by entry and label, like the directory's keys */

    /* fecs.c */
    void *fecs;                       /* a tsearch tree */
    const struct tb_entry **listings; /* entries whose inventories have FECs */
    size_t listing_count, listing_capacity;
};

static inline struct tb_ping_session *tb_ping_session(const struct tb_ping *ping, tb_ref ref)
{
    struct tb_ping_session *sessions = ping->sessions[tb_ref_worker(ref)].base;
    return &sessions[tb_ref_slot(ref)];
}

/* A message that a worker passed on. */
struct tb_ping_heard {
    const struct tb_parcel *parcel;
    unsigned worker;
    enum tb_ping_result result;
    struct tb_lsp_ping message;
};

/* One of our LSPs. */
struct tb_ping_lsp {
    const struct tb_entry *config; /* NULL: none */
    uint32_t entry, label, index;
};

/* timers.c */

void tb_ping_timers_init(struct tb_ping_timers *timers, uint64_t now_ns);
void tb_ping_timer_set(struct tb_ping_timers *timers, struct tb_ping_timer *timer,
                       enum tb_ping_line line, uint64_t due_ns);
/* Puts a bounded number of due timers in their lines. True if there may be more. */
bool tb_ping_timers_advance(struct tb_ping_timers *timers, uint64_t now_ns);
/* It stays first until it is set again, or its chain is removed. NULL if the line is empty. */
struct tb_ping_timer *tb_ping_timers_first(struct tb_ping_timers *timers, enum tb_ping_line line);

/* fecs.c: the FECs of a port's tails and egresses */

/* Adds or subtracts those of an entry. Takes NULL. */
void tb_ping_count_fecs(struct tb_ping *ping, uint32_t entry, const struct tb_entry *config,
                        int sign);
/* The egress behind PHP that has it; 0 if none does. */
uint32_t tb_ping_popped_entry(const struct tb_ping *ping, unsigned port, const struct tb_fec *fec);
bool tb_ping_knows_fec(const struct tb_ping *ping, unsigned port, const struct tb_fec *fec);
bool tb_ping_lsp_has_fec(const struct tb_ping_lsp *lsp, const struct tb_fec *fec);

/* mapping.c */

bool tb_ping_is_own_address(const struct tb_ping *ping, const struct tb_addr *address);
/* True also if the request has no Downstream Mapping. `lsp` is where it arrived. */
bool tb_ping_mapping_holds(const struct tb_ping *ping, const struct tb_ping_heard *request,
                           const struct tb_ping_lsp *lsp);
/* It points into the parcel. */
struct tb_ping_arrival tb_ping_arrival_of(const struct tb_ping *ping,
                                          const struct tb_parcel *parcel);

/* responder.c */
enum tb_drop tb_ping_respond(struct tb_ping *ping, const struct tb_ping_heard *request);

/* bootstrap.c */

/* An egress or a tail was pinged just now. */
void tb_ping_note(struct tb_ping *ping, tb_ref ref);
/* Counts a learnt egress among those of its LSP. */
void tb_ping_adopt_egress(struct tb_ping *ping, tb_ref ref);
/* Opens or refreshes the session that a valid request asks for, and gives an egress's
 * discriminator. */
enum tb_drop tb_ping_bootstrap(struct tb_ping *ping, const struct tb_ping_heard *request,
                               const struct tb_ping_lsp *lsp, uint32_t *local_discr);

/* reply.c */

/* The address from which to answer; NULL if there is none. `config` may be NULL. */
const struct tb_addr *tb_ping_source(const struct tb_ping *ping, const struct tb_parcel *parcel,
                                     const struct tb_entry *config);
enum tb_drop tb_ping_send_reply(struct tb_ping *ping, const struct tb_ping_heard *request,
                                const struct tb_entry *config, const struct tb_lsp_ping *reply);
bool tb_ping_send_delayed(struct tb_ping *ping);
void tb_ping_free_delayed(struct tb_ping *ping);

/* requester.c */

/* Completes `request` and sends it from a UDP port. False if the worker's ring is full. */
bool tb_ping_send_request(struct tb_ping *ping, tb_ref ref, uint16_t udp_port,
                          struct tb_lsp_ping *request);
/* A session was opened, or its configuration changed. */
void tb_ping_follow(struct tb_ping *ping, tb_ref ref);
void tb_ping_forget(struct tb_ping *ping, tb_ref ref);
void tb_ping_note_report(struct tb_ping *ping, tb_ref ref, const struct tb_row *row);
bool tb_ping_send_due(struct tb_ping *ping);
/* Has an ingress in Demand mode check its egress, if the reply is not what that one would give. */
void tb_ping_compare_egress(struct tb_ping *ping, tb_ref ref, const struct tb_ping_heard *reply);
/* This and the next are false if the reply is not to one of theirs. */
bool tb_ping_reply_to_session(struct tb_ping *ping, const struct tb_ping_heard *reply);

/* command.c */
bool tb_ping_reply_to_command(struct tb_ping *ping, const struct tb_ping_heard *reply);
