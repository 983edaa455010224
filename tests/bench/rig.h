/* An engine whose queues play frames from memory, on a clock that those frames drive. */
#pragma once

#include "engine/state.h"

#define RIG_WORKERS_MAX 2
#define RIG_FIRST_LABEL 16
#define RIG_PASS_NS (87500 * TB_US) /* 100 ms less the mean jitter */

/* Passes over some labels, each in an order of its own. */
struct stream {
    struct tb_queue queue; /* first, so that it leads here */
    struct tb_arena arena;
    uint32_t frame_size, stride;
    uint32_t sessions;
    uint64_t count, next;
    uint64_t allowed; /* how many more it may give */
    uint64_t now_ns, frame_ps;
} TB_LINE_ALIGNED;

struct rig {
    struct stream streams[RIG_WORKERS_MAX];
    struct tb_engine *engine;
    unsigned workers;
};

struct rig_options {
    unsigned workers;
    uint32_t sessions; /* for each */
    unsigned passes;
    const char *auth; /* a key's type, as in the configuration; or NULL */
};

/* Returns with every tail Up, after the first pass. */
void rig_start(struct rig *rig, struct rig_options options);
void rig_stop(struct rig *rig);
/* Has a worker take that many frames, and returns this thread's CPU time for each. */
double rig_play(struct rig *rig, unsigned worker, uint64_t frames);
/* Ends the program unless every frame was accepted and every tail stayed Up. */
void rig_check(struct rig *rig);

uint64_t cpu_time_ns(void);
void bench_fail(const char *message) __attribute__((noreturn));

void bench_cost(uint32_t sessions);
void bench_auth(const char *digest);
void bench_sharing(void);
