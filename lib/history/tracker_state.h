/* What the tracker's files share. */
#pragma once

#include "base/shared.h"
#include "base/time.h"
#include "history/incidents.h"
#include "history/tracker.h"

#define TB_UNCONFIRMED 0xff /* a status: nothing has been noted yet */

/* What has been noted of the path or session in a slot. */
struct tb_tracked {
    uint64_t identity; /* a hash of a path's names, or a session's id; 0: the slot is empty */
    union {
        struct {
            uint32_t traits, head; /* a path's, as hashes */
        };
        uint64_t awaited_us; /* since when a session has been */
    };
    bool awaited;   /* a session that is expected to come up */
    uint8_t status; /* enum tb_path_status, for sessions too */
    uint8_t losses; /* the tracker's count when the status was last known to hold */
};

struct tb_tracked_table {
    struct tb_tracked *items;
    size_t count, capacity;
};

/* A reading of the daemon's tables, for what no event tells. */
struct tb_scan {
    bool sessions, paths; /* still to be read, in this order */
    uint32_t slot;
    uint64_t changed_us; /* when what it finds is taken to have been configured or removed */
};

struct tb_tracker {
    struct tb_reader *reader;
    const struct tb_daemon_clock *clock;
    struct tb_backlog *backlog;
    struct tb_causes *model;
    struct tb_incidents *incidents;
    struct tb_headlines *headlines;
    struct tb_tracked_table paths, sessions;
    uint64_t outages; /* numbered so far */

    uint64_t now_us, started_us, stall_until_us;
    uint64_t watch_us; /* the start of the present watch; 0 between two */
    uint64_t whole_us; /* all before it has been noted */
    uint64_t marked_us, settled_us;
    bool unsettled; /* an outage has begun since then */
    bool behind;    /* the last step left events unread */
    uint64_t losses;

    struct tb_scan scan, next_scan;
    uint64_t scanned_us;
    bool paths_called, sessions_called; /* the roll calls after the start */
    bool awaiting;                      /* some session */
    uint64_t awaited_us;                /* when that was last looked into */
};

/* An outage's beginning. */
struct tb_fall {
    uint64_t start_us, down_us;
    uint32_t interval_us;
    uint8_t diag, flags; /* enum tb_note_flag */
    bool fresh;          /* it is not one that the file may have already */
};

/* tracker_status.c */

struct tb_tracked *tb_tracked_at(struct tb_tracker *tracker, uint32_t slot);
/* Whether events of it may have been missed since its status was noted. */
bool tb_tracked_is_stale(const struct tb_tracker *tracker, const struct tb_tracked *tracked);
void tb_track_up(struct tb_tracker *tracker, uint32_t slot, uint64_t since_us, uint64_t time_us);
void tb_track_down(struct tb_tracker *tracker, uint32_t slot, const struct tb_fall *fall);
void tb_track_unheard(struct tb_tracker *tracker, uint32_t slot, uint64_t time_us, bool found);
/* An event shows that it had this status when the present watch began. */
void tb_track_missed(struct tb_tracker *tracker, uint32_t slot, enum tb_path_status status);
/* Does nothing to an empty slot. */
void tb_track_removal(struct tb_tracker *tracker, uint32_t slot, uint64_t time_us);
void tb_track_settle(struct tb_tracker *tracker);

/* tracker_paths.c */

void tb_track_path_event(struct tb_tracker *tracker, const struct tb_event_info *event);
void tb_track_path_row(struct tb_tracker *tracker, const struct tb_path_info *path,
                       const struct tb_tags *tags);

/* tracker_sessions.c */

void tb_track_session_event(struct tb_tracker *tracker, const struct tb_event_info *event);
void tb_track_session_row(struct tb_tracker *tracker, const struct tb_session_info *session);
/* Those that were up once, and have not come back after a restart or an AdminDown, are down. */
void tb_track_awaited_sessions(struct tb_tracker *tracker);
