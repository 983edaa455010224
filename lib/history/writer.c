#include "history/writer.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/shared.h"
#include "client/common.h"
#include "client/line.h"
#include "history/schema.h"
#include "history/store.h"
#include "history/tracker.h"

#define TRACK_PAUSE_MS 20
#define STORE_PAUSE_MS 50
#define RETRY_MS 1000
#define PATIENCE_MS 1000 /* with someone's short transaction, before it is called a failure */
#define NICENESS 5
#define LAST_STEPS 16
#define FINISH_WAIT_S 8
#define BATCH_BYTES (512 << 10)

struct tb_writer {
    struct tb_daemon_clock clock;
    struct tb_reader *reader;
    struct tb_backlog *backlog;
    struct tb_tracker *tracker;
    struct tb_store *store;
    uint64_t files_lost, files_followed; /* the store's count, and the tracker's */
    uint64_t losses, earlier_losses;
    uint64_t tracker_revision; /* of the headlines, when they were copied */

    pthread_t threads[2];
    unsigned thread_count;
    bool stopping, tracker_stopped;

    pthread_mutex_t lock;
    struct tb_writer_health health;
    struct tb_headline_list headlines;
};

struct tb_writer *tb_writer_new(int export_fd, const struct tb_writer_options *options,
                                struct tb_error *error)
{
    struct tb_problem problem;
    struct tb_reader *reader = tb_reader_open_fd(
        export_fd, TB_READ_FROM_START | TB_READ_PATHS | TB_READ_DETAILS, &problem);
    if (!reader) {
        tb_fail(error, "cannot start the history: %s", problem.text);
        return NULL;
    }
    struct tb_writer *writer = tb_alloc(1, sizeof(*writer));
    writer->reader = reader;
    if (options->state_dir) {
        writer->backlog = tb_backlog_new();
        writer->store = tb_store_new(options, writer->backlog);
    }
    writer->tracker = tb_tracker_new(reader, &writer->clock, writer->backlog, !options->taken_up);
    pthread_mutex_init(&writer->lock, NULL);
    return writer;
}

void tb_writer_set_time(struct tb_writer *writer, uint64_t now_us)
{
    if (writer->clock.first_us == 0)
        writer->clock.first_us = now_us;
    TB_PUBLISH(writer->clock.now_us, now_us);
}

void tb_writer_skip_time(struct tb_writer *writer, uint64_t now_us)
{
    TB_POKE(writer->clock.stall_from_us, writer->clock.now_us);
    TB_PUBLISH(writer->clock.stall_until_us, now_us);
    tb_writer_set_time(writer, now_us);
}

void tb_writer_set_closing(struct tb_writer *writer, uint64_t now_us)
{
    TB_PUBLISH(writer->clock.closing_us, now_us);
}

void tb_writer_read_health(struct tb_writer *writer, struct tb_writer_health *health)
{
    if (pthread_mutex_trylock(&writer->lock) != 0)
        return;
    *health = writer->health;
    health->losses = TB_PEEK(writer->losses);
    pthread_mutex_unlock(&writer->lock);
}

bool tb_writer_read_headlines(struct tb_writer *writer, struct tb_headline_list *list)
{
    if (pthread_mutex_trylock(&writer->lock) != 0)
        return false;
    bool changed = list->revision != writer->headlines.revision;
    if (changed)
        *list = writer->headlines;
    pthread_mutex_unlock(&writer->lock);
    return changed;
}

/* The revision goes on rising when there is a new tracker. */
static void publish_headlines(struct tb_writer *writer)
{
    const struct tb_headline_list *list = tb_tracker_headlines(writer->tracker);
    if (list->revision == writer->tracker_revision)
        return;
    writer->tracker_revision = list->revision;
    pthread_mutex_lock(&writer->lock);
    uint64_t revision = writer->headlines.revision;
    writer->headlines = *list;
    writer->headlines.revision = revision + 1;
    pthread_mutex_unlock(&writer->lock);
}

/* A new file must be told everything again. */
static bool track(struct tb_writer *writer)
{
    if (writer->files_followed != TB_OBSERVE(writer->files_lost)) {
        writer->files_followed = TB_OBSERVE(writer->files_lost);
        writer->earlier_losses = writer->losses;
        tb_tracker_free(writer->tracker);
        writer->tracker = tb_tracker_new(writer->reader, &writer->clock, writer->backlog, false);
    }
    bool busy = tb_tracker_step(writer->tracker);
    publish_headlines(writer);
    TB_POKE(writer->losses, writer->earlier_losses + tb_tracker_losses(writer->tracker));
    return busy;
}

static void publish_health(struct tb_writer *writer, const char *failure)
{
    const struct tb_store_facts *facts = tb_store_facts(writer->store);
    struct tb_writer_health *health = &writer->health;
    TB_PUBLISH(writer->files_lost, facts->files_lost);
    pthread_mutex_lock(&writer->lock);
    snprintf(health->failure, sizeof(health->failure), "%.127s", failure);
    memcpy(health->set_aside_as, facts->set_aside_as, sizeof(health->set_aside_as));
    health->files_set_aside = facts->files_set_aside;
    health->last_us = facts->last_us;
    health->oversize = facts->oversize;
    pthread_mutex_unlock(&writer->lock);
}

static bool has_work(const struct tb_writer *writer)
{
    return tb_backlog_bytes(writer->backlog) > 0 || tb_store_facts(writer->store)->pruning;
}

static void *run_tracker(void *context)
{
    struct tb_writer *writer = context;
    setpriority(PRIO_PROCESS, gettid(), NICENESS);
    while (!TB_OBSERVE(writer->stopping)) {
        if (!track(writer))
            usleep(TRACK_PAUSE_MS * 1000);
    }
    for (unsigned steps = 0; track(writer) && steps < LAST_STEPS;)
        steps++;
    tb_tracker_finish(writer->tracker);
    TB_PUBLISH(writer->tracker_stopped, true);
    return NULL;
}

static void *run_store(void *context)
{
    struct tb_writer *writer = context;
    struct tb_error error;
    int64_t well_ms = tb_steady_ms(), retry_ms = 0;
    setpriority(PRIO_PROCESS, gettid(), NICENESS);
    while (!TB_OBSERVE(writer->tracker_stopped)) {
        bool due = has_work(writer) && tb_steady_ms() >= retry_ms;
        bool failed = due && !tb_store_step(writer->store, &error);
        if (!failed && (due || !has_work(writer)))
            well_ms = tb_steady_ms();
        bool lasting = failed && tb_steady_ms() >= well_ms + PATIENCE_MS;
        retry_ms = lasting ? tb_steady_ms() + RETRY_MS : retry_ms;
        if (due)
            publish_health(writer, lasting ? error.text : "");
        if (!due || failed || tb_backlog_bytes(writer->backlog) < BATCH_BYTES / 8)
            usleep((TB_PEEK(writer->stopping) ? 1 : STORE_PAUSE_MS) * 1000);
    }
    while (tb_backlog_bytes(writer->backlog) > 0 && tb_store_step(writer->store, &error))
        continue;
    publish_health(writer, tb_backlog_bytes(writer->backlog) > 0 ? error.text : "");
    tb_store_free(writer->store);
    writer->store = NULL;
    return NULL;
}

bool tb_writer_start(struct tb_writer *writer, struct tb_error *error)
{
    void *(*const bodies[])(void *) = {run_tracker, run_store};
    const char *const names[] = {"tb-tracker", "tb-history"};
    for (unsigned i = 0; i < (writer->store ? 2 : 1); i++, writer->thread_count++) {
        if (pthread_create(&writer->threads[i], NULL, bodies[i], writer) != 0)
            return tb_fail(error, "cannot start the history: out of threads");
        pthread_setname_np(writer->threads[i], names[i]);
    }
    return true;
}

bool tb_writer_open(struct tb_writer *writer, uint64_t start_us, struct tb_error *error)
{
    bool opened = tb_store_open(writer->store, error);
    uint64_t last_us = tb_store_facts(writer->store)->last_us;
    publish_health(writer, "");
    if (opened && last_us <= start_us) {
        tb_writer_set_time(writer, start_us);
        return true;
    }
    char last[TB_LINE_MAX];
    struct tb_line line = tb_line_start(last, sizeof(last));
    tb_line_time(&line, last_us);
    return opened && tb_refuse(error,
                               TB_HISTORY_FILE " already goes on until %s, which is after this "
                                               "begins; use another --state-dir",
                               last);
}

bool tb_writer_work(struct tb_writer *writer, bool flush, struct tb_error *error)
{
    for (;;) {
        bool busy = track(writer) || tb_tracker_is_scanning(writer->tracker);
        if (!busy && (flush ? !has_work(writer) : tb_backlog_bytes(writer->backlog) < BATCH_BYTES))
            return true;
        bool stored = tb_store_step(writer->store, error);
        publish_health(writer, stored ? "" : error->text);
        if (!stored)
            return false;
    }
}

static bool join_threads(struct tb_writer *writer)
{
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += FINISH_WAIT_S;
    TB_PUBLISH(writer->stopping, true);
    for (unsigned i = 0; i < writer->thread_count; i++)
        if (pthread_timedjoin_np(writer->threads[i], NULL, &deadline) != 0)
            return false;
    return true;
}

static bool finish_here(struct tb_writer *writer, struct tb_error *error)
{
    if (!tb_writer_work(writer, false, error))
        return false;
    tb_tracker_finish(writer->tracker);
    while (has_work(writer))
        if (!tb_store_step(writer->store, error))
            return false;
    return true;
}

bool tb_writer_finish(struct tb_writer *writer, struct tb_error *error)
{
    if (!writer)
        return true;
    if (!join_threads(writer)) /* they still have it, until the process ends */
        return tb_fail(error, "the disk is too slow to take the end of the history");
    bool whole = writer->thread_count > 0 ? writer->health.failure[0] == '\0' ||
                                                tb_fail(error, "%s", writer->health.failure)
                                          : writer->clock.now_us == 0 || finish_here(writer, error);
    if (writer->store)
        tb_store_free(writer->store);
    tb_tracker_free(writer->tracker);
    if (writer->backlog)
        tb_backlog_free(writer->backlog);
    tb_reader_close(writer->reader);
    pthread_mutex_destroy(&writer->lock);
    free(writer);
    return whole;
}
