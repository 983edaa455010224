#include "watch.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "client/treebeat.h"
#include "clock.h"
#include "memory.h"

#define WAIT_MS 10
#define DRAIN_MAX_NS TB_SECOND

enum {
    IS_UP = 1,
    WAS_UP = 2,
    LOST_TREE = 4
};

struct gen_watch {
    const struct gen_options *options;
    struct tb_reader *reader;
    pthread_t thread;
    bool running;
    _Atomic uint64_t stop_ns; /* 0: go on */
    atomic_uint up;
    atomic_bool daemon_gone;
    uint8_t *states; /* for each key */
    uint32_t key_count, learnt;
    struct gen_watched watched;
};

static bool find_key(const struct gen_watch *watch, const struct tb_session_info *session,
                     uint32_t *key)
{
    static const uint8_t counterparts[] = {
        [GEN_HEADS] = TB_TYPE_TAIL, [GEN_TAILS] = TB_TYPE_CLIENT, [GEN_PEERS] = TB_TYPE_PEER};
    const struct gen_options *options = watch->options;
    struct tb_addr peer = {.family = session->peer.version};
    memcpy(peer.bytes, session->peer.bytes, sizeof(peer.bytes));
    if (session->type != counterparts[options->role])
        return false;
    if (options->role != GEN_HEADS)
        return gen_index_in(&options->encap.src, options->count, &peer, key);
    *key = session->remote_discriminator - options->first_discr;
    return *key < watch->key_count && tb_addr_equal(&peer, &options->encap.src);
}

static void sight(struct gen_watch *watch, const struct tb_event_info *event, uint32_t key,
                  bool down, uint64_t seen_ns)
{
    const struct tb_session_info *session = &event->session;
    uint64_t epoch_ns = gen_clock_ns(CLOCK_REALTIME) - gen_clock_ns(CLOCK_MONOTONIC);
    uint64_t time_us = event->type == TB_EVENT_SNAPSHOT && down && session->last_down_us != 0
                           ? session->last_down_us
                           : event->time_us;
    bool timed_out = down && session->type != TB_TYPE_CLIENT && session->diag == 1;
    uint64_t deadline_us = session->last_rx_us + session->detection_time_us;
    gen_sightings_add(&watch->watched.sightings,
                      (struct gen_sighting){
                          .device_ns = tb_min(time_us * TB_US - epoch_ns, seen_ns),
                          .seen_ns = seen_ns,
                          .deadline_ns = timed_out ? deadline_us * TB_US - epoch_ns : 0,
                          .key = key,
                          .down = down,
                          .suspect = session->suspect,
                      });
}

static void follow_session(struct gen_watch *watch, const struct tb_event_info *event)
{
    const struct tb_session_info *session = &event->session;
    uint32_t key;
    if (!find_key(watch, session, &key))
        return;
    uint8_t *state = &watch->states[key];
    bool present = event->type != TB_EVENT_REMOVED;
    bool up = present && session->state == TB_STATE_UP, was_up = *state & IS_UP;
    /* A head that takes no roll call first hears of a tail when that reports a loss. */
    bool lost_tree = present && !up && session->type == TB_TYPE_CLIENT &&
                     session->tail_status == TB_STATUS_LOST_TREE;
    bool first_word = lost_tree && !(*state & (WAS_UP | LOST_TREE));
    /* The first Up tells the judge nothing, and a million of them come at once. */
    if (first_word || (up != was_up && *state & (WAS_UP | LOST_TREE)))
        sight(watch, event, key, !up, gen_clock_ns(CLOCK_MONOTONIC));
    if (up && !(*state & WAS_UP) && key < watch->options->count &&
        ++watch->learnt == watch->options->count)
        watch->watched.learnt_ns = gen_clock_ns(CLOCK_MONOTONIC);
    watch->watched.up += up - was_up;
    atomic_store_explicit(&watch->up, watch->watched.up, memory_order_relaxed);
    *state =
        present ? (*state & ~IS_UP) | (up ? IS_UP | WAS_UP : 0) | (lost_tree ? LOST_TREE : 0) : 0;
}

static void follow(struct gen_watch *watch, const struct tb_event_info *event)
{
    watch->watched.events++;
    if (event->type == TB_EVENT_LOST) {
        watch->watched.events_lost += event->missed;
        watch->daemon_gone |= event->restarted;
    } else if (event->type == TB_EVENT_ALARM) {
        watch->daemon_gone |= strcmp(event->alarm.id, TB_ALARM_DAEMON_STOPPED) == 0 ||
                              strcmp(event->alarm.id, TB_ALARM_DAEMON_KILLED) == 0;
    } else {
        follow_session(watch, event);
    }
}

static void *read_events(void *argument)
{
    struct gen_watch *watch = argument;
    while (!watch->daemon_gone) {
        struct tb_event_info event;
        uint64_t stop_ns = watch->stop_ns;
        int result = tb_reader_next(watch->reader, &event, stop_ns != 0 ? 0 : WAIT_MS);
        if (result > 0)
            follow(watch, &event);
        if (result < 0)
            watch->daemon_gone = true;
        if (stop_ns != 0 && (result == 0 || gen_clock_ns(CLOCK_MONOTONIC) > stop_ns + DRAIN_MAX_NS))
            break;
    }
    return NULL;
}

struct gen_watch *gen_watch_open(const struct gen_options *options, struct tb_error *error)
{
    struct tb_problem problem;
    struct tb_reader *reader = tb_reader_open(options->run_dir, TB_READ_SNAPSHOT, &problem);
    if (reader == NULL) {
        tb_fail(error, "%s", problem.text);
        return NULL;
    }
    struct gen_watch *watch = gen_alloc(1, sizeof(*watch));
    watch->options = options;
    watch->reader = reader;
    watch->key_count = options->count;
    for (unsigned i = 0; i < options->fault_count; i++)
        watch->key_count += options->faults[i].kind == GEN_RESTART ? options->count : 0;
    watch->states = gen_alloc(watch->key_count, sizeof(*watch->states));
    return watch;
}

bool gen_watch_start(struct gen_watch *watch, struct tb_error *error)
{
    int failure = pthread_create(&watch->thread, NULL, read_events, watch);
    watch->running = failure == 0;
    return watch->running || tb_fail(error, "cannot start a thread: %s", strerror(failure));
}

uint32_t gen_watch_up(const struct gen_watch *watch)
{
    return atomic_load_explicit(&watch->up, memory_order_relaxed);
}

bool gen_watch_daemon_gone(const struct gen_watch *watch)
{
    return watch->daemon_gone;
}

struct gen_watched gen_watch_close(struct gen_watch *watch)
{
    watch->stop_ns = gen_clock_ns(CLOCK_MONOTONIC);
    if (watch->running)
        pthread_join(watch->thread, NULL);
    struct gen_watched watched = watch->watched;
    watched.daemon_gone = watch->daemon_gone;
    tb_reader_close(watch->reader);
    free(watch->states);
    free(watch);
    return watched;
}
