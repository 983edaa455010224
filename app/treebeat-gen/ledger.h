/*
 * What the judge goes by: what the generator really did, and what the device said. All times are
 * the generator's. A `key` names a session; each restart of a head makes another.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define GEN_RECORDS_MAX (1u << 24) /* of each kind */

enum gen_cause {
    GEN_INJECTED,
    GEN_UNPLANNED,      /* the generator stalled, or the port held it back */
    GEN_DEVICE_SILENCE, /* the generator's end timed out and said so */
};

/* A time in which the device has a reason to call a session Down. */
struct gen_outage {
    uint64_t from_ns;     /* the last packet before it */
    uint64_t opens_ns;    /* a Down before this is false */
    uint64_t deadline_ns; /* lateness counts from here; TB_NEVER if no Down is owed */
    uint64_t closes_ns;
    uint32_t key;
    uint8_t cause;
};

/* A stretch in which the generator was held up, with the totals at its end. */
struct gen_holdup {
    uint64_t from_ns, to_ns;
    uint64_t stalled_ns, blocked_ns;
};

struct gen_held {
    uint64_t stalled_ns; /* the generator did not run */
    uint64_t blocked_ns; /* the port was full */
};

struct gen_ledger {
    struct gen_outage *outages;
    size_t outage_count, outage_capacity;
    struct gen_holdup *holdups;
    size_t holdup_count, holdup_capacity;
    struct gen_held total;
    uint64_t stalls, longest_stall_ns;
    bool keeps_outages;
    bool overflowed;
};

void gen_ledger_free(struct gen_ledger *ledger);
void gen_ledger_outage(struct gen_ledger *ledger, struct gen_outage outage);
/* Hold-ups come in time order. */
void gen_ledger_stall(struct gen_ledger *ledger, uint64_t from_ns, uint64_t to_ns);
void gen_ledger_blocked(struct gen_ledger *ledger, uint64_t from_ns, uint64_t to_ns);
/* How long the generator was held up between two times; right to a millisecond at each end. */
struct gen_held gen_ledger_held(const struct gen_ledger *ledger, uint64_t from_ns, uint64_t to_ns);

/* A session came Up or went Down, the device says. */
struct gen_sighting {
    uint64_t device_ns;   /* when it says that happened */
    uint64_t seen_ns;     /* when we learnt of it */
    uint64_t deadline_ns; /* of a timeout, by the device's own account; else 0 */
    uint32_t key;
    bool down;
    bool suspect;
};

struct gen_sightings {
    struct gen_sighting *items;
    size_t count, capacity;
    bool overflowed;
};

void gen_sightings_add(struct gen_sightings *sightings, struct gen_sighting sighting);
