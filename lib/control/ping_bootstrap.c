/* The sessions that requests ask for: egresses (RFC 7726 §2.1) and tails (RFC 9780 §4.1). */
#include "control/entries.h"
#include "control/learn.h"
#include "control/ping_state.h"
#include "control/reconcile.h"
#include "control/version.h"

/* How long after a ping a session has to come Up, before another may take its place. */
#define GRACE_NS (3 * TB_SECOND)

/* The sessions of an LSP, and the one that would make room for another. */
struct census {
    unsigned count;
    tb_ref stalest;
};

static uint64_t last_rx_ns(const struct tb_engine *engine, tb_ref ref)
{
    const struct tb_worker_public *worker = engine->shards[tb_ref_worker(ref)].worker;
    return tb_record(engine, ref)->reported ? TB_PEEK(worker->hot[tb_ref_slot(ref)].last_rx_ns) : 0;
}

static uint64_t last_sign_ns(const struct tb_engine *engine, tb_ref ref)
{
    return tb_max(last_rx_ns(engine, ref), tb_ping_session(engine, ref)->pinged_ns);
}

/* Down, with no sign that its far end is still there. */
static bool is_stale(const struct tb_engine *engine, tb_ref ref)
{
    const struct tb_record *record = tb_record(engine, ref);
    uint64_t pinged_ns = tb_ping_session(engine, ref)->pinged_ns;
    if (record->state != TB_DOWN || !record->reported ||
        (pinged_ns != 0 && engine->now_ns < pinged_ns + GRACE_NS))
        return false;
    struct tb_row row;
    tb_export_get(engine->exported, record->export_id, &row);
    return engine->now_ns > last_rx_ns(engine, ref) + row.detection_time_us * TB_US;
}

static void count_session(const struct tb_engine *engine, tb_ref ref, struct census *census)
{
    census->count++;
    if (is_stale(engine, ref) &&
        (census->stalest == 0 || last_sign_ns(engine, ref) < last_sign_ns(engine, census->stalest)))
        census->stalest = ref;
}

/* False if the LSP stays at its cap. */
static bool make_room(struct tb_engine *engine, const struct tb_entry *config, struct census census)
{
    bool at_cap = census.count >= config->sessions_per_path;
    if (census.stalest == 0)
        return !at_cap;
    if (at_cap || engine->promised + engine->learnt >= engine->max_sessions)
        tb_session_drop(engine, census.stalest);
    return true;
}

static void note_ping(struct tb_engine *engine, tb_ref ref)
{
    struct tb_ping_session *session = tb_ping_session(engine, ref);
    session->ref = ref;
    session->pinged_ns = engine->now_ns;
}

static enum tb_drop refuse_egress(struct tb_engine *engine, const struct tb_opening *opening)
{
    const struct tb_entry *config = opening->version->config;
    char ingress[TB_ADDR_TEXT_MAX], path[TB_PATH_TEXT_MAX] = "the LSP";
    tb_addr_format(&opening->key.address, ingress);
    if (opening->key.path != TB_LABEL_IMPLICIT_NULL)
        tb_path_format(engine, opening->key.path, path);
    if (config->remote_discriminator != 0)
        tb_alarm_raise(engine, "path-full", config->name,
                       "%s has a static session; refused another to %s", path, ingress);
    else
        tb_alarm_raise(engine, "path-full", config->name,
                       "%s has its max-sessions of %u; refused %s", path, config->sessions_per_path,
                       ingress);
    return TB_DROP_PATH_FULL;
}

/* Behind PHP all LSPs have label 3, and only the entry tells them apart. */
static enum tb_drop open_egress(struct tb_engine *engine, const struct tb_opening *opening,
                                tb_ref *ref)
{
    const struct tb_directory *directory = &engine->plane.directory;
    struct tb_session_key lsp = {.path = opening->key.path, .discr = opening->version->entry};
    struct tb_ping_siblings *siblings =
        &engine->ping->egresses[tb_directory_hash(directory, &lsp) & directory->bucket_mask];

    struct census census = {0};
    struct tb_ping_session *session;
    LIST_FOREACH (session, siblings, sibling) {
        const struct tb_identity *identity = tb_identity_of(engine, session->ref);
        if (identity->entry == lsp.discr && identity->key.path == lsp.path &&
            !tb_record(engine, session->ref)->dying)
            count_session(engine, session->ref, &census);
    }
    if (!make_room(engine, opening->version->config, census))
        return refuse_egress(engine, opening);
    if ((*ref = tb_session_open(engine, opening)) == 0)
        return TB_DROP_SESSIONS_FULL;
    LIST_INSERT_HEAD(siblings, tb_ping_session(engine, *ref), sibling);
    note_ping(engine, *ref);
    return TB_ACCEPT;
}

static enum tb_drop learn_egress(struct tb_engine *engine, const struct tb_opening *opening,
                                 tb_ref *ref)
{
    *ref = tb_directory_find(&engine->plane.directory, &opening->key);
    if (*ref == 0)
        return open_egress(engine, opening, ref);

    /* It may be on its way out; or behind PHP, its ingress may have moved to another FEC. */
    const struct tb_record *record = tb_record(engine, *ref);
    if (record->dying || (record->learnt && record->state != TB_UP &&
                          record->version->entry != opening->version->entry)) {
        tb_session_drop(engine, *ref);
        return open_egress(engine, opening, ref);
    }
    if (record->learnt)
        note_ping(engine, *ref);
    tb_session_bootstrap(engine, *ref, opening->remote_discr);
    return TB_ACCEPT;
}

static enum tb_drop find_static_egress(struct tb_engine *engine, const struct tb_opening *opening,
                                       uint32_t index, tb_ref *ref)
{
    if (opening->remote_discr != opening->version->config->remote_discriminator + index)
        return refuse_egress(engine, opening);
    *ref = tb_configured_session(engine, opening->version, index);
    return *ref != 0 ? TB_ACCEPT : TB_DROP_BEING_CREATED;
}

/* An announced tail outlasts keep-down, until its head shows that it has moved on. */
static void remove_superseded_tail(struct tb_engine *engine, const struct tb_opening *opening)
{
    const struct tb_directory *directory = &engine->plane.directory;
    const struct tb_session_key *key = &opening->key;
    uint64_t keep_ns = opening->version->config->bfd.keep_down_us * TB_US;
    for (tb_ref ref = tb_directory_first_tail(directory, key->port, key->path); ref != 0;
         ref = tb_directory_next_tail(directory, ref)) {
        if (tb_addr_equal(&tb_identity_of(engine, ref)->key.address, &key->address) &&
            is_stale(engine, ref) && engine->now_ns > last_sign_ns(engine, ref) + keep_ns) {
            tb_session_drop(engine, ref);
            return;
        }
    }
}

static enum tb_drop open_tail(struct tb_engine *engine, struct tb_opening *opening)
{
    const struct tb_directory *directory = &engine->plane.directory;
    const struct tb_session_key *key = &opening->key;
    struct census census = {0};
    for (tb_ref ref = tb_directory_first_tail(directory, key->port, key->path); ref != 0;
         ref = tb_directory_next_tail(directory, ref))
        count_session(engine, ref, &census);
    make_room(engine, opening->version->config, census);

    enum tb_drop drop = tb_learn_tail(engine, opening);
    if (drop == TB_ACCEPT)
        note_ping(engine, tb_directory_find(directory, key));
    return drop;
}

static enum tb_drop learn_tail(struct tb_engine *engine, struct tb_opening *opening)
{
    tb_ref ref = tb_directory_find(&engine->plane.directory, &opening->key);
    if (ref == 0)
        return open_tail(engine, opening);
    note_ping(engine, ref);
    tb_session_bootstrap(engine, ref, opening->remote_discr);
    remove_superseded_tail(engine, opening);
    return TB_ACCEPT;
}

enum tb_drop tb_ping_bootstrap(struct tb_engine *engine, const struct tb_ping_heard *request,
                               const struct tb_ping_lsp *lsp, uint32_t *local_discr)
{
    const struct tb_packet *packet = &request->parcel->packet;
    if (!lsp->version || engine->closing)
        return TB_DROP_UNKNOWN_PATH;
    const struct tb_entry *config = lsp->version->config;
    bool tail = config->role == TB_ROLE_TAIL;
    if (config->bfd.disabled)
        return TB_DROP_ADMIN_DOWN;
    if (!tb_sources_allow(config->sources, config->source_count, &packet->src))
        return tail ? TB_DROP_HEAD_NOT_ALLOWED : TB_DROP_PING_SOURCE;

    uint32_t discr = request->message.discriminator;
    struct tb_opening opening = {
        .key = {lsp->label, discr, packet->src, config->role, request->parcel->port},
        .version = lsp->version,
        .worker = request->worker,
        .remote_discr = discr,
        .learnt = true,
        .last_hop = &packet->src_mac,
    };
    /* RFC 9780 §4.1: an announcement names its LSP, so a Nil FEC will not do. */
    if (tail)
        return request->message.fecs[0].type == TB_FEC_NIL ? TB_DROP_PING_IGNORED
                                                           : learn_tail(engine, &opening);
    if (config->encapsulation != TB_ENCAP_GACH && !tb_ping_source(engine, request->parcel, config))
        return TB_DROP_PING_NO_ADDRESS;

    tb_ref ref = 0;
    enum tb_drop drop = config->remote_discriminator != 0
                            ? find_static_egress(engine, &opening, lsp->index, &ref)
                            : learn_egress(engine, &opening, &ref);
    if (drop == TB_ACCEPT)
        *local_discr = tb_identity_of(engine, ref)->local_discr;
    return drop;
}

void tb_ping_reopen_tail(struct tb_engine *engine, tb_ref ref)
{
    const struct tb_version *before = tb_record(engine, ref)->version;
    struct tb_opening opening = {.key = tb_identity_of(engine, ref)->key,
                                 .worker = tb_ref_worker(ref)};
    const struct tb_version *after = tb_path_version(engine, opening.key.port, opening.key.path);
    if (before->config->bootstrap_by_ping && after && after->config->bootstrap_by_ping &&
        tb_versions_share_fec(before, after, opening.key.path) &&
        tb_learn_tail(engine, &opening) == TB_ACCEPT)
        note_ping(engine, tb_directory_find(&engine->plane.directory, &opening.key));
}
