/* The engine's clock: the TSC in nanoseconds, from one second at tb_clock_init. */
#pragma once

#include <stdint.h>

/* After tb_eal_start, which measures the TSC's rate. */
void tb_clock_init(void);
uint64_t tb_clock_ns(void);
