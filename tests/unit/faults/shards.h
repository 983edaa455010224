/* A look at workers' private state, whose header is not for C++. */
#pragma once

#include "engine/state.h"

/* The state of the first tail on a label of the first port, in its shard; -1 if there is none. */
int shard_tail_state(const struct tb_engine *engine, uint32_t label);
