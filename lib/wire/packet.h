/* From an Ethernet frame to what it carries. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/addr.h"
#include "wire/control.h"

#define TB_LABEL_COUNT (1u << 20)
#define TB_LABEL_IMPLICIT_NULL 3
#define TB_LABEL_FIRST 16 /* those below are reserved */
#define TB_STACK_MAX 16   /* entries in a received label stack */
#define TB_PATH_LABELS_MAX 4

enum tb_ethertype {
    TB_ETHER_IPV4 = 0x0800,
    TB_ETHER_ARP = 0x0806,
    TB_ETHER_VLAN = 0x8100,
    TB_ETHER_IPV6 = 0x86dd,
    TB_ETHER_MPLS = 0x8847,
    TB_ETHER_MPLS_UPSTREAM = 0x8848,
    TB_ETHER_SERVICE_VLAN = 0x88a8,
    TB_ETHER_OLD_SERVICE_VLAN = 0x9100, /* from before 802.1ad */
};

enum tb_udp_port {
    TB_UDP_LSP_PING = 3503,
    TB_UDP_CONTROL = 3784,
    TB_UDP_ECHO = 3785,
    TB_UDP_MULTIHOP = 4784,
};

enum tb_channel {
    TB_CHANNEL_BFD = 0x0007,
    TB_CHANNEL_MULTIPOINT = 0x0013,
};

enum tb_packet_kind {
    TB_PACKET_CONTROL,  /* UDP to 3784 or 4784, or G-ACh 0x0007 or 0x0013 */
    TB_PACKET_ECHO,     /* unlabelled UDP to 3785 */
    TB_PACKET_LSP_PING, /* UDP to or from 3503 */
    TB_PACKET_HOST,     /* unlabelled ARP, ICMP, ICMPv6 or IGMP; checked by whoever reads it */
};

enum tb_parse_option {
    TB_PARSE_PARTIAL_CHECKSUM = 1, /* accept a UDP checksum that is just the pseudo-header sum */
    TB_PARSE_ZERO_CHECKSUM = 2,    /* accept IPv6 without a UDP checksum */
};

/* Holds no pointer, so it can be copied between threads. */
struct tb_packet {
    struct tb_bfd_control control;       /* for TB_PACKET_CONTROL */
    uint32_t labels[TB_PATH_LABELS_MAX]; /* innermost first; no reserved or entropy labels */
    struct tb_addr src;                  /* from IP or the Source Address TLV; else no family */
    struct tb_addr dst;                  /* no family in G-ACh */
    struct tb_mac src_mac;
    uint16_t src_port, dst_port;
    uint16_t channel;        /* G-ACh; 0 for IP */
    uint16_t network_offset; /* of the IP, ARP or G-ACh header */
    uint16_t payload_offset; /* of what UDP, G-ACh or, for TB_PACKET_HOST, IP carries */
    uint16_t payload_size;   /* without padding, where the encapsulation tells */
    uint8_t kind;
    uint8_t label_count; /* in `labels` */
    uint8_t stack_depth; /* all entries; 0 if unlabelled, or routed under explicit nulls */
    uint8_t label_ttl;   /* of the top entry */
    uint8_t protocol;    /* IP's; 0 for ARP and G-ACh */
    uint8_t ttl;
    uint8_t tos;
};

/* The VLAN id in the frame's first tag; 0 if it has none. */
uint16_t tb_frame_vlan(const uint8_t *frame, size_t size);

/*
 * Skips up to two VLAN tags, checks every layer and, for a Control packet, runs tb_control_parse.
 * Inside an LSP a BFD packet's IP destination must be tb_addr_is_lsp_inner. With any other, and
 * only explicit null labels, a packet is plain IP. Whatever is none of tb_packet_kind gives
 * TB_DROP_NOT_BFD, without the cost of its checksums. Never reads past `size`.
 */
enum tb_drop tb_packet_parse(const uint8_t *frame, size_t size, unsigned options,
                             struct tb_packet *packet);

/*
 * Copies a frame of at least an Ethernet header, without the explicit null labels over a routed
 * packet, and unless `keep_tags` without its VLAN tags. Returns the size of the copy.
 */
size_t tb_frame_copy_plain(uint8_t *to, const uint8_t *frame, size_t size, bool keep_tags);
