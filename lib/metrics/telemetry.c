/* Counters for dpdk-telemetry.py. DPDK asks on threads of its own, which see only a copy. */
#include <pthread.h>

#include "metrics/private.h"

struct snapshot {
    uint64_t uptime_us, rx_packets, tx_packets, accepted;
    uint64_t blind_us, longest_stall_us, graces;
    uint64_t unheard_paths, alarms;
    uint64_t states[TB_UP + 1];
    uint64_t drops[TB_DROP_COUNT];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct snapshot latest;

static struct snapshot read_latest(void)
{
    pthread_mutex_lock(&lock);
    struct snapshot copy = latest;
    pthread_mutex_unlock(&lock);
    return copy;
}

static void collect_stats(struct tb_telemetry *out)
{
    struct snapshot now = read_latest();
    tb_telemetry_put(out, "uptime_us", now.uptime_us);
    tb_telemetry_put(out, "rx_packets", now.rx_packets);
    tb_telemetry_put(out, "tx_packets", now.tx_packets);
    tb_telemetry_put(out, "accepted", now.accepted);
    tb_telemetry_put(out, "blind_us", now.blind_us);
    tb_telemetry_put(out, "longest_stall_us", now.longest_stall_us);
    tb_telemetry_put(out, "graces", now.graces);
    tb_telemetry_put(out, "unheard_paths", now.unheard_paths);
    tb_telemetry_put(out, "alarms", now.alarms);
}

static void collect_sessions(struct tb_telemetry *out)
{
    struct snapshot now = read_latest();
    for (unsigned state = TB_ADMIN_DOWN; state <= TB_UP; state++)
        tb_telemetry_put(out, tb_bfd_state_name(state), now.states[state]);
}

static void collect_drops(struct tb_telemetry *out)
{
    struct snapshot now = read_latest();
    for (enum tb_drop reason = TB_ACCEPT + 1; reason < TB_DROP_COUNT; reason++)
        tb_telemetry_put(out, tb_drop_name(reason), now.drops[reason]);
}

static const struct command {
    const char *name, *help;
    void (*collect)(struct tb_telemetry *out);
} commands[] = {
    {"/treebeat/stats", "Returns treebeat's totals. Takes no parameters", collect_stats},
    {"/treebeat/sessions", "Returns sessions by state. Takes no parameters", collect_sessions},
    {"/treebeat/drops", "Returns drops by reason. Takes no parameters", collect_drops},
    {0},
};

void tb_telemetry_offer(void)
{
    for (const struct command *command = commands; command->name; command++)
        tb_eal_telemetry(command->name, command->help, command->collect);
}

void tb_telemetry_withdraw(void)
{
    for (const struct command *command = commands; command->name; command++)
        tb_eal_telemetry(command->name, command->help, NULL);
}

void tb_telemetry_update(const struct tb_engine *engine)
{
    struct snapshot now = {
        .uptime_us = tb_engine_totals(engine).uptime_ns / TB_US,
        .unheard_paths = tb_engine_totals(engine).unheard_paths,
        .alarms = tb_engine_alarms(engine)->count,
    };
    for (unsigned i = 0; i < tb_engine_plane(engine)->worker_count; i++) {
        const struct tb_worker_stats *stats = tb_worker_view(engine, i).stats;
        now.rx_packets += TB_PEEK(stats->rx_packets);
        now.tx_packets += TB_PEEK(stats->tx_packets);
        now.accepted += TB_PEEK(stats->accepted);
        now.blind_us += TB_PEEK(stats->blind_ns) / TB_US;
        now.graces += TB_PEEK(stats->graces);
        now.longest_stall_us =
            tb_max(now.longest_stall_us, TB_PEEK(stats->longest_stall_ns) / TB_US);
    }
    for (unsigned state = TB_ADMIN_DOWN; state <= TB_UP; state++)
        now.states[state] = tb_engine_totals(engine).states[state];
    for (enum tb_drop reason = TB_ACCEPT + 1; reason < TB_DROP_COUNT; reason++)
        now.drops[reason] = tb_total_drops(engine, reason);

    if (pthread_mutex_trylock(&lock) == 0) {
        latest = now;
        pthread_mutex_unlock(&lock);
    }
}
