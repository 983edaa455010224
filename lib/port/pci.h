/* Finds what would keep DPDK from taking a PCI device. It only reads sysfs. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

#define TB_VENDOR_VIRTIO 0x1af4
#define TB_VENDOR_VMWARE 0x15ad

/* An attribute such as "vendor" or "numa_node"; -1 if there is none, or no such device. */
long tb_pci_number(const char *address, const char *attribute);
bool tb_pci_check(const char *address, bool hugepages, struct tb_error *error);
