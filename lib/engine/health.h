/* Watches links, transmit queues and paths, and raises alarms about them. */
#pragma once

#include "engine/state.h"

/* Does its checks ten times a second. */
void tb_health_check(struct tb_engine *engine);
