/* Keeps systemd informed. Without it, these do nothing. */
#pragma once

#include "engine/view.h"

struct supervisor {
    uint64_t period_ns, next_ns; /* of the watchdog; 0: there is none */
    uint64_t steps[TB_CORES_MAX];
};

void supervisor_ready(struct supervisor *supervisor);
void supervisor_reloading(bool begins);
void supervisor_stopping(void);
/* Feeds the watchdog only if every worker has moved since it was last fed. */
void supervisor_watch(struct supervisor *supervisor, const struct tb_engine *engine);
/* Feeds it while no program has workers, during a restart. */
void supervisor_feed(void);
