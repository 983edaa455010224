/* What surrounds every call into a state machine. */
#include "worker/stages.h"

struct tb_visit tb_visit_begin(struct tb_worker *worker, uint32_t index)
{
    struct tb_slot *slot = &worker->shard.slots[index];
    struct tb_hot *hot = &worker->shard.hot[index];

    slot->bfd.last_rx_ns = hot->last_rx_ns;
    tb_forget_frame(hot);
    if (slot->sends) {
        struct tb_sender *sender = &worker->shard.senders[index];
        if (sender->repeated_ns != 0)
            tb_bfd_repeated(&slot->bfd, sender->repeated_ns, sender->next_tx_ns);
        sender->repeated_ns = 0;
    }
    return (struct tb_visit){index, &slot->bfd, tb_status_of(slot), worker->now_ns, false};
}

/* Whether the Down is what a far end causes when it stops hearing us: it says so, or slows down. */
static bool may_have_missed_us(const struct tb_bfd_session *session)
{
    if (session->diag == TB_DIAG_CONTROL_EXPIRY)
        return session->role != TB_ROLE_TAIL && session->role != TB_ROLE_CLIENT;
    return session->diag == TB_DIAG_NEIGHBOR_DOWN &&
           (session->remote_diag == TB_DIAG_CONTROL_EXPIRY ||
            session->remote_diag == TB_DIAG_ECHO_FAILED);
}

static bool we_fell_silent(const struct tb_worker *worker, const struct tb_visit *visit)
{
    if (!may_have_missed_us(visit->session) || visit->before.tx_interval_us == 0)
        return false;
    uint64_t interval_ns = visit->before.tx_interval_us * TB_US;
    uint64_t its_detection_ns = interval_ns * visit->session->params->multiplier;
    uint64_t stall_ns = tb_max(its_detection_ns - interval_ns, interval_ns / 10);
    /* The news takes a packet at the slow rate; our own verdict, a Detection Time and its grace. */
    uint64_t memory_ns = visit->session->diag == TB_DIAG_CONTROL_EXPIRY
                             ? 2 * visit->before.detection_time_us * TB_US + interval_ns
                             : TB_SECOND;
    uint64_t lately_ns = visit->time_ns - tb_min(visit->time_ns, its_detection_ns + memory_ns);
    /* A stall that began after the verdict was due cannot have caused it. */
    uint64_t due_ns = visit->session->last_rx_ns + visit->before.detection_time_us * TB_US;
    if (visit->session->diag == TB_DIAG_CONTROL_EXPIRY &&
        worker->stall_end_ns - worker->stall_ns + stall_ns > due_ns)
        return tb_tx_lost_ns(worker, visit->slot) > lately_ns;
    return tb_unsent_ns(worker, visit->slot, stall_ns) > lately_ns;
}

static void note_transition(struct tb_worker *worker, const struct tb_visit *visit)
{
    struct tb_slot *slot = &worker->shard.slots[visit->slot];
    slot->suspect = slot->bfd.state == TB_DOWN && (visit->suspect || we_fell_silent(worker, visit));
    if (visit->before.state == TB_UP) {
        slot->flaps++;
        slot->last_down_ns = visit->time_ns;
        slot->last_down_diag = slot->bfd.diag;
        slot->last_down_suspect = slot->suspect;
    }
}

static void retire(struct tb_worker *worker, uint32_t index)
{
    struct tb_shard *shard = &worker->shard;
    struct tb_timer timer = {index, 0};
    shard->slots[index].live = false;
    tb_watch(worker, timer, TB_NEVER);
    if (shard->slots[index].sends) {
        tb_wheel_set(&shard->sending, timer, TB_NEVER);
        tb_ring_leave(shard, index);
    }
}

void tb_visit_end(struct tb_worker *worker, const struct tb_visit *visit)
{
    struct tb_slot *slot = &worker->shard.slots[visit->slot];
    TB_POKE(worker->shard.hot[visit->slot].last_rx_ns, slot->bfd.last_rx_ns);

    if (slot->sends && !slot->bfd.finished)
        tb_send_due(worker, visit->slot);
    if (slot->bfd.state != visit->before.state)
        note_transition(worker, visit);
    if (tb_unlikely(slot->gap_us != 0) &&
        (slot->bfd.state != TB_UP ||
         tb_bfd_detection_time_us(&slot->bfd) != visit->before.detection_time_us))
        slot->gap_us = 0; /* it can no longer be judged */
    if (slot->bfd.finished)
        retire(worker, visit->slot);
    else
        tb_arm_detection(worker, visit->slot);
    if (slot->poll_watched && (slot->bfd.finished || !tb_bfd_is_polling(&slot->bfd))) {
        slot->poll_watched = false;
        slot->poll_ended = true;
    }

    struct tb_status status = tb_status_of(slot);
    if (status.state != visit->before.state || status.tail_status != visit->before.tail_status ||
        status.remote_diag != visit->before.remote_diag || status.finished || slot->poll_ended)
        tb_report_now(worker, visit->slot, &status, visit->time_ns);
    else if (memcmp(&status, &visit->before, sizeof(status)) != 0)
        tb_report_later(worker, visit->slot);
}
