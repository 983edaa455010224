#include "frr/place.h"

#include <netinet/in.h>
#include <stdio.h>

#define LEAST_INTERVAL_US 1000

/* bfdd lives behind the tap, so that name is the surest. */
enum naming {
    UNNAMED,
    NAMES_DEVICE,
    NAMES_PORT,
    NAMES_TAP
};

/* As `eth1`, or as Linux usually calls a VLAN on it: `eth1.11`. */
static bool names_device(const char *device, const struct tb_port_config *port,
                         const char *interface)
{
    size_t size = strcspn(device, ",");
    if (strncmp(interface, device, size) != 0)
        return false;
    char tags[sizeof(".65535.65535")];
    snprintf(tags, sizeof(tags), port->inner_vlan ? ".%u.%u" : ".%u", port->vlan, port->inner_vlan);
    return interface[size] == '\0' || (port->vlan != 0 && strcmp(interface + size, tags) == 0);
}

static enum naming naming_of(const struct tb_config *config, const struct tb_port_config *port,
                             const char *interface)
{
    if (interface[0] == '\0')
        return UNNAMED;
    if (strcmp(interface, port->tap) == 0)
        return NAMES_TAP;
    if (strcmp(interface, port->name) == 0)
        return NAMES_PORT;
    return names_device(config->devices[port->device].spec.device, port, interface) ? NAMES_DEVICE
                                                                                    : UNNAMED;
}

static enum naming best_naming(const struct tb_config *config, const char *interface)
{
    enum naming naming = UNNAMED;
    for (unsigned i = 0; i < config->port_count; i++)
        naming = tb_max(naming, naming_of(config, &config->ports[i], interface));
    return naming;
}

static struct tb_addr address_in(const struct sockaddr *address)
{
    if (address && address->sa_family == AF_INET)
        return tb_addr_from(TB_IPV4,
                            (const uint8_t *)address + offsetof(struct sockaddr_in, sin_addr));
    if (address && address->sa_family == AF_INET6)
        return tb_addr_from(TB_IPV6,
                            (const uint8_t *)address + offsetof(struct sockaddr_in6, sin6_addr));
    return (struct tb_addr){0};
}

static bool is_local_address(const struct ifaddrs *held, const struct tb_frr_wish *wish)
{
    struct tb_addr address = address_in(held->ifa_addr);
    return tb_addr_equal(&address, &wish->local);
}

static bool tap_has_local(const struct ifaddrs *kernel, const struct tb_port_config *port,
                          const struct tb_frr_wish *wish)
{
    for (const struct ifaddrs *held = kernel; held; held = held->ifa_next) {
        if (strcmp(held->ifa_name, port->tap) == 0 && is_local_address(held, wish))
            return true;
    }
    return false;
}

static bool has_peer_on_link(const struct ifaddrs *held, const struct tb_frr_wish *wish)
{
    struct tb_prefix subnet = {.addr = wish->local};
    struct tb_addr mask = address_in(held->ifa_netmask);
    for (size_t i = 0; i < sizeof(mask.bytes); i++)
        subnet.bits += __builtin_popcount(mask.bytes[i]);
    return tb_prefix_contains(&subnet, &wish->peer);
}

/* The interface that joins the two addresses, if only those that are not ours do; or NULL. */
static const char *foreign_link(const struct tb_config *config, const struct ifaddrs *kernel,
                                const struct tb_frr_wish *wish)
{
    for (unsigned i = 0; i < config->port_count; i++) {
        if (tb_port_has_address(&config->ports[i], &wish->local))
            return NULL;
    }
    const char *found = NULL;
    for (const struct ifaddrs *held = kernel; held; held = held->ifa_next) {
        if (!is_local_address(held, wish))
            continue;
        if (best_naming(config, held->ifa_name) != UNNAMED)
            return NULL;
        if (has_peer_on_link(held, wish))
            found = held->ifa_name;
    }
    return found;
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

/* The ports that were tried for a session. */
struct contest {
    unsigned candidates, best, ties;
    uint8_t winner;
    const char *last, *why; /* the last candidate, and why it cannot serve */
};

static void enter(struct contest *contest, const struct tb_config *config, unsigned port,
                  const struct tb_frr_wish *wish, bool named)
{
    unsigned score = fit(&config->ports[port], wish, named, &contest->why);
    contest->candidates++;
    contest->last = config->ports[port].name;
    contest->ties = score > contest->best ? 0 : contest->ties + (score == contest->best);
    if (score > contest->best) {
        contest->best = score;
        contest->winner = port;
    }
}

static struct contest try_by_name(const struct tb_config *config, const struct tb_frr_wish *wish)
{
    struct contest contest = {0};
    enum naming naming = best_naming(config, wish->interface);
    for (unsigned i = 0; i < config->port_count; i++) {
        if (naming_of(config, &config->ports[i], wish->interface) == naming)
            enter(&contest, config, i, wish, naming != UNNAMED);
    }
    return contest;
}

/* bfdd 10 forgets a session's interface when it moves the session to a new link. */
static struct contest try_by_tap(const struct tb_config *config, const struct ifaddrs *kernel,
                                 const struct tb_frr_wish *wish)
{
    struct contest contest = {0};
    for (unsigned i = 0; i < config->port_count; i++) {
        if (tap_has_local(kernel, &config->ports[i], wish))
            enter(&contest, config, i, wish, true);
    }
    return contest;
}

static bool choose_port(const struct tb_config *config, const struct ifaddrs *kernel,
                        const struct tb_frr_wish *wish, uint8_t *chosen, struct tb_error *error)
{
    if (!tb_frr_hides_interface(wish) || wish->multihop)
        kernel = NULL;
    /* The same addresses may be in use there, as in another VRF, and say nothing of our link. */
    const char *interface =
        wish->interface[0] ? wish->interface : foreign_link(config, kernel, wish);
    if (interface && best_naming(config, interface) == UNNAMED)
        return tb_fail(error, "its interface, %s, is no port's tap, name or device", interface);

    struct contest by_tap = try_by_tap(config, kernel, wish);
    struct contest contest = by_tap.best > 0 ? by_tap : try_by_name(config, wish);
    *chosen = contest.winner;
    if (contest.best == 0 && contest.candidates == 1)
        return tb_fail(error, "port \"%s\" cannot serve: %s", contest.last, contest.why);
    if (contest.best == 0)
        return tb_fail(error, "no port reaches the peer from the local address");
    /* Any way will do for multihop, but a single hop stands for one link. */
    if (contest.ties == 0 || wish->multihop)
        return true;
    return tb_fail(error, "several ports could reach the peer; %s",
                   by_tap.best > 0 ? "give each tap an address of its own, and use that in FRR"
                                   : "name the interface in FRR");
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
    if (tb_addr_equal(&wish->peer, &wish->local))
        return tb_fail(error,
                       "its peer is its own address, as in S-BFD Echo, which is not supported");
    if (wish->multiplier == 0)
        return tb_fail(error, "its multiplier is 0");
    if (wish->tx_us < LEAST_INTERVAL_US || is_too_short(wish->rx_us) ||
        (wish->echo && is_too_short(wish->echo_tx_us)) || is_too_short(wish->echo_rx_us))
        return tb_fail(error, "it has an interval below 1 ms");
    return true;
}

struct tb_entry *tb_frr_place(const struct tb_config *config, const struct ifaddrs *kernel,
                              const struct tb_frr_wish *wish, struct tb_error *error)
{
    uint8_t port = 0;
    if (!check_values(wish, error) || !choose_port(config, kernel, wish, &port, error))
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

/*
 * bfdd tells its sessions apart by addresses and interface, and also by VRF and S-BFD name, which
 * it does not send. So two may share only if one merely leaves open what the other spells out, and
 * neither looks like S-BFD, which always has a local address and never an interface.
 */
bool tb_frr_may_share(const struct tb_frr_wish *a, const struct tb_frr_wish *b)
{
    if (a->lid == b->lid)
        return true; /* one session, on a new link before the old one is known to be dead */
    if (tb_frr_hides_interface(a) || tb_frr_hides_interface(b))
        return false;
    bool a_local = a->local.family != TB_FAMILY_NONE, b_local = b->local.family != TB_FAMILY_NONE;
    return a_local != b_local || (!a_local && !a->interface[0] != !b->interface[0]);
}
