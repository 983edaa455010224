#include "engine/path_timers.h"

#include "engine/pairs.h"
#include "engine/path_status.h"
#include "engine/sessions.h"

#define TIMERS_IN_STEP 512
#define DROPS_IN_STEP 128
#define AGEINGS_IN_STEP 2048
#define AGEING_PERIOD_NS (5 * TB_SECOND)
#define RETRY_NS (10 * TB_MS)
#define PATIENCE_NS (120 * TB_SECOND) /* twice the default time between a head's announcements */

/* Whether every packet that came before `time_ns` has become a session, and been published. */
static bool has_heard_all(const struct tb_engine *engine, uint64_t time_ns)
{
    /* In a storm some report is always waiting, but not for this long. */
    bool overdue = engine->now_ns > time_ns + TB_SECOND;
    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        const struct tb_shard_book *shard = &engine->shards[i];
        if (TB_OBSERVE(shard->worker->horizon_ns) < time_ns ||
            tb_ring_peek(&shard->worker->new_tails) ||
            (!overdue && (TB_OBSERVE(shard->worker->commands_done) != shard->commands_sent ||
                          tb_ring_peek(&shard->worker->reports))))
            return false;
    }
    return !engine->changing;
}

/* A wait counts only from when we could last have missed the path's packets. */
static uint64_t end_of_wait(const struct tb_engine *engine, const struct tb_path_timer *timer,
                            const struct tb_path_row *row)
{
    unsigned index = engine->plane.ports[row->port].device;
    const struct tb_device_book *device = &engine->devices[index];
    if (!device->status.link_up)
        return tb_max(timer->start_ns + timer->wait_ms * TB_MS,
                      engine->started_ns + TB_LINK_WAIT_NS);
    /* Its head is there, and the session comes with the next announcement. */
    if (row->why == TB_WHY_NOT_ANNOUNCED && row->status == TB_PATH_UP)
        return engine->now_ns + TB_SECOND;
    uint64_t deaf_ns =
        tb_max(engine->path_book->refused_by_us_ns, TB_PEEK(engine->plane.devices[index].blind_ns));
    return tb_max(tb_max(timer->start_ns, device->up_ns), deaf_ns) + timer->wait_ms * TB_MS;
}

static enum tb_bfd_diag diag_of_silence(const struct tb_engine *engine,
                                        const struct tb_path_row *row)
{
    if (!engine->devices[engine->plane.ports[row->port].device].status.link_up)
        return TB_DIAG_PATH_DOWN;
    return row->status == TB_PATH_UP ? TB_DIAG_CONTROL_EXPIRY : TB_DIAG_NONE;
}

static void end_wait(struct tb_engine *engine, struct tb_path_timer timer)
{
    const struct tb_path_row *row = tb_path_row(engine, timer.id);
    if (!(row->marks & TB_MARK_AWAITED) || row->waits != timer.waits)
        return;
    uint64_t end_ns = end_of_wait(engine, &timer, row);
    bool sure = end_ns <= engine->now_ns && has_heard_all(engine, end_ns);
    if (sure || engine->now_ns > timer.start_ns + timer.wait_ms * TB_MS + PATIENCE_NS) {
        tb_path_expire(engine, timer.id, diag_of_silence(engine, row),
                       !sure || row->why == TB_WHY_NO_ROOM);
        return;
    }
    /* Not far ahead while the link is down, as the wait starts over when that comes up. */
    timer.due_ns = tb_max(tb_min(end_ns, engine->now_ns + tb_max(timer.wait_ms * TB_MS, TB_SECOND)),
                          engine->now_ns + RETRY_NS);
    tb_path_timer_add(engine, timer);
}

static bool run_timers(struct tb_engine *engine)
{
    struct tb_path_book *book = engine->path_book;
    struct tb_path_timer timer;
    unsigned count = 0;
    if (book->timer_count > 0 && book->refused_by_us != tb_first_packets_refused(engine)) {
        book->refused_by_us = tb_first_packets_refused(engine);
        book->refused_by_us_ns = engine->now_ns;
    }
    for (; count < TIMERS_IN_STEP && tb_path_timer_take(engine, &timer); count++) {
        if (!timer.of_pair) {
            end_wait(engine, timer);
        } else if (tb_path_row(engine, timer.id)->marks & timer.waits) {
            tb_path_set_marks(engine, timer.id, 0, timer.waits);
            tb_pair_decide(engine, timer.id, 0);
        }
    }
    return count > 0;
}

static bool drop_vacated(struct tb_engine *engine)
{
    struct tb_path_book *book = engine->path_book;
    unsigned count = 0;
    for (; count < DROPS_IN_STEP && book->vacated_count > 0 && tb_can_command(engine); count++) {
        struct tb_path_place place = book->vacated[book->vacated_count - 1];
        tb_ref ref = tb_directory_first_tail(&engine->plane.directory, place.port, place.path);
        if (ref != 0 && *tb_path_id_at(engine, place.port, place.path) == 0)
            tb_session_drop(engine, ref);
        else
            book->vacated_count--;
    }
    return count > 0;
}

/* Forgets a refusal at the second visit after it. */
static void age_refusals(struct tb_engine *engine)
{
    struct tb_path_book *book = engine->path_book;
    uint64_t due = (engine->now_ns - book->aged_ns) / (AGEING_PERIOD_NS / book->id_end);
    if (due == 0)
        return;
    book->aged_ns = engine->now_ns;
    for (uint64_t i = 0;
         book->explained > 0 && i < tb_min(tb_min(due, book->id_end - 1), AGEINGS_IN_STEP); i++) {
        book->next_to_age = book->next_to_age % (book->id_end - 1) + 1;
        struct tb_path_row row = *tb_path_row(engine, book->next_to_age);
        if (row.why == TB_WHY_NONE || row.why == TB_WHY_WRONG_HEAD)
            continue;
        row.why = row.marks & TB_MARK_REFUSED ? row.why : TB_WHY_NONE;
        row.marks &= ~TB_MARK_REFUSED;
        tb_path_put(engine, book->next_to_age, &row);
    }
}

bool tb_path_timers_step(struct tb_engine *engine)
{
    bool busy = run_timers(engine);
    age_refusals(engine);
    return drop_vacated(engine) || busy;
}

uint64_t tb_engine_next_ns(const struct tb_engine *engine, uint64_t limit_ns)
{
    const struct tb_path_book *book = engine->path_book;
    return book->timer_count > 0 ? tb_min(book->timers[0].due_ns, limit_ns) : limit_ns;
}
