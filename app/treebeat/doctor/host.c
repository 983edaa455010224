/* `doctor`: memory, cores and the clock. */
#include <stdlib.h>

#include "client/line.h"
#include "doctor/doctor.h"
#include "port/needs.h"

#define CPUS "/sys/devices/system/cpu"
#define NODES "/sys/devices/system/node"
#define CLOCKSOURCE "/sys/devices/system/clocksource/clocksource0"
#define SUGGESTED_PAGES 512 /* of 2 MiB */

struct pool {
    long total_mib, free_mib;
};

long core_node(unsigned core)
{
    struct sysfs_names nodes;
    sysfs_list(&nodes, "node", NODES);
    for (unsigned i = 0; i < nodes.count; i++) {
        if (sysfs_lists_cpu(core, NODES "/%s/cpulist", nodes.names[i]))
            return strtol(nodes.names[i] + strlen("node"), NULL, 10);
    }
    return -1;
}

static struct pool read_pool(const char *directory)
{
    struct pool pool = {0};
    struct sysfs_names sizes;
    sysfs_list(&sizes, "hugepages-", "%s", directory);
    for (unsigned i = 0; i < sizes.count; i++) {
        long kib = strtol(sizes.names[i] + strlen("hugepages-"), NULL, 10);
        long total = sysfs_number("%s/%s/nr_hugepages", directory, sizes.names[i]);
        long unused = sysfs_number("%s/%s/free_hugepages", directory, sizes.names[i]);
        pool.total_mib += total > 0 ? total * kib / 1024 : 0;
        pool.free_mib += unused > 0 ? unused * kib / 1024 : 0;
    }
    return pool;
}

static bool needs_hugepages(const char *device)
{
    struct phrase address = device_pci_address(device);
    return address.text[0] != '\0' &&
           tb_needs_hugepages(sysfs_link(PCI "/%s/driver", address.text).text,
                              sysfs_text(PCI "/%s/iommu_group/name", address.text).text);
}

static void check_pool(struct checkup *checkup, const char *directory, const char *where)
{
    bool needed = false;
    for (unsigned i = 0; i < checkup->device_count; i++)
        needed |= needs_hugepages(checkup->devices[i]);
    struct pool pool = read_pool(directory);
    if (pool.free_mib > 0 || (pool.total_mib > 0 && checkup->daemon_has_hugepages)) {
        report(checkup, "hugepages", VERDICT_OK, "%ld MiB of %ld MiB are free%s", pool.free_mib,
               pool.total_mib, where);
        return;
    }
    report(checkup, "hugepages", needed ? VERDICT_FAIL : VERDICT_WARN, "none are %s%s; %s",
           pool.total_mib > 0 ? "free" : "reserved", where,
           needed ? "a PCI device without an IOMMU needs them"
                  : "treebeatd runs without them, but slower");
    long present = sysfs_number("%s/hugepages-2048kB/nr_hugepages", directory);
    prescribe(checkup, "echo %ld > %s/hugepages-2048kB/nr_hugepages",
              (present > 0 ? present : 0) + SUGGESTED_PAGES, directory);
}

/* The nodes of the workers, and then of the PCI devices, whose drivers allocate on their own. */
static long node_in_use(const struct checkup *checkup, unsigned index)
{
    if (index < checkup->core_count)
        return core_node(checkup->cores[index]);
    struct phrase address = device_pci_address(checkup->devices[index - checkup->core_count]);
    return address.text[0] != '\0' ? sysfs_number(PCI "/%s/numa_node", address.text) : -1;
}

void check_hugepages(struct checkup *checkup)
{
    bool any_node = false;
    for (unsigned i = 0; i < checkup->core_count + checkup->device_count; i++) {
        long node = node_in_use(checkup, i);
        bool seen = node < 0 || !sysfs_exists(NODES "/node%ld/hugepages", node);
        for (unsigned j = 0; j < i && !seen; j++)
            seen = node_in_use(checkup, j) == node;
        if (!seen)
            check_pool(checkup, phrase(NODES "/node%ld/hugepages", node).text,
                       phrase(" on node %ld", node).text);
        any_node |= !seen;
    }
    if (!any_node)
        check_pool(checkup, "/sys/kernel/mm/hugepages", "");
}

static void add_core(struct tb_line *list, unsigned core)
{
    tb_line_add(list, list->length > 0 ? "," : "");
    tb_line_number(list, core);
}

static bool is_online(unsigned core)
{
    return !sysfs_exists(CPUS "/online") || sysfs_lists_cpu(core, CPUS "/online");
}

static void report_offline(struct checkup *checkup, unsigned core)
{
    bool exists = sysfs_exists(CPUS "/cpu%u", core);
    report(checkup, "isolation", VERDICT_FAIL, "core %u %s", core,
           exists ? "is offline" : "does not exist; choose another for `cores`");
    if (exists)
        prescribe(checkup, "echo 1 > " CPUS "/cpu%u/online", core);
    else
        prescribe(checkup, "lscpu --extended    # lists the cores");
}

static void check_isolation(struct checkup *checkup)
{
    char all_text[1600], shared_text[1600], arguments[TB_LINE_MAX * 2];
    struct tb_line all = tb_line_start(all_text, sizeof(all_text));
    struct tb_line shared = tb_line_start(shared_text, sizeof(shared_text));
    bool on_boot_core = false;
    for (unsigned i = 0; i < checkup->core_count; i++) {
        unsigned core = checkup->cores[i];
        if (!is_online(core)) {
            report_offline(checkup, core);
            continue;
        }
        on_boot_core |= core == 0;
        if (core != 0)
            add_core(&all, core);
        if (core != 0 && !sysfs_lists_cpu(core, CPUS "/isolated"))
            add_core(&shared, core);
    }
    if (on_boot_core) {
        report(checkup, "isolation", VERDICT_WARN,
               "core 0 does the kernel's housekeeping; choose another for `cores`");
        prescribe(checkup, "lscpu --extended    # lists the cores");
    }
    if (shared.length > 0) {
        report(checkup, "isolation", VERDICT_WARN,
               "other tasks may run on core %s and stall its worker", shared_text);
        snprintf(arguments, sizeof(arguments), "isolcpus=%s nohz_full=%s rcu_nocbs=%s", all_text,
                 all_text, all_text);
        prescribe_boot_arguments(checkup, "cores", arguments);
    } else if (all.length > 0) {
        report(checkup, "isolation", VERDICT_OK, "core %s: isolated", all_text);
    }
}

static void check_core(struct checkup *checkup, unsigned index)
{
    unsigned core = checkup->cores[index];
    struct phrase governor = sysfs_text(CPUS "/cpu%u/cpufreq/scaling_governor", core);
    if (governor.text[0] != '\0' && strcmp(governor.text, "performance") != 0) {
        report(checkup, "frequency", VERDICT_WARN, "core %u may slow down: its governor is %s",
               core, governor.text);
        prescribe(checkup, "echo performance > " CPUS "/cpu%u/cpufreq/scaling_governor", core);
    }
    for (unsigned j = 0; j < index; j++) {
        unsigned other = checkup->cores[j];
        if (other != core &&
            sysfs_lists_cpu(other, CPUS "/cpu%u/topology/thread_siblings_list", core)) {
            report(checkup, "isolation", VERDICT_WARN,
                   "cores %u and %u are threads of one physical core; choose another for `cores`",
                   other, core);
            prescribe(checkup, "lscpu --extended    # take CPUs whose CORE differs");
        }
    }
}

/* A daemon starts with the CPUs that are online and not isolated. */
static void assume_default_core(struct checkup *checkup)
{
    cpu_set_t allowed;
    CPU_ZERO(&allowed);
    for (unsigned cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (sysfs_lists_cpu(cpu, CPUS "/online") && !sysfs_lists_cpu(cpu, CPUS "/isolated"))
            CPU_SET(cpu, &allowed);
    }
    checkup->cores[checkup->core_count++] = tb_default_core(&allowed);
}

void check_cores(struct checkup *checkup)
{
    if (checkup->core_count == 0) {
        assume_default_core(checkup);
        struct phrase isolated = sysfs_text(CPUS "/isolated");
        if (isolated.text[0] != '\0') {
            report(
                checkup, "isolation", VERDICT_WARN,
                "core %s is isolated, but the worker runs on core %u unless `cores` says otherwise",
                isolated.text, checkup->cores[0]);
            return;
        }
    }
    check_isolation(checkup);
    for (unsigned i = 0; i < checkup->core_count; i++)
        check_core(checkup, i);
}

void check_tsc(struct checkup *checkup)
{
    struct phrase source = sysfs_text(CLOCKSOURCE "/current_clocksource");
    bool constant = sysfs_has_word("/proc/cpuinfo", "flags", "constant_tsc");
    bool nonstop = sysfs_has_word("/proc/cpuinfo", "flags", "nonstop_tsc");
    bool guest = sysfs_has_word("/proc/cpuinfo", "flags", "hypervisor");
    bool trusted = strcmp(source.text, "tsc") == 0 ||
                   sysfs_has_word(CLOCKSOURCE "/available_clocksource", "", "tsc");
    if ((!constant || !nonstop) && guest) {
        report(checkup, "tsc", VERDICT_WARN, "the hypervisor does not promise a steady TSC");
        prescribe(checkup, "virt-xml GUEST --edit --cpu host-passthrough,+invtsc    # on the host");
    } else if (!constant) {
        report(checkup, "tsc", VERDICT_FAIL, "the TSC's rate changes with the CPU's frequency");
        prescribe(checkup, "cpupower frequency-set --governor performance");
    } else if (!nonstop) {
        report(checkup, "tsc", VERDICT_FAIL, "the TSC stops when a core sleeps deeply");
        prescribe_boot_arguments(checkup, "tsc", "processor.max_cstate=1 intel_idle.max_cstate=1");
    } else if (!trusted && source.text[0] != '\0') {
        report(checkup, "tsc", VERDICT_WARN,
               "the kernel found the TSC unstable and uses %s; a firmware update often cures this",
               source.text);
        prescribe(checkup, "dmesg | grep -i -e tsc -e clocksource    # says why");
    } else if (!guest && source.text[0] != '\0' && strcmp(source.text, "tsc") != 0) {
        report(checkup, "tsc", VERDICT_WARN, "the TSC is steady, but the kernel's clock is %s",
               source.text);
        prescribe(checkup, "echo tsc > " CLOCKSOURCE "/current_clocksource");
    } else {
        report(checkup, "tsc", VERDICT_OK, "the TSC is constant and does not stop");
    }
}
