/* What two entries may not share, and what all of them together may not exceed. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "config/document.h"

/* Spaces of numbers: each port's labels for tails, the same for egresses, and discriminators. */
#define EGRESS_LABELS TB_PORTS_MAX
#define DISCRIMINATORS (2 * TB_PORTS_MAX)

struct span {
    uint32_t space, first, last;
    uint32_t entry;
};

/* A sum over entries, and the entry with which it passed its limit. */
struct total {
    double sum;
    uint32_t culprit;
    bool exceeded;
};

struct check {
    struct tb_reader *reader;
    const struct tb_config *config;
    uint32_t first_new;
    struct tb_index identities;
    char *spans;
    size_t span_count, spans_capacity;
    struct total sessions, groups, tx_rates[TB_PORTS_MAX];
};

/* Makes an entry the subject of the message, and returns its line. */
static uint32_t blame(struct check *check, uint32_t at)
{
    const struct tb_entry *entry = check->config->entries[at];
    tb_reader_enter(check->reader, tb_entry_kinds[entry->role], entry->name);
    return tb_held(entry)->line;
}

static uint32_t new_line(const struct check *check, uint32_t at)
{
    return at >= check->first_new ? tb_held(check->config->entries[at])->line : 0;
}

/* Blames the one that was written later. */
static bool clash(struct check *check, uint32_t earlier, uint32_t later, const char *what)
{
    uint32_t a = new_line(check, earlier), b = new_line(check, later);
    bool swapped = a != b ? a > b : earlier > later;
    const struct tb_entry *other = check->config->entries[swapped ? later : earlier];
    char place[32] = "";
    if (tb_min(a, b) != 0)
        snprintf(place, sizeof(place), " on line %u", swapped ? b : a);
    return tb_mistake(check->reader, blame(check, swapped ? earlier : later), "%s %s \"%s\"%s",
                      what, tb_entry_kinds[other->role], other->name, place);
}

/* Whoever had the key before: TB_INDEX_NONE if nobody, and `at` itself without memory. */
static uint32_t claim(struct tb_index *index, const void *key, size_t size, uint32_t at)
{
    uint32_t *place = tb_index_place(index, key, size);
    if (place == NULL)
        return at;
    uint32_t owner = *place;
    *place = at;
    return owner;
}

static bool settle(struct check *check, uint32_t owner, uint32_t at, const char *what)
{
    if (owner == TB_INDEX_NONE)
        return true;
    return owner == at ? tb_out_of_memory(check->reader) : clash(check, owner, at, what);
}

static bool claim_groups(struct check *check, const struct tb_entry *entry, uint32_t at)
{
    for (uint32_t i = 0; i < entry->group_count; i++) {
        struct {
            uint8_t role, port;
            struct tb_addr group;
        } key = {entry->role, entry->port, entry->groups[i]};
        uint32_t owner = claim(&check->identities, &key, sizeof(key), at);
        if (owner == TB_INDEX_NONE)
            continue;
        char what[96], text[TB_ADDR_TEXT_MAX];
        snprintf(what, sizeof(what), "group %s is also in", tb_addr_format(&key.group, text));
        return settle(check, owner, at, what);
    }
    return true;
}

static bool claim_peer(struct check *check, const struct tb_entry *entry, uint32_t at)
{
    struct {
        uint8_t role, port;
        struct tb_addr remote, local; /* no local address for a single hop */
    } key = {entry->role, entry->port, entry->address, {{0}, 0}};
    if (entry->multihop)
        key.local = entry->local_address;
    return settle(check, claim(&check->identities, &key, sizeof(key), at), at,
                  "has the same port and address as");
}

/* Without a label, only the FEC tells which egress a ping is for. */
static bool claim_popped_fec(struct check *check, const struct tb_entry *entry, uint32_t at)
{
    const struct tb_fec *fec = &entry->fec;
    /* An SR prefix of any protocol stands for both that there are. */
    for (uint8_t protocol = 1; protocol <= 2; protocol++) {
        struct {
            uint8_t role, port, type, bits, protocol;
            struct tb_addr address, extended_id, sender;
            uint16_t tunnel_id, lsp_id;
            uint32_t id;
        } key = {entry->role,      entry->port, fec->type,      fec->bits,   protocol, fec->address,
                 fec->extended_id, fec->sender, fec->tunnel_id, fec->lsp_id, fec->id};
        _Static_assert(sizeof(key) == 64, "padding would take part in the comparison");
        if ((fec->protocol == 0 || fec->protocol == protocol) &&
            !settle(check, claim(&check->identities, &key, sizeof(key), at), at,
                    "has no label, and the same port and fec as"))
            return false;
    }
    return true;
}

static bool add_span(struct check *check, struct span span)
{
    if (!tb_reserve(&check->spans, &check->spans_capacity, (check->span_count + 1) * sizeof(span)))
        return tb_out_of_memory(check->reader);
    ((struct span *)check->spans)[check->span_count++] = span;
    return true;
}

static bool claim_all(struct check *check, const struct tb_entry *entry, uint32_t at)
{
    struct tb_index *names = &check->reader->document->entry_names;
    if (!settle(check, claim(names, entry->name, strlen(entry->name), at), at,
                "the name is taken by"))
        return false;
    if (entry->discriminator != 0 &&
        !add_span(check, (struct span){DISCRIMINATORS, entry->discriminator,
                                       entry->discriminator + (entry->path_count - 1), at}))
        return false;
    if (entry->role == TB_ROLE_PEER)
        return claim_peer(check, entry, at);
    if (entry->role == TB_ROLE_HEAD)
        return true;
    if (tb_entry_is_php(entry))
        return entry->fec.type == TB_FEC_NONE || claim_popped_fec(check, entry, at);
    /* The M bit tells a tail's packets from an egress's, so the two may share a label. */
    uint32_t space = entry->port + (entry->role == TB_ROLE_EGRESS ? EGRESS_LABELS : 0);
    for (uint32_t i = 0; i < entry->labels.range_count; i++) {
        const struct tb_label_range *range = &entry->labels.ranges[i];
        if (!add_span(check, (struct span){space, range->first, range->last, at}))
            return false;
    }
    return claim_groups(check, entry, at);
}

static int compare_spans(const void *left, const void *right)
{
    const struct span *a = left, *b = right;
    if (a->space != b->space)
        return a->space < b->space ? -1 : 1;
    return (a->first > b->first) - (a->first < b->first);
}

static bool check_spans(struct check *check)
{
    struct span *spans = (struct span *)check->spans;
    if (spans == NULL)
        return true;
    qsort(spans, check->span_count, sizeof(*spans), compare_spans);
    for (size_t i = 1; i < check->span_count; i++) {
        if (spans[i].space != spans[i - 1].space || spans[i].first > spans[i - 1].last)
            continue;
        char what[64];
        snprintf(what, sizeof(what), "%s overlap: %u is also in",
                 spans[i].space == DISCRIMINATORS ? "discriminators" : "labels", spans[i].first);
        return clash(check, spans[i - 1].entry, spans[i].entry, what);
    }
    return true;
}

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

static void add_to(struct total *total, double amount, uint64_t limit, uint32_t at)
{
    total->sum += amount;
    if (!total->exceeded && total->sum > (double)limit + 0.5) {
        total->exceeded = true;
        total->culprit = at;
    }
}

static uint32_t session_limit(const struct tb_config *config)
{
    return config->dataplane.max_sessions != 0 ? config->dataplane.max_sessions : TB_SESSIONS_MAX;
}

static void count(struct check *check, const struct tb_entry *entry, uint32_t at)
{
    uint64_t max_tx_rate = check->config->ports[entry->port].max_tx_rate;
    add_to(&check->sessions, (double)certain_sessions(entry), session_limit(check->config), at);
    add_to(&check->groups, entry->group_count, TB_GROUPS_MAX, at);
    if (max_tx_rate != 0)
        add_to(&check->tx_rates[entry->port], tx_rate(entry), max_tx_rate, at);
}

/* A total that an assignment pushed over may pass its limit at any entry, so it names none. */
static uint32_t blame_total(struct check *check, const struct total *total)
{
    return check->reader->file != NULL ? blame(check, total->culprit) : 0;
}

static bool check_totals(struct check *check)
{
    const struct tb_config *config = check->config;
    if (check->sessions.exceeded)
        return tb_mistake(check->reader, blame_total(check, &check->sessions),
                          "%.0f sessions are configured in all, but %s is %u", check->sessions.sum,
                          config->dataplane.max_sessions != 0 ? "dataplane.max-sessions"
                                                              : "the limit",
                          session_limit(config));
    if (check->groups.exceeded)
        return tb_mistake(check->reader, blame_total(check, &check->groups),
                          "more than %d groups in all", TB_GROUPS_MAX);
    for (unsigned i = 0; i < config->port_count; i++)
        if (check->tx_rates[i].exceeded)
            return tb_mistake(check->reader, blame_total(check, &check->tx_rates[i]),
                              "port \"%s\" could send %.0f packets a second, but its max-tx-rate "
                              "is %" PRIu64,
                              config->ports[i].name, check->tx_rates[i].sum,
                              config->ports[i].max_tx_rate);
    return true;
}

bool tb_check_conflicts(struct tb_reader *reader, uint32_t first_new)
{
    struct check check = {
        .reader = reader, .config = &reader->document->config, .first_new = first_new};
    bool good = true;
    for (uint32_t i = 0; good && i < check.config->entry_count; i++) {
        good = claim_all(&check, check.config->entries[i], i);
        count(&check, check.config->entries[i], i);
    }
    good = good && check_spans(&check) && check_totals(&check);
    tb_index_free(&check.identities);
    free(check.spans);
    return good;
}
