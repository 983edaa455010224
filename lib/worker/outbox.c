/* Gathers outgoing frames into a batch for each device. */
#include "worker/vlan.h"

static void flush_lane(struct tb_worker *worker, unsigned device)
{
    struct tb_lane *lane = &worker->lanes[device];
    if (tb_unlikely(TB_PEEK(worker->plane->devices[device].retypes))) {
        for (unsigned i = 0; i < lane->filled; i++)
            tb_give_tag_types(worker->plane, device, lane->buffers[i], lane->sizes[i]);
    }
    unsigned sent = lane->queue->send(lane->queue, lane->sizes, lane->filled);
    tb_count(&worker->public.stats.tx_packets, sent);
    tb_count(&worker->public.tx[device].taken, sent);
    if (tb_unlikely(sent < lane->filled)) {
        tb_count(&worker->public.stats.drops[TB_DROP_TX_FULL], lane->filled - sent);
        tb_count(&worker->public.tx[device].refused, lane->filled - sent);
        lane->tx_lost_ns = worker->now_ns;
    }
    lane->lent = lane->filled = 0;
}

uint8_t *tb_outbox_refill(struct tb_worker *worker, unsigned device)
{
    struct tb_lane *lane = &worker->lanes[device];
    if (lane->lent > 0)
        flush_lane(worker, device);
    if (!TB_PEEK(worker->plane->devices[device].link_up)) {
        tb_drop(worker, TB_DROP_LINK_DOWN);
        return NULL;
    }
    lane->lent = lane->queue->reserve(lane->queue, lane->buffers, TB_TX_BATCH);
    if (lane->lent == 0) {
        tb_drop(worker, TB_DROP_NO_BUFFER);
        lane->tx_lost_ns = worker->now_ns;
        return NULL;
    }
    return lane->buffers[0];
}

void tb_outbox_flush(struct tb_worker *worker)
{
    for (unsigned device = 0; device < worker->plane->device_count; device++) {
        if (worker->lanes[device].lent > 0)
            flush_lane(worker, device);
    }
}

static enum tb_drop send_long(struct tb_worker *worker, unsigned device, uint8_t *frame,
                              size_t size)
{
    struct tb_lane *lane = &worker->lanes[device];
    if (lane->lent > 0)
        flush_lane(worker, device);
    if (!TB_PEEK(worker->plane->devices[device].link_up))
        return TB_DROP_LINK_DOWN;
    if (!lane->queue->send_long)
        return TB_DROP_TOO_LONG;
    tb_give_tag_types(worker->plane, device, frame, size);
    enum tb_drop drop = lane->queue->send_long(lane->queue, frame, size);
    tb_count(&worker->public.stats.tx_packets, drop == TB_ACCEPT);
    tb_count(&worker->public.tx[device].taken, drop == TB_ACCEPT);
    tb_count(&worker->public.tx[device].refused, drop == TB_DROP_TX_FULL);
    if (drop == TB_DROP_TX_FULL || drop == TB_DROP_NO_BUFFER)
        lane->tx_lost_ns = worker->now_ns;
    return drop;
}

void tb_outbox_copy(struct tb_worker *worker, unsigned device, uint8_t *frame, size_t size)
{
    if (size > TB_FRAME_USUAL) {
        enum tb_drop drop = send_long(worker, device, frame, size);
        if (drop != TB_ACCEPT)
            tb_drop(worker, drop);
        return;
    }
    uint8_t *buffer = tb_outbox_buffer(worker, device);
    if (buffer) {
        memcpy(buffer, frame, size);
        tb_outbox_add(worker, device, size);
    }
}

/* Sends what the control thread has written. */
bool tb_outbox_forward(struct tb_worker *worker)
{
    const struct tb_ring *ring = &worker->public.outgoing;
    struct tb_parcel *parcel;
    unsigned count = 0;
    for (; count < TB_TX_BATCH && (parcel = tb_ring_peek(ring)); count++) {
        tb_outbox_copy(worker, worker->plane->ports[parcel->port].device, parcel->frame,
                       parcel->size);
        tb_ring_consume(ring);
    }
    return count > 0;
}
