/* The `fec` mapping, whose keys depend on its type. */
#include "config/value.h"
#include "wire/bytes.h"

#define FEC(member) TB_MEMBER(struct tb_fec, member)
#define ONLY(type) (1U << TB_FEC_##type)
#define PREFIXES (ONLY(LDP) | ONLY(BGP) | ONLY(GENERIC) | ONLY(SR_PREFIX))
#define TUNNELS (ONLY(RSVP) | ONLY(RSVP_P2MP))

static bool read_prefix(struct tb_reader *reader, const struct tb_field *field,
                        const struct tb_node *node, void *object)
{
    struct tb_fec *fec = object;
    struct tb_prefix prefix;
    (void)field;
    if (!tb_prefix(reader, node, &prefix))
        return false;
    for (unsigned bit = prefix.bits; bit < 8 * tb_addr_size(&prefix.addr); bit++)
        if (prefix.addr.bytes[bit / 8] & 0x80 >> bit % 8)
            return tb_mistake(reader, node->line, "%s has bits set beyond its length",
                              tb_shown(reader, tb_node_text(node)));
    fec->address = prefix.addr;
    fec->bits = prefix.bits;
    return true;
}

/* Routers print RSVP's identifiers as numbers or as addresses. */
static bool read_identifier(struct tb_reader *reader, const struct tb_node *node,
                            struct tb_addr *identifier)
{
    char word[TB_WORD_SIZE];
    uint64_t number;
    if (strpbrk(tb_node_text(node), ".:") != NULL)
        return tb_address(reader, node, identifier);
    if (!tb_word(reader, node, word) ||
        !tb_number(reader, node->line, word, 0, UINT32_MAX, &number))
        return false;
    *identifier = (struct tb_addr){.family = TB_IPV4};
    tb_put32(identifier->bytes, number);
    return true;
}

static bool read_extended_id(struct tb_reader *reader, const struct tb_field *field,
                             const struct tb_node *node, void *object)
{
    return read_identifier(reader, node, tb_member(field, object));
}

static bool read_p2mp_id(struct tb_reader *reader, const struct tb_field *field,
                         const struct tb_node *node, void *object)
{
    struct tb_addr identifier;
    if (!read_identifier(reader, node, &identifier))
        return false;
    tb_store_number(field, object, tb_get32(identifier.bytes));
    return identifier.family == TB_IPV4 || tb_mistake(reader, node->line, "has only 32 bits");
}

static bool read_opaque(struct tb_reader *reader, const struct tb_field *field,
                        const struct tb_node *node, void *object)
{
    uint8_t bytes[TB_FEC_OPAQUE_MAX];
    size_t size;
    (void)field;
    return tb_hex(reader, node, bytes, sizeof(bytes), &size) &&
           tb_fec_set_opaque(object, bytes, size);
}

static const char *const types[] = {
    [TB_FEC_LDP] = "ldp",
    [TB_FEC_BGP] = "bgp",
    [TB_FEC_GENERIC] = "generic",
    [TB_FEC_SR_PREFIX] = "sr-prefix",
    [TB_FEC_RSVP] = "rsvp",
    [TB_FEC_NIL] = "nil",
    [TB_FEC_RSVP_P2MP] = "rsvp-p2mp",
    [TB_FEC_MLDP] = "mldp",
    [TB_FEC_SR_P2MP] = "sr-p2mp",
};
static const char *const protocols[] = {"any", "ospf", "isis"};

/* clang-format off */
static const struct tb_field fields[] = {
    {"type", TB_WORDS(types), FEC(type), .required = true},
    {"prefix", read_prefix, .variants = PREFIXES, .required = true},
    {"protocol", TB_WORDS(protocols), FEC(protocol), .variants = ONLY(SR_PREFIX)},
    {"endpoint", tb_read_unicast, FEC(address), .variants = ONLY(RSVP), .required = true},
    {"p2mp-id", read_p2mp_id, FEC(id), .variants = ONLY(RSVP_P2MP), .required = true},
    {"tunnel-id", tb_read_number, FEC(tunnel_id), .variants = TUNNELS, .max = UINT16_MAX,
     .required = true},
    {"extended-tunnel-id", read_extended_id, FEC(extended_id), .variants = TUNNELS},
    {"sender", tb_read_unicast, FEC(sender), .variants = TUNNELS, .required = true},
    {"lsp-id", tb_read_number, FEC(lsp_id), .variants = TUNNELS, .max = UINT16_MAX},
    {"label", tb_read_number, FEC(id), .variants = ONLY(NIL), .max = TB_LABEL_LAST},
    {"root", tb_read_unicast, FEC(address), .variants = ONLY(MLDP) | ONLY(SR_P2MP),
     .required = true},
    {"id", tb_read_number, FEC(id), .variants = ONLY(MLDP), .max = UINT32_MAX},
    {"opaque", read_opaque, .variants = ONLY(MLDP)},
    {"tree-id", tb_read_number, FEC(id), .variants = ONLY(SR_P2MP), .max = UINT32_MAX,
     .required = true},
    {"instance-id", tb_read_number, FEC(lsp_id), .variants = ONLY(SR_P2MP), .max = UINT16_MAX},
    {0},
};
/* clang-format on */

static bool finish(struct tb_reader *reader, const struct tb_mapping *mapping, struct tb_fec *fec)
{
    if (fec->type == TB_FEC_MLDP &&
        (tb_mapping_get(mapping, "id") == NULL) == (tb_mapping_get(mapping, "opaque") == NULL))
        return tb_mistake(reader, mapping->line, "needs either \"id\" or \"opaque\"");
    if ((mapping->variant & TUNNELS) == 0)
        return true;
    fec->any_lsp_id = tb_mapping_get(mapping, "lsp-id") == NULL;
    if (fec->extended_id.family == TB_FAMILY_NONE)
        fec->extended_id = fec->sender;
    if (fec->extended_id.family != fec->sender.family ||
        (fec->type == TB_FEC_RSVP && fec->address.family != fec->sender.family))
        return tb_mistake(reader, mapping->line, "its addresses must be all IPv4 or all IPv6");
    return true;
}

bool tb_read_fec(struct tb_reader *reader, const struct tb_field *field, const struct tb_node *node,
                 void *object)
{
    struct tb_fec *fec = tb_member(field, object);
    struct tb_mapping mapping;
    if (node->kind == TB_NODE_EMPTY)
        return true;
    if (!tb_mapping_collect(reader, fields, TB_ANY_VARIANT, node, &mapping))
        return false;
    const struct tb_node *type = tb_mapping_get(&mapping, "type");
    if (type == NULL)
        return tb_mistake(reader, node->line, "\"type\" is missing");
    if (!tb_read_keyword(reader, &fields[0], type, fec))
        return false;

    mapping.variant = 1U << fec->type;
    for (unsigned i = 1; i < mapping.count; i++)
        if ((mapping.given[i].field->variants & mapping.variant) == 0)
            return tb_mistake(reader, mapping.given[i].value->line, "type %s has no \"%s\"",
                              types[fec->type], mapping.given[i].field->name);
    return tb_mapping_read(reader, &mapping, fec) && finish(reader, &mapping, fec);
}
