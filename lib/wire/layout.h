/* Sizes and code points of the headers below BFD, shared by the parsers and the builders. */
#pragma once

enum tb_header_size {
    TB_MACS_SIZE = 12, /* the two addresses that start a frame */
    TB_ETHER_SIZE = 14,
    TB_VLAN_SIZE = 4,
    TB_LABEL_SIZE = 4,
    TB_ACH_SIZE = 4,
    TB_SOURCE_TLV_SIZE = 8, /* without its address */
    TB_IPV4_SIZE = 20,
    TB_IPV6_SIZE = 40,
    TB_UDP_SIZE = 8,
    TB_FRAME_MIN = 60,
};

enum tb_reserved_label {
    TB_LABEL_IPV4_NULL = 0,
    TB_LABEL_ROUTER_ALERT = 1,
    TB_LABEL_IPV6_NULL = 2,
    TB_LABEL_ENTROPY_INDICATOR = 7,
    TB_LABEL_GAL = 13,
};

#define TB_LABEL_BOTTOM 0x100 /* the S bit of a label stack entry */
#define TB_ACH_FIRST_BYTE 0x10

enum tb_ip_protocol {
    TB_IP_HOP_BY_HOP = 0,
    TB_IP_ICMP = 1,
    TB_IP_IGMP = 2,
    TB_IP_UDP = 17,
    TB_IP_FRAGMENT = 44,
    TB_IP_ICMPV6 = 58,
    TB_IP_DESTINATION_OPTIONS = 60,
};

/* IANA's address family numbers. */
enum tb_afi {
    TB_AFI_IPV4 = 1,
    TB_AFI_IPV6 = 2,
};
