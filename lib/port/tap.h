/* A tap interface, through which the kernel shares a device that DPDK owns. Needs no DPDK. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "wire/addr.h"

/*
 * Returns a non-blocking descriptor that reads and writes whole Ethernet frames, or -1. The
 * interface is up, has carrier, and goes when the descriptor is closed, unless it was made
 * beforehand with `ip tuntap add`.
 */
int tb_tap_open(const char *name, const struct tb_mac *mac, struct tb_error *error);
bool tb_tap_set_carrier(int fd, bool up);
bool tb_tap_set_mac(int fd, const struct tb_mac *mac);
