/* The old engine's half of a restart. */
#include <stdio.h>
#include <stdlib.h>

#include "engine/reports.h"
#include "engine/saved.h"
#include "engine/state.h"

void tb_engine_ask_pause(struct tb_engine *engine, uint8_t pause_s)
{
    uint32_t round = engine->plane.pause_request / TB_PAUSE_ROUND + 1;
    TB_POKE(engine->plane.pause_request, round * TB_PAUSE_ROUND + pause_s);
}

struct tb_pause_progress tb_engine_pause_progress(struct tb_engine *engine)
{
    struct tb_pause_progress progress = {.counted = true};
    uint32_t request = engine->plane.pause_request;
    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        const struct tb_pause_answer *answer = &engine->shards[i].worker->pause;
        if (TB_OBSERVE(answer->request) != request)
            return (struct tb_pause_progress){0};
        tb_ref example = tb_ref_make(i, TB_PEEK(answer->example));
        progress.waiting += TB_PEEK(answer->waiting);
        if (tb_ref_slot(example) != 0 && tb_record(engine, example)->version)
            progress.example = example;
    }
    if (progress.waiting > 0)
        tb_engine_ask_pause(engine, request % TB_PAUSE_ROUND);
    return progress;
}

int tb_engine_lock_fd(const struct tb_engine *engine)
{
    return tb_export_lock_fd(engine->exported);
}

/* So that readers have heard of every change that is saved. */
static void publish_the_rest(struct tb_engine *engine)
{
    for (bool busy = true; busy;) {
        busy = false;
        for (unsigned i = 0; i < engine->plane.worker_count; i++)
            busy |= tb_worker_catch_up(engine->plane.workers[i]);
        busy |= tb_publish_reports(engine);
    }
    tb_export_flush(engine->exported);
}

static void describe_key(const struct tb_session_key *key, const struct tb_row *row,
                         struct tb_saved_session *saved)
{
    saved->role = key->role;
    saved->address = key->address;
    if (key->role == TB_ROLE_TAIL || key->role == TB_ROLE_HEAD)
        saved->group = row->group;
    if (saved->group.family == TB_FAMILY_NONE)
        saved->path = key->path;
    if (key->role != TB_ROLE_HEAD && key->role != TB_ROLE_INGRESS)
        saved->discr = key->discr;
    if (key->role == TB_ROLE_INGRESS || key->role == TB_ROLE_EGRESS)
        saved->remote = row->peer;
}

static void save_session(struct tb_engine *engine, struct tb_saved_writer *writer, tb_ref ref)
{
    const struct tb_record *record = tb_record(engine, ref);
    const struct tb_identity *identity = tb_identity_of(engine, ref);
    struct tb_row row;
    if (record->dying)
        return;
    tb_publish_counters(engine, ref, &row);
    struct tb_saved_record saved = {
        .type = TB_SAVED_SESSION,
        .session = {.worker = tb_ref_worker(ref),
                    .learnt = record->learnt,
                    .suspect = row.flags & TB_ROW_SUSPECT,
                    .local_discr = identity->local_discr,
                    .udp_port = record->udp_port,
                    .since_us = tb_export_since_us(engine->exported, record->export_id),
                    .last_rx_us = row.last_rx_us,
                    .last_down_us = row.last_down_us,
                    .rx_packets = row.rx_packets,
                    .tx_packets = row.tx_packets,
                    .flaps = row.flaps,
                    .last_down_diag = row.last_down_diag},
    };
    describe_key(&identity->key, &row, &saved.session);
    if (tb_worker_save(engine->plane.workers[tb_ref_worker(ref)], tb_ref_slot(ref),
                       &saved.session.memo))
        tb_saved_write(writer, &saved);
}

static void save_entry(const struct tb_live_entry *entry, struct tb_saved_writer *writer)
{
    struct tb_saved_record saved = {
        .type = TB_SAVED_ENTRY,
        .entry = {.flaps = entry->flaps, .outages = entry->path_counts.outages}};
    memcpy(saved.entry.name, entry->current->config->name, sizeof(saved.entry.name));
    tb_saved_write(writer, &saved);
}

/* In the order of their memory. Returns whether it passed over any. */
static bool save_sessions(struct tb_engine *engine, struct tb_saved_writer *writer, bool clients)
{
    struct tb_walk walk = {0};
    unsigned budget = UINT32_MAX;
    uint32_t last_entry = 0;
    bool others = false;
    for (tb_ref ref; (ref = tb_walk_next(engine, &walk, &budget));) {
        const struct tb_identity *identity = tb_identity_of(engine, ref);
        const struct tb_live_entry *entry = &engine->entries[identity->entry];
        bool wanted = (identity->key.role == TB_ROLE_CLIENT) == clients;
        others |= !wanted;
        if (!wanted || !entry->current)
            continue;
        if (identity->entry != last_entry)
            save_entry(entry, writer);
        last_entry = identity->entry;
        save_session(engine, writer, ref);
    }
    return others;
}

static void save_neighbors(const struct tb_engine *engine, struct tb_saved_writer *writer)
{
    struct tb_saved_record saved = {.type = TB_SAVED_NEIGHBOR};
    struct tb_saved_neighbor *neighbor = &saved.neighbor;
    unsigned port;
    for (uint32_t cell = 1;
         tb_host_neighbor_at(engine->host, cell, &port, &neighbor->address, &neighbor->mac);
         cell++) {
        memcpy(neighbor->port, engine->config->ports[port].name, sizeof(neighbor->port));
        if (tb_mac_is_unicast(&neighbor->mac))
            tb_saved_write(writer, &saved);
    }
}

static void save_counters(const struct tb_engine *engine, struct tb_saved_writer *writer,
                          unsigned worker)
{
    struct tb_worker_stats stats = engine->shards[worker].worker->stats;
    struct tb_saved_record saved = {.type = TB_SAVED_COUNTER, .counter.worker = worker};
    const char *name;
    const uint64_t *value;
    for (unsigned drop = 0; worker == 0 && drop < TB_DROP_COUNT; drop++)
        stats.drops[drop] += engine->drops[drop];
    for (unsigned i = 0; (value = tb_saved_counter_at(&stats, i, &name)); i++) {
        snprintf(saved.counter.name, sizeof(saved.counter.name), "%s", name);
        if ((saved.counter.value = *value) != 0)
            tb_saved_write(writer, &saved);
    }
}

int tb_engine_save(struct tb_engine *engine, int fd, struct tb_saved_stamp stamp)
{
    struct tb_saved_writer *writer = tb_alloc(1, sizeof(*writer));
    writer->fd = fd;
    publish_the_rest(engine);
    for (uint32_t i = 1; i < engine->entry_end; i++) {
        if (engine->entries[i].current && engine->entries[i].sessions == 0)
            save_entry(&engine->entries[i], writer);
    }
    if (save_sessions(engine, writer, false)) /* a client needs its head */
        save_sessions(engine, writer, true);
    save_neighbors(engine, writer);
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        save_counters(engine, writer, i);
    int failure = tb_saved_finish(writer, stamp);
    free(writer);
    return failure;
}
