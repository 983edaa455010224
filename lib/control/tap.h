/* Passes a port's other traffic to and from the kernel, on the control thread. */
#pragma once

#include "control/state.h"

/* Opens the tap of every port that has one. */
bool tb_taps_open(struct tb_engine *engine, struct tb_error *error);
void tb_tap_follow_link(struct tb_engine *engine, unsigned port);

enum tb_drop tb_tap_to_kernel(struct tb_engine *engine, const struct tb_parcel *parcel);
/* Sends a bounded number of the frames that the kernel has written. */
void tb_tap_from_kernel(struct tb_engine *engine, unsigned port);
