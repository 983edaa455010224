#include "engine/paths.h"

#include <stdio.h>

#include "engine/version.h"

static uint32_t *path_cell(const struct tb_engine *engine, unsigned port, uint32_t path)
{
    return &engine->plane.directory.ports[port].paths[path];
}

enum pass {
    LET_GO, /* keeps only whether it was heard */
    CLAIM,
    FORGET, /* of a path that nobody claimed */
};

static void pass_over(struct tb_engine *engine, const struct tb_version *version, enum pass pass)
{
    const struct tb_entry *config = version ? version->config : NULL;
    if (!config || (config->role != TB_ROLE_TAIL && config->role != TB_ROLE_EGRESS))
        return;

    for (uint32_t i = 0; i < config->path_count; i++) {
        uint32_t path = tb_version_path(engine, version, i);
        if (path < TB_LABEL_FIRST)
            continue;
        if (config->role == TB_ROLE_EGRESS)
            path += TB_PATH_COUNT;
        uint32_t *cell = path_cell(engine, config->port, path), heard = *cell & TB_PATH_HEARD;
        if (pass != FORGET && config->role == TB_ROLE_TAIL && !heard)
            engine->unheard_paths += pass == CLAIM ? 1 : -1;
        if (pass != FORGET)
            TB_PUBLISH(*cell, heard | (pass == CLAIM ? version->entry : 0));
        else if (*cell == TB_PATH_HEARD)
            TB_PUBLISH(*cell, 0);
    }
    engine->paths_changed_ns = engine->now_ns;
}

static uint32_t joined_groups(const struct tb_version *version)
{
    return version && version->config->role == TB_ROLE_TAIL ? version->config->group_count : 0;
}

static void join(struct tb_engine *engine, const struct tb_version *version)
{
    for (uint32_t i = 0; i < joined_groups(version); i++) {
        const struct tb_entry *config = version->config;
        if (!tb_host_join(engine->host, config->port, &config->groups[i], config->sources,
                          config->source_count, engine->now_ns))
            tb_alarm_raise(engine, "join-failed", config->name,
                           "no room to join all of its groups");
    }
}

static bool same_sources(const struct tb_entry *a, const struct tb_entry *b)
{
    return a->source_count == b->source_count &&
           (a->source_count == 0 ||
            memcmp(a->sources, b->sources, a->source_count * sizeof(*a->sources)) == 0);
}

/* Leaves either the groups that their new entry joins for the same sources, or the others. */
static void leave(struct tb_engine *engine, const struct tb_version *version, bool unchanged)
{
    for (uint32_t i = 0; i < joined_groups(version); i++) {
        const struct tb_entry *config = version->config;
        const struct tb_version *heir =
            tb_path_version(engine, config->port, tb_version_path(engine, version, i));
        if (unchanged == (heir && same_sources(config, heir->config)))
            tb_host_leave(engine->host, config->port, &config->groups[i], engine->now_ns);
    }
}

void tb_paths_move(struct tb_engine *engine, const struct tb_replacement *replacements,
                   size_t count)
{
    for (size_t i = 0; i < count; i++)
        pass_over(engine, replacements[i].before, LET_GO);
    for (size_t i = 0; i < count; i++)
        pass_over(engine, replacements[i].after, CLAIM);
    /*
     * Joins that overlap add their sources up, so a group whose sources change is left first, and
     * one report replaces its filter. Any other is joined first, and needs no report.
     */
    for (size_t i = 0; i < count; i++)
        leave(engine, replacements[i].before, false);
    for (size_t i = 0; i < count; i++)
        join(engine, replacements[i].after);
    for (size_t i = 0; i < count; i++) {
        pass_over(engine, replacements[i].before, FORGET);
        leave(engine, replacements[i].before, true);
    }
}

struct tb_version *tb_path_version(const struct tb_engine *engine, unsigned port, uint32_t path)
{
    return engine->entries[*path_cell(engine, port, path) & TB_PATH_ENTRY].current;
}

uint32_t tb_tails_entry(const struct tb_engine *engine, unsigned port, uint32_t path)
{
    const struct tb_version *version = tb_path_version(engine, port, path);
    return version ? version->entry : 0;
}

uint32_t tb_egress_entry(const struct tb_engine *engine, unsigned port, uint32_t label)
{
    return tb_tails_entry(engine, port, TB_PATH_COUNT + label);
}

uint32_t tb_entry_path(const struct tb_engine *engine, uint32_t entry, uint32_t index)
{
    return tb_version_path(engine, engine->entries[entry].current, index);
}

void tb_path_mark_heard(struct tb_engine *engine, unsigned port, uint32_t path)
{
    uint32_t *cell = path_cell(engine, port, path);
    const struct tb_version *version = tb_path_version(engine, port, path);
    if (!version || (*cell & TB_PATH_HEARD))
        return;
    TB_PUBLISH(*cell, *cell | TB_PATH_HEARD);
    engine->unheard_paths -= version->config->role == TB_ROLE_TAIL;
}

void tb_path_mark_full(struct tb_engine *engine, unsigned port, uint32_t path, bool full)
{
    uint32_t *cell = path_cell(engine, port, path);
    engine->had_full_path |= full; /* until then, a mass failure need not look at the cells */
    if (engine->had_full_path && full != ((*cell & TB_PATH_FULL) != 0))
        TB_PUBLISH(*cell, *cell ^ TB_PATH_FULL);
}

const char *tb_path_format(const struct tb_engine *engine, uint32_t path,
                           char text[TB_PATH_TEXT_MAX])
{
    char group[TB_ADDR_TEXT_MAX];
    if (path < TB_LABEL_COUNT)
        snprintf(text, TB_PATH_TEXT_MAX, "label %u", path);
    else
        snprintf(text, TB_PATH_TEXT_MAX, "group %s",
                 tb_addr_format(&engine->plane.directory.groups[path - TB_LABEL_COUNT], group));
    return text;
}
