/* The entries that are in force. */
#pragma once

#include "engine/state.h"

/* Indexes start at 1. Removed entries keep theirs for a while, hence the slack. */
#define TB_ENTRY_INDEXES (3 * TB_ENTRIES_MAX)

/* Gives the heads on a device new versions, after its slowdown has changed. */
void tb_entries_renew_heads(struct tb_engine *engine, unsigned device);

void tb_entries_release(struct tb_engine *engine);
