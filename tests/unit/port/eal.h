/* DPDK can be started once in a process, so tests share it. */
#pragma once

#include <stdexcept>

extern "C" {
#include "port/clock.h"
#include "port/device.h"
}

inline void start_eal_once()
{
    static bool started;
    if (started)
        return;
    static char no_huge[] = "--no-huge", memory[] = "-m256";
    char *extra[] = {no_huge, memory};
    tb_eal_options options = {nullptr, nullptr, 0, 1, 2, extra};
    tb_error error = {};
    if (!tb_eal_start(&options, &error))
        throw std::runtime_error(error.text);
    tb_clock_init();
    started = true;
}
