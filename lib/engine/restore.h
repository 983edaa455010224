/* Takes up what an earlier daemon knew of the paths. */
#pragma once

#include "client/treebeat.h"
#include "engine/engine.h"

/*
 * Before the engine first steps. It gives no event, ignores a path that is no longer configured,
 * and overrides an earlier call for the same one.
 */
void tb_path_restore(struct tb_engine *engine, const struct tb_path_info *saved);
/* After the last of them. A path that was up now has one of its Detection Times to be heard. */
void tb_paths_restored(struct tb_engine *engine);
