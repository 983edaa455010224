/* Finds what would keep DPDK from taking a PCI device. It only reads sysfs. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

bool tb_pci_check(const char *address, bool hugepages, struct tb_error *error);
