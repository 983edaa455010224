/*
 * The old daemon's part in `treebeat restart`.
 *
 * 1. It starts the installed program, which reads the configuration, says whether it can take over,
 *    and waits. It also makes sure that it could itself start again.
 * 2. Its sessions ask for a pause. Then it stops its workers and saves.
 * 3. It executes itself afresh, which lets go of all devices and memory, and so becomes the
 *    *minder* (minder.h). That tells the *successor* to go ahead (succession.h).
 *
 * Up to the last step, it can call the restart off and carry on.
 */
#pragma once

#include <sys/types.h>

#include "api/api.h"
#include "base/errand.h"
#include "frr/frr.h"
#include "succession.h"

struct candidate {
    pid_t pid; /* 0: there is none */
    int channel;
};

struct restart {
    /* The daemon fills these in. */
    const struct options *options;
    const struct succession *succession;
    struct tb_engine *engine;
    struct tb_api *api;
    const struct tb_frr *frr;
    struct tb_log log;

    enum {
        RESTART_NONE,
        RESTART_WANTED,
        RESTART_CHECKING,
        RESTART_ASKING,
        RESTART_SETTLING
    } stage;
    bool force;
    unsigned pause_s; /* that the far ends are asked to bear */
    uint64_t next_ns, give_up_ns;
    struct candidate successor, fallback;
    struct tb_errand errand;
    struct parcel plan; /* what a program needs to make our configuration */
    bool checked;
    struct tb_error error;
    int channel; /* that holds the minder's parcels */
};

bool restart_begin(struct restart *restart, bool force, struct tb_error *error);
/* True when it is time to stop the workers and save. */
bool restart_step(struct restart *restart);
/* Does nothing unless one is under way. */
void restart_call_off(struct restart *restart, const struct tb_error *error);

/* After saving, and while all is still open: packs what must outlive this program. */
bool restart_pack(struct restart *restart, uint64_t paused_us, bool made_run_dir,
                  struct tb_error *error);
/* After the devices are closed. Returns only if it fails. */
bool restart_become_minder(struct restart *restart, struct tb_error *error);
