/* The full route, first half: parses a frame and finds its session (RFC 8562 §5.13.2). */
#include "worker/vlan.h"

/* Where a packet belongs: with a session, or with the entry under which it could open one. */
struct target {
    tb_ref ref;
    uint32_t entry;
};

static enum tb_drop find_tail(const struct tb_directory *directory, struct tb_received *received,
                              struct target *target)
{
    const struct tb_packet *packet = &received->packet;
    struct tb_session_key *key = &received->key;
    if (packet->channel == 0 && packet->dst_port != TB_UDP_CONTROL)
        return TB_DROP_WRONG_KIND;

    key->role = TB_ROLE_TAIL;
    key->discr = packet->control.my_discr;
    if (packet->stack_depth > 0)
        key->path = tb_directory_label_path(directory, received->port, packet);
    else if (tb_addr_is_multicast(&packet->dst))
        key->path = tb_directory_group_path(directory, &packet->dst);
    if ((target->ref = tb_directory_find(directory, key)) != 0)
        return TB_ACCEPT;

    uint32_t path = TB_OBSERVE(directory->ports[received->port].paths[key->path]);
    target->entry = path & TB_PATH_ENTRY;
    return path & TB_PATH_FULL ? TB_DROP_PATH_FULL : TB_ACCEPT;
}

/* RFC 8563 §6.13.2: a head's discriminator and the tail's address select a client. */
static enum tb_drop find_client(const struct tb_directory *directory, struct tb_received *received,
                                struct target *target)
{
    const struct tb_packet *packet = &received->packet;
    const struct tb_identity *head = tb_identity(directory, target->ref);
    struct tb_session_key *key = &received->key;
    if (packet->channel == 0 && !tb_addr_equal(&packet->dst, &head->key.address))
        return TB_DROP_DESTINATION;

    key->role = TB_ROLE_CLIENT;
    key->port = head->key.port;
    key->discr = head->local_discr;
    /* Channel 0x0007 has no source address, so the return LSP stands for the tail. */
    if (packet->channel != 0 && packet->label_count > 0)
        key->path = packet->labels[0];
    target->entry = head->entry;
    target->ref = tb_directory_find(directory, key);
    return TB_ACCEPT;
}

static enum tb_drop find_peer(const struct tb_directory *directory, struct tb_received *received,
                              struct target *target)
{
    const struct tb_packet *packet = &received->packet;
    received->key.role = TB_ROLE_PEER;
    if (packet->dst_port == TB_UDP_MULTIHOP)
        received->key.path = tb_multihop_path(&packet->dst);
    /* Sessions over LSPs are found by discriminator alone (RFC 5884 §5). */
    if (packet->stack_depth == 0)
        target->ref = tb_directory_find(directory, &received->key);
    return target->ref != 0 ? TB_ACCEPT : TB_DROP_NO_SESSION;
}

static enum tb_drop find_target(const struct tb_directory *directory, struct tb_received *received,
                                struct target *target)
{
    const struct tb_bfd_control *control = &received->packet.control;
    received->key =
        (struct tb_session_key){.port = received->port, .address = received->packet.src};
    if (control->flags & TB_FLAG_MULTIPOINT)
        return find_tail(directory, received, target);
    if (control->your_discr == 0)
        return find_peer(directory, received, target);
    if ((target->ref = tb_directory_find_discr(directory, control->your_discr)) == 0)
        return TB_DROP_NO_SESSION;
    if (tb_identity(directory, target->ref)->key.role == TB_ROLE_HEAD)
        return find_client(directory, received, target);
    return TB_ACCEPT;
}

/* A port without an address can still be where an LSP ends. */
static void note_routed(struct tb_plane *plane, unsigned port, const struct tb_session_key *key)
{
    struct tb_plane_device *device = &plane->devices[plane->ports[port].device];
    if (tb_unlikely(!TB_PEEK(device->routed)) && !tb_keeps_to_port(key))
        TB_POKE(device->routed, true);
}

/* Keeps the arrival that was filled in for delivery, hands it over, or says why neither. */
static enum tb_drop place(struct tb_worker *worker, struct tb_arrival *arrival)
{
    const struct tb_directory *directory = &worker->plane->directory;
    struct tb_received *received = &arrival->received;
    struct target target = {0};
    enum tb_drop drop = find_target(directory, received, &target);
    if (target.ref != 0) {
        target.entry = tb_identity(directory, target.ref)->entry;
        note_routed(worker->plane, received->port, &tb_identity(directory, target.ref)->key);
    }
    if (tb_unlikely(worker->capturing) && arrival->frame)
        tb_capture_received(worker, arrival->frame, received->arrival_ns, target.entry,
                            received->packet.label_count ? received->packet.labels[0] : TB_NO_PATH);
    if (drop != TB_ACCEPT)
        return drop;

    arrival->slot = tb_ref_slot(target.ref);
    if (target.ref == 0) {
        arrival->policy = tb_directory_policy(directory, target.entry);
        if ((drop = tb_admit_first(arrival->policy, received)) != TB_ACCEPT) {
            tb_note_refusal(worker, arrival, drop);
            return drop;
        }
    } else if (tb_ref_worker(target.ref) != worker->index) {
        tb_hand_over(worker, tb_ref_worker(target.ref), received);
        return TB_ACCEPT;
    } else {
        /* Later frames of this burst must not overtake it on the fast path. */
        tb_forget_frame(&worker->shard.hot[arrival->slot]);
        tb_prefetch(&worker->shard.slots[arrival->slot], sizeof(struct tb_slot));
    }
    if (++worker->arrival_count == TB_BURST)
        tb_deliver_arrivals(worker);
    return TB_ACCEPT;
}

/* RFC 8029 §5. Before the rate limit, so that a refused source takes nobody else's share. */
static bool is_refused_request(const struct tb_plane *plane, const struct tb_packet *packet)
{
    const struct tb_addr *source = &packet->src;
    return tb_addr_is_lsp_inner(&packet->dst) &&
           (tb_addr_is_multicast(source) || tb_addr_is_unspecified(source) ||
            tb_addr_is_lsp_inner(source) ||
            !tb_sources_allow(plane->ping_sources, plane->ping_source_count, source));
}

static enum tb_drop dispatch(struct tb_worker *worker, struct tb_arrival *arrival)
{
    struct tb_received *received = &arrival->received;
    switch (received->packet.kind) {
    case TB_PACKET_CONTROL:
        return place(worker, arrival);
    case TB_PACKET_ECHO:
        return tb_echo_receive(worker, received, arrival->frame);
    case TB_PACKET_LSP_PING:
        if (is_refused_request(worker->plane, &received->packet))
            return TB_DROP_PING_SOURCE;
        return tb_punt(worker, TB_INBOX_PING, received, arrival->frame);
    default:
        return tb_punt(worker, TB_INBOX_HOST, received, arrival->frame);
    }
}

/* A packet that is too long for us says nothing of the path. */
static __attribute__((noinline)) void refuse(struct tb_worker *worker, unsigned port,
                                             const struct tb_frame *frame, enum tb_drop drop)
{
    if (drop == TB_DROP_TOO_LONG || (drop == TB_DROP_TRUNCATED && frame->cut)) {
        drop = TB_DROP_TOO_LONG;
        tb_note_blind(worker, worker->plane->ports[port].device);
    }
    tb_drop(worker, drop);
}

void tb_demux_frame(struct tb_worker *worker, unsigned port, const struct tb_frame *frame,
                    uint64_t arrival_ns)
{
    const struct tb_plane_port *config = &worker->plane->ports[port];
    struct tb_arrival *arrival = &worker->arrivals[worker->arrival_count];
    struct tb_received *received = &arrival->received;
    struct tb_packet *packet = &received->packet;
    arrival->frame = frame;
    received->arrival_ns = arrival_ns;
    received->port = port;
    received->heard_by = worker->index;
    received->stamped = worker->burst.stamped;

    enum tb_drop drop = tb_packet_parse(frame->data, frame->size, config->parse_options, packet);
    bool for_kernel = drop == TB_DROP_NOT_BFD || drop == TB_DROP_FRAGMENT;
    if (drop == TB_ACCEPT) {
        memcpy(received->payload, frame->data + packet->payload_offset,
               tb_min(packet->payload_size, sizeof(received->payload)));
        for_kernel = packet->kind == TB_PACKET_HOST;
        drop = dispatch(worker, arrival);
        for_kernel |= drop == TB_DROP_NO_SESSION || drop == TB_DROP_ECHO_REFUSED;
        if (tb_unlikely(config->hears_tag_types) && drop == TB_ACCEPT)
            tb_hear_tag_types(worker->plane, port, frame, packet);
    }
    if (config->tapped && for_kernel) {
        if ((drop = tb_punt(worker, TB_INBOX_TAP, received, frame)) != TB_ACCEPT)
            tb_drop(worker, drop);
    } else if (drop != TB_ACCEPT) {
        refuse(worker, port, frame, drop);
    }
}

/* The session may have gone since, so it is looked up again. */
void tb_demux_handed_over(struct tb_worker *worker, const struct tb_received *received)
{
    struct tb_arrival *arrival = &worker->arrivals[worker->arrival_count];
    arrival->received = *received;
    arrival->frame = NULL;
    enum tb_drop drop = dispatch(worker, arrival);
    if (drop != TB_ACCEPT)
        tb_drop(worker, drop);
}
