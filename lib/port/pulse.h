/*
 * Tells from counters that a device whose link is up has stopped moving frames. It is pure. A
 * device that is merely idle, or whose workers are stalled, is not stuck.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/time.h"

#define TB_STUCK_AFTER_NS (3 * TB_SECOND)

/* Each only grows. */
struct tb_pulse_counts {
    uint64_t polls;             /* of the queue that was read least */
    uint64_t received, starved; /* frames that workers read; reads that found no buffers */
    uint64_t taken, refused;    /* frames that workers sent, and could not */
    uint64_t dropped, sent;     /* as the device counts them */
};

/* Time without progress, and how many samples in it showed that there was work to do. */
struct tb_pulse_wait {
    uint64_t ns;
    unsigned signs;
};

/* Starts as all zeros. */
struct tb_pulse {
    struct tb_pulse_counts last;
    uint64_t last_ns;
    struct tb_pulse_wait receiving, sending;
    uint64_t quiet_ns; /* since a frame was received */
};

void tb_pulse_sample(struct tb_pulse *pulse, const struct tb_pulse_counts *counts, bool link_up,
                     uint64_t now_ns);
/* In words; NULL if it is not stuck. */
const char *tb_pulse_fault(const struct tb_pulse *pulse);
/* It is stuck and hears nothing, so opening it again takes no session Down that could be Up. */
bool tb_pulse_is_dead(const struct tb_pulse *pulse);
