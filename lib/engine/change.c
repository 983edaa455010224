#include "engine/change.h"

#include <stdlib.h>

#include "engine/entries.h"
#include "engine/path_claims.h"
#include "engine/reconcile.h"
#include "engine/version.h"

/* A slice takes about a quarter of a millisecond, at about 60 ns a point. */
#define POINTS_IN_SLICE 4096
#define ENTRY_POINTS 32
#define PATH_POINTS 4
#define GROUP_POINTS 8

enum stage {
    CHECKING,
    REPLACING,
    FIRST_PASS, /* each of enum tb_path_pass */
    RETIRING = FIRST_PASS + TB_PASS_COUNT,
    OVER,
};

struct tb_change {
    const struct tb_entry_change *changes;
    uint32_t count;
    bool dry_run, refused;
    struct tb_error error;

    unsigned stage;
    uint32_t item, path; /* the next in this stage */

    /* What the engine would gain */
    int64_t promised, tail_paths;
    uint32_t entries, groups, paths;

    struct tb_replacement replacements[];
};

struct tb_config *tb_engine_config_to_edit(struct tb_engine *engine)
{
    return engine->config;
}

void tb_change_begin(struct tb_engine *engine, const struct tb_entry_change *changes,
                     uint32_t count, bool dry_run)
{
    struct tb_change *change = engine->change =
        tb_alloc(1, sizeof(*change) + count * sizeof(*change->replacements));
    change->changes = changes;
    change->count = count;
    change->dry_run = dry_run;
}

static bool check_entry(struct tb_engine *engine, struct tb_change *change,
                        const struct tb_entry_change *item)
{
    change->promised +=
        (int64_t)(tb_configured_sessions(item->after) - tb_configured_sessions(item->before));
    change->tail_paths += (int64_t)(tb_tail_paths(item->after) - tb_tail_paths(item->before));
    return !item->after ||
           (tb_entry_check_rival(engine, item->after, false, &change->error) &&
            (item->before || tb_entry_reserve(engine, change->entries++, &change->error)));
}

static void check_path(struct tb_engine *engine, struct tb_change *change,
                       const struct tb_entry *config)
{
    if (config->group_count != 0)
        change->groups += tb_directory_group_path(&engine->plane.directory,
                                                  &config->groups[change->path]) == TB_NO_PATH;
    if (config->role == TB_ROLE_TAIL &&
        !tb_path_reserve(engine, config, change->path, &change->paths))
        change->refused = !tb_fail(&change->error,
                                   "no room for its paths: the run directory's file "
                                   "system is full, or there are more than %u",
                                   TB_PATH_IDS - 1);
}

static bool check_room(const struct tb_engine *engine, struct tb_change *change)
{
    uint64_t promised = engine->promised + change->promised;
    /* A cap that the operator set may turn heads away. The default must not. */
    uint64_t needed =
        promised +
        (engine->config->dataplane.max_sessions ? 0 : engine->tail_paths + change->tail_paths);
    if (change->promised > 0)
        needed = tb_max(needed, promised + engine->learnt);
    if (engine->closing)
        return tb_fail(&change->error, "the daemon is shutting down");
    if (needed > engine->max_sessions)
        return tb_refuse(&change->error,
                         "this needs room for %llu sessions, and the daemon has %u: raise "
                         "dataplane.max-sessions and restart it",
                         (unsigned long long)needed, engine->max_sessions);
    return engine->plane.directory.group_count + change->groups <= TB_GROUP_IDS ||
           tb_refuse(&change->error, "a daemon can use %u different groups in its life; restart it",
                     TB_GROUP_IDS);
}

static void replace(struct tb_engine *engine, const struct tb_entry_change *item,
                    struct tb_replacement *replacement)
{
    *replacement = tb_entry_replace(engine, (item->after ?: item->before)->name, item->after);
    if (item->same_paths)
        return;
    struct tb_live_entry *entry =
        &engine->entries[(replacement->after ?: replacement->before)->entry];
    uint64_t count = tb_tail_paths(item->after);
    replacement->before_ids = entry->path_ids;
    entry->path_ids = count != 0 ? tb_alloc(count, sizeof(uint32_t)) : NULL;
}

static void retire(struct tb_engine *engine, const struct tb_replacement *replacement)
{
    tb_version_release(engine, replacement->before);
    free(replacement->before_ids);
}

/* How many of the item's paths this stage visits. */
static uint32_t path_count(const struct tb_change *change)
{
    const struct tb_entry_change *item = &change->changes[change->item];
    if (item->same_paths || change->stage == REPLACING || change->stage == RETIRING)
        return 0;
    if (change->stage == CHECKING)
        return !item->after                        ? 0
               : item->after->role == TB_ROLE_TAIL ? item->after->path_count
                                                   : item->after->group_count;
    return tb_paths_in_pass(&change->replacements[change->item], change->stage - FIRST_PASS);
}

/* This and the next return the points that they used. */
static unsigned visit_path(struct tb_engine *engine, struct tb_change *change)
{
    if (change->stage == CHECKING) {
        check_path(engine, change, change->changes[change->item].after);
        return 2;
    }
    enum tb_path_pass pass = change->stage - FIRST_PASS;
    tb_path_move(engine, &change->replacements[change->item], pass, change->path);
    return pass <= TB_PASS_SETTLE ? PATH_POINTS : GROUP_POINTS;
}

static unsigned visit_entry(struct tb_engine *engine, struct tb_change *change)
{
    const struct tb_entry_change *item = &change->changes[change->item];
    struct tb_replacement *replacement = &change->replacements[change->item];
    if (change->stage == CHECKING)
        change->refused = !check_entry(engine, change, item);
    else if (change->stage == REPLACING)
        replace(engine, item, replacement);
    else if (change->stage == RETIRING && replacement->before)
        retire(engine, replacement);
    return change->stage <= REPLACING ? ENTRY_POINTS : ENTRY_POINTS / 8;
}

static void end_stage(struct tb_engine *engine, struct tb_change *change)
{
    if (change->stage == CHECKING && !change->refused)
        change->refused = !check_room(engine, change);
    change->stage = change->refused || change->dry_run ? OVER : change->stage + 1;
    change->item = 0;
    engine->changing = change->stage != OVER;
}

bool tb_change_step(struct tb_engine *engine)
{
    struct tb_change *change = engine->change;
    for (unsigned points = 0; points < POINTS_IN_SLICE && change->stage != OVER;) {
        if (change->item == change->count || change->refused) {
            end_stage(engine, change);
        } else if (change->path < path_count(change)) {
            points += visit_path(engine, change);
            change->path++;
        } else {
            points += visit_entry(engine, change);
            change->item++;
            change->path = 0;
        }
    }
    return change->stage != OVER;
}

bool tb_change_end(struct tb_engine *engine, struct tb_error *error)
{
    while (tb_change_step(engine))
        ;
    bool refused = engine->change->refused;
    if (refused)
        *error = engine->change->error;
    free(engine->change);
    engine->change = NULL;
    return !refused;
}

void tb_change_announce(struct tb_engine *engine, const char *message)
{
    tb_export_change(engine->exported, message, tb_wall_us(engine, engine->now_ns));
}
