/* Follows a Linux interface that is deleted and made again, by opening the device afresh. */
#include "port/internal.h"

#include <stdlib.h>

#include "base/time.h"
#include "port/clock.h"
#include "port/relay.h"

#define LOOK_EVERY_NS (100 * TB_MS)
#define RETRY_NS TB_SECOND

struct tb_follower {
    struct tb_device_spec spec;
    struct tb_profile profile;
    struct tb_device_status last;    /* from when it was open, with the counts of all its lives */
    struct tb_device_status earlier; /* the same, at the end of the life before */
    struct tb_error fault;
    char interface[TB_DEVICE_NAME_MAX];
    enum {
        OPEN,
        CLOSING,
        CLOSED
    } stage;
    uint64_t next_ns;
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

void tb_follower_destroy(struct tb_follower *follower)
{
    if (follower)
        free(follower->nodes);
    free(follower);
}

unsigned tb_follower_queue_count(const struct tb_follower *follower)
{
    return follower->count;
}

struct tb_queue *tb_follower_queue(struct tb_follower *follower, unsigned index)
{
    return &follower->relays[index].queue;
}

static void close_when_free(struct tb_device *device)
{
    struct tb_follower *follower = device->follower;
    bool free_of_workers = true;
    for (unsigned i = 0; i < follower->count; i++)
        free_of_workers &= tb_relay_detach(&follower->relays[i]);
    if (!free_of_workers)
        return;
    tb_device_release(device);
    follower->earlier = follower->last;
    follower->stage = CLOSED;
}

static void open_again(struct tb_device *device)
{
    struct tb_follower *follower = device->follower;
    if (tb_clock_ns() < follower->next_ns)
        return;
    follower->next_ns = tb_clock_ns() + LOOK_EVERY_NS;
    if (if_nametoindex(follower->interface) == 0) {
        tb_fail(&follower->fault, "the interface %s is gone", follower->interface);
    } else if (tb_device_set_up(device, &follower->spec, follower->count, follower->nodes,
                                &follower->fault)) {
        attach(device);
    } else {
        tb_device_release(device);
        follower->next_ns = tb_clock_ns() + RETRY_NS;
    }
}

void tb_follower_poll(struct tb_device *device, struct tb_device_status *status)
{
    struct tb_follower *follower = device->follower;
    if (follower->stage == CLOSED)
        open_again(device);
    if (follower->stage == OPEN && device->driver->is_gone(device)) {
        tb_fail(&follower->fault, "the interface %s is gone", follower->interface);
        follower->stage = CLOSING;
    }
    if (follower->stage == CLOSING)
        close_when_free(device);

    if (follower->stage == OPEN) {
        tb_device_poll_open(device, &follower->last);
        follower->last.rx_dropped += follower->earlier.rx_dropped;
        follower->last.rx_errors += follower->earlier.rx_errors;
    }
    *status = follower->last;
    status->profile = follower->profile.name;
    status->link_up &= follower->stage == OPEN;
    status->link_fault = follower->stage == OPEN ? NULL : follower->fault.text;
}
