/* The directory for what must outlast the daemon. One daemon has it at a time. */
#pragma once

#include <limits.h>

#include "base/error.h"

struct state_dir {
    char path[PATH_MAX]; /* absolute */
    int fd;              /* locked; -1 until it is claimed */
};

/* `wanted`, else STATE_DIRECTORY, else `run_dir`. It is made if it is missing. */
bool state_dir_claim(struct state_dir *dir, const char *wanted, const char *run_dir,
                     struct tb_error *error);
void state_dir_leave(struct state_dir *dir);
