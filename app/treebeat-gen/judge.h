/* Compares the Downs that the device reported with the outages that it was really given. */
#pragma once

#include "ledger.h"

struct gen_spread {
    uint64_t count;
    uint64_t p50_ns, p99_ns, max_ns;
};

struct gen_verdict {
    uint64_t detected;  /* injected outages that gave a Down */
    uint64_t late;      /* of those, later than the tolerance */
    uint64_t missed;    /* no Down, though the outage outlasted its deadline by the tolerance */
    uint64_t too_short; /* no Down, and none owed */

    uint64_t false_downs;          /* without an outage behind them, or before its deadline */
    uint64_t false_suspect;        /* of those, marked `suspect` by the device */
    uint64_t after_stalls;         /* Downs for a gap that the generator made by itself */
    uint64_t after_back_pressure;  /* the same while the port took no packets */
    uint64_t after_device_silence; /* Downs that we asked for, having timed out */
    uint64_t in_warm_up;           /* before all were Up; not judged */

    struct gen_spread lateness;        /* from our last packet and the Detection Time */
    struct gen_spread calm_lateness;   /* the same, of those that met no stall of ours */
    struct gen_spread stated_lateness; /* from the deadline that the device states */
    uint64_t first_to_last_ns;         /* between the detections */
};

/* Judges what happened after `ready_ns`. Sorts the sightings, and the outages that it keeps. */
struct gen_verdict gen_judge(struct gen_ledger *ledger, struct gen_sightings *sightings,
                             uint64_t ready_ns, uint64_t tolerance_ns);
