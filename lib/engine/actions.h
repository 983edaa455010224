/* What other folders may do to sessions. All calls are for the control thread. */
#pragma once

#include "client/treebeat.h"
#include "engine/engine.h"
#include "export/row.h"

struct tb_saved_session;

struct tb_opening {
    struct tb_session_key key;
    unsigned worker;
    uint32_t local_discr; /* 0: chosen at random, unless it is a silent tail */
    uint32_t remote_discr;
    bool learnt;
    tb_ref head;                     /* a client's, whose count of clients includes it already */
    const struct tb_received *first; /* the packet that it is learnt from, if any */
    const struct tb_mac *last_hop;   /* whence the far end was heard, if it was */
    const struct tb_saved_session *saved; /* what an earlier daemon knew of it, if anything */
};

/* Brings a session's packet counts and last arrival up to date, and gives its row. */
void tb_publish_counters(struct tb_engine *engine, tb_ref ref, struct tb_row *row);

/*
 * Gives a session a reason for not being Up, from TB_WHY_NO_NEIGHBOR on, which stands until it is
 * retracted. Of several, users see the first. Both are cheap if they change nothing.
 */
void tb_session_explain(struct tb_engine *engine, tb_ref ref, enum tb_why why);
void tb_session_retract(struct tb_engine *engine, tb_ref ref, enum tb_why why);

/* Each call below sends at most two commands, and may be made only while this holds. */
bool tb_can_command(const struct tb_engine *engine);

/*
 * Opens the tail of `opening->key`, `worker`, `first` and `last_hop`, making room on its path if it
 * has `first` and a Down one can go.
 */
enum tb_drop tb_learn_tail(struct tb_engine *engine, struct tb_opening *opening);
/* 0, with an alarm, if there is no room. */
tb_ref tb_learn_egress(struct tb_engine *engine, uint32_t entry, const struct tb_opening *opening);
/* Without a goodbye, and out of the directory at once, so that another can take its place. */
void tb_session_drop(struct tb_engine *engine, tb_ref ref);
void tb_session_poll(struct tb_engine *engine, tb_ref ref);
/* See tb_bfd_bootstrap and tb_bfd_doubt. `last_hop`, on the session's port, may be NULL. */
void tb_session_bootstrap(struct tb_engine *engine, tb_ref ref, uint32_t remote_discr,
                          const struct tb_mac *last_hop);
void tb_session_doubt(struct tb_engine *engine, tb_ref ref);
