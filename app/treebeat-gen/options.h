/* The generator's command line, validated. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "auth/auth.h"
#include "base/error.h"
#include "wire/bytes.h"
#include "wire/encap.h"

#define GEN_INDEX_BITS 20
#define GEN_SESSIONS_MAX (1u << GEN_INDEX_BITS)
#define GEN_FAULTS_MAX 32
#define GEN_ACTIONS_MAX 16000000 /* of all faults together */
#define GEN_QUEUES_MAX 16

enum gen_role {
    GEN_HEADS,
    GEN_TAILS,
    GEN_PEERS,
};

enum gen_fault_kind {
    GEN_CUT,     /* silence, until the end or `for_ns` */
    GEN_FLAP,    /* `times` cuts, `every_ns` apart */
    GEN_RESTART, /* silence for `for_ns`, then a fresh session with a new discriminator */
    GEN_DROP,    /* `packets` lost in a row */
    GEN_BURST,   /* `packets` more, back to back */
};

struct gen_fault {
    enum gen_fault_kind kind;
    uint32_t count; /* of sessions that it hits */
    uint32_t times, packets;
    uint64_t at_ns; /* after all sessions are Up */
    uint64_t spread_ns, for_ns, every_ns;
};

struct gen_options {
    enum gen_role role;
    uint32_t count; /* of sessions */
    uint32_t paths; /* session i is on path i % paths */
    uint32_t first_label, first_discr;
    struct tb_addr group;  /* the first; no family: the paths are LSPs */
    struct tb_encap encap; /* of the first session */
    bool has_src_mac, has_dst_mac;
    uint32_t interval_us;
    uint8_t multiplier;
    uint8_t notify;
    struct tb_keyring keys;

    bool flat_out, skip_hold, spin;
    int nice;
    uint64_t duration_ns; /* 0: until a signal */
    uint64_t ready_timeout_ns, tolerance_ns, stall_ns;

    uint64_t seed;
    double loss; /* a probability */
    struct gen_fault faults[GEN_FAULTS_MAX];
    unsigned fault_count;

    bool use_port; /* false: only a capture is written, on a virtual clock */
    uint32_t port, queues;
    const char *device, *run_dir, *capture_path, *log_path;
    bool json, help, version;
};

extern const char gen_usage[];
extern const char *const gen_role_names[];

/* `argv` holds the options alone, and must outlive them. */
bool gen_options_parse(int argc, char **argv, struct gen_options *options, struct tb_error *error);

static inline uint64_t gen_detection_ns(const struct gen_options *options)
{
    return (uint64_t)options->interval_us * options->multiplier * 1000;
}

/* The address's place among `count` from `first`, which differ in their last 32 bits. */
static inline bool gen_index_in(const struct tb_addr *first, uint32_t count,
                                const struct tb_addr *address, uint32_t *index)
{
    unsigned shared = tb_addr_size(first) - 4;
    *index = tb_get32(address->bytes + shared) - tb_get32(first->bytes + shared);
    return address->family == first->family && *index < count &&
           memcmp(address->bytes, first->bytes, shared) == 0;
}
