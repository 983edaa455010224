#include "incidents/rig.h"

namespace
{

class Headlines : public testing::Test, public Rig
{
  protected:
    void SetUp() override
    {
        put(0, 8, "p3-p7");
        put(8, 11, "p1-p2");
        put(11, 100, "p5-p6");
    }

    // Each as its cause, and how many of its outages last.
    Lines lines(uint64_t now_us = NIGHT + SECOND)
    {
        settle(now_us);
        list = tb_headlines_list(headlines, now_us);
        Lines all;
        for (unsigned i = 0; i < list->count; i++)
            all.push_back(strstr(list->items[i].text, ": ") + 2 +
                          (" " + std::to_string(list->items[i].lasting)));
        return all;
    }

    void end(uint32_t first, uint32_t end, uint64_t at_us, bool recovered = true)
    {
        for (uint32_t subject = first; subject < end; subject++)
            tb_headlines_end(headlines, subject, recovered, at_us);
    }

    const tb_headline_list *list = nullptr;
};

TEST_F(Headlines, TheLargestThatLastsLeadsAndOneThatIsOverFades)
{
    cut(0, 8);
    cut(8, 11, NIGHT + 100 * MS);
    EXPECT_EQ(lines(), (Lines{"via p3-p7 (8 of 8) 8", "via p1-p2 (3 of 3) 3"}));
    uint64_t revision = list->revision;
    lines();
    EXPECT_EQ(list->revision, revision);

    end(0, 6, NIGHT + 2 * SECOND);
    end(0, 6, NIGHT + 3 * SECOND);
    EXPECT_EQ(lines(), (Lines{"via p1-p2 (3 of 3) 3", "via p3-p7 (8 of 8) 2"}));
    end(6, 8, NIGHT + 4 * SECOND, false);
    EXPECT_EQ(lines(NIGHT + 303 * SECOND).back(), "via p3-p7 (8 of 8) 0");
    EXPECT_EQ(list->items[1].end_us, NIGHT + 4 * SECOND);
    EXPECT_EQ(list->items[1].abandoned, 2U);
    EXPECT_EQ(lines(NIGHT + 86400 * SECOND), Lines{"via p1-p2 (3 of 3) 3"});
}

TEST_F(Headlines, OneThatWasOverBeforeItWasToldHasItsEnd)
{
    cut(0, 8);
    end(0, 8, NIGHT + 50 * MS);
    EXPECT_EQ(lines(), Lines{"via p3-p7 (8 of 8) 0"});
    EXPECT_EQ(list->items[0].end_us, NIGHT + 50 * MS);
}

TEST_F(Headlines, AnOutageThatMovesEndsInItsNewIncident)
{
    down(50, NIGHT - 15 * MS);
    for (uint32_t subject = 0; subject < 4; subject++)
        down(subject, NIGHT - 8 * MS);
    EXPECT_EQ(lines().size(), 1U);
    ASSERT_EQ(incident_of[0], incident_of[50]);
    for (uint32_t subject = 4; subject < 8; subject++)
        down(subject, NIGHT);
    EXPECT_EQ(lines(), Lines{"via p3-p7 (8 of 8) 8"});
    end(0, 8, NIGHT + SECOND);
    EXPECT_EQ(lines(), Lines{"via p3-p7 (8 of 8) 0"});
}

TEST_F(Headlines, ALoneOutageWithoutACauseMakesNone)
{
    down(50);
    EXPECT_EQ(lines(), Lines{});
}

TEST_F(Headlines, ManySmallOnesDoNotPushOutALargeOne)
{
    cut(0, 8);
    lines();
    for (uint32_t subject = 12; subject < 100; subject += 2) {
        cut(subject, subject + 2, NIGHT + subject * 100 * MS);
        lines(NIGHT + subject * 100 * MS);
    }
    EXPECT_EQ(list->count, unsigned{TB_HEADLINES_MAX});
    EXPECT_EQ(list->items[0].outages, 8U);
    EXPECT_EQ(list->items[1].start_us, NIGHT + 9800 * MS);
}

TEST_F(Headlines, OutagesFromBeforeARestartWaitForTheHealthyToBeHeard)
{
    const uint64_t start_us = NIGHT + 3600 * SECOND;
    for (uint32_t subject = 0; subject < 100; subject++)
        tb_causes_set_up(model, subject, false);
    for (uint32_t subject = 0; subject < 8; subject++) {
        tb_onset onset = {subject + 1, subject, 0, NIGHT - subject * MS, NIGHT + 20 * MS, false};
        tb_headlines_find(headlines, &onset, start_us);
    }
    EXPECT_EQ(lines(start_us + SECOND), Lines{});
    for (uint32_t subject = 8; subject < 100; subject++)
        tb_causes_set_up(model, subject, true);
    EXPECT_EQ(lines(start_us + 3 * SECOND), Lines{"via p3-p7 (8 of 8) 8"});
    EXPECT_TRUE(list->items[0].earlier);
    EXPECT_EQ(list->items[0].start_us, NIGHT);
}

} // namespace
