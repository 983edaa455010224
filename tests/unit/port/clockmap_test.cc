#include <gtest/gtest.h>

#include "port/device_clock.h"

extern "C" {
#include "port/clockmap.h"
}

namespace
{

constexpr uint64_t US = 1000, MS = 1000 * US, SECOND = 1000 * MS;

struct ClockMap : testing::Test {
    tb_clockmap map = {};
    DeviceClock clock;
    uint64_t now_ns = SECOND;
    std::mt19937_64 random{7};

    /* Samples every 10 ms, each known to within `blur_ns` on either side. */
    void run(uint64_t span_ns, uint64_t blur_ns = US)
    {
        for (uint64_t end_ns = now_ns + span_ns; now_ns < end_ns;) {
            now_ns += 10 * MS;
            tb_clock_sample sample = {clock.ticks(now_ns), now_ns - random() % blur_ns,
                                      now_ns + random() % blur_ns};
            tb_clockmap_sample(&map, &sample);
        }
    }

    /* How late the map puts a frame that arrives `later_ns` from now, in a stall. */
    int64_t lateness_ns(uint64_t later_ns)
    {
        uint64_t stall_ns = now_ns;
        now_ns += later_ns;
        uint64_t time = clock.ticks(now_ns);
        EXPECT_TRUE(tb_clockmap_convert(&map, &time, 1, stall_ns, now_ns + SECOND));
        return static_cast<int64_t>(time - now_ns);
    }
};

TEST_F(ClockMap, LearnsAnyRateAndIsNeverEarly)
{
    for (double hz : {1e6, 25e6, 156.25e6, 1e9, 4.2e9}) {
        for (uint64_t blur_ns : {US, 50 * US, 500 * US}) {
            SCOPED_TRACE(testing::Message() << hz << " Hz, blur " << blur_ns);
            map = {};
            clock.hz = hz;
            clock.drift_ppm = static_cast<double>(random() % 200) - 100;
            run(10 * SECOND, blur_ns);
            int64_t late_ns = lateness_ns(SECOND);
            EXPECT_GE(late_ns, -2000);
            EXPECT_LE(late_ns, blur_ns == US ? 30 * US : 1000 * US);
            EXPECT_EQ(map.fault, nullptr);
        }
    }
}

TEST_F(ClockMap, GivesNoTimesBeforeTheRateIsConfirmed)
{
    run(300 * MS);
    uint64_t time = clock.ticks(now_ns);
    EXPECT_FALSE(tb_clockmap_convert(&map, &time, 1, now_ns - MS, now_ns));
    EXPECT_EQ(map.fault, nullptr);
}

TEST_F(ClockMap, FollowsARateThatWanders)
{
    run(2 * SECOND);
    for (int second = 0; second < 200; second++) {
        clock.drift_ppm += second < 70 ? 2 : -2;
        run(SECOND);
        int64_t late_ns = lateness_ns(100 * MS);
        ASSERT_GE(late_ns, -2000) << second;
        ASSERT_LE(late_ns, 10000) << second;
    }
}

TEST_F(ClockMap, AStepEitherWayIsAFaultThatHeals)
{
    for (int64_t step_ns : {20000L, -20000L, 37000000000L, -37000000000L}) {
        run(2 * SECOND);
        ASSERT_EQ(map.state, TB_CLOCKMAP_LOCKED);
        ASSERT_EQ(map.fault, nullptr);
        clock.step(step_ns);
        run(10 * MS);
        EXPECT_NE(map.state, TB_CLOCKMAP_LOCKED);
        ASSERT_NE(map.fault, nullptr);
        EXPECT_NE(strstr(map.fault, step_ns > 0 ? "forward" : "back"), nullptr) << map.fault;
    }
}

TEST_F(ClockMap, ASilenceOfHoursIsNoFault)
{
    run(2 * SECOND);
    now_ns += 10000 * SECOND;
    run(SECOND);
    EXPECT_EQ(map.fault, nullptr);
    EXPECT_LE(std::abs(lateness_ns(MS)), 5000);
}

TEST_F(ClockMap, NeverLocksOntoNoiseOrAStoppedClock)
{
    for (bool raving : {true, false}) {
        map = {};
        clock.raving = raving;
        clock.hz = 0;
        for (int i = 0; i < 3000; i++) {
            run(10 * MS);
            ASSERT_NE(map.state, TB_CLOCKMAP_LOCKED);
        }
        EXPECT_NE(map.fault, nullptr);
    }
}

TEST_F(ClockMap, OneWildStampInABurstIsAFault)
{
    for (uint64_t wild : {UINT64_C(0), UINT64_MAX / 2, UINT64_MAX}) {
        for (int place = 0; place < 3; place++) {
            run(2 * SECOND);
            uint64_t good = clock.ticks(now_ns), times[] = {good, good, good};
            times[place] = wild;
            EXPECT_FALSE(tb_clockmap_convert(&map, times, 3, now_ns - MS, now_ns));
            EXPECT_NE(map.fault, nullptr);
        }
    }
}

} // namespace
