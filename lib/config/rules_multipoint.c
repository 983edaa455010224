/* Tails and heads. */
#include "config/inventory.h"
#include "config/rules.h"

/* An entry's heads share this many clients by default, within the bounds for each head. */
#define DEFAULT_TAILS_IN_ALL 100000
#define DEFAULT_TAILS_MIN 16
#define DEFAULT_TAILS_MAX 1000

#define ROLL_CALL_MARGIN_US (200 * TB_MILLISECOND_US) /* what a head allows for the round trip */

static bool is_met(const struct tb_entry *entry, const char *need)
{
    if (strcmp(need, "fec") == 0)
        return entry->fec.type != TB_FEC_NONE;
    return strcmp(need, entry->group_count != 0 ? "labels" : "groups") != 0;
}

static bool check_inventory(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    const struct tb_inventory *inventory = entry->inventory;
    const char *twice = tb_has(draft, "fec") && tb_entry_lists_fecs(entry) ? "fec"
                        : entry->discriminator != 0 && inventory->discriminators != NULL
                            ? "discriminator"
                            : NULL;
    if (twice != NULL)
        return tb_broken(draft, twice, "the inventory has a %s column too; give only one", twice);
    /* The entry's own FEC tells whether any path has one. */
    for (uint32_t i = 0; tb_entry_lists_fecs(entry) && entry->fec.type == TB_FEC_NONE; i++)
        entry->fec = inventory->fecs[i];
    for (unsigned i = 0; i < draft->mapping->count; i++) {
        const struct tb_field *field = draft->mapping->given[i].field;
        if (field->needs != NULL && !is_met(entry, field->needs))
            return tb_broken(draft, field->name, "%s has no effect, as the inventory has no %s",
                             field->name, field->needs);
    }
    return true;
}

static bool check_paths(struct tb_draft *draft)
{
    if (tb_has(draft, "labels") && tb_has(draft, "groups"))
        return tb_broken(draft, "groups", "give \"labels\" or \"groups\", not both");
    if (draft->entry->path_count == 0)
        return tb_broken(draft, "labels", "needs \"labels\" or \"groups\", or an \"inventory\"");
    return tb_check_fec(draft, true) && (draft->entry->inventory == NULL || check_inventory(draft));
}

bool tb_finish_tail(struct tb_draft *draft)
{
    const struct tb_entry *entry = draft->entry;
    if (!check_paths(draft))
        return false;
    if (entry->max_interval_us != 0 && entry->min_interval_us > entry->max_interval_us)
        return tb_broken(draft, "max-interval", "min-interval is above max-interval");
    if (entry->bootstrap_by_ping && entry->fec.type == TB_FEC_NONE)
        return tb_broken(draft, "bootstrap", "bootstrap by lsp-ping needs a \"fec\"");
    struct tb_fec fec;
    for (uint32_t i = 0;
         entry->bootstrap_by_ping && tb_entry_lists_fecs(entry) && i < entry->path_count; i++)
        if (!tb_entry_fec_at(entry, i, &fec))
            return tb_broken(draft, "bootstrap",
                             "bootstrap by lsp-ping needs a fec for path \"%s\"",
                             tb_entry_path_facts(entry, i).name);
    if (entry->bfd.notify == TB_NOTIFY_NEVER)
        return true;
    /* It answers a head in the family that the head used, which only a group foretells. */
    for (uint32_t i = 0; i < entry->group_count; i++)
        if ((i == 0 || entry->groups[i].family != entry->groups[i - 1].family) &&
            !tb_check_source(draft, entry->groups[i].family))
            return false;
    return tb_check_source(draft, TB_FAMILY_NONE);
}

static bool finish_group_head(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    unsigned family = entry->groups[0].family;
    for (uint32_t i = 1; i < entry->group_count; i++)
        if (entry->groups[i].family != family)
            return tb_broken(draft, "groups", "a head's groups must be all IPv4 or all IPv6");
    if (tb_has(draft, "encapsulation") && tb_encapsulation_family(entry) != family)
        return tb_broken(draft, "encapsulation", "the encapsulation is not that of the groups");
    entry->encapsulation = family == TB_IPV4 ? TB_ENCAP_IPV4 : TB_ENCAP_IPV6;
    return true;
}

static bool finish_lsp_head(struct tb_draft *draft)
{
    const struct tb_entry *entry = draft->entry;
    if (entry->fec.type != TB_FEC_NONE && entry->encapsulation == TB_ENCAP_GACH)
        return tb_broken(draft, "fec",
                         "a fec is announced by LSP Ping, which needs encapsulation "
                         "ipv4 or ipv6");
    if (entry->upstream_assigned && entry->next_hop_count != 0) /* RFC 5332 §4 */
        return tb_broken(
            draft, "upstream-assigned",
            "upstream-assigned labels go to a multicast MAC address, not to next-hops");
    return tb_check_lsp(draft, entry->push.count + 1);
}

static bool is_allowed(const struct tb_entry *entry, const struct tb_addr *address)
{
    for (uint32_t i = 0; i < entry->source_count; i++)
        if (tb_prefix_contains(&entry->sources[i], address))
            return true;
    return entry->source_count == 0;
}

static bool finish_clients(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    for (uint32_t i = 0; i < entry->expected_tail_count; i++) {
        const struct tb_expected_tail *tail = &entry->expected_tails[i];
        if (tail->address.family != entry->local_address.family)
            return tb_broken(draft, "tails",
                             "tail %s is not of the family that the head sends from",
                             tb_address_text(draft, &tail->address));
        if (!is_allowed(entry, &tail->address))
            return tb_broken(draft, "tails", "tail %s is not within allowed-tails",
                             tb_address_text(draft, &tail->address));
    }
    if (entry->sessions_per_path == 0)
        entry->sessions_per_path =
            tb_max(tb_min(DEFAULT_TAILS_IN_ALL / entry->path_count, DEFAULT_TAILS_MAX),
                   tb_max(DEFAULT_TAILS_MIN, entry->expected_tail_count));
    return entry->expected_tail_count <= entry->sessions_per_path ||
           tb_broken(draft, "max-tails", "%u tails are listed, but max-tails is %u",
                     entry->expected_tail_count, entry->sessions_per_path);
}

/* RFC 8563 §6.9, §6.11: answers take up to the head's Min RX, and Polls keep to its rate. */
static bool check_roll_call(struct tb_draft *draft)
{
    const struct tb_bfd_params *bfd = &draft->entry->bfd;
    uint64_t least_us = tb_max(bfd->rx_us + ROLL_CALL_MARGIN_US, bfd->tx_us);
    char given[32], least[32];
    return bfd->poll_interval_us >= least_us ||
           tb_broken(draft, "poll-interval",
                     "poll-interval %s leaves no room for a roll call; with this "
                     "report-interval and interval it must be at least %s",
                     tb_duration_format(bfd->poll_interval_us, given),
                     tb_duration_format(least_us, least));
}

/* A path whose head the inventory names is sent from that address. */
static bool choose_sources(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    unsigned family = tb_encapsulation_family(entry);
    uint32_t named = 0;
    for (uint32_t i = 0; entry->inventory != NULL && i < entry->path_count; i++) {
        struct tb_path_facts facts = tb_entry_path_facts(entry, i);
        if (facts.head == NULL)
            continue;
        named++;
        if (family != TB_FAMILY_NONE && facts.head->family != family)
            return tb_broken(draft, "encapsulation",
                             "head %s of path \"%s\" is not of the family that is sent",
                             tb_address_text(draft, facts.head), facts.name);
        if (entry->bfd.track != TB_TRACK_NONE && !tb_port_has_address(draft->port, facts.head))
            return tb_broken(
                draft, "track",
                "head %s of path \"%s\" is not an address of port \"%s\", so no tail could answer",
                tb_address_text(draft, facts.head), facts.name, draft->port->name);
    }
    if (named == entry->path_count && entry->local_address.family == TB_FAMILY_NONE)
        entry->local_address = *tb_entry_source_at(entry, 0);
    return tb_choose_source(draft, family);
}

bool tb_finish_head(struct tb_draft *draft)
{
    struct tb_entry *entry = draft->entry;
    if (!check_paths(draft) ||
        !(entry->group_count != 0 ? finish_group_head(draft) : finish_lsp_head(draft)) ||
        !choose_sources(draft))
        return false;
    if (entry->bfd.track >= TB_TRACK_POLL && !check_roll_call(draft))
        return false;
    if (entry->bfd.track != TB_TRACK_NONE)
        return finish_clients(draft);
    entry->sessions_per_path = entry->expected_tail_count = 0;
    return true;
}
