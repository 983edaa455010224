/* Sequence numbers of authenticated packets (RFC 5880 §6.7.3), once the digest has passed. */
#include "worker/stages.h"

#define DETECT_MULT_AT 2

static bool in_window(const struct tb_auth_check *check, uint32_t last)
{
    return tb_auth_in_window(check->type, last, check->sequence, check->packet[DETECT_MULT_AT]);
}

/* RFC 5880 §6.8.1: after twice the Detection Time of silence. */
static bool is_forgotten(const struct tb_slot *slot, uint64_t last_ns, uint64_t arrival_ns)
{
    return arrival_ns >= last_ns + 2 * tb_bfd_detection_time_us(&slot->bfd) * TB_US;
}

/*
 * Packets that we lost ourselves took sequence numbers with them. Refusing the next ones would
 * turn our blindness into a Down, so after it any number further ahead will do. The same goes for a
 * silence that a stall may have hidden: a backlog without stamps seems to come all at once.
 */
static bool may_leave_window(const struct tb_worker *worker, uint32_t index, uint32_t sequence,
                             uint64_t arrival_ns)
{
    const struct tb_slot *slot = &worker->shard.slots[index];
    uint64_t last_ns = worker->shard.hot[index].last_rx_ns;
    if (!slot->auth_seq_known || is_forgotten(slot, last_ns, arrival_ns))
        return true;
    return (int32_t)(sequence - slot->rcv_auth_seq) > 0 &&
           (slot->auth_seq_loose || tb_blind_ns(worker, index) >= last_ns ||
            is_forgotten(slot, last_ns, arrival_ns + tb_longest_wait_ns(worker->plane, last_ns)));
}

bool tb_take_sequence(struct tb_worker *worker, uint32_t index, const struct tb_auth_check *check,
                      uint64_t arrival_ns)
{
    struct tb_slot *slot = &worker->shard.slots[index];
    if (check->type <= TB_AUTH_SIMPLE) {
        slot->auth_seq_known = false; /* a change of key may bring numbers back, from anywhere */
        return true;
    }
    if (!in_window(check, slot->rcv_auth_seq) &&
        !may_leave_window(worker, index, check->sequence, arrival_ns))
        return false;
    slot->rcv_auth_seq = check->sequence;
    slot->auth_seq_known = true;
    slot->auth_seq_loose = false;
    return true;
}

bool tb_take_unicast_sequence(struct tb_worker *worker, uint32_t index,
                              const struct tb_auth_check *check, uint64_t arrival_ns)
{
    struct tb_sender *sender = &worker->shard.senders[index];
    if (check->type <= TB_AUTH_SIMPLE) {
        sender->unicast_auth_ns = 0;
        return true;
    }
    if (sender->unicast_auth_ns != 0 && !in_window(check, sender->unicast_auth_seq) &&
        !is_forgotten(&worker->shard.slots[index], sender->unicast_auth_ns, arrival_ns))
        return false;
    sender->unicast_auth_seq = check->sequence;
    sender->unicast_auth_ns = arrival_ns;
    return true;
}
