#include "shard/directory.h"

#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "wire/bytes.h"

#define GROUP_BUCKETS (2 * TB_GROUP_IDS)
#define SHARED_ARENAS 5

_Static_assert(sizeof(struct tb_session_key) == 28, "keys compare as memory");

/* Untouched pages read as zeros, which is what an empty cell or bucket is. */
static void *reserve(struct tb_directory *directory, size_t count, size_t size, int node)
{
    return tb_arena_reserve(&directory->arenas[directory->arena_count++], count * size, node);
}

/* For tables that fill thinly, where huge pages would waste memory. */
static void *reserve_sparse(struct tb_directory *directory, size_t count, size_t size)
{
    void *base = reserve(directory, count, size, TB_ANY_NODE);
    if (base)
        madvise(base, count * size, MADV_NOHUGEPAGE);
    return base;
}

bool tb_directory_init(struct tb_directory *directory, struct tb_directory_sizes sizes,
                       uint64_t seed)
{
    uint32_t buckets = 1024;
    while (buckets < sizes.slots / 2)
        buckets *= 2;
    *directory = (struct tb_directory){
        .ports = calloc(sizes.ports, sizeof(*directory->ports)),
        .identities = calloc(sizes.workers, sizeof(struct tb_identity *)),
        .arenas = calloc(SHARED_ARENAS + 2 * sizes.ports + sizes.workers, sizeof(struct tb_arena)),
        .bucket_mask = buckets - 1,
        .seed = seed,
    };
    if (!directory->ports || !directory->identities || !directory->arenas)
        return false;

    for (unsigned i = 0; i < sizes.ports; i++) {
        struct tb_directory_port *port = &directory->ports[i];
        port->cells = reserve(directory, TB_CELL_COUNT, sizeof(tb_ref), sizes.nodes[0]);
        port->paths = reserve_sparse(directory, TB_PATH_COUNT + TB_LABEL_COUNT, sizeof(uint32_t));
        if (!port->cells || !port->paths)
            return false;
    }
    for (unsigned i = 0; i < sizes.workers; i++) {
        directory->identities[i] =
            reserve(directory, sizes.slots, sizeof(struct tb_identity), sizes.nodes[i]);
        if (!directory->identities[i])
            return false;
    }
    directory->policies = reserve_sparse(directory, sizes.entries, sizeof(struct tb_policy *));
    directory->by_key = reserve_sparse(directory, buckets, sizeof(tb_ref));
    directory->by_discr = reserve_sparse(directory, buckets, sizeof(tb_ref));
    directory->groups = reserve_sparse(directory, TB_GROUP_IDS, sizeof(struct tb_addr));
    directory->group_buckets = reserve_sparse(directory, GROUP_BUCKETS, sizeof(uint32_t));
    return directory->policies && directory->by_key && directory->by_discr && directory->groups &&
           directory->group_buckets;
}

void tb_directory_release(struct tb_directory *directory)
{
    for (unsigned i = 0; i < directory->arena_count; i++)
        tb_arena_release(&directory->arenas[i]);
    free(directory->arenas);
    free(directory->identities);
    free(directory->ports);
}

static uint64_t mix(uint64_t hash, uint64_t word)
{
    struct tb_random mixer = {hash ^ word};
    return tb_random_next(&mixer);
}

static uint64_t mix_address(uint64_t hash, const struct tb_addr *address)
{
    return mix(mix(hash, tb_get64(address->bytes)), tb_get64(address->bytes + 8));
}

uint32_t tb_multihop_path(const struct tb_addr *local)
{
    return (uint32_t)mix_address(0, local) | 1;
}

/* Seeded, because tails choose the addresses of clients. */
uint64_t tb_directory_hash(const struct tb_directory *directory, const struct tb_session_key *key)
{
    uint64_t hash = mix(directory->seed + key->port, (uint64_t)key->path << 32 | key->discr);
    return mix_address(hash, &key->address);
}

static tb_ref *key_chain(const struct tb_directory *directory, const struct tb_session_key *key)
{
    if (key->role == TB_ROLE_TAIL)
        return &directory->ports[key->port].cells[key->path];
    return &directory->by_key[tb_directory_hash(directory, key) & directory->bucket_mask];
}

static tb_ref *discr_chain(const struct tb_directory *directory, uint32_t local_discr)
{
    return &directory->by_discr[mix(directory->seed, local_discr) & directory->bucket_mask];
}

tb_ref tb_directory_find(const struct tb_directory *directory, const struct tb_session_key *key)
{
    tb_ref ref = TB_OBSERVE(*key_chain(directory, key));
    while (ref != 0 && memcmp(&tb_identity(directory, ref)->key, key, sizeof(*key)) != 0)
        ref = TB_OBSERVE(tb_identity(directory, ref)->next_by_key);
    return ref;
}

tb_ref tb_directory_find_discr(const struct tb_directory *directory, uint32_t local_discr)
{
    tb_ref ref = TB_OBSERVE(*discr_chain(directory, local_discr));
    while (ref != 0 && tb_identity(directory, ref)->local_discr != local_discr)
        ref = TB_OBSERVE(tb_identity(directory, ref)->next_by_discr);
    return ref;
}

uint32_t tb_identity_cell(const struct tb_identity *identity)
{
    const struct tb_session_key *key = &identity->key;
    if (key->role == TB_ROLE_HEAD || key->role == TB_ROLE_CLIENT)
        return TB_NO_PATH;
    if (key->role == TB_ROLE_TAIL || (key->role == TB_ROLE_EGRESS && key->path >= TB_LABEL_FIRST))
        return key->path;
    return tb_hint_cell(identity->local_discr);
}

static bool owns_discr(const struct tb_identity *identity)
{
    return identity->local_discr != 0 && identity->key.role != TB_ROLE_CLIENT;
}

/* NULL for a session that borrows no cell. */
static tb_ref *borrowed_cell(const struct tb_directory *directory,
                             const struct tb_identity *identity)
{
    uint32_t cell = tb_identity_cell(identity);
    if (cell == TB_NO_PATH || identity->key.role == TB_ROLE_TAIL)
        return NULL;
    return &directory->ports[identity->key.port].cells[cell];
}

void tb_directory_link(struct tb_directory *directory, tb_ref ref)
{
    struct tb_identity *identity = tb_identity(directory, ref);
    const struct tb_session_key *key = &identity->key;
    tb_ref *by_key = key_chain(directory, key);

    /* A tail takes its cell back from an egress that had borrowed it. */
    identity->next_by_key = key->role == TB_ROLE_TAIL
                                ? tb_directory_first_tail(directory, key->port, key->path)
                                : *by_key;
    if (owns_discr(identity)) {
        tb_ref *by_discr = discr_chain(directory, identity->local_discr);
        identity->next_by_discr = *by_discr;
        TB_PUBLISH(*by_discr, ref);
    }
    TB_PUBLISH(*by_key, ref);

    tb_ref *hint = borrowed_cell(directory, identity);
    if (hint && *hint == 0)
        TB_PUBLISH(*hint, ref);
}

void tb_directory_unlink(struct tb_directory *directory, tb_ref ref)
{
    struct tb_identity *identity = tb_identity(directory, ref);

    tb_ref *link = key_chain(directory, &identity->key);
    while (*link != ref)
        link = &tb_identity(directory, *link)->next_by_key;
    TB_PUBLISH(*link, identity->next_by_key);

    if (owns_discr(identity)) {
        link = discr_chain(directory, identity->local_discr);
        while (*link != ref)
            link = &tb_identity(directory, *link)->next_by_discr;
        TB_PUBLISH(*link, identity->next_by_discr);
    }

    tb_ref *hint = borrowed_cell(directory, identity);
    if (hint && *hint == ref)
        TB_PUBLISH(*hint, 0);
}

/* The group's path, or TB_NO_PATH and the empty bucket where it belongs. */
static uint32_t probe_group(const struct tb_directory *directory, const struct tb_addr *group,
                            uint32_t *bucket)
{
    for (*bucket = mix_address(directory->seed, group) % GROUP_BUCKETS;;
         *bucket = (*bucket + 1) % GROUP_BUCKETS) {
        uint32_t path = TB_OBSERVE(directory->group_buckets[*bucket]);
        if (path == TB_NO_PATH || tb_addr_equal(&directory->groups[path - TB_LABEL_COUNT], group))
            return path;
    }
}

uint32_t tb_directory_group_path(const struct tb_directory *directory, const struct tb_addr *group)
{
    uint32_t bucket;
    return probe_group(directory, group, &bucket);
}

uint32_t tb_directory_add_group(struct tb_directory *directory, const struct tb_addr *group)
{
    uint32_t bucket, path = probe_group(directory, group, &bucket);
    if (path != TB_NO_PATH || directory->group_count == TB_GROUP_IDS)
        return path;
    directory->groups[directory->group_count] = *group;
    path = TB_LABEL_COUNT + directory->group_count++;
    TB_PUBLISH(directory->group_buckets[bucket], path);
    return path;
}

uint32_t tb_directory_label_path(const struct tb_directory *directory, unsigned port,
                                 const struct tb_packet *packet)
{
    const struct tb_directory_port *table = &directory->ports[port];
    for (unsigned i = 0; i < packet->label_count; i++) {
        /* A path that has a session counts even while a reload rewrites `paths`. */
        uint32_t label = packet->labels[i];
        if (TB_PEEK(table->cells[label]) != 0 || (TB_PEEK(table->paths[label]) & TB_PATH_ENTRY))
            return label;
    }
    return TB_NO_PATH;
}
