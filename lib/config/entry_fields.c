/* The keys of tails, heads, peers, ingresses and egresses, with their defaults. */
#include "config/inventory.h"
#include "config/suggest.h"

#define TAIL (1U << TB_ROLE_TAIL)
#define HEAD (1U << TB_ROLE_HEAD)
#define PEER (1U << TB_ROLE_PEER)
#define INGRESS (1U << TB_ROLE_INGRESS)
#define EGRESS (1U << TB_ROLE_EGRESS)
#define POINT_TO_POINT (PEER | INGRESS | EGRESS)

#define TAILS_MAX 1000000
#define MS TB_MILLISECOND_US
#define SECONDS TB_SECOND_US

#define AT(member) TB_MEMBER(struct tb_entry, member)
#define ARRAY(member, count) TB_ARRAY(struct tb_entry, member, count)
#define NUMBER(member, low, high) tb_read_number, AT(member), .min = (low), .max = (high)
#define DURATION(member) tb_read_duration, AT(member)
#define DURATION_OR_OFF(member) DURATION(member), .may_be_off = true
#define FLAG(member) tb_read_bool, AT(member)
#define SOURCES tb_read_sources, ARRAY(sources, source_count), .max = TB_SOURCES_MAX
#define NEXT_HOPS(most) tb_read_unicast_list, ARRAY(next_hops, next_hop_count), .max = (most)
#define STACK(most) tb_read_stack, AT(push), .max = (most)

const char *const tb_entry_kinds[TB_ROLE_COUNT] = {
    [TB_ROLE_TAIL] = "tail",       [TB_ROLE_HEAD] = "head",     [TB_ROLE_PEER] = "peer",
    [TB_ROLE_INGRESS] = "ingress", [TB_ROLE_EGRESS] = "egress",
};

static const char *const notify_modes[] = {
    [TB_NOTIFY_NEVER] = "never",
    [TB_NOTIFY_BRIEF] = "brief",
    [TB_NOTIFY_PERIODIC] = "periodic",
    [TB_NOTIFY_UNTIL_ACKED] = "until-acked",
};
static const char *const track_modes[] = {
    [TB_TRACK_NONE] = "none",
    [TB_TRACK_NOTIFY] = "notify",
    [TB_TRACK_POLL] = "poll",
    [TB_TRACK_VERIFY] = "verify",
};
static const char *const diags[] = {
    [TB_DIAG_NONE] = "none",
    [TB_DIAG_CONCATENATED_PATH_DOWN] = "concatenated-path-down",
    [TB_DIAG_REVERSE_CONCATENATED_PATH_DOWN] = "reverse-concatenated-path-down",
};
static const char *const encapsulations[] = {
    [TB_ENCAP_IPV4] = "ipv4", [TB_ENCAP_IPV6] = "ipv6", [TB_ENCAP_GACH] = "gach"};
static const char *const bootstraps[] = {"first-packet", "lsp-ping"};

static bool read_port(struct tb_reader *reader, const struct tb_field *field,
                      const struct tb_node *node, void *object)
{
    const struct tb_config *config = &reader->document->config;
    const char *name = tb_scalar(reader, node);
    if (name == NULL)
        return false;
    for (unsigned i = 0; i < config->port_count; i++)
        if (strcmp(config->ports[i].name, name) == 0) {
            tb_store_number(field, object, i);
            return true;
        }
    struct tb_suggestion suggestion = {.written = name};
    for (unsigned i = 0; i < config->port_count; i++)
        tb_suggestion_offer(&suggestion, config->ports[i].name);
    return tb_mistake(reader, node->line, "there is no port named %s; the ports are %s",
                      tb_shown(reader, name), suggestion.all);
}

static bool read_enabled(struct tb_reader *reader, const struct tb_field *field,
                         const struct tb_node *node, void *object)
{
    bool *disabled = tb_member(field, object);
    if (!tb_read_bool(reader, field, node, object))
        return false;
    *disabled = !*disabled;
    return true;
}

static bool read_both_intervals(struct tb_reader *reader, const struct tb_field *field,
                                const struct tb_node *node, void *object)
{
    struct tb_entry *entry = object;
    if (!tb_read_duration(reader, field, node, object))
        return false;
    entry->bfd.rx_us = entry->bfd.tx_us;
    return true;
}

static bool read_milliseconds(struct tb_reader *reader, const struct tb_field *field,
                              const struct tb_node *node, void *object)
{
    uint64_t value_us;
    if (!tb_duration(reader, field, node, &value_us))
        return false;
    tb_store_number(field, object, value_us / MS);
    return value_us % MS == 0 ||
           tb_mistake(reader, node->line, "must be a whole number of milliseconds");
}

static bool read_php(struct tb_reader *reader, const struct tb_field *field,
                     const struct tb_node *node, void *object)
{
    static const struct tb_field flag = {.size = sizeof(bool)};
    struct tb_entry *entry = object;
    bool php;
    (void)field;
    if (!tb_read_bool(reader, &flag, node, &php))
        return false;
    if (entry->labels.range_count != 0)
        return php == tb_entry_is_php(entry) ||
               tb_mistake(reader, node->line, "contradicts \"labels\"; give one of them");
    return !php || tb_labels_set_implicit_null(reader, &entry->labels);
}

#define EXPECTED(member) TB_MEMBER(struct tb_expected_tail, member)

static const struct tb_field expected_tail_fields[] = {
    {"address", tb_read_unicast, EXPECTED(address), .required = true},
    {"report-interval", tb_read_duration, EXPECTED(bfd.rx_us)},
    {"track", TB_WORDS(track_modes), EXPECTED(bfd.track)},
    {0},
};

static bool read_expected_tails(struct tb_reader *reader, const struct tb_field *field,
                                const struct tb_node *node, void *object)
{
    const struct tb_entry *entry = object;
    struct tb_expected_tail *tails = tb_list(reader, field, node, object, sizeof(*tails));
    uint32_t count = 0;
    if (tails == NULL)
        return false;
    TB_EACH_ITEM (item, node) {
        struct tb_expected_tail *tail = &tails[count++];
        struct tb_mapping mapping;
        tail->bfd = entry->bfd;
        if (item->kind == TB_NODE_MAP
                ? !tb_table_read(reader, expected_tail_fields, item, &mapping, tail)
                : !tb_unicast(reader, item, &tail->address))
            return false;
    }
    return tb_check_distinct(reader, node->line, tails, count, sizeof(*tails));
}

/* clang-format off */
const struct tb_field tb_entry_fields[] = {
    {"name", tb_read_text, AT(name), .required = true},
    {"port", read_port, AT(port)},
    {"enabled", read_enabled, AT(bfd.disabled)},
    {"keys", tb_read_keyring, AT(keys)},
    {"dscp", NUMBER(dscp, 0, 63), .initial = TB_DSCP_CS6},
    {"local-address", tb_read_unicast, AT(local_address)},
    {"multiplier", NUMBER(bfd.multiplier, 1, UINT8_MAX), .initial = 3},

    /* Paths and far ends */
    {"labels", tb_read_labels, AT(labels), .variants = TAIL | HEAD, .replaces = {"groups", "inventory"}},
    {"groups", tb_read_groups, ARRAY(groups, group_count), .variants = TAIL | HEAD,
     .replaces = {"labels", "inventory"}},
    {"inventory", tb_read_inventory, .variants = TAIL | HEAD, .replaces = {"labels", "groups"},
     .stands_in = {"labels", "groups", "fec"}},
    {"labels", tb_read_egress_labels, AT(labels), .variants = EGRESS, .replaces = {"php"}},
    {"php", read_php, .variants = EGRESS, .replaces = {"labels"}},
    {"address", tb_read_unicast, AT(address), .variants = PEER, .required = true},
    {"address", tb_read_unicast, AT(address), .variants = INGRESS},
    {"address", tb_read_unicast, AT(address), .variants = EGRESS, .needs = "remote-discriminator"},
    {"fec", tb_read_fec, AT(fec), .variants = TAIL | HEAD, .needs = "labels"},
    {"fec", tb_read_fec, AT(fec), .variants = INGRESS | EGRESS},
    {"discriminator", NUMBER(discriminator, 1, UINT32_MAX), .variants = HEAD | POINT_TO_POINT},
    {"remote-discriminator", NUMBER(remote_discriminator, 1, UINT32_MAX),
     .variants = INGRESS | EGRESS},

    /* Timers. The narrower keys come after `interval`, and so win. */
    {"interval", DURATION(bfd.tx_us), .variants = HEAD, .initial = SECONDS},
    {"interval", read_both_intervals, AT(bfd.tx_us), .variants = POINT_TO_POINT,
     .initial = 300 * MS, .replaces = {"tx-interval", "rx-interval"}},
    {"tx-interval", DURATION(bfd.tx_us), .variants = POINT_TO_POINT},
    {"rx-interval", DURATION_OR_OFF(bfd.rx_us), .variants = PEER, .initial = 300 * MS},
    {"rx-interval", DURATION(bfd.rx_us), .variants = INGRESS | EGRESS, .initial = 300 * MS},
    {"keep-down", DURATION(bfd.keep_down_us), .variants = TAIL | HEAD | EGRESS,
     .initial = 300 * SECONDS},
    {"demand", FLAG(bfd.demand), .variants = PEER | INGRESS},
    {"ping-interval", DURATION(ping_interval_us), .variants = HEAD | INGRESS,
     .initial = 60 * SECONDS, .needs = "fec"},
    {"router-alert", FLAG(router_alert), .variants = HEAD | INGRESS, .needs = "fec"},

    /* Into an LSP */
    {"encapsulation", TB_WORDS(encapsulations), AT(encapsulation), .variants = HEAD | INGRESS},
    {"encapsulation", TB_WORDS(encapsulations), AT(encapsulation), .variants = EGRESS,
     .needs = "reverse-push"},
    {"outer-labels", STACK(TB_PUSH_MAX - 1), .variants = HEAD, .needs = "labels"},
    {"push", STACK(TB_PUSH_MAX), .variants = INGRESS, .required = true},
    {"reverse-push", STACK(TB_PUSH_MAX), .variants = EGRESS, .needs = "next-hop"},
    {"next-hops", NEXT_HOPS(TB_NEXT_HOPS_MAX), .variants = HEAD, .needs = "labels"},
    {"next-hop", NEXT_HOPS(1), .variants = INGRESS, .required = true},
    {"next-hop", NEXT_HOPS(1), .variants = EGRESS, .needs = "reverse-push"},
    {"entropy-label", NUMBER(entropy_label, TB_LABEL_FIRST, TB_LABEL_LAST), .variants = HEAD,
     .needs = "labels"},
    {"entropy-label", NUMBER(entropy_label, TB_LABEL_FIRST, TB_LABEL_LAST),
     .variants = INGRESS | EGRESS, .needs = "next-hop"},
    {"inner-destination", tb_read_address, AT(inner_destination), .variants = HEAD,
     .needs = "labels"},
    {"inner-destination", tb_read_address, AT(inner_destination), .variants = INGRESS | EGRESS,
     .needs = "next-hop"},

    {"hold-off", DURATION_OR_OFF(hold_off_us), .variants = TAIL, .needs = "inventory"},
    {"revert", DURATION_OR_OFF(revert_us), .variants = TAIL, .initial = 300 * SECONDS,
     .needs = "inventory"},
    {"max-heads", NUMBER(sessions_per_path, 1, TB_HEADS_ON_PATH_MAX), .variants = TAIL,
     .initial = 2},
    {"heads", SOURCES, .variants = TAIL},
    {"min-interval", DURATION_OR_OFF(min_interval_us), .variants = TAIL},
    {"max-interval", DURATION_OR_OFF(max_interval_us), .variants = TAIL},
    {"notify", TB_WORDS(notify_modes), AT(bfd.notify), .variants = TAIL},
    {"bootstrap", TB_WORDS(bootstraps), AT(bootstrap_by_ping), .variants = TAIL},

    {"multihop", FLAG(multihop), .variants = PEER},
    {"min-ttl", NUMBER(min_ttl, 1, UINT8_MAX), .variants = PEER, .initial = UINT8_MAX},
    {"passive", FLAG(bfd.passive), .variants = PEER},
    {"poll-interval", DURATION_OR_OFF(bfd.poll_interval_us), .variants = PEER, .needs = "demand"},
    {"echo-interval", DURATION_OR_OFF(bfd.echo_tx_us), .variants = PEER},
    {"echo-rx-interval", DURATION_OR_OFF(bfd.echo_rx_us), .variants = PEER},
    {"echo-source", tb_read_unicast, AT(echo_source), .variants = PEER, .needs = "echo-interval"},
    {"diag", TB_WORDS(diags), AT(bfd.diag), .variants = PEER | HEAD},
    {"control-plane-independent", FLAG(bfd.independent), .variants = PEER},

    {"liveness-interval", DURATION_OR_OFF(bfd.poll_interval_us), .variants = INGRESS,
     .needs = "demand"},
    {"liveness-wait", DURATION(bfd.poll_wait_us), .variants = INGRESS, .initial = SECONDS,
     .needs = "demand"},

    {"max-sessions", NUMBER(sessions_per_path, 1, UINT16_MAX), .variants = EGRESS, .initial = 4},
    {"ingresses", SOURCES, .variants = EGRESS},

    {"ttl", NUMBER(ttl, 1, UINT8_MAX), .variants = HEAD, .initial = UINT8_MAX, .needs = "groups"},
    {"upstream-assigned", FLAG(upstream_assigned), .variants = HEAD, .needs = "labels"},
    {"muted", tb_read_paths, AT(muted), .variants = HEAD, .needs = "labels"},
    {"concatenated-path-down", tb_read_paths, AT(signalling[0]), .variants = HEAD},
    {"reverse-concatenated-path-down", tb_read_paths, AT(signalling[1]), .variants = HEAD},
    {"ping-jitter", read_milliseconds, AT(ping_jitter_ms), .variants = HEAD, .may_be_off = true,
     .needs = "fec"},
    {"track", TB_WORDS(track_modes), AT(bfd.track), .variants = HEAD},
    {"report-interval", DURATION(bfd.rx_us), .variants = HEAD, .initial = SECONDS,
     .needs = "track"},
    {"poll-interval", DURATION(bfd.poll_interval_us), .variants = HEAD, .initial = 10 * SECONDS,
     .needs = "track"},
    {"max-tails", NUMBER(sessions_per_path, 1, TAILS_MAX), .variants = HEAD, .needs = "track"},
    {"allowed-tails", SOURCES, .variants = HEAD, .needs = "track"},
    /* Last, because each of these starts from the head's parameters. */
    {"tails", read_expected_tails, ARRAY(expected_tails, expected_tail_count), .variants = HEAD,
     .max = TAILS_MAX, .needs = "track"},
    {0},
};
/* clang-format on */
