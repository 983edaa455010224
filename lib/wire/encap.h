/* From a payload to an Ethernet frame. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/addr.h"

#define TB_PUSH_MAX 8         /* labels that we push, without the GAL */
#define TB_ENCAP_OVERHEAD 110 /* the most that tb_encap_build adds to a payload */
#define TB_ROUTER_ALERT_MAX 8 /* and what `router_alert` adds to that */
#define TB_DSCP_CS6 48

struct tb_encap {
    uint32_t labels[TB_PUSH_MAX]; /* outermost first; the one after label 7 is an entropy label */
    struct tb_addr src;           /* also the Source Address TLV of channel 0x0013 */
    struct tb_addr dst;
    struct tb_mac src_mac, dst_mac;
    uint16_t vlan, inner_vlan; /* 0: no such tag */
    uint16_t channel;          /* G-ACh channel, under a GAL; 0: IP and UDP */
    uint16_t src_port, dst_port;
    uint8_t label_count;
    uint8_t ttl;            /* IP's; labels carry 255 */
    uint8_t dscp;           /* its top three bits are also the MPLS TC and the VLAN priority */
    bool upstream_assigned; /* Ethertype 0x8848 */
    bool router_alert;      /* for LSP Ping */
};

/* Writes the frame, with checksums, padded to 60 bytes, and returns its size. */
size_t tb_encap_build(const struct tb_encap *encap, const uint8_t *payload, size_t payload_size,
                      uint8_t *frame);

/*
 * The same around an ICMP, ICMPv6 or IGMP message, whose checksum it fills in. Labels, the channel
 * and the ports are not used.
 */
size_t tb_encap_message(const struct tb_encap *encap, uint8_t protocol, bool router_alert,
                        const uint8_t *message, size_t message_size, uint8_t *frame);

/* The same with only Ethernet and the VLAN tags. */
size_t tb_encap_ethernet(const struct tb_encap *encap, uint16_t ethertype, const uint8_t *payload,
                         size_t payload_size, uint8_t *frame);
