#include "engine/sessions.h"

#include <sys/random.h>

#include "engine/agenda.h"
#include "engine/path_status.h"
#include "engine/paths.h"
#include "engine/route.h"
#include "engine/rows.h"
#include "engine/saved.h"
#include "engine/version.h"
#include "worker/rcu.h"

#define UDP_PORT_FIRST 49152
#define UDP_PORT_COUNT 16384
#define HINT_TRIES 8

bool tb_can_command(const struct tb_engine *engine)
{
    return engine->command_room >= 8 && !engine->changing;
}

unsigned tb_choose_worker(const struct tb_engine *engine, unsigned port)
{
    const struct tb_link *link = &engine->devices[engine->plane.ports[port].device].link;
    unsigned best = 0;
    for (unsigned i = 1; i < engine->plane.worker_count; i++) {
        if (link->queues[i] &&
            (!link->queues[best] || engine->shards[i].sessions < engine->shards[best].sessions))
            best = i;
    }
    return best;
}

static struct tb_command *begin_command(struct tb_engine *engine, tb_ref ref,
                                        enum tb_command_kind kind)
{
    struct tb_command *command =
        tb_ring_claim(&engine->shards[tb_ref_worker(ref)].worker->commands);
    *command = (struct tb_command){.kind = kind, .slot = tb_ref_slot(ref)};
    return command;
}

static void send_command(struct tb_engine *engine, tb_ref ref)
{
    struct tb_shard_book *shard = &engine->shards[tb_ref_worker(ref)];
    tb_ring_publish(&shard->worker->commands);
    shard->commands_sent++;
    engine->command_room--;
}

static void command(struct tb_engine *engine, tb_ref ref, enum tb_command_kind kind)
{
    begin_command(engine, ref, kind);
    send_command(engine, ref);
}

/* Jitter can be watched on the wire, so secrets do not come from the same generator. */
static uint64_t draw_secret(struct tb_engine *engine)
{
    if (engine->repeatable)
        return tb_random_next(&engine->random);
    if (engine->secret_count == 0) {
        if (getrandom(engine->secrets, sizeof(engine->secrets), 0) != sizeof(engine->secrets))
            return tb_random_next(&engine->random);
        engine->secret_count = sizeof(engine->secrets) / sizeof(engine->secrets[0]);
    }
    return engine->secrets[--engine->secret_count];
}

/* In the upper half, away from those that people and FRR choose; and with a hint cell to itself. */
static uint32_t choose_discr(struct tb_engine *engine, unsigned port)
{
    const struct tb_directory *directory = &engine->plane.directory;
    for (unsigned tries = 0;; tries++) {
        uint32_t discr = (uint32_t)draw_secret(engine) | 1u << 31;
        if (tb_directory_find_discr(directory, discr) == 0 &&
            (tries >= HINT_TRIES || directory->ports[port].cells[tb_hint_cell(discr)] == 0))
            return discr;
    }
}

static bool sends(const struct tb_session_key *key, const struct tb_version *version)
{
    return key->role != TB_ROLE_TAIL || version->config->bfd.notify != TB_NOTIFY_NEVER;
}

static bool says_goodbye(const struct tb_session_key *key)
{
    return key->role != TB_ROLE_TAIL && key->role != TB_ROLE_CLIENT;
}

static const struct tb_policy *policy_for(const struct tb_session_key *key,
                                          const struct tb_version *version)
{
    const struct tb_policy *expected =
        key->role == TB_ROLE_CLIENT ? tb_version_expected(version, &key->address) : NULL;
    return expected
               ?: key->role == TB_ROLE_HEAD ? tb_version_head_policy(version, key->path)
                                            : &version->policy;
}

/* Takes a slot and a row of the table, with the memory behind them. */
static tb_ref allocate(struct tb_engine *engine, struct tb_version *version,
                       const struct tb_opening *opening)
{
    struct tb_shard_book *shard = &engine->shards[opening->worker];
    uint32_t slot = shard->first_free ? tb_ref_slot(shard->first_free) : shard->slot_end;
    uint32_t id =
        engine->free_id_count ? engine->free_ids[engine->free_id_count - 1] : engine->id_end;
    if (slot >= engine->slot_capacity || id >= engine->slot_capacity ||
        !tb_shard_back(&shard->worker->memory, slot, sends(&opening->key, version)) ||
        !tb_export_reserve(engine->exported, id, version->entry))
        return 0;

    if (shard->first_free)
        shard->first_free = shard->records[slot].next_free;
    else
        shard->slot_end++;
    if (engine->free_id_count)
        engine->free_id_count--;
    else
        engine->id_end++;
    shard->records[slot] = (struct tb_record){
        .version = version,
        .export_id = id,
        .head = opening->head,
        .state = TB_DOWN,
        .learnt = opening->learnt,
        .linked = true,
    };
    shard->sessions++;
    version->users++;
    engine->learnt += opening->learnt;
    engine->talkers += says_goodbye(&opening->key);
    return tb_ref_make(opening->worker, slot);
}

static void describe_creation(struct tb_engine *engine, tb_ref ref,
                              const struct tb_opening *opening, struct tb_command *command)
{
    const struct tb_version *version = tb_record(engine, ref)->version;
    command->policy = policy_for(&opening->key, version);
    command->origin = opening->learnt ? TB_ORIGIN_LEARNT : TB_ORIGIN_CONFIGURED;
    command->remote_discr = opening->remote_discr;
    command->head_slot = tb_ref_slot(opening->head);
    if (opening->first) {
        command->has_first = true;
        command->first = opening->first->packet.control;
        command->first_auth_sequence = opening->first->auth_sequence;
    }
    if ((command->sends = sends(&opening->key, version))) {
        tb_record(engine, ref)->udp_port =
            UDP_PORT_FIRST + engine->next_udp_port++ % UDP_PORT_COUNT;
        if (opening->saved && opening->saved->udp_port != 0)
            tb_record(engine, ref)->udp_port = opening->saved->udp_port;
        command->secret = draw_secret(engine);
        if (opening->last_hop)
            command->last_hop = (struct tb_last_hop){
                *opening->last_hop, opening->first ? opening->first->port : opening->key.port};
        tb_route_session(engine, ref, opening->last_hop ? &command->last_hop : NULL,
                         &command->route);
    }
}

static void create(struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening)
{
    describe_creation(engine, ref, opening, begin_command(engine, ref, TB_COMMAND_CREATE));
    send_command(engine, ref);
    tb_directory_link(&engine->plane.directory, ref);
    tb_publish_created(engine, ref, opening);
    TB_TELL(engine, opened, ref, opening);
}

/* No worker runs yet, so the command is carried out here. */
static void take_up(struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening)
{
    const struct tb_saved_session *saved = opening->saved;
    struct tb_command command = {.slot = tb_ref_slot(ref)};
    struct tb_row_counts counts = {saved->rx_packets, saved->tx_packets, saved->flaps,
                                   saved->suspect};
    struct tb_row row;
    describe_creation(engine, ref, opening, &command);
    struct tb_report report = {
        .status = tb_worker_load(engine->plane.workers[opening->worker], &command, &saved->memo,
                                 counts, &saved->remote),
        .flaps = saved->flaps,
    };
    tb_directory_link(&engine->plane.directory, ref);
    tb_publish_taken_up(engine, ref, opening, &report.status, &row);
    TB_TELL(engine, taken_up, ref, &report, &row);
}

tb_ref tb_session_open(struct tb_engine *engine, struct tb_version *version,
                       const struct tb_opening *opening)
{
    if (opening->learnt && engine->promised + engine->learnt >= engine->max_sessions) {
        tb_alarm_raise(
            engine, "sessions-full", "",
            "all %u sessions of dataplane.max-sessions are in use, and more were refused",
            engine->max_sessions);
        return 0;
    }
    tb_ref ref = allocate(engine, version, opening);
    if (ref == 0) {
        tb_alarm_raise(engine, "no-memory", "",
                       "a session could not be created: memory or the run directory is full");
        return 0;
    }

    struct tb_directory *directory = &engine->plane.directory;
    uint32_t discr = opening->local_discr;
    if (discr == 0 && sends(&opening->key, version))
        discr = choose_discr(engine, opening->key.port);
    *tb_identity(directory, ref) =
        (struct tb_identity){.key = opening->key, .local_discr = discr, .entry = version->entry};
    tb_entry_gain(engine, ref);
    (opening->saved ? take_up : create)(engine, ref, opening);
    return ref;
}

void tb_session_update(struct tb_engine *engine, tb_ref ref, struct tb_version *version)
{
    struct tb_record *record = tb_record(engine, ref);
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    struct tb_version *before = record->version;
    record->version = version;
    version->users++;

    struct tb_command *command = begin_command(engine, ref, TB_COMMAND_UPDATE);
    command->policy = policy_for(key, version);
    if (sends(key, version))
        tb_route_session(engine, ref, NULL, &command->route);
    send_command(engine, ref);
    if (key->role == TB_ROLE_TAIL) /* the cap may have risen */
        tb_path_mark_full(engine, key->port, key->path, false);
    if (version->config != before->config)
        TB_TELL(engine, configured, ref);
    tb_version_release(engine, before);
    tb_publish_configured(engine, ref);
}

static void unlink_session(struct tb_engine *engine, tb_ref ref)
{
    struct tb_record *record = tb_record(engine, ref);
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    if (!record->linked)
        return;
    record->linked = false;
    TB_TELL(engine, unlinked, ref);
    tb_directory_unlink(&engine->plane.directory, ref);
    engine->learnt -= record->learnt;
    if (key->role == TB_ROLE_TAIL)
        tb_path_mark_full(engine, key->port, key->path, false);
    if (key->role == TB_ROLE_TAIL && record->state == TB_UP &&
        *tb_path_id_at(engine, key->port, key->path) != 0)
        tb_path_review(engine, *tb_path_id_at(engine, key->port, key->path));
    if (key->role == TB_ROLE_CLIENT)
        tb_session_lose_client(engine, record->head);
}

static void doom(struct tb_engine *engine, tb_ref ref, enum tb_command_kind kind)
{
    struct tb_record *record = tb_record(engine, ref);
    record->dying = true;
    command(engine, ref, kind);
    /* RFC 8563 §6.12: a head's clients go with it. */
    if (tb_identity_of(engine, ref)->key.role == TB_ROLE_HEAD && record->clients > 0)
        tb_agenda_add(engine, TB_AGENDA_SWEEP, record->version->entry);
}

void tb_session_close(struct tb_engine *engine, tb_ref ref)
{
    if (says_goodbye(&tb_identity_of(engine, ref)->key))
        doom(engine, ref, TB_COMMAND_SHUT_DOWN);
    else
        tb_session_drop(engine, ref);
}

void tb_session_release_tail(struct tb_engine *engine, tb_ref client, struct tb_version *version)
{
    tb_session_update(engine, client, version);
    doom(engine, client, TB_COMMAND_SHUT_DOWN);
}

void tb_session_drop(struct tb_engine *engine, tb_ref ref)
{
    doom(engine, ref, TB_COMMAND_DROP);
    unlink_session(engine, ref);
}

void tb_session_poll(struct tb_engine *engine, tb_ref ref)
{
    command(engine, ref, TB_COMMAND_POLL);
}

void tb_session_bootstrap(struct tb_engine *engine, tb_ref ref, uint32_t remote_discr,
                          const struct tb_mac *last_hop)
{
    struct tb_command *command = begin_command(engine, ref, TB_COMMAND_BOOTSTRAP);
    command->remote_discr = remote_discr;
    if (last_hop)
        command->last_hop = (struct tb_last_hop){*last_hop, tb_identity_of(engine, ref)->key.port};
    send_command(engine, ref);
}

void tb_session_doubt(struct tb_engine *engine, tb_ref ref)
{
    command(engine, ref, TB_COMMAND_DOUBT);
}

static void free_later(struct tb_engine *engine, tb_ref ref)
{
    tb_record(engine, ref)->next_free = engine->unlinked;
    engine->unlinked = ref;
}

/* A head's slot is not reused while a client still refers to it. */
void tb_session_lose_client(struct tb_engine *engine, tb_ref head)
{
    struct tb_record *record = tb_record(engine, head);
    if (--record->clients == 0 && !record->version)
        free_later(engine, head);
}

void tb_session_forget(struct tb_engine *engine, tb_ref ref)
{
    struct tb_record *record = tb_record(engine, ref);
    const struct tb_session_key *key = &tb_identity_of(engine, ref)->key;
    unlink_session(engine, ref);
    if (record->neighbor != TB_NO_NEIGHBOR)
        tb_host_release(engine->host, record->neighbor);
    tb_entry_lose(engine, ref);
    tb_version_release(engine, record->version);
    record->version = NULL;
    engine->free_ids[engine->free_id_count++] = record->export_id;
    engine->shards[tb_ref_worker(ref)].sessions--;
    engine->talkers -= says_goodbye(key);
    if (key->role != TB_ROLE_HEAD || record->clients == 0)
        free_later(engine, ref);
}

void tb_sessions_reclaim(struct tb_engine *engine)
{
    if (engine->cooling && rte_rcu_qsbr_check(engine->plane.rcu, engine->cooling_token, false)) {
        while (engine->cooling) {
            tb_ref ref = engine->cooling;
            struct tb_shard_book *shard = &engine->shards[tb_ref_worker(ref)];
            engine->cooling = tb_record(engine, ref)->next_free;
            tb_record(engine, ref)->next_free = shard->first_free;
            shard->first_free = ref;
        }
    }
    if (!engine->cooling && engine->unlinked) {
        engine->cooling = engine->unlinked;
        engine->unlinked = 0;
        engine->cooling_token = rte_rcu_qsbr_start(engine->plane.rcu);
    }
}
