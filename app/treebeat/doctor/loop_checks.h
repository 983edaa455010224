/* The experiments of `doctor --loop`. */
#pragma once

#include "doctor/doctor.h"
#include "doctor/loop_rig.h"

/*
 * Adds the findings, and waits at most `patience_ms` for what should arrive. False, after saying
 * why, if a daemon or a signal cut it short.
 */
bool loop_check(struct checkup *checkup, struct loop_rig *rig, int patience_ms);
