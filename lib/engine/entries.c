/* Moves from one configuration to the next. Sessions follow later, in reconcile.c. */
#include "engine/entries.h"

#include <stdlib.h>

#include "engine/paths.h"
#include "engine/reconcile.h"
#include "engine/version.h"

static uint32_t open_entry(struct tb_engine *engine, const char *name)
{
    uint32_t index = engine->free_entry;
    if (index != 0)
        engine->free_entry = engine->entries[index].next_free;
    else
        index = engine->entry_end++;
    json_object_set_new_nocheck(engine->entry_names, name, json_integer(index));
    tb_export_set_name(engine->exported, index, name);
    return index;
}

/* `config` is NULL to remove the entry. The old version is the caller's to release. */
static struct tb_replacement replace(struct tb_engine *engine, uint32_t index,
                                     const struct tb_entry *config)
{
    struct tb_live_entry *entry = &engine->entries[index];
    struct tb_replacement replacement = {entry->current, NULL};
    if (config) {
        replacement.after = tb_version_create(engine, index, config);
        engine->promised += tb_configured_sessions(config);
    } else {
        json_object_del(engine->entry_names, entry->current->config->name);
    }
    entry->current = replacement.after;
    TB_PUBLISH(engine->plane.directory.policies[index], config ? &entry->current->policy : NULL);

    if (replacement.before) {
        engine->promised -= tb_configured_sessions(replacement.before->config);
        tb_reconcile_all(engine);
    }
    if (config)
        tb_reconcile_open(engine, index);
    return replacement;
}

static void finish(struct tb_engine *engine, const struct tb_replacement *replacements,
                   size_t count)
{
    tb_paths_move(engine, replacements, count);
    TB_TELL(engine, entries_changed);
    for (size_t i = 0; i < count; i++) {
        if (replacements[i].before)
            tb_version_release(engine, replacements[i].before);
    }
}

static void replace_one(struct tb_engine *engine, uint32_t index, const struct tb_entry *config)
{
    struct tb_replacement replacement = replace(engine, index, config);
    finish(engine, &replacement, 1);
}

/* Two entries cannot share a peer or a discriminator. A configuration sees only its own. */
static bool check_rival(const struct tb_engine *engine, const struct tb_entry *config,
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

static bool check_names(struct tb_engine *engine, uint32_t added, struct tb_error *error)
{
    if (engine->entry_end + added > TB_ENTRY_INDEXES)
        return tb_fail(error, "too many removed entries are still shutting down; try again");
    for (uint32_t i = 0; i < added; i++) {
        if (!tb_export_reserve(engine->exported, 0, engine->entry_end + i))
            return tb_fail(error, "the run directory's file system is full");
    }
    return true;
}

static bool check_room(struct tb_engine *engine, const struct tb_config *next,
                       struct tb_error *error)
{
    const struct tb_directory *directory = &engine->plane.directory;
    uint64_t promised = engine->promised, tail_paths = 0, groups = directory->group_count;
    uint32_t added = 0;
    for (uint32_t i = 0; engine->config && i < engine->config->entry_count; i++)
        promised -= tb_configured_sessions(engine->config->entries[i]);

    for (uint32_t i = 0; i < next->entry_count; i++) {
        const struct tb_entry *config = next->entries[i];
        promised += tb_configured_sessions(config);
        tail_paths += config->role == TB_ROLE_TAIL ? config->path_count : 0;
        added += tb_entries_find(engine, config->name) == 0;
        for (uint32_t g = 0; g < config->group_count; g++)
            groups += tb_directory_group_path(directory, &config->groups[g]) == TB_NO_PATH;
        if (!check_rival(engine, config, false, error))
            return false;
    }
    /* A cap that the operator set may turn heads away. The default must not. */
    uint64_t needed = promised + (next->dataplane.max_sessions ? 0 : tail_paths);
    if (promised > engine->promised)
        needed = tb_max(needed, promised + engine->learnt);
    if (needed > engine->max_sessions)
        return tb_refuse(error,
                         "this needs room for %llu sessions, and the daemon has %u: raise "
                         "dataplane.max-sessions and restart it",
                         (unsigned long long)needed, engine->max_sessions);
    if (groups > TB_GROUP_IDS)
        return tb_refuse(error, "a daemon can use %u different groups in its life; restart it",
                         TB_GROUP_IDS);
    return check_names(engine, added, error);
}

static size_t remove_missing(struct tb_engine *engine, const struct tb_config *next,
                             struct tb_replacement *replacements)
{
    bool *stays = tb_alloc(engine->entry_end, sizeof(bool));
    size_t count = 0;
    for (uint32_t i = 0; i < next->entry_count; i++)
        stays[tb_entries_find(engine, next->entries[i]->name)] = true;
    for (uint32_t index = 1; index < engine->entry_end; index++) {
        if (engine->entries[index].current && !engine->entries[index].external && !stays[index])
            replacements[count++] = replace(engine, index, NULL);
    }
    free(stays);
    return count;
}

bool tb_engine_apply(struct tb_engine *engine, struct tb_config *next, struct tb_changes *changes,
                     struct tb_error *error)
{
    if ((engine->closing && !tb_fail(error, "the daemon is shutting down")) ||
        (engine->config && !tb_config_can_follow(engine->config, next, error)) ||
        !check_room(engine, next, error)) {
        if (next != engine->first_config)
            tb_config_free(next);
        return false;
    }

    struct tb_replacement *replacements =
        tb_alloc(engine->entry_end + next->entry_count, sizeof(*replacements));
    size_t count = remove_missing(engine, next, replacements);
    *changes = (struct tb_changes){.removed = count};
    for (uint32_t i = 0; i < next->entry_count; i++) {
        const struct tb_entry *config = next->entries[i];
        uint32_t index = tb_entries_find(engine, config->name);
        const struct tb_entry *before = index ? engine->entries[index].current->config : NULL;
        if (before == config || (before && tb_entry_equal(before, config)))
            continue;
        *(before ? &changes->changed : &changes->added) += 1;
        replacements[count++] =
            replace(engine, before ? index : open_entry(engine, config->name), config);
    }
    finish(engine, replacements, count);
    free(replacements);

    if (engine->config && engine->config != engine->first_config)
        tb_config_free(engine->config);
    engine->config = next;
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
    if (!check_rival(engine, peer, true, error) || !check_names(engine, index == 0, error))
        return false;
    index = index != 0 ? index : open_entry(engine, peer->name);
    engine->entries[index].external = true;
    replace_one(engine, index, peer);
    return true;
}

void tb_engine_remove_peer(struct tb_engine *engine, const char *name)
{
    uint32_t index = tb_entries_find(engine, name);
    if (index != 0)
        replace_one(engine, index, NULL);
}

void tb_entries_renew_heads(struct tb_engine *engine, unsigned device)
{
    for (uint32_t index = 1; index < engine->entry_end; index++) {
        const struct tb_version *version = engine->entries[index].current;
        if (version && version->config->role == TB_ROLE_HEAD &&
            engine->plane.ports[version->config->port].device == device)
            replace_one(engine, index, version->config);
    }
}

void tb_entries_release(struct tb_engine *engine)
{
    for (uint32_t index = 1; index < engine->entry_end; index++) {
        if (engine->entries[index].current)
            tb_version_release(engine, engine->entries[index].current);
    }
    tb_versions_reclaim(engine, true);
}
