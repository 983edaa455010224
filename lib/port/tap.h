/* A tap interface, through which the kernel shares a device that DPDK owns. Needs no DPDK. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "wire/addr.h"

/*
 * Returns a non-blocking descriptor that reads and writes whole Ethernet frames, or -1. The
 * interface is up and has carrier. It outlives the descriptor, with its addresses but no carrier.
 * `made` is false if it was there already.
 */
int tb_tap_open(const char *name, const struct tb_mac *mac, bool *made, struct tb_error *error);
void tb_tap_remove_on_close(int fd);
bool tb_tap_set_carrier(int fd, bool up);
bool tb_tap_set_mac(int fd, const struct tb_mac *mac);
