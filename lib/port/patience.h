/* Ends a start that hangs or panics inside DPDK, with a sentence and exit status 1. */
#pragma once

#include <stdint.h>

#include "base/time.h"
#include "port/spec.h"

#define TB_START_LIMIT_NS (60 * TB_SECOND) /* for each step; systemd waits 90 s */

/*
 * Until tb_patience_end, on the same thread. SIGTERM and SIGINT wait until then too, but for no
 * more than a few seconds. The texts must last as long.
 */
void tb_patience_begin(const char *what, const char *advice, uint64_t limit_ns);
void tb_patience_end(void);
/* The likely cause of a hang with these devices. */
const char *tb_hang_advice(const struct tb_device_spec *devices, unsigned count);
