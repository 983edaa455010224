/* The tap is the port without its VLAN tags. */
#include "engine/tap.h"

#include <sys/uio.h>
#include <unistd.h>

#include "port/tap.h"
#include "wire/layout.h"
#include "wire/offload.h"

#define FRAMES_IN_CALL 64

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

enum tb_drop tb_tap_to_kernel(struct tb_engine *engine, const struct tb_parcel *parcel)
{
    if (parcel->size < TB_ETHER_SIZE)
        return TB_DROP_TRUNCATED;
    uint8_t frame[TB_FRAME_MAX];
    size_t size = tb_frame_copy_plain(frame, parcel->frame, parcel->size, false);
    if (engine->plane.ports[parcel->port].parse_options & TB_PARSE_PARTIAL_CHECKSUM)
        tb_finish_checksum(frame, size);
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
        if (size + tag > TB_FRAME_MAX)
            engine->drops[TB_DROP_TOO_LONG]++;
        else if (is_rival(engine, port, frame, size + tag))
            engine->drops[TB_DROP_TAP_RIVAL]++;
        else if (!tb_engine_send(engine, port, frame, size + tag))
            engine->drops[TB_DROP_TAP_FULL]++;
    }
}
