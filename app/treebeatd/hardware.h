/* The cores, the devices and the workers' threads. */
#pragma once

#include <pthread.h>

#include "engine/engine.h"
#include "options.h"

struct worker_thread {
    pthread_t thread;
    struct tb_worker *worker;
    const struct hardware *hardware;
};

struct hardware {
    unsigned worker_count, device_count;
    int cores[TB_CORES_MAX], nodes[TB_CORES_MAX];
    struct tb_device *devices[TB_PORTS_MAX];
    struct tb_link *links;
    bool eal_started;

    struct worker_thread threads[TB_CORES_MAX];
    unsigned thread_count;
    bool never_sleep;
    bool stop TB_LINE_ALIGNED; /* read by every worker */
};

/* Moves the calling thread off the workers' cores, starts DPDK and opens every device. */
bool hardware_open(struct hardware *hardware, const struct tb_config *config,
                   const struct options *options, const char *run_dir, struct tb_error *error);
void hardware_close(struct hardware *hardware);

bool hardware_start_workers(struct hardware *hardware, const struct tb_engine *engine,
                            struct tb_error *error);
void hardware_stop_workers(struct hardware *hardware);

/* Tells the engine the state of every device. */
void hardware_poll(struct hardware *hardware, struct tb_engine *engine);
/* The same for one device, before workers start: its drops are no news. Returns whether it has a
 * link. */
bool hardware_pass_pause(struct hardware *hardware, struct tb_engine *engine, unsigned device);
