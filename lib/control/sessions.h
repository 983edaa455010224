/*
 * Opening, changing and closing sessions. Each of these sends at most two commands, and may be
 * called only while tb_can_command holds.
 */
#pragma once

#include "control/state.h"

struct tb_opening {
    struct tb_session_key key;
    struct tb_version *version;
    unsigned worker;
    uint32_t local_discr; /* 0: chosen at random, unless it is a silent tail */
    uint32_t remote_discr;
    bool learnt;
    tb_ref head;                     /* a client's, whose count of clients includes it already */
    const struct tb_received *first; /* the packet that it is learnt from, if any */
    const struct tb_mac *last_hop;   /* whence the far end was heard, if it was */
};

static inline bool tb_can_command(const struct tb_engine *engine)
{
    return engine->command_room >= 8;
}

/* 0, with an alarm, if there is no room. */
tb_ref tb_session_open(struct tb_engine *engine, const struct tb_opening *opening);
void tb_session_update(struct tb_engine *engine, tb_ref ref, struct tb_version *version);
/* It says goodbye first, if its role has one. */
void tb_session_close(struct tb_engine *engine, tb_ref ref);
/* Without a word, and out of the directory at once, so that another can take its place. */
void tb_session_drop(struct tb_engine *engine, tb_ref ref);
void tb_session_poll(struct tb_engine *engine, tb_ref ref);
void tb_session_bootstrap(struct tb_engine *engine, tb_ref ref, uint32_t remote_discr);

/* These need no room for commands. */

/* Its worker has reported that it is finished. */
void tb_session_forget(struct tb_engine *engine, tb_ref ref);
/* One of a head's clients has gone, or will not be created after all. */
void tb_session_lose_client(struct tb_engine *engine, tb_ref head);
void tb_sessions_reclaim(struct tb_engine *engine);

/* The next slot that has a session, or 0 at the end; or if `*budget` slots had none. */
tb_ref tb_walk_next(const struct tb_engine *engine, struct tb_walk *walk, unsigned *budget);

static inline bool tb_walk_is_done(const struct tb_engine *engine, const struct tb_walk *walk)
{
    return walk->worker == engine->plane.worker_count;
}

/* Of those with a queue on the port's device, the worker with the fewest sessions. */
unsigned tb_choose_worker(const struct tb_engine *engine, unsigned port);

/* route.c */

/* Fills in how the session's packets leave. Holds its neighbour, and lets go of the one before. */
void tb_route_session(struct tb_engine *engine, tb_ref ref, const struct tb_mac *last_hop,
                      struct tb_route *route);
/* The route into the LSP of a head or an ingress, or an egress's reverse LSP. Holds nothing. */
void tb_route_into_lsp(const struct tb_engine *engine, tb_ref ref, struct tb_route *route);
/* Whether an egress answers down a reverse LSP rather than over IP. */
static inline bool tb_has_reverse_lsp(const struct tb_entry *egress)
{
    return egress->next_hop_count > 0;
}

/* Has a worker send a finished frame. False if its ring is full. */
bool tb_engine_send(struct tb_engine *engine, unsigned port, const uint8_t *frame, size_t size);
