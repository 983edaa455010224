/* What all entries together may not exceed. */
#include <inttypes.h>

#include "config/document.h"

/* Those that exist whatever the network does. */
static uint64_t certain_sessions(const struct tb_entry *entry)
{
    if (entry->role == TB_ROLE_TAIL ||
        (entry->role == TB_ROLE_EGRESS && entry->remote_discriminator == 0))
        return 0;
    return (uint64_t)entry->path_count * (1 + entry->expected_tail_count);
}

/* Packets a second at the configured intervals, with every session that it may have. */
static double tx_rate(const struct tb_entry *entry)
{
    double rate = (double)TB_SECOND_US / entry->bfd.tx_us;
    if (entry->role == TB_ROLE_TAIL)
        return 0;
    if (entry->role == TB_ROLE_HEAD)
        return rate * entry->path_count * (double)tb_max(entry->next_hop_count, 1);
    if (entry->bfd.echo_tx_us != 0)
        rate += (double)TB_SECOND_US / entry->bfd.echo_tx_us;
    return rate * (double)tb_entry_session_limit(entry);
}

void tb_totals_count(struct tb_claims *claims, const struct tb_entry *entry, int sign)
{
    claims->sessions += sign * certain_sessions(entry);
    claims->tail_paths += entry->role == TB_ROLE_TAIL ? sign * (int64_t)entry->path_count : 0;
    claims->groups += sign * (int64_t)entry->group_count;
    claims->tx_rates[entry->port] += sign * tx_rate(entry);
}

enum total {
    SESSIONS,
    GROUPS,
    FIRST_PORTS_RATE,
};

static double share(const struct tb_entry *entry, unsigned total)
{
    if (total < FIRST_PORTS_RATE)
        return total == SESSIONS ? (double)certain_sessions(entry) : entry->group_count;
    return entry->port == total - FIRST_PORTS_RATE ? tx_rate(entry) : 0;
}

static bool exceeds(double sum, uint64_t limit)
{
    return sum > (double)limit + 0.5;
}

/* Makes the entry of a file that passed the limit the subject, and returns its line. */
static uint32_t blame(struct tb_reader *reader, unsigned total, uint64_t limit)
{
    const struct tb_config *config = &reader->document->config;
    double sum = 0;
    for (uint32_t i = 0; reader->file != NULL && i < config->entry_count; i++) {
        const struct tb_entry *entry = config->entries[i];
        if (exceeds(sum += share(entry, total), limit)) {
            tb_reader_enter(reader, tb_entry_kinds[entry->role], entry->name);
            return tb_held(entry)->line;
        }
    }
    return 0;
}

static uint32_t line_of_cap(const struct tb_document *document)
{
    struct tb_mapping top;
    tb_mapping_restore(document->settings.source, &top);
    const struct tb_node *dataplane = tb_mapping_get(&top, "dataplane");
    TB_EACH_KEY (key, dataplane)
        if (strcasecmp(tb_node_text(key), "max-sessions") == 0)
            return key->line;
    return dataplane->line;
}

bool tb_totals_check(struct tb_reader *reader)
{
    const struct tb_config *config = &reader->document->config;
    const struct tb_claims *claims = &reader->document->items.claims;
    uint32_t cap = config->dataplane.max_sessions, most = cap != 0 ? cap : TB_SESSIONS_MAX;
    if (claims->sessions > most)
        return tb_mistake(reader, blame(reader, SESSIONS, most),
                          "%" PRIu64 " sessions are configured in all, but %s is %u",
                          claims->sessions, cap != 0 ? "dataplane.max-sessions" : "the limit",
                          most);
    if (cap != 0 && reader->file != NULL && claims->sessions + claims->tail_paths > cap) {
        tb_reader_enter(reader, NULL, NULL);
        tb_warn(reader, reader->old_serial == 0 ? line_of_cap(reader->document) : 0,
                "dataplane.max-sessions is %u, but one head on each path needs %" PRIu64
                "; some paths will not be watched",
                cap, claims->sessions + claims->tail_paths);
    }
    if (claims->groups > TB_GROUPS_MAX)
        return tb_mistake(reader, blame(reader, GROUPS, TB_GROUPS_MAX),
                          "more than %d groups in all", TB_GROUPS_MAX);
    for (unsigned i = 0; i < config->port_count; i++) {
        uint64_t limit = config->ports[i].max_tx_rate;
        if (limit != 0 && exceeds(claims->tx_rates[i], limit))
            return tb_mistake(reader, blame(reader, FIRST_PORTS_RATE + i, limit),
                              "port \"%s\" could send %.0f packets a second, but its max-tx-rate "
                              "is %" PRIu64,
                              config->ports[i].name, claims->tx_rates[i], limit);
    }
    return true;
}
