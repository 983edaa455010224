#include "wire/addr.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

struct tb_addr tb_addr_from(enum tb_family family, const uint8_t *bytes)
{
    struct tb_addr addr = {.family = family};
    memcpy(addr.bytes, bytes, tb_addr_size(&addr));
    return addr;
}

bool tb_addr_parse(const char *text, struct tb_addr *addr)
{
    bool ipv6 = strchr(text, ':') != NULL;
    *addr = (struct tb_addr){.family = ipv6 ? TB_IPV6 : TB_IPV4};
    return inet_pton(ipv6 ? AF_INET6 : AF_INET, text, addr->bytes) == 1;
}

const char *tb_addr_format(const struct tb_addr *addr, char text[TB_ADDR_TEXT_MAX])
{
    text[0] = '\0';
    if (addr->family != TB_FAMILY_NONE)
        inet_ntop(addr->family == TB_IPV4 ? AF_INET : AF_INET6, addr->bytes, text,
                  TB_ADDR_TEXT_MAX);
    return text;
}

bool tb_addr_is_link_local(const struct tb_addr *addr)
{
    return addr->family == TB_IPV6 && addr->bytes[0] == 0xfe && (addr->bytes[1] & 0xc0) == 0x80;
}

bool tb_addr_is_lsp_inner(const struct tb_addr *addr)
{
    static const uint8_t mapped[13] = {[10] = 0xff, 0xff, 127};
    static const uint8_t dummy[8] = {1, [7] = 1};
    static const uint8_t loopback[16] = {[15] = 1};

    if (addr->family != TB_IPV6)
        return addr->family == TB_IPV4 && addr->bytes[0] == 127;
    return memcmp(addr->bytes, dummy, sizeof(dummy)) == 0 ||
           memcmp(addr->bytes, mapped, sizeof(mapped)) == 0 ||
           memcmp(addr->bytes, loopback, sizeof(loopback)) == 0;
}

struct tb_addr tb_addr_add(const struct tb_addr *addr, uint32_t count)
{
    struct tb_addr sum = *addr;
    uint64_t carry = count;
    for (unsigned i = tb_addr_size(addr); i-- > 0 && carry != 0; carry >>= 8) {
        carry += sum.bytes[i];
        sum.bytes[i] = (uint8_t)carry;
    }
    return sum;
}

bool tb_prefix_parse(const char *text, struct tb_prefix *prefix)
{
    char address[TB_ADDR_TEXT_MAX] = "";
    size_t length = strcspn(text, "/");
    if (length >= sizeof(address))
        return false;
    memcpy(address, text, length);
    if (!tb_addr_parse(address, &prefix->addr))
        return false;

    unsigned long most = 8UL * tb_addr_size(&prefix->addr);
    prefix->bits = most;
    if (text[length] == '\0')
        return true;
    char *end;
    unsigned long bits = strtoul(text + length + 1, &end, 10);
    prefix->bits = bits;
    return isdigit((unsigned char)text[length + 1]) && *end == '\0' && bits <= most;
}

bool tb_prefix_contains(const struct tb_prefix *prefix, const struct tb_addr *addr)
{
    unsigned whole = prefix->bits / 8, rest = prefix->bits % 8;
    if (prefix->addr.family != addr->family || memcmp(prefix->addr.bytes, addr->bytes, whole) != 0)
        return false;
    return rest == 0 || (prefix->addr.bytes[whole] ^ addr->bytes[whole]) >> (8 - rest) == 0;
}

bool tb_prefixes_have_address(const struct tb_prefix *prefixes, uint32_t count,
                              const struct tb_addr *addr)
{
    for (uint32_t i = 0; i < count; i++) {
        if (tb_addr_equal(&prefixes[i].addr, addr))
            return true;
    }
    return false;
}

bool tb_mac_parse(const char *text, struct tb_mac *mac)
{
    for (unsigned i = 0; i < 6; i++, text += 3) {
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1]))
            return false;
        if (i == 5 ? text[2] != '\0' : text[2] != ':' && text[2] != '-')
            return false;
        mac->bytes[i] = strtoul(text, NULL, 16);
    }
    return true;
}

const char *tb_mac_format(const struct tb_mac *mac, char text[TB_MAC_TEXT_MAX])
{
    const uint8_t *b = mac->bytes;
    snprintf(text, TB_MAC_TEXT_MAX, "%02x:%02x:%02x:%02x:%02x:%02x", b[0], b[1], b[2], b[3], b[4],
             b[5]);
    return text;
}

struct tb_mac tb_mac_for_group(const struct tb_addr *group)
{
    const uint8_t *b = group->bytes;
    if (group->family == TB_IPV4)
        return (struct tb_mac){{0x01, 0x00, 0x5e, b[1] & 0x7f, b[2], b[3]}};
    return (struct tb_mac){{0x33, 0x33, b[12], b[13], b[14], b[15]}};
}

struct tb_mac tb_mac_for_label(uint32_t label)
{
    return (struct tb_mac){{0x01, 0x00, 0x5e, 0x80 | label >> 16, label >> 8, label}};
}
