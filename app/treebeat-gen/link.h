/* Where frames go, and the clock that goes with it: a DPDK port, or nowhere on a virtual clock. */
#pragma once

#include "options.h"
#include "port/queue.h"

struct gen_link {
    uint64_t (*now_ns)(struct gen_link *link);
    void (*sleep_until)(struct gen_link *link, uint64_t ns);
    /* These three are as in tb_queue, but all frames of a burst have one size. */
    void (*receive)(struct gen_link *link, unsigned queue, struct tb_burst *burst);
    unsigned (*reserve)(struct gen_link *link, unsigned queue, uint8_t **buffers, unsigned count);
    unsigned (*send)(struct gen_link *link, unsigned queue, unsigned count, unsigned size);
    void (*close)(struct gen_link *link);
    struct tb_mac mac;
    uint32_t depth;    /* the most frames that can wait to be received */
    uint64_t epoch_ns; /* added to the clock, gives the time since 1970 */
};

/* Takes every frame at once. Time passes only in its sleep. */
struct gen_link *gen_link_virtual(void);

/* Starts DPDK with the EAL arguments, which it may reorder, opens the port and waits for its link.
 */
struct gen_link *gen_link_dpdk(int argc, char **argv, const struct gen_options *options,
                               const volatile int *stop, struct tb_error *error);
