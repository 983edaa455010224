#include "wire/vlan.h"

#include "wire/bytes.h"
#include "wire/layout.h"

int tb_vlan_read(const uint8_t *frame, size_t size, struct tb_vlan_tags *tags)
{
    unsigned count = tags->ids[0] != 0, seen = count;
    size_t at = TB_MACS_SIZE;
    for (; at + TB_VLAN_SIZE + 2 <= size && tb_is_vlan_type(tb_get16(frame + at));
         at += TB_VLAN_SIZE) {
        if (seen++ == TB_VLAN_TAGS_MAX)
            return -1;
        tags->ids[count] = tb_get16(frame + at + 2) & TB_VLAN_ID_MASK;
        if (tags->ids[count] != 0)
            tags->types[count++] = tb_get16(frame + at);
    }
    return (int)(at - TB_MACS_SIZE);
}

void tb_vlan_retype(uint8_t *frame, const uint16_t types[TB_VLAN_TAGS_MAX])
{
    uint8_t *tag = frame + TB_MACS_SIZE;
    for (unsigned i = 0; i < TB_VLAN_TAGS_MAX && tb_is_vlan_type(tb_get16(tag));
         tag += TB_VLAN_SIZE) {
        if ((tb_get16(tag + 2) & TB_VLAN_ID_MASK) == 0 || types[i] == 0)
            return;
        tb_put16(tag, types[i++]);
    }
}

size_t tb_vlan_write(uint8_t *frame, uint16_t outer, uint16_t inner, unsigned priority)
{
    uint32_t tag = (uint32_t)TB_ETHER_VLAN << 16 | priority << 13;
    if (outer == 0)
        return 0;
    tb_put32(frame + TB_MACS_SIZE, tag | outer);
    if (inner == 0)
        return TB_VLAN_SIZE;
    tb_put32(frame + TB_MACS_SIZE + TB_VLAN_SIZE, tag | inner);
    return (size_t)TB_VLAN_TAGS_MAX * TB_VLAN_SIZE;
}
