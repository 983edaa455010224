/* ARP for IPv4 over Ethernet (RFC 826). */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "wire/addr.h"
#include "wire/drop.h"

#define TB_ARP_SIZE 28

enum tb_arp_operation {
    TB_ARP_REQUEST = 1,
    TB_ARP_REPLY = 2,
};

struct tb_arp {
    uint16_t operation;
    struct tb_mac sender_mac, target_mac;
    struct tb_addr sender, target;
};

enum tb_drop tb_arp_parse(const uint8_t *bytes, size_t size, struct tb_arp *arp);
void tb_arp_write(const struct tb_arp *arp, uint8_t bytes[TB_ARP_SIZE]);
