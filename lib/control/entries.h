/* The entries that are in force, and the paths that they claim. */
#pragma once

#include "control/state.h"

/* Indexes start at 1. Removed entries keep theirs for a while, hence the slack. */
#define TB_ENTRY_INDEXES (3 * TB_ENTRIES_MAX)

/* 0 if there is none. */
uint32_t tb_entries_find(const struct tb_engine *engine, const char *name);

/* Gives the heads on a device new versions, after its slowdown has changed. */
void tb_entries_renew_heads(struct tb_engine *engine, unsigned device);

void tb_entries_release(struct tb_engine *engine);

/* paths.c */

struct tb_replacement {
    struct tb_version *before, *after; /* either may be NULL */
};

/* All at once, so that a path can pass from one entry to another. */
void tb_paths_move(struct tb_engine *engine, const struct tb_replacement *replacements,
                   size_t count);
void tb_path_mark_heard(struct tb_engine *engine, unsigned port, uint32_t path);
void tb_path_mark_full(struct tb_engine *engine, unsigned port, uint32_t path, bool full);
/* The entry of tails that has the path now; NULL if none does. */
struct tb_version *tb_path_version(const struct tb_engine *engine, unsigned port, uint32_t path);
/* The same for egresses. Not for label 3, which many may have. */
struct tb_version *tb_egress_version(const struct tb_engine *engine, unsigned port, uint32_t label);

#define TB_PATH_TEXT_MAX 64
const char *tb_path_format(const struct tb_engine *engine, uint32_t path,
                           char text[TB_PATH_TEXT_MAX]);
