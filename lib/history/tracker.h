/* Follows the daemon's events and tables, and turns them into notes. It never touches the file. */
#pragma once

#include "client/treebeat.h"
#include "history/backlog.h"
#include "history/headlines.h"

/* The daemon's time, which another thread may publish. */
struct tb_daemon_clock {
    uint64_t first_us;                      /* the first that `now_us` was */
    uint64_t now_us;                        /* all earlier events are in the ring; 0: not yet */
    uint64_t stall_from_us, stall_until_us; /* the latest time in which it did not run */
    uint64_t closing_us;                    /* when it began to end its sessions; or 0 */
};

struct tb_tracker;

/* `from_start`: the reader is at the daemon's first event. The arguments must outlast it. Without
 * a backlog it only makes headlines. */
struct tb_tracker *tb_tracker_new(struct tb_reader *reader, const struct tb_daemon_clock *clock,
                                  struct tb_backlog *backlog, bool from_start);
void tb_tracker_free(struct tb_tracker *tracker);

/* Does a bounded amount of work, and returns whether it could go on at once. */
bool tb_tracker_step(struct tb_tracker *tracker);
/* Whether it is in the middle of reading the tables. */
bool tb_tracker_is_scanning(const struct tb_tracker *tracker);
/* How often it has missed events. */
uint64_t tb_tracker_losses(const struct tb_tracker *tracker);
/* It lasts until the next step. */
const struct tb_headline_list *tb_tracker_headlines(struct tb_tracker *tracker);
/* Notes that the daemon has stopped. */
void tb_tracker_finish(struct tb_tracker *tracker);
