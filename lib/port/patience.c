#include "port/patience.h"

#include <errno.h>
#include <pthread.h>
#include <rte_debug.h>
#include <semaphore.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

#include "port/kind.h"
#include "port/pci.h"

#define TICK_NS (100 * TB_MS)
#define AFTER_SIGNAL_NS (5 * TB_SECOND)

static struct {
    const char *what, *advice;
    uint64_t limit_ns;
    sem_t done;
    pthread_t thread;
    atomic_bool watching;
    sigset_t mask; /* the caller's */
} step;

static bool is_told_to_stop(void)
{
    sigset_t pending;
    return sigpending(&pending) == 0 &&
           (sigismember(&pending, SIGTERM) || sigismember(&pending, SIGINT));
}

static bool ends_within_a_tick(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    uint64_t until_ns = now.tv_sec * TB_SECOND + now.tv_nsec + TICK_NS;
    struct timespec until = {(time_t)(until_ns / TB_SECOND), (long)(until_ns % TB_SECOND)};
    return sem_clockwait(&step.done, CLOCK_MONOTONIC, &until) == 0;
}

/* It counts ticks, so that time in which the whole process was stopped is not held against it. */
static void *watch(void *unused)
{
    uint64_t waited_ns = 0;
    for (uint64_t limit_ns = step.limit_ns; waited_ns < limit_ns; waited_ns += TICK_NS) {
        if (ends_within_a_tick())
            return unused;
        if (is_told_to_stop())
            limit_ns = tb_min(limit_ns, waited_ns + AFTER_SIGNAL_NS);
    }
    dprintf(STDERR_FILENO, "%s: %s has not started after %u s; %s\n", program_invocation_short_name,
            step.what, (unsigned)(waited_ns / TB_SECOND), step.advice);
    _exit(1);
}

void tb_patience_begin(const char *what, const char *advice, uint64_t limit_ns)
{
    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGTERM);
    sigaddset(&stops, SIGINT);
    pthread_sigmask(SIG_BLOCK, &stops, &step.mask);
    step.what = what;
    step.advice = advice;
    step.limit_ns = limit_ns;
    sem_init(&step.done, 0, 0);
    step.watching = pthread_create(&step.thread, NULL, watch, NULL) == 0;
}

void tb_patience_end(void)
{
    sem_post(&step.done);
    if (atomic_exchange(&step.watching, false))
        pthread_join(step.thread, NULL);
    sem_destroy(&step.done);
    pthread_sigmask(SIG_SETMASK, &step.mask, NULL);
}

const char *tb_hang_advice(const struct tb_device_spec *devices, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        char name[TB_DEVICE_NAME_MAX];
        if (tb_device_kind(devices[i].device, name) == TB_DEVICE_PCI &&
            tb_pci_number(name, "vendor") == TB_VENDOR_VIRTIO)
            return "behind an IOMMU, a virtio device needs `iommu_platform=on` from its "
                   "hypervisor, or else hugepages and `-- --iova-mode=pa`";
    }
    return "a driver may be waiting for its device: see `dmesg`, and add `-- --log-level=debug`";
}

/* Replaces DPDK's, whose words would go to the captured log, and only its stack to the user. */
// NOLINTNEXTLINE(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp)
void __rte_panic(const char *function, const char *format, ...)
{
    char cause[256];
    va_list list;
    va_start(list, format);
    vsnprintf(cause, sizeof(cause), format, list);
    va_end(list);
    dprintf(STDERR_FILENO, "%s: DPDK gave up in %s: %.*s; `treebeat doctor` checks the host\n",
            program_invocation_short_name, function, (int)strcspn(cause, "\n"), cause);
    if (step.watching)
        _exit(1);
    abort();
}
