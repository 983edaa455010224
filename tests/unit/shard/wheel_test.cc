#include <map>
#include <memory>
#include <random>

#include <gtest/gtest.h>

extern "C" {
#include "base/time.h"
#include "shard/wheel.h"
}

namespace
{

constexpr uint32_t SLOTS = 3000;
constexpr uint64_t FINE_TICK_NS = 1 << TB_WHEEL_FINE_SHIFT;

// Uses the wheel as a worker does, beside a plain map of what should be due when.
class Wheel : public testing::Test
{
  protected:
    void SetUp() override
    {
        ASSERT_TRUE(tb_wheel_init(wheel.get(), &memory, SLOTS, TB_ANY_NODE, now_ns));
    }
    void TearDown() override { tb_wheel_release(&memory); }

    void set(uint32_t slot, uint64_t at_ns, bool lazy)
    {
        tb_wheel_set(wheel.get(), {slot, lazy}, at_ns);
        if (at_ns == TB_NEVER)
            due.erase(slot);
        else
            due[slot] = at_ns;
    }

    void fire(uint64_t most_late_ns)
    {
        tb_timer timers[7];
        for (unsigned count; (count = tb_wheel_take(wheel.get(), now_ns, timers, 7)) > 0;) {
            for (const tb_timer &timer : std::vector(timers, timers + count)) {
                ASSERT_EQ(due.count(timer.slot), 1u) << "a cancelled timer came up";
                taken++;
                if (due[timer.slot] > now_ns) {
                    tb_wheel_put(wheel.get(), timer, due[timer.slot]);
                    continue;
                }
                EXPECT_LE(now_ns - due[timer.slot], most_late_ns);
                tb_wheel_forget(wheel.get(), timer.slot);
                due.erase(timer.slot);
            }
        }
    }

    void run_until(uint64_t end_ns)
    {
        while (now_ns < end_ns) {
            now_ns = std::max(now_ns, tb_wheel_next_ns(wheel.get(), end_ns));
            fire(FINE_TICK_NS);
        }
    }

    std::unique_ptr<tb_wheel> wheel = std::make_unique<tb_wheel>();
    tb_wheel_memory memory{};
    std::map<uint32_t, uint64_t> due;
    uint64_t now_ns = TB_SECOND, taken = 0;
    std::mt19937_64 random{5880};
};

TEST_F(Wheel, EveryTimerComesWithinATickWhateverIsMovedOrCancelled)
{
    for (unsigned i = 0; i < 30000; i++) {
        uint64_t at_ns = now_ns + 1 + random() % (UINT64_C(1) << (10 + random() % 36));
        set(1 + random() % (SLOTS - 1), random() % 5 == 0 ? TB_NEVER : at_ns, random() % 2);
        run_until(now_ns + random() % (200 * TB_US));
    }
    EXPECT_GT(due.size(), 500u);
    run_until(now_ns + (UINT64_C(1) << 46));
    EXPECT_TRUE(due.empty());
}

TEST_F(Wheel, AfterALongStallAllThatIsDueComesAndNothingElse)
{
    for (uint32_t slot = 1; slot < SLOTS; slot++)
        set(slot, now_ns + slot * 20 * TB_MS, slot % 2);
    now_ns += 30 * TB_SECOND + TB_MS;
    set(1, now_ns + TB_MS, false); // before the wheel has caught up
    fire(TB_NEVER);
    EXPECT_EQ(due.size(), SLOTS - 1500);
    run_until(now_ns + 31 * TB_SECOND);
    EXPECT_TRUE(due.empty());
}

TEST_F(Wheel, ATimerIsLookedAtOnceOnEachLevel)
{
    set(1, now_ns + 3600 * TB_SECOND, false);
    run_until(now_ns + 3601 * TB_SECOND);
    EXPECT_TRUE(due.empty());
    EXPECT_EQ(taken, unsigned{TB_WHEEL_LEVELS});
}

TEST_F(Wheel, MovingTimersTakesNoMoreMemory)
{
    for (unsigned i = 0; i < 100000; i++)
        set(1 + i % 10, now_ns + random() % (5 * TB_SECOND), false);
    EXPECT_LE(wheel->last_chunk, 10 * TB_WHEEL_CHUNK);
}

} // namespace
