/* The file sessions.state, which exists only during a restart. Its format is lib/engine's. */
#pragma once

#include "engine/pause.h"
#include "state_dir.h"

#define SAVED_SESSIONS_FILE "sessions.state"

/* Counts through a suspend, and is the same for every program until the host starts again. */
uint64_t boot_time_us(void);

/* While no worker steps. The file is stale after `pause_s`. */
bool saved_sessions_write(const struct state_dir *dir, const char *run_dir,
                          struct tb_engine *engine, unsigned pause_s, struct tb_error *error);
/* Returns NULL, also if there is no file; or why it was ignored. See tb_engine_take_up. */
const char *saved_sessions_read(const struct state_dir *dir, const char *run_dir,
                                struct tb_engine *engine, struct tb_take_up *result);
void saved_sessions_remove(const struct state_dir *dir);
