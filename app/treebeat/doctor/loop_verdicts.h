/* What the measurements of `doctor --loop` mean. Each adds one finding. */
#pragma once

#include "doctor/doctor.h"

/* Frames that are in flight, or not ours, while the two daemons' counters are read. */
#define LOOP_SLACK_FRAMES 200

struct spreading {
    unsigned labels, heard;
    unsigned queues, workers; /* the device's, and those that got any label */
    unsigned most_on_one;
};

/* One path was silent for a while, within a stall of the receiver; another was not. */
struct stamping {
    const char *source;
    bool clock_fault, outage_seen, false_down;
};

/* A flood came during a stall of the receiver. */
struct overflow {
    uint64_t sent, received;
    uint64_t counted; /* by the device, as dropped */
    bool blind, false_down;
};

void judge_spreading(struct checkup *checkup, const struct spreading *seen);
void judge_stamping(struct checkup *checkup, const struct stamping *seen);
void judge_overflow(struct checkup *checkup, const struct overflow *seen);
