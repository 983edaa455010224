#include "worker/vlan.h"

#include "wire/bytes.h"
#include "wire/icmp.h"

#define ARP_TARGET_AT 24
#define ND_TARGET_AT 8

/* The place that has this pair of ids, or else the empty one that would. */
static unsigned place_of_pair(const struct tb_plane_device *device, uint32_t ids)
{
    unsigned place = ids * UINT32_C(2654435761) >> 16 & (TB_PAIR_PLACES - 1);
    while (device->pairs[place].ids != 0 && device->pairs[place].ids != ids)
        place = (place + 1) % TB_PAIR_PLACES;
    return place;
}

static uint32_t pair_of(const uint16_t both[TB_VLAN_TAGS_MAX])
{
    return (uint32_t)both[0] << 16 | both[1];
}

static void set_types(struct tb_plane *plane, unsigned port, const uint16_t types[TB_VLAN_TAGS_MAX])
{
    if (TB_PEEK(plane->ports[port].tag_types) == pair_of(types))
        return;
    TB_POKE(plane->ports[port].tag_types, pair_of(types));
    if (types[0] != TB_ETHER_VLAN || (types[1] != 0 && types[1] != TB_ETHER_VLAN))
        TB_POKE(plane->devices[plane->ports[port].device].retypes, true);
}

void tb_plane_set_vlan(struct tb_plane *plane, unsigned port, struct tb_vlan_tags tags)
{
    struct tb_plane_device *device = &plane->devices[plane->ports[port].device];
    if (tags.ids[1] == 0)
        device->port_of_vlan[tags.ids[0]] = port;
    else
        device->pairs[place_of_pair(device, pair_of(tags.ids))] =
            (struct tb_vlan_pair){pair_of(tags.ids), port};

    plane->ports[port].hears_tag_types = tags.ids[0] != 0 && tags.types[0] == 0;
    for (unsigned i = 0; i < TB_VLAN_TAGS_MAX; i++)
        tags.types[i] = tags.ids[i] == 0 ? 0 : tags.types[i] ? tags.types[i] : TB_ETHER_VLAN;
    if (tags.ids[0] != 0)
        set_types(plane, port, tags.types);
}

size_t tb_restore_tag(uint8_t *to, const struct tb_frame *frame)
{
    memcpy(to, frame->data, TB_MACS_SIZE);
    if (frame->vlan == 0)
        return 0;
    tb_put32(to + TB_MACS_SIZE, (uint32_t)tb_stripped_type(frame) << 16 | frame->vlan);
    return TB_VLAN_SIZE;
}

static int read_tags(const struct tb_frame *frame, struct tb_vlan_tags *tags)
{
    *tags = (struct tb_vlan_tags){.ids = {frame->vlan}};
    if (frame->vlan != 0)
        tags->types[0] = tb_stripped_type(frame);
    return tb_vlan_read(frame->data, frame->size, tags);
}

unsigned tb_port_of_frame(const struct tb_plane_device *device, const struct tb_frame *frame,
                          size_t *tags_size)
{
    struct tb_vlan_tags tags;
    int size = read_tags(frame, &tags);
    if (size < 0)
        return TB_NO_PORT;
    *tags_size = size;
    if (tags.ids[1] == 0)
        return device->port_of_vlan[tags.ids[0]];
    const struct tb_vlan_pair *pair = &device->pairs[place_of_pair(device, pair_of(tags.ids))];
    return pair->ids != 0 ? pair->port : TB_NO_PORT;
}

static bool asks_for_port(const struct tb_plane_port *port, const struct tb_frame *frame,
                          const struct tb_packet *packet)
{
    const uint8_t *message = frame->data + packet->payload_offset;
    struct tb_addr target;
    if (packet->protocol == 0 && packet->payload_size >= ARP_TARGET_AT + 4)
        target = tb_addr_from(TB_IPV4, message + ARP_TARGET_AT);
    else if (packet->protocol == TB_IP_ICMPV6 && packet->payload_size >= ND_TARGET_AT + 16 &&
             message[0] == TB_ND_SOLICITATION)
        target = tb_addr_from(TB_IPV6, message + ND_TARGET_AT);
    else
        return false;
    return tb_prefixes_have_address(port->addresses, port->address_count, &target);
}

void tb_hear_tag_types(struct tb_plane *plane, unsigned port, const struct tb_frame *frame,
                       const struct tb_packet *packet)
{
    /* What strangers say to all must not turn the port away from its neighbours. */
    if (packet->kind == TB_PACKET_HOST && (frame->data[0] & 1) &&
        !asks_for_port(&plane->ports[port], frame, packet))
        return;
    struct tb_vlan_tags tags;
    read_tags(frame, &tags);
    set_types(plane, port, tags.types);
}

void tb_give_tag_types(const struct tb_plane *plane, unsigned device, uint8_t *frame, size_t size)
{
    size_t tags_size;
    unsigned port = tb_port_of_frame(&plane->devices[device],
                                     &(struct tb_frame){.data = frame, .size = size}, &tags_size);
    if (port == TB_NO_PORT || tags_size == 0)
        return;
    uint32_t types = TB_PEEK(plane->ports[port].tag_types);
    tb_vlan_retype(frame, (uint16_t[]){types >> 16, (uint16_t)types});
}
