#include "control/publish.h"

#include "control/entries.h"
#include "control/version.h"

#define REPORTS_IN_STEP 2048
#define REPORTS_IN_BATCH 32
#define REFRESH_PERIOD_NS (5 * TB_SECOND)
#define REFRESHES_IN_STEP 512
#define REMOTE_FLAGS                                                                               \
    (TB_ROW_SUSPECT | TB_ROW_DEMAND | TB_ROW_REMOTE_DEMAND | TB_ROW_REMOTE_INDEPENDENT)

static void count_state(struct tb_engine *engine, const struct tb_row *row, uint8_t state,
                        int change)
{
    struct tb_live_entry *entry = &engine->entries[row->name];
    engine->states[state] += change;
    (row->role == TB_ROLE_CLIENT ? entry->client_states : entry->states)[state] += change;
}

static void describe_configuration(const struct tb_engine *engine, tb_ref ref, struct tb_row *row)
{
    const struct tb_version *version = tb_record(engine, ref)->version;
    const struct tb_entry *config = version->config;
    const struct tb_policy *expected =
        row->role == TB_ROLE_CLIENT ? tb_version_expected(version, &row->peer) : NULL;

    if (row->role != TB_ROLE_TAIL) {
        row->configured_tx_us = config->bfd.tx_us;
        row->configured_rx_us = expected ? expected->bfd.rx_us : config->bfd.rx_us;
        row->multiplier = config->bfd.multiplier;
    }
    if (row->role == TB_ROLE_INGRESS) {
        row->label = config->push.count ? config->push.labels[config->push.count - 1] : TB_NO_LABEL;
        if (row->peer.family == TB_FAMILY_NONE)
            row->peer = config->address;
    }
    row->flags = (row->flags & REMOTE_FLAGS) | (config->keys.count ? TB_ROW_AUTHENTICATED : 0) |
                 (config->multihop ? TB_ROW_MULTIHOP : 0);
}

void tb_publish_created(struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening)
{
    const struct tb_session_key *key = &opening->key;
    struct tb_row row = {
        .name = opening->version->entry,
        .label = TB_NO_LABEL,
        .local_discr = tb_identity_of(engine, ref)->local_discr,
        .remote_discr = opening->remote_discr,
        .role = key->role,
        .state = TB_DOWN,
        .remote_state = TB_DOWN,
        .port = key->port,
        .worker = opening->worker,
    };
    if (key->role != TB_ROLE_HEAD)
        row.peer = key->address;
    if (key->role != TB_ROLE_PEER && key->role != TB_ROLE_INGRESS) {
        uint32_t path = opening->head ? tb_identity_of(engine, opening->head)->key.path : key->path;
        if (path < TB_LABEL_COUNT)
            row.label = path;
        else
            row.group = engine->plane.directory.groups[path - TB_LABEL_COUNT];
    }
    describe_configuration(engine, ref, &row);
    count_state(engine, &row, TB_DOWN, 1);
    tb_export_created(engine->exported, tb_record(engine, ref)->export_id, &row,
                      tb_wall_us(engine, engine->now_ns));
}

void tb_publish_configured(struct tb_engine *engine, tb_ref ref)
{
    uint32_t id = tb_record(engine, ref)->export_id;
    struct tb_row row;
    tb_export_get(engine->exported, id, &row);
    describe_configuration(engine, ref, &row);
    tb_export_update(engine->exported, id, &row);
}

/* Workers keep narrow counters. A reading that is behind the total is an older one. */
static void extend(uint64_t *total, uint32_t reading, uint32_t mask)
{
    uint32_t ahead = (reading - (uint32_t)*total) & mask;
    *total += ahead <= mask - mask / 16 ? ahead : 0;
}

static void apply_status(struct tb_row *row, const struct tb_status *status)
{
    row->detection_time_us = status->detection_time_us;
    row->remote_discr = status->remote_discr;
    row->remote_tx_us = status->remote_tx_us;
    row->remote_rx_us = status->remote_rx_us;
    row->tx_interval_us = status->tx_interval_us;
    row->rx_interval_us = status->rx_interval_us;
    row->echo_interval_us = status->echo_interval_us;
    row->state = status->state;
    row->remote_state = status->remote_state;
    row->diag = status->diag;
    row->remote_diag = status->remote_diag;
    row->remote_multiplier = status->remote_mult;
    row->tail_status = status->tail_status;
    row->flags = (row->flags & ~REMOTE_FLAGS) | (status->suspect ? TB_ROW_SUSPECT : 0) |
                 (status->demand_active ? TB_ROW_DEMAND : 0) |
                 (status->remote_flags & TB_FLAG_DEMAND ? TB_ROW_REMOTE_DEMAND : 0) |
                 (status->remote_flags & TB_FLAG_INDEPENDENT ? TB_ROW_REMOTE_INDEPENDENT : 0);
}

static void announce(struct tb_engine *engine, struct tb_record *record, const struct tb_row *row,
                     uint64_t time_us)
{
    count_state(engine, row, record->state, -1);
    count_state(engine, row, row->state, 1);
    tb_export_changed(engine->exported, record->export_id, row, record->state, time_us);
    record->state = row->state;
}

/* The ring was full while the session left Up. Its last such Down is still told, as it was. */
static void announce_missed_down(struct tb_engine *engine, struct tb_record *record,
                                 const struct tb_report *report, struct tb_row row)
{
    bool down_now = row.state == TB_DOWN;
    row.flags &= ~TB_ROW_SUSPECT;
    if (record->state != TB_UP) {
        row.state = TB_UP;
        row.diag = TB_DIAG_NONE;
        announce(engine, record, &row, row.last_down_us);
    }
    if (down_now || report->last_down_diag == TB_DIAG_ADMIN_DOWN)
        return;
    row.state = TB_DOWN;
    row.diag = report->last_down_diag;
    row.flags |= report->last_down_suspect ? TB_ROW_SUSPECT : 0;
    announce(engine, record, &row, row.last_down_us);
}

static void react(struct tb_engine *engine, tb_ref ref, const struct tb_row *row, uint8_t from)
{
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    const struct tb_record *record = tb_record(engine, ref);
    /* A tail that LSP Ping announced had heard nothing when it was created. */
    if (row->state == TB_UP && key->role == TB_ROLE_TAIL &&
        record->version->config->fec.type != TB_FEC_NONE)
        tb_path_mark_heard(engine, key->port, key->path);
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
    tb_export_get(engine->exported, record->export_id, &row);
    uint8_t from = row.state, tail_status = row.tail_status;
    bool flapped = report->flaps != row.flaps;

    record->reported = true;
    apply_status(&row, &report->status);
    row.last_rx_us = tb_wall_us(engine, report->last_rx_ns);
    extend(&row.rx_packets, report->rx_packets, TB_TALLY_PACKETS_MASK);
    extend(&row.tx_packets, report->tx_packets, UINT32_MAX);
    if (report->remote.family != TB_FAMILY_NONE)
        row.peer = report->remote;
    if (flapped) {
        engine->entries[row.name].flaps += report->flaps - row.flaps;
        row.flaps = report->flaps;
        row.last_down_us = tb_wall_us(engine, report->last_down_ns);
        row.last_down_diag = report->last_down_diag;
        announce_missed_down(engine, record, report, row);
    }

    if (row.state != record->state || row.tail_status != tail_status) {
        announce(engine, record, &row,
                 flapped && row.state == TB_DOWN ? row.last_down_us : time_us);
        react(engine, ref, &row, from);
    } else {
        tb_export_update(engine->exported, record->export_id, &row);
    }

    struct tb_observer *observer;
    LIST_FOREACH (observer, &engine->observers, link)
        observer->reported(observer, ref, report, &row);
    if (report->status.finished) {
        count_state(engine, &row, row.state, -1);
        tb_export_removed(engine->exported, record->export_id, &row, time_us);
        tb_session_forget(engine, ref);
    }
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
    for (unsigned i = 0; i < count; i++)
        publish(engine, tb_ref_make(worker, reports[i]->slot), reports[i]);
    tb_ring_consume_batch(ring, count);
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
    }
    return busy;
}

void tb_publish_counters(struct tb_engine *engine, tb_ref ref, struct tb_row *row)
{
    const struct tb_record *record = tb_record(engine, ref);
    const struct tb_worker_public *worker = engine->shards[tb_ref_worker(ref)].worker;
    const struct tb_hot *hot = &worker->hot[tb_ref_slot(ref)];
    tb_export_get(engine->exported, record->export_id, row);
    if (!record->reported) /* the slot still has the counts of its last session */
        return;

    uint64_t before = row->rx_packets + row->tx_packets;
    extend(&row->rx_packets, TB_PEEK(hot->tally) / TB_TALLY_PACKET, TB_TALLY_PACKETS_MASK);
    if (record->udp_port != 0)
        extend(&row->tx_packets, TB_PEEK(worker->senders[tb_ref_slot(ref)].tx_packets), UINT32_MAX);
    if (row->rx_packets + row->tx_packets == before)
        return;
    row->last_rx_us = tb_wall_us(engine, TB_PEEK(hot->last_rx_ns));
    tb_export_update(engine->exported, record->export_id, row);
}

void tb_publish_counters_slowly(struct tb_engine *engine)
{
    uint64_t slots = 1;
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        slots += engine->shards[i].slot_end;
    uint64_t due = (engine->now_ns - engine->refreshed_ns) / (REFRESH_PERIOD_NS / slots);
    if (due < tb_min(slots / 16 + 1, 32))
        return;
    engine->refreshed_ns = engine->now_ns;

    unsigned budget = tb_min(due, REFRESHES_IN_STEP);
    struct tb_row row;
    for (tb_ref ref; (ref = tb_walk_next(engine, &engine->refresh, &budget));)
        tb_publish_counters(engine, ref, &row);
    if (tb_walk_is_done(engine, &engine->refresh))
        engine->refresh = (struct tb_walk){0};
}
