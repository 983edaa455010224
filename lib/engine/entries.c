#include "engine/entries.h"

#include "engine/agenda.h"
#include "engine/congestion.h"
#include "engine/reconcile.h"
#include "engine/version.h"

#define RENEWALS_IN_STEP 128

static uint32_t open_entry(struct tb_engine *engine, const char *name)
{
    uint32_t index = engine->free_entry, *chain = tb_name_chain(engine, name);
    if (index != 0)
        engine->free_entry = engine->entries[index].next_free;
    else
        index = engine->entry_end++;
    engine->entries[index].next_by_name = *chain;
    *chain = index;
    tb_export_set_name(engine->exported, index, name);
    return index;
}

static void forget_name(struct tb_engine *engine, uint32_t index)
{
    uint32_t *link = tb_name_chain(engine, engine->entries[index].current->config->name);
    while (*link != index)
        link = &engine->entries[*link].next_by_name;
    *link = engine->entries[index].next_by_name;
}

uint64_t tb_tail_paths(const struct tb_entry *config)
{
    return config && config->role == TB_ROLE_TAIL ? config->path_count : 0;
}

struct tb_replacement tb_entry_replace(struct tb_engine *engine, const char *name,
                                       const struct tb_entry *config)
{
    uint32_t index = tb_entries_find(engine, name) ?: open_entry(engine, name);
    struct tb_live_entry *entry = &engine->entries[index];
    const struct tb_entry *before = entry->current ? entry->current->config : NULL;
    struct tb_replacement replacement = {.before = entry->current};
    if (config)
        replacement.after = tb_version_create(engine, index, config);
    else
        forget_name(engine, index);
    entry->current = replacement.after;
    TB_PUBLISH(engine->plane.directory.policies[index], config ? &entry->current->policy : NULL);

    engine->promised += tb_configured_sessions(config) - tb_configured_sessions(before);
    engine->tail_paths += tb_tail_paths(config) - tb_tail_paths(before);
    if (before)
        tb_agenda_add(engine, TB_AGENDA_SWEEP, index);
    if (tb_configured_sessions(config) > 0)
        tb_agenda_add(engine, TB_AGENDA_OPEN, index);
    TB_TELL(engine, entry_changed, index, before, config);
    return replacement;
}

/* For an entry that claims no path. */
static void replace_at_once(struct tb_engine *engine, const char *name,
                            const struct tb_entry *config)
{
    struct tb_replacement replacement = tb_entry_replace(engine, name, config);
    if (replacement.before)
        tb_version_release(engine, replacement.before);
}

bool tb_entry_reserve(struct tb_engine *engine, uint32_t before_it, struct tb_error *error)
{
    if (engine->entry_end + before_it >= TB_ENTRY_INDEXES)
        return tb_fail(error, "too many removed entries are still shutting down; try again");
    return tb_export_reserve(engine->exported, 0, engine->entry_end + before_it) ||
           tb_fail(error, "the run directory's file system is full");
}

bool tb_entry_check_rival(const struct tb_engine *engine, const struct tb_entry *config,
                          bool external, struct tb_error *error)
{
    const struct tb_directory *directory = &engine->plane.directory;
    struct tb_session_key key = tb_peer_key(config);
    tb_ref rivals[] = {config->role == TB_ROLE_PEER ? tb_directory_find(directory, &key) : 0,
                       tb_directory_find_discr(directory, config->discriminator)};
    for (unsigned i = 0; i < 2; i++) {
        if (rivals[i] == 0 || tb_record(engine, rivals[i])->dying)
            continue;
        const struct tb_live_entry *rival =
            &engine->entries[tb_identity_of(engine, rivals[i])->entry];
        if (rival->current && (external || rival->external) &&
            strcmp(rival->current->config->name, config->name) != 0)
            return tb_refuse(error, "\"%s\" has the same %s as \"%s\"", config->name,
                             i == 0 ? "peer" : "discriminator", rival->current->config->name);
    }
    return true;
}

bool tb_engine_put_peer(struct tb_engine *engine, const struct tb_entry *peer,
                        struct tb_error *error)
{
    uint32_t index = tb_entries_find(engine, peer->name);
    if (index != 0 && tb_entry_equal(engine->entries[index].current->config, peer))
        return true;
    if (index == 0 && engine->promised + engine->learnt >= engine->max_sessions)
        return tb_fail(error, "all %u sessions of dataplane.max-sessions are in use",
                       engine->max_sessions);
    if (!tb_entry_check_rival(engine, peer, true, error) ||
        (index == 0 && !tb_entry_reserve(engine, 0, error)))
        return false;
    replace_at_once(engine, peer->name, peer);
    engine->entries[tb_entries_find(engine, peer->name)].external = true;
    return true;
}

void tb_engine_remove_peer(struct tb_engine *engine, const char *name)
{
    if (tb_entries_find(engine, name) != 0)
        replace_at_once(engine, name, NULL);
}

void tb_entries_follow_devices(struct tb_engine *engine)
{
    engine->entries_to_renew = engine->entry_end - 1;
}

static bool is_outdated(const struct tb_engine *engine, const struct tb_version *version)
{
    const struct tb_entry *config = version->config;
    const struct tb_device_book *device =
        &engine->devices[engine->plane.ports[config->port].device];
    bool sends = config->role != TB_ROLE_TAIL || config->bfd.notify != TB_NOTIFY_NEVER;
    return version->policy.bfd.congested_tx_us != tb_congested_tx_us(engine, config) ||
           (sends && version->mac_changes != device->mac_changes);
}

bool tb_entries_renew(struct tb_engine *engine)
{
    if (engine->changing) /* the change is still using the versions that it made */
        return false;
    for (unsigned i = 0; i < RENEWALS_IN_STEP && engine->entries_to_renew > 0; i++) {
        const struct tb_version *version = engine->entries[engine->entries_to_renew--].current;
        if (version && is_outdated(engine, version))
            replace_at_once(engine, version->config->name, version->config);
    }
    return engine->entries_to_renew > 0;
}

void tb_entries_release(struct tb_engine *engine)
{
    for (uint32_t index = 1; index < engine->entry_end; index++) {
        if (engine->entries[index].current)
            tb_version_release(engine, engine->entries[index].current);
    }
    tb_versions_reclaim(engine, true);
}
