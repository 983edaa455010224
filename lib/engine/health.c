#include "engine/health.h"

#include "engine/congestion.h"
#include "engine/entries.h"
#include "engine/tap.h"

#define CHECK_NS (100 * TB_MS)
#define UNHEARD_AFTER_NS (10 * TB_SECOND)

/* Alarms name a device by its first port. */
static const char *device_name(const struct tb_engine *engine, unsigned device)
{
    const struct tb_port_config *port = engine->config->ports;
    while (port->device != device)
        port++;
    return port->name;
}

static void set_link(struct tb_engine *engine, unsigned device, bool up, bool lost)
{
    struct tb_plane_device *shared = &engine->plane.devices[device];
    TB_POKE(shared->link_up, up);
    if (up) {
        engine->devices[device].up_ns = engine->now_ns;
        tb_alarm_clear(engine, "link-down", device_name(engine, device));
    } else {
        TB_POKE(shared->was_lost, lost);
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

static void set_mac(struct tb_engine *engine, unsigned device, struct tb_mac mac)
{
    engine->devices[device].link.mac = mac;
    engine->devices[device].mac_changes++;
    for (unsigned port = 0; port < engine->config->port_count; port++) {
        if (engine->plane.ports[port].device != device || engine->config->ports[port].has_mac)
            continue;
        struct tb_plane_port changed = {.mac_word = 0};
        changed.mac = mac;
        TB_POKE(engine->plane.ports[port].mac_word, changed.mac_word);
        tb_host_set_mac(engine->host, port, mac);
        tb_tap_follow_mac(engine, port);
    }
    tb_entries_follow_devices(engine);
}

static void follow_faults(struct tb_engine *engine, unsigned device,
                          const struct tb_device_status *status)
{
    const struct tb_device_status *known = &engine->devices[device].status;
    struct tb_plane_device *shared = &engine->plane.devices[device];
    const char *name = device_name(engine, device);
    if (status->link_fault || status->stuck)
        tb_mark_blind(shared, engine->now_ns);
    if (status->link_fault)
        tb_alarm_raise(engine, "device-lost", name, "%s", status->link_fault);
    else if (known->link_fault)
        tb_alarm_clear(engine, "device-lost", name);
    if (status->stuck) {
        TB_POKE(shared->stuck_ns, engine->now_ns);
        tb_alarm_raise(engine, "device-stuck", name, "%s", status->stuck);
    } else if (known->stuck) {
        tb_alarm_clear(engine, "device-stuck", name);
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
    if (tb_mac_is_unicast(&status->mac) &&
        memcmp(&status->mac, &engine->devices[device].link.mac, sizeof(status->mac)) != 0)
        set_mac(engine, device, status->mac);
    follow_faults(engine, device, status);
    if (status->link_up != known->link_up)
        set_link(engine, device, status->link_up, status->link_fault != NULL);
    if (status->clock_fault)
        tb_alarm_raise(engine, "clock-fault", device_name(engine, device),
                       "arrival times come from the TSC: %s", status->clock_fault);
    else if (known->clock_fault)
        tb_alarm_clear(engine, "clock-fault", device_name(engine, device));
    *known = *status;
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
        if (tb_congestion_check(engine, device, device_name(engine, device)))
            tb_entries_follow_devices(engine);
        if (!engine->devices[device].status.link_up &&
            (engine->plane.devices[device].link_failures > 0 ||
             engine->now_ns - engine->started_ns >= TB_LINK_WAIT_NS))
            tb_alarm_raise(engine, "link-down", device_name(engine, device), "the link is down");
    }
    tb_taps_check(engine);
    check_paths(engine);
    tb_alarms_age(engine);
}
