/*
 * The full route, second half: authenticates a batch of packets together, then gives each to its
 * state machine, or to the control thread if it would open a session.
 */
#include "worker/image.h"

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

static void note_far_end(struct tb_worker *worker, uint32_t slot,
                         const struct tb_received *received)
{
    struct tb_sender *sender = &worker->shard.senders[slot];
    const struct tb_packet *packet = &received->packet;
    uint8_t role = worker->shard.slots[slot].bfd.role;
    tb_note_last_hop(worker, sender, (struct tb_last_hop){packet->src_mac, received->port});
    if ((role == TB_ROLE_INGRESS || role == TB_ROLE_EGRESS) && packet->src.family != TB_FAMILY_NONE)
        sender->remote = packet->src;
}

static void count_accepted(struct tb_worker *worker, uint32_t slot)
{
    struct tb_hot *hot = &worker->shard.hot[slot];
    TB_POKE(hot->tally, hot->tally + TB_TALLY_PACKET);
    tb_count(&worker->public.stats.accepted, 1);
}

/* It says nothing of the LSP, so it ends no gap and is never kept as an image. */
static enum tb_drop deliver_routed(struct tb_worker *worker, const struct tb_arrival *arrival,
                                   const struct tb_auth_check *check)
{
    if (!worker->shard.slots[arrival->slot].live)
        return TB_DROP_NO_SESSION;
    if (!tb_take_sequence(worker, arrival->slot, check, arrival->received.arrival_ns))
        return TB_DROP_AUTH_SEQUENCE;
    struct tb_visit visit = tb_visit_begin(worker, arrival->slot);
    enum tb_drop drop =
        tb_bfd_receive_routed(visit.session, &arrival->received.packet.control, tb_now(worker));
    if (drop == TB_ACCEPT)
        count_accepted(worker, arrival->slot);
    tb_visit_end(worker, &visit);
    return drop;
}

static enum tb_drop deliver(struct tb_worker *worker, const struct tb_arrival *arrival,
                            const struct tb_auth_check *check)
{
    const struct tb_received *received = &arrival->received;
    const struct tb_bfd_control *control = &received->packet.control;
    struct tb_slot *slot = &worker->shard.slots[arrival->slot];
    bool unicast_to_tail = slot->bfd.role == TB_ROLE_TAIL && !(control->flags & TB_FLAG_MULTIPOINT);

    if (tb_is_routed_to_egress(slot->bfd.role, &received->packet))
        return deliver_routed(worker, arrival, check);
    if (tb_unlikely(slot->gap_us != 0) && !unicast_to_tail)
        tb_narrow_gap(slot, received);
    if (slot->live && !(unicast_to_tail ? tb_take_unicast_sequence : tb_take_sequence)(
                          worker, arrival->slot, check, received->arrival_ns))
        return TB_DROP_AUTH_SEQUENCE;
    bool ends_outage =
        received->stamped && slot->live && tb_judge_gap(worker, arrival->slot, received);
    if (!slot->live) /* an earlier packet of this batch, or the gap, ended it */
        return TB_DROP_NO_SESSION;

    struct tb_visit visit = tb_visit_begin(worker, arrival->slot);
    if (ends_outage)
        visit.time_ns = received->arrival_ns;
    enum tb_drop drop =
        tb_bfd_receive(visit.session, control, received->arrival_ns, tb_now(worker));
    if (drop == TB_ACCEPT) {
        count_accepted(worker, arrival->slot);
        if (slot->sends)
            note_far_end(worker, arrival->slot, received);
    }
    tb_visit_end(worker, &visit);

    if (drop == TB_ACCEPT && arrival->frame && slot->live && slot->gap_us == 0)
        tb_keep_image(worker, arrival, check->type != 0);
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

/*
 * Whoever sends to an ingress's discriminator and is refused may be what has become of its egress:
 * restarted, at another address, or with other keys.
 */
static void refuse(struct tb_worker *worker, const struct tb_arrival *arrival, enum tb_drop drop)
{
    const struct tb_slot *slot = &worker->shard.slots[arrival->slot];
    tb_note_refusal(worker, arrival, drop);
    tb_drop(worker, drop);
    if (slot->live && slot->bfd.role == TB_ROLE_INGRESS && slot->bfd.params->demand) {
        struct tb_visit visit = tb_visit_begin(worker, arrival->slot);
        tb_bfd_doubt(visit.session);
        tb_visit_end(worker, &visit);
    }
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
            refuse(worker, arrival, drop);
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
            drop = arrival->slot != 0 ? deliver(worker, arrival, &checks[i])
                                      : pass_first(worker, &arrival->received);
        if (drop != TB_ACCEPT)
            refuse(worker, arrival, drop);
    }
}
