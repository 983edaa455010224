/* Opens, polls and closes a device, leaving to its kind's driver what differs. */
#include "port/internal.h"

#include <rte_devargs.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/shared.h"
#include "base/time.h"
#include "port/clock.h"
#include "port/patience.h"
#include "port/wrap.h"

/* virtio does not tell the size that the hypervisor chose; this is the least that QEMU allows. */
#define VIRTIO_USUAL_RING 256

static bool read_port_clock(void *context, uint64_t *ticks)
{
    const struct tb_device *device = context;
    return rte_eth_read_clock(device->port, ticks) == 0;
}

static void set_clock_reader(struct tb_device *device, bool (*read)(void *, uint64_t *),
                             void *context)
{
    for (unsigned i = 0; i < device->queue_count; i++) {
        device->queues[i]->stamps.read_clock = read;
        device->queues[i]->stamps.context = context;
    }
}

/* A driver may give a ring fewer slots than it agreed to. */
static void correct_depths(struct tb_device *device)
{
    unsigned usual = strstr(device->info.driver_name, "virtio") ? VIRTIO_USUAL_RING : 0;
    for (unsigned i = 0; i < device->queue_count; i++) {
        struct tb_port_queue *queue = device->queues[i];
        struct rte_eth_rxq_info info = {0};
        if (rte_eth_rx_queue_info_get(device->port, i, &info) < 0)
            info.nb_desc = device->profile.rx_depth ?: usual;
        if (info.nb_desc > 0 && info.nb_desc < queue->queue.depth) {
            queue->queue.depth = info.nb_desc;
            queue->probes_ring = false;
        }
    }
}

static bool start_any(struct tb_device *device, struct tb_error *error)
{
    tb_events_listen(device->port);
    if (!tb_ethdev_start(device, error) || !tb_filters_open(device, error))
        return false;
    tb_flow_install(device);
    correct_depths(device);
    uint64_t ticks;
    if (device->stamped && read_port_clock(device, &ticks))
        set_clock_reader(device, read_port_clock, device);
    tb_gauge_read(device);
    return true;
}

static void take_pulse(struct tb_device *device)
{
    const struct tb_reading *reading = &device->reading;
    struct tb_pulse_counts counts = {
        .polls = UINT64_MAX, .dropped = reading->overflowed, .sent = reading->sent};
    for (unsigned i = 0; i < device->queue_count; i++) {
        const struct tb_port_queue *queue = device->queues[i];
        counts.polls = tb_min(counts.polls, TB_PEEK(queue->polls));
        counts.received += TB_PEEK(queue->received);
        counts.starved += TB_PEEK(queue->starved);
        counts.taken += TB_PEEK(queue->taken);
        counts.refused += TB_PEEK(queue->refused);
    }
    tb_pulse_sample(&device->pulse, &counts, reading->link_up, tb_clock_ns());
}

static void poll_any(struct tb_device *device, struct tb_device_status *status)
{
    if (!device->gauge && !device->borrowed)
        tb_gauge_start(device);
    bool answers = tb_gauge_read(device);
    if (answers)
        take_pulse(device);
    else
        device->pulse = (struct tb_pulse){0};
    status->link_up = device->reading.link_up;
    status->stuck = answers ? tb_pulse_fault(&device->pulse)
                            : "its driver does not answer, so its link and its drops are unknown";
}

static bool has_ended(const struct tb_device *device, struct tb_error *why)
{
    const char *ending = device->reading.removed ? "was removed" : tb_events_ending(device->port);
    if (ending)
        tb_fail(why, "the device %s %s", device->label, ending);
    return ending != NULL;
}

static const struct tb_driver any_driver = {
    .rx_ring = TB_DEFAULT_RX_RING,
    .probe = tb_ethdev_probe,
    .start = start_any,
    .poll = poll_any,
    .is_gone = has_ended,
};

static const struct tb_driver *choose_driver(struct tb_device *device,
                                             const struct tb_device_spec *spec)
{
    static unsigned serial;
    if (tb_device_kind(spec->device, device->label) == TB_DEVICE_LINUX) {
        snprintf(device->name, sizeof(device->name), "net_af_%s_tb%u",
                 spec->driver == TB_DRIVER_AF_XDP ? "xdp" : "packet", serial++);
        tb_args_default(&device->args, "iface=%s", device->label);
    } else {
        memcpy(device->name, device->label, sizeof(device->name));
    }
    if (tb_starts_with(device->name, "net_memif"))
        return &tb_memif_driver;
    if (strstr(device->name, "_af_packet"))
        return &tb_af_packet_driver;
    return tb_starts_with(device->name, "net_af_xdp") ? &tb_af_xdp_driver : &any_driver;
}

/* A vdev that the user's EAL arguments made already has its arguments. */
static void adopt_eal_arguments(struct tb_device *device)
{
    uint16_t port;
    struct rte_eth_dev_info info;
    if (rte_eth_dev_get_port_by_name(device->name, &port) < 0 ||
        rte_eth_dev_info_get(port, &info) < 0)
        return;
    const struct rte_devargs *given = rte_dev_devargs(info.device);
    snprintf(device->args.text, sizeof(device->args.text), "%s",
             given && given->args ? given->args : "");
}

static bool is_open(const char *name)
{
    uint16_t port;
    char pool[RTE_MEMPOOL_NAMESIZE];
    if (rte_eth_dev_get_port_by_name(name, &port) < 0)
        return false;
    snprintf(pool, sizeof(pool), TB_POOL_NAME, port, 0);
    return rte_mempool_lookup(pool) != NULL;
}

/* `queues` is our own argument, which no driver sees. */
static bool choose_queue_count(struct tb_device *device, unsigned wanted, struct tb_error *error)
{
    /* Both ends of a memif must agree on the number, so more than one has to be asked for. */
    unsigned usual = device->driver == &tb_memif_driver ? 1 : wanted;
    unsigned limit = device->profile.max_queues ? device->profile.max_queues : usual;
    device->queue_count = tb_min(wanted, tb_args_number(&device->args, "queues", limit));
    tb_args_remove(&device->args, "queues");
    return device->queue_count > 0 ||
           tb_refuse(error, "%s: `queues` must be a number above 0", device->label);
}

/* So is `mtu`, which is for devices that have none of their own. */
static bool choose_mtu(struct tb_device *device, struct tb_error *error)
{
    bool given = tb_args_get(&device->args, "mtu", NULL, 0);
    device->mtu = tb_args_number(&device->args, "mtu", 0);
    device->buffer_size = tb_pool_buffer_size(device->mtu);
    tb_args_remove(&device->args, "mtu");
    if (given && device->driver != &any_driver)
        return tb_refuse(error, "%s: it takes no `mtu`, but carries what its link does",
                         device->label);
    return !given || (device->mtu >= RTE_ETHER_MTU && device->mtu <= TB_MTU_MAX) ||
           tb_refuse(error, "%s: `mtu` must be from %d to %d", device->label, RTE_ETHER_MTU,
                     TB_MTU_MAX);
}

bool tb_device_set_up(struct tb_device *device, const struct tb_device_spec *spec,
                      unsigned queue_count, const int *nodes, struct tb_error *error)
{
    device->profile = spec->profile ? *spec->profile : tb_profile_default();
    device->promiscuous = spec->promiscuous;
    memcpy(device->vlans, spec->vlans, sizeof(device->vlans));
    for (size_t i = 0; i < RTE_DIM(spec->vlans); i++)
        device->tagged |= spec->vlans[i] != 0;
    tb_args_from_spec(&device->args, spec);
    const struct tb_driver *driver = device->driver = choose_driver(device, spec);
    device->rx_ring = device->profile.rx_ring ? device->profile.rx_ring : driver->rx_ring;
    device->tx_ring = device->profile.tx_ring ? device->profile.tx_ring : TB_DEFAULT_TX_RING;
    if (is_open(device->name))
        return tb_refuse(error, "%s: two different devices have this name", device->label);
    if (!choose_queue_count(device, queue_count, error) || !choose_mtu(device, error))
        return false;
    adopt_eal_arguments(device);
    return driver->probe(device, error) &&
           (driver->configure ?: tb_ethdev_configure)(device, nodes, error) &&
           driver->start(device, error);
}

static struct tb_device *allocate(struct tb_error *error)
{
    tb_clock_init();
    struct tb_device *device = calloc(1, sizeof(*device));
    if (!device)
        tb_fail(error, "out of memory");
    return device;
}

struct tb_device *tb_device_open(const struct tb_device_spec *spec, unsigned queue_count,
                                 const int *nodes, struct tb_error *error)
{
    struct tb_device *device = allocate(error);
    if (!device)
        return NULL;
    char name[TB_DEVICE_NAME_MAX];
    tb_device_kind(spec->device, name);
    tb_patience_begin(name, tb_hang_advice(spec, 1), TB_START_LIMIT_NS);
    bool set_up = tb_device_set_up(device, spec, queue_count, nodes, error);
    tb_patience_end();
    if (set_up && (!device->driver->is_gone || tb_follower_create(device, spec, nodes, error)))
        return device;
    tb_device_close(device);
    return NULL;
}

struct tb_device *tb_device_wrap(const struct tb_wrap_options *options, struct tb_error *error)
{
    struct tb_device *device = allocate(error);
    if (!device)
        return NULL;
    *device = (struct tb_device){
        .driver = &any_driver,
        .profile = tb_profile_default(),
        .port = options->port,
        .has_port = true,
        .borrowed = true,
        .stamped = options->stamped,
        .rx_ring = options->depth,
        .tx_ring = TB_DEFAULT_TX_RING,
        .buffer_size = tb_pool_buffer_size(0),
        .queue_count = options->queue_count,
    };
    snprintf(device->label, sizeof(device->label), "port %u", options->port);
    if (!tb_ethdev_configure(device, NULL, error) || !start_any(device, error)) {
        tb_device_close(device);
        return NULL;
    }
    set_clock_reader(device, options->read_clock, options->context);
    for (unsigned i = 0; i < device->queue_count; i++)
        device->queues[i]->queue.depth = options->depth;
    return device;
}

bool tb_device_release(struct tb_device *device)
{
    if (!device->driver)
        return true;
    tb_gauge_stop(device);
    unsigned count = 0;
    while (device->queues && count < device->queue_count && device->queues[count])
        tb_queue_release(device->queues[count++]);
    if (device->driver->close && !device->driver->close(device))
        return false;
    tb_ethdev_close(device);
    for (unsigned i = 0; i < count; i++) {
        rte_mempool_free(device->queues[i]->pool);
        munmap(device->queues[i], sizeof(struct tb_port_queue));
    }
    free(device->queues);
    memset(device, 0, offsetof(struct tb_device, mac));
    return true;
}

void tb_device_close(struct tb_device *device)
{
    if (!device)
        return;
    if (device->follower ? tb_follower_close(device) : tb_device_release(device))
        free(device);
}

unsigned tb_device_queue_count(const struct tb_device *device)
{
    return device->follower ? tb_follower_queue_count(device->follower) : device->queue_count;
}

struct tb_queue *tb_device_own_queue(struct tb_device *device, unsigned index)
{
    return device->driver->queue ? device->driver->queue(device, index)
                                 : &device->queues[index]->queue;
}

struct tb_queue *tb_device_queue(struct tb_device *device, unsigned index)
{
    return device->follower ? tb_follower_queue(device->follower, index)
                            : tb_device_own_queue(device, index);
}

struct rte_mempool *tb_device_pool(struct tb_device *device, unsigned index)
{
    return device->queues[index]->pool;
}

struct tb_mac tb_device_mac(const struct tb_device *device)
{
    return device->mac;
}

bool tb_device_has_partial_checksums(const struct tb_device *device)
{
    const char *name = device->info.driver_name;
    return device->driver->partial_checksums || strstr(name, "virtio") || strstr(name, "vhost") ||
           strstr(name, "pcap");
}

bool tb_device_hears_others(const struct tb_device *device)
{
    /* Those with partial checksums have no address filter of their own. */
    return device->promiscuous || device->steered || tb_device_has_partial_checksums(device);
}

static void poll_clock(struct tb_device *device, struct tb_device_status *status)
{
    status->time_source = "tsc";
    for (unsigned i = 0; device->stamped && i < device->queue_count; i++) {
        struct tb_stamps *stamps = &device->queues[i]->stamps;
        const char *fault = atomic_load_explicit(&stamps->fault, memory_order_relaxed);
        const char *source = atomic_load_explicit(&stamps->source, memory_order_relaxed);
        if (fault)
            status->clock_fault = fault;
        if (source)
            status->time_source = source;
    }
    if (status->clock_fault)
        status->time_source = "tsc";
}

void tb_device_poll_open(struct tb_device *device, struct tb_device_status *status)
{
    *status = (struct tb_device_status){
        .driver = device->info.driver_name,
        .profile = device->profile.name,
        .mac = device->mac,
    };
    poll_clock(device, status);
    if (device->has_port && device->driver->software)
        tb_read_counters(device, &device->reading);
    device->driver->poll(device, status);
    status->rx_dropped += device->reading.overflowed + device->reading.oversized;
    status->rx_errors += device->reading.errors;
}

void tb_device_poll(struct tb_device *device, struct tb_device_status *status)
{
    (device->follower ? tb_follower_poll : tb_device_poll_open)(device, status);
}
