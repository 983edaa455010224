/* A host's side of IGMP (RFC 1112, 2236, 3376) and MLD (RFC 2710, 3810). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/packet.h"

#define TB_REPORT_MAX 1232 /* with its headers, it fits the smallest IPv6 MTU */
#define TB_IGMP_QUERY 0x11
#define TB_MLD_QUERY 130

/* MLDv1 is IGMPv2 for IPv6, and MLDv2 is IGMPv3. */
enum tb_group_version {
    TB_GROUP_V1 = 1,
    TB_GROUP_V2 = 2,
    TB_GROUP_V3 = 3,
};

enum tb_record_type {
    TB_RECORD_IS_INCLUDE = 1,
    TB_RECORD_IS_EXCLUDE = 2,
    TB_RECORD_TO_INCLUDE = 3,
    TB_RECORD_TO_EXCLUDE = 4,
    TB_RECORD_ALLOW = 5,
    TB_RECORD_BLOCK = 6,
};

struct tb_query {
    uint8_t version;
    uint8_t robustness; /* 0: not given */
    uint32_t max_response_ms;
    struct tb_addr group; /* unspecified in a general query */
};

/* For an intact message of type TB_IGMP_QUERY or TB_MLD_QUERY. */
enum tb_drop tb_query_parse(const uint8_t *frame, const struct tb_packet *packet,
                            struct tb_query *query);

/* A message for tb_encap_message. */
struct tb_report {
    struct tb_addr dst;
    size_t size;
    uint16_t record_count;
    uint8_t bytes[TB_REPORT_MAX];
};

/* An empty IGMPv3 or MLDv2 report. */
void tb_report_start(struct tb_report *report, enum tb_family family);
/*
 * Adds a record, and returns false if there is no room. More sources than an empty report holds are
 * split (RFC 3376 §4.2.16): `*source_count` becomes the number written.
 */
bool tb_report_add(struct tb_report *report, enum tb_record_type type, const struct tb_addr *group,
                   const struct tb_addr *sources, uint32_t *source_count);

/* A whole message of version 1 or 2, which is about one group. Version 1 has no leave. */
void tb_report_older(struct tb_report *report, enum tb_group_version version,
                     const struct tb_addr *group, bool leave);
