#include "keeper.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/aside.h"
#include "client/common.h"
#include "engine/alarms.h"
#include "engine/restore.h"
#include "engine/view.h"
#include "saved_paths.h"

#define PAUSE_MS 200
#define RETRY_MS 1000
#define REST_FACTOR 10 /* rewriting a huge file for each change takes at most a tenth of a core */
#define GROWTH_BYTES (1 << 20)
#define EVENTS_IN_PASS 262144
#define NICENESS 5
#define STOP_WAIT_S 5
#define DAMAGE_ALARM_NS (3600 * TB_SECOND)

struct keeper {
    pthread_t thread;
    struct tb_reader *reader;
    struct saved_paths file;
    uint64_t whole_size;       /* of the file when it was last written afresh */
    bool behind;               /* it lacks something, and must be written afresh */
    bool untidy;               /* it may have paths that are gone */
    int64_t tidy_ms, retry_ms; /* not before these */

    sem_t stopping; /* these two are shared */
    int failure;

    int told; /* the rest is the control thread's */
    uint64_t damage_until_ns;
};

static int write_afresh(struct keeper *keeper)
{
    struct tb_path_info path;
    int64_t start_ms = tb_steady_ms();
    tb_reader_seek(keeper->reader,
                   0); /* first, so that a change is in the table or in the events */
    uint32_t slot = 0;
    int got = tb_reader_path(keeper->reader, &slot, &path, NULL);
    keeper->untidy = false;
    if (got == 0) { /* without paths, nothing is left behind */
        saved_paths_close(&keeper->file);
        unlinkat(keeper->file.dir->fd, SAVED_PATHS_FILE, 0);
        return 0;
    }
    saved_paths_begin(&keeper->file);
    for (; got == 1; got = tb_reader_path(keeper->reader, &slot, &path, NULL)) {
        if (path.status != TB_PATH_UNHEARD)
            saved_paths_add(&keeper->file, &path);
    }
    int failure = got < 0 ? EAGAIN : saved_paths_commit(&keeper->file);
    keeper->whole_size = keeper->file.size;
    keeper->tidy_ms = tb_steady_ms() + REST_FACTOR * (tb_steady_ms() - start_ms);
    return failure;
}

static int append_events(struct keeper *keeper)
{
    struct tb_event_info event;
    bool any = false;
    for (unsigned i = 0;
         i < EVENTS_IN_PASS && !keeper->behind && tb_reader_next(keeper->reader, &event, 0) == 1;
         i++) {
        bool of_path = event.type >= TB_EVENT_PATH && event.type <= TB_EVENT_DETAIL;
        keeper->untidy |= event.type == TB_EVENT_CHANGE;
        keeper->behind = event.type == TB_EVENT_LOST || (of_path && keeper->file.fd < 0);
        if (of_path && !keeper->behind) {
            saved_paths_add(&keeper->file, &event.path);
            any = true;
        }
    }
    return any ? saved_paths_commit(&keeper->file) : 0;
}

static void save(struct keeper *keeper, bool last_time)
{
    int failure = append_events(keeper);
    bool bloated =
        keeper->file.fd >= 0 && keeper->file.size > 4 * keeper->whole_size + GROWTH_BYTES;
    bool tidy = (keeper->untidy || bloated) && (last_time || tb_steady_ms() >= keeper->tidy_ms);
    if (failure == 0 && (keeper->behind || tidy))
        failure = write_afresh(keeper);
    keeper->behind = failure != 0;
    keeper->retry_ms = failure != 0 ? tb_steady_ms() + RETRY_MS : 0;
    TB_POKE(keeper->failure, failure);
}

/* False, at once, when it is told to stop: a restart waits for that. */
static bool rest(struct keeper *keeper)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    uint64_t ns = until.tv_nsec + PAUSE_MS * TB_MS;
    until = (struct timespec){until.tv_sec + (time_t)(ns / TB_SECOND), (long)(ns % TB_SECOND)};
    return sem_clockwait(&keeper->stopping, CLOCK_MONOTONIC, &until) != 0;
}

static void *run(void *context)
{
    struct keeper *keeper = context;
    setpriority(PRIO_PROCESS, gettid(), NICENESS);
    do {
        if (tb_steady_ms() >= keeper->retry_ms)
            save(keeper, false);
    } while (rest(keeper));
    save(keeper, true);
    return NULL;
}

static void restore_one(void *engine, const struct tb_path_info *path)
{
    tb_path_restore(engine, path);
}

static void restore(struct keeper *keeper, struct tb_engine *engine)
{
    char aside[NAME_MAX + 1];
    const char *problem = saved_paths_read(keeper->file.dir, restore_one, engine);
    tb_paths_restored(engine);
    if (!problem)
        return;
    bool moved = tb_set_aside(keeper->file.dir->fd, SAVED_PATHS_FILE, aside);
    tb_alarm_hold(engine, "state-damaged", "",
                  "paths may have lost their status. " SAVED_PATHS_FILE " %s%s: %s",
                  moved ? "was set aside as " : "could not even be set aside", moved ? aside : "",
                  problem);
    keeper->damage_until_ns = tb_engine_now_ns(engine) + DAMAGE_ALARM_NS;
}

struct keeper *keeper_start(const struct state_dir *dir, struct tb_engine *engine,
                            struct tb_error *error)
{
    struct tb_problem problem = {.text = "out of threads"};
    struct keeper *keeper = tb_alloc(1, sizeof(*keeper));
    keeper->file.dir = dir;
    keeper->file.fd = -1;
    keeper->behind = true;
    sem_init(&keeper->stopping, 0, 0);
    restore(keeper, engine);
    keeper->reader =
        tb_reader_open_fd(tb_engine_export_fd(engine),
                          TB_READ_PATHS | TB_READ_NO_SESSIONS | TB_READ_DETAILS, &problem);
    if (keeper->reader && pthread_create(&keeper->thread, NULL, run, keeper) == 0) {
        pthread_setname_np(keeper->thread, "tb-keeper");
        return keeper;
    }
    tb_reader_close(keeper->reader);
    free(keeper);
    tb_fail(error, "cannot start saving the paths: %s", problem.text);
    return NULL;
}

void keeper_poll(struct keeper *keeper, struct tb_engine *engine)
{
    int failure = TB_PEEK(keeper->failure);
    if (failure != keeper->told)
        tb_alarm_clear(engine, "state-unsaved", "");
    if (failure != keeper->told && failure != 0)
        tb_alarm_hold(engine, "state-unsaved", "",
                      "a restart would forget the status of paths: cannot write " SAVED_PATHS_FILE
                      ": %s",
                      strerror(failure));
    keeper->told = failure;
    if (keeper->damage_until_ns != 0 && tb_engine_now_ns(engine) >= keeper->damage_until_ns) {
        keeper->damage_until_ns = 0;
        tb_alarm_clear(engine, "state-damaged", "");
    }
}

void keeper_stop(struct keeper *keeper)
{
    struct timespec deadline;
    if (!keeper)
        return;
    sem_post(&keeper->stopping);
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += STOP_WAIT_S;
    if (pthread_timedjoin_np(keeper->thread, NULL, &deadline) != 0)
        return; /* the thread still has it, until the process ends */
    saved_paths_close(&keeper->file);
    tb_reader_close(keeper->reader);
    free(keeper);
}
