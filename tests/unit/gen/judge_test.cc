#include "rig.h"

namespace
{

/* Times are in milliseconds. All were Up at 1000; the Detection Time is 300, the tolerance 50. */
struct Judge : testing::Test {
    gen_ledger ledger{};
    gen_sightings sightings{};

    Judge() { ledger.keeps_outages = true; }

    ~Judge() override
    {
        gen_ledger_free(&ledger);
        free(sightings.items);
    }

    void gap(uint32_t key, uint64_t from, uint64_t to, gen_cause cause = GEN_INJECTED)
    {
        uint64_t deadline_ns = (from + 300) * TB_MS;
        gen_ledger_outage(&ledger, {from * TB_MS, deadline_ns, deadline_ns, to * TB_MS, key,
                                    static_cast<uint8_t>(cause)});
    }

    void down(uint32_t key, uint64_t at, uint64_t read_after = 0)
    {
        gen_sightings_add(&sightings, {at * TB_MS, (at + read_after) * TB_MS, 0, key, true, false});
    }

    void up(uint32_t key, uint64_t at)
    {
        gen_sightings_add(&sightings, {at * TB_MS, at * TB_MS, 0, key, false, false});
    }

    gen_verdict verdict() { return gen_judge(&ledger, &sightings, 1000 * TB_MS, 50 * TB_MS); }
};

TEST_F(Judge, LatenessIsByTheReadersClockAndByRank)
{
    for (uint32_t key = 200; key > 0; key--) {
        gap(key, 2000, 9000);
        down(key, 2300, key);
    }
    gen_verdict result = verdict();
    EXPECT_EQ(result.detected, 200u);
    EXPECT_EQ(result.late, 150u);
    EXPECT_EQ(result.lateness.p50_ns, 100 * TB_MS);
    EXPECT_EQ(result.lateness.p99_ns, 198 * TB_MS);
    EXPECT_EQ(result.lateness.max_ns, 200 * TB_MS);
    EXPECT_EQ(result.first_to_last_ns, 199 * TB_MS);
    EXPECT_EQ(result.missed + result.false_downs, 0u);
}

TEST_F(Judge, AnOutageWithoutADownIsMissedUnlessItWasTooShort)
{
    gap(1, 2000, 2351);
    gap(2, 2000, 2349);
    gen_verdict result = verdict();
    EXPECT_EQ(result.missed, 1u);
    EXPECT_EQ(result.too_short, 1u);
}

TEST_F(Judge, ADownIsFalseWithoutAnOutageOfItsOwn)
{
    gap(1, 2000, 9000);
    down(1, 2299); /* early */
    down(2, 2300); /* another session */
    gap(3, 2000, 2400);
    down(3, 2300);
    up(3, 2400);
    down(3, 2500); /* a second for the same outage */
    gap(4, 2000, 2310, GEN_UNPLANNED);
    down(4, 5000); /* long after it */
    gen_verdict result = verdict();
    EXPECT_EQ(result.false_downs, 4u);
    EXPECT_EQ(result.detected, 1u);
    EXPECT_EQ(result.missed, 0u);
}

TEST_F(Judge, TheGeneratorsOwnGapsAreNotTheDevicesFault)
{
    gen_ledger_stall(&ledger, 2050 * TB_MS, 2500 * TB_MS);
    for (uint64_t us = 4050000; us < 4500000; us += 100)
        gen_ledger_blocked(&ledger, us * TB_US, (us + 90) * TB_US);
    gap(1, 2000, 2500, GEN_UNPLANNED);
    down(1, 2300);
    gap(2, 2000, 2500, GEN_UNPLANNED);
    gap(3, 4000, 4500, GEN_UNPLANNED);
    down(3, 4300);
    gap(4, 1900, 2500); /* one packet lost on purpose, and the stall did the rest */
    down(4, 2200);
    gap(5, 1900, 2500);
    gen_verdict result = verdict();
    EXPECT_EQ(result.after_stalls, 2u);
    EXPECT_EQ(result.after_back_pressure, 1u);
    EXPECT_EQ(result.false_downs + result.missed + result.detected, 0u);
}

TEST_F(Judge, ADownReadThroughAStallIsNotLateAndNotCalm)
{
    gen_ledger_stall(&ledger, 2290 * TB_MS, 2400 * TB_MS);
    gap(1, 2000, 9000);
    down(1, 2300, 100);
    gap(2, 3000, 9000);
    down(2, 3300, 1);
    gen_verdict result = verdict();
    EXPECT_EQ(result.late, 0u);
    EXPECT_EQ(result.lateness.max_ns, 100 * TB_MS);
    EXPECT_EQ(result.calm_lateness.count, 1u);
    EXPECT_EQ(result.calm_lateness.max_ns, TB_MS);
}

TEST_F(Judge, ASessionThatIsStillDownOwesNoSecondDown)
{
    for (uint32_t key : {1, 2}) {
        gap(key, 2000, 3000);
        down(key, 2300);
        gap(key, 3000, 4000);
    }
    up(2, 3000);
    EXPECT_EQ(verdict().missed, 1u);
}

TEST_F(Judge, ASlowReaderStillPairsEachDownWithItsOutage)
{
    gap(1, 2000, 2500);
    gap(1, 3000, 3500);
    down(1, 2300, 2000);
    down(1, 3300, 1001);
    gen_verdict result = verdict();
    EXPECT_EQ(result.detected, 2u);
    EXPECT_EQ(result.lateness.max_ns, 2000 * TB_MS);
}

TEST_F(Judge, TheWarmUpIsNotJudged)
{
    down(1, 900);
    gen_verdict result = verdict();
    EXPECT_EQ(result.in_warm_up, 1u);
    EXPECT_EQ(result.false_downs, 0u);
}

} // namespace
