/* Which of a primary and its standby is the one to use (RFC 9026 §3, §4). */
#pragma once

#include "engine/path_table.h"

void tb_pair_link(struct tb_engine *engine, uint32_t primary, uint32_t standby);
/* The primary of a pair that ends is the one to use again, and readers are told. */
void tb_pair_unlink(struct tb_engine *engine, uint32_t id);

/* These take either of a pair, or a path that has none. */

/* Before the event of a new status. `turned`: it has come up, or left it. */
void tb_pair_mark(struct tb_engine *engine, uint32_t id, bool turned);
/* After it: switches, or sets the timer for that. A time of 0 is now. */
void tb_pair_decide(struct tb_engine *engine, uint32_t id, uint64_t time_us);
/* Without an event. */
void tb_pair_restore(struct tb_engine *engine, uint32_t id, bool active);
