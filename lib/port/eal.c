/* Derives DPDK's EAL arguments, starts it, and removes its files. */
#include "port/internal.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "port/memory.h"
#include "port/patience.h"
#include "port/pci.h"
#include "port/wrap.h"

#define MAX_ARGUMENTS 512
#define TELEMETRY_SOCKET "dpdk_telemetry.v2"

static struct {
    char *words[MAX_ARGUMENTS]; /* DPDK may keep pointers into them */
    int count;
    bool overflow;
    char private_dir[32]; /* made when the caller has no run directory */
    char runtime_dir[PATH_MAX];
} eal;

__attribute__((format(printf, 1, 2))) static void add(const char *format, ...)
{
    va_list list;
    va_start(list, format);
    if (eal.count < MAX_ARGUMENTS - 1 && vasprintf(&eal.words[eal.count], format, list) >= 0)
        eal.count++;
    else
        eal.overflow = true;
    va_end(list);
}

/* Whether the user gave an option that starts like one of these, which spaces separate. */
static bool user_gave(const struct tb_eal_options *options, const char *prefixes)
{
    while (*prefixes) {
        size_t size = strcspn(prefixes, " ");
        for (int i = 0; i < options->extra_count; i++)
            if (strncmp(options->extra[i], prefixes, size) == 0)
                return true;
        prefixes += size + (prefixes[size] == ' ');
    }
    return false;
}

/* The user's own wins, and since 25.11 DPDK refuses an option that is given twice. */
static void suggest(const struct tb_eal_options *options, const char *option)
{
    char name[32];
    snprintf(name, sizeof(name), "%.*s", (int)strcspn(option, "="), option);
    if (!user_gave(options, name))
        add("%s", option);
}

static size_t memory_needed(const struct tb_eal_options *options)
{
    return tb_memory_needed(options,
                            options->device_count == 0 || user_gave(options, "--vdev -a --allow"));
}

/* Returns whether hugepages will be used. `cpus` are for the main lcore, and may be changed. */
static bool add_memory(const struct tb_eal_options *options, cpu_set_t *cpus)
{
    size_t size = memory_needed(options);
    bool demanded = user_gave(options, "--socket-mem --huge- --match-allocations");
    bool huge = !user_gave(options, "--no-huge") &&
                (demanded || tb_hugepages_available(options, size)) &&
                (tb_hugepages_choose_cpus(cpus) || demanded);
    if (!huge) {
        suggest(options, "--no-huge");
        if (!user_gave(options, "-m"))
            add("-m%zu", size / TB_MIB);
    }
    if (huge && !user_gave(options, "--legacy-mem --huge-unlink --single-file-segments")) {
        suggest(options, "--in-memory");
    } else {
        suggest(options, "--no-shconf");
        if (huge && !user_gave(options, "--single-file-segments"))
            suggest(options, "--huge-unlink");
    }
    return huge;
}

/* One lcore. DPDK's own threads run on the caller's other CPUs, or on these if it has no others. */
static void add_cores(const cpu_set_t *allowed)
{
    char list[CPU_SETSIZE * 5] = "";
    size_t used = 0;
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, allowed))
            used += snprintf(list + used, sizeof(list) - used, "%s%d", used ? "," : "", cpu);
    add("--lcores=0@(%s)", list);
}

static bool add_pci_devices(const struct tb_eal_options *options, bool huge, struct tb_error *error)
{
    bool any = user_gave(options, "-a --allow -b --block");
    for (unsigned i = 0; i < options->device_count; i++) {
        char address[TB_DEVICE_NAME_MAX];
        if (tb_device_kind(options->devices[i].device, address) != TB_DEVICE_PCI)
            continue;
        if (!tb_pci_check(address, huge, error))
            return false;
        struct tb_args args;
        tb_args_from_spec(&args, &options->devices[i]);
        tb_args_remove(&args, "queues");
        tb_args_remove(&args, "mtu");
        add("--allow=%s%s%s", address, args.text[0] ? "," : "", args.text);
        any = true;
    }
    if (!any)
        suggest(options, "--no-pci");
    if (!any || !huge)
        suggest(options, "--iova-mode=va");
    return true;
}

static bool build_arguments(const struct tb_eal_options *options, const cpu_set_t *allowed,
                            struct tb_error *error)
{
    while (eal.count > 0)
        free(eal.words[--eal.count]);
    add("treebeat");
    suggest(options, "--log-level=error");
    cpu_set_t cpus = *allowed;
    bool huge = add_memory(options, &cpus);
    if (!user_gave(options, "-l -c --lcores"))
        add_cores(&cpus);
    if (!add_pci_devices(options, huge, error))
        return false;

    /* DPDK does not start if the socket's path is too long to bind. */
    size_t path_room =
        sizeof((struct sockaddr_un){0}.sun_path) - sizeof("/dpdk/rte/" TELEMETRY_SOCKET);
    if (!options->run_dir || strlen(options->run_dir) > path_room)
        suggest(options, "--no-telemetry");

    for (int i = 0; i < options->extra_count; i++)
        add("%s", options->extra[i]);
    return !eal.overflow || tb_refuse(error, "more than %d EAL arguments", MAX_ARGUMENTS);
}

char *const *tb_eal_arguments(int *count)
{
    *count = eal.count;
    return eal.words;
}

/* Rings of AF_XDP and VFIO count as locked memory. */
static void raise_locked_memory_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_MEMLOCK, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_MEMLOCK, &limit);
    }
}

/* Runs rte_eal_init, and undoes what it does to the caller. Returns 0 or an error number. */
static int initialise(const char *run_dir, const cpu_set_t *allowed)
{
    const char *variable = "RUNTIME_DIRECTORY", *outer = getenv(variable);
    char *saved = outer ? strdup(outer) : NULL;
    setenv(variable, run_dir, 1);

    /* DPDK's threads inherit this mask, and so take none of the program's signals. */
    sigset_t blocked, before;
    sigfillset(&blocked);
    sigdelset(&blocked, SIGSEGV);
    sigdelset(&blocked, SIGBUS);
    pthread_sigmask(SIG_SETMASK, &blocked, &before);

    static char *words[MAX_ARGUMENTS]; /* it reorders and overwrites them */
    memcpy(words, eal.words, eal.count * sizeof(*words));
    int failure = rte_eal_init(eal.count, words) >= 0 ? 0 : rte_errno ? rte_errno : EIO;

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_setaffinity_np(pthread_self(), sizeof(*allowed), allowed);
    if (saved)
        setenv(variable, saved, 1);
    else
        unsetenv(variable);
    free(saved);
    snprintf(eal.runtime_dir, sizeof(eal.runtime_dir), "%s", rte_eal_get_runtime_dir());
    return failure;
}

static bool explain(int failure, const struct tb_eal_options *options, struct tb_error *error)
{
    if (failure == EACCES && user_gave(options, "--legacy-mem --huge- --single-file-segments"))
        return tb_fail_dpdk(error, "these EAL arguments need reserved and mounted hugepages; run "
                                   "`dpdk-hugepages.py --setup 1G`");
    if (tb_log_mentions(TB_DMA_FAILURE))
        return tb_fail_dpdk(error, "DPDK cannot start: " TB_DMA_ADVICE);
    if (tb_log_mentions("hugepage") || failure == ENOMEM)
        return tb_fail_dpdk(error,
                            "DPDK cannot get its memory; reserve hugepages with `sysctl "
                            "vm.nr_hugepages=%zu`, or do without by adding `-- --no-huge`",
                            memory_needed(options) / (2 * TB_MIB) + 1);
    if (options->extra_count > 0 && (failure == EINVAL || failure == ENODEV)) {
        tb_fail_dpdk(error, "DPDK refuses the EAL arguments");
        error->usage = true;
        return false;
    }
    return tb_fail_dpdk(error, "DPDK cannot start: %s; add `-- --log-level=debug` to see more",
                        rte_strerror(failure));
}

bool tb_eal_start(const struct tb_eal_options *options, struct tb_error *error)
{
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof(allowed), &allowed) < 0)
        return tb_fail(error, "cannot read the CPU affinity: %s", strerror(errno));
    raise_locked_memory_limit();
    if (!build_arguments(options, &allowed, error))
        return false;

    const char *run_dir = options->run_dir;
    if (!run_dir) {
        snprintf(eal.private_dir, sizeof(eal.private_dir), "/tmp/treebeat-XXXXXX");
        run_dir = mkdtemp(eal.private_dir);
    }
    if (!run_dir || access(run_dir, W_OK | X_OK) < 0)
        return tb_fail(error, "cannot write in %s: %s; name another directory with --run-dir",
                       run_dir ? run_dir : "/tmp", strerror(errno));

    tb_log_capture(user_gave(options, "--log-level"));
    tb_patience_begin("DPDK", tb_hang_advice(options->devices, options->device_count),
                      TB_START_LIMIT_NS);
    int failure = initialise(run_dir, &allowed);
    tb_patience_end();
    if (failure || !options->run_dir)
        tb_eal_stop(); /* with no run directory nothing is kept there, so it can go at once */
    return !failure || explain(failure, options, error);
}

/*
 * Not rte_eal_cleanup: it unmaps memory that DPDK's interrupt and telemetry threads go on using.
 * That memory has no files behind it, and ends with the process.
 */
void tb_eal_stop(void)
{
    static const char *const sockets[] = {TELEMETRY_SOCKET, "telemetry"};
    char *slash = strrchr(eal.runtime_dir, '/');
    if (slash) {
        for (size_t i = 0; i < RTE_DIM(sockets); i++) {
            char path[PATH_MAX + sizeof(TELEMETRY_SOCKET)];
            snprintf(path, sizeof(path), "%s/%s", eal.runtime_dir, sockets[i]);
            unlink(path);
        }
        rmdir(eal.runtime_dir);
        *slash = '\0';
        rmdir(eal.runtime_dir);
    }
    if (eal.private_dir[0])
        rmdir(eal.private_dir);
    eal.runtime_dir[0] = eal.private_dir[0] = '\0';
}

bool tb_eal_has_hugepages(void)
{
    return rte_eal_has_hugepages();
}

/* A thread that gets no lcore id still works, without a cache of buffers. */
void tb_eal_join(void)
{
    if (rte_lcore_id() == LCORE_ID_ANY)
        rte_thread_register();
}

void tb_eal_leave(void)
{
    if (rte_lcore_has_role(rte_lcore_id(), ROLE_NON_EAL))
        rte_thread_unregister();
}
