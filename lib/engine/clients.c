/*
 * RFC 9780 §5 asks for a limit on the rate of notifications. A tail may send its report only a few
 * times, so none is dropped for that: the last packet of each new tail waits here for its turn.
 */
#include "engine/clients.h"

#include <stdlib.h>

#include "engine/agenda.h"
#include "engine/sessions.h"

#define PACKETS_IN_STEP 1024
#define CLIENTS_IN_STEP 256

struct waiting {
    struct tb_received packet;
    tb_ref head;
    struct waiting *next_in_bucket;
    STAILQ_ENTRY(waiting) next_in_line;
};

struct tb_waiting_clients {
    STAILQ_HEAD(, waiting) line;
    struct tb_bucket turns;
    uint32_t count;
    uint32_t bucket_count;
    struct waiting *buckets[];
};

struct tb_waiting_clients *tb_waiting_clients_create(uint32_t rate, uint32_t max_sessions)
{
    uint32_t bucket_count = max_sessions / 8 + 1;
    struct tb_waiting_clients *waiting =
        tb_alloc(1, sizeof(*waiting) + bucket_count * sizeof(struct waiting *));
    STAILQ_INIT(&waiting->line);
    waiting->turns = tb_bucket_make(rate, rate / 100 + 1);
    waiting->bucket_count = bucket_count;
    return waiting;
}

void tb_waiting_clients_destroy(struct tb_waiting_clients *waiting)
{
    for (struct waiting *client; waiting && (client = STAILQ_FIRST(&waiting->line));) {
        STAILQ_REMOVE_HEAD(&waiting->line, next_in_line);
        free(client);
    }
    free(waiting);
}

bool tb_clients_are_waiting(const struct tb_engine *engine)
{
    return engine->waiting_clients->count > 0;
}

static struct waiting **find(const struct tb_engine *engine, const struct tb_session_key *key)
{
    struct tb_waiting_clients *waiting = engine->waiting_clients;
    uint64_t hash = tb_directory_hash(&engine->plane.directory, key);
    struct waiting **link = &waiting->buckets[hash % waiting->bucket_count];
    while (*link && memcmp(&(*link)->packet.key, key, sizeof(*key)) != 0)
        link = &(*link)->next_in_bucket;
    return link;
}

/* The version under which a head takes on this tail now; NULL if it does not. */
static struct tb_version *tracking_version(const struct tb_engine *engine, tb_ref head,
                                           const struct tb_addr *tail)
{
    if (head == 0 || tb_record(engine, head)->dying ||
        tb_identity_of(engine, head)->key.role != TB_ROLE_HEAD)
        return NULL;
    struct tb_version *version = tb_record(engine, head)->version;
    const struct tb_entry *config = version->config;
    return !config->bfd.disabled && config->bfd.track != TB_TRACK_NONE &&
                   tb_sources_allow(config->sources, config->source_count, tail)
               ? version
               : NULL;
}

static enum tb_drop line_up(struct tb_engine *engine, const struct tb_received *packet)
{
    struct tb_waiting_clients *waiting = engine->waiting_clients;
    struct waiting **link = find(engine, &packet->key);
    if (*link)
        (*link)->packet = *packet;
    if (*link || tb_directory_find(&engine->plane.directory, &packet->key) != 0)
        return TB_DROP_BEING_CREATED;

    tb_ref head = tb_directory_find_discr(&engine->plane.directory, packet->key.discr);
    const struct tb_version *version = tracking_version(engine, head, &packet->key.address);
    if (!version)
        return TB_DROP_NOT_TRACKED;
    if (tb_record(engine, head)->clients >= version->config->sessions_per_path) {
        char tail[TB_ADDR_TEXT_MAX];
        tb_alarm_raise(engine, "clients-full", version->config->name,
                       "a head has its max-tails of %u; refused %s",
                       version->config->sessions_per_path,
                       tb_addr_format(&packet->key.address, tail));
        return TB_DROP_CLIENTS_FULL;
    }
    if (waiting->count >= engine->max_sessions)
        return TB_DROP_SESSIONS_FULL;

    *link = tb_alloc(1, sizeof(**link));
    (*link)->packet = *packet;
    (*link)->head = head;
    STAILQ_INSERT_TAIL(&waiting->line, *link, next_in_line);
    waiting->count++;
    tb_record(engine, head)->clients++;
    return TB_ACCEPT;
}

static enum tb_drop open_client(struct tb_engine *engine, const struct waiting *client)
{
    const struct tb_received *first = &client->packet;
    struct tb_version *version = tracking_version(engine, client->head, &first->key.address);
    struct tb_opening opening = {
        .key = first->key,
        .worker = tb_ref_worker(client->head),
        .local_discr = first->key.discr,
        .remote_discr = first->packet.control.my_discr,
        .learnt = true,
        .head = client->head,
        .first = first,
        .last_hop = &first->packet.src_mac,
    };
    if (!version)
        return TB_DROP_NOT_TRACKED;
    if (tb_directory_find(&engine->plane.directory, &first->key) != 0)
        return TB_DROP_BEING_CREATED;
    return tb_session_open(engine, version, &opening) != 0 ? TB_ACCEPT : TB_DROP_SESSIONS_FULL;
}

static bool take_turns(struct tb_engine *engine)
{
    struct tb_waiting_clients *waiting = engine->waiting_clients;
    unsigned count = 0;
    /* Not during a sweep, which could pass a client before its head has moved on. */
    while (count < CLIENTS_IN_STEP && waiting->count > 0 && tb_can_command(engine) &&
           tb_agenda_first(engine, TB_AGENDA_SWEEP) == 0 &&
           tb_bucket_take(&waiting->turns, engine->now_ns)) {
        struct waiting *client = STAILQ_FIRST(&waiting->line);
        STAILQ_REMOVE_HEAD(&waiting->line, next_in_line);
        *find(engine, &client->packet.key) = client->next_in_bucket;
        waiting->count--;

        enum tb_drop drop = open_client(engine, client);
        if (drop != TB_ACCEPT)
            tb_session_lose_client(engine, client->head);
        engine->drops[drop]++;
        free(client);
        count++;
    }
    return count > 0;
}

bool tb_learn_clients(struct tb_engine *engine)
{
    bool busy = false;
    for (unsigned worker = 0; worker < engine->plane.worker_count; worker++) {
        const struct tb_ring *ring = &engine->shards[worker].worker->new_clients;
        const struct tb_received *packet;
        for (unsigned i = 0; i < PACKETS_IN_STEP && (packet = tb_ring_peek(ring)); i++) {
            engine->drops[line_up(engine, packet)]++;
            tb_ring_consume(ring);
            busy = true;
        }
    }
    return take_turns(engine) || busy;
}
