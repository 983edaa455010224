#include "engine/reconcile.h"

#include "engine/agenda.h"
#include "engine/paths.h"
#include "engine/route.h"
#include "engine/sessions.h"
#include "engine/version.h"

#define VISITS_IN_STEP 256
#define OPENINGS_IN_STEP 128

static bool has_clients(const struct tb_entry *head)
{
    return !head->bfd.disabled && head->bfd.track != TB_TRACK_NONE;
}

/* A head's configured clients follow it. */
static uint64_t sessions_on_path(const struct tb_entry *config)
{
    if (config->role == TB_ROLE_TAIL ||
        (config->role == TB_ROLE_EGRESS && config->remote_discriminator == 0))
        return 0;
    return 1 + (has_clients(config) ? config->expected_tail_count : 0);
}

uint64_t tb_configured_sessions(const struct tb_entry *config)
{
    return config ? config->path_count * sessions_on_path(config) : 0;
}

struct tb_session_key tb_peer_key(const struct tb_entry *peer)
{
    return (struct tb_session_key){
        .path = peer->multihop ? tb_multihop_path(&peer->local_address) : 0,
        .address = peer->address,
        .role = TB_ROLE_PEER,
        .port = peer->port,
    };
}

static struct tb_session_key key_at(const struct tb_engine *engine,
                                    const struct tb_version *version, uint32_t index)
{
    const struct tb_entry *config = version->config;
    struct tb_session_key key = {
        .discr = version->entry, .role = config->role, .port = config->port};
    switch (config->role) {
    case TB_ROLE_HEAD:
        key.path = tb_version_path(engine, version, index);
        key.address = *tb_entry_source_at(config, index);
        return key;
    case TB_ROLE_INGRESS:
        key.path = config->remote_discriminator;
        return key;
    case TB_ROLE_EGRESS:
        key.path = tb_version_path(engine, version, index);
        key.discr = config->remote_discriminator + index;
        key.address = config->address;
        return key;
    default:
        return tb_peer_key(config);
    }
}

bool tb_configured_key(const struct tb_engine *engine, const struct tb_version *version,
                       uint32_t path, struct tb_session_key *key, uint32_t *local_discr)
{
    const struct tb_entry *config = version->config;
    uint32_t index = 0;
    if (sessions_on_path(config) == 0 ||
        ((config->role == TB_ROLE_HEAD || config->role == TB_ROLE_EGRESS) &&
         !tb_version_path_index(version, path, &index)))
        return false;
    *key = key_at(engine, version, index);
    *local_discr = tb_entry_discriminator_at(config, index);
    return true;
}

static tb_ref configured_session(const struct tb_engine *engine, const struct tb_version *version,
                                 uint32_t index)
{
    struct tb_session_key key = key_at(engine, version, index);
    tb_ref ref = tb_directory_find(&engine->plane.directory, &key);
    return ref != 0 && tb_record(engine, ref)->version->entry == version->entry &&
                   !tb_record(engine, ref)->dying
               ? ref
               : 0;
}

tb_ref tb_entry_session(const struct tb_engine *engine, uint32_t entry, uint32_t index)
{
    return configured_session(engine, engine->entries[entry].current, index);
}

/* Whether `version` configures this very session: the same key and the same discriminator. */
static bool is_configured(const struct tb_engine *engine, const struct tb_identity *identity,
                          const struct tb_version *version)
{
    struct tb_session_key key;
    uint32_t discr;
    return tb_configured_key(engine, version, identity->key.path, &key, &discr) &&
           memcmp(&key, &identity->key, sizeof(key)) == 0 &&
           (discr == 0 || identity->local_discr == discr);
}

static bool keeps_head(const struct tb_engine *engine, tb_ref client,
                       const struct tb_version *version)
{
    tb_ref head = tb_record(engine, client)->head;
    return !tb_record(engine, head)->dying && !version->config->bfd.disabled &&
           is_configured(engine, tb_identity_of(engine, head), version);
}

static bool keeps_client(const struct tb_engine *engine, tb_ref ref,
                         const struct tb_version *version)
{
    const struct tb_record *record = tb_record(engine, ref);
    const struct tb_entry *config = version->config;
    const struct tb_addr *tail = &tb_identity_of(engine, ref)->key.address;
    if (!has_clients(config) || !keeps_head(engine, ref, version))
        return false;
    if (tb_version_expected(version, tail))
        return !record->learnt;
    return record->learnt && tb_sources_allow(config->sources, config->source_count, tail);
}

/* RFC 8563 §6.10: a Min RX that the client gave its tail would outlast the client. */
static bool leaves_tail(const struct tb_engine *engine, tb_ref ref,
                        const struct tb_version *version)
{
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    return key->role == TB_ROLE_CLIENT && version && !engine->closing &&
           keeps_head(engine, ref, version) && !tb_version_expected(version, &key->address);
}

static unsigned older_tails(const struct tb_engine *engine, tb_ref ref)
{
    unsigned count = 0;
    while ((ref = tb_directory_next_tail(&engine->plane.directory, ref)) != 0)
        count++;
    return count;
}

static bool keeps_learnt(const struct tb_engine *engine, tb_ref ref,
                         const struct tb_version *version)
{
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    const struct tb_version *before = tb_record(engine, ref)->version;
    const struct tb_entry *config = version->config;
    uint32_t index;
    bool listed = tb_version_path_index(version, key->path, &index);
    bool former = !listed && key->role == TB_ROLE_TAIL &&
                  tb_path_version(engine, key->port, key->path) == version;
    if (config->role != key->role || config->port != key->port || !(listed || former) ||
        !tb_sources_allow(config->sources, config->source_count, &key->address))
        return false;
    /* RFC 7726 §2.3: what LSP Ping opened goes when its FEC does. */
    if ((key->role == TB_ROLE_EGRESS || config->bootstrap_by_ping) && !former &&
        !tb_versions_share_fec(before, version, key->path))
        return false;
    if (key->role == TB_ROLE_EGRESS)
        return config->remote_discriminator == 0;
    /* RFC 8563 §6.3.1: a tail does not change between silent and active. It is learnt afresh. */
    return config->bfd.notify == before->config->bfd.notify &&
           config->bootstrap_by_ping <= before->config->bootstrap_by_ping &&
           older_tails(engine, ref) < config->sessions_per_path;
}

/* If the announcement that opened it still holds, opens another, as no packet of its head could. */
static void reopen_announced_tail(struct tb_engine *engine, tb_ref ref)
{
    const struct tb_version *before = tb_record(engine, ref)->version;
    struct tb_opening opening = {.key = tb_identity_of(engine, ref)->key,
                                 .worker = tb_ref_worker(ref)};
    const struct tb_version *after = tb_path_version(engine, opening.key.port, opening.key.path);
    if (before->config->bootstrap_by_ping && after && after->config->bootstrap_by_ping &&
        tb_versions_share_fec(before, after, opening.key.path))
        tb_learn_tail(engine, &opening);
}

static void reconcile(struct tb_engine *engine, tb_ref ref)
{
    const struct tb_record *record = tb_record(engine, ref);
    const struct tb_identity *identity = tb_identity_of(engine, ref);
    struct tb_version *current = engine->entries[record->version->entry].current;
    bool client = identity->key.role == TB_ROLE_CLIENT, kept;
    if (record->dying)
        return;

    if (!current || (engine->closing && identity->key.role != TB_ROLE_TAIL))
        kept = false;
    else if (client)
        kept = keeps_client(engine, ref, current);
    else if (current == record->version)
        kept = true;
    else /* RFC 5884 §7: another source address takes another session */
        kept = (record->learnt ? keeps_learnt(engine, ref, current)
                               : is_configured(engine, identity, current)) &&
               tb_keeps_lsp_source(engine, ref, current->config);

    if (!kept && leaves_tail(engine, ref, current))
        tb_session_release_tail(engine, ref, current);
    else if (!kept)
        tb_session_close(engine, ref);
    else if (current != record->version)
        tb_session_update(engine, ref, current);
    if (!kept && identity->key.role == TB_ROLE_TAIL)
        reopen_announced_tail(engine, ref);
}

static void sweep(struct tb_engine *engine)
{
    uint32_t entry;
    for (unsigned i = 0; i < VISITS_IN_STEP && tb_can_command(engine) &&
                         (entry = tb_agenda_first(engine, TB_AGENDA_SWEEP)) != 0;
         i++) {
        tb_ref ref = tb_entry_sweep_next(engine, entry);
        if (ref != 0)
            reconcile(engine, ref);
        else
            tb_agenda_done(engine, TB_AGENDA_SWEEP);
    }
}

/* Clears the way for a session, if what is in it is leaving or can take another discriminator. */
static bool displace(struct tb_engine *engine, tb_ref rival, bool by_discr)
{
    if (rival == 0)
        return true;
    const struct tb_record *record = tb_record(engine, rival);
    uint32_t index = 0;
    tb_version_path_index(record->version, tb_identity_of(engine, rival)->key.path, &index);
    bool movable = record->learnt ||
                   (by_discr && tb_entry_discriminator_at(record->version->config, index) == 0);
    if (!record->dying && !movable)
        return false;
    if (!record->dying && !record->learnt)
        tb_agenda_add(engine, TB_AGENDA_OPEN, record->version->entry);
    if (!record->dying) /* RFC 5884 §7: it goes Down under the discriminator that it had */
        tb_session_close(engine, rival);
    if (record->linked)
        tb_session_drop(engine, rival);
    return true;
}

/* False if it should be tried again. */
static bool open_configured(struct tb_engine *engine, struct tb_version *version, uint32_t index)
{
    const struct tb_directory *directory = &engine->plane.directory;
    const struct tb_entry *config = version->config;
    if (configured_session(engine, version, index) != 0)
        return true;

    struct tb_opening opening = {
        .key = key_at(engine, version, index),
        .worker = tb_choose_worker(engine, config->port),
        .local_discr = tb_entry_discriminator_at(config, index),
        .remote_discr = config->remote_discriminator ? config->remote_discriminator + index : 0,
    };
    if (displace(engine, tb_directory_find(directory, &opening.key), false) &&
        displace(engine, tb_directory_find_discr(directory, opening.local_discr), true))
        return tb_session_open(engine, version, &opening) != 0;
    tb_alarm_raise(
        engine, "conflict", config->name,
        "another entry has the same peer or discriminator, so a session was not created");
    return true;
}

static bool open_expected(struct tb_engine *engine, struct tb_version *version, uint32_t index,
                          const struct tb_addr *tail)
{
    tb_ref head = configured_session(engine, version, index);
    if (head == 0)
        return true;
    uint32_t discr = tb_identity_of(engine, head)->local_discr;
    struct tb_opening opening = {
        .key = {.discr = discr,
                .address = *tail,
                .role = TB_ROLE_CLIENT,
                .port = version->config->port},
        .worker = tb_ref_worker(head),
        .local_discr = discr,
        .head = head,
    };
    tb_ref existing = tb_directory_find(&engine->plane.directory, &opening.key);
    if (existing != 0 && !tb_record(engine, existing)->learnt &&
        !tb_record(engine, existing)->dying && tb_record(engine, existing)->head == head)
        return true;
    if (existing != 0)
        tb_session_drop(engine, existing);
    if (tb_session_open(engine, version, &opening) == 0)
        return false;
    tb_record(engine, head)->clients++;
    return true;
}

static bool open_missing(struct tb_engine *engine)
{
    for (unsigned i = 0;
         i < OPENINGS_IN_STEP && tb_agenda_first(engine, TB_AGENDA_OPEN) && tb_can_command(engine);
         i++) {
        struct tb_live_entry *entry = &engine->entries[tb_agenda_first(engine, TB_AGENDA_OPEN)];
        struct tb_version *version = engine->closing ? NULL : entry->current;
        uint64_t each = version ? sessions_on_path(version->config) : 0, next = entry->next_to_open;
        if (each == 0 || next / each >= version->config->path_count) {
            tb_agenda_done(engine, TB_AGENDA_OPEN);
            continue;
        }
        const struct tb_entry *config = version->config;
        if (!(next % each == 0 ? open_configured(engine, version, next / each)
                               : open_expected(engine, version, next / each,
                                               &config->expected_tails[next % each - 1].address)))
            return false;
        entry->next_to_open = next + 1;
    }
    return true;
}

bool tb_reconcile_step(struct tb_engine *engine)
{
    if (!tb_can_command(engine))
        return false;
    if (tb_agenda_first(engine, TB_AGENDA_SWEEP) == 0)
        return tb_agenda_first(engine, TB_AGENDA_OPEN) != 0 && open_missing(engine);
    sweep(engine);
    return true;
}
