/*
 * Opens a device afresh after it was removed, reset or stuck. Drivers take seconds over that, so it
 * is an errand, during which the control thread leaves all but the follower alone.
 */
#include "port/internal.h"

#include <stdlib.h>

#include "base/errand.h"
#include "base/time.h"
#include "port/clock.h"
#include "port/pci.h"
#include "port/relay.h"

#define LOOK_EVERY_NS (100 * TB_MS)
#define RETRY_NS TB_SECOND
#define REVIVE_EVERY_NS (60 * TB_SECOND) /* a device that it did not help is mostly left open */

/* DPDK cannot probe or remove two devices at once. */
static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;

struct tb_follower {
    struct tb_device_spec spec;
    struct tb_profile profile;
    struct tb_device_status last;    /* from when it was open, with the counts of all its lives */
    struct tb_device_status earlier; /* the same, at the end of the life before */
    struct tb_error fault;
    char interface[TB_DEVICE_NAME_MAX]; /* empty unless it is a Linux one */
    enum {
        OPEN,
        LEAVING, /* workers may still be using it */
        CLOSING,
        CLOSED,
        OPENING,
    } stage;
    struct tb_errand errand;
    struct tb_error attempt; /* why the last errand could not open it */
    bool opened;
    uint64_t next_ns, revive_ns;
    int *nodes;
    unsigned count;
    struct tb_relay relays[];
};

static void attach(struct tb_device *device)
{
    for (unsigned i = 0; i < device->queue_count; i++)
        tb_relay_attach(&device->follower->relays[i], tb_device_own_queue(device, i));
    device->follower->stage = OPEN;
}

bool tb_follower_create(struct tb_device *device, const struct tb_device_spec *spec,
                        const int *nodes, struct tb_error *error)
{
    unsigned count = device->queue_count;
    struct tb_follower *follower =
        aligned_alloc(TB_CACHE_LINE, sizeof(*follower) + count * sizeof(struct tb_relay));
    int *copy = calloc(count, sizeof(*copy));
    if (!follower || !copy) {
        free(follower);
        free(copy);
        return tb_fail(error, "%s: out of memory", device->label);
    }
    *follower = (struct tb_follower){
        .spec = *spec, .profile = device->profile, .nodes = copy, .count = count};
    follower->spec.profile = &follower->profile;
    if (device->driver->software)
        tb_args_get(&device->args, "iface", follower->interface, sizeof(follower->interface));
    /* A vdev from the EAL's arguments leaves them behind when it is closed. */
    if (!strstr(spec->device, "iface=") && strcmp(follower->interface, device->label) != 0)
        memcpy(follower->profile.arguments, device->args.text,
               sizeof(follower->profile.arguments) - 1);
    for (unsigned i = 0; i < count; i++) {
        copy[i] = nodes ? nodes[i] : -1;
        tb_relay_init(&follower->relays[i]);
    }
    device->follower = follower;
    attach(device);
    tb_device_poll_open(device, &follower->last);
    return true;
}

bool tb_follower_close(struct tb_device *device)
{
    tb_errand_wait(&device->follower->errand);
    pthread_mutex_lock(&one_at_a_time);
    bool released = tb_device_release(device);
    pthread_mutex_unlock(&one_at_a_time);
    free(device->follower->nodes);
    free(device->follower);
    return released;
}

unsigned tb_follower_queue_count(const struct tb_follower *follower)
{
    return follower->count;
}

struct tb_queue *tb_follower_queue(struct tb_follower *follower, unsigned index)
{
    return &follower->relays[index].queue;
}

static void close_device(void *device)
{
    pthread_mutex_lock(&one_at_a_time);
    tb_device_release(device);
    pthread_mutex_unlock(&one_at_a_time);
}

static void open_device(void *context)
{
    struct tb_device *device = context;
    struct tb_follower *follower = device->follower;
    char name[TB_DEVICE_NAME_MAX];
    pthread_mutex_lock(&one_at_a_time);
    follower->opened = (tb_device_kind(follower->spec.device, name) != TB_DEVICE_PCI ||
                        tb_pci_check(name, tb_eal_has_hugepages(), &follower->attempt)) &&
                       tb_device_set_up(device, &follower->spec, follower->count, follower->nodes,
                                        &follower->attempt);
    if (!follower->opened)
        tb_device_release(device);
    pthread_mutex_unlock(&one_at_a_time);
}

static bool must_close(const struct tb_device *device)
{
    struct tb_follower *follower = device->follower;
    if (device->driver->is_gone(device, &follower->fault))
        return true;
    if (!tb_pulse_is_dead(&device->pulse) || tb_clock_ns() < follower->revive_ns)
        return false;
    follower->revive_ns = tb_clock_ns() + REVIVE_EVERY_NS;
    tb_fail(&follower->fault, "the device %s was stuck, and is being opened again", device->label);
    return true;
}

static void close_when_free(struct tb_device *device)
{
    struct tb_follower *follower = device->follower;
    bool free_of_workers = true;
    for (unsigned i = 0; i < follower->count; i++)
        free_of_workers &= tb_relay_detach(&follower->relays[i]);
    if (!free_of_workers)
        return;
    follower->earlier = follower->last;
    follower->stage = CLOSING;
    tb_errand_start(&follower->errand, close_device, device);
}

static void open_when_there(struct tb_device *device)
{
    struct tb_follower *follower = device->follower;
    if (tb_clock_ns() < follower->next_ns)
        return;
    follower->next_ns = tb_clock_ns() + LOOK_EVERY_NS;
    if (follower->interface[0] && if_nametoindex(follower->interface) == 0) {
        tb_fail(&follower->fault, "the interface %s is gone", follower->interface);
        return;
    }
    follower->stage = OPENING;
    tb_errand_start(&follower->errand, open_device, device);
}

static void finish_errand(struct tb_device *device)
{
    struct tb_follower *follower = device->follower;
    if (follower->stage == OPENING && follower->opened) {
        attach(device);
        return;
    }
    if (follower->stage == OPENING) {
        follower->fault = follower->attempt;
        follower->next_ns = tb_clock_ns() + RETRY_NS;
    }
    follower->stage = CLOSED;
}

void tb_follower_poll(struct tb_device *device, struct tb_device_status *status)
{
    struct tb_follower *follower = device->follower;
    if ((follower->stage == CLOSING || follower->stage == OPENING) &&
        tb_errand_is_over(&follower->errand))
        finish_errand(device);
    if (follower->stage == CLOSED)
        open_when_there(device);
    if (follower->stage == OPEN && must_close(device))
        follower->stage = LEAVING;
    if (follower->stage == LEAVING)
        close_when_free(device);

    if (follower->stage == OPEN) {
        tb_device_poll_open(device, &follower->last);
        follower->last.rx_dropped += follower->earlier.rx_dropped;
        follower->last.rx_errors += follower->earlier.rx_errors;
    }
    *status = follower->last;
    status->profile = follower->profile.name;
    status->link_up &= follower->stage == OPEN;
    status->stuck = follower->stage == OPEN ? status->stuck : NULL;
    status->link_fault = follower->stage == OPEN ? NULL : follower->fault.text;
}
