/*
 * Tells the control thread what changed. A change of state goes at once. Lesser news, and whatever
 * the ring had no room for, is marked in a bitmap and sent later as the session then is.
 */
#include "worker/stages.h"

#define WORDS_IN_STEP 256
#define REPORTS_IN_STEP 64

struct tb_status tb_status_of(const struct tb_slot *slot)
{
    const struct tb_bfd_session *session = &slot->bfd;
    struct tb_bfd_timers timers = tb_bfd_timers(session);
    return (struct tb_status){
        .detection_time_us = timers.detection_us,
        .remote_discr = session->remote_discr,
        .remote_tx_us = session->remote_min_tx_us,
        .remote_rx_us = session->remote_min_rx_us,
        .remote_echo_rx_us = session->remote_echo_rx_us,
        .tx_interval_us = timers.tx_us,
        .rx_interval_us = timers.rx_us,
        .echo_interval_us = timers.echo_us,
        .remote_flags = session->remote_flags,
        .demand_active = timers.demand,
        .state = session->state,
        .remote_state = session->remote_state,
        .diag = session->diag,
        .remote_diag = session->remote_diag,
        .remote_mult = session->remote_mult,
        .tail_status = session->tail_status,
        .suspect = slot->suspect,
        .finished = session->finished,
    };
}

void tb_report_later(struct tb_worker *worker, uint32_t slot)
{
    uint64_t *word = &worker->shard.unreported[slot / 64], bit = UINT64_C(1) << slot % 64;
    worker->unreported += !(*word & bit);
    *word |= bit;
}

void tb_report_now(struct tb_worker *worker, uint32_t index, const struct tb_status *status,
                   uint64_t time_ns)
{
    tb_report_past(worker, index, status, time_ns, worker->shard.hot[index].last_rx_ns);
}

void tb_report_past(struct tb_worker *worker, uint32_t index, const struct tb_status *status,
                    uint64_t time_ns, uint64_t last_rx_ns)
{
    struct tb_report *report = tb_ring_claim(&worker->public.reports);
    if (!report) {
        tb_report_later(worker, index);
        return;
    }
    struct tb_shard *shard = &worker->shard;
    struct tb_slot *slot = &shard->slots[index];
    *report = (struct tb_report){
        .status = *status,
        .time_ns = time_ns,
        .last_rx_ns = last_rx_ns,
        .last_down_ns = slot->last_down_ns,
        .slot = index,
        .flaps = slot->flaps,
        .rx_packets = shard->hot[index].tally / TB_TALLY_PACKET,
        .last_down_diag = slot->last_down_diag,
        .last_down_suspect = slot->last_down_suspect,
        .poll_ended = slot->poll_ended,
    };
    if (slot->sends) {
        report->tx_packets = shard->senders[index].tx_packets;
        report->remote = shard->senders[index].remote;
    }
    tb_ring_publish(&worker->public.reports);
    slot->poll_ended = false;

    if (worker->unreported > 0) {
        uint64_t *word = &shard->unreported[index / 64], bit = UINT64_C(1) << index % 64;
        worker->unreported -= (*word & bit) != 0;
        *word &= ~bit;
    }
}

bool tb_report_backlog(struct tb_worker *worker)
{
    /* Half of the ring stays free for changes of state. */
    const struct tb_ring *ring = &worker->public.reports;
    if (worker->unreported == 0 || tb_ring_room(ring) < ring->count / 2)
        return false;

    unsigned sent = 0;
    for (unsigned i = 0; i < WORDS_IN_STEP && sent < REPORTS_IN_STEP && worker->unreported; i++) {
        uint32_t word = worker->unreported_word + 1;
        worker->unreported_word = word = word * 64 < worker->slot_end ? word : 0;
        for (uint64_t bits = worker->shard.unreported[word]; bits != 0; bits &= bits - 1, sent++) {
            uint32_t index = word * 64 + __builtin_ctzll(bits);
            struct tb_status status = tb_status_of(&worker->shard.slots[index]);
            tb_report_now(worker, index, &status, worker->now_ns);
        }
    }
    return true;
}
