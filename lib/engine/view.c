#include "engine/view.h"

#include "engine/state.h"

uint64_t tb_engine_now_ns(const struct tb_engine *engine)
{
    return engine->now_ns;
}

uint64_t tb_wall_ns(const struct tb_engine *engine, uint64_t time_ns)
{
    return time_ns + engine->wall_offset_ns;
}

uint64_t tb_wall_us(const struct tb_engine *engine, uint64_t time_ns)
{
    return time_ns == 0 ? 0 : tb_wall_ns(engine, time_ns) / TB_US;
}

const struct tb_config *tb_engine_config(const struct tb_engine *engine)
{
    return engine->config;
}

const struct tb_plane *tb_engine_plane(const struct tb_engine *engine)
{
    return &engine->plane;
}

struct tb_totals tb_engine_totals(const struct tb_engine *engine)
{
    struct tb_totals totals = {
        .uptime_ns = engine->now_ns - engine->started_ns,
        .max_sessions = engine->max_sessions,
        .slots = engine->slot_capacity,
        .talkers = engine->talkers,
        .unheard_paths = engine->unheard_paths,
        .paths = engine->path_counts,
        .taken_up = engine->taken_up,
        .changing = engine->changing,
        .full = engine->promised + engine->learnt >= engine->max_sessions,
        .closing = engine->closing,
    };
    memcpy(totals.states, engine->states, sizeof(totals.states));
    return totals;
}

uint64_t tb_total_drops(const struct tb_engine *engine, enum tb_drop reason)
{
    uint64_t total = engine->drops[reason];
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        total += TB_PEEK(engine->shards[i].worker->stats.drops[reason]);
    return total;
}

struct tb_worker_view tb_worker_view(const struct tb_engine *engine, unsigned worker)
{
    const struct tb_shard_book *shard = &engine->shards[worker];
    return (struct tb_worker_view){&shard->worker->stats, shard->sessions, shard->core,
                                   shard->node};
}

const struct tb_device_status *tb_device_view(const struct tb_engine *engine, unsigned device)
{
    return &engine->devices[device].status;
}

unsigned tb_engine_queue_count(const struct tb_engine *engine, unsigned device)
{
    unsigned count = 0;
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        count += engine->devices[device].link.queues[i] != NULL;
    return count;
}

struct tb_entry_view tb_entry_view(const struct tb_engine *engine, uint32_t entry)
{
    const struct tb_live_entry *live = &engine->entries[entry];
    return (struct tb_entry_view){live->current ? live->current->config : NULL,
                                  live->states,
                                  live->client_states,
                                  live->flaps,
                                  &live->path_counts,
                                  live->external};
}

uint32_t tb_entries_find(const struct tb_engine *engine, const char *name)
{
    uint32_t index = *tb_name_chain(engine, name);
    while (index != 0 && strcmp(engine->entries[index].current->config->name, name) != 0)
        index = engine->entries[index].next_by_name;
    return index;
}

uint32_t tb_entries_end(const struct tb_engine *engine)
{
    return engine->entry_end;
}

struct tb_session_view tb_session_view(const struct tb_engine *engine, tb_ref ref)
{
    const struct tb_record *record = tb_record(engine, ref);
    return (struct tb_session_view){
        .identity = tb_identity_of(engine, ref),
        .config = record->version->config,
        .udp_port = record->udp_port,
        .state = record->state,
        .learnt = record->learnt,
        .dying = record->dying,
        .reported = record->reported,
        .current = record->version == engine->entries[record->version->entry].current,
    };
}

uint64_t tb_session_last_rx_ns(const struct tb_engine *engine, tb_ref ref)
{
    const struct tb_worker_public *worker = engine->shards[tb_ref_worker(ref)].worker;
    return tb_record(engine, ref)->reported ? TB_PEEK(worker->hot[tb_ref_slot(ref)].last_rx_ns) : 0;
}

uint64_t tb_session_detection_time_ns(const struct tb_engine *engine, tb_ref ref)
{
    struct tb_row row;
    tb_export_get(engine->exported, tb_record(engine, ref)->export_id, &row);
    return row.detection_time_us * TB_US;
}

const struct tb_sender *tb_session_sender(const struct tb_engine *engine, tb_ref ref)
{
    return &engine->shards[tb_ref_worker(ref)].worker->senders[tb_ref_slot(ref)];
}

tb_ref tb_walk_next(const struct tb_engine *engine, struct tb_walk *walk, unsigned *budget)
{
    while (*budget > 0 && !tb_walk_is_done(engine, walk)) {
        const struct tb_shard_book *shard = &engine->shards[walk->worker];
        --*budget;
        if (++walk->slot >= shard->slot_end)
            *walk = (struct tb_walk){walk->worker + 1, 0};
        else if (shard->records[walk->slot].version)
            return tb_ref_make(walk->worker, walk->slot);
    }
    return 0;
}

bool tb_walk_is_done(const struct tb_engine *engine, const struct tb_walk *walk)
{
    return walk->worker == engine->plane.worker_count;
}
