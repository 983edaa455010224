/*
 * How this daemon comes to run: started afresh, as the successor in a restart, or as the old
 * program coming back. The last two inherit an *estate*: taps, links to bfdd, and the line to the
 * minder.
 */
#pragma once

#include "base/log.h"
#include "config/config.h"
#include "frr/frr.h"
#include "hardware.h"
#include "options.h"
#include "parcel.h"
#include "saved_sessions.h"

#define SUCCESSION_NAME_MAX 32

struct succession {
    bool under_way;
    int channel;            /* a successor's, to the program before it; else -1 */
    int minder;             /* the line to the first minder; -1 if there is none */
    char program[PATH_MAX]; /* the installed one */
    json_t *cpus;           /* that the first daemon was given */
    struct parcel plan, estate;
    struct tb_error setback; /* why the old program has come back */
    json_t *lost;            /* changes made at run time, which the file overrules */
    struct tb_take_up sessions;
    uint64_t pause_us, next_ns, give_up_ns;
};

/* The names of descriptors in an estate. */
const char *succession_tap_name(const struct tb_port_config *port, char name[SUCCESSION_NAME_MAX]);
const char *succession_link_name(unsigned link, char name[SUCCESSION_NAME_MAX]);

/* First of all. Returns the configuration once the devices are free; a minder may never return. */
struct tb_config *succession_begin(struct succession *succession, const struct options *options,
                                   struct tb_error *error);
/* Takes up FRR's sessions and links, and the saved sessions. */
bool succession_take_up(struct succession *succession, const struct state_dir *dir,
                        const char *run_dir, struct tb_engine *engine, struct tb_frr *frr,
                        struct tb_log log, struct tb_error *error);
/* Waits a little for the links that were up, and then takes the taps, so that none loses carrier.
 */
void succession_take_ports(struct succession *succession, struct hardware *hardware,
                           struct tb_engine *engine);
/* The last steps of starting: sets the sessions and the workers going. */
bool succession_resume(struct succession *succession, struct hardware *hardware,
                       struct tb_engine *engine, struct tb_error *error);
/* Gives the outcome, once the far ends have their timers back. */
void succession_step(struct succession *succession, const struct state_dir *dir,
                     struct tb_engine *engine, struct tb_log log);
/* The daemon could not start. */
void succession_fail(struct succession *succession, const struct tb_error *error);
