/* What sessions send. A steady session's frame is kept, and repeated without its state machine. */
#include "worker/stages.h"

#define TIMER_BATCH 64
#define BATCHES_IN_STEP 8

static inline __attribute__((always_inline)) void queue_frame(struct tb_worker *worker,
                                                              uint32_t slot, const uint8_t *frame,
                                                              size_t size, uint32_t cell,
                                                              unsigned device)
{
    struct tb_sender *sender = &worker->shard.senders[slot];
    uint64_t mac = TB_PEEK(worker->plane->neighbors[cell]);
    if (tb_unlikely(cell != 0 && mac == 0)) {
        tb_drop(worker, TB_DROP_NO_NEIGHBOR);
        return;
    }
    uint8_t *buffer = tb_outbox_buffer(worker, device);
    if (tb_unlikely(!buffer))
        return;

    /* In whole blocks, which both ends have room for: a call to memcpy costs more. */
    for (size_t at = 0; at < size; at += TB_FRAME_BLOCK)
        memcpy(buffer + at, frame + at, TB_FRAME_BLOCK);
    if (cell != 0)
        memcpy(buffer, &mac, sizeof(struct tb_mac));
    tb_outbox_add(worker, device, size);
    TB_POKE(sender->tx_packets, sender->tx_packets + 1);
    if (tb_unlikely(worker->capturing))
        tb_capture_sent(worker, slot, buffer, size);
}

void tb_send_frame(struct tb_worker *worker, uint32_t slot, const uint8_t *frame, size_t size,
                   uint32_t cell)
{
    queue_frame(worker, slot, frame, size, cell, worker->shard.senders[slot].device);
}

/* The draft's Final to a notification goes over IP, back the way that the notification came. */
static void send_routed(struct tb_worker *worker, uint32_t slot, const uint8_t *packet)
{
    const struct tb_sender *sender = &worker->shard.senders[slot];
    struct tb_route route = sender->route;
    struct tb_encap *encap = &route.encap;
    uint8_t frame[TB_SENDER_FRAME_MAX];

    /* An egress that answers in G-ACh has no address, and can only be tried down the LSP. */
    if (sender->remote.family == encap->src.family) {
        encap->label_count = 0;
        encap->channel = 0;
        encap->dst = sender->remote;
        encap->dst_port = TB_UDP_MULTIHOP;
        encap->ttl = UINT8_MAX;
        tb_retrace(worker, &sender->last_hop, &route); /* or else the LSP's next hop routes it */
    }
    queue_frame(worker, slot, frame, tb_encap_build(encap, packet, packet[3], frame),
                route.neighbor, route.device);
}

static void send_packet(struct tb_worker *worker, uint32_t slot, const uint8_t *packet, bool routed)
{
    struct tb_sender *sender = &worker->shard.senders[slot];
    const struct tb_policy *policy = tb_policy_of(&worker->shard.slots[slot].bfd);
    uint8_t frame[TB_SENDER_FRAME_MAX];
    if (routed) {
        send_routed(worker, slot, packet);
        return;
    }
    size_t size = tb_encap_build(&sender->route.encap, packet, packet[3], frame);
    tb_send_frame(worker, slot, frame, size, sender->neighbor);
    for (unsigned i = 1;
         i < policy->replica_count && worker->shard.slots[slot].bfd.role == TB_ROLE_HEAD; i++)
        tb_send_frame(worker, slot, frame, size, policy->replicas[i]);
}

void tb_send_signed(struct tb_worker *worker)
{
    if (tb_likely(worker->unsigned_count == 0))
        return;
    tb_auth_sign(worker->auth, worker->signings, worker->unsigned_count);
    for (unsigned i = 0; i < worker->unsigned_count; i++) {
        const struct tb_unsigned *packet = &worker->unsigneds[i];
        send_packet(worker, packet->slot, packet->bytes, packet->routed);
    }
    worker->unsigned_count = 0;
}

/* `bytes` are the mandatory part of a Control packet. */
static void sign_and_send(struct tb_worker *worker, uint32_t slot, const uint8_t *bytes,
                          bool routed)
{
    const struct tb_keyring *keys = &tb_policy_of(&worker->shard.slots[slot].bfd)->keys;
    if (keys->count == 0) {
        send_packet(worker, slot, bytes, routed);
        return;
    }
    struct tb_unsigned *packet = &worker->unsigneds[worker->unsigned_count];
    memcpy(packet->bytes, bytes, TB_CONTROL_SIZE);
    packet->slot = slot;
    packet->routed = routed;
    worker->signings[worker->unsigned_count] = (struct tb_auth_signing){
        packet->bytes, &keys->keys[0], worker->shard.senders[slot].xmit_auth_seq++};
    if (++worker->unsigned_count == TB_TX_BATCH)
        tb_send_signed(worker);
}

static void send_control(struct tb_worker *worker, uint32_t slot,
                         const struct tb_bfd_control *control, bool routed)
{
    struct tb_sender *sender = &worker->shard.senders[slot];
    const struct tb_policy *policy = tb_policy_of(&worker->shard.slots[slot].bfd);
    bool final = control->flags & TB_FLAG_FINAL;
    uint8_t bytes[TB_CONTROL_SIZE];
    sender->frame_size = 0;
    sender->detect_mult = control->detect_mult;
    if (sender->route.muted)
        return;
    if (final && !tb_bucket_take(&sender->finals, worker->now_ns)) {
        tb_drop(worker, TB_DROP_POLL_RATE);
        return;
    }

    tb_control_write(control, bytes);
    if (!final && policy->keys.count == 0 && policy->replica_count <= 1) {
        sender->frame_size =
            tb_encap_build(&sender->route.encap, bytes, sizeof(bytes), sender->frame);
        tb_send_frame(worker, slot, sender->frame, sender->frame_size, sender->neighbor);
        return;
    }
    /* Each copy of this packet is signed or addressed afresh, so only the packet itself is kept. */
    memcpy(sender->frame, bytes, sizeof(bytes));
    sender->frame_size = final ? 0 : sizeof(bytes);
    sign_and_send(worker, slot, bytes, routed);
}

void tb_send_due(struct tb_worker *worker, uint32_t slot)
{
    struct tb_bfd_session *session = &worker->shard.slots[slot].bfd;
    struct tb_sender *sender = &worker->shard.senders[slot];
    struct tb_bfd_control control;
    enum tb_bfd_output output;

    while ((output = tb_bfd_transmit(session, tb_now(worker), &control)) != TB_SEND_NOTHING) {
        if (output == TB_SEND_ECHO)
            tb_echo_send(worker, slot);
        else
            send_control(worker, slot, &control, output == TB_SEND_ROUTED);
    }
    sender->repeat_us = sender->frame_size != 0 ? tb_bfd_repeat_interval_us(session) : 0;

    uint64_t next_ns = tb_bfd_send_time(session);
    if (next_ns != sender->next_tx_ns || worker->shard.sending.cell_of[slot] == 0)
        tb_wheel_set(&worker->shard.sending, (struct tb_timer){slot, 0}, next_ns);
    sender->next_tx_ns = next_ns;
}

/* Repeats the frames of steady sessions, and lists the others that are due. */
static unsigned repeat(struct tb_worker *worker, const struct tb_timer *timers, unsigned count,
                       uint32_t *due)
{
    struct tb_wheel *wheel = &worker->shard.sending;
    struct tb_sender *senders = worker->shard.senders;
    unsigned due_count = 0;

    for (unsigned i = 0; i < count; i++) {
        tb_prefetch(&senders[timers[i].slot], (size_t)2 * TB_CACHE_LINE);
        __builtin_prefetch(&wheel->cell_of[timers[i].slot], 1);
    }
    for (unsigned i = 0; i < count; i++)
        __builtin_prefetch(&worker->plane->neighbors[senders[timers[i].slot].neighbor]);
    for (unsigned i = 0; i < count; i++) {
        uint32_t slot = timers[i].slot;
        struct tb_sender *sender = &senders[slot];
        if (tb_likely(sender->next_tx_ns <= worker->now_ns)) {
            tb_note_lateness(worker, sender->next_tx_ns);
            if (tb_unlikely(sender->repeat_us == 0)) {
                tb_wheel_forget(wheel, slot);
                tb_prefetch(&worker->shard.slots[slot], sizeof(struct tb_slot));
                due[due_count++] = slot;
                continue;
            }
            if (tb_likely(sender->frame_size > TB_CONTROL_SIZE))
                queue_frame(worker, slot, sender->frame, sender->frame_size, sender->neighbor,
                            sender->device);
            else
                sign_and_send(worker, slot, sender->frame, false);
            sender->repeated_ns = worker->now_ns;
            sender->next_tx_ns =
                worker->now_ns +
                tb_jittered_ns(sender->repeat_us, sender->detect_mult, &worker->random);
        }
        tb_wheel_put(wheel, timers[i], sender->next_tx_ns);
    }
    return due_count;
}

bool tb_send_timers(struct tb_worker *worker)
{
    struct tb_timer timers[TIMER_BATCH];
    uint32_t due[TIMER_BATCH];
    for (unsigned batch = 0; batch < BATCHES_IN_STEP; batch++) {
        unsigned count = tb_wheel_take(&worker->shard.sending, worker->now_ns, timers, TIMER_BATCH);
        unsigned due_count = repeat(worker, timers, count, due);
        for (unsigned i = 0; i < due_count; i++) {
            struct tb_visit visit = tb_visit_begin(worker, due[i]);
            tb_visit_end(worker, &visit);
        }
        if (count < TIMER_BATCH)
            return batch + count > 0;
    }
    return true;
}
