/* Carries the paths of tails from one version of their entry to the next. See paths.h. */
#pragma once

#include "engine/paths.h"

/* Counts in `*added` the rows that a path may need, and makes sure of the room. */
bool tb_path_reserve(struct tb_engine *engine, const struct tb_entry *config, uint32_t index,
                     uint32_t *added);

/* Each takes the index of a path: in the new version, in the old one, and in the new one. */
void tb_path_claim(struct tb_engine *engine, const struct tb_replacement *replacement,
                   uint32_t index);
void tb_path_let_go(struct tb_engine *engine, const struct tb_replacement *replacement,
                    uint32_t index);
void tb_path_settle(struct tb_engine *engine, const struct tb_replacement *replacement,
                    uint32_t index);
