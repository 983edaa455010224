/*
 * A packet stamped after its session's deadline ends an outage that began and ended while we were
 * not looking. It is reported with its true times: at once if no other queue can hold a packet from
 * within the gap, and else once they have all been read.
 */
#include "worker/stages.h"

#define STAMP_ERROR_NS (50 * TB_US)

static bool handover_waits(const struct tb_worker *worker, unsigned except)
{
    for (unsigned from = 0; from < worker->plane->worker_count; from++) {
        if (from != except && from != worker->index && tb_ring_peek(&worker->public.handover[from]))
            return true;
    }
    return false;
}

/* The packet's own queue is in order, so it has nothing older. */
static bool all_is_read(const struct tb_worker *worker, uint32_t index, unsigned heard_by,
                        uint64_t until_ns)
{
    return (worker->plane->device_count == 1 || tb_keeps_to_port(&worker->identities[index].key)) &&
           tb_others_horizon_ns(worker, heard_by) >= until_ns && !handover_waits(worker, heard_by);
}

bool tb_judge_gap(struct tb_worker *worker, uint32_t index, const struct tb_received *received)
{
    struct tb_slot *slot = &worker->shard.slots[index];
    slot->bfd.last_rx_ns = worker->shard.hot[index].last_rx_ns;
    struct tb_bfd_deadline deadline = tb_bfd_deadline(&slot->bfd);
    if (deadline.since_ns == 0 || deadline.silence_us == 0 ||
        received->arrival_ns <= deadline.at_ns + STAMP_ERROR_NS)
        return false;

    bool read = all_is_read(worker, index, received->heard_by, deadline.at_ns);
    if (tb_blind_ns(worker, index) > deadline.since_ns)
        return false;
    if (read) {
        struct tb_visit visit = tb_visit_begin(worker, index);
        visit.time_ns = deadline.at_ns;
        tb_bfd_expire(visit.session, tb_now(worker));
        tb_visit_end(worker, &visit);
    } else if (slot->gap_us == 0 && slot->bfd.state == TB_UP) {
        slot->gap_from_ns = deadline.since_ns;
        slot->gap_us = tb_min((received->arrival_ns - deadline.since_ns) / TB_US, UINT32_MAX);
    }
    return read;
}

uint64_t tb_gap_deadline_ns(const struct tb_slot *slot)
{
    return slot->gap_from_ns + tb_bfd_detection_time_us(&slot->bfd) * TB_US;
}

static uint64_t gap_end_ns(const struct tb_slot *slot)
{
    return slot->gap_from_ns + slot->gap_us * TB_US;
}

void tb_narrow_gap(struct tb_slot *slot, const struct tb_received *received)
{
    uint64_t end_ns = gap_end_ns(slot);
    if (received->arrival_ns > tb_gap_deadline_ns(slot))
        end_ns = tb_min(end_ns, received->arrival_ns);
    else
        slot->gap_from_ns = tb_max(slot->gap_from_ns, received->arrival_ns);

    /* A packet without a stamp may have come at any time. */
    bool is_outage = received->stamped && end_ns > tb_gap_deadline_ns(slot) + STAMP_ERROR_NS;
    slot->gap_us = is_outage ? (end_ns - slot->gap_from_ns) / TB_US : 0;
}

/* The session has moved on since, so only readers hear of the outage. */
void tb_settle_gap(struct tb_worker *worker, uint32_t index)
{
    struct tb_slot *slot = &worker->shard.slots[index];
    uint64_t end_ns = gap_end_ns(slot);
    slot->gap_us = 0;
    tb_arm_detection(worker, index);
    if (slot->bfd.last_rx_ns < end_ns || tb_blind_ns(worker, index) > slot->gap_from_ns)
        return;

    slot->flaps++;
    slot->last_down_ns = tb_gap_deadline_ns(slot);
    slot->last_down_diag = TB_DIAG_CONTROL_EXPIRY;
    slot->last_down_suspect = false;
    struct tb_status up = tb_status_of(slot), down = up;
    down.state = TB_DOWN;
    down.diag = TB_DIAG_CONTROL_EXPIRY;
    tb_report_past(worker, index, &down, slot->last_down_ns, slot->gap_from_ns);
    tb_report_past(worker, index, &up, end_ns, end_ns);
    tb_report_later(worker, index);
}
