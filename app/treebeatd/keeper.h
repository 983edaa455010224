/* Keeps the status of paths across restarts. It is a reader, on a thread of its own. */
#pragma once

#include "engine/engine.h"
#include "state_dir.h"

struct keeper;

/* Gives the engine, which has yet to step, what the last daemon saved; then starts saving. */
struct keeper *keeper_start(const struct state_dir *dir, struct tb_engine *engine,
                            struct tb_error *error);
/* For the control thread: raises or clears the alarm. */
void keeper_poll(struct keeper *keeper, struct tb_engine *engine);
/* Saves what is left, unless the disk takes over five seconds. Takes NULL. */
void keeper_stop(struct keeper *keeper);
