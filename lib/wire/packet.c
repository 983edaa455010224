/*
 * Runs on the workers. Each layer writes its own fields of the packet once, and a frame is told
 * apart from other traffic before any checksum is summed.
 */
#include "wire/packet.h"

#include "wire/bytes.h"
#include "wire/checksum.h"
#include "wire/layout.h"
#include "wire/udp.h"
#include "wire/vlan.h"

/* Inlined into each caller, so that the IP version is a constant. */
#define SPECIALISED static inline __attribute__((always_inline))

enum {
    EXTENSION_HEADERS_MAX = 4,
    IPV4_MORE_FRAGMENTS = 0x2000,
    IPV4_FRAGMENT_OFFSET = 0x1fff,
    IPV6_FRAGMENT_OFFSET = 0xfff8,
};

/* What an IP header says about its payload. The offsets are not yet known to lie in the frame. */
struct datagram {
    size_t header, payload, end;
    bool ipv6;
    bool fragment; /* the first of several; later ones cannot be told from other traffic */
};

uint16_t tb_frame_vlan(const uint8_t *frame, size_t size)
{
    if (size < TB_ETHER_SIZE + TB_VLAN_SIZE || !tb_is_vlan_type(tb_get16(frame + 12)))
        return 0;
    return tb_get16(frame + TB_ETHER_SIZE) & 0xfff;
}

SPECIALISED void set_address(struct tb_addr *addr, bool ipv6, const uint8_t *bytes)
{
    uint8_t padded[16] = {0};
    memcpy(padded, bytes, ipv6 ? 16 : 4);
    memcpy(addr->bytes, padded, sizeof(padded));
    addr->family = ipv6 ? TB_IPV6 : TB_IPV4;
}

/* Neither unspecified, nor a group, nor broadcast: an address that an answer could go to. */
SPECIALISED bool is_sender(bool ipv6, const uint8_t *bytes)
{
    if (ipv6)
        return bytes[0] != 0xff && (tb_get64(bytes) | tb_get64(bytes + 8)) != 0;
    uint32_t address = tb_get32(bytes);
    return address != 0 && address >> 28 != 0xe && address != UINT32_MAX;
}

static inline void clear_ip_fields(struct tb_packet *packet)
{
    packet->src = packet->dst = (struct tb_addr){0};
    packet->src_port = packet->dst_port = 0;
    packet->protocol = packet->ttl = packet->tos = 0;
}

SPECIALISED enum tb_drop check_ip(const uint8_t *frame, size_t size, struct datagram ip,
                                  struct tb_packet *packet)
{
    const uint8_t *header = frame + ip.header;
    if (ip.end < ip.payload)
        return TB_DROP_IP_HEADER;
    if (ip.end > size)
        return TB_DROP_TRUNCATED;
    if (!ip.ipv6) {
        size_t options_size = ip.payload - ip.header - TB_IPV4_SIZE;
        uint64_t sum = tb_sum(header, TB_IPV4_SIZE);
        if (options_size != 0)
            sum += tb_sum(header + TB_IPV4_SIZE, options_size);
        if (!tb_sum_is_valid(sum))
            return TB_DROP_IP_CHECKSUM;
    }
    set_address(&packet->src, ip.ipv6, header + (ip.ipv6 ? 8 : 12));
    set_address(&packet->dst, ip.ipv6, header + (ip.ipv6 ? 24 : 16));
    packet->tos = ip.ipv6 ? (uint8_t)(tb_get16(header) >> 4) : header[1];
    packet->ttl = header[ip.ipv6 ? 7 : 8];
    return TB_ACCEPT;
}

static inline bool classify_udp(const uint8_t *udp, struct tb_packet *packet)
{
    packet->src_port = tb_get16(udp);
    packet->dst_port = tb_get16(udp + 2);
    if (packet->dst_port == TB_UDP_CONTROL || packet->dst_port == TB_UDP_MULTIHOP)
        packet->kind = TB_PACKET_CONTROL;
    else if (packet->dst_port == TB_UDP_ECHO && packet->stack_depth == 0)
        packet->kind = TB_PACKET_ECHO;
    else if (packet->dst_port == TB_UDP_LSP_PING || packet->src_port == TB_UDP_LSP_PING)
        packet->kind = TB_PACKET_LSP_PING;
    else
        return false;
    return true;
}

SPECIALISED enum tb_drop parse_udp(const uint8_t *frame, size_t size, struct datagram ip,
                                   unsigned options, struct tb_packet *packet)
{
    if (ip.payload + TB_UDP_SIZE > size)
        return TB_DROP_TRUNCATED;
    const uint8_t *udp = frame + ip.payload;
    if (!classify_udp(udp, packet))
        return TB_DROP_NOT_BFD;
    enum tb_drop drop = check_ip(frame, size, ip, packet);
    if (drop != TB_ACCEPT)
        return drop;
    const uint8_t *addresses = frame + ip.header + (ip.ipv6 ? 8 : 12);
    if (!is_sender(ip.ipv6, addresses))
        return TB_DROP_IP_HEADER;
    if (ip.fragment)
        return TB_DROP_FRAGMENT;

    uint16_t length = tb_get16(udp + 4);
    if (length < TB_UDP_SIZE || length > ip.end - ip.payload)
        return TB_DROP_UDP_LENGTH;
    drop = tb_udp_check(addresses, ip.ipv6, udp, length, options);
    if (drop != TB_ACCEPT)
        return drop;

    packet->payload_offset = ip.payload + TB_UDP_SIZE;
    packet->payload_size = length - TB_UDP_SIZE;
    if (packet->kind != TB_PACKET_CONTROL) {
        packet->control = (struct tb_bfd_control){0};
        return TB_ACCEPT;
    }
    /* RFC 5884 §7, RFC 9780 §3.1: any other destination is the traffic that the LSP carries. */
    if (packet->stack_depth != 0 &&
        !(ip.ipv6 ? tb_addr_is_lsp_inner(&packet->dst) : addresses[4] == 127))
        return TB_DROP_DESTINATION;
    return tb_control_parse(udp + TB_UDP_SIZE, packet->payload_size, &packet->control);
}

static void set_host_payload(struct tb_packet *packet, size_t start, size_t end)
{
    packet->kind = TB_PACKET_HOST;
    packet->control = (struct tb_bfd_control){0};
    packet->src_port = packet->dst_port = 0;
    packet->payload_offset = start;
    packet->payload_size = end - start;
}

static enum tb_drop parse_other_protocol(const uint8_t *frame, size_t size, struct datagram ip,
                                         struct tb_packet *packet)
{
    bool for_host = ip.ipv6 ? packet->protocol == TB_IP_ICMPV6
                            : packet->protocol == TB_IP_ICMP || packet->protocol == TB_IP_IGMP;
    if (!for_host || ip.fragment || packet->stack_depth != 0)
        return TB_DROP_NOT_BFD;
    set_host_payload(packet, ip.payload, ip.end);
    return check_ip(frame, size, ip, packet);
}

static inline enum tb_drop parse_ipv4(const uint8_t *frame, size_t size, size_t at,
                                      unsigned options, struct tb_packet *packet)
{
    if (at + TB_IPV4_SIZE > size)
        return TB_DROP_TRUNCATED;
    const uint8_t *header = frame + at;
    if (header[0] < 0x45 || header[0] > 0x4f)
        return TB_DROP_IP_HEADER;
    uint16_t fragment = tb_get16(header + 6);
    if (fragment & IPV4_FRAGMENT_OFFSET)
        return TB_DROP_NOT_BFD;

    struct datagram ip = {
        .header = at,
        .payload = at + (header[0] & 0xf) * 4,
        .end = at + tb_get16(header + 2),
        .fragment = fragment & IPV4_MORE_FRAGMENTS,
    };
    packet->protocol = header[9];
    return header[9] == TB_IP_UDP ? parse_udp(frame, size, ip, options, packet)
                                  : parse_other_protocol(frame, size, ip, packet);
}

static inline enum tb_drop parse_ipv6(const uint8_t *frame, size_t size, size_t at,
                                      unsigned options, struct tb_packet *packet)
{
    if (at + TB_IPV6_SIZE > size)
        return TB_DROP_TRUNCATED;
    if (frame[at] >> 4 != 6)
        return TB_DROP_IP_HEADER;

    struct datagram ip = {
        .header = at,
        .payload = at + TB_IPV6_SIZE,
        .end = at + TB_IPV6_SIZE + tb_get16(frame + at + 4),
        .ipv6 = true,
    };
    uint8_t next = frame[at + 6];
    for (unsigned count = 0;
         next == TB_IP_HOP_BY_HOP || next == TB_IP_DESTINATION_OPTIONS || next == TB_IP_FRAGMENT;
         count++) {
        /* RFC 8200 §4.1: hop-by-hop options come first or not at all. */
        if (count == EXTENSION_HEADERS_MAX || (next == TB_IP_HOP_BY_HOP && count != 0))
            return TB_DROP_IP_HEADER;
        if (ip.payload + 8 > size)
            return TB_DROP_TRUNCATED;
        const uint8_t *extension = frame + ip.payload;
        if (next == TB_IP_FRAGMENT && tb_get16(extension + 2) & IPV6_FRAGMENT_OFFSET)
            return TB_DROP_NOT_BFD;
        ip.fragment |= next == TB_IP_FRAGMENT;
        ip.payload += next == TB_IP_FRAGMENT ? 8 : 8 + 8 * extension[1];
        next = extension[0];
    }
    packet->protocol = next;
    return next == TB_IP_UDP ? parse_udp(frame, size, ip, options, packet)
                             : parse_other_protocol(frame, size, ip, packet);
}

/* RFC 7212 §4.1 */
static inline enum tb_drop parse_source_tlv(const uint8_t *tlv, size_t size, struct tb_addr *source)
{
    if (size < TB_SOURCE_TLV_SIZE || tlv[0] != 0)
        return TB_DROP_SOURCE_TLV;
    size_t length = tb_get16(tlv + 2);
    uint16_t afi = tb_get16(tlv + 6);
    const uint8_t *address = tlv + TB_SOURCE_TLV_SIZE;
    if (4 + length > size)
        return TB_DROP_SOURCE_TLV;
    if (afi == TB_AFI_IPV4 && length == 4 + 4 && is_sender(false, address))
        set_address(source, false, address);
    else if (afi == TB_AFI_IPV6 && length == 4 + 16 && is_sender(true, address))
        set_address(source, true, address);
    else
        return TB_DROP_SOURCE_TLV;
    return TB_ACCEPT;
}

/* RFC 5586 §5, RFC 5885 §3.2, RFC 9780 §3.2 */
static inline enum tb_drop parse_gach(const uint8_t *frame, size_t size, size_t at,
                                      struct tb_packet *packet)
{
    if (at + TB_ACH_SIZE > size)
        return TB_DROP_TRUNCATED;
    if (frame[at] != TB_ACH_FIRST_BYTE)
        return TB_DROP_GACH_HEADER;
    packet->channel = tb_get16(frame + at + 2);
    bool multipoint = packet->channel == TB_CHANNEL_MULTIPOINT;
    if (!multipoint && packet->channel != TB_CHANNEL_BFD)
        return TB_DROP_GACH_CHANNEL;

    at += TB_ACH_SIZE;
    enum tb_drop drop = tb_control_parse(frame + at, size - at, &packet->control);
    if (drop != TB_ACCEPT)
        return drop;
    if (multipoint != ((packet->control.flags & TB_FLAG_MULTIPOINT) != 0))
        return TB_DROP_GACH_MISMATCH;

    clear_ip_fields(packet);
    packet->kind = TB_PACKET_CONTROL;
    packet->payload_offset = at;
    packet->payload_size = frame[at + 3];
    at += packet->payload_size;
    return multipoint ? parse_source_tlv(frame + at, size - at, &packet->src) : TB_ACCEPT;
}

static inline bool reserved_label_is_legal(uint32_t entry)
{
    bool bottom = entry & TB_LABEL_BOTTOM;
    switch (entry >> 12) {
    case TB_LABEL_IPV4_NULL: /* anywhere in the stack, since RFC 4182 */
    case TB_LABEL_IPV6_NULL:
        return true;
    case TB_LABEL_ROUTER_ALERT:      /* RFC 3032 §2.1 */
    case TB_LABEL_ENTROPY_INDICATOR: /* RFC 6790 §4.1 */
        return !bottom;
    case TB_LABEL_GAL: /* RFC 5586 §4.2.1.1, RFC 9780 §3.2 */
        return bottom && (entry & 0xff) != 0;
    default:
        return false;
    }
}

/* Moves `*at` past the stack. Of more than TB_PATH_LABELS_MAX labels, the innermost are kept. */
static inline enum tb_drop parse_labels(const uint8_t *frame, size_t size, size_t *at, bool *gal,
                                        struct tb_packet *packet)
{
    uint32_t labels[TB_PATH_LABELS_MAX] = {0};
    unsigned depth = 0, count = 0;
    size_t top = *at;
    bool entropy = false;
    uint32_t entry;
    do {
        if (depth++ == TB_STACK_MAX)
            return TB_DROP_LABEL_STACK;
        if (*at + TB_LABEL_SIZE > size)
            return TB_DROP_TRUNCATED;
        entry = tb_get32(frame + *at);
        *at += TB_LABEL_SIZE;
        uint32_t label = entry >> 12;
        if (entropy) {
            entropy = false;
        } else if (label >= TB_LABEL_FIRST) {
            for (unsigned i = TB_PATH_LABELS_MAX - 1; i > 0; i--)
                labels[i] = labels[i - 1];
            labels[0] = label;
            count += count < TB_PATH_LABELS_MAX;
        } else if (reserved_label_is_legal(entry)) {
            entropy = label == TB_LABEL_ENTROPY_INDICATOR;
            *gal = label == TB_LABEL_GAL;
        } else {
            return TB_DROP_LABEL_STACK;
        }
    } while (!(entry & TB_LABEL_BOTTOM));

    for (unsigned i = 0; i < TB_PATH_LABELS_MAX; i++)
        packet->labels[i] = labels[i];
    packet->label_count = count;
    packet->stack_depth = depth;
    packet->label_ttl = frame[top + 3];
    return TB_ACCEPT;
}

/* Where what the Ethernet header and its tags carry begins. Its type is just before. */
static inline size_t link_header_size(const uint8_t *frame, size_t size)
{
    size_t at = TB_ETHER_SIZE;
    for (unsigned i = 0; i < TB_VLAN_TAGS_MAX; i++, at += TB_VLAN_SIZE) {
        if (!tb_is_vlan_type(tb_get16(frame + at - 2)) || at + TB_VLAN_SIZE > size)
            break;
    }
    return at;
}

static inline bool is_mpls(uint16_t ethertype)
{
    return ethertype == TB_ETHER_MPLS || ethertype == TB_ETHER_MPLS_UPSTREAM;
}

static inline uint16_t type_under_labels(const uint8_t *header)
{
    return header[0] >> 4 == 4 ? TB_ETHER_IPV4 : header[0] >> 4 == 6 ? TB_ETHER_IPV6 : 0;
}

/*
 * RFC 3032 §2.1: a stack that names no LSP is popped, and the IP header decides. One that is
 * addressed to no host still marks the end of an LSP (RFC 8029 §4.3).
 */
static bool is_routed(const uint8_t *header, size_t size)
{
    uint16_t type = type_under_labels(header);
    bool ipv6 = type == TB_ETHER_IPV6;
    if (type == 0 || size < (ipv6 ? TB_IPV6_SIZE : TB_IPV4_SIZE))
        return false;
    struct tb_addr destination = tb_addr_from(ipv6 ? TB_IPV6 : TB_IPV4, header + (ipv6 ? 24 : 16));
    return !tb_addr_is_lsp_inner(&destination);
}

static inline enum tb_drop parse_network(const uint8_t *frame, size_t size, size_t at,
                                         uint16_t ethertype, unsigned options,
                                         struct tb_packet *packet)
{
    packet->channel = 0;
    if (ethertype == TB_ETHER_IPV4)
        return parse_ipv4(frame, size, at, options, packet);
    if (ethertype == TB_ETHER_IPV6)
        return parse_ipv6(frame, size, at, options, packet);
    if (ethertype != TB_ETHER_ARP)
        return TB_DROP_NOT_BFD;
    clear_ip_fields(packet);
    set_host_payload(packet, at, size);
    return TB_ACCEPT;
}

static __attribute__((noinline, cold)) enum tb_drop
parse_popped(const uint8_t *frame, size_t size, unsigned options, struct tb_packet *packet)
{
    size_t at = packet->network_offset;
    uint8_t label_ttl = packet->label_ttl;
    packet->stack_depth = packet->label_ttl = 0;
    enum tb_drop drop =
        parse_network(frame, size, at, type_under_labels(frame + at), options, packet);
    /* RFC 3032 §2.4.3: hops that only counted down the label must not pass for none. */
    if (drop == TB_ACCEPT && label_ttl < packet->ttl)
        packet->ttl = label_ttl;
    return drop;
}

__attribute__((flatten)) enum tb_drop tb_packet_parse(const uint8_t *frame, size_t size,
                                                      unsigned options, struct tb_packet *packet)
{
    if (size > UINT16_MAX)
        return TB_DROP_TOO_LONG;
    if (size < TB_ETHER_SIZE + TB_VLAN_SIZE)
        return TB_DROP_TRUNCATED;
    size_t at = TB_ETHER_SIZE;
    uint16_t ethertype = tb_get16(frame + at - 2);
    if (!is_mpls(ethertype) && ethertype != TB_ETHER_IPV4 && ethertype != TB_ETHER_IPV6) {
        at = link_header_size(frame, size);
        ethertype = tb_get16(frame + at - 2);
    }
    memcpy(&packet->src_mac, frame + 6, sizeof(packet->src_mac));

    if (is_mpls(ethertype)) {
        bool gal = false;
        enum tb_drop drop = parse_labels(frame, size, &at, &gal, packet);
        if (drop != TB_ACCEPT)
            return drop;
        if (at == size)
            return TB_DROP_TRUNCATED;
        packet->network_offset = at;
        if (gal)
            return parse_gach(frame, size, at, packet);
        if (packet->label_count == 0 && is_routed(frame + at, size - at))
            return parse_popped(frame, size, options, packet);
        ethertype = type_under_labels(frame + at);
    } else {
        memset(packet->labels, 0, sizeof(packet->labels));
        packet->label_count = packet->stack_depth = packet->label_ttl = 0;
        packet->network_offset = at;
    }
    return parse_network(frame, size, at, ethertype, options, packet);
}

size_t tb_frame_copy_plain(uint8_t *to, const uint8_t *frame, size_t size, bool keep_tags)
{
    size_t header = link_header_size(frame, size), body = header, below = header;
    uint16_t type = tb_get16(frame + header - 2);
    struct tb_packet stack;
    bool gal = false;
    if (is_mpls(type) && parse_labels(frame, size, &below, &gal, &stack) == TB_ACCEPT && !gal &&
        stack.label_count == 0 && below < size && is_routed(frame + below, size - below)) {
        body = below;
        type = type_under_labels(frame + body);
    }
    if (!keep_tags)
        header = TB_ETHER_SIZE;
    memcpy(to, frame, header - 2);
    tb_put16(to + header - 2, type);
    memcpy(to + header, frame + body, size - body);
    return header + size - body;
}
