/* The engine's clock: the TSC in nanoseconds, from one second at tb_clock_init. */
#pragma once

#include <stdint.h>

/* After tb_eal_start, which measures the TSC's rate. */
void tb_clock_init(void);
uint64_t tb_clock_ns(void);

/* For tests: tb_clock_ns and every queue read `now_ns` instead, until it is called with NULL. */
void tb_clock_substitute(uint64_t (*now_ns)(void *context), void *context);
