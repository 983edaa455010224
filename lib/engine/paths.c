#include "engine/paths.h"

#include <stdio.h>

#include "engine/path_claims.h"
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
static uint32_t *egress_cell(const struct tb_engine *engine, const struct tb_version *version,
                             uint32_t index)
{
    uint32_t label = tb_entry_label_at(version->config, index);
    return label < TB_LABEL_FIRST ? NULL
                                  : path_cell(engine, version->config->port, TB_PATH_COUNT + label);
}

static void claim_for_egress(struct tb_engine *engine, const struct tb_version *version,
                             uint32_t index)
{
    uint32_t *cell = egress_cell(engine, version, index);
    if (cell)
        TB_PUBLISH(*cell, version->entry);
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

static void let_go_for_egress(struct tb_engine *engine, const struct tb_version *version,
                              uint32_t index)
{
    uint32_t *cell = egress_cell(engine, version, index);
    if (cell && *cell == version->entry && !is_kept(engine, version, index))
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
    return pass == TB_PASS_CLAIM || pass == TB_PASS_SETTLE || pass == TB_PASS_JOIN
               ? replacement->after
               : replacement->before;
}

uint32_t tb_paths_in_pass(const struct tb_replacement *replacement, enum tb_path_pass pass)
{
    const struct tb_version *version = subject(replacement, pass);
    if (!claims_paths(version) || (pass == TB_PASS_SETTLE && version->config->role != TB_ROLE_TAIL))
        return 0;
    return pass <= TB_PASS_SETTLE ? version->config->path_count : version->config->group_count;
}

void tb_path_move(struct tb_engine *engine, const struct tb_replacement *replacement,
                  enum tb_path_pass pass, uint32_t index)
{
    const struct tb_version *version = subject(replacement, pass);
    if (version->config->role == TB_ROLE_EGRESS)
        (pass == TB_PASS_CLAIM ? claim_for_egress : let_go_for_egress)(engine, version, index);
    else if (pass == TB_PASS_CLAIM)
        tb_path_claim(engine, replacement, index);
    else if (pass == TB_PASS_LET_GO)
        tb_path_let_go(engine, replacement, index);
    else if (pass == TB_PASS_SETTLE)
        tb_path_settle(engine, replacement, index);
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
