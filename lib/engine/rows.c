#include "engine/rows.h"

#include "engine/reasons.h"
#include "engine/route.h"
#include "engine/saved.h"
#include "engine/version.h"

#define REFRESH_PERIOD_NS (5 * TB_SECOND)
#define REFRESHES_IN_STEP 512

void tb_count_state(struct tb_engine *engine, const struct tb_row *row, uint8_t state, int change)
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
    row->flags = (row->flags & TB_ROW_REPORTED_FLAGS) |
                 (config->keys.count ? TB_ROW_AUTHENTICATED : 0) |
                 (config->multihop ? TB_ROW_MULTIHOP : 0);
}

void tb_row_apply_status(struct tb_row *row, const struct tb_status *status)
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
    row->flags = (row->flags & ~TB_ROW_REPORTED_FLAGS) | (status->suspect ? TB_ROW_SUSPECT : 0) |
                 (status->demand_active ? TB_ROW_DEMAND : 0) |
                 (status->remote_flags & TB_FLAG_DEMAND ? TB_ROW_REMOTE_DEMAND : 0) |
                 (status->remote_flags & TB_FLAG_INDEPENDENT ? TB_ROW_REMOTE_INDEPENDENT : 0);
}

void tb_row_note_arrival(const struct tb_engine *engine, struct tb_row *row, uint64_t last_rx_ns)
{
    if (last_rx_ns == 0 || last_rx_ns != engine->resumed_ns)
        row->last_rx_us = tb_wall_us(engine, last_rx_ns);
}

static struct tb_row first_row(const struct tb_engine *engine, tb_ref ref,
                               const struct tb_opening *opening)
{
    const struct tb_session_key *key = &opening->key;
    struct tb_row row = {
        .name = tb_identity_of(engine, ref)->entry,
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
    return row;
}

void tb_publish_taken_up(struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening,
                         const struct tb_status *status, struct tb_row *row)
{
    const struct tb_saved_session *saved = opening->saved;
    struct tb_record *record = tb_record(engine, ref);
    *row = first_row(engine, ref, opening);
    tb_row_apply_status(row, status);
    row->last_rx_us = saved->last_rx_us;
    row->last_down_us = saved->last_down_us;
    row->last_down_diag = saved->last_down_diag;
    row->rx_packets = saved->rx_packets;
    row->tx_packets = saved->tx_packets;
    row->flaps = saved->flaps;
    if (saved->remote.family != TB_FAMILY_NONE)
        row->peer = saved->remote;
    record->state = row->state;
    record->reported = true;
    tb_count_state(engine, row, row->state, 1);
    tb_export_carry_over(engine->exported, record->export_id, row,
                         row->state == saved->memo.bfd.state ? saved->since_us
                                                             : tb_wall_us(engine, engine->now_ns));
}

void tb_publish_created(struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening)
{
    struct tb_row row = first_row(engine, ref, opening);
    tb_count_state(engine, &row, TB_DOWN, 1);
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

void tb_extend_counter(uint64_t *total, uint32_t reading, uint32_t mask)
{
    uint32_t ahead = (reading - (uint32_t)*total) & mask;
    *total += ahead <= mask - mask / 16 ? ahead : 0;
}

static bool lacks_neighbor(const struct tb_engine *engine, const struct tb_record *record,
                           uint8_t role)
{
    const struct tb_policy *policy = &record->version->policy;
    if (record->neighbor != TB_NO_NEIGHBOR)
        return engine->plane.neighbors[record->neighbor] == 0;
    return role != TB_ROLE_CLIENT && !tb_has_next_hop(engine, policy);
}

void tb_explain_neighbor(struct tb_engine *engine, tb_ref ref)
{
    const struct tb_record *record = tb_record(engine, ref);
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    if (record->udp_port == 0)
        return;
    /* Without a link nobody was asked, and the link is what to look at. */
    bool lacks = lacks_neighbor(engine, record, key->role) &&
                 engine->plane.devices[engine->plane.ports[key->port].device].link_up;
    (lacks ? tb_session_explain : tb_session_retract)(engine, ref, TB_WHY_NO_NEIGHBOR);
}

void tb_publish_counters(struct tb_engine *engine, tb_ref ref, struct tb_row *row)
{
    const struct tb_record *record = tb_record(engine, ref);
    const struct tb_worker_public *worker = engine->shards[tb_ref_worker(ref)].worker;
    const struct tb_hot *hot = &worker->hot[tb_ref_slot(ref)];
    tb_explain_neighbor(engine, ref);
    tb_export_get(engine->exported, record->export_id, row);
    if (!record->reported) /* the slot still has the counts of its last session */
        return;

    uint64_t before = row->rx_packets + row->tx_packets;
    tb_extend_counter(&row->rx_packets, TB_PEEK(hot->tally) / TB_TALLY_PACKET,
                      TB_TALLY_PACKETS_MASK);
    if (record->udp_port != 0)
        tb_extend_counter(&row->tx_packets, TB_PEEK(worker->senders[tb_ref_slot(ref)].tx_packets),
                          UINT32_MAX);
    if (row->rx_packets + row->tx_packets == before)
        return;
    tb_row_note_arrival(engine, row, TB_PEEK(hot->last_rx_ns));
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
    for (tb_ref ref; (ref = tb_walk_next(engine, &engine->refresh, &budget));) {
        tb_publish_counters(engine, ref, &row);
        if (row.why != TB_WHY_NONE)
            tb_session_age_refusal(engine, ref);
    }
    if (tb_walk_is_done(engine, &engine->refresh))
        engine->refresh = (struct tb_walk){0};
}
