#include "log.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "base/time.h"
#include "log_events.h"
#include "log_incidents.h"

#define PAUSE_NS (20 * TB_MS)
#define NICENESS 15
#define QUEUED_MAX 16384
/* The lines of Downs wait for their incident's: to learn if there is one, and then for its text. */
#define HOLD_NS (450 * TB_MS)
#define HOLD_MOST_NS (900 * TB_MS)

struct log {
    pthread_t thread;
    struct tb_reader *reader;
    struct log_events *events;
    struct log_incidents incidents;
    struct log_page lead, page; /* are written in this order */
    uint64_t held_ns;           /* since when the page has been; or 0 */

    pthread_mutex_t lock; /* over the rest; never held while writing */
    bool stopping, has_headlines;
    struct tb_headline_list headlines;
    size_t queued_size;
    unsigned dropped;
    char queued[QUEUED_MAX];
};

/* Returns whether the log is being stopped. */
static bool take_queued(struct log *log, uint64_t now_ns)
{
    struct tb_headline_list headlines;
    char text[QUEUED_MAX];
    pthread_mutex_lock(&log->lock);
    size_t size = log->queued_size;
    unsigned dropped = log->dropped;
    bool stopping = log->stopping, has_headlines = log->has_headlines;
    memcpy(text, log->queued, size);
    if (has_headlines)
        headlines = log->headlines;
    log->queued_size = log->dropped = log->has_headlines = 0;
    pthread_mutex_unlock(&log->lock);

    log_page_add(&log->page, text, size);
    if (dropped > 0)
        log_page_say(&log->page, "and %u more messages", dropped);
    if (has_headlines)
        log_incidents_follow(&log->incidents, &headlines, now_ns);
    return stopping;
}

static bool is_held(const struct log *log, uint64_t now_ns)
{
    return log->held_ns != 0 && log->lead.size == 0 &&
           now_ns - log->held_ns <
               (log_incidents_are_waiting(&log->incidents) ? HOLD_MOST_NS : HOLD_NS);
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
        stopping = take_queued(log, now_ns);
        unsigned news = log_events_take(log->events, now_ns, stopping);
        if (news & LOG_EVENTS_FAILURE && log->held_ns == 0)
            log->held_ns = now_ns;
        log_incidents_write(&log->incidents, &log->lead, &log->page, now_ns, stopping);
        if (stopping || !is_held(log, now_ns)) {
            log_page_write(&log->lead);
            log_page_write(&log->page);
            log->held_ns = 0;
        }
        if (!stopping && !(news & LOG_EVENTS_MORE))
            nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
    }
    return NULL;
}

static void release(struct log *log)
{
    log_events_free(log->events);
    tb_reader_close(log->reader);
    pthread_mutex_destroy(&log->lock);
    free(log->lead.text);
    free(log->page.text);
    free(log);
}

struct log *log_start(int export_fd, struct tb_error *error)
{
    struct tb_problem problem = {.text = "out of memory or threads"};
    struct log *log = calloc(1, sizeof(*log));
    if (log && (log->reader =
                    tb_reader_open_fd(export_fd, TB_READ_FROM_START | TB_READ_PATHS, &problem))) {
        log->events = log_events_new(log->reader, &log->page);
        pthread_mutex_init(&log->lock, NULL);
        if (pthread_create(&log->thread, NULL, run, log) == 0) {
            pthread_setname_np(log->thread, "tb-log");
            return log;
        }
        release(log);
    } else {
        free(log);
    }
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

bool log_headlines(struct log *log, const struct tb_headline_list *headlines)
{
    if (pthread_mutex_trylock(&log->lock) != 0)
        return false;
    log->headlines = *headlines;
    log->has_headlines = true;
    pthread_mutex_unlock(&log->lock);
    return true;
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
    release(log);
}
