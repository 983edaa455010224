/* Builds an engine, and takes it apart. */
#include <stdlib.h>
#include <unistd.h>

#include "engine/change.h"
#include "engine/clients.h"
#include "engine/entries.h"
#include "engine/path_table.h"
#include "engine/version.h"
#include "worker/rcu.h"

/* By default, room for this many sessions beyond what is configured, for `add` and FRR. */
#define SPARE_SESSIONS 262144

static void *alloc_lines(size_t size)
{
    size = (size + TB_CACHE_LINE - 1) / TB_CACHE_LINE * TB_CACHE_LINE;
    void *memory = aligned_alloc(TB_CACHE_LINE, size);
    return memory ? memset(memory, 0, size) : NULL;
}

static uint32_t max_sessions(const struct tb_config *config)
{
    if (config->dataplane.max_sessions != 0)
        return config->dataplane.max_sessions;
    uint64_t sum = SPARE_SESSIONS;
    for (uint32_t i = 0; i < config->entry_count; i++)
        sum += tb_entry_session_limit(config->entries[i]);
    return tb_min(sum, TB_SESSIONS_MAX);
}

static void describe_ports(struct tb_engine *engine, const struct tb_link *links)
{
    const struct tb_config *config = engine->config;
    struct tb_plane *plane = &engine->plane;
    for (unsigned i = 0; i < config->device_count; i++) {
        engine->devices[i].link = links[i];
        plane->devices[i].check_mac = links[i].check_mac;
        memset(plane->devices[i].port_of_vlan, TB_NO_PORT, TB_VLAN_COUNT);
    }
    for (unsigned i = 0; i < config->port_count; i++) {
        const struct tb_port_config *port = &config->ports[i];
        const struct tb_link *link = &links[port->device];
        plane->ports[i] = (struct tb_plane_port){
            .addresses = port->addresses,
            .address_count = port->address_count,
            .vlan = port->vlan,
            .inner_vlan = port->inner_vlan,
            .mac = port->has_mac ? port->mac : link->mac,
            .device = port->device,
            .parse_options = (link->partial_checksums ? TB_PARSE_PARTIAL_CHECKSUM : 0) |
                             (port->accept_zero_checksum ? TB_PARSE_ZERO_CHECKSUM : 0),
            .tapped = port->tap[0] != '\0',
        };
        tb_plane_set_vlan(plane, i,
                          (struct tb_vlan_tags){{port->vlan, port->inner_vlan},
                                                {port->vlan_types[0], port->vlan_types[1]}});
        tb_export_set_port(engine->exported, i, port->name);
        plane->devices[port->device].routed |= port->address_count > 0;
    }
}

static bool build_plane(struct tb_engine *engine, const struct tb_engine_options *options)
{
    const struct tb_config *config = options->config;
    struct tb_plane *plane = &engine->plane;
    plane->device_count = config->device_count;
    plane->clock = options->clock;
    plane->creation_rate = config->dataplane.creation_rate;
    plane->ping_rate = config->lsp_ping.rate;
    plane->ping_sources = config->lsp_ping.sources;
    plane->ping_source_count = config->lsp_ping.source_count;
    plane->blind_grace = config->dataplane.blind_grace;
    plane->ports = alloc_lines(config->port_count * sizeof(*plane->ports));
    plane->devices = alloc_lines(config->device_count * sizeof(*plane->devices));
    plane->workers = alloc_lines(options->worker_count * sizeof(struct tb_worker *));
    plane->rcu = alloc_lines(rte_rcu_qsbr_get_memsize(options->worker_count));

    struct tb_directory_sizes sizes = {config->port_count, options->worker_count, options->nodes,
                                       engine->slot_capacity, TB_ENTRY_INDEXES};
    if (!plane->ports || !plane->devices || !plane->workers || !plane->rcu ||
        !tb_directory_init(&plane->directory, sizes, tb_random_next(&engine->random)))
        return false;
    rte_rcu_qsbr_init(plane->rcu, options->worker_count);
    describe_ports(engine, options->links);
    plane->worker_count = options->worker_count;
    return true;
}

static bool build_worker(struct tb_engine *engine, const struct tb_engine_options *options,
                         unsigned index)
{
    struct tb_queue *queues[TB_PORTS_MAX];
    for (unsigned device = 0; device < engine->plane.device_count; device++)
        queues[device] = options->links[device].queues[index];
    struct tb_worker_options wanted = {index, options->nodes[index], engine->slot_capacity, queues,
                                       tb_random_next(&engine->random)};
    if (!(engine->plane.workers[index] = tb_worker_create(&engine->plane, &wanted)))
        return false;

    struct tb_shard_book *shard = &engine->shards[index];
    shard->worker = tb_worker_public(engine->plane.workers[index]);
    shard->slot_end = 1;
    shard->core = options->cores[index];
    shard->node = options->nodes[index];
    shard->records = tb_arena_reserve(
        &shard->arena, engine->slot_capacity * sizeof(struct tb_record), TB_ANY_NODE);
    return shard->records != NULL;
}

static bool send_for_host(void *context, unsigned port, const uint8_t *frame, size_t size)
{
    return tb_engine_send(context, port, frame, size);
}

static bool build_host(struct tb_engine *engine)
{
    const struct tb_config *config = engine->config;
    struct tb_host_port ports[TB_PORTS_MAX];
    for (unsigned i = 0; i < config->port_count; i++)
        ports[i] = (struct tb_host_port){&config->ports[i], engine->plane.ports[i].mac,
                                         engine->plane.ports[i].tapped};

    uint32_t cells = engine->slot_capacity + TB_ENTRIES_MAX;
    engine->plane.neighbors = tb_alloc(cells, sizeof(uint64_t));
    struct tb_host_options options = {ports,
                                      config->port_count,
                                      engine->plane.neighbors,
                                      cells,
                                      send_for_host,
                                      engine,
                                      tb_random_next(&engine->random)};
    return (engine->host = tb_host_create(&options)) != NULL;
}

static void init_books(struct tb_engine *engine, const struct tb_engine_options *options)
{
    const struct tb_config *config = engine->config = options->config;
    engine->random.state = options->seed;
    engine->repeatable = options->repeatable;
    engine->wall_offset_ns = options->wall_offset_ns;
    engine->now_ns = engine->started_ns = options->clock.now_ns(options->clock.context);
    engine->max_sessions = max_sessions(config);
    /* Sessions that are saying goodbye keep their slots while their successors take others. */
    engine->slot_capacity = tb_min(2 * (uint64_t)engine->max_sessions + 1024, 1u << TB_SLOT_BITS);
    engine->free_ids = tb_alloc(engine->slot_capacity, sizeof(uint32_t));
    engine->shards = tb_alloc(options->worker_count, sizeof(*engine->shards));
    engine->devices = tb_alloc(config->device_count, sizeof(*engine->devices));
    engine->taps =
        memset(tb_alloc(config->port_count, sizeof(int)), -1, config->port_count * sizeof(int));
    engine->entries = tb_alloc(TB_ENTRY_INDEXES, sizeof(*engine->entries));
    engine->entries_by_name = tb_alloc(TB_NAME_BUCKETS, sizeof(uint32_t));
    engine->entry_end = 1;
    tb_path_book_open(engine);
    STAILQ_INIT(&engine->awaiting_commands);
    STAILQ_INIT(&engine->awaiting_readers);
    engine->creations = tb_creation_bucket(config->dataplane.creation_rate);
    engine->waiting_clients =
        tb_waiting_clients_create(config->dataplane.notification_rate, engine->max_sessions);
}

static bool add_entries(struct tb_engine *engine, struct tb_error *error)
{
    const struct tb_config *config = engine->config;
    struct tb_entry_change *changes = tb_alloc(config->entry_count, sizeof(*changes));
    for (uint32_t i = 0; i < config->entry_count; i++)
        changes[i].after = config->entries[i];
    tb_change_begin(engine, changes, config->entry_count, false);
    bool added = tb_change_end(engine, error);
    free(changes);
    return added;
}

static bool build(struct tb_engine *engine, const struct tb_engine_options *options,
                  struct tb_error *error)
{
    init_books(engine, options);
    struct tb_export_sizes sizes = {engine->slot_capacity, TB_ENTRY_INDEXES,
                                    options->config->dataplane.event_ring, TB_PATH_IDS,
                                    options->succeeds};
    if (options->event_ring_most != 0)
        sizes.events = tb_min(sizes.events, options->event_ring_most);
    if (!(engine->exported = tb_export_create(options->run_dir, sizes, error)))
        return false;

    bool built = build_plane(engine, options);
    for (unsigned i = 0; built && i < options->worker_count; i++)
        built = build_worker(engine, options, i);
    if (!built || !build_host(engine))
        return tb_fail(error, "not enough memory for %u sessions; lower dataplane.max-sessions",
                       engine->max_sessions);
    return add_entries(engine, error);
}

struct tb_engine *tb_engine_create(const struct tb_engine_options *options, struct tb_error *error)
{
    struct tb_engine *engine = alloc_lines(sizeof(*engine));
    if (!engine) {
        tb_config_free(options->config);
        tb_fail(error, "out of memory");
    } else if (!build(engine, options, error)) {
        tb_engine_destroy(engine);
        return NULL;
    }
    return engine;
}

static void release_plane(struct tb_engine *engine)
{
    struct tb_plane *plane = &engine->plane;
    for (unsigned i = 0; i < plane->worker_count; i++) {
        if (plane->workers[i])
            tb_worker_destroy(plane->workers[i]);
        tb_arena_release(&engine->shards[i].arena);
    }
    tb_directory_release(&plane->directory);
    free(plane->ports);
    free(plane->devices);
    free(plane->workers);
    free(plane->rcu);
    free(plane->neighbors);
}

void tb_engine_destroy(struct tb_engine *engine)
{
    struct tb_walk walk = {0};
    unsigned budget = UINT32_MAX;
    for (tb_ref ref; (ref = tb_walk_next(engine, &walk, &budget));)
        tb_version_release(engine, tb_record(engine, ref)->version);
    tb_path_book_close(engine);
    tb_entries_release(engine);
    if (engine->host)
        tb_host_destroy(engine->host);
    if (engine->exported)
        tb_export_destroy(engine->exported);
    release_plane(engine);

    for (unsigned port = 0; port < engine->config->port_count; port++) {
        if (engine->taps[port] >= 0)
            close(engine->taps[port]);
    }
    tb_config_free(engine->config);
    tb_waiting_clients_destroy(engine->waiting_clients);
    free(engine->entries_by_name);
    free(engine->entries);
    free(engine->taps);
    free(engine->devices);
    free(engine->shards);
    free(engine->free_ids);
    free(engine);
}
