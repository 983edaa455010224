/* Where frames go, and the clock that goes with it: a DPDK port, or nowhere on a virtual clock. */
#pragma once

#include "options.h"
#include "port/queue.h"

struct gen_link {
    uint64_t (*now_ns)(struct gen_link *link);
    void (*sleep_until)(struct gen_link *link, uint64_t ns);
    /* Gives up to TB_BURST frames, which stay valid until the next call. */
    unsigned (*receive)(struct gen_link *link, unsigned queue, struct tb_frame *frames);
    /* Lends up to TB_BURST buffers for frames of `size` bytes; false if there are none now. */
    bool (*reserve)(struct gen_link *link, uint8_t **buffers, unsigned count, unsigned size);
    /* Offers the port those that it has not taken yet, and returns how many are left. */
    unsigned (*send)(struct gen_link *link, unsigned queue);
    void (*close)(struct gen_link *link);
    struct tb_mac mac;
    uint64_t epoch_ns; /* added to the clock, gives the time since 1970 */
};

/* Takes every frame at once. Time passes only in its sleep. */
struct gen_link *gen_link_virtual(void);

/* Starts DPDK with the EAL arguments in `argv`, opens the port and waits for its link. */
struct gen_link *gen_link_dpdk(int argc, char **argv, const struct gen_options *options,
                               const volatile int *stop, struct tb_error *error);
