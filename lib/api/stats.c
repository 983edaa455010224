#include "api/stats.h"

#include "api/request.h"

static void put(json_t *object, const char *key, uint64_t value)
{
    json_object_set_new(object, key, json_integer((json_int_t)value));
}

static json_t *lateness_json(const struct tb_worker_stats *stats)
{
    json_t *buckets = json_array();
    for (unsigned i = 0; i < TB_LATENESS_BUCKETS; i++) {
        json_t *bound =
            i + 1 < TB_LATENESS_BUCKETS ? json_integer(TB_LATENESS_FIRST_US << i) : json_null();
        json_array_append_new(buckets, json_pack("{so sI}", "le_us", bound, "count",
                                                 (json_int_t)TB_PEEK(stats->lateness[i])));
    }
    return buckets;
}

static json_t *worker_json(const struct tb_engine *engine, unsigned index)
{
    struct tb_worker_view view = tb_worker_view(engine, index);
    const struct tb_worker_stats *stats = view.stats;
    json_t *worker = json_pack("{si si si si}", "worker", index, "core", view.core, "node",
                               view.node, "sessions", view.sessions);
    put(worker, "rx_packets", TB_PEEK(stats->rx_packets));
    put(worker, "tx_packets", TB_PEEK(stats->tx_packets));
    put(worker, "accepted", TB_PEEK(stats->accepted));
    put(worker, "fast_path", TB_PEEK(stats->repeats));
    put(worker, "handed_over", TB_PEEK(stats->handed_over));
    put(worker, "busy_us", TB_PEEK(stats->busy_ns) / TB_US);
    put(worker, "longest_stall_us", TB_PEEK(stats->longest_stall_ns) / TB_US);
    put(worker, "blind_us", TB_PEEK(stats->blind_ns) / TB_US);
    put(worker, "graces", TB_PEEK(stats->graces));
    json_object_set_new(worker, "timer_lateness", lateness_json(stats));
    return worker;
}

static json_t *port_json(const struct tb_engine *engine, unsigned index)
{
    const struct tb_port_config *config = &tb_engine_config(engine)->ports[index];
    const struct tb_device_status *status = tb_device_view(engine, config->device);
    unsigned queues = tb_engine_queue_count(engine, config->device);

    /* Without its arguments: those of a memif can hold a secret. */
    char name[TB_DEVICE_TEXT_MAX], mac[TB_MAC_TEXT_MAX];
    const char *text = tb_engine_config(engine)->devices[config->device].spec.device;
    snprintf(name, sizeof(name), "%.*s", (int)strcspn(text, ","), text);
    json_t *port = json_pack(
        "{ss so ss? so si ss sb si ss?}", "name", config->name, "device", tb_json_text(name),
        "driver", status->driver, "profile",
        status->profile ? tb_json_text(status->profile) : json_null(), "vlan", config->vlan, "mac",
        tb_mac_format(&tb_engine_plane(engine)->ports[index].mac, mac), "link_up", status->link_up,
        "queues", queues, "time_source", status->time_source);
    if (config->inner_vlan != 0)
        json_object_set_new(port, "vlan", json_pack("[ii]", config->vlan, config->inner_vlan));
    put(port, "rx_dropped", status->rx_dropped);
    put(port, "rx_errors", status->rx_errors);
    return port;
}

static json_t *alarms_json(const struct tb_alarms *alarms)
{
    json_t *list = json_array();
    for (const struct tb_alarm *alarm = alarms->active; alarm < alarms->active + alarms->count;
         alarm++)
        json_array_append_new(list, json_pack("{ss ss so}", "alarm", alarm->id, "name", alarm->name,
                                              "message", tb_json_text(alarm->message)));
    return list;
}

static json_t *incidents_json(const struct tb_headline_list *headlines)
{
    json_t *list = json_array();
    for (unsigned i = 0; headlines && i < headlines->count; i++) {
        const struct tb_headline *item = &headlines->items[i];
        json_array_append_new(
            list,
            json_pack("{so sI so si si}", "text", tb_json_text(item->text), "start_us",
                      (json_int_t)item->start_us, "end_us",
                      item->lasting == 0 ? json_integer((json_int_t)item->end_us) : json_null(),
                      "outages", item->outages, "lasting", item->lasting));
    }
    return list;
}

static void put_sum(json_t *stats, const json_t *workers, const char *key)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < json_array_size(workers); i++)
        sum += json_integer_value(json_object_get(json_array_get(workers, i), key));
    put(stats, key, sum);
}

static void put_paths(json_t *stats, struct tb_path_counts counts)
{
    static const uint8_t order[] = {TB_PATH_UP, TB_PATH_DOWN, TB_PATH_ADMIN_DOWN, TB_PATH_UNHEARD};
    json_t *paths = json_object();
    for (size_t i = 0; i < sizeof(order); i++)
        put(paths, tb_path_status_word(order[i]), counts.statuses[order[i]]);
    json_object_update_new(stats, json_pack("{so s{si si si}}", "paths", paths, "pairs", "all",
                                            counts.pairs, "on_standby", counts.on_standby, "down",
                                            counts.pairs_down));
}

json_t *tb_stats_json(const struct tb_engine *engine, const struct tb_daemon_facts *facts)
{
    json_t *workers = json_array(), *ports = json_array();
    json_t *drops = json_object(), *sessions = json_object();
    for (unsigned i = 0; i < tb_engine_plane(engine)->worker_count; i++)
        json_array_append_new(workers, worker_json(engine, i));
    for (unsigned i = 0; i < tb_engine_config(engine)->port_count; i++)
        json_array_append_new(ports, port_json(engine, i));
    for (enum tb_drop reason = TB_ACCEPT + 1; reason < TB_DROP_COUNT; reason++)
        put(drops, tb_drop_name(reason), tb_total_drops(engine, reason));
    for (unsigned state = TB_ADMIN_DOWN; state <= TB_UP; state++)
        put(sessions, tb_bfd_state_name(state), tb_engine_totals(engine).states[state]);

    json_t *stats =
        json_pack("{ss sb so}", "version", TB_VERSION, "hugepages", facts->hugepages, "state_dir",
                  facts->state_dir ? tb_json_text(facts->state_dir) : json_null());
    put(stats, "uptime_us", tb_engine_totals(engine).uptime_ns / TB_US);
    put_sum(stats, workers, "rx_packets");
    put_sum(stats, workers, "tx_packets");
    put_sum(stats, workers, "accepted");
    put(stats, "max_sessions", tb_engine_totals(engine).max_sessions);
    put(stats, "unheard_paths", tb_engine_totals(engine).unheard_paths);
    put_paths(stats, tb_engine_totals(engine).paths);
    json_object_set_new(stats, "incidents", incidents_json(facts->headlines));
    json_object_update_new(stats,
                           json_pack("{so so so so so}", "drops", drops, "sessions", sessions,
                                     "alarms", alarms_json(tb_engine_alarms(engine)), "workers",
                                     workers, "ports", ports));
    return stats;
}
