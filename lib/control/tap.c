/* The tap is the port without its VLAN tag. */
#include "control/tap.h"

#include <sys/uio.h>
#include <unistd.h>

#include "control/sessions.h"
#include "port/tap.h"
#include "wire/bytes.h"

#define MACS_SIZE 12
#define TAG_SIZE 4
#define FRAMES_IN_CALL 64

bool tb_taps_open(struct tb_engine *engine, struct tb_error *error)
{
    for (unsigned port = 0; port < engine->config->port_count; port++) {
        const char *name = engine->config->ports[port].tap;
        if (name[0] == '\0')
            continue;
        if ((engine->taps[port] = tb_tap_open(name, &engine->plane.ports[port].mac, error)) < 0)
            return false;
        tb_tap_follow_link(engine, port);
    }
    return true;
}

void tb_tap_follow_link(struct tb_engine *engine, unsigned port)
{
    if (engine->taps[port] >= 0)
        tb_tap_set_carrier(engine->taps[port],
                           engine->plane.devices[engine->plane.ports[port].device].link_up);
}

enum tb_drop tb_tap_to_kernel(struct tb_engine *engine, const struct tb_parcel *parcel)
{
    size_t rest = MACS_SIZE + (tb_frame_vlan(parcel->frame, parcel->size) ? TAG_SIZE : 0);
    if (parcel->size < rest)
        return TB_DROP_TRUNCATED;
    struct iovec parts[] = {{(void *)parcel->frame, MACS_SIZE},
                            {(void *)(parcel->frame + rest), parcel->size - rest}};
    return writev(engine->taps[parcel->port], parts, 2) < 0 ? TB_DROP_TAP_FULL : TB_ACCEPT;
}

void tb_tap_from_kernel(struct tb_engine *engine, unsigned port)
{
    uint16_t vlan = engine->config->ports[port].vlan;
    size_t tag = vlan != 0 ? TAG_SIZE : 0;
    uint8_t frame[TB_FRAME_MAX + 1];
    struct iovec parts[] = {{frame, MACS_SIZE},
                            {frame + MACS_SIZE + tag, sizeof(frame) - MACS_SIZE - tag}};
    tb_put32(frame + MACS_SIZE, (uint32_t)TB_ETHER_VLAN << 16 | vlan);

    ssize_t size;
    for (unsigned i = 0; i < FRAMES_IN_CALL && (size = readv(engine->taps[port], parts, 2)) > 0;
         i++) {
        if (size + tag > TB_FRAME_MAX)
            engine->drops[TB_DROP_TOO_LONG]++;
        else if (!tb_engine_send(engine, port, frame, size + tag))
            engine->drops[TB_DROP_TAP_FULL]++;
    }
}
