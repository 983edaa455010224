#include "engine/learn.h"

#include "engine/path_status.h"
#include "engine/paths.h"
#include "engine/sessions.h"

#define TAILS_IN_STEP 128

/* A Down session gives way to a head that is Up, and to any other once it has missed a packet. */
static bool gives_way(const struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening)
{
    if (!opening->first) /* LSP Ping has made what room it may */
        return false;
    if (opening->first->packet.control.state == TB_UP)
        return true;
    struct tb_row row;
    tb_export_get(engine->exported, tb_record(engine, ref)->export_id, &row);
    return engine->now_ns >
           tb_session_last_rx_ns(engine, ref) + tb_min(row.remote_tx_us * TB_US, TB_SECOND);
}

static bool make_room(struct tb_engine *engine, const struct tb_entry *config,
                      const struct tb_opening *opening)
{
    const struct tb_directory *directory = &engine->plane.directory;
    const struct tb_session_key *key = &opening->key;
    unsigned count = 0, up = 0;
    tb_ref quietest = 0, stranger = 0;
    bool has_own_head = false;

    for (tb_ref ref = tb_directory_first_tail(directory, key->port, key->path); ref != 0;
         ref = tb_directory_next_tail(directory, ref), count++) {
        const struct tb_record *record = tb_record(engine, ref);
        bool counts = tb_path_counts_head(engine, &tb_identity(directory, ref)->key);
        stranger = counts ? stranger : ref;
        has_own_head |= counts;
        if (record->state == TB_UP)
            up++;
        else if (record->reported && (quietest == 0 || tb_session_last_rx_ns(engine, ref) <
                                                           tb_session_last_rx_ns(engine, quietest)))
            quietest = ref;
    }
    bool at_cap = count >= config->sessions_per_path;
    if (!at_cap && engine->promised + engine->learnt < engine->max_sessions)
        return true;
    if (quietest != 0 && gives_way(engine, quietest, opening)) {
        tb_session_drop(engine, quietest);
        return true;
    }
    /* The head that the inventory names takes a stranger's place, whatever its timers. */
    if (stranger != 0 && tb_path_counts_head(engine, key)) {
        tb_session_drop(engine, stranger);
        return true;
    }
    if (!at_cap)
        return true; /* it is the cap on all sessions that will refuse it */

    /* Workers turn the rest away themselves, so that a flood here cannot starve other paths. */
    tb_path_mark_full(engine, key->port, key->path, up == count && has_own_head);
    char path[TB_PATH_TEXT_MAX], head[TB_ADDR_TEXT_MAX];
    if (quietest == 0)
        tb_alarm_raise(engine, "path-full", config->name, "%s has its max-heads of %u; refused %s",
                       tb_path_format(engine, key->path, path), config->sessions_per_path,
                       tb_addr_format(&key->address, head));
    return false;
}

enum tb_drop tb_learn_tail(struct tb_engine *engine, struct tb_opening *opening)
{
    const struct tb_session_key *key = &opening->key;
    if (tb_directory_find(&engine->plane.directory, key) != 0)
        return TB_DROP_BEING_CREATED;

    /* The configuration may have changed since the worker looked. */
    struct tb_version *version = tb_path_version(engine, key->port, key->path);
    const struct tb_entry *config = version ? version->config : NULL;
    if (!config || config->role != TB_ROLE_TAIL || engine->closing)
        return TB_DROP_UNKNOWN_PATH;
    if (!tb_sources_allow(config->sources, config->source_count, &key->address))
        return TB_DROP_HEAD_NOT_ALLOWED;

    opening->learnt = true;
    opening->remote_discr = key->discr;
    bool has_room = make_room(engine, config, opening);
    if (has_room && tb_session_open(engine, version, opening) != 0)
        return TB_ACCEPT;
    tb_path_refused(engine, key->port, key->path, TB_WHY_NO_ROOM, false);
    return has_room ? TB_DROP_SESSIONS_FULL : TB_DROP_PATH_FULL;
}

tb_ref tb_learn_egress(struct tb_engine *engine, uint32_t entry, const struct tb_opening *opening)
{
    return tb_session_open(engine, engine->entries[entry].current, opening);
}

static void learn_batch(struct tb_engine *engine, const struct tb_ring *ring, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        tb_prefetch(tb_ring_at(ring, i), sizeof(struct tb_received));
    for (unsigned i = 0; i < count; i++) {
        const struct tb_session_key *key = &((const struct tb_received *)tb_ring_at(ring, i))->key;
        __builtin_prefetch(&engine->plane.directory.ports[key->port].cells[key->path], 1);
        __builtin_prefetch(&engine->plane.directory.ports[key->port].paths[key->path], 1);
    }
    unsigned done = 0;
    for (; done < count && tb_can_command(engine); done++) {
        const struct tb_received *first = tb_ring_at(ring, done);
        struct tb_opening opening = {.key = first->key,
                                     .worker = first->heard_by,
                                     .first = first,
                                     .last_hop = &first->packet.src_mac};
        /* Each worker keeps to the rate; this holds their sum to it. */
        engine->drops[tb_bucket_take(&engine->creations, engine->now_ns)
                          ? tb_learn_tail(engine, &opening)
                          : TB_DROP_CREATION_RATE]++;
    }
    tb_ring_consume_batch(ring, done);
}

bool tb_learn_tails(struct tb_engine *engine)
{
    bool busy = false;
    for (unsigned worker = 0; worker < engine->plane.worker_count; worker++) {
        const struct tb_ring *ring = &engine->shards[worker].worker->new_tails;
        unsigned count = tb_min(tb_ring_waiting(ring), TAILS_IN_STEP);
        if (count > 0 && tb_can_command(engine)) {
            learn_batch(engine, ring, count);
            busy = true;
        }
    }
    return busy;
}
