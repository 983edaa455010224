/* How to open a device. Needs no DPDK. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "wire/addr.h"

#define TB_DEVICE_TEXT_MAX 512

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
};
