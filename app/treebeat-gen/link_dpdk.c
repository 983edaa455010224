#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <rte_lcore.h>

#include "clock.h"
#include "link.h"
#include "memory.h"
#include "port/clock.h"
#include "port/device.h"

#define LINK_WAIT_NS (10 * TB_SECOND)
#define POLL_NS (50 * TB_MS)

struct dpdk_link {
    struct gen_link link;
    struct tb_device *device;
    struct tb_queue *queues[GEN_QUEUES_MAX];
    uint64_t next_poll_ns;
};

static uint64_t now_ns(struct gen_link *link)
{
    (void)link;
    return gen_clock_ns(CLOCK_MONOTONIC);
}

static void sleep_until(struct gen_link *link, uint64_t ns)
{
    (void)link;
    struct timespec until = {(time_t)(ns / TB_SECOND), (long)(ns % TB_SECOND)};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
}

/* Reconnects a memif whose peer has restarted. */
static void poll_device(struct dpdk_link *self, uint64_t port_clock_ns)
{
    struct tb_device_status status;
    if (port_clock_ns < self->next_poll_ns)
        return;
    tb_device_poll(self->device, &status);
    self->next_poll_ns = port_clock_ns + POLL_NS;
}

static void receive(struct gen_link *link, unsigned index, struct tb_burst *burst)
{
    struct dpdk_link *self = (struct dpdk_link *)link;
    struct tb_queue *queue = self->queues[index];
    queue->receive(queue, burst);
    link->depth = queue->depth;
    poll_device(self, burst->now_ns);
}

static unsigned reserve(struct gen_link *link, unsigned index, uint8_t **buffers, unsigned count)
{
    struct tb_queue *queue = ((struct dpdk_link *)link)->queues[index];
    return queue->reserve(queue, buffers, count);
}

static unsigned offer(struct gen_link *link, unsigned index, unsigned count, unsigned size)
{
    struct dpdk_link *self = (struct dpdk_link *)link;
    uint16_t sizes[TB_BURST];
    for (unsigned i = 0; i < TB_BURST; i++)
        sizes[i] = size;
    unsigned sent = self->queues[index]->send(self->queues[index], sizes, count);
    if (sent == 0)
        poll_device(self, tb_clock_ns());
    return sent;
}

static void close_link(struct gen_link *link)
{
    tb_device_close(((struct dpdk_link *)link)->device);
    tb_eal_stop();
    free(link);
}

/* The device that `argv[0]` names, if it does, and how many arguments that takes. */
static const char *named_device(char *const *argv, int left, int *used)
{
    static const char *const names[] = {"--vdev", "--allow", "-a"};
    for (unsigned i = 0; i < TB_COUNT(names); i++) {
        size_t size = strlen(names[i]);
        if (strncmp(argv[0], names[i], size) != 0)
            continue;
        *used = argv[0][size] == '\0' ? 2 : 1;
        if (*used > left)
            return NULL;
        return *used == 2 ? argv[1] : argv[0] + size + (argv[0][size] == '=');
    }
    return NULL;
}

/* Takes the port's device out of the EAL arguments, so that it is set up as the daemon's are. */
static const char *take_device(int *argc, char **argv, unsigned port)
{
    for (int i = 0; i < *argc && argv[i] != NULL; i++) {
        int used;
        const char *device = named_device(argv + i, *argc - i, &used);
        if (device != NULL && port-- == 0) {
            *argc -= used;
            memmove(argv + i, argv + i + used, (*argc - i) * sizeof(*argv));
            return device;
        }
    }
    return NULL;
}

static bool start_eal(int argc, char **argv, const struct gen_options *options,
                      struct tb_device_spec *spec, struct tb_error *error)
{
    const char *device =
        options->device != NULL ? options->device : take_device(&argc, argv, options->port);
    if (device == NULL)
        return tb_refuse(error,
                         "there is no port %u; name a device with --device, or before `--` with "
                         "-a PCI-ADDRESS or --vdev",
                         options->port);
    const char *format = options->queues > 1 ? "%s,queues=%u" : "%s";
    if (snprintf(spec->device, sizeof(spec->device), format, device, options->queues) >=
        (int)sizeof(spec->device))
        return tb_refuse(error, "a device's name and arguments may have %d characters",
                         TB_DEVICE_TEXT_MAX - 1);
    spec->promiscuous = options->has_src_mac;
    if (!tb_eal_start(&(struct tb_eal_options){NULL, spec, 1, options->queues, argc, argv}, error))
        return false;
    /* As in testpmd, -l chooses the core. */
    rte_cpuset_t cores;
    rte_thread_get_affinity(&cores);
    pthread_setaffinity_np(pthread_self(), sizeof(cores), &cores);
    return true;
}

static bool open_port(struct dpdk_link *self, const struct tb_device_spec *spec, unsigned queues,
                      struct tb_error *error)
{
    int nodes[GEN_QUEUES_MAX];
    for (unsigned i = 0; i < queues; i++)
        nodes[i] = (int)rte_socket_id();
    self->device = tb_device_open(spec, queues, nodes, error);
    if (self->device == NULL)
        return false;
    if (tb_device_queue_count(self->device) < queues)
        return tb_refuse(error, "--queues: the port has only %u",
                         tb_device_queue_count(self->device));
    for (unsigned i = 0; i < queues; i++)
        self->queues[i] = tb_device_queue(self->device, i);
    self->link.mac = tb_device_mac(self->device);
    return true;
}

static bool await_link(struct dpdk_link *self, const volatile int *stop, struct tb_error *error)
{
    uint64_t until_ns = gen_clock_ns(CLOCK_MONOTONIC) + LINK_WAIT_NS;
    while (!*stop && gen_clock_ns(CLOCK_MONOTONIC) < until_ns) {
        struct tb_device_status status;
        tb_device_poll(self->device, &status);
        if (status.link_up) {
            /* The far end of a memif learns of the link a little later than we do. */
            usleep(50000);
            return true;
        }
        usleep(5000);
    }
    return tb_fail(error, "the port's link did not come up; is its far end running?");
}

struct gen_link *gen_link_dpdk(int argc, char **argv, const struct gen_options *options,
                               const volatile int *stop, struct tb_error *error)
{
    struct tb_device_spec spec = {0};
    if (!start_eal(argc, argv, options, &spec, error))
        return NULL;
    struct dpdk_link *self = gen_alloc(1, sizeof(*self));
    self->link =
        (struct gen_link){now_ns, sleep_until, receive, reserve, offer, .close = close_link};
    self->link.epoch_ns = gen_clock_ns(CLOCK_REALTIME) - gen_clock_ns(CLOCK_MONOTONIC);
    if (!open_port(self, &spec, options->queues, error) || !await_link(self, stop, error)) {
        close_link(&self->link);
        return NULL;
    }
    prctl(PR_SET_TIMERSLACK, 1000); /* naps are tens of microseconds */
    return &self->link;
}
