#include "port/relay.h"

#include "port/clock.h"

/* The worker takes it from LEAVING to DETACHED, and the control thread does the rest. */
enum state {
    DETACHED,
    ATTACHED,
    LEAVING,
};

static inline enum state state_of(const struct tb_relay *relay)
{
    return atomic_load_explicit(&relay->state, memory_order_acquire);
}

static void receive(struct tb_queue *base, struct tb_burst *burst)
{
    struct tb_relay *relay = (struct tb_relay *)base;
    enum state state = state_of(relay);
    if (state == ATTACHED) {
        base->depth = relay->inner->depth;
        relay->inner->receive(relay->inner, burst);
        return;
    }
    if (state == LEAVING && !relay->lending)
        atomic_store_explicit(&relay->state, DETACHED, memory_order_release);
    burst->count = 0;
    burst->drained = true;
    burst->lost = burst->stamped = false;
    burst->now_ns = tb_clock_ns();
}

static unsigned reserve(struct tb_queue *base, uint8_t **buffers, unsigned count)
{
    struct tb_relay *relay = (struct tb_relay *)base;
    count = state_of(relay) == ATTACHED ? relay->inner->reserve(relay->inner, buffers, count) : 0;
    relay->lending = count > 0;
    return count;
}

static unsigned send_lent(struct tb_queue *base, const uint16_t *sizes, unsigned count)
{
    struct tb_relay *relay = (struct tb_relay *)base;
    unsigned sent = relay->lending ? relay->inner->send(relay->inner, sizes, count) : 0;
    relay->lending = false;
    return sent;
}

static enum tb_drop send_long(struct tb_queue *base, const uint8_t *frame, size_t size)
{
    struct tb_relay *relay = (struct tb_relay *)base;
    return state_of(relay) == ATTACHED ? relay->inner->send_long(relay->inner, frame, size)
                                       : TB_DROP_LINK_DOWN;
}

void tb_relay_init(struct tb_relay *relay)
{
    *relay = (struct tb_relay){
        .queue = {.receive = receive,
                  .reserve = reserve,
                  .send = send_lent,
                  .send_long = send_long},
    };
}

void tb_relay_attach(struct tb_relay *relay, struct tb_queue *inner)
{
    if (!relay->inner) /* no worker has it yet; later, the worker copies this itself */
        relay->queue.depth = inner->depth;
    relay->inner = inner;
    atomic_store_explicit(&relay->state, ATTACHED, memory_order_release);
}

bool tb_relay_detach(struct tb_relay *relay)
{
    enum state state = state_of(relay);
    if (state == ATTACHED)
        atomic_store_explicit(&relay->state, LEAVING, memory_order_relaxed);
    return state == DETACHED;
}
