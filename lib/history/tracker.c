/*
 * Events say nearly all. Paths are added and removed without one, and events can be missed, so the
 * tables are scanned at the start, after a change and after a loss: a few rows at a time, between
 * events, and no faster than the store keeps up.
 */
#include <stdlib.h>

#include "base/alloc.h"
#include "history/tracker_state.h"

#define WORK_IN_STEP 32768
#define BACKLOG_MAX (128 << 20) /* then events stay in the ring, until that overflows too */
#define BACKLOG_FOR_SCAN (1 << 20)
#define MARK_US 500000
#define SETTLE_US 200000
#define SETTLE_BEHIND_US 800000 /* paths whose Downs are still unread would count as healthy */
#define AWAIT_US 1000000
#define SESSIONS_RETURN_US 60000000 /* after a start; those of FRR and of LSP Ping take a while */

struct tb_tracker *tb_tracker_new(struct tb_reader *reader, const struct tb_daemon_clock *clock,
                                  struct tb_backlog *backlog, bool from_start)
{
    struct tb_tracker *tracker = tb_alloc(1, sizeof(*tracker));
    *tracker = (struct tb_tracker){.reader = reader,
                                   .clock = clock,
                                   .backlog = backlog,
                                   .model = tb_causes_new(),
                                   .stall_until_us = TB_OBSERVE(clock->stall_until_us),
                                   .scan = {.sessions = !from_start, .paths = true}};
    tracker->incidents = tb_incidents_new(tracker->model, 1);
    tracker->headlines = tb_headlines_new(tracker->model);
    tb_backlog_add(backlog, (struct tb_note){.kind = TB_NOTE_START}, NULL);
    return tracker;
}

void tb_tracker_free(struct tb_tracker *tracker)
{
    tb_headlines_free(tracker->headlines);
    tb_incidents_free(tracker->incidents);
    tb_causes_free(tracker->model);
    free(tracker->paths.items);
    free(tracker->sessions.items);
    free(tracker);
}

static void note(struct tb_tracker *tracker, enum tb_note_kind kind, uint32_t slot,
                 uint64_t time_us, const char *const *texts)
{
    tb_backlog_add(tracker->backlog,
                   (struct tb_note){.kind = kind, .slot = slot, .time_us = time_us}, texts);
}

/* Also true if the clock has been set back. */
static bool has_passed(const struct tb_tracker *tracker, uint64_t since_us, uint64_t wait_us)
{
    return tracker->now_us - since_us >= wait_us;
}

static bool is_closing(const struct tb_tracker *tracker)
{
    return TB_OBSERVE(tracker->clock->closing_us) != 0;
}

static void begin_watch(struct tb_tracker *tracker, uint64_t time_us)
{
    tracker->watch_us = tracker->whole_us = tracker->marked_us = time_us;
    note(tracker, TB_NOTE_WATCH, TB_NO_SLOT, time_us, NULL);
}

static void end_watch(struct tb_tracker *tracker, uint64_t time_us, const char *why)
{
    if (tracker->watch_us != 0)
        note(tracker, TB_NOTE_ENDING, TB_NO_SLOT, time_us, TB_TEXTS(why));
    tracker->watch_us = 0;
}

static void recover(struct tb_tracker *tracker)
{
    end_watch(tracker, tracker->whole_us, "behind");
    tb_reader_seek(tracker->reader, 0);
    tracker->losses++;
    tracker->now_us = TB_OBSERVE(tracker->clock->now_us);
    begin_watch(tracker, tracker->now_us);
    uint64_t changed_us = tracker->scan.paths ? tracker->scan.changed_us : tracker->now_us;
    tracker->scan = (struct tb_scan){.sessions = true, .paths = true, .changed_us = changed_us};
}

static void take_event(struct tb_tracker *tracker, const struct tb_event_info *event)
{
    switch (event->type) {
    case TB_EVENT_LOST:
        recover(tracker);
        return;
    case TB_EVENT_ALARM:
        note(tracker, TB_NOTE_EVENT, TB_NO_SLOT, event->time_us,
             TB_TEXTS(event->cleared ? "cleared" : "alarm", event->alarm.name, event->alarm.id,
                      event->alarm.message));
        break;
    case TB_EVENT_CHANGE:
        note(tracker, TB_NOTE_EVENT, TB_NO_SLOT, event->time_us,
             TB_TEXTS("change", "", "", event->alarm.message));
        tracker->next_scan = (struct tb_scan){.paths = true, .changed_us = event->time_us};
        break;
    case TB_EVENT_PATH:
    case TB_EVENT_SWITCH:
    case TB_EVENT_DETAIL:
        tb_track_path_event(tracker, event);
        break;
    default: /* a daemon's goodbyes are no outages, and remove nothing */
        if (event->time_us <= TB_OBSERVE(tracker->clock->closing_us) - 1)
            tb_track_session_event(tracker, event);
    }
    tracker->whole_us = tb_max(tracker->whole_us, event->time_us);
}

static bool take_next_event(struct tb_tracker *tracker)
{
    struct tb_event_info event;
    bool got = tb_reader_next(tracker->reader, &event, 0) == 1;
    if (got)
        take_event(tracker, &event);
    return got;
}

/* The slots that the scan has just passed over are empty. */
static void skip_to(struct tb_tracker *tracker, uint32_t first_slot, size_t end)
{
    for (; tracker->scan.slot < end; tracker->scan.slot++)
        tb_track_removal(tracker, first_slot + tracker->scan.slot, tracker->scan.changed_us);
}

/* In both of these, a row is read again if an event turns up that may be older or newer than it. */
static void scan_session(struct tb_tracker *tracker)
{
    struct tb_session_info session;
    uint32_t next = tracker->scan.slot;
    int got = tb_reader_session(tracker->reader, &next, &session);
    if (got < 0 || take_next_event(tracker) || is_closing(tracker))
        return;
    skip_to(tracker, TB_SUBJECT_SESSION, got ? session.slot : tracker->sessions.count);
    if (got)
        tb_track_session_row(tracker, &session);
    tracker->scan.sessions = got;
    tracker->scan.slot = got ? next : 0;
}

static void scan_path(struct tb_tracker *tracker)
{
    struct tb_path_info path;
    struct tb_tags tags;
    uint32_t next = tracker->scan.slot;
    int got = tb_reader_path(tracker->reader, &next, &path, &tags);
    if (got < 0 || take_next_event(tracker))
        return;
    skip_to(tracker, 0, got ? path.slot : tracker->paths.count);
    tracker->scan.paths = got;
    tracker->scan.slot = next;
    if (got) {
        tb_track_path_row(tracker, &path, &tags);
        return;
    }
    tracker->scanned_us = tracker->now_us;
    if (!tracker->paths_called)
        note(tracker, TB_NOTE_ROLL_CALL, 0, tracker->started_us, NULL);
    tracker->paths_called = true;
}

static bool can_scan(struct tb_tracker *tracker)
{
    /* A microsecond's rest for each path, so that a stream of changes does not take a core. */
    if (!tracker->scan.paths && tracker->next_scan.paths &&
        (has_passed(tracker, tracker->scanned_us, tracker->paths.count) || is_closing(tracker))) {
        tracker->scan = tracker->next_scan;
        tracker->next_scan.paths = false;
    }
    tracker->scan.sessions &= !is_closing(tracker);
    return tracker->scan.paths && tb_backlog_bytes(tracker->backlog) < BACKLOG_FOR_SCAN;
}

static void follow_clock(struct tb_tracker *tracker)
{
    tracker->now_us = TB_OBSERVE(tracker->clock->now_us);
    uint64_t stall_until_us = TB_OBSERVE(tracker->clock->stall_until_us);
    if (tracker->started_us == 0 && tracker->now_us != 0) {
        tracker->started_us = tracker->scan.changed_us =
            tracker->scan.sessions ? tracker->now_us : tracker->clock->first_us;
        begin_watch(tracker, tracker->started_us);
    }
    if (stall_until_us != tracker->stall_until_us) {
        end_watch(tracker, TB_PEEK(tracker->clock->stall_from_us), "stalled");
        begin_watch(tracker, tracker->stall_until_us = stall_until_us);
    }
}

static void run_timers(struct tb_tracker *tracker)
{
    if (tracker->awaiting && has_passed(tracker, tracker->awaited_us, AWAIT_US)) {
        tracker->awaited_us = tracker->now_us;
        tb_track_awaited_sessions(tracker);
    }
    if (!tracker->sessions_called && !tracker->scan.sessions &&
        has_passed(tracker, tracker->started_us, SESSIONS_RETURN_US)) {
        tracker->sessions_called = true;
        note(tracker, TB_NOTE_ROLL_CALL, TB_SUBJECT_SESSION, tracker->started_us, NULL);
    }
    if (has_passed(tracker, tracker->marked_us, MARK_US)) {
        tracker->marked_us = tracker->now_us;
        note(tracker, TB_NOTE_MARK, TB_NO_SLOT, tracker->now_us, NULL);
    }
}

bool tb_tracker_step(struct tb_tracker *tracker)
{
    follow_clock(tracker);
    if (tracker->now_us == 0 || tb_backlog_bytes(tracker->backlog) > BACKLOG_MAX)
        return false;
    if (has_passed(tracker, tracker->settled_us, tracker->behind ? SETTLE_BEHIND_US : SETTLE_US))
        tb_track_settle(tracker);

    unsigned work = 0;
    while (work < WORK_IN_STEP && take_next_event(tracker))
        work++;
    tracker->behind = work == WORK_IN_STEP;
    if (tracker->behind)
        return true;
    tracker->whole_us = tb_max(tracker->whole_us, tracker->now_us);
    if (!is_closing(tracker))
        run_timers(tracker);

    for (uint64_t whole_us = tracker->whole_us; can_scan(tracker); work++) {
        if (work == WORK_IN_STEP || tracker->whole_us != whole_us) /* events come first */
            return true;
        (tracker->scan.sessions ? scan_session : scan_path)(tracker);
    }
    return false;
}

bool tb_tracker_is_scanning(const struct tb_tracker *tracker)
{
    return tracker->scan.paths;
}

uint64_t tb_tracker_losses(const struct tb_tracker *tracker)
{
    return tracker->losses;
}

const struct tb_headline_list *tb_tracker_headlines(struct tb_tracker *tracker)
{
    return tb_headlines_list(tracker->headlines, tracker->now_us);
}

void tb_tracker_finish(struct tb_tracker *tracker)
{
    tb_track_settle(tracker);
    end_watch(tracker,
              tb_min(tracker->whole_us, TB_OBSERVE(tracker->clock->closing_us) ?: TB_NEVER),
              "stopped");
}
