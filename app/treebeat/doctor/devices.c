/* `doctor`: each device's driver, IOMMU group and NUMA node. */
#include <fnmatch.h>
#include <string.h>

#include "doctor/doctor.h"
#include "port/needs.h"

#define HEX "[0-9a-fA-F]"
#define BUS_DEVICE_FUNCTION HEX HEX ":" HEX HEX ".[0-7]"
#define MELLANOX 0x15b3

struct phrase device_pci_address(const char *device)
{
    struct phrase name = phrase("%.*s", (int)strcspn(device, ","), device);
    if (fnmatch(BUS_DEVICE_FUNCTION, name.text, 0) == 0)
        name = phrase("0000:%s", name.text);
    if (fnmatch(HEX HEX HEX HEX "*:" BUS_DEVICE_FUNCTION, name.text, 0) != 0)
        return phrase("%s", "");
    for (char *c = name.text; *c != '\0'; c++)
        *c |= *c >= 'A' && *c <= 'F' ? 0x20 : 0;
    return name;
}

static bool is_one_of(const char *word, const char *const *words)
{
    while (*words != NULL && strcmp(word, *words) != 0)
        words++;
    return *words != NULL;
}

static bool has_iommu(void)
{
    struct sysfs_names units, groups;
    sysfs_list(&units, "", "/sys/class/iommu");
    sysfs_list(&groups, "", "/sys/kernel/iommu_groups");
    /* VFIO's no-IOMMU mode makes groups too. */
    return units.count > 0 ||
           (groups.count > 0 &&
            !tb_group_lacks_iommu(
                sysfs_text("/sys/kernel/iommu_groups/%s/name", groups.names[0]).text));
}

static void check_iommu(struct checkup *checkup, bool needed)
{
    if (has_iommu()) {
        report(checkup, "iommu", VERDICT_OK, "it is on");
        return;
    }
    if (!needed && checkup->device_count > 0) {
        report(checkup, "iommu", VERDICT_OK, "it is off, and these devices do not need it");
        return;
    }
    bool bypassed =
        sysfs_text("/sys/module/vfio/parameters/enable_unsafe_noiommu_mode").text[0] == 'Y';
    report(checkup, "iommu", needed && !bypassed ? VERDICT_FAIL : VERDICT_WARN,
           "it is off, %s; turn on VT-d or AMD-Vi in the firmware too",
           bypassed ? "so devices can write to any memory, and treebeatd needs hugepages, "
                      "CAP_SYS_RAWIO and CAP_SYS_ADMIN"
                    : "and vfio-pci needs it");
    bool amd = sysfs_has_word("/proc/cpuinfo", "vendor_id", "AuthenticAMD");
    prescribe_boot_arguments(checkup, "iommu", amd ? "iommu=pt" : "intel_iommu=on iommu=pt");
}

/* VFIO opens a group only if no kernel driver does DMA with any device in it. */
static void check_group(struct checkup *checkup, const char *address)
{
    static const char *const harmless[] = {"", "vfio-pci", "pci-stub", "pcieport", NULL};
    struct sysfs_names members;
    sysfs_list(&members, "", PCI "/%s/iommu_group/devices", address);
    for (unsigned i = 0; i < members.count; i++) {
        const char *other = members.names[i];
        struct phrase driver = sysfs_link(PCI "/%s/driver", other);
        if (strcmp(other, address) == 0 || is_one_of(driver.text, harmless))
            continue;
        report(
            checkup, "iommu", VERDICT_FAIL,
            "%s shares its IOMMU group with %s, which %s drives; give that up, or use another slot",
            address, other, driver.text);
        prescribe(checkup, "dpdk-devbind.py --bind=vfio-pci %s", other);
    }
}

/* These NICs stay with the kernel's driver, and DPDK works beside it. */
static bool is_bifurcated(const char *address)
{
    static const char *const drivers[] = {"mlx5_core", "mlx4_core", NULL};
    return sysfs_number(PCI "/%s/vendor", address) == MELLANOX ||
           is_one_of(sysfs_link(PCI "/%s/driver", address).text, drivers);
}

/* Returns whether the device goes through VFIO. */
static bool check_binding(struct checkup *checkup, const char *address)
{
    static const char *const uio[] = {"igb_uio", "uio_pci_generic", NULL};
    struct phrase driver = sysfs_link(PCI "/%s/driver", address);
    bool bifurcated = is_bifurcated(address), by_uio = !bifurcated && is_one_of(driver.text, uio);
    const char *wanted = !bifurcated                             ? "vfio-pci"
                         : strcmp(driver.text, "mlx4_core") == 0 ? "mlx4_core"
                                                                 : "mlx5_core";
    if (strcmp(driver.text, wanted) == 0) {
        report(checkup, "driver", VERDICT_OK, "%s is bound to %s", address, wanted);
        return !bifurcated;
    }
    struct sysfs_names interfaces;
    sysfs_list(&interfaces, "", PCI "/%s/net", address);
    report(checkup, "driver", by_uio ? VERDICT_WARN : VERDICT_FAIL, "%s is bound to %s, %s %s%s",
           address, driver.text[0] != '\0' ? driver.text : "no driver",
           by_uio ? "which is less safe than" : "but DPDK needs", wanted,
           interfaces.count > 0 ? phrase("; the kernel will lose %s", interfaces.names[0]).text
                                : "");
    prescribe(checkup, "modprobe %s", wanted);
    if (interfaces.count > 0)
        prescribe(checkup, "ip link set %s down", interfaces.names[0]);
    prescribe(checkup, "dpdk-devbind.py --bind=%s %s", wanted, address);
    return !bifurcated && !by_uio;
}

static void check_node(struct checkup *checkup, const char *device, long node)
{
    unsigned near = 0;
    for (unsigned i = 0; i < checkup->core_count && node >= 0; i++) {
        long worker_node = core_node(checkup->cores[i]);
        near += worker_node == node;
        if (worker_node < 0 || worker_node == node)
            continue;
        report(checkup, "numa", VERDICT_WARN,
               "%s is on node %ld, but core %u is on node %ld; take `cores` from %s", device, node,
               checkup->cores[i], worker_node,
               sysfs_text("/sys/devices/system/node/node%ld/cpulist", node).text);
        prescribe(checkup, "lscpu --extended=CPU,NODE,CORE    # then edit `cores` and restart");
    }
    if (near > 0 && near == checkup->core_count)
        report(checkup, "numa", VERDICT_OK, "%s and the workers are on node %ld", device, node);
}

static void check_interface(struct checkup *checkup, const char *name)
{
    if (sysfs_exists("/sys/class/net/%s", name)) {
        report(checkup, "driver", VERDICT_OK, "%s is a Linux interface, and needs no binding",
               name);
        check_node(checkup, name, sysfs_number("/sys/class/net/%s/device/numa_node", name));
    } else if (strncmp(name, "net_", strlen("net_")) == 0) {
        report(checkup, "driver", VERDICT_OK, "%.*s is a virtual device, and needs no binding",
               (int)strcspn(name, ","), name);
    } else {
        report(checkup, "driver", VERDICT_FAIL, "there is no interface called %s", name);
        prescribe(checkup, "ip -brief link    # lists the interfaces");
    }
}

void check_devices(struct checkup *checkup)
{
    bool needs_iommu = false;
    for (unsigned i = 0; i < checkup->device_count; i++) {
        struct phrase address = device_pci_address(checkup->devices[i]);
        if (address.text[0] == '\0') {
            check_interface(checkup, checkup->devices[i]);
        } else if (!sysfs_exists(PCI "/%s", address.text)) {
            report(checkup, "driver", VERDICT_FAIL, "there is no PCI device %s", address.text);
            prescribe(checkup, "dpdk-devbind.py --status-dev net    # lists the NICs");
        } else {
            if (check_binding(checkup, address.text)) {
                needs_iommu = true;
                check_group(checkup, address.text);
            }
            check_node(checkup, address.text, sysfs_number(PCI "/%s/numa_node", address.text));
        }
    }
    check_iommu(checkup, needs_iommu);
}
