/*
 * A queue that stands for another, so that a device can be closed and opened again under a running
 * worker. Neither thread ever waits for the other.
 */
#pragma once

#include <stdatomic.h>

#include "base/shared.h"
#include "port/queue.h"

struct tb_relay {
    struct tb_queue queue; /* first, so that it leads here */
    struct tb_queue *inner;
    atomic_int state;
    bool lending;
} TB_LINE_ALIGNED;

/* A relay starts detached: it receives nothing, and lends no buffer. */
void tb_relay_init(struct tb_relay *relay);
/* While it is detached. */
void tb_relay_attach(struct tb_relay *relay, struct tb_queue *inner);
/* Call it until it is true: the worker has then let go of the inner queue and of its frames. */
bool tb_relay_detach(struct tb_relay *relay);
