/* The metrics of the daemon, its workers and its ports: those of `treebeat stats`, renamed. */
#include <stdio.h>

#include "api/stats.h"
#include "metrics/private.h"

struct counter {
    const char *key; /* in the JSON */
    struct tb_metric metric;
};

static const struct counter daemon_counters[] = {
    {"uptime_us", {"uptime_seconds", "gauge", "Time since the daemon started."}},
    {"hugepages", {"hugepages", "gauge", "1 if DPDK uses hugepages."}},
    {"max_sessions", {"max_sessions", "gauge", "Sessions for which there is room."}},
    {"unheard_paths", {"unheard_paths", "gauge", "Paths on which no head was ever heard."}},
    {0},
};

static const struct counter worker_counters[] = {
    {"sessions", {"worker_sessions", "gauge", "Sessions that the worker owns."}},
    {"rx_packets", {"worker_rx_packets_total", "counter", "Frames received."}},
    {"tx_packets", {"worker_tx_packets_total", "counter", "Frames sent."}},
    {"accepted", {"worker_accepted_packets_total", "counter", "Packets that reached a session."}},
    {"fast_path", {"worker_fast_path_packets_total", "counter", "Those that were mere repeats."}},
    {"handed_over", {"worker_handed_over_packets_total", "counter", "Packets for other workers."}},
    {"busy_us", {"worker_busy_seconds_total", "counter", "Time spent working."}},
    {"longest_stall_us", {"worker_longest_stall_seconds", "gauge", "The longest stall so far."}},
    {"blind_us", {"worker_blind_seconds_total", "counter", "Time when we may have lost packets."}},
    {"graces", {"worker_graces_total", "counter", "Detection Times added for blind time."}},
    {0},
};

static const struct counter port_counters[] = {
    {"link_up", {"port_link_up", "gauge", "1 if the link is up."}},
    {"rx_dropped", {"port_rx_dropped_total", "counter", "Frames that its device had no room for."}},
    {"rx_errors", {"port_rx_errors_total", "counter", "Bad frames at its device."}},
    {0},
};

static uint64_t number(const json_t *object, const char *key)
{
    const json_t *value = json_object_get(object, key);
    return json_is_true(value) ? 1 : json_integer_value(value);
}

static void copy_label(struct tb_metric_labels *labels, const char *name, const json_t *object,
                       const char *key)
{
    const json_t *value = json_object_get(object, key);
    if (json_is_integer(value))
        tb_metric_label_number(labels, name, json_integer_value(value));
    else if (json_is_string(value))
        tb_metric_label(labels, name, json_string_value(value));
}

/* A series for each object of the list, told apart by the label, whose value is under `key`. */
static void write_counters(struct evbuffer *out, const struct counter *counter, const json_t *list,
                           const char *label, const char *key)
{
    for (; counter->key; counter++) {
        tb_metric_declare(out, &counter->metric);
        for (size_t i = 0; i < json_array_size(list); i++) {
            const json_t *object = json_array_get(list, i);
            struct tb_metric_labels labels = {0};
            copy_label(&labels, label, object, key);
            tb_metric_put(out, counter->metric.name, &labels, number(object, counter->key));
        }
    }
}

/* A series for each member of the object. */
static void write_members(struct evbuffer *out, const struct tb_metric *metric, json_t *object,
                          const char *label)
{
    const char *key;
    json_t *value;
    tb_metric_declare(out, metric);
    json_object_foreach (object, key, value) {
        struct tb_metric_labels labels = {0};
        tb_metric_label(&labels, label, key);
        tb_metric_put(out, metric->name, &labels, json_integer_value(value));
    }
}

static void write_lateness(struct evbuffer *out, unsigned worker,
                           const struct tb_worker_stats *stats)
{
    struct tb_metric_labels labels = {0};
    uint64_t count = 0;
    tb_metric_label_number(&labels, "worker", worker);
    for (unsigned i = 0; i < TB_LATENESS_BUCKETS; i++) {
        char bound[16] = "+Inf";
        if (i + 1 < TB_LATENESS_BUCKETS)
            snprintf(bound, sizeof(bound), "%g", (TB_LATENESS_FIRST_US << i) / 1e6);
        count += TB_PEEK(stats->lateness[i]);
        struct tb_metric_labels bucket = labels;
        tb_metric_label(&bucket, "le", bound);
        tb_metric_put(out, "timer_lateness_seconds_bucket", &bucket, count);
    }
    tb_metric_put(out, "timer_lateness_seconds_sum", &labels, TB_PEEK(stats->lateness_ns) / TB_US);
    tb_metric_put(out, "timer_lateness_seconds_count", &labels, count);
}

static void write_facts(struct evbuffer *out, const json_t *stats)
{
    static const struct tb_metric build = {"build_info", "gauge", "The version."};
    static const struct tb_metric port = {"port_info", "gauge", "A port's driver and clock."};
    struct tb_metric_labels labels = {0};
    tb_metric_declare(out, &build);
    copy_label(&labels, "version", stats, "version");
    tb_metric_put(out, build.name, &labels, 1);

    const json_t *ports = json_object_get(stats, "ports");
    tb_metric_declare(out, &port);
    for (size_t i = 0; i < json_array_size(ports); i++) {
        labels.size = 0;
        copy_label(&labels, "port", json_array_get(ports, i), "name");
        copy_label(&labels, "driver", json_array_get(ports, i), "driver");
        copy_label(&labels, "time_source", json_array_get(ports, i), "time_source");
        tb_metric_put(out, port.name, &labels, 1);
    }
}

static void write_alarms(struct evbuffer *out, const struct tb_alarms *alarms)
{
    static const struct tb_metric metric = {"alarm", "gauge", "1 for each alarm that is raised."};
    tb_metric_declare(out, &metric);
    for (unsigned i = 0; i < alarms->count; i++) {
        struct tb_metric_labels labels = {0};
        tb_metric_label(&labels, "alarm", alarms->active[i].id);
        tb_metric_label(&labels, "name", alarms->active[i].name);
        tb_metric_put(out, metric.name, &labels, 1);
    }
}

void tb_metrics_write_totals(const struct tb_engine *engine, const struct tb_daemon_facts *facts,
                             struct evbuffer *out)
{
    static const struct tb_metric sessions = {"sessions", "gauge", "Sessions, by state."};
    static const struct tb_metric drops = {"dropped_packets_total", "counter", "Drops, by reason."};
    static const struct tb_metric lateness = {"timer_lateness_seconds", "histogram",
                                              "How long after their time timers fired."};
    json_t *stats = tb_stats_json(engine, facts);

    write_facts(out, stats);
    for (const struct counter *counter = daemon_counters; counter->key; counter++) {
        tb_metric_declare(out, &counter->metric);
        tb_metric_put(out, counter->metric.name, NULL, number(stats, counter->key));
    }
    write_members(out, &sessions, json_object_get(stats, "sessions"), "state");
    write_members(out, &drops, json_object_get(stats, "drops"), "reason");
    write_alarms(out, tb_engine_alarms(engine));
    write_counters(out, port_counters, json_object_get(stats, "ports"), "port", "name");
    write_counters(out, worker_counters, json_object_get(stats, "workers"), "worker", "worker");
    tb_metric_declare(out, &lateness);
    for (unsigned i = 0; i < tb_engine_plane(engine)->worker_count; i++)
        write_lateness(out, i, tb_worker_view(engine, i).stats);
    json_decref(stats);
}
