/* How the engine tells the folders above it what happens. All calls are on the control thread. */
#pragma once

#include <sys/queue.h>

#include "export/row.h"
#include "worker/messages.h"

struct tb_engine;
struct tb_entry;
struct tb_opening;

/* Any of these may be NULL. */
struct tb_observer {
    /* A worker's report, after the table has it. `row` is the session as published. */
    void (*reported)(struct tb_observer *observer, tb_ref ref, const struct tb_report *report,
                     const struct tb_row *row);
    void (*opened)(struct tb_observer *observer, tb_ref ref, const struct tb_opening *opening);
    /* In place of `opened` and a first report, for a session that an earlier daemon had. */
    void (*taken_up)(struct tb_observer *observer, tb_ref ref, const struct tb_report *report,
                     const struct tb_row *row);
    /* The session has moved to a changed entry. */
    void (*configured)(struct tb_observer *observer, tb_ref ref);
    /* The session is leaving the directory. */
    void (*unlinked)(struct tb_observer *observer, tb_ref ref);
    /* Either configuration may be NULL. */
    void (*entry_changed)(struct tb_observer *observer, uint32_t entry,
                          const struct tb_entry *before, const struct tb_entry *after);
    /* Its share of a round, before packets open sessions. True if more may be waiting. */
    bool (*step)(struct tb_observer *observer);
    LIST_ENTRY(tb_observer) link;
};

void tb_engine_observe(struct tb_engine *engine, struct tb_observer *observer);
/* Takes one that is not observing, too. */
void tb_observer_leave(struct tb_observer *observer);
