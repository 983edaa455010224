#include "port/memory.h"

#include <limits.h>
#include <numa.h>
#include <sys/mman.h>

#include "base/time.h"
#include "port/internal.h"
#include "port/pci.h"

#define BASE_MEMORY (24 * TB_MIB)
#define DEVICE_MEMORY (2 * TB_MIB) /* a driver's own tables */
#define QUEUE_MEMORY (3 * TB_MIB)  /* rings, and the pool's cache for every possible lcore */
#define BYTES_PER_BUFFER 4096      /* without hugepages, one that a NIC can use takes a page */

static const int page_shifts[] = {21, 30};

/* In units of BYTES_PER_BUFFER, for each queue. */
static size_t pages_needed(const struct tb_device_spec *spec)
{
    const struct tb_profile *profile = spec->profile;
    char name[TB_DEVICE_NAME_MAX];
    bool is_linux = tb_device_kind(spec->device, name) == TB_DEVICE_LINUX;
    if (is_linux && spec->driver == TB_DRIVER_AF_PACKET)
        return 0;
    if (!is_linux && tb_starts_with(name, "net_memif"))
        return tb_pool_buffer_count(0);
    unsigned rx_ring = profile && profile->rx_ring ? profile->rx_ring : TB_DEFAULT_RX_RING;
    unsigned slots = rx_ring * tb_pool_rx_rings(name) +
                     (profile && profile->tx_ring ? profile->tx_ring : TB_DEFAULT_TX_RING);
    bool xdp = is_linux || tb_starts_with(name, "net_af_xdp");
    struct tb_args args;
    tb_args_from_spec(&args, spec);
    size_t size = tb_pool_buffer_size(tb_min(tb_args_number(&args, "mtu", 0), TB_MTU_MAX));
    return tb_pool_buffer_count(slots + (xdp ? TB_XDP_EXTRA_SLOTS : 0)) *
           (size / BYTES_PER_BUFFER + 1);
}

static size_t device_memory(size_t pages, unsigned queue_count)
{
    size_t queue = pages * BYTES_PER_BUFFER + QUEUE_MEMORY;
    return pages == 0 ? 0 : DEVICE_MEMORY + queue * tb_max(queue_count, 1);
}

size_t tb_memory_needed(const struct tb_eal_options *options, bool unnamed)
{
    size_t size = BASE_MEMORY;
    for (unsigned i = 0; i < options->device_count; i++)
        size += device_memory(pages_needed(&options->devices[i]), options->queue_count);
    if (unnamed)
        size += device_memory(
            tb_pool_buffer_count(TB_DEFAULT_RX_RING + TB_DEFAULT_TX_RING + TB_XDP_EXTRA_SLOTS),
            options->queue_count);
    return size;
}

/* Reserving them is the one test that heeds other users' reservations and our own limits. */
static bool can_reserve(size_t size)
{
    for (size_t i = 0; i < RTE_DIM(page_shifts); i++) {
        size_t rounded = RTE_ALIGN_CEIL(size, (size_t)1 << page_shifts[i]);
        int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_HUGETLB | page_shifts[i] << MAP_HUGE_SHIFT;
        void *memory = mmap(NULL, rounded, PROT_READ | PROT_WRITE, flags, -1, 0);
        if (memory != MAP_FAILED) {
            munmap(memory, rounded);
            return true;
        }
    }
    return false;
}

static bool has_several_nodes(void)
{
    return numa_available() == 0 && numa_max_node() > 0;
}

static bool has_hugepages(long node)
{
    size_t size = 0;
    for (size_t i = 0; i < RTE_DIM(page_shifts); i++) {
        char path[PATH_MAX], count[32];
        snprintf(path, sizeof(path),
                 "/sys/devices/system/node/node%ld/hugepages/hugepages-%lukB/free_hugepages", node,
                 1UL << (page_shifts[i] - 10));
        FILE *file = fopen(path, "re");
        if (file && fgets(count, sizeof(count), file))
            size += strtoul(count, NULL, 10) << page_shifts[i];
        if (file)
            fclose(file);
    }
    return size >= BASE_MEMORY;
}

bool tb_hugepages_available(const struct tb_eal_options *options, size_t size)
{
    for (unsigned i = 0; i < options->device_count && has_several_nodes(); i++) {
        char name[TB_DEVICE_NAME_MAX];
        if (tb_device_kind(options->devices[i].device, name) != TB_DEVICE_PCI)
            continue;
        long node = tb_pci_number(name, "numa_node");
        if (node >= 0 && !has_hugepages(node))
            return false;
    }
    return can_reserve(size);
}

/* Those of the node that the process's cpuset allows, isolated or not. */
static bool usable_cpus(int node, const cpu_set_t *own, cpu_set_t *cpus)
{
    CPU_ZERO(cpus);
    for (int cpu = 0; cpu < RTE_MIN(numa_num_configured_cpus(), CPU_SETSIZE); cpu++)
        if (numa_node_of_cpu(cpu) == node)
            CPU_SET(cpu, cpus);
    bool usable = sched_setaffinity(0, sizeof(*cpus), cpus) == 0 &&
                  sched_getaffinity(0, sizeof(*cpus), cpus) == 0;
    sched_setaffinity(0, sizeof(*own), own);
    return usable;
}

bool tb_hugepages_choose_cpus(cpu_set_t *cpus)
{
    if (!has_several_nodes())
        return true;
    /* With CPUs on several nodes, it allocates on any. */
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, cpus) && has_hugepages(numa_node_of_cpu(cpu)))
            return true;
    for (int node = 0; node <= numa_max_node(); node++) {
        cpu_set_t others;
        if (has_hugepages(node) && usable_cpus(node, cpus, &others)) {
            *cpus = others;
            return true;
        }
    }
    return false;
}
