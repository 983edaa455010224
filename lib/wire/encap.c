#include "wire/encap.h"

#include "wire/bytes.h"
#include "wire/checksum.h"
#include "wire/layout.h"
#include "wire/vlan.h"

enum {
    IPV4_DONT_FRAGMENT = 0x4000,
    LABEL_TTL = 255,
    GAL_TTL = 1,
    ALERT_MPLS_OAM = 69,
};

/* Each put_ function returns the place after what it wrote. */

static uint8_t *put_bytes(uint8_t *at, const void *bytes, size_t size)
{
    if (size != 0)
        memcpy(at, bytes, size);
    return at + size;
}

static uint8_t *put_ethernet(uint8_t *at, const struct tb_encap *encap, uint16_t ethertype)
{
    at = put_bytes(at, &encap->dst_mac, sizeof(encap->dst_mac));
    at = put_bytes(at, &encap->src_mac, sizeof(encap->src_mac));
    if (encap->vlan != 0)
        at += tb_vlan_write(at - TB_MACS_SIZE, encap->vlan, encap->inner_vlan, encap->dscp >> 3);
    tb_put16(at, ethertype);
    return at + 2;
}

static uint8_t *put_label(uint8_t *at, const struct tb_encap *encap, uint32_t label, uint8_t ttl)
{
    tb_put32(at, label << 12 | (encap->dscp >> 3 & 7) << 9 | ttl);
    return at + TB_LABEL_SIZE;
}

/* Writes nothing for an empty stack. */
static uint8_t *put_labels(uint8_t *top, const struct tb_encap *encap)
{
    uint8_t *at = top;
    for (unsigned i = 0; i < encap->label_count; i++) {
        /* RFC 6790 §4.2: an entropy label's TTL is zero, so that nobody forwards on it. */
        bool entropy = i > 0 && encap->labels[i - 1] == TB_LABEL_ENTROPY_INDICATOR;
        if (encap->labels[i] != TB_LABEL_IMPLICIT_NULL) /* RFC 3032 §2.1: never sent */
            at = put_label(at, encap, encap->labels[i], entropy ? 0 : LABEL_TTL);
    }
    if (encap->channel != 0)
        at = put_label(at, encap, TB_LABEL_GAL, GAL_TTL);
    if (at != top)
        at[-2] |= TB_LABEL_BOTTOM >> 8;
    return at;
}

static uint8_t *put_ipv4(uint8_t *header, const struct tb_encap *encap, uint8_t protocol,
                         bool router_alert, size_t payload_size)
{
    size_t size = TB_IPV4_SIZE + (router_alert ? 4 : 0);
    header[0] = 0x40 | size / 4;
    header[1] = encap->dscp << 2;
    tb_put16(header + 2, size + payload_size);
    tb_put32(header + 4, IPV4_DONT_FRAGMENT); /* which lets the id be zero (RFC 6864 §4.1) */
    tb_put32(header + 8, (uint32_t)encap->ttl << 24 | protocol << 16);
    memcpy(header + 12, encap->src.bytes, 4);
    memcpy(header + 16, encap->dst.bytes, 4);
    if (router_alert)
        tb_put32(header + TB_IPV4_SIZE, 0x94040000); /* RFC 2113 §2.1 */
    tb_checksum_store(header + 10, tb_checksum(tb_sum(header, size)));
    return header + size;
}

static uint8_t *put_ipv6(uint8_t *header, const struct tb_encap *encap, uint8_t protocol,
                         bool router_alert, size_t payload_size)
{
    /* Router Alert for LSP Ping (RFC 8029 §4.3) or MLD (RFC 2711 §2.1), then padding. */
    const uint8_t options[] = {protocol, 0, 5, 2, 0, protocol == TB_IP_UDP ? ALERT_MPLS_OAM : 0,
                               1,        0};
    size_t options_size = router_alert ? sizeof(options) : 0;
    tb_put32(header, 6u << 28 | encap->dscp << 22);
    tb_put16(header + 4, options_size + payload_size);
    header[6] = router_alert ? TB_IP_HOP_BY_HOP : protocol;
    header[7] = encap->ttl;
    memcpy(header + 8, encap->src.bytes, 16);
    memcpy(header + 24, encap->dst.bytes, 16);
    return put_bytes(header + TB_IPV6_SIZE, options, options_size);
}

static uint8_t *put_udp(uint8_t *ip, const struct tb_encap *encap, const uint8_t *payload,
                        size_t payload_size)
{
    bool ipv6 = encap->dst.family == TB_IPV6;
    size_t length = TB_UDP_SIZE + payload_size;
    uint8_t *udp = ipv6 ? put_ipv6(ip, encap, TB_IP_UDP, encap->router_alert, length)
                        : put_ipv4(ip, encap, TB_IP_UDP, encap->router_alert, length);
    tb_put16(udp, encap->src_port);
    tb_put16(udp + 2, encap->dst_port);
    tb_put32(udp + 4, length << 16);
    put_bytes(udp + TB_UDP_SIZE, payload, payload_size);
    uint64_t pseudo = tb_sum_pseudo(ip + (ipv6 ? 8 : 12), ipv6, TB_IP_UDP, length);
    tb_checksum_store(udp + 6, tb_checksum_udp(pseudo + tb_sum(udp, length)));
    return udp + length;
}

static uint8_t *put_gach(uint8_t *at, const struct tb_encap *encap, const uint8_t *payload,
                         size_t payload_size)
{
    tb_put32(at, (uint32_t)TB_ACH_FIRST_BYTE << 24 | encap->channel);
    at = put_bytes(at + TB_ACH_SIZE, payload, payload_size);
    if (encap->channel != TB_CHANNEL_MULTIPOINT)
        return at;
    /* RFC 9780 §3.2: the Source Address TLV, type 0, follows the BFD packet. */
    unsigned address_size = tb_addr_size(&encap->src);
    tb_put32(at, 4 + address_size);
    tb_put32(at + 4, encap->src.family == TB_IPV4 ? TB_AFI_IPV4 : TB_AFI_IPV6);
    return put_bytes(at + TB_SOURCE_TLV_SIZE, encap->src.bytes, address_size);
}

static size_t padded_size(const uint8_t *frame, uint8_t *end)
{
    size_t size = end - frame;
    if (size >= TB_FRAME_MIN)
        return size;
    memset(end, 0, TB_FRAME_MIN - size);
    return TB_FRAME_MIN;
}

static uint16_t ip_ethertype(const struct tb_encap *encap)
{
    return encap->dst.family == TB_IPV6 ? TB_ETHER_IPV6 : TB_ETHER_IPV4;
}

size_t tb_encap_build(const struct tb_encap *encap, const uint8_t *payload, size_t payload_size,
                      uint8_t *frame)
{
    uint8_t *stack = put_ethernet(frame, encap, ip_ethertype(encap));
    uint8_t *at = put_labels(stack, encap);
    if (at != stack)
        tb_put16(stack - 2, encap->upstream_assigned ? TB_ETHER_MPLS_UPSTREAM : TB_ETHER_MPLS);
    return padded_size(frame, encap->channel != 0 ? put_gach(at, encap, payload, payload_size)
                                                  : put_udp(at, encap, payload, payload_size));
}

size_t tb_encap_message(const struct tb_encap *encap, uint8_t protocol, bool router_alert,
                        const uint8_t *message, size_t message_size, uint8_t *frame)
{
    bool ipv6 = encap->dst.family == TB_IPV6;
    uint8_t *ip = put_ethernet(frame, encap, ip_ethertype(encap));
    uint8_t *at = ipv6 ? put_ipv6(ip, encap, protocol, router_alert, message_size)
                       : put_ipv4(ip, encap, protocol, router_alert, message_size);
    uint8_t *end = put_bytes(at, message, message_size);
    uint64_t pseudo = ipv6 ? tb_sum_pseudo(ip + 8, true, protocol, message_size) : 0;
    tb_checksum_store(at + 2, 0);
    tb_checksum_store(at + 2, tb_checksum(pseudo + tb_sum(at, message_size)));
    return padded_size(frame, end);
}

size_t tb_encap_ethernet(const struct tb_encap *encap, uint16_t ethertype, const uint8_t *payload,
                         size_t payload_size, uint8_t *frame)
{
    uint8_t *at = put_ethernet(frame, encap, ethertype);
    return padded_size(frame, put_bytes(at, payload, payload_size));
}
