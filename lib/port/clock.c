#include "port/clock.h"

#include <time.h>

#include "base/time.h"
#include "port/tsc.h"

#define CALIBRATION_NS (20 * TB_MS)
#define READ_TRIES 32

struct tb_tsc tb_tsc;

struct reading {
    uint64_t cycles;
    uint64_t ns;
};

/* The quickest of several tries is one that nothing interrupted. */
static struct reading read_both_clocks(void)
{
    struct reading best = {0};
    uint64_t best_cycles = UINT64_MAX;
    for (int i = 0; i < READ_TRIES; i++) {
        struct timespec now;
        uint64_t before = rte_rdtsc_precise();
        clock_gettime(CLOCK_MONOTONIC_RAW, &now);
        uint64_t cycles = rte_rdtsc_precise() - before;
        if (cycles < best_cycles) {
            best_cycles = cycles;
            best = (struct reading){before + cycles / 2, now.tv_sec * TB_SECOND + now.tv_nsec};
        }
    }
    return best;
}

/* DPDK rounds its own measure to 10 MHz, which would make timers up to 0.25% early. */
void tb_clock_init(void)
{
    if (tb_tsc.scale)
        return;
    struct reading first = read_both_clocks(), last;
    do {
        nanosleep(&(struct timespec){.tv_nsec = CALIBRATION_NS}, NULL);
        last = read_both_clocks();
    } while (last.ns - first.ns < CALIBRATION_NS);

    tb_tsc.scale = ((unsigned __int128)(last.ns - first.ns) << 32) / (last.cycles - first.cycles);
    tb_tsc.offset_ns = TB_SECOND - (uint64_t)((unsigned __int128)last.cycles * tb_tsc.scale >> 32);
}

uint64_t tb_clock_ns(void)
{
    return tb_tsc_ns();
}

void tb_clock_substitute(uint64_t (*now_ns)(void *context), void *context)
{
    tb_tsc.substitute = now_ns;
    tb_tsc.context = context;
}
