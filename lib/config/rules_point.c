/* Peers, ingresses and egresses. */
#include "config/rules.h"

static bool finish_multihop(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    if (entry->bfd.echo_tx_us != 0 || entry->bfd.echo_rx_us != 0) /* RFC 5883 §3 */
        return tb_broken(draft, entry->bfd.echo_tx_us != 0 ? "echo-interval" : "echo-rx-interval",
                         "Echo cannot be used with multihop");
    if (!tb_has(draft, "min-ttl"))
        entry->min_ttl = 1;
    return tb_check_route(draft);
}

static bool check_single_hop(struct tb_draft *draft)
{
    const struct tb_entry *entry = draft->entry;
    if (entry->echo_source.family != TB_FAMILY_NONE &&
        entry->echo_source.family != entry->address.family)
        return tb_broken(draft, "echo-source", "echo-source is not of the peer's family");
    return tb_port_is_neighbor(draft->port, &entry->address) ||
           tb_broken(draft, "address",
                     "%s is not on a subnet of port \"%s\"; add an address there, "
                     "list it in \"neighbors\", or set multihop",
                     tb_address_text(draft, &entry->address), draft->port->name);
}

bool tb_finish_peer(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    if (!entry->bfd.demand)
        entry->bfd.poll_interval_us = 0;
    return tb_choose_source(draft, entry->address.family) &&
           (entry->multihop ? finish_multihop(draft) : check_single_hop(draft));
}

/* Without `encapsulation`, the first address that tells of the LSP's family decides. */
static void choose_encapsulation(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    const struct tb_addr *hints[] = {&entry->fec.address, &entry->address, &entry->local_address,
                                     &entry->inner_destination,
                                     tb_port_first_address(draft->port, TB_FAMILY_NONE)};
    if (tb_has(draft, "encapsulation"))
        return;
    for (size_t i = 0; i < sizeof(hints) / sizeof(hints[0]); i++)
        if (hints[i] != NULL && hints[i]->family != TB_FAMILY_NONE) {
            entry->encapsulation = hints[i]->family == TB_IPV4 ? TB_ENCAP_IPV4 : TB_ENCAP_IPV6;
            return;
        }
}

static bool check_bootstrap(struct tb_draft *draft)
{
    const struct tb_entry *entry = draft->entry;
    if (entry->remote_discriminator != 0 && entry->discriminator == 0)
        return tb_broken(draft, "remote-discriminator",
                         "remote-discriminator needs \"discriminator\" too");
    if (entry->remote_discriminator == 0 && entry->fec.type == TB_FEC_NONE)
        return tb_broken(draft, "fec",
                         "needs a \"fec\" for LSP Ping, or else \"discriminator\" "
                         "and \"remote-discriminator\"");
    return tb_check_fec(draft, false);
}

bool tb_finish_ingress(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    choose_encapsulation(draft);
    if (entry->encapsulation == TB_ENCAP_GACH && entry->remote_discriminator == 0)
        return tb_broken(draft, "encapsulation",
                         "encapsulation gach has no LSP Ping, so it needs \"discriminator\" and "
                         "\"remote-discriminator\"");
    if (!entry->bfd.demand)
        entry->bfd.poll_interval_us = 0;
    return check_bootstrap(draft) && tb_choose_source(draft, tb_encapsulation_family(entry)) &&
           tb_check_lsp(draft, entry->push.count);
}

static bool finish_reverse_lsp(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    if (entry->path_count > 1)
        return tb_broken(draft, "reverse-push",
                         "reverse-push is one LSP, so it cannot serve a range of labels");
    choose_encapsulation(draft);
    return tb_check_lsp(draft, entry->push.count) &&
           (entry->encapsulation == TB_ENCAP_GACH ||
            tb_check_source(draft, tb_encapsulation_family(entry)));
}

static bool finish_static_egress(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    if (tb_has(draft, "max-sessions") && entry->sessions_per_path != 1)
        return tb_broken(draft, "max-sessions", "a static egress has one session for each LSP");
    entry->sessions_per_path = 1;
    if (entry->encapsulation != TB_ENCAP_GACH && entry->address.family == TB_FAMILY_NONE)
        return tb_broken(draft, "remote-discriminator",
                         "a static egress needs the \"address\" of its ingress");
    return entry->next_hop_count != 0 ||
           (tb_check_source(draft, entry->address.family) && tb_check_route(draft));
}

bool tb_finish_egress(struct tb_draft *draft)
{
    const struct tb_entry *entry = draft->entry;
    if (entry->path_count == 0)
        return tb_broken(draft, "labels", "needs \"labels\", or \"php: true\"");
    if (!check_bootstrap(draft) || (tb_has(draft, "reverse-push") && !finish_reverse_lsp(draft)))
        return false;
    if (entry->remote_discriminator != 0)
        return finish_static_egress(draft);
    if (entry->discriminator != 0)
        return tb_broken(draft, "discriminator",
                         "discriminator needs \"remote-discriminator\" too");
    return tb_check_source(draft, TB_FAMILY_NONE);
}
