/* What paths do as time passes. */
#pragma once

#include "engine/state.h"

/* True if more may be due. */
bool tb_path_timers_step(struct tb_engine *engine);
