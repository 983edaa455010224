/* A thread that follows a treebeat daemon's events about our sessions, through libtreebeat. */
#pragma once

#include "ledger.h"
#include "options.h"

struct gen_watch;

struct gen_watched {
    struct gen_sightings sightings; /* the caller frees the items */
    uint64_t learnt_ns;             /* when the last session first came Up; else 0 */
    uint64_t events, events_lost;
    uint32_t up;
    bool daemon_gone;
};

struct gen_watch *gen_watch_open(const struct gen_options *options, struct tb_error *error);
/* The thread takes the caller's cores and priority. */
bool gen_watch_start(struct gen_watch *watch, struct tb_error *error);
/* For any thread. */
uint32_t gen_watch_up(const struct gen_watch *watch);
bool gen_watch_daemon_gone(const struct gen_watch *watch);
/* Reads what has been published by now, and frees the watch. */
struct gen_watched gen_watch_close(struct gen_watch *watch);
