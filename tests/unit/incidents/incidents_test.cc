#include "incidents/rig.h"

namespace
{

struct Incidents : testing::Test, Rig {
    Incidents()
    {
        put(0, 100, "a");
        put(100, 300, "b");
        put(300, 1000, "c");
    }
};

TEST_F(Incidents, OneCutIsOneIncidentWhateverTheTimers)
{
    cut(0, 40, NIGHT, 3300);
    settle(NIGHT + 100 * MS);
    cut(40, 70, NIGHT, 300 * MS);
    settle(NIGHT + SECOND);
    cut(70, 100, NIGHT, 10 * SECOND);
    EXPECT_EQ(whys(), Lines{"via a (100 of 100)"});
    EXPECT_EQ(told.at(1).start_us, NIGHT);
}

TEST_F(Incidents, DownsAtOneTimeThatBeganApartAreTwo)
{
    for (uint32_t path = 0; path < 100; path++)
        add({path, path, 10 * MS, NIGHT - 500 * MS, NIGHT, false});
    for (uint32_t path = 100; path < 300; path++)
        add({path, path, 10 * MS, NIGHT - 30 * MS, NIGHT, false});
    EXPECT_EQ(whys(), (Lines{"via a (100 of 100)", "via b (200 of 200)"}));
}

TEST_F(Incidents, CutsTwoIntervalsApartAreTwo)
{
    cut(0, 100);
    cut(100, 300, NIGHT + 20 * MS);
    EXPECT_EQ(whys(), (Lines{"via a (100 of 100)", "via b (200 of 200)"}));
}

TEST_F(Incidents, AStrayOutageJustBeforeACutDoesNotSplitIt)
{
    down(999, NIGHT - 150 * MS, 100 * MS);
    cut(100, 300, NIGHT, 100 * MS);
    ASSERT_EQ(incident_of.at(100), 1U);
    EXPECT_EQ(whys(), (Lines{"no common cause", "via b (200 of 200)"}));
    EXPECT_EQ(incident_of.at(100), 2U);
}

TEST_F(Incidents, HeadsThatWereALittleLateDoNotSplitACut)
{
    for (uint32_t path = 100; path < 300; path++) {
        down(path, NIGHT - 115 * MS + (path - 100) * 115 * MS / 199, 100 * MS);
        if (path % 70 == 0)
            settle();
    }
    EXPECT_EQ(whys(), Lines{"via b (200 of 200)"});
    EXPECT_EQ(incident_of.at(100), incident_of.at(299));
}

TEST_F(Incidents, OneThatJustMissesACutAndLacksItsCauseStaysApart)
{
    down(999, NIGHT - 110 * MS, 100 * MS);
    cut(100, 300, NIGHT, 100 * MS);
    EXPECT_EQ(whys(), (Lines{"no common cause", "via b (200 of 200)"}));
}

TEST_F(Incidents, ASlowPathThatFitsTwoJoinsTheOneWhoseCauseItShares)
{
    cut(1, 100);
    cut(100, 300, NIGHT + 200 * MS);
    settle();
    down(0, NIGHT - 300 * MS, SECOND);
    EXPECT_EQ(whys(), (Lines{"via a (100 of 100)", "via b (200 of 200)"}));
    EXPECT_EQ(incident_of.at(0), 1U);
}

TEST_F(Incidents, ADownThatTheHeadSignalsBeganBeforeItsPacket)
{
    cut(0, 99);
    add({99, 99, 100 * MS, NIGHT + 60 * MS, NIGHT + 60 * MS, false});
    EXPECT_EQ(whys(), Lines{"via a (100 of 100)"});
}

TEST_F(Incidents, ADownWithoutAnIntervalBeganAtAnyTimeSinceItsLastPacket)
{
    cut(0, 99);
    add({99, 99, 0, NIGHT - SECOND, NIGHT + SECOND, false});
    EXPECT_EQ(whys(), Lines{"via a (100 of 100)"});
}

TEST_F(Incidents, TellsOfAnIncidentOnlyWhenItChanges)
{
    cut(0, 100);
    settle();
    told.clear();
    EXPECT_EQ(whys(), Lines{});
}

TEST_F(Incidents, ForgetsAnIncidentAfterAMinute)
{
    cut(0, 99);
    settle(NIGHT + 61 * SECOND);
    down(99, NIGHT, 30 * SECOND);
    EXPECT_EQ(incident_of.at(99), 2U);
}

TEST_F(Incidents, AFlappingPathMakesAnIncidentEachTime)
{
    for (uint64_t flap = 0; flap < 3000; flap++)
        down(0, NIGHT + flap * 50 * MS);
    EXPECT_EQ(whys().size(), 3000U);
}

} // namespace
