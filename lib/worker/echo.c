/*
 * The Echo function (RFC 5880 §6.4, RFC 5881 §4). Our Echo packets hold the session's
 * discriminator at byte 4, where other systems put theirs, and a random token at byte 8.
 */
#include "wire/bytes.h"
#include "wire/checksum.h"
#include "worker/vlan.h"

#define DISCR_AT 4
#define TOKEN_AT 8

void tb_echo_send(struct tb_worker *worker, uint32_t slot)
{
    const struct tb_bfd_session *session = &worker->shard.slots[slot].bfd;
    struct tb_sender *sender = &worker->shard.senders[slot];
    const struct tb_addr *source = &tb_policy_of(session)->echo_source;
    uint8_t payload[TB_ECHO_SIZE] = {1, TB_ECHO_SIZE}, frame[TB_SENDER_FRAME_MAX];
    tb_put32(payload + DISCR_AT, session->local_discr);
    tb_put64(payload + TOKEN_AT, sender->echo_token);

    /* Addressed to ourselves, so that the neighbour's forwarding plane sends it back. */
    struct tb_encap encap = sender->route.encap;
    encap.dst = encap.src;
    encap.dst_port = TB_UDP_ECHO;
    if (source->family != TB_FAMILY_NONE)
        encap.src = *source;
    uint32_t before = sender->tx_packets;
    tb_send_frame(worker, slot, frame, tb_encap_build(&encap, payload, sizeof(payload), frame),
                  sender->neighbor);
    tb_count(&sender->echoes_sent, sender->tx_packets - before);
}

static enum tb_drop receive_own(struct tb_worker *worker, const struct tb_received *received,
                                tb_ref ref)
{
    uint32_t slot = tb_ref_slot(ref);
    if (tb_ref_worker(ref) != worker->index) {
        tb_hand_over(worker, tb_ref_worker(ref), received);
        return TB_ACCEPT;
    }
    if (!worker->shard.slots[slot].live ||
        tb_get64(received->payload + TOKEN_AT) != worker->shard.senders[slot].echo_token)
        return TB_DROP_ECHO_REFUSED;

    struct tb_visit visit = tb_visit_begin(worker, slot);
    tb_bfd_receive_echo(visit.session, received->arrival_ns);
    tb_visit_end(worker, &visit);
    tb_count(&worker->shard.senders[slot].echoes_received, 1);
    tb_count(&worker->public.stats.accepted, 1);
    return TB_ACCEPT;
}

/* Whether a single-hop peer at `address` was told that we loop its Echo packets. */
static bool loops_for(const struct tb_worker *worker, unsigned port, const struct tb_addr *address)
{
    const struct tb_directory *directory = &worker->plane->directory;
    struct tb_session_key key = {.address = *address, .role = TB_ROLE_PEER, .port = port};
    tb_ref ref = tb_directory_find(directory, &key);
    const struct tb_policy *policy =
        ref ? tb_directory_policy(directory, tb_identity(directory, ref)->entry) : NULL;
    return policy && policy->bfd.echo_rx_us != 0;
}

/* Sends it back as a router would. */
static enum tb_drop loop_back(struct tb_worker *worker, const struct tb_received *received,
                              const struct tb_frame *frame, bool swap)
{
    const struct tb_plane_port *port = &worker->plane->ports[received->port];
    const struct tb_packet *packet = &received->packet;
    if (frame->size > TB_FRAME_MAX)
        return TB_DROP_TOO_LONG;

    uint8_t buffer[TB_VLAN_SIZE + TB_FRAME_MAX];
    size_t size = frame->vlan != 0 ? TB_VLAN_SIZE : 0;
    size += tb_frame_copy_plain(buffer + size, frame->data, frame->size, true);
    tb_restore_tag(buffer, frame);
    struct tb_mac macs[] = {packet->src_mac, tb_port_mac(port)};
    memcpy(buffer, macs, sizeof(macs));

    bool ipv6 = packet->src.family == TB_IPV6;
    uint8_t *ip = buffer + size - (frame->size - packet->network_offset);
    uint8_t *udp = ip + (packet->payload_offset - packet->network_offset) - 8;
    uint8_t *addresses = ip + (ipv6 ? 8 : 12);
    size_t address_size = tb_addr_size(&packet->src), udp_size = packet->payload_size + 8;
    if (swap) {
        memcpy(addresses, packet->dst.bytes, address_size);
        memcpy(addresses + address_size, packet->src.bytes, address_size);
    }
    ip[ipv6 ? 7 : 8] = packet->ttl - 1;
    if (!ipv6) {
        tb_checksum_store(ip + 10, 0);
        tb_checksum_store(ip + 10, tb_checksum(tb_sum(ip, udp - ip)));
    }
    /* A Linux sender may have left the UDP checksum unfinished. */
    tb_checksum_store(udp + 6, 0);
    tb_checksum_store(udp + 6,
                      tb_checksum_udp(tb_sum_pseudo(addresses, ipv6, packet->protocol, udp_size) +
                                      tb_sum(udp, udp_size)));
    if (port->hears_tag_types) /* a long frame leaves at once, before our caller has looked */
        tb_hear_tag_types(worker->plane, received->port, frame, packet);
    tb_outbox_copy(worker, port->device, buffer, size);
    return TB_ACCEPT;
}

enum tb_drop tb_echo_receive(struct tb_worker *worker, const struct tb_received *received,
                             const struct tb_frame *frame)
{
    const struct tb_directory *directory = &worker->plane->directory;
    const struct tb_plane_port *port = &worker->plane->ports[received->port];
    const struct tb_packet *packet = &received->packet;
    if (frame && tb_unlikely(worker->capturing))
        tb_capture_received(worker, frame, received->arrival_ns, 0, TB_NO_PATH);

    if (frame && packet->ttl > 1 && loops_for(worker, received->port, &packet->dst))
        return loop_back(worker, received, frame, false);
    /* FRR addresses its IPv6 Echo packets to the neighbour, and expects them to be reflected. */
    if (frame && packet->ttl == UINT8_MAX && loops_for(worker, received->port, &packet->src) &&
        tb_prefixes_have_address(port->addresses, port->address_count, &packet->dst))
        return loop_back(worker, received, frame, true);

    tb_ref ref = packet->payload_size == TB_ECHO_SIZE
                     ? tb_directory_find_discr(directory, tb_get32(received->payload + DISCR_AT))
                     : 0;
    if (ref == 0 || tb_identity(directory, ref)->key.role != TB_ROLE_PEER ||
        tb_identity(directory, ref)->key.port != received->port)
        return TB_DROP_ECHO_REFUSED;
    return receive_own(worker, received, ref);
}
