/*
 * The whole data plane, without devices, threads or sockets: workers, and the control thread's
 * half of every session. The daemon, replay and the tests each give it queues and a clock, and
 * step it. All calls are for the control thread.
 */
#pragma once

#include "config/config.h"
#include "port/device.h"
#include "worker/worker.h"

/* A device, as the engine sees it. */
struct tb_link {
    struct tb_queue *queues[TB_CORES_MAX]; /* by worker, at least one; NULL for the others */
    struct tb_mac mac;
    bool partial_checksums;
    bool check_mac; /* it also delivers unicast frames that are for others */
};

struct tb_engine_options {
    struct tb_config *config;    /* the engine takes it, even if it cannot start */
    const struct tb_link *links; /* one for each of its devices; they start down */
    unsigned worker_count;
    const int *cores, *nodes; /* by worker */
    struct tb_clock clock;
    int64_t wall_offset_ns; /* the Unix time less the clock's */
    uint64_t seed;
    bool repeatable;          /* draw even secrets from the seed, as replay and tests need */
    uint32_t event_ring_most; /* for a caller that reads events after each step; 0: no limit */
    const char *run_dir;      /* NULL: the export is anonymous */
    bool succeeds;            /* readers stay with an earlier daemon until tb_engine_reveal */
};

struct tb_engine;

struct tb_engine *tb_engine_create(const struct tb_engine_options *options, struct tb_error *error);
/* Once no thread steps a worker any more. */
void tb_engine_destroy(struct tb_engine *engine);

struct tb_worker *tb_engine_worker(const struct tb_engine *engine, unsigned index);
int tb_engine_export_fd(const struct tb_engine *engine);

/* One bounded round of the control thread's work. True if more may be waiting. */
bool tb_engine_step(struct tb_engine *engine);

/* When, up to `limit_ns`, a path's timer next needs a step. */
uint64_t tb_engine_next_ns(const struct tb_engine *engine, uint64_t limit_ns);
/* How long to rest before the next step: less than `most_ns` if a Down is about to be reported. */
uint64_t tb_engine_rest_ns(const struct tb_engine *engine, uint64_t most_ns);

/*
 * For a caller without threads, on a clock that stands still: steps the workers and the engine
 * until none has work, and returns the time, up to `limit_ns`, at which a worker next will.
 * `read_events` is called after each round, before the event ring can wrap.
 */
uint64_t tb_engine_run_dry(struct tb_engine *engine, uint64_t limit_ns,
                           void (*read_events)(void *context), void *context);

/* A difference of up to 200 us is noise, or not worth a jump, and is ignored. */
void tb_engine_set_wall_offset(struct tb_engine *engine, int64_t wall_offset_ns);
/* Acts on a link that failed or came up, on a new MAC address, on drops, and on a faulty clock. */
void tb_engine_set_device(struct tb_engine *engine, unsigned device,
                          const struct tb_device_status *status);

/* Adds or replaces a peer that is no part of the configuration, and so outlives a reload. */
bool tb_engine_put_peer(struct tb_engine *engine, const struct tb_entry *peer,
                        struct tb_error *error);
void tb_engine_remove_peer(struct tb_engine *engine, const char *name);

/* Whether every change so far has reached its sessions, and the table. */
bool tb_engine_is_settled(const struct tb_engine *engine);

/* Sessions that send say goodbye. The second call tells when all have. */
void tb_engine_shut_down(struct tb_engine *engine);
bool tb_engine_has_shut_down(const struct tb_engine *engine);
