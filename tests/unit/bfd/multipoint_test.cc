/* RFC 8562: heads and silent tails. */
#include "simulator.h"

namespace
{

tb_bfd_control from_head(uint8_t state, uint8_t flags = 0)
{
    return {0, state, static_cast<uint8_t>(M | D | flags), 3, NEAR, 0, 100000, 0, 0};
}

struct Head : testing::Test, Network {
    void SetUp() override
    {
        near.start(TB_ROLE_HEAD, timers(100), NEAR);
        far.start(TB_ROLE_TAIL, timers(1), 0, NEAR);
    }

    void settle()
    {
        run(5 * SECOND);
        ASSERT_TRUE(both_up());
        since = ns;
    }

    uint64_t since = 0;
};

TEST_F(Head, SendsTheMultipointFields)
{
    near.set(&tb_bfd_params::echo_rx_us, 5000);
    settle();
    for (const Sent &packet : near.log) {
        tb_bfd_control expected = from_head(packet.ns < near.changes[0].ns ? TB_DOWN : TB_UP);
        EXPECT_EQ(memcmp(&packet.control, &expected, sizeof(expected)), 0);
    }
}

TEST_F(Head, HoldsDownFromItsFirstPacket)
{
    near.set(&tb_bfd_params::track, TB_TRACK_NOTIFY);
    settle();
    EXPECT_GT(near.log[0].ns, START);
    EXPECT_LT(near.log[0].ns, START + 100 * MS);
    EXPECT_EQ(near.changes.at(0).ns, near.log[0].ns + 300 * MS);
    for (const Sent &packet : near.log)
        EXPECT_EQ(packet.control.required_min_rx_us, packet.control.state == TB_UP ? 100000U : 0U);
}

TEST_F(Head, AStallDoesNotShortenTheHold)
{
    ASSERT_TRUE(run_until([&] { return !near.log.empty(); }));
    near.stalled = true;
    run(SECOND);
    near.stalled = false;
    uint64_t resumed = ns;
    settle();
    EXPECT_EQ(near.changes.at(0).ns, resumed + 200 * MS);
}

TEST_F(Head, JittersEachPacket)
{
    for (uint8_t multiplier : {3, 1}) {
        near.set(&tb_bfd_params::multiplier, multiplier);
        settle();
        run(60 * SECOND);
        uint64_t top = multiplier == 1 ? 90 * MS : 100 * MS;
        Gaps found = gaps(near.sent(since));
        EXPECT_TRUE(found.least >= 75 * MS && found.least < 76 * MS);
        EXPECT_TRUE(found.most <= top && found.most > top - MS);
    }
    EXPECT_EQ(far.downs(), 0U);
}

TEST_F(Head, ReceivesNothingAndCannotFail)
{
    settle();
    EXPECT_EQ(near.receive(from_far(TB_DOWN)), TB_DROP_WRONG_KIND);
    EXPECT_EQ(near.receive(from_head(TB_DOWN)), TB_DROP_WRONG_KIND);
    near.fail(TB_DIAG_PATH_DOWN);
    EXPECT_EQ(near->state, TB_UP);
    EXPECT_EQ(tb_bfd_deadline(&near.session).at_ns, TB_NEVER);
    EXPECT_FALSE(near.poll());
}

TEST_F(Head, AnnouncesASlowerRateWithPAtTheOldRate)
{
    settle();
    near.set(&tb_bfd_params::tx_us, 2000000);
    run(20 * SECOND);
    Packets polls = near.sent(since, P);
    EXPECT_EQ(polls.size(), 3U);
    EXPECT_TRUE(paced(polls, 100 * MS));
    EXPECT_EQ(polls.at(0).control.desired_min_tx_us, 2000000U);
    EXPECT_TRUE(paced(near.sent(since, 0, P), 2 * SECOND));
    EXPECT_EQ(far.downs(), 0U);
}

TEST_F(Head, SpeedsUpAtOnceAndMarksIt)
{
    settle();
    near.set(&tb_bfd_params::tx_us, 10000);
    run(SECOND);
    EXPECT_LE(near.sent(since, P).at(0).ns, since + 10 * MS);
    EXPECT_TRUE(paced(near.sent(since), 10 * MS));
    EXPECT_EQ(far.downs(), 0U);
}

TEST_F(Head, ASecondChangeKeepsTheFirstRate)
{
    settle();
    forward.cut = true;
    near.set(&tb_bfd_params::tx_us, 1000000);
    ASSERT_TRUE(run_until([&] { return near.last().flags & P; }));
    near.set(&tb_bfd_params::tx_us, 5000000);
    ASSERT_TRUE(run_until([&] { return near.sent(since).size() == 2; }));
    forward.cut = false;
    run(30 * SECOND);
    EXPECT_EQ(near.sent(since, P).size(), 4U);
    EXPECT_TRUE(paced(near.sent(since, P), 100 * MS));
    EXPECT_EQ(far.downs(), 0U);
}

TEST_F(Head, ASmallerMultiplierDoesNotShortenTheAnnouncement)
{
    near.set(&tb_bfd_params::multiplier, 10);
    settle();
    forward.cut = true;
    near.set(&tb_bfd_params::multiplier, 1);
    near.set(&tb_bfd_params::tx_us, 3000000);
    ASSERT_TRUE(run_until([&] { return near.sent(since).size() == 8; }));
    forward.cut = false;
    run(30 * SECOND);
    EXPECT_EQ(far.downs(), 0U);
}

TEST_F(Head, ShutsDownWithAHold)
{
    near.set(&tb_bfd_params::track, TB_TRACK_NOTIFY);
    settle();
    near.shut_down();
    run(SECOND);
    EXPECT_EQ(near.finished_ns, since + 300 * MS);
    EXPECT_TRUE(paced(near.sent(since), 100 * MS));
    EXPECT_GE(near.log.back().ns, since + 200 * MS);
    for (const Sent &packet : near.sent(since)) {
        EXPECT_EQ(packet.control.state, TB_ADMIN_DOWN);
        EXPECT_EQ(packet.control.required_min_rx_us, 0U);
    }
    EXPECT_EQ(far.changes.back().ns, since + MS);
    EXPECT_EQ(far->diag, TB_DIAG_NEIGHBOR_DOWN);
}

TEST_F(Head, OneThatNeverSpokeIsFinishedAtOnce)
{
    near.shut_down();
    EXPECT_TRUE(near->finished && near.log.empty());
}

TEST_F(Head, DisabledFallsSilentAndEnabledHoldsAgain)
{
    settle();
    near.set(&tb_bfd_params::disabled, true);
    run(10 * SECOND);
    EXPECT_LT(near.log.back().ns, since + 300 * MS);
    EXPECT_FALSE(near->finished);
    uint64_t enabled = ns;
    near.set(&tb_bfd_params::disabled, false);
    settle();
    EXPECT_EQ(near.changes.back().ns, near.sent(enabled).at(0).ns + 300 * MS);
    EXPECT_EQ(near.last().my_discr, NEAR);
}

struct Tail : testing::Test, Network {
    void SetUp() override { far.start(TB_ROLE_TAIL, timers(5000, 9), 0, NEAR, TB_ORIGIN_LEARNT); }
};

TEST_F(Tail, FollowsTheHeadWithoutAHandshake)
{
    EXPECT_EQ(far->state, TB_DOWN);
    for (uint8_t down : {TB_DOWN, TB_ADMIN_DOWN}) {
        far.receive(from_head(TB_UP));
        EXPECT_TRUE(far->state == TB_UP && far->diag == TB_DIAG_NONE);
        for (int i = 0; i < 2; i++) {
            far.receive(from_head(down));
            EXPECT_TRUE(far->state == TB_DOWN && far->diag == TB_DIAG_NEIGHBOR_DOWN);
        }
    }
}

TEST_F(Tail, DropsInitAndUnicast)
{
    EXPECT_EQ(far.receive(from_head(TB_INIT)), TB_DROP_MULTIPOINT_INIT);
    EXPECT_EQ(far.receive(from_far(TB_UP)), TB_DROP_WRONG_KIND);
    EXPECT_EQ(far->last_rx_ns, 0U);
}

TEST_F(Tail, TimesOutByTheHeadsLastValuesAlone)
{
    tb_bfd_control control = from_head(TB_UP);
    far.receive(control);
    control.desired_min_tx_us = 3300;
    control.detect_mult = 4;
    far.receive(control);
    EXPECT_EQ(tb_bfd_deadline(&far.session).silence_us, 13200U);
    run(SECOND);
    EXPECT_EQ(far.changes.back().ns, START + 13200 * TB_US);
    EXPECT_EQ(far->diag, TB_DIAG_CONTROL_EXPIRY);
    EXPECT_EQ(far->remote_discr, NEAR);
}

TEST_F(Tail, TheLongestDetectionTimeDoesNotOverflow)
{
    far.receive({0, TB_UP, M | D, 255, NEAR, 0, UINT32_MAX, 0, 0});
    EXPECT_EQ(tb_bfd_deadline(&far.session).at_ns, START + 255 * TB_US * UINT32_MAX);
}

TEST_F(Tail, SilentNeverSends)
{
    tb_bfd_control control = from_head(TB_UP, P);
    control.required_min_rx_us = 100000;
    far.receive(control);
    run(10 * SECOND);
    EXPECT_TRUE(far.log.empty());
    EXPECT_EQ(tb_bfd_timers(&far.session).tx_us, 0U);
}

TEST_F(Tail, IsKeptWhileItHearsTheHeadAndForKeepDownAfter)
{
    for (int i = 0; i < 10; i++) {
        run(200 * SECOND);
        far.receive(from_head(TB_DOWN));
    }
    uint64_t last = ns;
    EXPECT_EQ(tb_bfd_deadline(&far.session).since_ns, 0U);
    run(400 * SECOND);
    EXPECT_EQ(far.finished_ns, last + 300 * SECOND);
}

TEST_F(Tail, IsKeptForAtLeastADetectionTime)
{
    far.set(&tb_bfd_params::keep_down_us, 0);
    far.receive(from_head(TB_DOWN));
    run(SECOND);
    EXPECT_EQ(far.finished_ns, START + 300 * MS);
}

TEST_F(Tail, OneAnnouncedButNeverHeardIsKeptFromItsLastPing)
{
    run(200 * SECOND);
    far.call([&](tb_bfd_now now) { tb_bfd_bootstrap(&far.session, NEAR, now); });
    run(400 * SECOND);
    EXPECT_EQ(far.finished_ns, START + 500 * SECOND);
}

TEST_F(Tail, DisabledDiscardsUntilEnabled)
{
    far.receive(from_head(TB_UP));
    far.set(&tb_bfd_params::disabled, true);
    EXPECT_EQ(far.receive(from_head(TB_UP)), TB_DROP_ADMIN_DOWN);
    run(1000 * SECOND);
    EXPECT_EQ(far->state, TB_ADMIN_DOWN);
    far.set(&tb_bfd_params::disabled, false);
    run(SECOND);
    far.receive(from_head(TB_UP));
    EXPECT_EQ(far->state, TB_UP);
}

} // namespace
