/* IP and Ethernet addresses. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define TB_ADDR_TEXT_MAX 46
#define TB_MAC_TEXT_MAX 18

enum tb_family {
    TB_FAMILY_NONE = 0,
    TB_IPV4 = 4,
    TB_IPV6 = 6,
};

/* Unused bytes are zero, so that addresses compare and hash as memory. */
struct tb_addr {
    uint8_t bytes[16];
    uint8_t family;
};

struct tb_prefix {
    struct tb_addr addr;
    uint8_t bits;
};

struct tb_mac {
    uint8_t bytes[6];
};

static inline unsigned tb_addr_size(const struct tb_addr *addr)
{
    return addr->family == TB_IPV4 ? 4 : 16;
}

static inline bool tb_addr_equal(const struct tb_addr *a, const struct tb_addr *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

static inline bool tb_addr_is_multicast(const struct tb_addr *addr)
{
    return addr->family == TB_IPV4 ? addr->bytes[0] >> 4 == 0xe : addr->bytes[0] == 0xff;
}

static inline bool tb_addr_is_unspecified(const struct tb_addr *addr)
{
    static const uint8_t zeros[16] = {0};
    return memcmp(addr->bytes, zeros, sizeof(zeros)) == 0;
}

/* Neither a group nor all zeros. */
static inline bool tb_mac_is_unicast(const struct tb_mac *mac)
{
    static const struct tb_mac zeros = {{0}};
    return !(mac->bytes[0] & 1) && memcmp(mac, &zeros, sizeof(zeros)) != 0;
}

struct tb_addr tb_addr_from(enum tb_family family, const uint8_t *bytes);
bool tb_addr_parse(const char *text, struct tb_addr *addr);
/* Returns `text`, which is empty for an address without a family. */
const char *tb_addr_format(const struct tb_addr *addr, char text[TB_ADDR_TEXT_MAX]);
bool tb_addr_is_link_local(const struct tb_addr *addr);
/* 127/8, ::ffff:7f00:0/104, 100:0:0:1::/64 or ::1: a destination that ends inside an LSP. */
bool tb_addr_is_lsp_inner(const struct tb_addr *addr);
/* The address `count` places further on. */
struct tb_addr tb_addr_add(const struct tb_addr *addr, uint32_t count);

/* A bare address is a host prefix. Host bits are kept. */
bool tb_prefix_parse(const char *text, struct tb_prefix *prefix);
bool tb_prefix_contains(const struct tb_prefix *prefix, const struct tb_addr *addr);

/* Whether `addr` is the very address of one of the prefixes, as of an interface. */
bool tb_prefixes_have_address(const struct tb_prefix *prefixes, uint32_t count,
                              const struct tb_addr *addr);

bool tb_mac_parse(const char *text, struct tb_mac *mac);
const char *tb_mac_format(const struct tb_mac *mac, char text[TB_MAC_TEXT_MAX]);
struct tb_mac tb_mac_for_group(const struct tb_addr *group);
struct tb_mac tb_mac_for_label(uint32_t label); /* RFC 5332 §8 */
