#include "neighbor.h"

#include "wire/arp.h"
#include "wire/icmp.h"
#include "wire/layout.h"

static void send_arp(struct gen_stage *stage, const struct tb_arp *arp, struct tb_mac to)
{
    uint8_t message[TB_ARP_SIZE], frame[GEN_FRAME_MAX];
    struct tb_encap encap = stage->encap;
    encap.dst_mac = to;
    tb_arp_write(arp, message);
    gen_stage_send_frame(stage, frame,
                         tb_encap_ethernet(&encap, TB_ETHER_ARP, message, sizeof(message), frame));
}

static void send_nd(struct gen_stage *stage, const struct tb_nd *nd, const struct tb_encap *encap)
{
    uint8_t message[TB_ND_SIZE], frame[GEN_FRAME_MAX];
    size_t size = tb_nd_write(nd, message);
    gen_stage_send_frame(stage, frame,
                         tb_encap_message(encap, TB_IP_ICMPV6, false, message, size, frame));
}

void gen_neighbor_solicit(struct gen_stage *stage)
{
    struct tb_encap encap = stage->encap;
    if (encap.dst.family == TB_IPV4) {
        struct tb_arp arp = {TB_ARP_REQUEST, encap.src_mac, {{0}}, encap.src, encap.dst};
        send_arp(stage, &arp, (struct tb_mac){{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}});
        return;
    }
    struct tb_nd nd = {TB_ND_SOLICITATION, 0, true, encap.src_mac, encap.dst};
    encap.dst = tb_addr_solicited_node(&nd.target);
    encap.dst_mac = tb_mac_for_group(&encap.dst);
    send_nd(stage, &nd, &encap);
}

static bool is_ours(const struct gen_stage *stage, const struct tb_addr *address)
{
    uint32_t index;
    return gen_index_in(&stage->encap.src, stage->options->count, address, &index);
}

static bool answer_arp(struct gen_stage *stage, const uint8_t *bytes, size_t size)
{
    struct tb_arp arp;
    if (tb_arp_parse(bytes, size, &arp) != TB_ACCEPT)
        return false;
    if (arp.operation == TB_ARP_REQUEST && is_ours(stage, &arp.target)) {
        struct tb_arp reply = {TB_ARP_REPLY, stage->encap.src_mac, arp.sender_mac, arp.target,
                               arp.sender};
        send_arp(stage, &reply, arp.sender_mac);
    }
    return tb_addr_equal(&arp.sender, &stage->encap.dst);
}

static bool answer_nd(struct gen_stage *stage, const uint8_t *frame, const struct tb_packet *packet)
{
    struct tb_nd nd;
    if (!tb_message_is_intact(frame, packet))
        return false;
    uint8_t type = frame[packet->payload_offset];
    if ((type != TB_ND_SOLICITATION && type != TB_ND_ADVERTISEMENT) ||
        tb_nd_parse(frame, packet, &nd) != TB_ACCEPT)
        return false;
    if (type == TB_ND_ADVERTISEMENT)
        return tb_addr_equal(&nd.target, &stage->encap.dst);
    static const struct tb_addr unspecified = {.family = TB_IPV6};
    if (is_ours(stage, &nd.target) && !tb_addr_equal(&packet->src, &unspecified)) {
        struct tb_encap encap = stage->encap;
        encap.src = nd.target;
        encap.dst = packet->src;
        encap.dst_mac = packet->src_mac;
        struct tb_nd reply = {TB_ND_ADVERTISEMENT, TB_ND_SOLICITED | TB_ND_OVERRIDE, true,
                              encap.src_mac, nd.target};
        send_nd(stage, &reply, &encap);
    }
    return tb_addr_equal(&packet->src, &stage->encap.dst);
}

bool gen_neighbor_answer(struct gen_stage *stage, const struct tb_frame *frame,
                         const struct tb_packet *packet)
{
    if (packet->protocol == 0)
        return answer_arp(stage, frame->data + packet->network_offset,
                          frame->size - packet->network_offset);
    return packet->protocol == TB_IP_ICMPV6 && answer_nd(stage, frame->data, packet);
}
