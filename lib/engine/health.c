#include "engine/health.h"

#include "engine/entries.h"
#include "engine/tap.h"

#define CHECK_NS (100 * TB_MS)
#define FULL_CHECKS 3   /* in a row, before heads slow down, and again before each further step */
#define CLEAR_CHECKS 50 /* before each step back */
#define SLOWDOWN_MOST 10
#define UNHEARD_AFTER_NS (10 * TB_SECOND)

/* Alarms name a device by its first port. */
static const char *device_name(const struct tb_engine *engine, unsigned device)
{
    const struct tb_port_config *port = engine->config->ports;
    while (port->device != device)
        port++;
    return port->name;
}

static void set_link(struct tb_engine *engine, unsigned device, bool up)
{
    struct tb_plane_device *shared = &engine->plane.devices[device];
    TB_POKE(shared->link_up, up);
    if (up) {
        tb_alarm_clear(engine, "link-down", device_name(engine, device));
    } else {
        TB_PUBLISH(shared->link_failures, shared->link_failures + 1);
        tb_alarm_raise(engine, "link-down", device_name(engine, device), "the link is down");
    }
    for (unsigned port = 0; port < engine->config->port_count; port++) {
        if (engine->plane.ports[port].device != device)
            continue;
        tb_host_set_link(engine->host, port, up, engine->now_ns);
        tb_tap_follow_link(engine, port);
    }
}

void tb_engine_set_device(struct tb_engine *engine, unsigned device,
                          const struct tb_device_status *status)
{
    struct tb_device_status *known = &engine->devices[device].status;
    engine->now_ns = engine->plane.clock.now_ns(engine->plane.clock.context);
    if (status->rx_dropped > known->rx_dropped) {
        tb_mark_blind(&engine->plane.devices[device], engine->now_ns);
        tb_alarm_raise(engine, "rx-drops", device_name(engine, device),
                       "the device dropped packets before a worker could read them");
    }
    if (status->link_up != known->link_up)
        set_link(engine, device, status->link_up);
    if (status->clock_fault)
        tb_alarm_raise(engine, "clock-fault", device_name(engine, device),
                       "arrival times come from the TSC: %s", status->clock_fault);
    else if (known->clock_fault)
        tb_alarm_clear(engine, "clock-fault", device_name(engine, device));
    *known = *status;
}

/* RFC 8562 §6: heads halve their rate for as long as the transmit queue stays full. */
static void check_congestion(struct tb_engine *engine, unsigned index)
{
    struct tb_device_book *device = &engine->devices[index];
    struct tb_tx_counts tx = {0};
    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        tx.taken += TB_PEEK(engine->shards[i].worker->tx[index].taken);
        tx.refused += TB_PEEK(engine->shards[i].worker->tx[index].refused);
    }
    bool full = tx.refused != device->tx.refused;
    if (full || tx.taken != device->tx.taken) /* a time without frames shows nothing */
        device->full_checks = full ? device->full_checks + 1 : 0;
    device->tx = tx;
    device->clear_checks = full ? 0 : device->clear_checks + 1;

    unsigned before = device->slowdown;
    if (device->full_checks >= FULL_CHECKS && before < SLOWDOWN_MOST)
        device->slowdown++;
    else if (device->clear_checks >= CLEAR_CHECKS && before > 0)
        device->slowdown--;
    if (device->slowdown != before) {
        device->full_checks = device->clear_checks = 0;
        tb_entries_renew_heads(engine, index);
    }
    if (device->slowdown > 0)
        tb_alarm_raise(engine, "tx-congested", device_name(engine, index),
                       "the transmit queue stays full, so heads on it have slowed down");
    else if (before > 0)
        tb_alarm_clear(engine, "tx-congested", device_name(engine, index));
}

static void check_paths(struct tb_engine *engine)
{
    if (engine->unheard_paths == 0)
        tb_alarm_clear(engine, "path-unheard", "");
    else if (engine->now_ns - engine->paths_changed_ns >= UNHEARD_AFTER_NS)
        tb_alarm_raise(engine, "path-unheard", "",
                       "no head was ever heard on %u of the paths; see treebeat paths --unheard",
                       engine->unheard_paths);

    /* Once a path is marked full, only the workers see that heads are still being refused. */
    uint64_t refused = tb_total_drops(engine, TB_DROP_PATH_FULL);
    if (refused != engine->heads_refused)
        tb_alarm_renew(engine, "path-full");
    engine->heads_refused = refused;
}

void tb_health_check(struct tb_engine *engine)
{
    if (engine->now_ns < engine->next_check_ns)
        return;
    engine->next_check_ns = engine->now_ns + CHECK_NS;
    for (unsigned device = 0; device < engine->plane.device_count; device++) {
        check_congestion(engine, device);
        /* A link may take a few seconds to come up at the start. */
        if (!engine->devices[device].status.link_up &&
            (engine->plane.devices[device].link_failures > 0 ||
             engine->now_ns - engine->started_ns >= UNHEARD_AFTER_NS))
            tb_alarm_raise(engine, "link-down", device_name(engine, device), "the link is down");
    }
    check_paths(engine);
    tb_alarms_age(engine);
}
