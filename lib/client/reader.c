/* Follows the event rings through overruns, and the run directory through restarts. */
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/time.h"
#include "client/common.h"
#include "client/snapshot.h"

#define CHECK_INTERVAL_MS 50 /* between looks for a killed daemon, or a new one */
#define STUCK_ROW_MS 1000

struct tb_reader {
    struct tb_mapping mapping;
    unsigned flags;
    uint64_t next_seq, next_path_seq; /* that of a ring which it does not read stays 1 */
    int64_t next_check_ms;
    bool daemon_gone; /* and the caller has been told */
    bool owes_lost, restarted;
    uint64_t missed;
    struct tb_snapshot snapshot;
    struct tb_problem problem;
    char run_dir[TB_RUN_DIR_MAX]; /* empty: opened by descriptor */
};

enum attachment {
    ATTACHED,
    NO_DAEMON,
    UNREADABLE,
};

static enum attachment map_run_dir(const char *run_dir, struct tb_mapping *mapping,
                                   struct tb_problem *problem)
{
    char path[TB_RUN_DIR_MAX + sizeof(TB_SHM_FILE)];
    snprintf(path, sizeof(path), "%s/" TB_SHM_FILE, run_dir);
    if (!tb_run_dir_is_safe(run_dir, problem))
        return UNREADABLE;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0 && errno == ENOENT) {
        tb_problem_no_daemon(problem, run_dir);
        return NO_DAEMON;
    }
    if (fd < 0) {
        tb_problem_set(problem, "cannot open %s: %s", path, strerror(errno));
        return UNREADABLE;
    }
    if (!tb_mapping_open(mapping, fd, problem))
        return UNREADABLE;
    if (tb_mapping_liveness(mapping) == TB_DAEMON_RUNNING)
        return ATTACHED;
    tb_mapping_close(mapping);
    tb_problem_set(problem, "treebeatd is not running in %s: it was killed or it crashed", run_dir);
    return NO_DAEMON;
}

static bool reads_paths(const struct tb_reader *reader)
{
    return reader->flags & TB_READ_PATHS;
}

static bool reads_sessions(const struct tb_reader *reader)
{
    return !reads_paths(reader) || !(reader->flags & TB_READ_NO_SESSIONS);
}

/* How many events of its rings lie behind it. */
static uint64_t position(const struct tb_reader *reader)
{
    return reader->next_seq + reader->next_path_seq - 2;
}

/* At most half the ring, so that the writer does not overtake us at once. */
static uint64_t step_back(uint64_t next_seq, uint32_t back, const struct tb_shm_region *ring)
{
    uint64_t distance = tb_min(back, ring->capacity / 2);
    return next_seq > distance ? next_seq - distance : 1;
}

static void move_to_present(struct tb_reader *reader, uint32_t back)
{
    const struct tb_mapping *mapping = &reader->mapping;
    if (reads_sessions(reader))
        reader->next_seq = step_back(tb_mapping_next_seq(mapping), back, &mapping->events);
    if (reads_paths(reader))
        reader->next_path_seq =
            step_back(tb_mapping_next_path_seq(mapping), back, &mapping->path_events);
}

/* The position is taken before any row, so that a change is in the table or in the events. */
static void begin_snapshot(struct tb_reader *reader)
{
    move_to_present(reader, 0);
    reader->snapshot = (struct tb_snapshot){
        .active = true, .sessions = reads_sessions(reader), .paths = reads_paths(reader)};
    tb_snapshot_prime(&reader->snapshot, &reader->mapping);
}

static void begin_recovery(struct tb_reader *reader, bool restarted)
{
    uint64_t before = restarted ? 0 : position(reader);
    begin_snapshot(reader);
    reader->owes_lost = true;
    reader->restarted = restarted;
    reader->missed = position(reader) - before;
}

static void begin_reading(struct tb_reader *reader)
{
    if (reads_sessions(reader))
        tb_mapping_warm(&reader->mapping);
    if (reader->flags & TB_READ_SNAPSHOT)
        begin_snapshot(reader);
    else if (!(reader->flags & TB_READ_FROM_START))
        move_to_present(reader, 0);
}

static struct tb_reader *new_reader(const struct tb_mapping *mapping, const char *run_dir,
                                    unsigned flags, struct tb_problem *problem)
{
    struct tb_reader *reader = calloc(1, sizeof(*reader));
    if (reader == NULL) {
        struct tb_mapping unused = *mapping;
        tb_mapping_close(&unused);
        tb_problem_set(problem, "out of memory");
        return NULL;
    }
    reader->mapping = *mapping;
    reader->flags = flags;
    reader->next_seq = reader->next_path_seq = 1;
    reader->daemon_gone = mapping->header == NULL;
    snprintf(reader->run_dir, sizeof(reader->run_dir), "%s", run_dir);
    if (!reader->daemon_gone)
        begin_reading(reader);
    return reader;
}

struct tb_reader *tb_reader_open(const char *run_dir, unsigned flags, struct tb_problem *problem)
{
    char default_dir[TB_RUN_DIR_MAX];
    if (run_dir == NULL)
        run_dir = tb_default_run_dir(default_dir);
    struct tb_mapping mapping = {0};
    enum attachment attachment = map_run_dir(run_dir, &mapping, problem);
    if (attachment == UNREADABLE || (attachment == NO_DAEMON && !(flags & TB_READ_AWAIT)))
        return NULL;
    return new_reader(&mapping, run_dir, flags, problem);
}

struct tb_reader *tb_reader_open_fd(int fd, unsigned flags, struct tb_problem *problem)
{
    struct tb_mapping mapping;
    int own = fcntl(fd, F_DUPFD_CLOEXEC, 0);
    if (own < 0) {
        tb_problem_set(problem, "cannot use descriptor %d: %s", fd, strerror(errno));
        return NULL;
    }
    return tb_mapping_open(&mapping, own, problem) ? new_reader(&mapping, "", flags, problem)
                                                   : NULL;
}

void tb_reader_close(struct tb_reader *reader)
{
    if (reader != NULL)
        tb_mapping_close(&reader->mapping);
    free(reader);
}

static struct tb_event_info own_event(const struct tb_reader *reader, enum tb_event_type type)
{
    return (struct tb_event_info){.seq = position(reader), .time_us = tb_epoch_us(), .type = type};
}

static bool take_snapshot_event(struct tb_reader *reader, struct tb_event_info *event)
{
    if (!tb_snapshot_take(&reader->snapshot, &reader->mapping, event))
        return false;
    event->seq = position(reader);
    event->time_us = tb_epoch_us();
    return true;
}

/* Of the second ring's events. */
static bool is_wanted(const struct tb_reader *reader, const struct tb_event_info *event)
{
    if (event->type == TB_EVENT_ALARM) /* the first ring has them too */
        return !reads_sessions(reader);
    return event->type <= TB_EVENT_SWITCH || reader->flags & TB_READ_DETAILS;
}

/* Moves over the earlier of the two rings' next events. False if there is none. */
static bool read_rings(struct tb_reader *reader, struct tb_event_info *event,
                       enum tb_record *record)
{
    const struct tb_mapping *mapping = &reader->mapping;
    /* In this order, so that no path event from before the session's is still to appear. */
    bool session = reads_sessions(reader) && reader->next_seq < tb_mapping_next_seq(mapping);
    bool path = reads_paths(reader) && reader->next_path_seq < tb_mapping_next_path_seq(mapping);
    uint64_t after_seq = 0;
    if (path)
        *record = tb_mapping_path_event(mapping, reader->next_path_seq, event, &after_seq);

    if (path && (!reads_sessions(reader) || after_seq < reader->next_seq)) {
        reader->next_path_seq += *record != TB_RECORD_BUSY;
        if (*record == TB_RECORD_READ && !is_wanted(reader, event))
            *record = TB_RECORD_NONE;
    } else if (session || (path && after_seq < tb_mapping_next_seq(mapping))) {
        *record = tb_mapping_event(mapping, reader->next_seq, event);
        reader->next_seq += *record != TB_RECORD_BUSY;
    } else {
        return false;
    }
    event->seq = position(reader);
    return true;
}

/* Gives an event if one is ready, without a system call. */
static bool take_event(struct tb_reader *reader, struct tb_event_info *event)
{
    while (!reader->daemon_gone && tb_snapshot_prime(&reader->snapshot, &reader->mapping)) {
        if (reader->owes_lost) {
            reader->owes_lost = false;
            *event = own_event(reader, TB_EVENT_LOST);
            event->missed = reader->missed;
            event->restarted = reader->restarted;
            event->last = !reader->snapshot.active;
            return true;
        }
        if (reader->snapshot.active)
            return take_snapshot_event(reader, event);
        enum tb_record record;
        if (!read_rings(reader, event, &record))
            break;
        if (record == TB_RECORD_BUSY)
            begin_recovery(reader, false);
        if (record == TB_RECORD_READ)
            return true;
    }
    return false;
}

static enum attachment reattach(struct tb_reader *reader)
{
    struct tb_mapping mapping;
    if (reader->run_dir[0] == '\0')
        return NO_DAEMON;
    enum attachment attachment = map_run_dir(reader->run_dir, &mapping, &reader->problem);
    if (attachment != ATTACHED)
        return attachment;
    bool restarted = reader->mapping.header != NULL;
    tb_mapping_close(&reader->mapping);
    reader->mapping = mapping;
    reader->daemon_gone = false;
    begin_reading(reader);
    if (restarted)
        begin_recovery(reader, true);
    return ATTACHED;
}

/* After `treebeat restart` the sessions are still being watched, so there is no cause for alarm. */
static bool follow_successor(struct tb_reader *reader)
{
    return __atomic_load_n(&reader->mapping.header->succeeded, __ATOMIC_RELAXED) &&
           reattach(reader) == ATTACHED;
}

static bool take_obituary(struct tb_reader *reader, struct tb_event_info *event)
{
    enum tb_liveness liveness = tb_mapping_liveness(&reader->mapping);
    if (liveness == TB_DAEMON_RUNNING)
        return false;
    if (take_event(reader, event)) /* its last words may have come since we looked */
        return true;
    if (follow_successor(reader))
        return take_event(reader, event);
    bool stopped = liveness == TB_DAEMON_STOPPED;
    reader->daemon_gone = true;
    *event = own_event(reader, TB_EVENT_ALARM);
    snprintf(event->alarm.id, sizeof(event->alarm.id), "%s",
             stopped ? TB_ALARM_DAEMON_STOPPED : TB_ALARM_DAEMON_KILLED);
    snprintf(event->alarm.message, sizeof(event->alarm.message),
             "treebeatd %s; no session is being watched",
             stopped ? "has stopped" : "was killed or has crashed");
    return true;
}

static bool check_is_due(struct tb_reader *reader)
{
    int64_t now_ms = tb_steady_ms();
    if (now_ms < reader->next_check_ms)
        return !reader->daemon_gone &&
               __atomic_load_n(&reader->mapping.header->stopped, __ATOMIC_RELAXED);
    reader->next_check_ms = now_ms + CHECK_INTERVAL_MS;
    return true;
}

/* False if a signal cut it short. */
static bool doze(const struct tb_reader *reader, uint32_t wakeups, int most_ms)
{
    int limit_ms = reader->snapshot.active ? 1 : CHECK_INTERVAL_MS;
    int wait_ms = most_ms < limit_ms ? most_ms : limit_ms;
    if (reader->daemon_gone)
        return poll(NULL, 0, wait_ms) == 0;
    struct timespec wait = {.tv_nsec = wait_ms * 1000000L};
    const uint32_t *futex = &reader->mapping.header->wakeups;
    return syscall(SYS_futex, futex, FUTEX_WAIT, wakeups, &wait, NULL, 0) == 0 || errno != EINTR;
}

int tb_reader_next(struct tb_reader *reader, struct tb_event_info *event, int timeout_ms)
{
    if (take_event(reader, event))
        return 1;
    int64_t end_ms = tb_timeout_end_ms(timeout_ms);
    for (;;) {
        bool check = check_is_due(reader);
        if (check && reader->daemon_gone && reattach(reader) == UNREADABLE)
            return -1;
        uint32_t wakeups = 0;
        if (!reader->daemon_gone) {
            wakeups = __atomic_load_n(&reader->mapping.header->wakeups, __ATOMIC_ACQUIRE);
            if (take_event(reader, event) || (check && take_obituary(reader, event)))
                return 1;
        }
        int left_ms = tb_timeout_left_ms(end_ms);
        if (left_ms == 0 || !doze(reader, wakeups, left_ms))
            return 0;
    }
}

bool tb_reader_in_snapshot(const struct tb_reader *reader)
{
    return reader->snapshot.active;
}

void tb_reader_seek(struct tb_reader *reader, uint32_t back)
{
    if (reader->daemon_gone)
        return;
    move_to_present(reader, back);
    reader->snapshot.active = reader->owes_lost = false;
}

enum tb_liveness tb_reader_liveness(const struct tb_reader *reader)
{
    return tb_mapping_liveness(&reader->mapping);
}

/* False, with the problem, once a row has been busy for too long. */
static bool await_row(struct tb_reader *reader, unsigned *waited_ms, const char *what)
{
    poll(NULL, 0, 1);
    return ++*waited_ms < STUCK_ROW_MS ||
           tb_problem_set(&reader->problem, "treebeatd is stuck in the middle of writing a %s",
                          what);
}

int tb_reader_session(struct tb_reader *reader, uint32_t *slot, struct tb_session_info *session)
{
    enum tb_record record;
    for (unsigned waited_ms = 0;
         (record = tb_scan_sessions(&reader->mapping, slot, session)) == TB_RECORD_BUSY;)
        if (!await_row(reader, &waited_ms, "session"))
            return -1;
    return record == TB_RECORD_READ;
}

int tb_reader_path(struct tb_reader *reader, uint32_t *slot, struct tb_path_info *path,
                   struct tb_tags *tags)
{
    enum tb_record record;
    for (unsigned waited_ms = 0;
         (record = tb_scan_paths(&reader->mapping, slot, path, tags)) == TB_RECORD_BUSY;)
        if (!await_row(reader, &waited_ms, "path"))
            return -1;
    return record == TB_RECORD_READ;
}

bool tb_reader_tags(struct tb_reader *reader, const struct tb_path_info *path, struct tb_tags *tags)
{
    struct tb_path_info now;
    uint32_t slot = path->slot;
    bool found = tb_reader_path(reader, &slot, &now, tags) == 1 && now.slot == path->slot &&
                 strcmp(now.path, path->path) == 0;
    if (!found)
        tags->text[0] = '\0';
    return found;
}

const char *tb_reader_port(const struct tb_reader *reader, uint8_t port, char name[64])
{
    const struct tb_mapping *mapping = &reader->mapping;
    if (mapping->header == NULL ||
        !tb_mapping_name(tb_mapping_record(mapping, &mapping->ports, port), name))
        name[0] = '\0';
    return name;
}

const char *tb_reader_error(const struct tb_reader *reader)
{
    return reader->problem.text;
}
