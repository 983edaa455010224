#include "engine/paths.h"

#include <stdio.h>

#include "engine/version.h"

static uint32_t *path_cell(const struct tb_engine *engine, unsigned port, uint32_t path)
{
    return &engine->plane.directory.ports[port].paths[path];
}

static bool claims_paths(const struct tb_version *version)
{
    return version &&
           (version->config->role == TB_ROLE_TAIL || version->config->role == TB_ROLE_EGRESS);
}

/* NULL for label 3, which many may have. */
static uint32_t *cell_at(const struct tb_engine *engine, const struct tb_version *version,
                         uint32_t index)
{
    uint32_t path = tb_version_path(engine, version, index);
    uint32_t table = version->config->role == TB_ROLE_EGRESS ? TB_PATH_COUNT : 0;
    return path < TB_LABEL_FIRST ? NULL : path_cell(engine, version->config->port, table + path);
}

/* From whichever entry had it, and with the knowledge of whether it was heard. */
static void claim(struct tb_engine *engine, const struct tb_version *version, uint32_t index)
{
    uint32_t *cell = cell_at(engine, version, index);
    if (!cell)
        return;
    engine->unheard_paths += *cell == 0 && version->config->role == TB_ROLE_TAIL;
    engine->paths_changed_ns = engine->now_ns;
    TB_PUBLISH(*cell, (*cell & TB_PATH_HEARD) | version->entry);
}

static bool is_kept(const struct tb_engine *engine, const struct tb_version *version,
                    uint32_t index)
{
    const struct tb_version *current = engine->entries[version->entry].current;
    uint32_t place;
    return current && current->config->role == version->config->role &&
           current->config->port == version->config->port &&
           tb_version_path_index(current, tb_version_path(engine, version, index), &place);
}

static void let_go(struct tb_engine *engine, const struct tb_version *version, uint32_t index)
{
    uint32_t *cell = cell_at(engine, version, index);
    if (!cell || (*cell & TB_PATH_ENTRY) != version->entry || is_kept(engine, version, index))
        return;
    engine->unheard_paths -= !(*cell & TB_PATH_HEARD) && version->config->role == TB_ROLE_TAIL;
    TB_PUBLISH(*cell, 0);
}

static void join(struct tb_engine *engine, const struct tb_version *version, uint32_t index)
{
    const struct tb_entry *config = version->config;
    if (!tb_host_join(engine->host, config->port, &config->groups[index], config->sources,
                      config->source_count, engine->now_ns))
        tb_alarm_raise(engine, "join-failed", config->name, "no room to join all of its groups");
}

static bool same_sources(const struct tb_entry *a, const struct tb_entry *b)
{
    return a->source_count == b->source_count &&
           (a->source_count == 0 ||
            memcmp(a->sources, b->sources, a->source_count * sizeof(*a->sources)) == 0);
}

/* Leaves the group either if its new entry joins it for the same sources, or if not. */
static void leave(struct tb_engine *engine, const struct tb_version *version, uint32_t index,
                  bool unchanged)
{
    const struct tb_entry *config = version->config;
    const struct tb_version *heir =
        tb_path_version(engine, config->port, tb_version_path(engine, version, index));
    if (unchanged == (heir && same_sources(config, heir->config)))
        tb_host_leave(engine->host, config->port, &config->groups[index], engine->now_ns);
}

static const struct tb_version *subject(const struct tb_replacement *replacement,
                                        enum tb_path_pass pass)
{
    return pass == TB_PASS_CLAIM || pass == TB_PASS_JOIN ? replacement->after : replacement->before;
}

uint32_t tb_paths_in_pass(const struct tb_replacement *replacement, enum tb_path_pass pass)
{
    const struct tb_version *version = subject(replacement, pass);
    if (!claims_paths(version))
        return 0;
    return pass <= TB_PASS_LET_GO ? version->config->path_count : version->config->group_count;
}

void tb_path_move(struct tb_engine *engine, const struct tb_replacement *replacement,
                  enum tb_path_pass pass, uint32_t index)
{
    const struct tb_version *version = subject(replacement, pass);
    if (pass == TB_PASS_CLAIM)
        claim(engine, version, index);
    else if (pass == TB_PASS_LET_GO)
        let_go(engine, version, index);
    else if (pass == TB_PASS_JOIN)
        join(engine, version, index);
    else
        leave(engine, version, index, pass == TB_PASS_LEAVE_KEPT);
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
