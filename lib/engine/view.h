/*
 * What other folders may know of the engine. Nothing here changes it. All calls are for the control
 * thread, and what they point to is good until the engine's next step or change.
 */
#pragma once

#include "client/treebeat.h"
#include "engine/engine.h"

/* The time at which this round began. */
uint64_t tb_engine_now_ns(const struct tb_engine *engine);
/* A time on the engine's clock, as Unix time. In microseconds, 0 (never) stays 0. */
uint64_t tb_wall_ns(const struct tb_engine *engine, uint64_t time_ns);
uint64_t tb_wall_us(const struct tb_engine *engine, uint64_t time_ns);

const struct tb_config *tb_engine_config(const struct tb_engine *engine);
/* What it shares with its workers: the directory and the ports. */
const struct tb_plane *tb_engine_plane(const struct tb_engine *engine);

struct tb_path_counts {
    uint32_t statuses[4];
    uint32_t pairs, on_standby, pairs_down; /* the last two among the first, and apart */
    uint64_t outages;                       /* times that a path went down */
};

struct tb_totals {
    uint64_t uptime_ns;
    uint32_t max_sessions;
    uint32_t slots;     /* of each worker: every ref's slot is below this */
    uint32_t states[4]; /* sessions, by state */
    uint32_t talkers;   /* sessions that send unasked */
    uint32_t unheard_paths;
    struct tb_path_counts paths;
    bool changing; /* entries and their paths disagree for a moment */
    bool taken_up; /* it has sessions from an earlier daemon */
    bool full;     /* no more sessions can be learnt */
    bool closing;  /* it is shutting down */
};

struct tb_totals tb_engine_totals(const struct tb_engine *engine);
/* The sum over the workers and the control thread. */
uint64_t tb_total_drops(const struct tb_engine *engine, enum tb_drop reason);

/* Workers and devices */

struct tb_worker_view {
    const struct tb_worker_stats *stats; /* for TB_PEEK */
    uint32_t sessions;
    int core, node;
};

struct tb_worker_view tb_worker_view(const struct tb_engine *engine, unsigned worker);
const struct tb_device_status *tb_device_view(const struct tb_engine *engine, unsigned device);
unsigned tb_engine_queue_count(const struct tb_engine *engine, unsigned device);

/* Entries. An index stays an entry's until it and its sessions are gone. 0 is none. */

struct tb_entry_view {
    const struct tb_entry *config; /* NULL: no entry has this index now */
    const uint32_t *states;        /* its sessions but clients, by state */
    const uint32_t *client_states;
    uint64_t flaps;
    const struct tb_path_counts *paths;
    bool external; /* see tb_engine_put_peer */
};

struct tb_entry_view tb_entry_view(const struct tb_engine *engine, uint32_t entry);
uint32_t tb_entries_find(const struct tb_engine *engine, const char *name);
/* Every index is below this. */
uint32_t tb_entries_end(const struct tb_engine *engine);

/* Paths, as the directory numbers them */

/* The entry's `index`-th. */
uint32_t tb_entry_path(const struct tb_engine *engine, uint32_t entry, uint32_t index);
/* The entry of tails that has the path. */
uint32_t tb_tails_entry(const struct tb_engine *engine, unsigned port, uint32_t path);
/* The same for egresses. Not for label 3, which many may have. */
uint32_t tb_egress_entry(const struct tb_engine *engine, unsigned port, uint32_t label);

/* The `index`-th of an entry of tails, unless it is `changing`. `tags` may be NULL. */
bool tb_path_view(const struct tb_engine *engine, uint32_t entry, uint32_t index,
                  struct tb_path_info *path, struct tb_tags *tags);

#define TB_PATH_TEXT_MAX 64
const char *tb_path_format(const struct tb_engine *engine, uint32_t path,
                           char text[TB_PATH_TEXT_MAX]);

/* Sessions */

struct tb_session_view {
    const struct tb_identity *identity;
    const struct tb_entry *config; /* the one that it runs, which may lag behind its entry's */
    uint16_t udp_port;
    uint8_t state; /* as published */
    bool learnt;
    bool dying;    /* told to finish */
    bool reported; /* its worker has created it */
    bool current;  /* every change to its entry has reached it */
};

struct tb_session_view tb_session_view(const struct tb_engine *engine, tb_ref ref);
/* 0 if it has heard nothing. */
uint64_t tb_session_last_rx_ns(const struct tb_engine *engine, tb_ref ref);
uint64_t tb_session_detection_time_ns(const struct tb_engine *engine, tb_ref ref);
/* For the Echo counters of a session that sends. */
const struct tb_sender *tb_session_sender(const struct tb_engine *engine, tb_ref ref);

struct tb_session_key tb_peer_key(const struct tb_entry *peer);
/* The head, peer, ingress or static egress of the entry's `index`-th path; 0 if it is not open. */
tb_ref tb_entry_session(const struct tb_engine *engine, uint32_t entry, uint32_t index);
/* Whether tails that reported to a head still wait for their clients to be opened. */
bool tb_clients_are_waiting(const struct tb_engine *engine);

/* A place in the walk over every slot of every shard. Zero is its start. */
struct tb_walk {
    unsigned worker;
    uint32_t slot;
};

/* The next slot that has a session, or 0 at the end; or if `*budget` slots had none. */
tb_ref tb_walk_next(const struct tb_engine *engine, struct tb_walk *walk, unsigned *budget);
bool tb_walk_is_done(const struct tb_engine *engine, const struct tb_walk *walk);
