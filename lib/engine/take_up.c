/*
 * The new engine's half of a restart. A saved session goes on if its entry, found by name, still
 * describes it. Whatever is missing afterwards is opened or learnt as at any start.
 */
#include <errno.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "engine/paths.h"
#include "engine/reconcile.h"
#include "engine/route.h"
#include "engine/saved.h"
#include "engine/sessions.h"
#include "engine/version.h"

#define LOOK_AHEAD 8

static bool is_sound(const struct tb_saved_session *saved)
{
    const struct tb_bfd_memo *bfd = &saved->memo.bfd;
    return saved->role < TB_ROLE_COUNT && bfd->state <= TB_UP && bfd->remote_state <= TB_UP &&
           bfd->tail_status <= TB_TAIL_NO_ANSWER &&
           (bfd->remote_mult != 0 || bfd->state < TB_INIT || saved->role == TB_ROLE_HEAD) &&
           (saved->path < TB_LABEL_COUNT || saved->role == TB_ROLE_PEER ||
            saved->role == TB_ROLE_INGRESS);
}

static bool fits_configured(const struct tb_engine *engine, const struct tb_version *version,
                            struct tb_opening *opening)
{
    struct tb_session_key key, *saved = &opening->key;
    uint32_t discr;
    if (saved->role == TB_ROLE_HEAD || saved->role == TB_ROLE_INGRESS)
        saved->discr = version->entry;
    return tb_configured_key(engine, version, saved->path, &key, &discr) &&
           memcmp(&key, saved, sizeof(key)) == 0 && (discr == 0 || discr == opening->local_discr);
}

static bool fits_tail(const struct tb_engine *engine, const struct tb_version *version,
                      struct tb_opening *opening)
{
    const struct tb_directory *directory = &engine->plane.directory;
    const struct tb_session_key *key = &opening->key;
    uint32_t index, count = 0;
    if (version->config->bfd.notify == TB_NOTIFY_NEVER)
        opening->local_discr = 0;
    for (tb_ref ref = tb_directory_first_tail(directory, key->port, key->path); ref != 0;
         ref = tb_directory_next_tail(directory, ref))
        count++;
    return count < version->config->sessions_per_path &&
           tb_version_path_index(version, key->path, &index);
}

static bool fits_learnt(const struct tb_engine *engine, const struct tb_version *version,
                        struct tb_opening *opening)
{
    const struct tb_entry *config = version->config;
    uint32_t index;
    if (config->role != opening->key.role ||
        !tb_sources_allow(config->sources, config->source_count, &opening->key.address))
        return false;
    if (config->role == TB_ROLE_TAIL)
        return fits_tail(engine, version, opening);
    return config->role == TB_ROLE_EGRESS && config->remote_discriminator == 0 &&
           tb_version_path_index(version, opening->key.path, &index);
}

static bool fits_client(const struct tb_engine *engine, const struct tb_version *version,
                        struct tb_opening *opening)
{
    const struct tb_entry *config = version->config;
    const struct tb_addr *tail = &opening->key.address;
    opening->head = tb_directory_find_discr(&engine->plane.directory, opening->local_discr);
    opening->worker = tb_ref_worker(opening->head);
    opening->learnt = !tb_version_expected(version, tail);
    return opening->head != 0 && tb_record(engine, opening->head)->version == version &&
           config->role == TB_ROLE_HEAD && !config->bfd.disabled &&
           config->bfd.track != TB_TRACK_NONE &&
           (!opening->learnt || tb_sources_allow(config->sources, config->source_count, tail));
}

static bool fits(const struct tb_engine *engine, const struct tb_version *version,
                 struct tb_opening *opening)
{
    const struct tb_directory *directory = &engine->plane.directory;
    if (opening->key.role == TB_ROLE_CLIENT)
        return fits_client(engine, version, opening);
    return (opening->learnt ? fits_learnt : fits_configured)(engine, version, opening) &&
           (opening->local_discr == 0 ||
            tb_directory_find_discr(directory, opening->local_discr) == 0);
}

/* The same one if it can still send there, since it has the session's queue. */
static unsigned worker_for(const struct tb_engine *engine, unsigned port, unsigned before)
{
    const struct tb_link *link = &engine->devices[engine->plane.ports[port].device].link;
    return before < engine->plane.worker_count && link->queues[before]
               ? before
               : tb_choose_worker(engine, port);
}

static bool take_session(struct tb_engine *engine, struct tb_version *version,
                         struct tb_saved_session *saved)
{
    const struct tb_directory *directory = &engine->plane.directory;
    if (!version || !is_sound(saved))
        return false;
    unsigned port = version->config->port;
    uint32_t path = saved->group.family != TB_FAMILY_NONE
                        ? tb_directory_group_path(directory, &saved->group)
                        : saved->path;
    if (saved->memo.last_hop.port >= engine->config->port_count)
        saved->memo.last_hop.port = port;
    struct tb_opening opening = {
        .key = {path, saved->discr, saved->address, saved->role, port},
        .worker = worker_for(engine, port, saved->worker),
        .local_discr = saved->local_discr,
        .remote_discr = version->config->remote_discriminator ? saved->memo.bfd.remote_discr : 0,
        .learnt = saved->learnt,
        .saved = saved,
    };
    if (!fits(engine, version, &opening) || tb_directory_find(directory, &opening.key) != 0 ||
        tb_session_open(engine, version, &opening) == 0)
        return false;
    if (opening.head != 0)
        tb_record(engine, opening.head)->clients++;
    return true;
}

static struct tb_version *take_entry(struct tb_engine *engine, const struct tb_saved_entry *saved)
{
    struct tb_live_entry *entry = &engine->entries[tb_entries_find(engine, saved->name)];
    if (entry->current) {
        engine->path_counts.outages += saved->outages - entry->path_counts.outages;
        entry->path_counts.outages = saved->outages;
        entry->flaps = saved->flaps;
    }
    return entry->current;
}

/* As a hint, so that the first packets need not wait for ARP. */
static void take_neighbor(struct tb_engine *engine, const struct tb_saved_neighbor *saved)
{
    for (unsigned port = 0; port < engine->config->port_count; port++) {
        if (strcmp(engine->config->ports[port].name, saved->port) == 0 && saved->address.family)
            tb_host_release(engine->host, tb_host_hold(engine->host, port, &saved->address,
                                                       &saved->mac, engine->now_ns));
    }
}

static void take_counter(struct tb_engine *engine, const struct tb_saved_counter *saved)
{
    struct tb_worker_stats *stats =
        &engine->shards[saved->worker % engine->plane.worker_count].worker->stats;
    const char *name;
    uint64_t *value;
    for (unsigned i = 0; (value = tb_saved_counter_at(stats, i, &name)); i++)
        *value += strcmp(name, saved->name) == 0 ? saved->value : 0;
}

static void take_record(struct tb_engine *engine, struct tb_saved_record *record,
                        struct tb_version **version, struct tb_take_up *result)
{
    if (record->type == TB_SAVED_SESSION)
        ++*(take_session(engine, *version, &record->session) ? &result->kept : &result->dropped);
    else if (record->type == TB_SAVED_ENTRY)
        *version = take_entry(engine, &record->entry);
    else if (record->type == TB_SAVED_NEIGHBOR)
        take_neighbor(engine, &record->neighbor);
    else if (record->type == TB_SAVED_COUNTER)
        take_counter(engine, &record->counter);
}

/* In batches, so that the cache misses on their labels' cells overlap. */
static void take_records(struct tb_engine *engine, struct tb_saved_reader *reader,
                         struct tb_take_up *result)
{
    struct tb_version *version = NULL;
    struct tb_saved_record records[LOOK_AHEAD];
    for (unsigned count = LOOK_AHEAD; count == LOOK_AHEAD;) {
        const tb_ref *cells =
            engine->plane.directory.ports[version ? version->config->port : 0].cells;
        for (count = 0; count < LOOK_AHEAD && tb_saved_read(reader, &records[count]); count++)
            __builtin_prefetch(&cells[records[count].session.path % TB_LABEL_COUNT], 1);
        for (unsigned i = 0; i < count; i++)
            take_record(engine, &records[i], &version, result);
    }
    engine->taken_up = true;
    engine->heads_refused = tb_total_drops(engine, TB_DROP_PATH_FULL);
}

const char *tb_engine_take_up(struct tb_engine *engine, int fd, struct tb_saved_stamp now,
                              struct tb_take_up *result)
{
    struct stat status;
    struct tb_saved_reader reader;
    *result = (struct tb_take_up){0};
    if (fstat(fd, &status) != 0 || status.st_size == 0)
        return "it is cut short";
    void *file = mmap(NULL, status.st_size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fd, 0);
    if (file == MAP_FAILED)
        return strerror(errno);
    const char *problem = tb_saved_open(&reader, file, status.st_size, now);
    if (!problem)
        take_records(engine, &reader, result);
    munmap(file, status.st_size);
    return problem;
}

void tb_engine_forgive_drops(struct tb_engine *engine, unsigned device, uint64_t rx_dropped)
{
    engine->devices[device].status.rx_dropped = rx_dropped;
}

void tb_engine_resume(struct tb_engine *engine)
{
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        tb_worker_discard_backlog(engine->plane.workers[i]);
    engine->now_ns = engine->resumed_ns = engine->plane.clock.now_ns(engine->plane.clock.context);
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        tb_worker_resume(engine->plane.workers[i], engine->resumed_ns);
    tb_engine_ask_pause(engine, 0);
}

bool tb_engine_reveal(struct tb_engine *engine, struct tb_error *error)
{
    return tb_export_reveal(engine->exported) ||
           tb_fail(error, "cannot put the shared memory in place: %s", strerror(errno));
}
