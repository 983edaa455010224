/*
 * memif ports that outlive their peer.
 *
 * When the peer leaves, the driver unmaps the rings on DPDK's interrupt thread, with no regard for
 * a worker inside a burst call, and raises no event. But between marking the link down and
 * unmapping, it always unregisters its control socket. This file defines that DPDK function, so
 * the driver calls us there: we close the queues' gates and wait for the workers to come out.
 * That works only with DPDK linked as shared libraries, which probe_memif checks.
 *
 * Starting and stopping a port also run on the interrupt thread, as alarms, so that they never
 * race with the driver's handshake, and a peer that hangs cannot block the control thread.
 */
#include "port/internal.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <rte_alarm.h>
#include <rte_interrupts.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#include "base/time.h"
#include "port/clock.h"
#include "port/memif_socket.h"

#define RETRY_NS (100 * TB_MS)
#define WAIT_STEP_US 50
#define CLOSE_WAIT_NS (2 * TB_SECOND)
#define MAX_RING 16384
/* An odd number of cache lines, so that slots spread over the cache; no usual frame is split. */
#define SLOT_BYTES 1600
#define HOOK_NAME "rte_intr_callback_unregister"

struct memif {
    LIST_ENTRY(memif) link;
    struct tb_device *device;
    struct tb_memif_socket socket;
    bool server;
    bool listed;
    uint64_t retry_ns;
    atomic_bool closed;
    /* Under `lock`. */
    bool connected; /* the gates are open */
    bool dropped;   /* since the last poll */
    bool idle;      /* a client with no connection, made or under way */
};

/* Taken by the control thread and the interrupt thread; never by a worker. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, memif) ports;
static _Thread_local bool restarting;

static void close_gates(struct memif *memif)
{
    const struct tb_device *device = memif->device;
    for (unsigned i = 0; i < device->queue_count; i++) {
        struct tb_port_queue *queue = device->queues[i];
        atomic_store(&queue->open, false);
        while (atomic_load(&queue->inside))
            usleep(WAIT_STEP_US);
    }
    memif->dropped |= memif->connected;
    memif->connected = false;
}

static void open_gates(struct memif *memif)
{
    const struct tb_device *device = memif->device;
    for (unsigned i = 0; i < device->queue_count; i++) {
        struct tb_port_queue *queue = device->queues[i];
        int slots = tb_memif_ring_size(device->port, i, queue->pool);
        /* A queue that the client gave no ring would read the first queue's. */
        if (slots == 0 || (slots < 0 && i > 0 && memif->server))
            continue;
        atomic_store(&queue->ring_size, slots > 0 ? slots : TB_BURST);
        queue->memif = queue->memif_sending = (struct tb_memif_view){0};
        if (slots > 0) {
            queue->memif = tb_memif_view(device->port, i, false, memif->server);
            queue->memif_sending = tb_memif_view(device->port, i, true, memif->server);
        }
        atomic_store(&queue->open, true);
    }
    memif->connected = true;
}

int rte_intr_callback_unregister(const struct rte_intr_handle *handle,
                                 rte_intr_callback_fn callback, void *argument)
{
    struct memif *memif;
    pthread_mutex_lock(&lock);
    LIST_FOREACH (memif, &ports, link) {
        if (restarting || tb_ethdev_link_up(memif->device))
            continue;
        close_gates(memif);
        memif->idle = true;
    }
    pthread_mutex_unlock(&lock);

    __typeof__(rte_intr_callback_unregister) *original = dlsym(RTLD_NEXT, HOOK_NAME);
    return original(handle, callback, argument);
}

static void connect_client(void *argument)
{
    struct memif *memif = argument;
    uint16_t port = memif->device->port;
    if (tb_ethdev_link_up(memif->device))
        return;
    restarting = true;
    rte_eth_dev_stop(port);
    bool started = rte_eth_dev_start(port) == 0;
    restarting = false;
    pthread_mutex_lock(&lock);
    memif->idle = !started;
    pthread_mutex_unlock(&lock);
}

static void poll_memif(struct tb_device *device, struct tb_device_status *status)
{
    struct memif *memif = device->state;
    uint64_t now_ns = tb_clock_ns();
    pthread_mutex_lock(&lock);
    /* However quickly the peer came back, one poll reports that it was gone. */
    if (!memif->connected && !memif->dropped && tb_ethdev_link_up(device))
        open_gates(memif);
    memif->dropped = false;
    status->link_up = memif->connected;
    if (!memif->server && !memif->connected && memif->idle && now_ns >= memif->retry_ns) {
        memif->idle = rte_eal_alarm_set(1, connect_client, memif) < 0;
        memif->retry_ns = now_ns + RETRY_NS;
    }
    pthread_mutex_unlock(&lock);
}

static bool check_arguments(const struct tb_device *device, struct tb_error *error)
{
    /* The driver ignores every argument when it does not know one of them. */
    static const char *const known[] = {"id",        "role",      "bsize",           "rsize",
                                        "mac",       "socket",    "socket-abstract", "secret",
                                        "zero-copy", "owner-uid", "owner-gid"};
    struct tb_args rest = device->args;
    for (size_t i = 0; i < RTE_DIM(known) - (TB_MEMIF_HAS_OWNER ? 0 : 2); i++)
        tb_args_remove(&rest, known[i]);
    if (rest.text[0])
        return tb_refuse(error, "%s: unknown or repeated memif argument `%.*s`", device->label,
                         (int)strcspn(rest.text, "=,"), rest.text);
    if (tb_args_equal(&device->args, "zero-copy", "yes"))
        return tb_refuse(error,
                         "%s: `zero-copy=yes` is not supported: the driver loses its buffers at "
                         "each disconnection",
                         device->label);
    return true;
}

static bool socket_has(const struct tb_memif_socket *socket, bool server)
{
    bool found = false;
    const struct memif *memif;
    pthread_mutex_lock(&lock);
    LIST_FOREACH (memif, &ports, link)
        found |= memif->server == server && strcmp(memif->socket.path, socket->path) == 0;
    pthread_mutex_unlock(&lock);
    return found;
}

static bool probe_memif(struct tb_device *device, struct tb_error *error)
{
    if (dlsym(RTLD_DEFAULT, HOOK_NAME) != (void *)rte_intr_callback_unregister ||
        !dlsym(RTLD_NEXT, HOOK_NAME))
        return tb_fail(error,
                       "%s: memif needs a program that is linked with shared DPDK libraries "
                       "and exports " HOOK_NAME,
                       device->label);
    if (!check_arguments(device, error))
        return false;
    struct memif *memif = device->state = calloc(1, sizeof(*memif));
    if (!memif)
        return tb_fail(error, "%s: out of memory", device->label);
    memif->device = device;
    memif->server = tb_args_equal(&device->args, "role", "server") ||
                    tb_args_equal(&device->args, "role", "master");
    tb_memif_socket_from_args(&memif->socket, &device->args);
    /* The driver listens only if the first port on a socket is a server. */
    if (memif->server && socket_has(&memif->socket, false) && !socket_has(&memif->socket, true))
        return tb_refuse(error, "%s: list a memif server before the client that shares its socket",
                         device->label);
    if (!tb_memif_socket_check(&memif->socket, device->label, error))
        return false;
    if (memif->server)
        tb_memif_socket_remove_stale(&memif->socket);

    device->rx_ring = rte_align32prevpow2(tb_min(device->rx_ring, MAX_RING));
    tb_args_default(&device->args, "rsize=%u,bsize=%u", rte_log2_u32(device->rx_ring), SLOT_BYTES);
    if (tb_ethdev_probe(device, error))
        return true;
    if (tb_log_mentions(strerror(EADDRINUSE)))
        return tb_fail(error,
                       "%s: another memif server has the socket %s; give this one its own with "
                       "`socket=PATH`, or make it the client",
                       device->label, memif->socket.path);
    return false;
}

static bool start_memif(struct tb_device *device, struct tb_error *error)
{
    struct memif *memif = device->state;
    for (unsigned i = 0; i < device->queue_count; i++)
        tb_queue_use_gate(device->queues[i]);
    if (memif->server && !tb_ethdev_start(device, error))
        return false;

    pthread_mutex_lock(&lock);
    LIST_INSERT_HEAD(&ports, memif, link);
    memif->listed = memif->idle = true;
    pthread_mutex_unlock(&lock);
    poll_memif(device, &(struct tb_device_status){0});
    return true;
}

static void close_port(void *argument)
{
    struct memif *memif = argument;
    rte_eal_alarm_cancel(connect_client, memif);
    pthread_mutex_lock(&lock);
    if (memif->listed)
        LIST_REMOVE(memif, link);
    pthread_mutex_unlock(&lock);

    if (memif->server && !socket_has(&memif->socket, true))
        tb_memif_socket_stop_listening(&memif->socket);
    tb_ethdev_close(memif->device);
    atomic_store(&memif->closed, true);
}

static bool close_memif(struct tb_device *device)
{
    struct memif *memif = device->state;
    if (memif && device->has_port) {
        if (rte_eal_alarm_set(1, close_port, memif) < 0)
            return false;
        for (uint64_t waited_ns = 0; !atomic_load(&memif->closed); waited_ns += TB_MS) {
            if (waited_ns >= CLOSE_WAIT_NS)
                return false;
            usleep(1000);
        }
    }
    free(memif);
    return true;
}

const struct tb_driver tb_memif_driver = {
    .software = true,
    .copies = true,
    .rx_ring = MAX_RING,
    .probe = probe_memif,
    .start = start_memif,
    .poll = poll_memif,
    .close = close_memif,
};
