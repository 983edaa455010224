#include "engine/version.h"

#include <stdlib.h>

#include "engine/congestion.h"
#include "worker/rcu.h"

#define RECLAIMS_IN_STEP 128

_Static_assert(TB_NEXT_HOPS_MAX <= TB_REPLICAS_MAX, "a policy holds every next hop");

static int compare_expected(const void *a, const void *b)
{
    return memcmp(&((const struct tb_expected_policy *)a)->address,
                  &((const struct tb_expected_policy *)b)->address, sizeof(struct tb_addr));
}

static int compare_places(const void *a, const void *b)
{
    uint32_t left = ((const struct tb_group_place *)a)->path;
    uint32_t right = ((const struct tb_group_place *)b)->path;
    return (left > right) - (left < right);
}

static void fill_policy(struct tb_engine *engine, struct tb_policy *policy,
                        const struct tb_entry *config)
{
    *policy = (struct tb_policy){
        .bfd = config->bfd,
        .keys = config->keys,
        .sources = config->sources,
        .source_count = config->source_count,
        .min_interval_us = config->min_interval_us,
        .max_interval_us = config->max_interval_us,
        .replica_count = config->next_hop_count,
        .role = config->role,
        .min_ttl = config->min_ttl,
        .multihop = config->multihop,
        .announced_only = config->bootstrap_by_ping,
        .echo_source = config->echo_source,
    };
    policy->bfd.announced = config->bootstrap_by_ping;
    for (uint32_t i = 0; i < config->next_hop_count; i++)
        policy->replicas[i] =
            tb_host_hold(engine->host, config->port, &config->next_hops[i], NULL, engine->now_ns);

    policy->bfd.congested_tx_us = tb_congested_tx_us(engine, config);
    if (config->role == TB_ROLE_HEAD) /* it negotiates nothing, and is never silent */
        policy->bfd.tx_us = tb_max(config->bfd.tx_us, policy->bfd.congested_tx_us);
}

static void fill_expected(struct tb_version *version)
{
    const struct tb_entry *config = version->config;
    version->expected = tb_alloc(config->expected_tail_count, sizeof(*version->expected));
    for (uint32_t i = 0; i < config->expected_tail_count; i++) {
        struct tb_expected_policy *expected = &version->expected[i];
        expected->address = config->expected_tails[i].address;
        expected->policy = version->policy;
        struct tb_bfd_params *bfd = &expected->policy.bfd;
        *bfd = config->expected_tails[i].bfd;
        bfd->tx_us = version->policy.bfd.tx_us; /* RFC 8563 §6.3.3 */
        bfd->inherits_rx = bfd->rx_us == config->bfd.rx_us;
    }
    qsort(version->expected, config->expected_tail_count, sizeof(*version->expected),
          compare_expected);
}

static void fill_signalling(struct tb_version *version)
{
    version->signalling = tb_alloc(2, sizeof(*version->signalling));
    version->signalling[0] = version->signalling[1] = version->policy;
    version->signalling[0].bfd.diag = TB_DIAG_CONCATENATED_PATH_DOWN;
    version->signalling[1].bfd.diag = TB_DIAG_REVERSE_CONCATENATED_PATH_DOWN;
}

static void fill_groups(struct tb_engine *engine, struct tb_version *version)
{
    const struct tb_entry *config = version->config;
    version->groups = tb_alloc(config->group_count, sizeof(*version->groups));
    for (uint32_t i = 0; i < config->group_count; i++)
        version->groups[i] = (struct tb_group_place){
            tb_directory_add_group(&engine->plane.directory, &config->groups[i]), i};
    qsort(version->groups, config->group_count, sizeof(*version->groups), compare_places);
}

struct tb_version *tb_version_create(struct tb_engine *engine, uint32_t entry,
                                     const struct tb_entry *config)
{
    struct tb_version *version =
        tb_alloc(1, sizeof(*version) + engine->plane.worker_count * sizeof(uint64_t));
    version->config = tb_entry_hold(config);
    version->entry = entry;
    version->users = 1;
    version->mac_changes = engine->devices[engine->plane.ports[config->port].device].mac_changes;
    fill_policy(engine, &version->policy, config);
    if (config->expected_tail_count > 0)
        fill_expected(version);
    if (config->signalling[0].range_count + config->signalling[1].range_count > 0)
        fill_signalling(version);
    if (config->group_count > 0)
        fill_groups(engine, version);
    engine->entries[entry].versions++;
    return version;
}

void tb_version_release(struct tb_engine *engine, struct tb_version *version)
{
    if (--version->users > 0)
        return;
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        version->commands_sent[i] = engine->shards[i].commands_sent;
    STAILQ_INSERT_TAIL(&engine->awaiting_commands, version, next_retired);
}

static void destroy(struct tb_engine *engine, struct tb_version *version)
{
    struct tb_live_entry *entry = &engine->entries[version->entry];
    if (--entry->versions == 0) {
        struct tb_live_entry spare = {.next_free = engine->free_entry};
        memcpy(spare.places, entry->places, sizeof(spare.places)); /* it may still be queued */
        *entry = spare;
        engine->free_entry = version->entry;
    }
    for (unsigned i = 0; i < version->policy.replica_count; i++) {
        if (version->policy.replicas[i] != TB_NO_NEIGHBOR)
            tb_host_release(engine->host, version->policy.replicas[i]);
    }
    if (version->expected)
        explicit_bzero(version->expected,
                       version->config->expected_tail_count * sizeof(*version->expected));
    if (version->signalling)
        explicit_bzero(version->signalling, 2 * sizeof(*version->signalling));
    explicit_bzero(&version->policy.keys, sizeof(version->policy.keys));
    tb_entry_release(version->config);
    free(version->signalling);
    free(version->expected);
    free(version->groups);
    free(version);
}

static bool commands_are_done(const struct tb_engine *engine, const struct tb_version *version)
{
    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        if (TB_OBSERVE(engine->shards[i].worker->commands_done) < version->commands_sent[i])
            return false;
    }
    return true;
}

/* First the commands that move sessions off it must have run, and then a grace period pass. */
bool tb_versions_reclaim(struct tb_engine *engine, bool workers_stopped)
{
    struct tb_version *version;
    uint64_t token = 0;
    uint32_t most = workers_stopped ? UINT32_MAX : RECLAIMS_IN_STEP, moved = 0, freed = 0;
    for (; moved < most && (version = STAILQ_FIRST(&engine->awaiting_commands)) &&
           (workers_stopped || commands_are_done(engine, version));
         moved++) {
        version->rcu_token = token = token ? token : rte_rcu_qsbr_start(engine->plane.rcu);
        STAILQ_REMOVE_HEAD(&engine->awaiting_commands, next_retired);
        STAILQ_INSERT_TAIL(&engine->awaiting_readers, version, next_retired);
    }
    for (; freed < most && (version = STAILQ_FIRST(&engine->awaiting_readers)) &&
           (workers_stopped || rte_rcu_qsbr_check(engine->plane.rcu, version->rcu_token, false));
         freed++) {
        STAILQ_REMOVE_HEAD(&engine->awaiting_readers, next_retired);
        destroy(engine, version);
    }
    return moved == most || freed == most;
}

uint32_t tb_version_path(const struct tb_engine *engine, const struct tb_version *version,
                         uint32_t index)
{
    if (version->groups)
        return tb_directory_group_path(&engine->plane.directory, &version->config->groups[index]);
    return tb_entry_label_at(version->config, index);
}

bool tb_version_path_index(const struct tb_version *version, uint32_t path, uint32_t *index)
{
    if (!version->groups)
        return tb_entry_label_index(version->config, path, index);
    const struct tb_group_place wanted = {path, 0};
    const struct tb_group_place *place = bsearch(
        &wanted, version->groups, version->config->group_count, sizeof(wanted), compare_places);
    if (place)
        *index = place->index;
    return place != NULL;
}

bool tb_versions_share_fec(const struct tb_version *one, const struct tb_version *other,
                           uint32_t path)
{
    uint32_t one_index = 0, other_index = 0;
    struct tb_fec fec;
    return tb_version_path_index(one, path, &one_index) &&
           tb_version_path_index(other, path, &other_index) &&
           tb_entry_fec_at(one->config, one_index, &fec) &&
           tb_entry_has_fec(other->config, other_index, &fec);
}

const struct tb_policy *tb_version_expected(const struct tb_version *version,
                                            const struct tb_addr *tail)
{
    if (!version->expected)
        return NULL;
    const struct tb_expected_policy wanted = {.address = *tail};
    const struct tb_expected_policy *found =
        bsearch(&wanted, version->expected, version->config->expected_tail_count, sizeof(wanted),
                compare_expected);
    return found ? &found->policy : NULL;
}

const struct tb_policy *tb_version_head_policy(const struct tb_version *version, uint32_t path)
{
    uint32_t index;
    if (!version->signalling || !tb_version_path_index(version, path, &index))
        return &version->policy;
    uint8_t diag = tb_entry_diag_at(version->config, index);
    return diag == TB_DIAG_NONE ? &version->policy
                                : &version->signalling[diag != TB_DIAG_CONCATENATED_PATH_DOWN];
}
