/*
 * Reads an ethdev's link and counters. A NIC's driver may wait for firmware, a hypervisor or a lock
 * of the kernel's, so each has a thread for that, and the control thread takes the last reading.
 */
#include "port/internal.h"

#include <pthread.h>
#include <signal.h>

#include "port/clock.h"

#define READ_EVERY_NS (10 * TB_MS)
#define LINK_TRIES 3
#define UNANSWERED_POLLS 300 /* three seconds of the control thread's */

struct tb_gauge {
    pthread_t thread;
    pthread_mutex_t lock; /* of the rest; never held while the driver is asked */
    pthread_cond_t wake;
    bool stop;
    struct tb_reading reading;
    unsigned polls_since;
};

void tb_read_counters(const struct tb_device *device, struct tb_reading *reading)
{
    uint64_t now_ns = tb_clock_ns();
    struct rte_eth_stats counters;
    if (now_ns < reading->due_ns || rte_eth_stats_get(device->port, &counters) != 0)
        return;
    /* A frame above the MTU that we set is our loss. Other errors are the link's. */
    if (counters.ierrors != reading->errors)
        reading->oversized =
            tb_max(reading->oversized, tb_named_counter(device->port, "rx_oversize_errors"));
    reading->overflowed = counters.imissed + counters.rx_nombuf;
    /* ixgbe counts a full ring here alone. Others count here what they also count elsewhere. */
    if (tb_starts_with(device->info.driver_name, "net_ixgbe"))
        reading->overflowed += tb_queue_errors(device->port, &counters);
    reading->errors = counters.ierrors;
    reading->sent = counters.opackets;
    reading->due_ns = now_ns + device->profile.counter_interval_ms * TB_MS;
}

/* A driver may answer a query that failed with "down", which would take every session Down. */
static bool read_link(const struct tb_device *device, bool was_up)
{
    for (unsigned tries = was_up ? LINK_TRIES : 1; tries > 0; tries--)
        if (tb_ethdev_link_up(device))
            return true;
    return false;
}

static void read_all(const struct tb_device *device, struct tb_reading *reading)
{
    reading->link_up = read_link(device, reading->link_up);
    reading->removed = !reading->link_up && rte_eth_dev_is_removed(device->port);
    tb_read_counters(device, reading);
}

static void rest(struct tb_gauge *gauge)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    uint64_t until_ns = now.tv_sec * TB_SECOND + now.tv_nsec + READ_EVERY_NS;
    struct timespec until = {(time_t)(until_ns / TB_SECOND), (long)(until_ns % TB_SECOND)};
    pthread_cond_clockwait(&gauge->wake, &gauge->lock, CLOCK_MONOTONIC, &until);
}

static void *keep_reading(void *context)
{
    const struct tb_device *device = context;
    struct tb_gauge *gauge = device->gauge;
    pthread_setname_np(pthread_self(), "tb-gauge");
    pthread_mutex_lock(&gauge->lock);
    while (!gauge->stop) {
        struct tb_reading reading = gauge->reading;
        pthread_mutex_unlock(&gauge->lock);
        read_all(device, &reading);
        pthread_mutex_lock(&gauge->lock);
        gauge->reading = reading;
        gauge->polls_since = 0;
        if (!gauge->stop)
            rest(gauge);
    }
    pthread_mutex_unlock(&gauge->lock);
    return NULL;
}

void tb_gauge_start(struct tb_device *device)
{
    struct tb_gauge *gauge = device->gauge = malloc(sizeof(*gauge));
    if (!gauge)
        return;
    *gauge = (struct tb_gauge){.lock = PTHREAD_MUTEX_INITIALIZER,
                               .wake = PTHREAD_COND_INITIALIZER,
                               .reading = device->reading};
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    if (pthread_create(&gauge->thread, NULL, keep_reading, device) != 0) {
        free(gauge);
        device->gauge = NULL;
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

bool tb_gauge_read(struct tb_device *device)
{
    struct tb_gauge *gauge = device->gauge;
    if (!gauge) {
        read_all(device, &device->reading);
        return true;
    }
    pthread_mutex_lock(&gauge->lock);
    device->reading = gauge->reading;
    gauge->polls_since += gauge->polls_since < UNANSWERED_POLLS;
    bool answers = gauge->polls_since < UNANSWERED_POLLS;
    pthread_mutex_unlock(&gauge->lock);
    return answers;
}

void tb_gauge_stop(struct tb_device *device)
{
    struct tb_gauge *gauge = device->gauge;
    if (!gauge)
        return;
    pthread_mutex_lock(&gauge->lock);
    gauge->stop = true;
    pthread_cond_signal(&gauge->wake);
    pthread_mutex_unlock(&gauge->lock);
    pthread_join(gauge->thread, NULL);
    free(gauge);
    device->gauge = NULL;
}
