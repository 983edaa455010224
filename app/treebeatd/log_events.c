#include "log_events.h"

#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "base/bucket.h"

#define EVENTS_IN_PASS 65536
#define LINES_A_SECOND 100
#define LINES_AT_ONCE 1000

/* A mark for each slot whose Down had a line, and whose Up has not. */
struct debts {
    bool *owed;
    size_t count, capacity;
};

/* Since the last summary. */
struct unwritten {
    uint64_t sessions[TB_STATE_UP + 1], paths[TB_PATH_ADMIN_DOWN + 1], switches, missed;
};

struct log_events {
    struct tb_reader *reader;
    struct log_page *page;
    struct tb_bucket failures, others; /* apart, so that a start or a repair hides no Down */
    struct debts path_debts, session_debts;
    struct unwritten unwritten;
    uint64_t now_ns, summarised_ns;
    struct tb_event_info tail; /* that is held back, if it has a type */
    unsigned news;
};

struct log_events *log_events_new(struct tb_reader *reader, struct log_page *page)
{
    struct log_events *events = tb_alloc(1, sizeof(*events));
    events->reader = reader;
    events->page = page;
    events->failures = events->others = tb_bucket_make(LINES_A_SECOND, LINES_AT_ONCE);
    return events;
}

void log_events_free(struct log_events *events)
{
    free(events->path_debts.owed);
    free(events->session_debts.owed);
    free(events);
}

static void owe(struct debts *debts, uint32_t slot)
{
    debts->owed = tb_grow(debts->owed, &debts->capacity, slot + 1, sizeof(*debts->owed));
    while (debts->count <= slot)
        debts->owed[debts->count++] = false;
    debts->owed[slot] = true;
}

/* Returns whether a line was owed. */
static bool pay(struct debts *debts, uint32_t slot)
{
    bool owed = slot < debts->count && debts->owed[slot];
    if (owed)
        debts->owed[slot] = false;
    return owed;
}

static void write_event(struct log_events *events, const struct tb_event_info *event)
{
    char line[TB_LINE_MAX + 1];
    size_t size = tb_event_text(event, line, TB_LINE_MAX);
    line[size] = '\n';
    log_page_add(events->page, line, size + 1);
}

static bool earns_line(struct log_events *events, struct debts *debts, uint32_t slot, bool up,
                       bool down)
{
    events->news |= down ? LOG_EVENTS_FAILURE : 0;
    if (up && pay(debts, slot))
        return true;
    bool earned = tb_bucket_take(down ? &events->failures : &events->others, events->now_ns);
    if (earned && !up)
        owe(debts, slot);
    return earned;
}

static void take_session(struct log_events *events, const struct tb_event_info *event)
{
    const struct tb_session_info *session = &event->session;
    if (earns_line(events, &events->session_debts, session->slot, session->state == TB_STATE_UP,
                   session->state == TB_STATE_DOWN && event->from == TB_STATE_UP))
        write_event(events, event);
    else
        events->unwritten.sessions[session->state & TB_STATE_UP]++;
}

static void take_path(struct log_events *events, const struct tb_event_info *event)
{
    const struct tb_path_info *path = &event->path;
    if (earns_line(events, &events->path_debts, path->slot, path->status == TB_PATH_UP,
                   path->status == TB_PATH_DOWN))
        write_event(events, event);
    else
        events->unwritten.paths[path->status & TB_PATH_ADMIN_DOWN]++;
}

static void release_tail(struct log_events *events)
{
    if (events->tail.type == TB_EVENT_STATE)
        take_session(events, &events->tail);
    events->tail.type = 0;
}

/* A tail's event is held back, as the next may be its path's, which says it all. */
static void take_event(struct log_events *events, const struct tb_event_info *event)
{
    if (event->type == TB_EVENT_PATH && event->path.peer.version != 0 &&
        event->time_us == events->tail.time_us)
        events->tail.type = 0;
    release_tail(events);
    switch (event->type) {
    case TB_EVENT_LOST:
        events->unwritten.missed += event->missed;
        tb_reader_seek(events->reader, 0);
        break;
    case TB_EVENT_STATE:
        if (event->session.type == TB_TYPE_TAIL)
            events->tail = *event;
        else
            take_session(events, event);
        break;
    case TB_EVENT_PATH:
        take_path(events, event);
        break;
    case TB_EVENT_SWITCH:
        if (tb_bucket_take(&events->others, events->now_ns))
            write_event(events, event);
        else
            events->unwritten.switches++;
        break;
    case TB_EVENT_ALARM:
        if (strcmp(event->alarm.id, TB_ALARM_DAEMON_STOPPED) != 0)
            write_event(events, event);
        break;
    default:
        break;
    }
}

/* The events that were missed may have been recoveries, so the tables have to say. */
static void take_stock(struct log_events *events)
{
    char text[TB_LINE_MAX];
    struct unwritten now = {0};
    struct tb_path_info path;
    struct tb_session_info session;
    for (uint32_t slot = 0; tb_reader_path(events->reader, &slot, &path, NULL) == 1;) {
        now.paths[path.status & TB_PATH_ADMIN_DOWN]++;
        if (path.status == TB_PATH_UP && pay(&events->path_debts, path.slot) &&
            tb_path_text(&path, text, sizeof(text)))
            log_page_say(events->page, "by now, %s", text);
    }
    for (uint32_t slot = 0; tb_reader_session(events->reader, &slot, &session) == 1;) {
        now.sessions[session.state & TB_STATE_UP]++;
        if (session.state == TB_STATE_UP && pay(&events->session_debts, session.slot) &&
            tb_session_text(&session, text, sizeof(text)))
            log_page_say(events->page, "by now, %s", text);
    }
    log_page_say(events->page,
                 "the log fell behind and missed %lu events; now %lu paths are up and %lu down, "
                 "%lu sessions up and %lu down",
                 events->unwritten.missed, now.paths[TB_PATH_UP], now.paths[TB_PATH_DOWN],
                 now.sessions[TB_STATE_UP], now.sessions[TB_STATE_DOWN]);
}

static void summarise(struct log_events *events)
{
    const struct unwritten *count = &events->unwritten;
    const uint64_t *paths = count->paths, *sessions = count->sessions;
    uint64_t changes = sessions[TB_STATE_UP] + sessions[TB_STATE_DOWN] + sessions[TB_STATE_INIT] +
                       sessions[TB_STATE_ADMIN_DOWN];
    if (paths[TB_PATH_DOWN] || paths[TB_PATH_UP] || paths[TB_PATH_ADMIN_DOWN] ||
        paths[TB_PATH_UNHEARD] || count->switches)
        log_page_say(events->page,
                     "and more paths: %lu to down, %lu to up, %lu to admin-down, %lu to unheard; "
                     "%lu switches",
                     paths[TB_PATH_DOWN], paths[TB_PATH_UP], paths[TB_PATH_ADMIN_DOWN],
                     paths[TB_PATH_UNHEARD], count->switches);
    if (changes > 0)
        log_page_say(events->page,
                     "and %lu more state changes: %lu to up, %lu to down, %lu to init, "
                     "%lu to admin-down",
                     changes, sessions[TB_STATE_UP], sessions[TB_STATE_DOWN],
                     sessions[TB_STATE_INIT], sessions[TB_STATE_ADMIN_DOWN]);
    if (count->missed > 0)
        take_stock(events);
    events->unwritten = (struct unwritten){0};
    events->summarised_ns = events->now_ns;
}

unsigned log_events_take(struct log_events *events, uint64_t now_ns, bool last)
{
    struct tb_event_info event;
    unsigned count = 0;
    events->now_ns = now_ns;
    events->news = 0;
    for (; (count < EVENTS_IN_PASS || last) && tb_reader_next(events->reader, &event, 0) > 0;
         count++)
        take_event(events, &event);
    if (last || count == 0) /* a whole pause has brought nothing after it */
        release_tail(events);
    if (last || now_ns - events->summarised_ns >= TB_SECOND)
        summarise(events);
    return events->news | (count >= EVENTS_IN_PASS ? LOG_EVENTS_MORE : 0);
}
