/* Reads the queues and the hand-over rings, and keeps track of how far they have been read. */
#include "worker/stages.h"

#define BURSTS_IN_STEP 8
#define FULL_MARGIN 64 /* a NIC refills its ring in batches, so it is full before its depth */

void tb_mark_blind(struct tb_plane_device *device, uint64_t now_ns)
{
    uint64_t seen_ns = TB_PEEK(device->blind_ns);
    while (seen_ns < now_ns &&
           !__atomic_compare_exchange_n(&device->blind_ns, &seen_ns, now_ns, true, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED))
        ;
}

void tb_note_blind(struct tb_worker *worker, unsigned device)
{
    struct tb_lane *lane = &worker->lanes[device];
    uint64_t from_ns = tb_max(lane->blind_until_ns, lane->horizon_ns);
    tb_count(&worker->public.stats.blind_ns, worker->now_ns - tb_min(from_ns, worker->now_ns));
    lane->blind_until_ns = worker->now_ns;
    tb_mark_blind(&worker->plane->devices[device], worker->now_ns);
}

/*
 * A queue has been read up to the time before the read that emptied it. One that never empties
 * has been read up to a time once a whole queueful has been taken since.
 */
static void advance_horizon(struct tb_worker *worker, unsigned device, uint64_t before_ns)
{
    struct tb_lane *lane = &worker->lanes[device];
    const struct tb_burst *burst = &worker->burst;
    uint32_t depth = lane->queue->depth;

    if (lane->run_length == 0)
        lane->run_start_ns = before_ns;
    lane->run_length += burst->count;
    /* A queue that cannot say so itself may have been full if a queueful came without a pause. */
    bool maybe_full =
        !lane->queue->tells_full && lane->run_length + tb_min(FULL_MARGIN, depth / 8) >= depth;
    /* Frames from before a loss may be read up to a queueful after it was noticed. */
    if (tb_unlikely(burst->lost || maybe_full || lane->before_loss > 0)) {
        tb_note_blind(worker, device);
        if (burst->lost || maybe_full)
            lane->before_loss = depth;
        lane->before_loss =
            burst->drained ? 0 : lane->before_loss - tb_min(lane->before_loss, burst->count);
    }

    /* Without buffers nothing can be read. That is blindness, and must not stop the clock. */
    if (burst->drained || (burst->lost && burst->count == 0)) {
        lane->horizon_ns = before_ns;
        lane->run_length = 0;
    } else if (lane->run_length >= depth) {
        lane->horizon_ns = lane->run_start_ns;
        lane->run_length = 0;
    }
}

static unsigned poll_queue(struct tb_worker *worker, unsigned device)
{
    struct tb_queue *queue = worker->lanes[device].queue;
    struct tb_burst *burst = &worker->burst;
    unsigned total = 0;

    for (unsigned i = 0; i < BURSTS_IN_STEP; i++) {
        uint64_t before_ns = worker->now_ns;
        queue->receive(queue, burst);
        worker->now_ns = burst->now_ns;
        advance_horizon(worker, device, before_ns);
        if (burst->count == 0)
            break;
        tb_receive_burst(worker, device);
        total += burst->count;
        if (burst->drained)
            break;
    }
    return total;
}

bool tb_poll_queues(struct tb_worker *worker)
{
    uint64_t horizon_ns = TB_NEVER;
    unsigned total = 0;
    worker->behind = false;
    for (unsigned device = 0; device < worker->plane->device_count; device++) {
        if (!worker->lanes[device].queue)
            continue;
        total += poll_queue(worker, device);
        worker->behind |= worker->lanes[device].run_length > 0;
        horizon_ns = tb_min(horizon_ns, worker->lanes[device].horizon_ns);
    }
    tb_count(&worker->public.stats.rx_packets, total);
    worker->horizon_ns = tb_min(horizon_ns, worker->now_ns);
    TB_PUBLISH(worker->public.horizon_ns, horizon_ns);
    return total > 0;
}

void tb_hand_over(struct tb_worker *worker, unsigned owner, const struct tb_received *received)
{
    struct tb_worker_public *other = tb_worker_public(worker->plane->workers[owner]);
    const struct tb_ring *ring = &other->handover[worker->index];
    struct tb_received *message = tb_ring_claim(ring);
    if (!message) {
        tb_drop(worker, TB_DROP_HANDOVER_FULL);
        tb_note_blind(worker, worker->plane->ports[received->port].device);
        return;
    }
    *message = *received;
    tb_ring_publish(ring);
    tb_count(&worker->public.stats.handed_over, 1);
}

bool tb_poll_handover(struct tb_worker *worker, unsigned most)
{
    bool busy = false;
    for (unsigned from = 0; from < worker->plane->worker_count; from++) {
        const struct tb_ring *ring = &worker->public.handover[from];
        const struct tb_received *received;
        for (unsigned left = tb_min(most, ring->count); left > 0; left--) {
            if (!(received = tb_ring_peek(ring)))
                break;
            worker->now_ns = tb_max(worker->now_ns, received->arrival_ns);
            tb_demux_handed_over(worker, received);
            tb_ring_consume(ring);
            busy = true;
        }
        /* Ring by ring: what waits in the batch is hidden from tb_judge_gap. */
        if (worker->arrival_count > 0)
            tb_deliver_arrivals(worker);
    }
    return busy;
}
