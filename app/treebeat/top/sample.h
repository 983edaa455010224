/* What `top` shows: the daemon's counters, the worst paths and sessions, and the latest events. */
#pragma once

#include "output.h"

#define TOP_ROWS 64

struct sample {
    const char *run_dir;
    bool for_json;             /* whose events are those of sessions */
    struct tb_reader *reader;  /* NULL: there is no daemon */
    json_t *stats, *previous;  /* either may be NULL */
    struct tb_problem problem; /* why the reader or the stats are missing */

    uint64_t by_state[TB_STATE_UP + 1];
    struct tb_session_info worst[TOP_ROWS]; /* the worst first */
    struct tb_event_info events[TOP_ROWS];  /* the latest last */
    unsigned worst_count, event_count;

    uint64_t by_status[TB_PATH_ADMIN_DOWN + 1], path_count, pairs_down, pairs_on_standby;
    struct tb_path_info worst_paths[TOP_ROWS];
    unsigned worst_path_count;
    int64_t next_scan_ms;
};

/* Start from zeros but for the first two. Attaches to a new daemon when there is one. */
void sample_update(struct sample *sample);
void sample_release(struct sample *sample);

/* A counter's growth in a second, from `before` (NULL: since the daemon started) to `now`. */
uint64_t sample_rate(const struct sample *sample, const json_t *now, const json_t *before,
                     const char *key);
