#include "wire/icmp.h"

#include "wire/checksum.h"
#include "wire/layout.h"

enum {
    MESSAGE_MIN = 8,
    ND_FIXED_SIZE = 24,
    OPTION_UNIT = 8,
    OPTION_SOURCE_MAC = 1,
    OPTION_TARGET_MAC = 2,
};

bool tb_message_is_intact(const uint8_t *frame, const struct tb_packet *packet)
{
    uint64_t sum = tb_sum(frame + packet->payload_offset, packet->payload_size);
    if (packet->protocol == TB_IP_ICMPV6)
        sum += tb_sum_pseudo(frame + packet->network_offset + 8, true, TB_IP_ICMPV6,
                             packet->payload_size);
    return packet->payload_size >= MESSAGE_MIN && tb_sum_is_valid(sum);
}

static uint8_t mac_option(const struct tb_nd *nd)
{
    return nd->type == TB_ND_SOLICITATION ? OPTION_SOURCE_MAC : OPTION_TARGET_MAC;
}

static bool parse_options(const uint8_t *option, size_t left, struct tb_nd *nd)
{
    while (left != 0) {
        size_t size = left >= 2 ? OPTION_UNIT * option[1] : 0;
        if (size == 0 || size > left)
            return false;
        if (option[0] == mac_option(nd)) {
            memcpy(&nd->mac, option + 2, sizeof(nd->mac));
            nd->has_mac = true;
            if (size != OPTION_UNIT || !tb_mac_is_unicast(&nd->mac))
                return false;
        }
        option += size;
        left -= size;
    }
    return true;
}

static bool addresses_are_valid(const struct tb_packet *packet, const struct tb_nd *nd)
{
    if (tb_addr_is_multicast(&nd->target) || tb_addr_is_multicast(&packet->src))
        return false;
    if (nd->type == TB_ND_ADVERTISEMENT)
        return !(tb_addr_is_multicast(&packet->dst) && nd->flags & TB_ND_SOLICITED);
    struct tb_addr group = tb_addr_solicited_node(&packet->dst);
    return !tb_addr_is_unspecified(&packet->src) ||
           (tb_addr_equal(&packet->dst, &group) && !nd->has_mac);
}

enum tb_drop tb_nd_parse(const uint8_t *frame, const struct tb_packet *packet, struct tb_nd *nd)
{
    const uint8_t *message = frame + packet->payload_offset;
    if (packet->ttl != TB_ND_HOP_LIMIT || packet->payload_size < ND_FIXED_SIZE || message[1] != 0)
        return TB_DROP_HOST_MALFORMED;
    *nd = (struct tb_nd){
        .type = message[0],
        .flags = message[0] == TB_ND_ADVERTISEMENT ? message[4] : 0,
        .target = tb_addr_from(TB_IPV6, message + 8),
    };
    bool valid = parse_options(message + ND_FIXED_SIZE, packet->payload_size - ND_FIXED_SIZE, nd) &&
                 addresses_are_valid(packet, nd);
    return valid ? TB_ACCEPT : TB_DROP_HOST_MALFORMED;
}

size_t tb_nd_write(const struct tb_nd *nd, uint8_t bytes[TB_ND_SIZE])
{
    memset(bytes, 0, TB_ND_SIZE);
    bytes[0] = nd->type;
    bytes[4] = nd->flags;
    memcpy(bytes + 8, nd->target.bytes, sizeof(nd->target.bytes));
    if (!nd->has_mac)
        return ND_FIXED_SIZE;
    bytes[ND_FIXED_SIZE] = mac_option(nd);
    bytes[ND_FIXED_SIZE + 1] = 1;
    memcpy(bytes + ND_FIXED_SIZE + 2, &nd->mac, sizeof(nd->mac));
    return TB_ND_SIZE;
}

struct tb_addr tb_addr_solicited_node(const struct tb_addr *address)
{
    const uint8_t *b = address->bytes;
    return (struct tb_addr){{0xff, 0x02, [11] = 0x01, 0xff, b[13], b[14], b[15]}, TB_IPV6};
}

struct tb_addr tb_addr_link_local(const struct tb_mac *mac)
{
    const uint8_t *b = mac->bytes;
    return (struct tb_addr){{0xfe, 0x80, [8] = b[0] ^ 2, b[1], b[2], 0xff, 0xfe, b[3], b[4], b[5]},
                            TB_IPV6};
}

struct tb_addr tb_addr_all_nodes(enum tb_family family)
{
    if (family == TB_IPV4)
        return (struct tb_addr){{224, 0, 0, 1}, TB_IPV4};
    return (struct tb_addr){{0xff, 0x02, [15] = 1}, TB_IPV6};
}
