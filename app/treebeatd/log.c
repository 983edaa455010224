#include "log.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "base/bucket.h"
#include "client/treebeat.h"

#define PAUSE_NS (20 * TB_MS)
#define EVENTS_IN_PASS 65536
#define LINES_A_SECOND 100
#define LINES_AT_ONCE 1000
#define NICENESS 15
#define QUEUED_MAX 16384

struct log {
    pthread_t thread;
    struct tb_reader *reader;
    struct tb_bucket lines;
    uint64_t unwritten[TB_STATE_UP + 1], missed; /* since the last summary */
    uint64_t unwritten_paths[TB_PATH_ADMIN_DOWN + 1], unwritten_switches;
    uint64_t summarised_ns;
    struct tb_event_info tail; /* that is held back, if it has a type */

    pthread_mutex_t lock; /* over the rest; never held while writing */
    bool stopping;
    size_t queued_size;
    unsigned dropped;
    char queued[QUEUED_MAX];
};

/* Not through stdio, whose lock a blocked write would keep from exit(). */
static void write_all(const char *text, size_t size)
{
    for (ssize_t written; size > 0; text += written, size -= written) {
        if ((written = write(STDERR_FILENO, text, size)) <= 0)
            return;
    }
}

static void summarise_paths(struct log *log)
{
    const uint64_t *count = log->unwritten_paths;
    char line[256];
    if (count[TB_PATH_DOWN] + count[TB_PATH_UP] + count[TB_PATH_ADMIN_DOWN] +
            count[TB_PATH_UNHEARD] + log->unwritten_switches >
        0)
        write_all(line, snprintf(line, sizeof(line),
                                 "treebeatd: and more paths: %lu to down, %lu to up, %lu to "
                                 "admin-down, %lu to unheard; %lu switches\n",
                                 count[TB_PATH_DOWN], count[TB_PATH_UP], count[TB_PATH_ADMIN_DOWN],
                                 count[TB_PATH_UNHEARD], log->unwritten_switches));
    memset(log->unwritten_paths, 0, sizeof(log->unwritten_paths));
    log->unwritten_switches = 0;
}

static void summarise(struct log *log, uint64_t now_ns)
{
    const uint64_t *count = log->unwritten;
    uint64_t total = count[TB_STATE_UP] + count[TB_STATE_DOWN] + count[TB_STATE_INIT] +
                     count[TB_STATE_ADMIN_DOWN];
    char line[256];
    summarise_paths(log);
    if (total > 0)
        write_all(line, snprintf(line, sizeof(line),
                                 "treebeatd: and %lu more state changes: %lu to up, %lu to down, "
                                 "%lu to init, %lu to admin-down\n",
                                 total, count[TB_STATE_UP], count[TB_STATE_DOWN],
                                 count[TB_STATE_INIT], count[TB_STATE_ADMIN_DOWN]));
    if (log->missed > 0)
        write_all(line, snprintf(line, sizeof(line),
                                 "treebeatd: the log fell behind and missed "
                                 "%lu events\n",
                                 log->missed));
    memset(log->unwritten, 0, sizeof(log->unwritten));
    log->missed = 0;
    log->summarised_ns = now_ns;
}

static void write_event(const struct tb_event_info *event)
{
    char line[TB_LINE_MAX + 1];
    size_t size = tb_event_text(event, line, TB_LINE_MAX);
    line[size] = '\n';
    write_all(line, size + 1);
}

static void write_or_count(struct log *log, const struct tb_event_info *event, uint64_t now_ns)
{
    if (tb_bucket_take(&log->lines, now_ns))
        write_event(event);
    else if (event->type == TB_EVENT_STATE)
        log->unwritten[event->session.state]++;
    else if (event->type == TB_EVENT_PATH)
        log->unwritten_paths[event->path.status]++;
    else
        log->unwritten_switches++;
}

static void release_tail(struct log *log, uint64_t now_ns)
{
    if (log->tail.type == TB_EVENT_STATE)
        write_or_count(log, &log->tail, now_ns);
    log->tail.type = 0;
}

/* A tail's event is held back, as the next may be its path's, which says it all. */
static void take_event(struct log *log, const struct tb_event_info *event, uint64_t now_ns)
{
    if (event->type == TB_EVENT_PATH && event->path.peer.version != 0 &&
        event->time_us == log->tail.time_us)
        log->tail.type = 0;
    release_tail(log, now_ns);
    if (event->type == TB_EVENT_LOST) {
        log->missed += event->missed;
        tb_reader_seek(log->reader, 0);
    } else if (event->type == TB_EVENT_STATE && event->session.type == TB_TYPE_TAIL) {
        log->tail = *event;
    } else if (event->type == TB_EVENT_STATE || event->type >= TB_EVENT_PATH) {
        write_or_count(log, event, now_ns);
    } else if (event->type == TB_EVENT_ALARM &&
               strcmp(event->alarm.id, TB_ALARM_DAEMON_STOPPED) != 0) {
        write_event(event);
    }
}

/* Returns whether the log is being stopped. */
static bool write_queued(struct log *log)
{
    char text[QUEUED_MAX + 64];
    pthread_mutex_lock(&log->lock);
    size_t size = log->queued_size;
    memcpy(text, log->queued, size);
    if (log->dropped > 0)
        size += snprintf(text + size, 64, "treebeatd: and %u more messages\n", log->dropped);
    log->queued_size = log->dropped = 0;
    bool stopping = log->stopping;
    pthread_mutex_unlock(&log->lock);
    write_all(text, size);
    return stopping;
}

static void *run(void *context)
{
    struct log *log = context;
    /* In a mass failure, publishing and its readers come first. */
    setpriority(PRIO_PROCESS, gettid(), NICENESS);
    for (bool stopping = false; !stopping;) {
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC, &now);
        uint64_t now_ns = now.tv_sec * TB_SECOND + now.tv_nsec;
        stopping = write_queued(log);

        struct tb_event_info event;
        unsigned count = 0;
        while ((count++ < EVENTS_IN_PASS || stopping) && tb_reader_next(log->reader, &event, 0) > 0)
            take_event(log, &event, now_ns);
        if (stopping || count == 1) /* a whole pause has brought nothing after it */
            release_tail(log, now_ns);
        if (stopping || now_ns - log->summarised_ns >= TB_SECOND)
            summarise(log, now_ns);
        if (!stopping && count <= EVENTS_IN_PASS)
            nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
    }
    return NULL;
}

struct log *log_start(int export_fd, struct tb_error *error)
{
    struct tb_problem problem = {.text = "out of memory or threads"};
    struct log *log = calloc(1, sizeof(*log));
    if (log && (log->reader =
                    tb_reader_open_fd(export_fd, TB_READ_FROM_START | TB_READ_PATHS, &problem))) {
        log->lines = tb_bucket_make(LINES_A_SECOND, LINES_AT_ONCE);
        pthread_mutex_init(&log->lock, NULL);
        if (pthread_create(&log->thread, NULL, run, log) == 0) {
            pthread_setname_np(log->thread, "tb-log");
            return log;
        }
        tb_reader_close(log->reader);
    }
    free(log);
    tb_fail(error, "cannot start the log: %s", problem.text);
    return NULL;
}

void log_line(struct log *log, const char *line)
{
    pthread_mutex_lock(&log->lock);
    size_t room = QUEUED_MAX - log->queued_size;
    size_t size = snprintf(log->queued + log->queued_size, room, "treebeatd: %s\n", line);
    if (size < room)
        log->queued_size += size;
    else
        log->dropped++;
    pthread_mutex_unlock(&log->lock);
}

void log_stop(struct log *log)
{
    pthread_mutex_lock(&log->lock);
    log->stopping = true;
    pthread_mutex_unlock(&log->lock);

    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec++;
    if (pthread_timedjoin_np(log->thread, NULL, &deadline) != 0)
        return; /* the thread still has it, until the process ends */
    tb_reader_close(log->reader);
    pthread_mutex_destroy(&log->lock);
    free(log);
}
