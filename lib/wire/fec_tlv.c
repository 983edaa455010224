#include "wire/fec_tlv.h"

#include "wire/bytes.h"
#include "wire/layout.h"

enum {
    MLDP_MP2MP = 20,
    SR_PROTOCOL_MAX = 2,
};

/* RFC 8029 §3.2, RFC 6425 §3.1, RFC 8287 §5, RFC 9961 §3.2.1 */
static const struct {
    uint16_t ipv4, ipv6;
} subtypes[] = {
    [TB_FEC_LDP] = {1, 2},         [TB_FEC_BGP] = {12, 13},  [TB_FEC_GENERIC] = {14, 15},
    [TB_FEC_SR_PREFIX] = {34, 35}, [TB_FEC_RSVP] = {3, 4},   [TB_FEC_NIL] = {16, 16},
    [TB_FEC_RSVP_P2MP] = {17, 18}, [TB_FEC_MLDP] = {19, 19}, [TB_FEC_SR_P2MP] = {41, 41},
};

/* VPN prefixes, layer 2 VPNs, pseudowires, MP2MP trees and SR adjacencies. */
static const struct {
    uint16_t subtype, least_size;
} foreign[] = {
    {6, 13},  {7, 25},         {8, 14},  {9, 10},  {10, 14},
    {11, 16}, {MLDP_MP2MP, 9}, {24, 38}, {25, 40}, {36, 20},
};

/* Reading past the end gives zeros and spoils the reader. */
struct reader {
    const uint8_t *at;
    size_t left;
    bool spoilt;
};

static const uint8_t *take(struct reader *reader, size_t size)
{
    static const uint8_t zeros[16];
    if (size > reader->left) {
        reader->spoilt = true;
        return zeros;
    }
    reader->left -= size;
    reader->at += size;
    return reader->at - size;
}

static struct tb_addr take_address(struct reader *reader, enum tb_family family)
{
    return tb_addr_from(family, take(reader, family == TB_IPV4 ? 4 : 16));
}

/* Two bytes that must be zero, and are ignored, then the id. */
static uint16_t take_short_id(struct reader *reader)
{
    return tb_get16(take(reader, 4) + 2);
}

/* An address family and its address length, which must agree. */
static enum tb_family take_family(struct reader *reader)
{
    uint16_t afi = tb_get16(take(reader, 2));
    uint8_t size = *take(reader, 1);
    reader->spoilt |= !(afi == TB_AFI_IPV4 && size == 4) && !(afi == TB_AFI_IPV6 && size == 16);
    return afi == TB_AFI_IPV4 ? TB_IPV4 : TB_IPV6;
}

static void take_prefix(struct reader *reader, enum tb_family family, struct tb_fec *fec)
{
    fec->address = take_address(reader, family);
    fec->bits = *take(reader, 1);
    reader->spoilt |= fec->bits > 8 * tb_addr_size(&fec->address);
    if (fec->type != TB_FEC_SR_PREFIX)
        return;
    uint8_t protocol = *take(reader, 1);
    fec->protocol = protocol <= SR_PROTOCOL_MAX ? protocol : 0; /* RFC 8287 §7.4 */
    if (reader->left != 0) /* erratum 5290: some leave the reserved bytes out of the length */
        take(reader, 2);
}

static void take_rsvp(struct reader *reader, enum tb_family family, struct tb_fec *fec)
{
    if (fec->type == TB_FEC_RSVP)
        fec->address = take_address(reader, family);
    else
        fec->id = tb_get32(take(reader, 4)); /* four bytes in IPv6 too: RFC 6425 erratum 3306 */
    fec->tunnel_id = take_short_id(reader);
    fec->extended_id = take_address(reader, family);
    fec->sender = take_address(reader, family);
    fec->lsp_id = take_short_id(reader);
}

static void take_mldp(struct reader *reader, struct tb_fec *fec)
{
    fec->address = take_address(reader, take_family(reader));
    size_t size = tb_get16(take(reader, 2));
    const uint8_t *opaque = take(reader, size);
    if (!reader->spoilt && !tb_fec_set_opaque(fec, opaque, size))
        *fec = (struct tb_fec){0};
}

static void take_sr_p2mp(struct reader *reader, struct tb_fec *fec)
{
    enum tb_family family = take_family(reader);
    take(reader, 1);
    fec->address = take_address(reader, family);
    fec->id = tb_get32(take(reader, 4));
    fec->lsp_id = tb_get16(take(reader, 2));
}

static enum tb_ping_result parse_value(struct reader reader, enum tb_fec_type type,
                                       enum tb_family family, struct tb_fec *result)
{
    struct tb_fec fec = {.type = type};
    if (type == TB_FEC_RSVP || type == TB_FEC_RSVP_P2MP)
        take_rsvp(&reader, family, &fec);
    else if (type == TB_FEC_NIL)
        fec.id = tb_get32(take(&reader, 4)) >> 12;
    else if (type == TB_FEC_MLDP)
        take_mldp(&reader, &fec);
    else if (type == TB_FEC_SR_P2MP)
        take_sr_p2mp(&reader, &fec);
    else
        take_prefix(&reader, family, &fec);
    if (reader.spoilt || reader.left != 0)
        return TB_PING_MALFORMED;
    *result = fec;
    return TB_PING_OK;
}

enum tb_ping_result tb_fec_parse(uint16_t subtype, const uint8_t *value, size_t size,
                                 struct tb_fec *fec)
{
    *fec = (struct tb_fec){0};
    for (enum tb_fec_type type = TB_FEC_LDP; type < TB_COUNT(subtypes); type++) {
        bool ipv4 = subtype == subtypes[type].ipv4;
        if (ipv4 || subtype == subtypes[type].ipv6)
            return parse_value((struct reader){value, size, false}, type, ipv4 ? TB_IPV4 : TB_IPV6,
                               fec);
    }
    for (unsigned i = 0; i < TB_COUNT(foreign); i++)
        if (subtype == foreign[i].subtype)
            return size >= foreign[i].least_size ? TB_PING_OK : TB_PING_MALFORMED;
    return TB_PING_NOT_UNDERSTOOD;
}

/* Each put_ function returns the place after what it wrote. */

static uint8_t *put_number(uint8_t *at, uint32_t value, unsigned size)
{
    while (size-- > 0)
        *at++ = value >> 8 * size;
    return at;
}

static uint8_t *put_address(uint8_t *at, const struct tb_addr *address, bool ipv4)
{
    return mempcpy(at, address->bytes, ipv4 ? 4 : 16);
}

static uint8_t *put_family(uint8_t *at, bool ipv4)
{
    return put_number(put_number(at, ipv4 ? TB_AFI_IPV4 : TB_AFI_IPV6, 2), ipv4 ? 4 : 16, 1);
}

static uint8_t *put_prefix(uint8_t *at, const struct tb_fec *fec, bool ipv4)
{
    at = put_number(put_address(at, &fec->address, ipv4), fec->bits, 1);
    return fec->type == TB_FEC_SR_PREFIX ? put_number(at, fec->protocol << 16, 3) : at;
}

static uint8_t *put_rsvp(uint8_t *at, const struct tb_fec *fec, bool ipv4)
{
    at = fec->type == TB_FEC_RSVP ? put_address(at, &fec->address, ipv4)
                                  : put_number(at, fec->id, 4);
    at = put_number(at, fec->tunnel_id, 4);
    at = put_address(at, &fec->extended_id, ipv4);
    at = put_address(at, &fec->sender, ipv4);
    return put_number(at, fec->lsp_id, 4);
}

static uint8_t *put_mldp(uint8_t *at, const struct tb_fec *fec, bool ipv4)
{
    at = put_address(put_family(at, ipv4), &fec->address, ipv4);
    if (fec->opaque_size != 0)
        return mempcpy(put_number(at, fec->opaque_size, 2), fec->opaque, fec->opaque_size);
    at = put_number(at, TB_FEC_GENERIC_ID_SIZE, 2);
    return put_number(put_number(at, TB_FEC_GENERIC_ID_HEADER, 3), fec->id, 4);
}

static uint8_t *put_value(uint8_t *at, const struct tb_fec *fec, bool ipv4)
{
    switch (fec->type) {
    case TB_FEC_NONE:
        return at;
    case TB_FEC_RSVP:
    case TB_FEC_RSVP_P2MP:
        return put_rsvp(at, fec, ipv4);
    case TB_FEC_NIL:
        return put_number(at, fec->id << 12, 4);
    case TB_FEC_MLDP:
        return put_mldp(at, fec, ipv4);
    case TB_FEC_SR_P2MP:
        at = put_address(put_number(put_family(at, ipv4), 0, 1), &fec->address, ipv4);
        return put_number(put_number(at, fec->id, 4), fec->lsp_id, 2);
    default:
        return put_prefix(at, fec, ipv4);
    }
}

size_t tb_fec_write(const struct tb_fec *fec, uint16_t *subtype, uint8_t value[TB_FEC_VALUE_MAX])
{
    bool ipv4 = (fec->type == TB_FEC_RSVP_P2MP ? fec->sender : fec->address).family != TB_IPV6;
    *subtype = ipv4 ? subtypes[fec->type].ipv4 : subtypes[fec->type].ipv6;
    return put_value(value, fec, ipv4) - value;
}
