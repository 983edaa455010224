#include "wire/group.h"

#include "wire/bytes.h"
#include "wire/icmp.h"
#include "wire/layout.h"

enum {
    IGMP_V1_REPORT = 0x12,
    IGMP_V2_REPORT = 0x16,
    IGMP_LEAVE = 0x17,
    IGMP_V3_REPORT = 0x22,
    MLD_V1_REPORT = 131,
    MLD_DONE = 132,
    MLD_V2_REPORT = 143,
};

enum {
    REPORT_HEADER_SIZE = 8,
    RECORD_HEADER_SIZE = 4,
    IGMP_V1_RESPONSE_MS = 10000, /* RFC 2236 §4 */
    OPTION_PAD1 = 0,
    OPTION_ROUTER_ALERT = 5,
};

/* Where a query, or a message of an older version, has its group. */
static size_t group_offset(enum tb_family family)
{
    return family == TB_IPV4 ? 4 : 8;
}

/* RFC 3376 §4.1.1, RFC 3810 §5.1.3: large values are floating-point. */
static uint32_t decode_response(uint32_t code, unsigned mantissa_bits)
{
    uint32_t one = 1u << mantissa_bits;
    if (code < 8 * one)
        return code;
    return (one | (code & (one - 1))) << ((code >> mantissa_bits & 7) + 3);
}

/* tb_packet_parse has seen that the hop-by-hop header lies inside the frame. */
static bool has_router_alert(const uint8_t *ipv6)
{
    if (ipv6[6] != TB_IP_HOP_BY_HOP)
        return false;
    const uint8_t *header = ipv6 + TB_IPV6_SIZE;
    size_t size = 8 + 8 * header[1];
    for (size_t at = 2; at + 4 <= size; at += header[at] == OPTION_PAD1 ? 1 : 2 + header[at + 1])
        if (header[at] == OPTION_ROUTER_ALERT)
            return true;
    return false;
}

static bool is_from_the_link(const uint8_t *frame, const struct tb_packet *packet)
{
    if (packet->src.family == TB_IPV4)
        return packet->ttl == 1;
    /* RFC 3810 §6.2 */
    return packet->ttl == 1 && tb_addr_is_link_local(&packet->src) &&
           has_router_alert(frame + packet->network_offset);
}

enum tb_drop tb_query_parse(const uint8_t *frame, const struct tb_packet *packet,
                            struct tb_query *query)
{
    const uint8_t *message = frame + packet->payload_offset;
    enum tb_family family = packet->src.family;
    size_t address_size = tb_addr_size(&packet->src);
    size_t older_size = group_offset(family) + address_size, size = packet->payload_size;
    /* RFC 3376 §7.1, RFC 3810 §8.1: the length tells the version. */
    bool older = size == older_size;
    if (!is_from_the_link(frame, packet) || (!older && size < older_size + 4))
        return TB_DROP_HOST_MALFORMED;

    uint32_t code = family == TB_IPV4 ? message[1] : tb_get16(message + 4);
    *query = (struct tb_query){
        .version = older ? TB_GROUP_V2 : TB_GROUP_V3,
        .group = tb_addr_from(family, message + group_offset(family)),
    };
    if (!older) {
        if (older_size + 4 + address_size * tb_get16(message + older_size + 2) > size)
            return TB_DROP_HOST_MALFORMED;
        query->robustness = message[older_size] & 7;
        code = decode_response(code, family == TB_IPV4 ? 4 : 12);
    }
    query->max_response_ms = family == TB_IPV4 ? 100 * code : code;
    if (family == TB_IPV4 && older && code == 0)
        *query = (struct tb_query){TB_GROUP_V1, 0, IGMP_V1_RESPONSE_MS, {.family = TB_IPV4}};
    bool valid = tb_addr_is_unspecified(&query->group) || tb_addr_is_multicast(&query->group);
    return valid ? TB_ACCEPT : TB_DROP_HOST_MALFORMED;
}

/* 224.0.0.N or ff02::N */
static struct tb_addr link_group(enum tb_family family, uint8_t number)
{
    struct tb_addr group = tb_addr_all_nodes(family);
    group.bytes[tb_addr_size(&group) - 1] = number;
    return group;
}

void tb_report_start(struct tb_report *report, enum tb_family family)
{
    report->dst = link_group(family, 0x16); /* routers that know this version */
    report->size = REPORT_HEADER_SIZE;
    report->record_count = 0;
    memset(report->bytes, 0, REPORT_HEADER_SIZE);
    report->bytes[0] = family == TB_IPV4 ? IGMP_V3_REPORT : MLD_V2_REPORT;
}

static void append_address(struct tb_report *report, const struct tb_addr *address)
{
    memcpy(report->bytes + report->size, address->bytes, tb_addr_size(address));
    report->size += tb_addr_size(address);
}

bool tb_report_add(struct tb_report *report, enum tb_record_type type, const struct tb_addr *group,
                   const struct tb_addr *sources, uint32_t *source_count)
{
    size_t address_size = tb_addr_size(group), room = TB_REPORT_MAX - report->size;
    if (RECORD_HEADER_SIZE + address_size * (1 + (size_t)*source_count) > room) {
        if (report->record_count != 0)
            return false;
        *source_count = (room - RECORD_HEADER_SIZE) / address_size - 1;
    }
    tb_put32(report->bytes + report->size, (uint32_t)type << 24 | *source_count);
    report->size += RECORD_HEADER_SIZE;
    append_address(report, group);
    for (uint32_t i = 0; i < *source_count; i++)
        append_address(report, &sources[i]);
    tb_put16(report->bytes + 6, ++report->record_count);
    return true;
}

void tb_report_older(struct tb_report *report, enum tb_group_version version,
                     const struct tb_addr *group, bool leave)
{
    report->dst = leave ? link_group(group->family, 2) : *group; /* a leave goes to all routers */
    report->size = group_offset(group->family);
    report->record_count = 1;
    memset(report->bytes, 0, report->size);
    if (group->family == TB_IPV6)
        report->bytes[0] = leave ? MLD_DONE : MLD_V1_REPORT;
    else if (version == TB_GROUP_V1)
        report->bytes[0] = IGMP_V1_REPORT;
    else
        report->bytes[0] = leave ? IGMP_LEAVE : IGMP_V2_REPORT;
    append_address(report, group);
}
