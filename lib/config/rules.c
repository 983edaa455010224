/* Building an entry, and the rules that several roles share. */
#include "config/rules.h"

static const char *family_name(unsigned family)
{
    return family == TB_IPV4 ? "IPv4" : family == TB_IPV6 ? "IPv6" : "IP";
}

unsigned tb_encapsulation_family(const struct tb_entry *entry)
{
    static const uint8_t families[] = {
        [TB_ENCAP_IPV4] = TB_IPV4, [TB_ENCAP_IPV6] = TB_IPV6, [TB_ENCAP_GACH] = TB_FAMILY_NONE};
    return families[entry->encapsulation];
}

bool tb_check_source(struct tb_draft *draft, unsigned family)
{
    const struct tb_addr *local = &draft->entry->local_address;
    if (local->family == TB_FAMILY_NONE)
        return tb_port_first_address(draft->port, family) != NULL ||
               tb_broken(draft, "port", "port \"%s\" needs an %s address to send from",
                         draft->port->name, family_name(family));
    return family == TB_FAMILY_NONE || local->family == family ||
           tb_broken(draft, "local-address", "local-address %s must be an %s address here",
                     tb_address_text(draft, local), family_name(family));
}

bool tb_choose_source(struct tb_draft *draft, unsigned family)
{
    struct tb_entry *entry = draft->entry;
    if (!tb_check_source(draft, family))
        return false;
    if (entry->local_address.family != TB_FAMILY_NONE)
        return true;
    bool has_remote = family != TB_FAMILY_NONE && entry->address.family == family;
    const struct tb_addr *source = has_remote ? tb_port_source(draft->port, &entry->address)
                                              : tb_port_first_address(draft->port, family);
    if (source == NULL)
        return tb_broken(draft, "address", "port \"%s\" needs a %s IPv6 address to talk to %s",
                         draft->port->name,
                         tb_addr_is_link_local(&entry->address) ? "link-local" : "routable",
                         tb_address_text(draft, &entry->address));
    entry->local_address = *source;
    return true;
}

bool tb_check_route(struct tb_draft *draft)
{
    const struct tb_addr *address = &draft->entry->address;
    return tb_port_has_route(draft->port, address) ||
           tb_broken(draft, "address", "port \"%s\" needs an %s gateway to reach %s",
                     draft->port->name, family_name(address->family),
                     tb_address_text(draft, address));
}

/* Whoever pings must name one LSP. */
static bool lacks_lsp_id(const struct tb_entry *entry)
{
    if (entry->role != TB_ROLE_HEAD && entry->role != TB_ROLE_INGRESS)
        return false;
    struct tb_fec fec;
    for (uint32_t i = 0; tb_entry_lists_fecs(entry) && i < entry->path_count; i++)
        if (tb_entry_fec_at(entry, i, &fec) && fec.any_lsp_id)
            return true;
    return entry->fec.any_lsp_id;
}

bool tb_check_fec(struct tb_draft *draft, bool multipoint)
{
    const struct tb_entry *entry = draft->entry;
    struct tb_fec last;
    if (entry->fec.type == TB_FEC_NONE)
        return true;
    if (lacks_lsp_id(entry))
        return tb_broken(draft, "fec",
                         "the fec needs \"lsp-id\"; only egresses and tails may take any");
    if (tb_fec_is_multipoint(&entry->fec) != multipoint)
        return tb_broken(draft, "fec", "the fec must be of type %s",
                         multipoint ? "rsvp-p2mp, mldp or sr-p2mp"
                                    : "ldp, bgp, generic, sr-prefix, rsvp or nil");
    return entry->path_count == 1 || tb_fec_at(&entry->fec, entry->path_count - 1, &last) ||
           tb_broken(draft, "fec", "the fec cannot count up over %u labels: %s", entry->path_count,
                     entry->fec.opaque_size != 0 ? "it is opaque" : "it would overflow");
}

bool tb_check_lsp(struct tb_draft *draft, unsigned depth)
{
    const struct tb_entry *entry = draft->entry;
    const struct tb_addr *inner = &entry->inner_destination;
    unsigned family = tb_encapsulation_family(entry);
    const char *hops_key = entry->role == TB_ROLE_HEAD ? "next-hops" : "next-hop";

    if (entry->role != TB_ROLE_HEAD && entry->next_hop_count == 0)
        return tb_broken(draft, hops_key, "next-hop has no value");
    for (uint32_t i = 0; i < entry->next_hop_count; i++)
        if (!tb_port_is_neighbor(draft->port, &entry->next_hops[i]) ||
            tb_port_has_address(draft->port, &entry->next_hops[i]))
            return tb_broken(draft, hops_key,
                             "next hop %s is not another host on a subnet of port \"%s\"",
                             tb_address_text(draft, &entry->next_hops[i]), draft->port->name);
    if (depth == 0 && (entry->entropy_label != 0 || family == TB_FAMILY_NONE))
        return tb_broken(draft, "entropy-label", "%s needs a label to be pushed above it",
                         entry->entropy_label != 0 ? "entropy-label" : "encapsulation gach");
    if (entry->entropy_label != 0 && depth + 2 > TB_PUSH_MAX)
        return tb_broken(draft, "entropy-label",
                         "with the entropy label and its indicator, the stack exceeds %d labels",
                         TB_PUSH_MAX);
    if (inner->family == TB_FAMILY_NONE || (inner->family == family && tb_addr_is_lsp_inner(inner)))
        return true;
    return tb_broken(draft, "inner-destination", "inner-destination %s",
                     family == TB_IPV4   ? "must be in 127.0.0.0/8 with encapsulation ipv4"
                     : family == TB_IPV6 ? "must be ::1, or in 100:0:0:1::/64 or ::ffff:7f00:0/104"
                                         : "has no effect with encapsulation gach");
}

static bool check_common(struct tb_draft *draft)
{
    const struct tb_entry *entry = draft->entry;
    if (strcmp(entry->name, "frr") == 0 || strncmp(entry->name, "frr:", 4) == 0)
        return tb_broken(draft, "name", "the name is reserved for FRR's sessions");
    if (!tb_has(draft, "port") && draft->reader->document->config.port_count > 1)
        return tb_broken(draft, "port", "\"port\" is missing, and there are several");
    if (entry->address.family != TB_FAMILY_NONE && entry->role == TB_ROLE_PEER &&
        tb_port_has_address(draft->port, &entry->address))
        return tb_broken(draft, "address", "%s is the port's own address",
                         tb_address_text(draft, &entry->address));

    /* Nothing comes back to a head that does not track, so it may speak for any address. */
    bool hears_replies = entry->role != TB_ROLE_HEAD || entry->bfd.track != TB_TRACK_NONE;
    if (hears_replies && entry->local_address.family != TB_FAMILY_NONE &&
        !tb_port_has_address(draft->port, &entry->local_address))
        return tb_broken(draft, "local-address",
                         "local-address %s is not among the addresses of port \"%s\"",
                         tb_address_text(draft, &entry->local_address), draft->port->name);

    uint32_t highest = tb_max(entry->discriminator, entry->remote_discriminator);
    if (highest != 0 && (uint64_t)highest + entry->path_count > UINT64_C(1) << 32)
        return tb_broken(
            draft, highest == entry->discriminator ? "discriminator" : "remote-discriminator",
            "%u discriminators from %u would pass %u", entry->path_count, highest, UINT32_MAX);
    return true;
}

struct tb_entry *tb_entry_build(struct tb_reader *reader, enum tb_role role,
                                const struct tb_mapping *mapping)
{
    static bool (*const finish[TB_ROLE_COUNT])(struct tb_draft *) = {
        [TB_ROLE_TAIL] = tb_finish_tail,     [TB_ROLE_HEAD] = tb_finish_head,
        [TB_ROLE_PEER] = tb_finish_peer,     [TB_ROLE_INGRESS] = tb_finish_ingress,
        [TB_ROLE_EGRESS] = tb_finish_egress,
    };
    struct tb_entry *entry = tb_entry_create(role, "");
    if (entry == NULL) {
        tb_out_of_memory(reader);
        return NULL;
    }
    struct tb_held_entry *held = tb_held(entry);
    held->line = mapping->line;
    tb_reader_enter(reader, tb_entry_kinds[role], entry->name);
    if (tb_mapping_read(reader, mapping, entry)) {
        struct tb_draft draft = {reader, mapping, &reader->document->config.ports[entry->port],
                                 entry, ""};
        entry->path_count += tb_labels_count(&entry->labels) + entry->group_count;
        if (check_common(&draft) && finish[role](&draft))
            held->source = tb_mapping_save(reader, mapping);
    }
    tb_reader_enter(reader, NULL, NULL);
    if (held->source != NULL)
        return entry;
    tb_entry_release(entry);
    return NULL;
}
