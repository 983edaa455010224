#include "wire/lsp_ping.h"

#include "wire/bytes.h"
#include "wire/fec_tlv.h"
#include "wire/layout.h"

#define NTP_UNIX_EPOCH_S UINT32_C(2208988800)
#define SECOND_NS UINT64_C(1000000000)

enum {
    VERSION = 1,
    TLV_HEADER_SIZE = 4,
    FIRST_OPTIONAL_TYPE = 0x8000,
    MAPPING_I_FLAG = 0x02,
    SUB_LABEL_STACK = 2,
};

enum address_type {
    IPV4_NUMBERED = 1,
    IPV4_UNNUMBERED,
    IPV6_NUMBERED,
    IPV6_UNNUMBERED,
};

enum tlv_type {
    TLV_FEC_STACK = 1,
    TLV_DOWNSTREAM_MAP = 2,
    TLV_PAD = 3,
    TLV_VENDOR = 5,
    TLV_INTERFACE_AND_LABELS = 7,
    TLV_ERRORED = 9,
    TLV_REPLY_TOS = 10,
    TLV_RESPONDER = 11,
    TLV_JITTER = 12,
    TLV_DISCRIMINATOR = 15,
    TLV_DETAILED_DOWNSTREAM_MAP = 20,
};

/* Also a run of TLVs: what is left of a parent's value. */
struct tlv {
    uint16_t type;
    const uint8_t *value;
    size_t size;
};

static size_t padded(size_t size)
{
    return (size + 3) & ~(size_t)3;
}

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* False if what is left is no whole TLV. The last one's padding may be missing. */
static bool next_tlv(struct tlv *rest, struct tlv *tlv)
{
    if (rest->size < TLV_HEADER_SIZE)
        return false;
    *tlv = (struct tlv){tb_get16(rest->value), rest->value + TLV_HEADER_SIZE,
                        tb_get16(rest->value + 2)};
    if (TLV_HEADER_SIZE + tlv->size > rest->size)
        return false;
    size_t step = smaller(TLV_HEADER_SIZE + padded(tlv->size), rest->size);
    rest->value += step;
    rest->size -= step;
    return true;
}

/* Counts on past `room` without writing, so that the caller checks once, at the end. */
struct writer {
    uint8_t *bytes;
    size_t size, room;
};

static void put_tlv(struct writer *writer, uint16_t type, const uint8_t *value, size_t size)
{
    size_t start = writer->size;
    writer->size += TLV_HEADER_SIZE + padded(size);
    if (writer->size > writer->room)
        return;
    uint8_t *at = writer->bytes + start;
    tb_put16(at, type);
    tb_put16(at + 2, size);
    memset(mempcpy(at + TLV_HEADER_SIZE, value, size), 0, padded(size) - size);
}

/* RFC 8029 §3, and RFC 9041 §3.1 for sub-TLVs. */
static enum tb_ping_result unknown(uint16_t type)
{
    return type < FIRST_OPTIONAL_TYPE ? TB_PING_NOT_UNDERSTOOD : TB_PING_OK;
}

static enum tb_ping_result parse_fec_stack(struct tlv rest, struct tb_lsp_ping *ping)
{
    enum tb_ping_result result = TB_PING_OK;
    unsigned multipoint_count = 0;
    if (ping->fec_count != 0)
        return TB_PING_MALFORMED;
    for (struct tlv sub; next_tlv(&rest, &sub);) {
        if (sub.type >= FIRST_OPTIONAL_TYPE)
            continue;
        if (ping->fec_count == TB_PING_FECS_MAX)
            return TB_PING_MALFORMED;
        struct tb_fec *fec = &ping->fecs[ping->fec_count++];
        enum tb_ping_result parsed = tb_fec_parse(sub.type, sub.value, sub.size, fec);
        multipoint_count += tb_fec_is_multipoint(fec);
        if (parsed == TB_PING_MALFORMED || multipoint_count > 1) /* RFC 6425 §3.1 */
            return TB_PING_MALFORMED;
        if (parsed != TB_PING_OK)
            result = parsed;
    }
    return rest.size == 0 ? result : TB_PING_MALFORMED;
}

/* RFC 6425 §3.2: only the first sub-TLV counts. Types 1 to 4 are egress, then node, IPv4 first. */
static enum tb_ping_result parse_responder(struct tlv rest, struct tb_lsp_ping *ping)
{
    struct tlv sub;
    if (!next_tlv(&rest, &sub))
        return rest.size == 0 ? TB_PING_OK : TB_PING_MALFORMED;
    if (sub.type < 1 || sub.type > 4)
        return unknown(sub.type);
    bool ipv4 = sub.type % 2 == 1;
    if (sub.size != (ipv4 ? 4 : 16))
        return TB_PING_MALFORMED;
    ping->responder = sub.type <= 2 ? TB_PING_RESPONDER_EGRESS : TB_PING_RESPONDER_NODE;
    ping->responder_address = tb_addr_from(ipv4 ? TB_IPV4 : TB_IPV6, sub.value);
    return TB_PING_OK;
}

/* The labels of a detailed mapping are in a sub-TLV. */
static bool find_label_stack(struct tlv rest, struct tlv *stack)
{
    *stack = (struct tlv){0};
    for (struct tlv sub; next_tlv(&rest, &sub);) {
        if (sub.type == SUB_LABEL_STACK)
            *stack = sub;
    }
    return rest.size == 0;
}

/* Both forms have a word, two addresses, and a word that ends with the length of what is next. */
static enum tb_ping_result parse_mapping(struct tlv tlv, struct tb_ping_mapping *mapping)
{
    if (tlv.size < 4)
        return TB_PING_MALFORMED;
    uint8_t type = tlv.value[2];
    if (type < IPV4_NUMBERED || type > IPV6_UNNUMBERED)
        return TB_PING_OK;
    enum tb_family family = type <= IPV4_UNNUMBERED ? TB_IPV4 : TB_IPV6;
    bool numbered = type == IPV4_NUMBERED || type == IPV6_NUMBERED;
    size_t address_size = family == TB_IPV4 ? 4 : 16;
    size_t fixed = 4 + address_size + (numbered ? address_size : 4) + 4;
    if (tlv.size < fixed || tlv.size - fixed < tb_get16(tlv.value + fixed - 2))
        return TB_PING_MALFORMED;

    struct tlv next = {0, tlv.value + fixed, tb_get16(tlv.value + fixed - 2)};
    struct tlv stack = {0, next.value + next.size, tlv.size - fixed - next.size};
    if ((tlv.type == TLV_DETAILED_DOWNSTREAM_MAP && !find_label_stack(next, &stack)) ||
        stack.size % TB_LABEL_SIZE != 0)
        return TB_PING_MALFORMED;
    *mapping = (struct tb_ping_mapping){
        .router = tb_addr_from(family, tlv.value + 4),
        .asks_arrival = tlv.value[3] & MAPPING_I_FLAG,
        .stack = stack.value,
        .stack_depth = stack.size / TB_LABEL_SIZE,
    };
    if (numbered)
        mapping->interface = tb_addr_from(family, tlv.value + 4 + address_size);
    return TB_PING_OK;
}

/* The TLVs that hold four bytes. */
static enum tb_ping_result parse_word(struct tlv tlv, struct tb_lsp_ping *ping)
{
    if (tlv.size != 4)
        return TB_PING_MALFORMED;
    uint32_t word = tb_get32(tlv.value);
    if (tlv.type == TLV_DISCRIMINATOR) {
        if (ping->discriminator != 0 || (word == 0 && ping->type == TB_PING_REQUEST))
            return TB_PING_MALFORMED;
        ping->discriminator = word;
    } else if (tlv.type == TLV_JITTER) {
        ping->jitter_ms = word;
    } else if (tlv.type == TLV_REPLY_TOS) {
        ping->has_reply_tos = true;
        ping->reply_tos = tlv.value[0];
    }
    return TB_PING_OK;
}

static void note_errored(struct tlv tlv, struct tb_lsp_ping *ping)
{
    struct writer writer = {ping->errored, ping->errored_size, TB_PING_ERRORED_MAX};
    if (writer.size == writer.room)
        return;
    put_tlv(&writer, tlv.type, tlv.value,
            smaller(tlv.size, writer.room - writer.size - TLV_HEADER_SIZE));
    ping->errored_size = writer.size;
}

static enum tb_ping_result parse_tlv(struct tlv tlv, struct tb_lsp_ping *ping)
{
    bool request = ping->type == TB_PING_REQUEST;
    switch (tlv.type) {
    case TLV_FEC_STACK:
        return parse_fec_stack(tlv, ping);
    case TLV_PAD:
        ping->pad = tlv.value;
        ping->pad_size = tlv.size;
        return tlv.size != 0 ? TB_PING_OK : TB_PING_MALFORMED;
    case TLV_ERRORED:
        if (!request) {
            ping->errored_size = smaller(tlv.size, TB_PING_ERRORED_MAX);
            memcpy(ping->errored, tlv.value, ping->errored_size);
        }
        return TB_PING_OK;
    case TLV_RESPONDER: /* RFC 6425 §3.2-3.3: these two are ignored in a reply */
        return request ? parse_responder(tlv, ping) : TB_PING_OK;
    case TLV_JITTER:
        return request ? parse_word(tlv, ping) : TB_PING_OK;
    case TLV_VENDOR:
    case TLV_REPLY_TOS:
    case TLV_DISCRIMINATOR:
        return parse_word(tlv, ping);
    case TLV_DOWNSTREAM_MAP:
    case TLV_DETAILED_DOWNSTREAM_MAP:
        return request ? parse_mapping(tlv, &ping->mapping) : TB_PING_OK;
    case TLV_INTERFACE_AND_LABELS:
        return TB_PING_OK;
    default:
        return unknown(tlv.type);
    }
}

static enum tb_ping_result parse_tlvs(struct tlv rest, struct tb_lsp_ping *ping)
{
    bool request = ping->type == TB_PING_REQUEST;
    for (struct tlv tlv; next_tlv(&rest, &tlv);) {
        enum tb_ping_result result = parse_tlv(tlv, ping);
        if (result == TB_PING_MALFORMED)
            return result;
        if (result == TB_PING_NOT_UNDERSTOOD && request)
            note_errored(tlv, ping);
    }
    if (rest.size != 0 || (request && ping->fec_count == 0)) /* RFC 8029 §3.2 */
        return TB_PING_MALFORMED;
    return request && ping->errored_size != 0 ? TB_PING_NOT_UNDERSTOOD : TB_PING_OK;
}

static void parse_header(const uint8_t *bytes, struct tb_lsp_ping *ping)
{
    *ping = (struct tb_lsp_ping){
        .flags = tb_get16(bytes + 2),
        .type = bytes[4],
        .reply_mode = bytes[5],
        .return_code = bytes[6],
        .return_subcode = bytes[7],
        .handle = tb_get32(bytes + 8),
        .sequence = tb_get32(bytes + 12),
        .sent_ntp = tb_get64(bytes + 16),
        .received_ntp = tb_get64(bytes + 24),
    };
}

enum tb_ping_result tb_lsp_ping_parse(const uint8_t *bytes, size_t size, struct tb_lsp_ping *ping)
{
    if (size < TB_PING_HEADER_SIZE || (bytes[4] != TB_PING_REQUEST && bytes[4] != TB_PING_REPLY)) {
        *ping = (struct tb_lsp_ping){0};
        return TB_PING_UNUSABLE;
    }
    parse_header(bytes, ping);
    struct tlv rest = {0, bytes + TB_PING_HEADER_SIZE, size - TB_PING_HEADER_SIZE};
    enum tb_ping_result result =
        tb_get16(bytes) == VERSION ? parse_tlvs(rest, ping) : TB_PING_MALFORMED;
    if (result == TB_PING_MALFORMED)
        parse_header(bytes, ping);
    return result;
}

static void put_word(struct writer *writer, uint16_t type, uint32_t word)
{
    uint8_t value[4];
    tb_put32(value, word);
    put_tlv(writer, type, value, sizeof(value));
}

static void put_fec_stack(struct writer *writer, const struct tb_lsp_ping *ping)
{
    uint8_t bytes[TB_PING_FECS_MAX * (TLV_HEADER_SIZE + TB_FEC_VALUE_MAX + 3)];
    struct writer stack = {bytes, 0, sizeof(bytes)};
    for (unsigned i = 0; i < ping->fec_count; i++) {
        uint8_t value[TB_FEC_VALUE_MAX];
        uint16_t subtype;
        size_t size = tb_fec_write(&ping->fecs[i], &subtype, value);
        if (size != 0)
            put_tlv(&stack, subtype, value, size);
    }
    if (stack.size != 0)
        put_tlv(writer, TLV_FEC_STACK, bytes, stack.size);
}

static void put_responder(struct writer *writer, const struct tb_lsp_ping *ping)
{
    const struct tb_addr *address = &ping->responder_address;
    uint16_t subtype =
        (ping->responder == TB_PING_RESPONDER_NODE ? 3 : 1) + (address->family == TB_IPV6);
    uint8_t bytes[TLV_HEADER_SIZE + sizeof(address->bytes)];
    struct writer sub = {bytes, 0, sizeof(bytes)};
    put_tlv(&sub, subtype, address->bytes, tb_addr_size(address));
    put_tlv(writer, TLV_RESPONDER, bytes, sub.size);
}

static void put_arrival(struct writer *writer, const struct tb_ping_arrival *arrival)
{
    const struct tb_addr *address = &arrival->interface;
    uint8_t value[4 + 2 * sizeof(address->bytes) + (size_t)TB_STACK_MAX * TB_LABEL_SIZE] = {
        address->family == TB_IPV4 ? IPV4_NUMBERED : IPV6_NUMBERED};
    uint8_t *at = mempcpy(value + 4, address->bytes, tb_addr_size(address));
    at = mempcpy(at, address->bytes, tb_addr_size(address));
    at = mempcpy(at, arrival->stack, (size_t)arrival->stack_depth * TB_LABEL_SIZE);
    put_tlv(writer, TLV_INTERFACE_AND_LABELS, value, at - value);
}

size_t tb_lsp_ping_build(const struct tb_lsp_ping *ping, uint8_t *bytes, size_t room)
{
    if (room < TB_PING_HEADER_SIZE)
        return 0;
    tb_put16(bytes, VERSION);
    tb_put16(bytes + 2, ping->flags);
    bytes[4] = ping->type;
    bytes[5] = ping->reply_mode;
    bytes[6] = ping->return_code;
    bytes[7] = ping->return_subcode;
    tb_put32(bytes + 8, ping->handle);
    tb_put32(bytes + 12, ping->sequence);
    tb_put64(bytes + 16, ping->sent_ntp);
    tb_put64(bytes + 24, ping->received_ntp);

    struct writer writer = {bytes, TB_PING_HEADER_SIZE, room};
    put_fec_stack(&writer, ping);
    if (ping->discriminator != 0)
        put_word(&writer, TLV_DISCRIMINATOR, ping->discriminator);
    if (ping->responder != TB_PING_RESPONDER_ANY)
        put_responder(&writer, ping);
    if (ping->jitter_ms != 0)
        put_word(&writer, TLV_JITTER, ping->jitter_ms);
    if (ping->has_reply_tos)
        put_word(&writer, TLV_REPLY_TOS, (uint32_t)ping->reply_tos << 24);
    if (ping->arrival.interface.family != TB_FAMILY_NONE)
        put_arrival(&writer, &ping->arrival);
    if (ping->errored_size != 0)
        put_tlv(&writer, TLV_ERRORED, ping->errored, ping->errored_size);
    if (ping->pad_size != 0)
        put_tlv(&writer, TLV_PAD, ping->pad, ping->pad_size);
    return writer.size <= room ? writer.size : 0;
}

void tb_lsp_ping_make_reply(const struct tb_lsp_ping *request, uint8_t code, uint8_t subcode,
                            uint64_t received_ntp, struct tb_lsp_ping *reply)
{
    *reply = (struct tb_lsp_ping){
        .type = TB_PING_REPLY,
        .reply_mode = request->reply_mode,
        .return_code = code,
        .return_subcode = subcode,
        .handle = request->handle,
        .sequence = request->sequence,
        .sent_ntp = request->sent_ntp,
        .received_ntp = received_ntp,
    };
    if (request->pad_size != 0 && request->pad[0] == TB_PING_PAD_COPY) {
        reply->pad = request->pad;
        reply->pad_size = request->pad_size;
    }
    if (code == TB_PING_CODE_NOT_UNDERSTOOD) {
        reply->errored_size = request->errored_size;
        memcpy(reply->errored, request->errored, request->errored_size);
    }
}

/* RFC 8029 §3.1 */
const char *tb_lsp_ping_code_text(uint8_t code)
{
    static const char *const texts[] = {
        "no return code",
        "malformed request",
        "TLV not understood",
        "egress for the FEC",
        "FEC unknown",
        "downstream mapping mismatch",
        "upstream interface unknown",
        "reserved return code",
        "label switched",
        "label switched, but no MPLS forwarding",
        "FEC bound to another label",
        "label unknown",
        "FEC's protocol not on the interface",
        "label stack ended early",
        "see the detailed downstream mapping",
        "label switched, with a FEC change",
    };
    return code < TB_COUNT(texts) ? texts[code] : "unknown return code";
}

/* The seconds wrap in 2036, as NTP's do (RFC 5905 §6). */
uint64_t tb_ntp_from_unix_ns(uint64_t unix_ns)
{
    uint64_t fraction = ((unix_ns % SECOND_NS) << 32) / SECOND_NS;
    return (unix_ns / SECOND_NS + NTP_UNIX_EPOCH_S) << 32 | fraction;
}
