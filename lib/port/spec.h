/* How to open a device. Needs no DPDK. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "wire/addr.h"

#define TB_DEVICE_TEXT_MAX 512
#define TB_VLAN_IDS 4096

enum tb_linux_driver {
    TB_DRIVER_AF_PACKET,
    TB_DRIVER_AF_XDP,
};

struct tb_profile;

struct tb_device_spec {
    char
        device[TB_DEVICE_TEXT_MAX]; /* a Linux interface, a PCI address, or a vdev with arguments */
    uint8_t driver;                 /* for a Linux interface */
    bool promiscuous;               /* a port has a MAC address that is not the device's */
    const struct tb_profile *profile;
    uint64_t vlans[TB_VLAN_IDS / 64]; /* a bit for each id in its ports' tags */
};

static inline void tb_spec_add_vlan(struct tb_device_spec *spec, uint16_t id)
{
    if (id != 0)
        spec->vlans[id / 64] |= UINT64_C(1) << id % 64;
}
