/* What a device string names: NAME or NAME,KEY=VALUE,... Needs no DPDK. */
#pragma once

#include <net/if.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define TB_DEVICE_NAME_MAX 64

enum tb_device_kind {
    TB_DEVICE_LINUX,
    TB_DEVICE_PCI,
    TB_DEVICE_VDEV,
};

static inline bool tb_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Fills `name` with what precedes the arguments; a PCI address is written as sysfs has it. */
static inline enum tb_device_kind tb_device_kind(const char *device, char name[TB_DEVICE_NAME_MAX])
{
    int size = (int)strcspn(device, ",");
    unsigned domain = 0, bus, slot, function;
    int end = 0;
    if (sscanf(device, "%8x:%2x:%2x.%1x%n", &domain, &bus, &slot, &function, &end) != 4) {
        domain = 0;
        sscanf(device, "%2x:%2x.%1x%n", &bus, &slot, &function, &end);
    }
    if (end > 0 && end == size) {
        snprintf(name, TB_DEVICE_NAME_MAX, "%04x:%02x:%02x.%x", domain, bus, slot, function);
        return TB_DEVICE_PCI;
    }
    snprintf(name, TB_DEVICE_NAME_MAX, "%.*s", size, device);
    bool like_vdev = tb_starts_with(name, "net_") || tb_starts_with(name, "eth_") ||
                     tb_starts_with(name, "virtio_user");
    return like_vdev && if_nametoindex(name) == 0 ? TB_DEVICE_VDEV : TB_DEVICE_LINUX;
}

/* DPDK heeds the same variable. */
static inline const char *tb_pci_sysfs_dir(void)
{
    const char *dir = getenv("SYSFS_PCI_DEVICES");
    return dir ? dir : "/sys/bus/pci/devices";
}
