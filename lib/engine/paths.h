/* Which entry each label and group belongs to, with group membership kept in step. */
#pragma once

#include "engine/state.h"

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
