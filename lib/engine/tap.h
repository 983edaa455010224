/* What the engine does for taps itself. The rest is in frames.h. */
#pragma once

#include "engine/state.h"

void tb_tap_follow_link(struct tb_engine *engine, unsigned port);
void tb_tap_follow_mac(struct tb_engine *engine, unsigned port);
/* Finds the taps whose kernel leaves ARP or solicitations for the port unanswered. */
void tb_taps_check(struct tb_engine *engine);
