/* A device's clock, as a function of ours, that a test can make drift, step, wrap or rave. */
#pragma once

#include <cstdint>
#include <random>

class DeviceClock
{
  public:
    double hz = 156.25e6;
    double drift_ppm = 0;
    uint64_t mask = UINT64_MAX; /* the counter's width */
    bool raving = false;

    /* A change of rate takes effect from the previous reading. */
    uint64_t ticks(uint64_t now_ns)
    {
        count_ += static_cast<long double>(now_ns - read_ns_) * hz * (1 + drift_ppm / 1e6) / 1e9;
        read_ns_ = now_ns;
        return (raving ? noise_() : static_cast<uint64_t>(count_)) & mask;
    }

    void step(int64_t ns) { count_ += ns * hz / 1e9; }

  private:
    long double count_ = 1e13;
    uint64_t read_ns_ = 0;
    std::mt19937_64 noise_{1};
};
