/* The seeded plan of faults, and what it is doing to each session now. */
#pragma once

#include <stddef.h>

#include "base/random.h"
#include "options.h"

enum gen_action_kind {
    GEN_ACTION_CUT,
    GEN_ACTION_MEND,
    GEN_ACTION_RESTART, /* mends too */
    GEN_ACTION_DROP,
    GEN_ACTION_BURST,
};

struct gen_action {
    uint64_t at_ns; /* from the start of the plan; once it is done, the clock's time then */
    uint32_t index;
    uint32_t packets;
    uint8_t kind;
    uint8_t generation; /* the session's, once it is done */
};

struct gen_trouble {
    uint64_t restarted_ns;
    uint32_t drops, extra; /* packets still to lose, and to add */
    uint16_t cuts;         /* faults may overlap */
    uint16_t generation;   /* how often it has restarted */
};

struct gen_faults {
    struct gen_action *actions; /* in time order */
    size_t action_count, done;
    uint64_t start_ns;  /* TB_NEVER before the start */
    uint64_t *troubled; /* a bit for each session, which spares the others a cache miss */
    uint32_t troubled_count;
    struct gen_trouble *troubles;
    uint64_t loss_limit; /* out of 2^32 */
    struct tb_random random;
    uint64_t withheld; /* packets */
};

void gen_faults_init(struct gen_faults *faults, const struct gen_options *options);
void gen_faults_free(struct gen_faults *faults);
void gen_faults_start(struct gen_faults *faults, const struct gen_options *options,
                      uint64_t now_ns);

/* When the next action is due; TB_NEVER if there is none. */
uint64_t gen_faults_next_ns(const struct gen_faults *faults);
/* Does the next action and returns it, if it is due; else NULL. */
const struct gen_action *gen_faults_step(struct gen_faults *faults, uint64_t now_ns);

static inline bool gen_faults_is_troubled(const struct gen_faults *faults, uint32_t index)
{
    return faults->troubled_count != 0 && faults->troubled[index / 64] >> index % 64 & 1;
}

/* False if the session's next packet is sure to go out as usual. */
static inline bool gen_faults_may_touch(const struct gen_faults *faults, uint32_t index)
{
    return faults->loss_limit != 0 || gen_faults_is_troubled(faults, index);
}

/* Whether the session's next packet is lost. */
bool gen_faults_withhold(struct gen_faults *faults, uint32_t index);
/* How many more copies of it go out. */
uint32_t gen_faults_take_extra(struct gen_faults *faults, uint32_t index);

/* 0 to `count` - 1 in random order. The caller frees them. */
uint32_t *gen_shuffled(uint32_t count, struct tb_random *random);
