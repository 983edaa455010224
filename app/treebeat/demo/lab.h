/* The demo's two daemons, joined by memif, in a temporary directory. */
#pragma once

#include "children.h"

#define LAB_INTERVAL_US 100000
#define LAB_ENTRY "demo"

struct lab {
    struct phrase dir; /* empty: not made */
    struct daemon tails, heads;
};

/* Each says why it fails. Call lab_stop whatever happens. */
bool lab_start(struct lab *lab, unsigned multiplier);
/* False after a signal too. */
bool lab_is_running(struct lab *lab);
/* Applies KEY=VALUE to the heads. */
bool lab_set(struct lab *lab, const char *assignment);

uint64_t lab_longest_stall_us(const struct daemon *daemon);
void lab_stop(struct lab *lab);
