#include "wire/fec.h"

#include "wire/bytes.h"
#include "wire/packet.h"

typedef unsigned __int128 wide;

static bool is_generic_id(const uint8_t *opaque, size_t size)
{
    return size == TB_FEC_GENERIC_ID_SIZE && tb_get32(opaque) >> 8 == TB_FEC_GENERIC_ID_HEADER;
}

bool tb_fec_set_opaque(struct tb_fec *fec, const uint8_t *value, size_t size)
{
    if (size == 0 || size > TB_FEC_OPAQUE_MAX)
        return false;
    bool generic = is_generic_id(value, size);
    fec->id = generic ? tb_get32(value + 3) : 0;
    fec->opaque_size = generic ? 0 : size;
    memcpy(fec->opaque, value, fec->opaque_size);
    return true;
}

static bool is_prefix(const struct tb_fec *fec)
{
    return fec->type >= TB_FEC_LDP && fec->type <= TB_FEC_SR_PREFIX;
}

static unsigned host_bits(const struct tb_fec *fec)
{
    return 8 * tb_addr_size(&fec->address) - fec->bits;
}

/* The part of a FEC that counts up along a range of labels. A prefix's host bits are no part. */
static wide get_counter(const struct tb_fec *fec)
{
    if (!is_prefix(fec))
        return fec->type == TB_FEC_RSVP ? fec->tunnel_id : fec->id;
    wide address = 0;
    for (unsigned i = 0; i < tb_addr_size(&fec->address); i++)
        address = address << 8 | fec->address.bytes[i];
    return fec->bits == 0 ? 0 : address >> host_bits(fec);
}

static void set_counter(struct tb_fec *fec, wide counter)
{
    if (is_prefix(fec)) {
        wide address = fec->bits == 0 ? 0 : counter << host_bits(fec);
        for (unsigned i = tb_addr_size(&fec->address); i-- > 0; address >>= 8)
            fec->address.bytes[i] = (uint8_t)address;
    } else if (fec->type == TB_FEC_RSVP) {
        fec->tunnel_id = counter;
    } else {
        fec->id = counter;
    }
}

static wide counter_max(const struct tb_fec *fec)
{
    if (is_prefix(fec))
        return fec->bits == 0 ? 0 : ~(wide)0 >> (128 - fec->bits);
    if (fec->type == TB_FEC_NONE || fec->opaque_size != 0)
        return 0;
    if (fec->type == TB_FEC_NIL)
        return TB_LABEL_COUNT - 1;
    return fec->type == TB_FEC_RSVP ? UINT16_MAX : UINT32_MAX;
}

bool tb_fec_at(const struct tb_fec *first, uint32_t index, struct tb_fec *fec)
{
    wide start = get_counter(first), max = counter_max(first);
    if (start > max || index > max - start)
        return false;
    *fec = *first;
    set_counter(fec, start + index);
    return true;
}

static int compare_but_for_counter(struct tb_fec a, struct tb_fec b)
{
    set_counter(&a, 0);
    set_counter(&b, 0);
    const int64_t differences[] = {
        a.type - b.type,
        (int64_t)a.id - b.id,
        a.tunnel_id - b.tunnel_id,
        a.lsp_id - b.lsp_id,
        a.any_lsp_id - b.any_lsp_id,
        a.bits - b.bits,
        a.protocol - b.protocol,
        a.opaque_size - b.opaque_size,
        memcmp(&a.address, &b.address, sizeof(a.address)),
        memcmp(a.extended_id.bytes, b.extended_id.bytes, sizeof(a.extended_id.bytes)),
        memcmp(&a.sender, &b.sender, sizeof(a.sender)),
        memcmp(a.opaque, b.opaque, a.opaque_size),
    };
    for (size_t i = 0; i < TB_COUNT(differences); i++) {
        if (differences[i] != 0)
            return differences[i] < 0 ? -1 : 1;
    }
    return 0;
}

/* An opaque value may spell out a generic id. */
static struct tb_fec with_id_unpacked(const struct tb_fec *fec)
{
    struct tb_fec unpacked = *fec;
    tb_fec_set_opaque(&unpacked, fec->opaque, fec->opaque_size);
    return unpacked;
}

bool tb_fec_index(const struct tb_fec *first, const struct tb_fec *fec, uint32_t *index)
{
    struct tb_fec a = with_id_unpacked(first), b = with_id_unpacked(fec);
    if (a.protocol == 0 || b.protocol == 0)
        a.protocol = b.protocol;
    if (a.any_lsp_id)
        b = tb_fec_with_any_lsp_id(b);
    if (a.type == TB_FEC_NONE || compare_but_for_counter(a, b) != 0)
        return false;
    wide start = get_counter(&a), counter = get_counter(&b);
    if (counter < start || counter - start > (first->opaque_size != 0 ? 0 : UINT32_MAX))
        return false;
    *index = counter - start;
    return true;
}

uint32_t tb_fec_block(const struct tb_fec *fec, unsigned level, struct tb_fec *block)
{
    *block = with_id_unpacked(fec);
    block->extended_id.family = TB_FAMILY_NONE;
    memset(block->opaque + block->opaque_size, 0, sizeof(block->opaque) - block->opaque_size);
    wide counter = get_counter(block);
    uint32_t offset = (uint32_t)counter & ((1u << level) - 1);
    set_counter(block, counter - offset);
    return offset;
}
