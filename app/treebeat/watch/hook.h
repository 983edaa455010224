/* `watch --exec`: runs a program, one at a time, on all the events that have come since the last.
 */
#pragma once

#include <sys/types.h>

#include "watch/backlog.h"

struct hook {
    char **program;
    int timeout_ms;
    struct backlog backlog;
    pid_t pid; /* 0: it is not running */
    int64_t started_ms, not_before_ms;
    int retry_ms;
    bool called_slow, killed;
};

/* Says why, if the program cannot be run. A timeout of 0 is the default. */
bool hook_start(struct hook *hook, char **program, int timeout_ms);
void hook_add(struct hook *hook, const struct tb_event_info *event);
/* Starts, reaps or kills the program. Returns whether it wants to be called again soon. */
bool hook_step(struct hook *hook);
/* Gives the program one more run for what is left. False if it did not take all of that. */
bool hook_finish(struct hook *hook);
