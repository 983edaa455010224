/*
 * The minder is the old program, without devices or sessions. It watches the new one take over, and
 * is the way back if that fails. Afterwards the process that was first started stays on in this
 * role, so that whoever started it sees no end: it passes signals on, and ends as the daemon does.
 * The minders of later restarts leave once they have named their successors to it.
 */
#pragma once

#include <signal.h>
#include <sys/types.h>

#include "base/error.h"
#include "parcel.h"

/* What a minder sends for SIGTERM and SIGINT, which the daemon may have had too. */
#define MINDER_STOP_SIGNAL SIGUSR1
#define MINDER_ENDING_MAX 64

/* Holds back, or lets through, the signals that a minder passes on. That lasts through an exec. */
void minder_hold_signals(bool hold);

/* How a child that has closed its socket ended, as in "exited with status 1". Does not collect it.
 */
const char *minder_ending(pid_t pid, char text[MINDER_ENDING_MAX]);

/* Returns only if the successor has failed and is gone, with the reason. */
void minder_run(struct parcel *plan, struct parcel *estate, struct tb_error *reason);
