#include "port/pci.h"

#include <errno.h>
#include <limits.h>
#include <unistd.h>

#include "port/kind.h"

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

bool tb_pci_check(const char *address, bool hugepages, struct tb_error *error)
{
    char path[PATH_MAX], driver[NAME_MAX + 1];
    snprintf(path, sizeof(path), "%s/%s", tb_pci_sysfs_dir(), address);
    if (access(path, F_OK) < 0)
        return tb_fail(error, "there is no PCI device %s; `dpdk-devbind.py --status` lists them",
                       address);

    read_link(address, "driver", driver);
    /* These share the device with their kernel driver. */
    if (tb_starts_with(driver, "mlx") || strcmp(driver, "mana") == 0)
        return true;
    if (strcmp(driver, "vfio-pci") == 0)
        return check_vfio(address, error);
    if (!strstr(driver, "uio"))
        return tb_fail(error,
                       "PCI device %s is bound to %s; run `modprobe vfio-pci && dpdk-devbind.py "
                       "--bind=vfio-pci %s`, or name its Linux interface instead",
                       address, driver[0] ? driver : "no driver", address);
    return hugepages || tb_fail(error,
                                "PCI device %s is bound to %s, which needs hugepages; run `sysctl "
                                "vm.nr_hugepages=512`",
                                address, driver);
}
