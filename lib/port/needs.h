/* What the daemon asks of its host. `treebeat doctor` judges by the same rules. Needs no DPDK. */
#pragma once

#include <sched.h>
#include <stdbool.h>
#include <string.h>

/* The worker's CPU when none is configured. `allowed` is not empty, and has no isolated CPU. */
static inline int tb_default_core(const cpu_set_t *allowed)
{
    int last = CPU_SETSIZE - 1;
    while (last > 0 && !CPU_ISSET(last, allowed))
        last--;
    return last;
}

/* `group` is the `name` of a device's IOMMU group. VFIO makes such groups when it has no IOMMU. */
static inline bool tb_group_lacks_iommu(const char *group)
{
    return strcmp(group, "vfio-noiommu") == 0;
}

/* Without an IOMMU a device uses physical addresses, and only hugepages keep theirs. */
static inline bool tb_needs_hugepages(const char *driver, const char *group)
{
    return strstr(driver, "uio") != NULL || tb_group_lacks_iommu(group);
}
