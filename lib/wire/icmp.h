/* ICMP and ICMPv6: echo (RFC 792, RFC 4443) and Neighbor Discovery (RFC 4861). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/packet.h"

#define TB_ND_SIZE 32 /* with a link-layer address */
#define TB_ND_HOP_LIMIT 255

enum tb_icmp_type {
    TB_ICMP_ECHO_REPLY = 0,
    TB_ICMP_ECHO_REQUEST = 8,
    TB_ICMPV6_ECHO_REQUEST = 128,
    TB_ICMPV6_ECHO_REPLY = 129,
    TB_ND_SOLICITATION = 135,
    TB_ND_ADVERTISEMENT = 136,
};

enum tb_nd_flag {
    TB_ND_SOLICITED = 0x40,
    TB_ND_OVERRIDE = 0x20,
};

struct tb_nd {
    uint8_t type;
    uint8_t flags; /* of an advertisement */
    bool has_mac;
    struct tb_mac mac; /* the source's in a solicitation, the target's in an advertisement */
    struct tb_addr target;
};

/* Whether a TB_PACKET_HOST packet's ICMP, ICMPv6 or IGMP message has 8 bytes and a right sum. */
bool tb_message_is_intact(const uint8_t *frame, const struct tb_packet *packet);

/* For an intact solicitation or advertisement: makes the checks of RFC 4861 §7.1. */
enum tb_drop tb_nd_parse(const uint8_t *frame, const struct tb_packet *packet, struct tb_nd *nd);
/* Returns the size. The checksum is left to tb_encap_message. */
size_t tb_nd_write(const struct tb_nd *nd, uint8_t bytes[TB_ND_SIZE]);

struct tb_addr tb_addr_solicited_node(const struct tb_addr *address); /* RFC 4291 §2.7.1 */
struct tb_addr tb_addr_link_local(const struct tb_mac *mac);          /* RFC 2464 §4-5 */
/* 224.0.0.1 or ff02::1 */
struct tb_addr tb_addr_all_nodes(enum tb_family family);
