#include "incidents/rig.h"

namespace
{

struct Causes : testing::Test, Rig {
    Causes()
    {
        put(0, 800, "p3 p7 p3-p7");
        put(800, 1100, "p3 p4 p3-p4");
        put(1100, 1500, "p1 p3 p1-p3");
        put(1500, 5000, "p1 p7 p4 p1-p7 p4-p7");
    }
};

TEST_F(Causes, NamesTheLinkThatSparesTheHealthyPaths)
{
    setenv("TZ", "UTC", 1);
    tzset();
    cut(0, 800);
    settle();
    EXPECT_EQ(told.at(1).line, "800 paths down at 03:12:07.120: via p3-p7 (800 of 800)");
}

TEST_F(Causes, NamesANodeRatherThanEachOfItsLinks)
{
    cut(0, 1500);
    EXPECT_EQ(whys(), Lines{"via p3 (1500 of 1500)"});
}

TEST_F(Causes, TwoCutsAreNotBlamedOnTheNodeBetweenThem)
{
    cut(0, 1100);
    EXPECT_EQ(whys(), Lines{"via p3-p7 (800 of 800) and via p3-p4 (300 of 300)"});
}

TEST_F(Causes, GivesValuesThatItCannotTellApart)
{
    cut(1500, 5000);
    EXPECT_EQ(whys(), Lines{"via p1-p7 or via p4-p7 (3500 of 3500, cannot tell which)"});
}

TEST_F(Causes, SaysThatNothingFitsScatteredFailures)
{
    for (uint32_t path = 0; path < 5000; path += 3)
        down(path);
    EXPECT_EQ(whys(), Lines{"no common cause"});
}

TEST_F(Causes, WhatEverySurvivorHasTooIsNoCause)
{
    Rig plain;
    plain.put(0, 100, "");
    plain.cut(0, 70);
    EXPECT_EQ(plain.whys(), Lines{"no common cause"});
}

TEST_F(Causes, ATagOfEachPathsOwnIsNoCauseOfMany)
{
    for (uint32_t path = 0; path < 6; path++)
        put(path, {{"circuit", std::to_string(path)}});
    cut(0, 5);
    down(5, NIGHT + SECOND);
    EXPECT_EQ(whys(), (Lines{"no common cause", "circuit 5 (1 of 1)"}));
}

TEST_F(Causes, CountsWhatTheCauseLeaves)
{
    cut(0, 800);
    down(4000);
    EXPECT_EQ(whys(), Lines{"via p3-p7 (800 of 800); 1 unexplained"});
}

TEST_F(Causes, NeedsNoInventoryToNameAHeadOrAPort)
{
    for (uint32_t path = 0; path < 60; path++)
        put(path, {}, 1 + path / 10, path < 30 ? "p0" : "p1");
    cut(0, 10);
    cut(30, 60, NIGHT + SECOND);
    EXPECT_EQ(whys(), (Lines{"head 198.51.100.1 (10 of 10)", "port p1 (30 of 30)"}));
}

TEST_F(Causes, OnlyViaHasManyValues)
{
    for (uint32_t path = 0; path < 10; path++)
        put(path, {{"duct", "east \x1b[2Jbridge"}, {"empty", ""}});
    cut(0, 10);
    EXPECT_EQ(whys(), Lines{"duct east ?[2Jbridge (10 of 10)"});
}

TEST_F(Causes, APathThatWasDownAlreadyIsNoEvidence)
{
    for (uint32_t path = 0; path < 500; path++)
        tb_causes_set_up(model, path, false);
    cut(500, 800);
    EXPECT_EQ(whys(), Lines{"via p3-p7 (300 of 300)"});
}

TEST_F(Causes, APathThatIsUpAgainStillCountsAsFailed)
{
    cut(0, 800);
    for (uint32_t path = 0; path < 800; path++)
        tb_causes_set_up(model, path, true);
    EXPECT_EQ(whys(), Lines{"via p3-p7 (800 of 800)"});
}

TEST_F(Causes, FollowsChangesOfTheInventory)
{
    put(0, 100, "p1 p7 p1-p7");
    for (uint32_t path = 100; path < 200; path++)
        tb_causes_remove(model, path);
    tb_ip head = {{192, 0, 2, 1}, 4};
    tb_traits only_head = {nullptr, nullptr, &head, nullptr};
    tb_causes_put(model, 200, &only_head);
    cut(200, 800);
    EXPECT_EQ(whys(), Lines{"via p3-p7 (600 of 600)"});
}

TEST_F(Causes, BlamesThisHostForSuspectDowns)
{
    for (uint32_t path = 0; path < 1100; path++)
        down(path, NIGHT, 10 * MS, path < 800);
    EXPECT_EQ(whys(), Lines{"this host (800 of 1100) and via p3-p4 (300 of 300)"});
}

TEST_F(Causes, AFewSuspectDownsDoNotHideACut)
{
    for (uint32_t path = 0; path < 800; path++)
        down(path, NIGHT, 10 * MS, path < 8);
    EXPECT_EQ(whys(), Lines{"via p3-p7 (800 of 800)"});
}

TEST_F(Causes, SessionsAreEvidenceToo)
{
    put(0, {}, 9);
    put(TB_SUBJECT_SESSION, {}, 9);
    down(0);
    down(TB_SUBJECT_SESSION);
    EXPECT_EQ(whys(), Lines{"head 198.51.100.9 (2 of 2)"});
    EXPECT_EQ(told.at(1).line.rfind("1 path and 1 session down at ", 0), 0U);
}

} // namespace
