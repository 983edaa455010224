/* One run: warm up until all sessions are Up, play the faults for the duration, and judge. */
#pragma once

#include <stdio.h>

#include "judge.h"
#include "stage.h"
#include "watch.h"

/* Running totals. The difference between two gives the rates. */
struct gen_totals {
    uint64_t ns, cpu_ns;
    uint64_t tx_packets, rx_packets, withheld, stalls;
    struct gen_held held;
};

struct gen_summary {
    struct gen_totals start, ready, end; /* `ready` is `start` if that never came */
    struct gen_counters counters;
    uint64_t longest_stall_ns; /* after `ready` */
    uint64_t faults_done;
    uint32_t up;
    bool was_ready;
    bool judged;
    bool overflowed;     /* the judge has not seen everything */
    const char *failure; /* why it ended early; else NULL */
    struct gen_watched watched;
    struct gen_verdict verdict;
};

struct gen_run {
    struct gen_stage *stage;
    struct gen_watch *watch; /* may be NULL; the run closes it */
    FILE *out;               /* for each second's rates; may be NULL */
};

struct gen_summary gen_run(struct gen_run run);
bool gen_summary_passed(const struct gen_summary *summary);
