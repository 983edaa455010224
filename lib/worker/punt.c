/* Copies frames for the control thread, at a bounded rate. */
#include "worker/vlan.h"

enum tb_drop tb_punt(struct tb_worker *worker, enum tb_inbox inbox,
                     const struct tb_received *received, const struct tb_frame *frame)
{
    static const enum tb_drop over_limit[] = {
        [TB_INBOX_HOST] = TB_DROP_HOST_RATE,
        [TB_INBOX_PING] = TB_DROP_PING_RATE,
        [TB_INBOX_TAP] = TB_DROP_TAP_FULL,
    };
    if (frame->size > TB_FRAME_MAX || (frame->cut && inbox == TB_INBOX_TAP))
        return TB_DROP_TOO_LONG;
    const struct tb_ring *ring = &worker->public.inbox[inbox];
    struct tb_parcel *parcel;
    if (!tb_bucket_take(&worker->inbox_limits[inbox], worker->now_ns) ||
        !(parcel = tb_ring_claim_long(ring, TB_PARCEL_SIZE(frame->size))))
        return over_limit[inbox];

    parcel->time_ns = received->arrival_ns;
    parcel->packet = received->packet;
    parcel->port = received->port;
    parcel->size = frame->size;
    memcpy(parcel->frame, frame->data, frame->size);
    tb_ring_publish(ring);
    return TB_ACCEPT;
}

static void capture(struct tb_worker *worker, const struct tb_frame *frame, uint64_t time_ns,
                    bool sent)
{
    const struct tb_ring *ring = &worker->public.inbox[TB_INBOX_CAPTURE];
    size_t size = tb_min(frame->size + (frame->vlan != 0 ? TB_VLAN_SIZE : 0), TB_FRAME_MAX);
    struct tb_parcel *parcel = tb_ring_claim_long(ring, TB_PARCEL_SIZE(size));
    if (!parcel) {
        tb_count(&worker->public.stats.capture_missed, 1);
        return;
    }
    parcel->time_ns = time_ns;
    parcel->sent = sent;
    parcel->size = size;
    size_t start = TB_MACS_SIZE + tb_restore_tag(parcel->frame, frame);
    memcpy(parcel->frame + start, frame->data + TB_MACS_SIZE, size - start);
    tb_ring_publish(ring);
}

static bool is_wanted(const struct tb_worker *worker, uint32_t entry, uint32_t path)
{
    uint32_t wanted_entry = TB_PEEK(worker->plane->capture.entry);
    uint32_t wanted_label = TB_PEEK(worker->plane->capture.label);
    return (wanted_entry == 0 || wanted_entry == entry) &&
           (wanted_label == 0 || wanted_label == path);
}

void tb_capture_received(struct tb_worker *worker, const struct tb_frame *frame,
                         uint64_t arrival_ns, uint32_t entry, uint32_t path)
{
    if (is_wanted(worker, entry, path))
        capture(worker, frame, arrival_ns, false);
}

void tb_capture_sent(struct tb_worker *worker, uint32_t slot, uint8_t *frame, size_t size)
{
    const struct tb_identity *identity = &worker->identities[slot];
    uint32_t path = identity->key.path;
    if (identity->key.role == TB_ROLE_INGRESS)
        path = worker->shard.senders[slot].route.encap.labels[0];
    if (!is_wanted(worker, identity->entry, path))
        return;
    tb_give_tag_types(worker->plane, worker->shard.senders[slot].device, frame, size);
    capture(worker, &(struct tb_frame){.data = frame, .size = size}, worker->now_ns, true);
}
