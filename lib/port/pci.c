#include "port/pci.h"

#include <errno.h>
#include <limits.h>
#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "port/kind.h"
#include "port/needs.h"

/* The first line of one of the device's files; empty if it has no such file. */
static void read_line(const char *address, const char *attribute, char line[NAME_MAX + 1])
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/%s/%s", tb_pci_sysfs_dir(), address, attribute);
    FILE *file = fopen(path, "re");
    if (!file || !fgets(line, NAME_MAX + 1, file))
        line[0] = '\0';
    line[strcspn(line, "\n")] = '\0';
    if (file)
        fclose(file);
}

long tb_pci_number(const char *address, const char *attribute)
{
    char line[NAME_MAX + 1];
    read_line(address, attribute, line);
    return line[0] ? strtol(line, NULL, 0) : -1;
}

/* The last part of the target of one of the device's links; empty if it has no such link. */
static void read_link(const char *address, const char *link, char name[NAME_MAX + 1])
{
    char path[PATH_MAX], target[PATH_MAX];
    snprintf(path, sizeof(path), "%s/%s/%s", tb_pci_sysfs_dir(), address, link);
    ssize_t size = readlink(path, target, sizeof(target) - 1);
    target[size > 0 ? size : 0] = '\0';
    const char *slash = strrchr(target, '/');
    snprintf(name, NAME_MAX + 1, "%.*s", NAME_MAX, slash ? slash + 1 : target);
}

static bool check_vfio(const char *address, struct tb_error *error)
{
    char group[NAME_MAX + 1], path[PATH_MAX];
    read_link(address, "iommu_group", group);
    if (!group[0])
        return tb_fail(error,
                       "PCI device %s is in no IOMMU group; boot with `intel_iommu=on iommu=pt`",
                       address);
    snprintf(path, sizeof(path), "/dev/vfio/%s", group);
    if (access(path, R_OK | W_OK) < 0 && errno == EACCES)
        return tb_fail(error, "PCI device %s is closed to this user; run `chown %u %s`", address,
                       (unsigned)getuid(), path);
    return true;
}

/* One opens such a group, and the other reads physical addresses. */
static bool check_powers(const char *address, struct tb_error *error)
{
    const unsigned wanted = CAP_TO_MASK(CAP_SYS_RAWIO) | CAP_TO_MASK(CAP_SYS_ADMIN);
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};
    return syscall(SYS_capget, &header, held) != 0 || (held[0].effective & wanted) == wanted ||
           tb_fail(error,
                   "PCI device %s has no IOMMU, and so needs more capabilities; run as root, and "
                   "add `CapabilityBoundingSet=CAP_SYS_RAWIO CAP_SYS_ADMIN` with `systemctl edit "
                   "treebeatd`",
                   address);
}

bool tb_pci_check(const char *address, bool hugepages, struct tb_error *error)
{
    char path[PATH_MAX], driver[NAME_MAX + 1], group[NAME_MAX + 1];
    snprintf(path, sizeof(path), "%s/%s", tb_pci_sysfs_dir(), address);
    if (access(path, F_OK) < 0)
        return tb_fail(error, "there is no PCI device %s; `dpdk-devbind.py --status` lists them",
                       address);

    read_link(address, "driver", driver);
    /* These share the device with their kernel driver. */
    if (tb_starts_with(driver, "mlx") || strcmp(driver, "mana") == 0)
        return true;
    bool vfio = strcmp(driver, "vfio-pci") == 0;
    if (!vfio && !strstr(driver, "uio"))
        return tb_fail(error,
                       "PCI device %s is bound to %s; run `modprobe vfio-pci && dpdk-devbind.py "
                       "--bind=vfio-pci %s`, or name its Linux interface instead",
                       address, driver[0] ? driver : "no driver", address);
    read_line(address, "iommu_group/name", group);
    if (!hugepages && tb_needs_hugepages(driver, group))
        return tb_fail(error,
                       "PCI device %s is bound to %s without an IOMMU, which needs hugepages on "
                       "its NUMA node; run `sysctl vm.nr_hugepages=512`",
                       address, driver);
    return !vfio || (tb_group_lacks_iommu(group) ? check_powers : check_vfio)(address, error);
}
