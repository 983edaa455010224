/* Which entry each label and group belongs to, with group membership kept in step. */
#pragma once

#include "engine/state.h"

struct tb_replacement {
    struct tb_version *before, *after; /* either may be NULL */
    uint32_t *before_ids;              /* of the paths of `before`, if it is of tails */
};

/*
 * Each pass goes over all replacements before the next begins, so that a path can pass from one
 * entry to another. Joins that overlap add their sources up, so a group whose sources change is
 * left first, and one report replaces its filter. Any other is joined first, and needs no report.
 */
enum tb_path_pass {
    TB_PASS_CLAIM,
    TB_PASS_LET_GO,
    TB_PASS_SETTLE,
    TB_PASS_LEAVE_CHANGED,
    TB_PASS_JOIN,
    TB_PASS_LEAVE_KEPT,
    TB_PASS_COUNT,
};

uint32_t tb_paths_in_pass(const struct tb_replacement *replacement, enum tb_path_pass pass);
void tb_path_move(struct tb_engine *engine, const struct tb_replacement *replacement,
                  enum tb_path_pass pass, uint32_t index);

void tb_path_mark_full(struct tb_engine *engine, unsigned port, uint32_t path, bool full);
/* The entry of tails that has the path now; NULL if none does. */
struct tb_version *tb_path_version(const struct tb_engine *engine, unsigned port, uint32_t path);
