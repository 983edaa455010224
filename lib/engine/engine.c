/* The control thread's round of work. */
#include <stdlib.h>

#include "engine/agenda.h"
#include "engine/clients.h"
#include "engine/entries.h"
#include "engine/health.h"
#include "engine/learn.h"
#include "engine/path_timers.h"
#include "engine/reconcile.h"
#include "engine/reports.h"
#include "engine/rows.h"
#include "engine/sessions.h"
#include "engine/version.h"

#define PARCELS_IN_STEP 64
#define VERDICT_WAIT_NS (10 * TB_US)
#define WALL_STEP_NS (200 * TB_US)

void tb_engine_observe(struct tb_engine *engine, struct tb_observer *observer)
{
    LIST_INSERT_HEAD(&engine->observers, observer, link);
}

void tb_observer_leave(struct tb_observer *observer)
{
    if (observer->link.le_prev)
        LIST_REMOVE(observer, link);
    observer->link.le_prev = NULL;
}

struct tb_worker *tb_engine_worker(const struct tb_engine *engine, unsigned index)
{
    return engine->plane.workers[index];
}

int tb_engine_export_fd(const struct tb_engine *engine)
{
    return tb_export_fd(engine->exported);
}

void tb_engine_set_wall_offset(struct tb_engine *engine, int64_t wall_offset_ns)
{
    if ((uint64_t)llabs(wall_offset_ns - engine->wall_offset_ns) > WALL_STEP_NS)
        engine->wall_offset_ns = wall_offset_ns;
}

static enum tb_drop to_host(struct tb_engine *engine, const struct tb_parcel *parcel)
{
    enum tb_drop drop =
        tb_host_receive(engine->host, parcel->port, parcel->frame, &parcel->packet, engine->now_ns);
    return engine->taps[parcel->port] < 0 ? drop : TB_ACCEPT; /* the kernel has it too */
}

static bool drain(struct tb_engine *engine, enum tb_inbox inbox,
                  enum tb_drop (*take)(struct tb_engine *, const struct tb_parcel *))
{
    bool busy = false;
    for (unsigned worker = 0; worker < engine->plane.worker_count; worker++) {
        const struct tb_ring *ring = &engine->shards[worker].worker->inbox[inbox];
        const struct tb_parcel *parcel;
        for (unsigned i = 0; i < PARCELS_IN_STEP && (parcel = tb_ring_peek(ring)); i++) {
            engine->drops[take(engine, parcel)]++;
            tb_ring_consume(ring);
            busy = true;
        }
    }
    return busy;
}

bool tb_engine_step(struct tb_engine *engine)
{
    engine->now_ns = engine->plane.clock.now_ns(engine->plane.clock.context);
    /* Events first, and readers woken before anything else is done. */
    bool busy = tb_publish_reports(engine);
    tb_export_flush(engine->exported);

    engine->command_room = UINT32_MAX;
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        engine->command_room =
            tb_min(engine->command_room, tb_ring_room(&engine->shards[i].worker->commands));
    busy |= tb_entries_renew(engine);
    busy |= tb_reconcile_step(engine);
    struct tb_observer *observer;
    LIST_FOREACH (observer, &engine->observers, link)
        busy |= observer->step && observer->step(observer);
    busy |= tb_learn_tails(engine);
    busy |= tb_learn_clients(engine);
    busy |= tb_path_timers_step(engine);
    busy |= drain(engine, TB_INBOX_HOST, to_host);
    busy |= drain(engine, TB_INBOX_TAP, tb_tap_to_kernel);
    if (!engine->changing) /* or it would report groups that are left only to be joined again */
        tb_host_run(engine->host, engine->now_ns);

    tb_health_check(engine);
    tb_publish_counters_slowly(engine);
    tb_sessions_reclaim(engine);
    busy |= tb_versions_reclaim(engine, false);
    tb_export_flush(engine->exported);
    return busy;
}

uint64_t tb_engine_rest_ns(const struct tb_engine *engine, uint64_t most_ns)
{
    uint64_t now_ns = engine->plane.clock.now_ns(engine->plane.clock.context);
    most_ns = tb_max(tb_engine_next_ns(engine, now_ns + most_ns), now_ns) - now_ns;
    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        const struct tb_worker_public *worker = engine->shards[i].worker;
        uint64_t verdict_ns = TB_OBSERVE(worker->verdict_ns);
        if (tb_ring_peek(&worker->reports))
            return 0;
        if (verdict_ns != TB_NEVER)
            most_ns = tb_min(most_ns, verdict_ns > now_ns ? verdict_ns - now_ns : VERDICT_WAIT_NS);
    }
    return most_ns;
}

uint64_t tb_engine_run_dry(struct tb_engine *engine, uint64_t limit_ns,
                           void (*read_events)(void *context), void *context)
{
    /* A quiet round may still have queued a frame or moved a horizon, so it takes two. */
    for (unsigned quiet = 0; quiet < 2;) {
        bool busy = false;
        for (unsigned i = 0; i < engine->plane.worker_count; i++)
            busy |= tb_worker_step(engine->plane.workers[i]);
        busy |= tb_engine_step(engine);
        read_events(context);
        quiet = busy ? 0 : quiet + 1;
    }
    uint64_t next_ns = tb_engine_next_ns(engine, limit_ns);
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        next_ns = tb_min(next_ns, tb_worker_rest_until(engine->plane.workers[i], limit_ns));
    return next_ns;
}

bool tb_engine_is_settled(const struct tb_engine *engine)
{
    if (engine->changing || tb_agenda_first(engine, TB_AGENDA_SWEEP) != 0 ||
        tb_agenda_first(engine, TB_AGENDA_OPEN) != 0)
        return false;
    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        const struct tb_shard_book *shard = &engine->shards[i];
        if (TB_OBSERVE(shard->worker->commands_done) != shard->commands_sent ||
            tb_ring_peek(&shard->worker->reports))
            return false;
    }
    return true;
}

void tb_engine_shut_down(struct tb_engine *engine)
{
    engine->closing = true;
    for (uint32_t entry = 1; entry < engine->entry_end; entry++)
        tb_agenda_add(engine, TB_AGENDA_SWEEP, entry);
}

bool tb_engine_has_shut_down(const struct tb_engine *engine)
{
    return engine->closing && engine->talkers == 0;
}
