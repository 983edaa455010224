/* The host's ports: their addresses, their link state, and their turns to send. */
#include "host/state.h"

#include <stdlib.h>

#define ANNOUNCE_INTERVAL_NS (2 * TB_SECOND) /* RFC 5227 §2.3 */

enum {
    ANNOUNCEMENTS = 2,
    FRAMES_PER_RUN = 256,
};

static bool is_configured(const struct tb_port_config *config, const struct tb_addr *address)
{
    for (uint32_t i = 0; i < config->address_count; i++)
        if (tb_addr_equal(&config->addresses[i].addr, address))
            return true;
    return false;
}

bool tb_host_owns(const struct tb_host_link *link, const struct tb_addr *address)
{
    return tb_addr_equal(&link->link_local, address) || is_configured(link->port.config, address);
}

struct tb_addr tb_host_source(const struct tb_host_link *link, const struct tb_addr *peer)
{
    const struct tb_port_config *config = link->port.config;
    const struct tb_addr *first_ipv4 = NULL;
    for (uint32_t i = 0; i < config->address_count; i++) {
        const struct tb_prefix *own = &config->addresses[i];
        if (tb_prefix_contains(own, peer))
            return own->addr;
        if (first_ipv4 == NULL && own->addr.family == TB_IPV4)
            first_ipv4 = &own->addr;
    }
    if (peer->family == TB_IPV6)
        return link->link_local;
    return first_ipv4 != NULL ? *first_ipv4 : (struct tb_addr){.family = TB_IPV4};
}

/* RFC 4861 §7.2.1: or a snooping switch keeps solicitations from us. */
static bool join_solicited_node(struct tb_host *host, const struct tb_host_link *link,
                                const struct tb_addr *address)
{
    struct tb_addr group = tb_addr_solicited_node(address);
    return tb_host_join(host, link->index, &group, NULL, 0, 0);
}

bool tb_host_use_link_local(struct tb_host *host, struct tb_host_link *link)
{
    if (link->link_local_used)
        return true;
    link->link_local_used = true; /* first, because the join comes back here */
    link->link_local_used = join_solicited_node(host, link, &link->link_local);
    return link->link_local_used;
}

static void start_announcing(struct tb_host_link *link)
{
    link->announcements_left = ANNOUNCEMENTS;
    link->announce_next = 0;
    link->announce_ns = 0;
}

static bool init_link(struct tb_host *host, unsigned index)
{
    struct tb_host_link *link = &host->links[index];
    link->port = host->options.ports[index];
    link->index = index;
    tb_host_fill_allowances(link);
    for (unsigned queue = 0; queue < TB_NEIGHBOR_QUEUE_COUNT; queue++)
        tb_chain_init(&link->neighbors[queue]);
    tb_membership_init(&link->igmp, TB_IPV4);
    tb_membership_init(&link->mld, TB_IPV6);
    start_announcing(link);

    const struct tb_port_config *config = link->port.config;
    link->link_local = tb_addr_link_local(&link->port.mac);
    for (uint32_t i = config->address_count; i-- > 0;)
        if (tb_addr_is_link_local(&config->addresses[i].addr))
            link->link_local = config->addresses[i].addr;
    for (uint32_t i = 0; i < config->address_count; i++) {
        const struct tb_addr *address = &config->addresses[i].addr;
        if (address->family == TB_IPV6 && !join_solicited_node(host, link, address))
            return false;
    }
    return true;
}

struct tb_host *tb_host_create(const struct tb_host_options *options)
{
    struct tb_host *host = calloc(1, sizeof(*host));
    if (host == NULL)
        return NULL;
    host->options = *options;
    host->random.state = options->seed;
    host->links = calloc(tb_max(options->port_count, 1), sizeof(*host->links));
    bool ready = host->links != NULL &&
                 tb_host_table_init(&host->groups, tb_random_next(&host->random)) &&
                 tb_neighbors_init(host);
    for (unsigned i = 0; ready && i < options->port_count; i++)
        ready = init_link(host, i);
    host->options.ports = NULL; /* the caller's array need not last */
    if (ready)
        return host;
    tb_host_destroy(host);
    return NULL;
}

void tb_host_destroy(struct tb_host *host)
{
    if (host == NULL)
        return;
    tb_neighbors_free(host);
    tb_groups_free(host);
    free(host->links);
    free(host);
}

void tb_host_set_link(struct tb_host *host, unsigned port, bool up, uint64_t now_ns)
{
    (void)now_ns;
    struct tb_host_link *link = &host->links[port];
    bool came_up = up && (link->down || !link->state_known);
    link->down = !up;
    link->state_known = true;
    if (!came_up)
        return;
    start_announcing(link);
    tb_neighbors_restart(link);
    tb_membership_restart(&link->igmp);
    tb_membership_restart(&link->mld);
}

void tb_host_stand_in(struct tb_host *host, unsigned port, bool on)
{
    host->links[port].stands_in = on;
}

void tb_host_set_mac(struct tb_host *host, unsigned port, struct tb_mac mac)
{
    struct tb_host_link *link = &host->links[port];
    link->port.mac = mac;
    start_announcing(link);
    tb_neighbors_restart(link); /* a neighbour that ignores announcements still heeds a question */
}

/* RFC 5227 §2.3, RFC 4861 §7.2.6: neighbours may remember another MAC address. */
static enum tb_drop announce(struct tb_host_sender sender, const struct tb_addr *address)
{
    struct tb_mac mac = sender.link->port.mac;
    if (address->family == TB_IPV4) {
        struct tb_arp arp = {TB_ARP_REQUEST, .sender_mac = mac, .sender = *address,
                             .target = *address};
        return tb_host_send_arp(sender, &arp, NULL);
    }
    struct tb_nd nd = {TB_ND_ADVERTISEMENT, TB_ND_OVERRIDE, true, mac, *address};
    struct tb_addr all_nodes = tb_addr_all_nodes(TB_IPV6);
    return tb_host_send_nd(sender, &nd, address, &all_nodes, NULL);
}

static void run_announcements(struct tb_host *host, struct tb_host_link *link, uint64_t now_ns)
{
    if (link->announcements_left == 0 || now_ns < link->announce_ns)
        return;
    const struct tb_port_config *config = link->port.config;
    struct tb_host_sender sender = {host, link, TB_HOST_ANNOUNCEMENT, now_ns};
    for (; link->announce_next < config->address_count; link->announce_next++)
        if (announce(sender, &config->addresses[link->announce_next].addr) != TB_ACCEPT)
            return;
    /* Behind a tap, the kernel may have derived another link-local address than we did. */
    if (link->link_local_used && !link->port.kernel_answers &&
        !is_configured(config, &link->link_local) &&
        announce(sender, &link->link_local) != TB_ACCEPT)
        return;
    link->announcements_left--;
    link->announce_next = 0;
    link->announce_ns = now_ns + ANNOUNCE_INTERVAL_NS;
}

void tb_host_run(struct tb_host *host, uint64_t now_ns)
{
    unsigned count = host->options.port_count;
    host->frames_left = FRAMES_PER_RUN;
    for (unsigned turn = 0; turn < count && host->frames_left != 0; turn++) {
        struct tb_host_link *link = &host->links[host->first_link];
        if (++host->first_link == count)
            host->first_link = 0;
        if (link->down)
            continue;
        run_announcements(host, link, now_ns);
        tb_membership_run(host, link, &link->mld, now_ns);
        tb_membership_run(host, link, &link->igmp, now_ns);
        tb_neighbors_run(host, link, now_ns);
    }
}
