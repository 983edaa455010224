#include "engine/reports.h"

#include "engine/path_status.h"
#include "engine/paths.h"
#include "engine/reasons.h"
#include "engine/rows.h"
#include "engine/sessions.h"

#define REPORTS_IN_STEP 2048
#define REPORTS_IN_BATCH 32
#define REFUSALS_IN_STEP 256

static void announce(struct tb_engine *engine, tb_ref ref, const struct tb_row *row,
                     uint64_t time_us, bool spoke)
{
    struct tb_record *record = tb_record(engine, ref);
    struct tb_tail_news news = {row, record->state, spoke, time_us};
    tb_count_state(engine, row, record->state, -1);
    tb_count_state(engine, row, row->state, 1);
    tb_export_changed(engine->exported, record->export_id, row, record->state, time_us);
    record->state = row->state;
    if (row->role == TB_ROLE_TAIL)
        tb_path_follow(engine, ref, &news);
}

/* The ring was full while the session left Up. Its last such Down is still told, as it was. */
static void announce_missed_down(struct tb_engine *engine, tb_ref ref,
                                 const struct tb_report *report, struct tb_row row)
{
    bool down_now = row.state == TB_DOWN;
    row.flags &= ~TB_ROW_SUSPECT;
    if (tb_record(engine, ref)->state != TB_UP) {
        row.state = TB_UP;
        row.diag = TB_DIAG_NONE;
        announce(engine, ref, &row, row.last_down_us, false);
    }
    if (down_now || report->last_down_diag == TB_DIAG_ADMIN_DOWN)
        return;
    row.state = TB_DOWN;
    row.diag = report->last_down_diag;
    row.flags |= report->last_down_suspect ? TB_ROW_SUSPECT : 0;
    announce(engine, ref, &row, row.last_down_us, false);
}

static void react(struct tb_engine *engine, tb_ref ref, const struct tb_row *row, uint8_t from)
{
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    const struct tb_record *record = tb_record(engine, ref);
    if (from != TB_UP)
        return;
    if (key->role == TB_ROLE_TAIL)
        tb_path_mark_full(engine, key->port, key->path, false);
    uint32_t neighbor = record->neighbor ? record->neighbor : record->version->policy.replicas[0];
    if (neighbor != TB_NO_NEIGHBOR && row->state == TB_DOWN && key->role != TB_ROLE_CLIENT)
        tb_host_doubt(engine->host, neighbor, engine->now_ns);
}

static void publish(struct tb_engine *engine, tb_ref ref, const struct tb_report *report)
{
    struct tb_record *record = tb_record(engine, ref);
    uint64_t time_us = tb_wall_us(engine, report->time_ns);
    struct tb_row row;
    if (record->reported) /* a new session's neighbour has had no time to answer */
        tb_explain_neighbor(engine, ref);
    tb_export_get(engine->exported, record->export_id, &row);
    uint8_t from = row.state, tail_status = row.tail_status;
    bool flapped = report->flaps != row.flaps;
    bool spoke = report->status.remote_state != row.remote_state ||
                 (row.remote_multiplier == 0 && report->status.remote_mult != 0);

    record->reported = true;
    tb_row_apply_status(&row, &report->status);
    if (from != TB_UP && row.state == TB_UP && row.why < TB_WHY_WRONG_HEAD)
        row.why = TB_WHY_NONE;
    tb_row_note_arrival(engine, &row, report->last_rx_ns);
    tb_extend_counter(&row.rx_packets, report->rx_packets, TB_TALLY_PACKETS_MASK);
    tb_extend_counter(&row.tx_packets, report->tx_packets, UINT32_MAX);
    if (report->remote.family != TB_FAMILY_NONE)
        row.peer = report->remote;
    if (flapped) {
        engine->entries[row.name].flaps += report->flaps - row.flaps;
        row.flaps = report->flaps;
        row.last_down_us = tb_wall_us(engine, report->last_down_ns);
        row.last_down_diag = report->last_down_diag;
        announce_missed_down(engine, ref, report, row);
    }

    if (row.state != record->state || row.tail_status != tail_status) {
        announce(engine, ref, &row, flapped && row.state == TB_DOWN ? row.last_down_us : time_us,
                 spoke);
        react(engine, ref, &row, from);
    } else {
        tb_export_update(engine->exported, record->export_id, &row);
        if (row.role == TB_ROLE_TAIL)
            tb_path_follow(engine, ref, &(struct tb_tail_news){&row, row.state, spoke, time_us});
    }

    TB_TELL(engine, reported, ref, report, &row);
    if (report->status.finished) {
        tb_count_state(engine, &row, row.state, -1);
        tb_export_removed(engine->exported, record->export_id, &row, time_us);
        tb_session_forget(engine, ref);
    }
}

static void prefetch_paths(const struct tb_engine *engine, unsigned worker,
                           const struct tb_report *const *reports, unsigned count)
{
    const uint32_t *ids[REPORTS_IN_BATCH];
    unsigned tails = 0;
    for (unsigned i = 0; i < count; i++) {
        const struct tb_session_key *key =
            &tb_identity_of(engine, tb_ref_make(worker, reports[i]->slot))->key;
        if (key->role != TB_ROLE_TAIL)
            continue;
        __builtin_prefetch(ids[tails++] = tb_path_id_at(engine, key->port, key->path));
        __builtin_prefetch(&engine->plane.directory.ports[key->port].cells[key->path]);
    }
    for (unsigned i = 0; i < tails; i++)
        tb_prefetch(tb_path_row(engine, *ids[i]), sizeof(struct tb_path_row));
}

/* A report, its record and its row each miss the cache, so they are fetched in turn, ahead. */
static void publish_batch(struct tb_engine *engine, unsigned worker, unsigned count)
{
    const struct tb_ring *ring = &engine->shards[worker].worker->reports;
    const struct tb_record *records = engine->shards[worker].records;
    const struct tb_report *reports[REPORTS_IN_BATCH];

    for (unsigned i = 0; i < count; i++)
        tb_prefetch(reports[i] = tb_ring_at(ring, i), sizeof(struct tb_report) + TB_CACHE_LINE);
    for (unsigned i = 0; i < count; i++) {
        __builtin_prefetch(&records[reports[i]->slot], 1);
        __builtin_prefetch(tb_identity_of(engine, tb_ref_make(worker, reports[i]->slot)));
    }
    for (unsigned i = 0; i < count; i++)
        tb_export_prefetch(engine->exported, records[reports[i]->slot].export_id);
    prefetch_paths(engine, worker, reports, count);
    for (unsigned i = 0; i < count; i++)
        publish(engine, tb_ref_make(worker, reports[i]->slot), reports[i]);
    tb_ring_consume_batch(ring, count);
}

static void take_refusal(struct tb_engine *engine, unsigned worker,
                         const struct tb_refusal *refusal)
{
    tb_ref ref = tb_ref_make(worker, refusal->slot);
    enum tb_why why = tb_why_of_drop(refusal->drop);
    if (why == TB_WHY_NONE)
        return;
    if (refusal->slot == 0) {
        tb_path_refused(engine, refusal->port, refusal->path, why, false);
    } else if (tb_record(engine, ref)->version) {
        const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
        tb_session_refused(engine, ref, why);
        if (key->role == TB_ROLE_TAIL && tb_path_counts_head(engine, key))
            tb_path_refused(engine, key->port, key->path, why, true);
    }
}

static void take_refusals(struct tb_engine *engine, unsigned worker)
{
    const struct tb_ring *ring = &engine->shards[worker].worker->refusals;
    const struct tb_refusal *refusal;
    for (unsigned i = 0; i < REFUSALS_IN_STEP && (refusal = tb_ring_peek(ring)); i++) {
        take_refusal(engine, worker, refusal);
        tb_ring_consume(ring);
    }
}

bool tb_publish_reports(struct tb_engine *engine)
{
    bool busy = false;
    for (unsigned worker = 0; worker < engine->plane.worker_count; worker++) {
        unsigned left =
            tb_min(tb_ring_waiting(&engine->shards[worker].worker->reports), REPORTS_IN_STEP);
        for (unsigned count; (count = tb_min(left, REPORTS_IN_BATCH)) > 0;
             left -= count, busy = true)
            publish_batch(engine, worker, count);
        take_refusals(engine, worker);
    }
    return busy;
}
