/* Which groups each port has joined, and for which sources. */
#include "host/state.h"

#include <stdlib.h>

#include "wire/bytes.h"

enum {
    SOURCES_MAX = 1024,             /* with more, a join is for any source */
    GROUPS_MAX = 4 * TB_GROUPS_MAX, /* a reload holds the old groups and the new for a while */
};

static void release_sources(struct tb_source_set *set)
{
    if (set != NULL && --set->users == 0)
        free(set);
}

static void set_sources(struct tb_source_set **place, struct tb_source_set *set)
{
    if (set != NULL)
        set->users++;
    release_sources(*place);
    *place = set;
}

static int compare_addresses(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct tb_addr));
}

static uint32_t sort_distinct(struct tb_addr *addresses, uint32_t count)
{
    qsort(addresses, count, sizeof(*addresses), compare_addresses);
    uint32_t kept = 0;
    for (uint32_t i = 0; i < count; i++)
        if (kept == 0 || !tb_addr_equal(&addresses[kept - 1], &addresses[i]))
            addresses[kept++] = addresses[i];
    return kept;
}

/* How many of the prefixes are of the family; 0 unless all of those are host addresses. */
static uint32_t host_sources(const struct tb_prefix *prefixes, uint32_t prefix_count,
                             uint8_t family, struct tb_addr addresses[SOURCES_MAX])
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < prefix_count; i++) {
        const struct tb_addr *address = &prefixes[i].addr;
        if (address->family != family)
            continue;
        if (prefixes[i].bits != 8 * tb_addr_size(address) || count == SOURCES_MAX)
            return 0;
        addresses[count++] = *address;
    }
    return count;
}

/* An entry joins its groups one after another, so the latest set is usually the one again. */
static struct tb_source_set *share_sources(struct tb_host *host, const struct tb_addr *addresses,
                                           uint32_t count)
{
    struct tb_source_set **last = &host->last_sources[addresses[0].family == TB_IPV6];
    size_t size = count * sizeof(*addresses);
    if (*last != NULL && (*last)->count == count &&
        memcmp((*last)->addresses, addresses, size) == 0)
        return *last;
    struct tb_source_set *set = malloc(sizeof(*set) + size);
    if (set == NULL)
        return NULL;
    set->users = 0;
    set->count = count;
    memcpy(set->addresses, addresses, size);
    set_sources(last, set);
    return set;
}

/* RFC 3376 §3.2: a port listens to the union of what its joins ask for. False without memory. */
static bool merge_sources(struct tb_host *host, const struct tb_addr *address,
                          const struct tb_group *joined, const struct tb_prefix *prefixes,
                          uint32_t prefix_count, struct tb_source_set **merged)
{
    struct tb_addr addresses[2 * SOURCES_MAX];
    uint32_t count = host_sources(prefixes, prefix_count, address->family, addresses);
    *merged = NULL;
    if (count == 0 || (joined != NULL && joined->sources == NULL))
        return true;
    if (joined != NULL) {
        memcpy(addresses + count, joined->sources->addresses,
               joined->sources->count * sizeof(*addresses));
        count += joined->sources->count;
    }
    count = sort_distinct(addresses, count);
    if (count > SOURCES_MAX)
        return true;
    bool same = joined != NULL && count == joined->sources->count;
    *merged = same ? joined->sources : share_sources(host, addresses, count);
    return *merged != NULL;
}

/* RFC 3376 §5, RFC 3810 §6: all-nodes, and scopes narrower than a link, are never reported. */
static bool is_reported(const struct tb_addr *group)
{
    struct tb_addr all_nodes = tb_addr_all_nodes(group->family);
    return !tb_addr_equal(group, &all_nodes) &&
           (group->family == TB_IPV4 || (group->bytes[1] & 0xf) > 1);
}

static struct tb_group *add_group(struct tb_host *host, unsigned port,
                                  const struct tb_addr *address)
{
    struct tb_group *group = host->groups.count < GROUPS_MAX ? calloc(1, sizeof(*group)) : NULL;
    if (group == NULL)
        return NULL;
    group->key = (struct tb_host_key){NULL, *address, port};
    tb_chain_init(&group->member.chain);
    tb_chain_init(&group->change.chain);
    tb_chain_init(&group->answer.chain);
    tb_host_table_add(&host->groups, &group->key);
    return group;
}

static void free_group(struct tb_host_key *key)
{
    struct tb_group *group = TB_OWNER(key, struct tb_group, key);
    release_sources(group->sources);
    free(group);
}

void tb_group_forget(struct tb_host *host, struct tb_group *group)
{
    tb_chain_remove(&group->change.chain);
    tb_host_table_remove(&host->groups, &group->key);
    free_group(&group->key);
}

void tb_groups_free(struct tb_host *host)
{
    tb_host_table_free(&host->groups, free_group);
    for (unsigned i = 0; i < TB_COUNT(host->last_sources); i++)
        release_sources(host->last_sources[i]);
}

static void report_change(struct tb_membership *membership, struct tb_group *group)
{
    group->changes_sent = 0;
    group->member.sources_sent = group->change.sources_sent = group->answer.sources_sent = 0;
    tb_chain_move(&group->change.chain, &membership->changes);
}

bool tb_host_join(struct tb_host *host, unsigned port, const struct tb_addr *address,
                  const struct tb_prefix *sources, uint32_t source_count, uint64_t now_ns)
{
    (void)now_ns;
    struct tb_host_link *link = &host->links[port];
    if (!tb_addr_is_multicast(address))
        return false;
    if (!is_reported(address))
        return true;
    if (address->family == TB_IPV6 && !tb_host_use_link_local(host, link))
        return false;

    struct tb_group *group = tb_group_find(host, port, address);
    bool joined = group != NULL && group->joins != 0;
    struct tb_source_set *merged;
    if (!merge_sources(host, address, joined ? group : NULL, sources, source_count, &merged))
        return false;
    if (group == NULL)
        group = add_group(host, port, address);
    else if (!joined)
        group->rejoined = true;
    if (group == NULL)
        return false;

    struct tb_membership *membership = tb_membership_of(link, address->family);
    if (group->joins++ == 0) {
        tb_chain_move(&group->member.chain, &membership->members);
        membership->member_count++;
    }
    if (!joined || merged != group->sources) {
        set_sources(&group->sources, merged);
        report_change(membership, group);
    }
    return true;
}

void tb_host_leave(struct tb_host *host, unsigned port, const struct tb_addr *address,
                   uint64_t now_ns)
{
    (void)now_ns;
    struct tb_group *group = tb_group_find(host, port, address);
    if (group == NULL || group->joins == 0 || --group->joins != 0)
        return;
    struct tb_membership *membership = tb_membership_of(&host->links[port], address->family);
    membership->member_count--;
    tb_chain_remove(&group->member.chain);
    tb_chain_remove(&group->answer.chain);
    if (host->links[port].down)
        tb_group_forget(host, group);
    else
        report_change(membership, group);
}
