#include "frr/place.h"

#define LEAST_INTERVAL_US 1000

/* bfdd lives behind the tap, so that name is the surest. */
enum naming {
    UNNAMED,
    NAMES_DEVICE,
    NAMES_PORT,
    NAMES_TAP
};

static enum naming naming_of(const struct tb_config *config, const struct tb_port_config *port,
                             const char *interface)
{
    if (interface[0] == '\0')
        return UNNAMED;
    if (strcmp(interface, port->tap) == 0)
        return NAMES_TAP;
    if (strcmp(interface, port->name) == 0)
        return NAMES_PORT;
    return strcmp(interface, config->devices[port->device].spec.device) == 0 ? NAMES_DEVICE
                                                                             : UNNAMED;
}

/* How well a port suits the addresses; 0, with the reason, if it cannot serve. */
static unsigned fit(const struct tb_port_config *port, const struct tb_frr_wish *wish, bool named,
                    const char **why)
{
    bool link_local = tb_addr_is_link_local(&wish->peer), tapped = port->tap[0] != '\0';
    bool has_local = wish->local.family != TB_FAMILY_NONE;
    bool owns = has_local && tb_port_has_address(port, &wish->local);
    bool near = tb_port_has_subnet(port, &wish->peer) || tb_port_knows_neighbor(port, &wish->peer);
    /* A port without addresses may be for anything, unless FRR says that the peer is there. */
    bool unnumbered = named ? tb_port_is_unnumbered(port, wish->peer.family)
                            : tb_port_is_neighbor(port, &wish->peer);

    if (!near && !wish->multihop && !unnumbered)
        *why = "the peer is not on its subnets";
    else if (!near && wish->multihop && !tb_port_has_route(port, &wish->peer))
        *why = "it has no gateway to the peer";
    else if (!has_local && !tb_port_source(port, &wish->peer))
        *why = "it has no address to send from";
    /* Behind a tap the kernel answers for its own addresses, a loopback's included. */
    else if (has_local && !owns && (!tapped || (link_local && !named)))
        *why = "it does not have the local address";
    else
        return 1 + owns + 2 * near;
    return 0;
}

static bool choose_port(const struct tb_config *config, const struct tb_frr_wish *wish,
                        uint8_t *chosen, struct tb_error *error)
{
    enum naming naming = UNNAMED;
    for (unsigned i = 0; i < config->port_count; i++)
        naming = tb_max(naming, naming_of(config, &config->ports[i], wish->interface));

    unsigned best = 0, ties = 0, candidates = 0;
    const char *why = NULL, *last = NULL;
    for (unsigned i = 0; i < config->port_count; i++) {
        const struct tb_port_config *port = &config->ports[i];
        if (naming_of(config, port, wish->interface) != naming)
            continue;
        unsigned score = fit(port, wish, naming != UNNAMED, &why);
        candidates++;
        last = port->name;
        ties = score > best ? 0 : ties + (score == best);
        if (score > best) {
            best = score;
            *chosen = i;
        }
    }
    if (best == 0 && candidates == 1)
        return tb_fail(error, "port \"%s\" cannot serve: %s", last, why);
    if (best == 0)
        return tb_fail(error, "no port reaches the peer from the local address");
    /* Any way will do for multihop, but a single hop stands for one link. */
    return ties == 0 || wish->multihop ||
           tb_fail(error, "several ports could reach the peer; name the interface in FRR");
}

static bool is_too_short(uint32_t interval_us)
{
    return interval_us != 0 && interval_us < LEAST_INTERVAL_US;
}

static bool check_values(const struct tb_frr_wish *wish, struct tb_error *error)
{
    if (tb_addr_is_unspecified(&wish->peer) || tb_addr_is_multicast(&wish->peer) ||
        tb_addr_is_multicast(&wish->local))
        return tb_fail(error, "its addresses are not both unicast");
    if (wish->multiplier == 0)
        return tb_fail(error, "its multiplier is 0");
    if (wish->tx_us < LEAST_INTERVAL_US || is_too_short(wish->rx_us) ||
        (wish->echo && is_too_short(wish->echo_tx_us)) || is_too_short(wish->echo_rx_us))
        return tb_fail(error, "it has an interval below 1 ms");
    return true;
}

struct tb_entry *tb_frr_place(const struct tb_config *config, const struct tb_frr_wish *wish,
                              struct tb_error *error)
{
    uint8_t port = 0;
    if (!check_values(wish, error) || !choose_port(config, wish, &port, error))
        return NULL;
    struct tb_entry *entry = tb_entry_create(TB_ROLE_PEER, "");
    if (!entry) {
        tb_fail(error, "out of memory");
        return NULL;
    }
    entry->port = port;
    entry->address = wish->peer;
    entry->local_address = wish->local.family != TB_FAMILY_NONE
                               ? wish->local
                               : *tb_port_source(&config->ports[port], &wish->peer);
    entry->multihop = wish->multihop;
    entry->min_ttl = wish->multihop ? tb_max(wish->min_ttl, 1) : UINT8_MAX; /* RFC 5881 §5 */
    entry->bfd.tx_us = wish->tx_us;
    entry->bfd.rx_us = wish->rx_us;
    entry->bfd.multiplier = wish->multiplier;
    entry->bfd.passive = wish->passive;
    entry->bfd.demand = wish->demand;
    entry->bfd.independent = wish->independent;
    entry->bfd.disabled = wish->shutdown;
    /* bfdd fills in the Echo intervals even where they do not apply (RFC 5883 §3). */
    entry->bfd.echo_tx_us = wish->echo && !wish->multihop ? wish->echo_tx_us : 0;
    entry->bfd.echo_rx_us = wish->multihop ? 0 : wish->echo_rx_us;
    return entry;
}
