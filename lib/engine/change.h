/*
 * Moving the engine through an edit of its configuration. All of it is checked before any is
 * applied, and both are done in slices, so that no change holds up an event. One at a time.
 */
#pragma once

#include "config/edit.h"
#include "engine/engine.h"

/* The engine itself uses only the settings, so another thread may edit the rest. */
struct tb_config *tb_engine_config_to_edit(struct tb_engine *engine);

/* `changes` must last until it ends. With `dry_run` they are only checked. */
void tb_change_begin(struct tb_engine *engine, const struct tb_entry_change *changes,
                     uint32_t count, bool dry_run);
/* Does a slice. True if there is more. */
bool tb_change_step(struct tb_engine *engine);
/* Does whatever is left. False if it was refused, and nothing changed. Sessions follow later. */
bool tb_change_end(struct tb_engine *engine, struct tb_error *error);

/* Tells readers of a change that has ended. */
void tb_change_announce(struct tb_engine *engine, const char *message);
