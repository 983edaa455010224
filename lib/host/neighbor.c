/*
 * Keeps held neighbours resolved. A MAC address is replaced but never withdrawn: whether the
 * neighbour is alive is for BFD to say, and it needs somewhere to send.
 */
#include "host/state.h"

#include <stdlib.h>

/* Nobody is asked twice in a second (RFC 1122 §2.3.2.1, RFC 4861 §7.2.2). */
#define ASK_GAP_NS TB_SECOND

static const uint64_t waits_ns[TB_NEIGHBOR_QUEUE_COUNT] = {
    0, ASK_GAP_NS, ASK_GAP_NS, 2 * TB_SECOND, 4 * TB_SECOND, 8 * TB_SECOND, 30 * TB_SECOND,
};

struct tb_neighbor {
    struct tb_host_key key;
    struct tb_chain chain;
    uint64_t due_ns;
    uint64_t quiet_until_ns;
    uint32_t holds;
    bool fixed;   /* configured, so never asked for */
    bool learnt;  /* the cell is from ARP or ND, not a hint */
    bool doubted; /* and not asked since */
    bool unanswered;
    bool from_link_local; /* whence the last solicitation came */
};

struct static_neighbor {
    struct tb_host_key key;
    struct tb_mac mac;
};

static uint64_t *cell_of(const struct tb_host *host, const struct tb_neighbor *neighbor)
{
    return &host->options.cells[neighbor - host->neighbors.by_cell];
}

static uint64_t cell_value(const struct tb_mac *mac)
{
    uint64_t value = 0;
    memcpy(&value, mac, sizeof(*mac));
    return value;
}

static void publish(const struct tb_host *host, const struct tb_neighbor *neighbor, uint64_t value)
{
    uint64_t *cell = cell_of(host, neighbor);
    if (*cell != value) /* a needless store would take the line out of the workers' caches */
        __atomic_store_n(cell, value, __ATOMIC_RELEASE);
}

static void enqueue(struct tb_host_link *link, struct tb_neighbor *neighbor,
                    enum tb_neighbor_queue queue, uint64_t now_ns)
{
    neighbor->due_ns = now_ns + waits_ns[queue];
    neighbor->doubted = false;
    tb_chain_move(&neighbor->chain, &link->neighbors[queue]);
}

static bool add_statics(struct tb_host *host, unsigned port)
{
    const struct tb_port_config *config = host->options.ports[port].config;
    for (uint32_t i = 0; i < config->neighbor_count; i++) {
        struct static_neighbor *entry = malloc(sizeof(*entry));
        if (entry == NULL)
            return false;
        *entry = (struct static_neighbor){{NULL, config->neighbors[i].address, port},
                                          config->neighbors[i].mac};
        tb_host_table_add(&host->neighbors.statics, &entry->key);
    }
    return true;
}

bool tb_neighbors_init(struct tb_host *host)
{
    struct tb_neighbors *all = &host->neighbors;
    tb_chain_init(&all->released);
    all->by_cell = calloc(tb_max(host->options.cell_count, 1), sizeof(*all->by_cell));
    bool ready = all->by_cell != NULL &&
                 tb_host_table_init(&all->held, tb_random_next(&host->random)) &&
                 tb_host_table_init(&all->statics, tb_random_next(&host->random));
    for (unsigned port = 0; ready && port < host->options.port_count; port++)
        ready = add_statics(host, port);
    return ready;
}

static void free_static(struct tb_host_key *key)
{
    free(TB_OWNER(key, struct static_neighbor, key));
}

void tb_neighbors_free(struct tb_host *host)
{
    tb_host_table_free(&host->neighbors.statics, free_static);
    tb_host_table_free(&host->neighbors.held, NULL);
    free(host->neighbors.by_cell);
}

static struct tb_neighbor *find(const struct tb_host *host, unsigned port,
                                const struct tb_addr *address)
{
    struct tb_host_key *key = tb_host_table_find(&host->neighbors.held, port, address);
    return key != NULL ? TB_OWNER(key, struct tb_neighbor, key) : NULL;
}

/* Released cells go first, which keeps those in use close together. */
static struct tb_neighbor *take_cell(struct tb_host *host)
{
    struct tb_neighbors *all = &host->neighbors;
    if (tb_chain_is_empty(&all->released))
        return all->cells_used + 1 < host->options.cell_count ? &all->by_cell[++all->cells_used]
                                                              : NULL;
    struct tb_chain *first = all->released.next;
    tb_chain_remove(first);
    return TB_OWNER(first, struct tb_neighbor, chain);
}

static struct tb_neighbor *add(struct tb_host *host, unsigned port, const struct tb_addr *address,
                               uint64_t now_ns)
{
    struct tb_host_link *link = &host->links[port];
    struct tb_host_key *fixed = tb_host_table_find(&host->neighbors.statics, port, address);
    if (fixed == NULL && address->family == TB_IPV6 && !tb_host_use_link_local(host, link))
        return NULL;
    struct tb_neighbor *neighbor = take_cell(host);
    if (neighbor == NULL)
        return NULL;
    *neighbor = (struct tb_neighbor){.key = {NULL, *address, port}, .fixed = fixed != NULL};
    tb_chain_init(&neighbor->chain);
    tb_host_table_add(&host->neighbors.held, &neighbor->key);
    if (fixed != NULL) {
        publish(host, neighbor, cell_value(&TB_OWNER(fixed, struct static_neighbor, key)->mac));
    } else {
        publish(host, neighbor, 0);
        enqueue(link, neighbor, TB_NEIGHBOR_ASK_NOW, now_ns);
    }
    return neighbor;
}

uint32_t tb_host_hold(struct tb_host *host, unsigned port, const struct tb_addr *address,
                      const struct tb_mac *hint, uint64_t now_ns)
{
    struct tb_neighbor *neighbor = find(host, port, address);
    if (neighbor == NULL)
        neighbor = add(host, port, address, now_ns);
    if (neighbor == NULL)
        return TB_NO_NEIGHBOR;
    neighbor->holds++;
    if (hint != NULL && tb_mac_is_unicast(hint) && *cell_of(host, neighbor) == 0)
        publish(host, neighbor, cell_value(hint));
    return neighbor - host->neighbors.by_cell;
}

void tb_host_release(struct tb_host *host, uint32_t cell)
{
    struct tb_neighbor *neighbor = &host->neighbors.by_cell[cell];
    if (cell == TB_NO_NEIGHBOR || --neighbor->holds != 0)
        return;
    /* The cell keeps its value until it is reused, for a session's last packets. */
    tb_host_table_remove(&host->neighbors.held, &neighbor->key);
    tb_chain_move(&neighbor->chain, &host->neighbors.released);
}

bool tb_host_find(const struct tb_host *host, unsigned port, const struct tb_addr *address,
                  struct tb_mac *mac)
{
    struct tb_host_key *fixed = tb_host_table_find(&host->neighbors.statics, port, address);
    if (fixed != NULL) {
        *mac = TB_OWNER(fixed, struct static_neighbor, key)->mac;
        return true;
    }
    const struct tb_neighbor *neighbor = find(host, port, address);
    if (neighbor == NULL || !neighbor->learnt)
        return false;
    memcpy(mac, cell_of(host, neighbor), sizeof(*mac));
    return true;
}

bool tb_host_neighbor_at(const struct tb_host *host, uint32_t cell, unsigned *port,
                         struct tb_addr *address, struct tb_mac *mac)
{
    if (cell > host->neighbors.cells_used)
        return false;
    const struct tb_neighbor *neighbor = &host->neighbors.by_cell[cell];
    uint64_t value = neighbor->holds != 0 ? *cell_of(host, neighbor) : 0;
    *port = neighbor->key.port;
    *address = neighbor->key.address;
    memcpy(mac, &value, sizeof(*mac));
    return true;
}

static void doubt(struct tb_host *host, struct tb_neighbor *neighbor, uint64_t now_ns)
{
    if (neighbor->fixed || neighbor->doubted)
        return;
    struct tb_host_link *link = &host->links[neighbor->key.port];
    if (now_ns >= neighbor->quiet_until_ns)
        enqueue(link, neighbor, TB_NEIGHBOR_ASK_NOW, now_ns);
    else if (neighbor->due_ns > now_ns + ASK_GAP_NS)
        enqueue(link, neighbor, TB_NEIGHBOR_FIRST_RETRY, now_ns);
    neighbor->doubted = true;
}

void tb_host_doubt(struct tb_host *host, uint32_t cell, uint64_t now_ns)
{
    if (cell != TB_NO_NEIGHBOR && host->neighbors.by_cell[cell].holds != 0)
        doubt(host, &host->neighbors.by_cell[cell], now_ns);
}

bool tb_neighbor_heard(struct tb_host *host, struct tb_host_link *link,
                       const struct tb_addr *address, const struct tb_mac *mac, bool override,
                       uint64_t now_ns)
{
    struct tb_neighbor *neighbor = find(host, link->index, address);
    if (neighbor == NULL)
        return false;
    if (neighbor->fixed || (mac == NULL && !neighbor->learnt))
        return true;
    if (mac != NULL) {
        if (neighbor->learnt && !override && cell_value(mac) != *cell_of(host, neighbor)) {
            doubt(host, neighbor, now_ns);
            return true;
        }
        publish(host, neighbor, cell_value(mac));
        neighbor->learnt = true;
    }
    neighbor->unanswered = false;
    enqueue(link, neighbor, TB_NEIGHBOR_REFRESH, now_ns);
    return true;
}

void tb_neighbors_restart(struct tb_host_link *link)
{
    for (unsigned queue = TB_NEIGHBOR_FIRST_RETRY; queue < TB_NEIGHBOR_QUEUE_COUNT; queue++)
        tb_chain_splice(&link->neighbors[queue], &link->neighbors[TB_NEIGHBOR_ASK_NOW]);
}

/*
 * Some routers ignore a solicitation from a global address that they do not take to be on the link.
 * So the two sources take turns until one is answered, and that one stays.
 */
static bool asks_from_link_local(const struct tb_neighbor *neighbor)
{
    return neighbor->from_link_local != neighbor->unanswered;
}

/* A refresh goes to the neighbour alone; every other question to all who might be it. */
static enum tb_drop ask(struct tb_host_sender sender, const struct tb_neighbor *neighbor,
                        bool refresh)
{
    const struct tb_addr *target = &neighbor->key.address;
    struct tb_addr source = tb_host_source(sender.link, target);
    struct tb_mac own = sender.link->port.mac, known;
    memcpy(&known, cell_of(sender.host, neighbor), sizeof(known));
    const struct tb_mac *mac = refresh ? &known : NULL;
    if (target->family == TB_IPV4) {
        struct tb_arp arp = {TB_ARP_REQUEST, .sender_mac = own, .sender = source,
                             .target = *target};
        return tb_host_send_arp(sender, &arp, mac);
    }
    if (asks_from_link_local(neighbor))
        source = sender.link->link_local;
    struct tb_nd nd = {TB_ND_SOLICITATION, 0, true, own, *target};
    struct tb_addr dst = refresh ? *target : tb_addr_solicited_node(target);
    return tb_host_send_nd(sender, &nd, &source, &dst, mac);
}

static enum tb_neighbor_queue queue_after(enum tb_neighbor_queue queue)
{
    if (queue == TB_NEIGHBOR_REFRESH)
        return TB_NEIGHBOR_FIRST_RETRY;
    return queue == TB_NEIGHBOR_LAST_RETRY ? queue : queue + 1;
}

/* The newest questions go first, so that silent neighbours never hold up a new one. */
void tb_neighbors_run(struct tb_host *host, struct tb_host_link *link, uint64_t now_ns)
{
    struct tb_host_sender sender = {host, link, TB_HOST_QUESTION, now_ns};
    for (enum tb_neighbor_queue queue = 0; queue < TB_NEIGHBOR_QUEUE_COUNT; queue++) {
        struct tb_chain *head = &link->neighbors[queue];
        while (!tb_chain_is_empty(head)) {
            struct tb_neighbor *neighbor = TB_OWNER(head->next, struct tb_neighbor, chain);
            if (queue != TB_NEIGHBOR_ASK_NOW && neighbor->due_ns > now_ns)
                break;
            if (ask(sender, neighbor, queue == TB_NEIGHBOR_REFRESH) != TB_ACCEPT)
                return;
            neighbor->from_link_local = asks_from_link_local(neighbor);
            neighbor->unanswered = true;
            neighbor->quiet_until_ns = now_ns + ASK_GAP_NS;
            enqueue(link, neighbor, queue_after(queue), now_ns);
        }
    }
}
