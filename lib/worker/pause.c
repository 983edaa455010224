/* A worker's part in a restart: asking for a pause, and saving and loading its sessions. */
#include "worker/stages.h"

#define SLOTS_IN_STEP 256

static void ask(struct tb_worker *worker, uint32_t index)
{
    struct tb_bfd_session *session = &worker->shard.slots[index].bfd;
    uint8_t pause_s = worker->pause.request % TB_PAUSE_ROUND;
    if (session->pause_s != pause_s && session->role != TB_ROLE_CLIENT) {
        struct tb_visit visit = tb_visit_begin(worker, index);
        tb_bfd_ask_pause(session, pause_s, tb_now(worker));
        tb_visit_end(worker, &visit);
    }
    if (!tb_bfd_is_understood(session)) {
        worker->pause.waiting++;
        worker->pause.example = index;
    }
}

bool tb_ask_pause(struct tb_worker *worker)
{
    struct tb_pause_answer *answer = &worker->public.pause;
    uint32_t request = TB_PEEK(worker->plane->pause_request);
    if (tb_likely(request == answer->request))
        return false;
    if (request != worker->pause.request) {
        worker->pause = (struct tb_pause_answer){.request = request};
        worker->pause_slot = 1;
    }

    uint32_t end = tb_min(worker->pause_slot + SLOTS_IN_STEP, worker->slot_end);
    for (; worker->pause_slot < end; worker->pause_slot++) {
        const struct tb_slot *slot = &worker->shard.slots[worker->pause_slot];
        if (slot->live && slot->sends)
            ask(worker, worker->pause_slot);
    }
    if (worker->pause_slot >= worker->slot_end) {
        TB_POKE(answer->waiting, worker->pause.waiting);
        TB_POKE(answer->example, worker->pause.example);
        TB_PUBLISH(answer->request, request);
    }
    return true;
}

bool tb_worker_catch_up(struct tb_worker *worker)
{
    bool busy = tb_run_commands(worker);
    tb_report_backlog(worker);
    return busy || worker->unreported > 0;
}

bool tb_worker_save(const struct tb_worker *worker, uint32_t index, struct tb_slot_memo *memo)
{
    const struct tb_slot *slot = &worker->shard.slots[index];
    const struct tb_sender *sender = &worker->shard.senders[index];
    if (!slot->live)
        return false;
    *memo = (struct tb_slot_memo){.bfd = tb_bfd_save(&slot->bfd),
                                  .rcv_auth_seq = slot->rcv_auth_seq,
                                  .auth_seq_known = slot->auth_seq_known};
    if (slot->sends) {
        memo->xmit_auth_seq = sender->xmit_auth_seq;
        memo->last_hop = sender->last_hop;
    }
    if (slot->bfd.role == TB_ROLE_PEER) {
        memo->echo_token = sender->echo_token;
        memo->echoes_sent = sender->echoes_sent;
        memo->echoes_received = sender->echoes_received;
    }
    return true;
}

static void load_sender(struct tb_worker *worker, uint32_t index, const struct tb_slot_memo *memo,
                        const struct tb_addr *remote)
{
    struct tb_sender *sender = &worker->shard.senders[index];
    uint8_t role = worker->shard.slots[index].bfd.role;
    sender->xmit_auth_seq = memo->xmit_auth_seq;
    tb_note_last_hop(worker, sender, memo->last_hop);
    if (role == TB_ROLE_PEER) {
        sender->echo_token = memo->echo_token;
        sender->echoes_sent = memo->echoes_sent;
        sender->echoes_received = memo->echoes_received;
    } else if (role == TB_ROLE_INGRESS || role == TB_ROLE_EGRESS) {
        sender->remote = *remote;
    }
}

struct tb_status tb_worker_load(struct tb_worker *worker, const struct tb_command *command,
                                const struct tb_slot_memo *memo, struct tb_row_counts counts,
                                const struct tb_addr *remote)
{
    struct tb_slot *slot = &worker->shard.slots[command->slot];
    struct tb_hot *hot = &worker->shard.hot[command->slot];
    tb_init_slot(worker, command);
    tb_bfd_load(&slot->bfd, &memo->bfd, tb_now(worker));
    slot->flaps = counts.flaps;
    slot->suspect = counts.suspect;
    slot->rcv_auth_seq = memo->rcv_auth_seq;
    slot->auth_seq_known = slot->auth_seq_loose = memo->auth_seq_known;
    hot->tally = counts.rx_packets * TB_TALLY_PACKET;
    hot->last_rx_ns = slot->bfd.last_rx_ns;
    if (command->sends) {
        load_sender(worker, command->slot, memo, remote);
        worker->shard.senders[command->slot].tx_packets = counts.tx_packets;
    } else { /* the timer moves itself with `last_rx_ns`, so resuming need not touch the slot */
        tb_arm_detection(worker, command->slot);
    }
    return tb_status_of(slot);
}

void tb_worker_discard_backlog(struct tb_worker *worker)
{
    for (unsigned device = 0; device < worker->plane->device_count; device++) {
        struct tb_queue *queue = worker->lanes[device].queue;
        for (uint32_t taken = 0; queue && taken <= 2 * queue->depth; taken += TB_BURST) {
            queue->receive(queue, &worker->burst);
            if (worker->burst.drained || worker->burst.count == 0)
                break;
        }
    }
}

void tb_worker_resume(struct tb_worker *worker, uint64_t now_ns)
{
    worker->now_ns = worker->awake_by_ns = now_ns;
    for (uint32_t index = 1; index < worker->slot_end; index++) {
        struct tb_hot *hot = &worker->shard.hot[index];
        if (hot->last_rx_ns != 0)
            hot->last_rx_ns = now_ns;
        if (worker->identities[index].local_discr == 0) /* a silent tail */
            continue;
        struct tb_visit visit = tb_visit_begin(worker, index);
        tb_bfd_resume(visit.session, tb_now(worker));
        tb_visit_end(worker, &visit);
    }
}
