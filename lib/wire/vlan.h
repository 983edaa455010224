/* VLAN tags (IEEE 802.1Q): one, or two on a provider's link. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/packet.h"

#define TB_VLAN_TAGS_MAX 2
#define TB_VLAN_ID_MASK 0xfff

/* Outermost first. A tag with the id 0 only carries a priority, and is left out. */
struct tb_vlan_tags {
    uint16_t ids[TB_VLAN_TAGS_MAX], types[TB_VLAN_TAGS_MAX]; /* 0 beyond the last */
};

static inline bool tb_is_vlan_type(uint16_t ethertype)
{
    return ethertype == TB_ETHER_VLAN || ethertype == TB_ETHER_SERVICE_VLAN ||
           ethertype == TB_ETHER_OLD_SERVICE_VLAN;
}

/*
 * Adds the frame's tags to `tags`, which may hold one that a device stripped. Returns the bytes
 * that they take in the frame, or -1 if there are too many.
 */
int tb_vlan_read(const uint8_t *frame, size_t size, struct tb_vlan_tags *tags);

/* Gives the tags that a frame has these types, leaving the others. */
void tb_vlan_retype(uint8_t *frame, const uint16_t types[TB_VLAN_TAGS_MAX]);

/* Writes a tag for each id but 0, after a frame's addresses, and returns their size. */
size_t tb_vlan_write(uint8_t *frame, uint16_t outer, uint16_t inner, unsigned priority);
