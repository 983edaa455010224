/*
 * The full route, second half: authenticates a batch of packets together, then gives each to its
 * state machine, or to the control thread if it would open a session.
 */
#include "worker/stages.h"

static enum tb_drop pass_first(struct tb_worker *worker, const struct tb_received *received)
{
    bool tail = received->key.role == TB_ROLE_TAIL;
    const struct tb_ring *ring = tail ? &worker->public.new_tails : &worker->public.new_clients;
    if (tb_ring_room(ring) == 0)
        return TB_DROP_CONTROL_RING_FULL;
    /* A head will send again. A tail's report may not, so the control thread queues those. */
    if (tail && !tb_bucket_take(&worker->creations, worker->now_ns))
        return TB_DROP_CREATION_RATE;
    *(struct tb_received *)tb_ring_claim(ring) = *received;
    tb_ring_publish(ring);
    return TB_ACCEPT;
}

/* RFC 5880 §6.8.1: a sequence number is forgotten after twice the Detection Time of silence. */
static bool in_sequence(const struct tb_bfd_session *session, const struct tb_arrival *arrival,
                        uint8_t type, uint32_t last, uint64_t last_ns)
{
    const struct tb_received *received = &arrival->received;
    return tb_auth_in_window(type, last, received->auth_sequence,
                             received->packet.control.detect_mult) ||
           received->arrival_ns >= last_ns + 2 * tb_bfd_detection_time_us(session) * TB_US;
}

static bool accept_sequence(struct tb_worker *worker, const struct tb_arrival *arrival,
                            uint8_t type)
{
    const struct tb_received *received = &arrival->received;
    struct tb_slot *slot = &worker->shard.slots[arrival->slot];

    if (slot->bfd.role == TB_ROLE_TAIL && !(received->packet.control.flags & TB_FLAG_MULTIPOINT)) {
        struct tb_sender *sender = &worker->shard.senders[arrival->slot];
        if (sender->unicast_auth_ns != 0 &&
            !in_sequence(&slot->bfd, arrival, type, sender->unicast_auth_seq,
                         sender->unicast_auth_ns))
            return false;
        sender->unicast_auth_seq = received->auth_sequence;
        sender->unicast_auth_ns = received->arrival_ns;
        return true;
    }

    /*
     * Packets that we lost ourselves took sequence numbers with them. Refusing the next ones would
     * turn our blindness into a Down, so after it any number further ahead will do.
     */
    uint64_t last_ns = worker->shard.hot[arrival->slot].last_rx_ns;
    uint32_t ahead = received->auth_sequence - slot->rcv_auth_seq;
    if (slot->auth_seq_known &&
        !in_sequence(&slot->bfd, arrival, type, slot->rcv_auth_seq, last_ns) &&
        !((int32_t)ahead > 0 &&
          (slot->auth_seq_loose || tb_blind_ns(worker, arrival->slot) >= last_ns)))
        return false;
    slot->rcv_auth_seq = received->auth_sequence;
    slot->auth_seq_known = true;
    slot->auth_seq_loose = false;
    return true;
}

static void note_far_end(struct tb_sender *sender, const struct tb_packet *packet)
{
    sender->last_hop = packet->src_mac;
    if (packet->src.family != TB_FAMILY_NONE)
        sender->remote = packet->src;
}

static enum tb_drop deliver(struct tb_worker *worker, const struct tb_arrival *arrival,
                            uint8_t auth_type)
{
    const struct tb_received *received = &arrival->received;
    const struct tb_bfd_control *control = &received->packet.control;
    struct tb_slot *slot = &worker->shard.slots[arrival->slot];
    struct tb_hot *hot = &worker->shard.hot[arrival->slot];

    if (auth_type > TB_AUTH_SIMPLE && slot->live && !accept_sequence(worker, arrival, auth_type))
        return TB_DROP_AUTH_SEQUENCE;
    if (received->stamped && slot->live)
        tb_judge_gap(worker, arrival->slot, received);
    if (!slot->live) /* an earlier packet of this batch, or the gap, ended it */
        return TB_DROP_NO_SESSION;

    struct tb_visit visit = tb_visit_begin(worker, arrival->slot);
    enum tb_drop drop =
        tb_bfd_receive(visit.session, control, received->arrival_ns, tb_now(worker));
    if (drop == TB_ACCEPT) {
        TB_POKE(hot->tally, hot->tally + TB_TALLY_PACKET);
        tb_count(&worker->public.stats.accepted, 1);
        if (slot->bfd.role == TB_ROLE_INGRESS || slot->bfd.role == TB_ROLE_EGRESS)
            note_far_end(&worker->shard.senders[arrival->slot], &received->packet);
    }
    tb_visit_end(worker, &visit);

    if (drop == TB_ACCEPT && auth_type == 0 && arrival->frame && slot->live &&
        tb_bfd_is_repeat(visit.session, control))
        tb_remember_frame(worker, arrival);
    return drop;
}

static enum tb_drop check_before_auth(struct tb_worker *worker, struct tb_arrival *arrival)
{
    const struct tb_plane *plane = worker->plane;
    if (!TB_PEEK(plane->devices[plane->ports[arrival->received.port].device].link_up))
        return TB_DROP_LINK_DOWN;
    if (arrival->slot == 0)
        return TB_ACCEPT;

    const struct tb_slot *slot = &worker->shard.slots[arrival->slot];
    if (!slot->live)
        return TB_DROP_BEING_CREATED;
    arrival->policy = tb_policy_of(&slot->bfd);
    return tb_admit(worker, arrival);
}

void tb_deliver_arrivals(struct tb_worker *worker)
{
    struct tb_arrival *admitted[TB_BURST];
    struct tb_auth_check checks[TB_BURST];
    unsigned count = 0;

    for (unsigned i = 0; i < worker->arrival_count; i++) {
        struct tb_arrival *arrival = &worker->arrivals[i];
        enum tb_drop drop = check_before_auth(worker, arrival);
        if (drop != TB_ACCEPT) {
            tb_drop(worker, drop);
            continue;
        }
        checks[count] = (struct tb_auth_check){.packet = arrival->received.payload,
                                               .keys = &arrival->policy->keys};
        admitted[count++] = arrival;
    }
    worker->arrival_count = 0;
    tb_auth_verify(worker->auth, checks, count);

    for (unsigned i = 0; i < count; i++) {
        struct tb_arrival *arrival = admitted[i];
        enum tb_drop drop = checks[i].verdict;
        arrival->received.auth_sequence = checks[i].sequence;
        if (drop == TB_ACCEPT)
            drop = arrival->slot != 0 ? deliver(worker, arrival, checks[i].type)
                                      : pass_first(worker, &arrival->received);
        if (drop != TB_ACCEPT)
            tb_drop(worker, drop);
    }
}
