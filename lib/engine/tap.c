/* The tap is the port without its VLAN tags. */
#include "engine/tap.h"

#include <sys/uio.h>
#include <unistd.h>

#include "engine/alarms.h"
#include "port/tap.h"
#include "wire/arp.h"
#include "wire/icmp.h"
#include "wire/layout.h"
#include "wire/offload.h"

#define FRAMES_IN_CALL 64
#define ANSWER_WAIT_NS (500 * TB_MS) /* so that we answer the second or third try */

bool tb_taps_open(struct tb_engine *engine, struct tb_error *error)
{
    for (unsigned port = 0; port < engine->config->port_count; port++) {
        const char *name = engine->config->ports[port].tap;
        if (name[0] == '\0' || engine->taps[port] >= 0)
            continue;
        engine->taps[port] =
            tb_tap_open(name, &engine->plane.ports[port].mac, &engine->made_taps[port], error);
        if (engine->taps[port] < 0)
            return false;
        tb_tap_follow_link(engine, port);
    }
    return true;
}

void tb_taps_give_up(struct tb_engine *engine)
{
    for (unsigned port = 0; port < engine->config->port_count; port++) {
        if (engine->taps[port] >= 0 && engine->made_taps[port])
            tb_tap_remove_on_close(engine->taps[port]);
    }
}

bool tb_tap_was_made(const struct tb_engine *engine, unsigned port)
{
    return engine->made_taps[port];
}

void tb_tap_adopt(struct tb_engine *engine, unsigned port, int fd, bool made)
{
    engine->taps[port] = fd;
    engine->made_taps[port] = made;
    tb_tap_follow_mac(engine, port);
    tb_tap_follow_link(engine, port);
}

int tb_tap_fd(const struct tb_engine *engine, unsigned port)
{
    return engine->taps[port];
}

void tb_tap_follow_link(struct tb_engine *engine, unsigned port)
{
    if (engine->taps[port] >= 0)
        tb_tap_set_carrier(engine->taps[port],
                           engine->plane.devices[engine->plane.ports[port].device].link_up);
}

void tb_tap_follow_mac(struct tb_engine *engine, unsigned port)
{
    if (engine->taps[port] >= 0)
        tb_tap_set_mac(engine->taps[port], &engine->plane.ports[port].mac);
}

/* What an ARP or Neighbor Discovery message asks for, or says that its sender has. */
struct claim {
    struct tb_addr sought, owned, asker;
};

static struct claim read_claim(const uint8_t *frame, size_t size)
{
    struct tb_packet packet;
    struct tb_arp arp;
    struct tb_nd nd;
    if (tb_packet_parse(frame, size, 0, &packet) != TB_ACCEPT || packet.kind != TB_PACKET_HOST)
        return (struct claim){0};
    const uint8_t *message = frame + packet.payload_offset;
    if (packet.protocol == 0 && tb_arp_parse(message, packet.payload_size, &arp) == TB_ACCEPT)
        return arp.operation == TB_ARP_REQUEST ? (struct claim){arp.target, arp.sender, arp.sender}
                                               : (struct claim){.owned = arp.sender};
    if (packet.protocol != TB_IP_ICMPV6 || !tb_message_is_intact(frame, &packet) ||
        (message[0] != TB_ND_SOLICITATION && message[0] != TB_ND_ADVERTISEMENT) ||
        tb_nd_parse(frame, &packet, &nd) != TB_ACCEPT)
        return (struct claim){0};
    return nd.type == TB_ND_SOLICITATION ? (struct claim){nd.target, packet.src, packet.src}
                                         : (struct claim){.owned = nd.target};
}

static void note_question(struct tb_engine *engine, unsigned port, const uint8_t *frame,
                          size_t size)
{
    const struct tb_port_config *config = &engine->config->ports[port];
    struct tb_tap_question *question = &engine->tap_questions[port];
    if (question->asked_ns != 0)
        return;
    /* The kernel has reason to ignore a stranger, or a host that claims the address itself. */
    struct claim claim = read_claim(frame, size);
    if (tb_port_has_address(config, &claim.sought) && tb_port_is_neighbor(config, &claim.asker) &&
        !tb_port_has_address(config, &claim.asker))
        *question = (struct tb_tap_question){claim.sought, engine->now_ns, false};
}

static void note_answer(struct tb_engine *engine, unsigned port, const uint8_t *frame, size_t size)
{
    struct tb_tap_question *question = &engine->tap_questions[port];
    if (question->asked_ns == 0)
        return;
    struct claim claim = read_claim(frame, size);
    if (!tb_addr_equal(&claim.owned, &question->address))
        return;
    *question = (struct tb_tap_question){0};
    tb_host_stand_in(engine->host, port, false);
    tb_alarm_clear(engine, "tap-address", engine->config->ports[port].name);
}

void tb_taps_check(struct tb_engine *engine)
{
    for (unsigned port = 0; port < engine->config->port_count; port++) {
        struct tb_tap_question *question = &engine->tap_questions[port];
        if (question->asked_ns == 0 || question->overdue ||
            engine->now_ns < question->asked_ns + ANSWER_WAIT_NS)
            continue;
        char text[TB_ADDR_TEXT_MAX];
        question->overdue = true;
        tb_host_stand_in(engine->host, port, true);
        tb_alarm_hold(engine, "tap-address", engine->config->ports[port].name,
                      "the kernel does not answer for %s, so treebeat does; add the address to %s",
                      tb_addr_format(&question->address, text), engine->config->ports[port].tap);
    }
}

enum tb_drop tb_tap_to_kernel(struct tb_engine *engine, const struct tb_parcel *parcel)
{
    if (parcel->size < TB_ETHER_SIZE)
        return TB_DROP_TRUNCATED;
    uint8_t frame[TB_FRAME_MAX];
    size_t size = tb_frame_copy_plain(frame, parcel->frame, parcel->size, false);
    if (engine->plane.ports[parcel->port].parse_options & TB_PARSE_PARTIAL_CHECKSUM)
        tb_finish_checksum(frame, size);
    note_question(engine, parcel->port, frame, size);
    return write(engine->taps[parcel->port], frame, size) < 0 ? TB_DROP_TAP_FULL : TB_ACCEPT;
}

/*
 * Whether it is a BFD packet for a peer with which we have the session. FRR's bfdd sends those
 * whenever it has no link to us, and its first Down would take the peer Down.
 */
static bool is_rival(const struct tb_engine *engine, unsigned port, const uint8_t *frame,
                     size_t size)
{
    struct tb_packet packet;
    if (tb_packet_parse(frame, size, 0, &packet) != TB_ACCEPT || packet.kind != TB_PACKET_CONTROL ||
        packet.stack_depth > 0)
        return false;
    struct tb_session_key key = {
        .path = packet.dst_port == TB_UDP_MULTIHOP ? tb_multihop_path(&packet.src) : 0,
        .address = packet.dst,
        .role = TB_ROLE_PEER,
        .port = port,
    };
    return tb_directory_find(&engine->plane.directory, &key) != 0;
}

void tb_tap_from_kernel(struct tb_engine *engine, unsigned port)
{
    const struct tb_port_config *config = &engine->config->ports[port];
    uint8_t frame[TB_FRAME_MAX + 1];
    size_t tag = tb_vlan_write(frame, config->vlan, config->inner_vlan, 0);
    struct iovec parts[] = {{frame, TB_MACS_SIZE},
                            {frame + TB_MACS_SIZE + tag, sizeof(frame) - TB_MACS_SIZE - tag}};

    ssize_t size;
    for (unsigned i = 0; i < FRAMES_IN_CALL && (size = readv(engine->taps[port], parts, 2)) > 0;
         i++) {
        note_answer(engine, port, frame, size + tag);
        if (size + tag > TB_FRAME_MAX)
            engine->drops[TB_DROP_TOO_LONG]++;
        else if (is_rival(engine, port, frame, size + tag))
            engine->drops[TB_DROP_TAP_RIVAL]++;
        else if (!tb_engine_send(engine, port, frame, size + tag))
            engine->drops[TB_DROP_TAP_FULL]++;
    }
}
