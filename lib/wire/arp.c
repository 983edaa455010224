#include "wire/arp.h"

#include "wire/bytes.h"

/* Ethernet, IPv4, and the sizes of their addresses. */
static const uint8_t spaces[] = {0x00, 0x01, 0x08, 0x00, 6, 4};

enum tb_drop tb_arp_parse(const uint8_t *bytes, size_t size, struct tb_arp *arp)
{
    if (size < TB_ARP_SIZE)
        return TB_DROP_HOST_MALFORMED;
    arp->operation = tb_get16(bytes + 6);
    if (memcmp(bytes, spaces, sizeof(spaces)) != 0 ||
        (arp->operation != TB_ARP_REQUEST && arp->operation != TB_ARP_REPLY))
        return TB_DROP_HOST_IGNORED;
    memcpy(&arp->sender_mac, bytes + 8, sizeof(arp->sender_mac));
    arp->sender = tb_addr_from(TB_IPV4, bytes + 14);
    memcpy(&arp->target_mac, bytes + 18, sizeof(arp->target_mac));
    arp->target = tb_addr_from(TB_IPV4, bytes + 24);
    /* RFC 1812 §3.3.2: never believe in a broadcast or multicast link address. */
    return tb_mac_is_unicast(&arp->sender_mac) ? TB_ACCEPT : TB_DROP_HOST_MALFORMED;
}

void tb_arp_write(const struct tb_arp *arp, uint8_t bytes[TB_ARP_SIZE])
{
    memcpy(bytes, spaces, sizeof(spaces));
    tb_put16(bytes + 6, arp->operation);
    memcpy(bytes + 8, &arp->sender_mac, sizeof(arp->sender_mac));
    memcpy(bytes + 14, arp->sender.bytes, 4);
    memcpy(bytes + 18, &arp->target_mac, sizeof(arp->target_mac));
    memcpy(bytes + 24, arp->target.bytes, 4);
}
