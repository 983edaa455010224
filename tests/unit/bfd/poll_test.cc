/* RFC 5880: Poll Sequences, timer changes, Demand mode and Echo. */
#include "simulator.h"

namespace
{

struct Pair : testing::Test, Network {
    void SetUp() override
    {
        near.start(TB_ROLE_PEER, timers(100), NEAR);
        far.start(TB_ROLE_PEER, timers(100), FAR);
        settle();
        ASSERT_TRUE(both_up());
    }

    void settle()
    {
        run(3 * SECOND);
        since = ns;
    }

    void lose_finals()
    {
        reverse.filter = [](tb_bfd_control &control) { return !(control.flags & F); };
    }

    bool never_flapped() const { return both_up() && near.downs() + far.downs() == 0; }

    uint64_t since = 0;
};

using Poll = Pair;

TEST_F(Poll, ComingUpNegotiatesTheFastRate)
{
    EXPECT_EQ(near.sent(0, P).at(0).control.desired_min_tx_us, 100000U);
    run(2 * SECOND);
    EXPECT_TRUE(paced(near.sent(since), 100 * MS));
    EXPECT_TRUE(near.sent(since, P).empty());
}

TEST_F(Poll, RidesOnScheduledPacketsUntilTheFinal)
{
    lose_finals();
    EXPECT_TRUE(near.poll());
    run(SECOND);
    EXPECT_TRUE(paced(near.sent(since - SECOND), 100 * MS));
    EXPECT_TRUE(near.sent(since, 0, P).empty());
    EXPECT_TRUE(tb_bfd_is_polling(&near.session));
    reverse.filter = nullptr;
    run(300 * MS);
    EXPECT_FALSE(near.last().flags & P);
    EXPECT_FALSE(tb_bfd_is_polling(&near.session));
    EXPECT_TRUE(never_flapped());
}

TEST_F(Poll, ASlowerTxWaitsForTheFinal)
{
    lose_finals();
    near.set(&tb_bfd_params::tx_us, 2000000);
    run(2 * SECOND);
    EXPECT_TRUE(paced(near.sent(since, P), 100 * MS));
    EXPECT_EQ(near.last().desired_min_tx_us, 2000000U);
    reverse.filter = nullptr;
    settle();
    run(10 * SECOND);
    EXPECT_TRUE(paced(near.sent(since), 2 * SECOND));
    EXPECT_TRUE(never_flapped());
}

TEST_F(Poll, AFasterRxWaitsForTheFinal)
{
    far.set(&tb_bfd_params::tx_us, 1000);
    settle();
    lose_finals();
    near.set(&tb_bfd_params::rx_us, 1000);
    run(SECOND);
    EXPECT_EQ(tb_bfd_detection_time_us(&near.session), 300000U);
    reverse.filter = nullptr;
    run(SECOND);
    EXPECT_EQ(tb_bfd_detection_time_us(&near.session), 3000U);
    EXPECT_TRUE(never_flapped());
}

TEST_F(Poll, OtherChangesApplyAtOnce)
{
    far.set(&tb_bfd_params::rx_us, 10000);
    settle();
    lose_finals();
    near.set(&tb_bfd_params::rx_us, 500000);
    EXPECT_EQ(tb_bfd_detection_time_us(&near.session), 1500000U);
    near.start(TB_ROLE_PEER, timers(100), NEAR);
    reverse.filter = nullptr;
    settle();
    near.set(&tb_bfd_params::tx_us, 10000);
    EXPECT_EQ(tb_bfd_timers(&near.session).tx_us, 10000U);
    EXPECT_LE(tb_bfd_send_time(&near.session), ns + 10 * MS);
}

TEST_F(Poll, ALowerRemoteMinRxIsHonouredAtOnce)
{
    far.set(&tb_bfd_params::rx_us, 10000000);
    settle();
    far.set(&tb_bfd_params::rx_us, 100000);
    ASSERT_TRUE(run_until([&] { return near->remote_min_rx_us == 100000; }));
    EXPECT_EQ(near.sent(ns, 0, F).size(), 1U);
    settle();
    EXPECT_TRUE(never_flapped());
}

TEST_F(Poll, AChangeDuringAnotherTakesItsOwnSequence)
{
    forward.delay_ns = reverse.delay_ns = 120 * MS;
    run(0);
    near.set(&tb_bfd_params::tx_us, 150000);
    ASSERT_TRUE(run_until([&] { return near.last().flags & P; }));
    near.set(&tb_bfd_params::tx_us, 5000000);
    run(20 * SECOND);
    uint64_t last_of_first = 0, first_of_second = TB_NEVER;
    for (const Sent &poll : near.sent(since, P)) {
        if (poll.control.desired_min_tx_us == 150000)
            last_of_first = poll.ns;
        else
            first_of_second = tb_min(first_of_second, poll.ns);
    }
    EXPECT_GE(first_of_second, last_of_first + 240 * MS) << "a round trip apart";
    EXPECT_EQ(tb_bfd_timers(&near.session).tx_us, 5000000U);
    EXPECT_TRUE(never_flapped());
}

TEST_F(Poll, AChangeSurvivesAnOlderFinalThatArrivesLate)
{
    near.set(&tb_bfd_params::tx_us, 2000000);
    far.set(&tb_bfd_params::tx_us, 10000);
    settle();
    near.receive({0, TB_UP, P, 3, FAR, NEAR, 10000, 100000, 0});
    tb_bfd_control stale = near.last();
    near.set(&tb_bfd_params::rx_us, 10000);
    ASSERT_TRUE(run_until([&] { return far->remote_min_rx_us == 10000; }));
    far.receive(stale);
    run(10 * SECOND);
    EXPECT_EQ(tb_bfd_detection_time_us(&near.session), 30000U);
    EXPECT_TRUE(never_flapped());
}

TEST_F(Poll, MultiplierAndDiagnosticNeedNoPoll)
{
    near.set(&tb_bfd_params::multiplier, 1);
    near.set(&tb_bfd_params::diag, TB_DIAG_CONCATENATED_PATH_DOWN);
    run(5 * SECOND);
    EXPECT_TRUE(near.sent(since, P).empty());
    EXPECT_EQ(tb_bfd_detection_time_us(&far.session), 100000U);
    EXPECT_EQ(far->remote_diag, TB_DIAG_CONCATENATED_PATH_DOWN);
    EXPECT_TRUE(never_flapped());
}

struct Demand : Pair {
    void demand(Node &node, bool on = true)
    {
        node.set(&tb_bfd_params::demand, on);
        settle();
    }
};

TEST_F(Demand, IsEnteredByAPollAndSilencesTheRemote)
{
    demand(near);
    EXPECT_TRUE(near.sent(0, D).at(0).control.flags & P);
    run(60 * SECOND);
    EXPECT_TRUE(far.sent(since).empty());
    EXPECT_TRUE(paced(near.sent(since, D), 100 * MS));
    EXPECT_TRUE(tb_bfd_timers(&near.session).demand);
    EXPECT_TRUE(never_flapped());
}

TEST_F(Demand, ARemoteThatAnswersAndGoesOnSendingIsJudgedByItsSilence)
{
    forward.filter = [](tb_bfd_control &control) {
        control.flags &= ~D;
        return true;
    };
    demand(near);
    run(2 * SECOND);
    EXPECT_FALSE(tb_bfd_timers(&near.session).demand);
    EXPECT_TRUE(never_flapped());
    reverse.cut = true;
    ASSERT_TRUE(run_until([&] { return near->state == TB_DOWN; }));
    EXPECT_EQ(ns, near->last_rx_ns + 300 * MS);
}

TEST_F(Demand, BothWaysIsSilentAndIsLeftWithoutAFlap)
{
    demand(near);
    demand(far);
    run(60 * SECOND);
    EXPECT_TRUE(near.sent(since).empty() && far.sent(since).empty());
    demand(near, false);
    EXPECT_FALSE(near.sent(0, P).back().control.flags & D);
    demand(far, false);
    run(SECOND);
    EXPECT_TRUE(paced(near.sent(since), 100 * MS));
    EXPECT_TRUE(paced(far.sent(since), 100 * MS));
    EXPECT_TRUE(never_flapped());
}

TEST_F(Demand, IsLeftEvenIfAnOlderPacketWithDArrivesLate)
{
    demand(near);
    demand(far);
    far.poll();
    run(SECOND);
    tb_bfd_control stale = near.sent(0, D | F).back().control;
    near.set(&tb_bfd_params::demand, false);
    run(5 * MS);
    far.receive(stale);
    settle();
    EXPECT_TRUE(never_flapped());
    EXPECT_GE(far.log.back().ns, ns - 100 * MS);
}

TEST_F(Demand, BitIsSetOnlyWhileBothAreUp)
{
    far.stop();
    near.set(&tb_bfd_params::demand, true);
    near.fail(TB_DIAG_PATH_DOWN);
    near.receive(from_far(TB_DOWN));
    near.receive(from_far(TB_INIT));
    near.receive(from_far(TB_INIT, F));
    run(200 * MS);
    EXPECT_TRUE(near.sent(since, D).empty());
    near.receive(from_far(TB_UP));
    run(100 * MS);
    EXPECT_EQ(near.last().flags, D | P);
}

TEST_F(Demand, AnUnansweredPollTimesOutByOurOwnTimers)
{
    near.set(&tb_bfd_params::multiplier, 5);
    demand(near);
    reverse.cut = true;
    near.poll();
    ASSERT_TRUE(run_until([&] { return near->state == TB_DOWN; }));
    EXPECT_EQ(ns, near.sent(since, P).at(0).ns + 500 * MS);
    EXPECT_EQ(near.last().diag, TB_DIAG_CONTROL_EXPIRY);
    EXPECT_EQ(near.last().your_discr, FAR);
}

TEST_F(Demand, OurOwnStallIsNoTimeout)
{
    demand(near);
    demand(far);
    forward.cut = true;
    near.poll();
    near.stalled = true;
    run(10 * SECOND);
    near.stalled = forward.cut = false;
    settle();
    EXPECT_EQ(near.sent(since - 13 * SECOND, P).size(), 2U);
    EXPECT_TRUE(never_flapped());
}

TEST_F(Demand, PollsPeriodicallyIfAsked)
{
    near.set(&tb_bfd_params::poll_interval_us, 2000000);
    demand(far);
    demand(near);
    run(10 * SECOND);
    EXPECT_EQ(gaps(near.sent(since, P)).least, 2 * SECOND);
    EXPECT_EQ(gaps(near.sent(since, P)).most, 2 * SECOND);
    forward.cut = true;
    run(2300 * MS);
    EXPECT_EQ(near->state, TB_DOWN);
}

TEST_F(Demand, AnyChangeOfContentsTakesAPoll)
{
    demand(far);
    near.set(&tb_bfd_params::diag, TB_DIAG_REVERSE_CONCATENATED_PATH_DOWN);
    run(SECOND);
    near.set(&tb_bfd_params::multiplier, 7);
    run(SECOND);
    near.set(&tb_bfd_params::echo_rx_us, 5000);
    run(SECOND);
    EXPECT_EQ(near.sent(since).size(), 3U);
    EXPECT_EQ(near.sent(since, P).size(), 3U);
    EXPECT_EQ(far->remote_diag, TB_DIAG_REVERSE_CONCATENATED_PATH_DOWN);
    EXPECT_TRUE(never_flapped());
}

struct Echo : Pair {
    void SetUp() override
    {
        Pair::SetUp();
        near.set(&tb_bfd_params::echo_tx_us, 10000);
        settle();
        EXPECT_TRUE(near.echoes.empty()) << "the remote loops none yet";
        far.set(&tb_bfd_params::echo_rx_us, 20000);
        settle();
    }
};

TEST_F(Echo, RunsAtTheSlowerRateAndSlowsControlPackets)
{
    run(5 * SECOND);
    EXPECT_TRUE(paced(near.echoes, 20 * MS));
    EXPECT_EQ(tb_bfd_timers(&near.session).echo_us, 20000U);
    EXPECT_TRUE(paced(far.sent(since), SECOND));
    EXPECT_TRUE(never_flapped());
}

TEST_F(Echo, LossTakesTheSessionDownAndStopsIt)
{
    echo.cut = true;
    size_t first_lost = near.echoes.size();
    forward.cut = true;
    ASSERT_TRUE(run_until([&] { return near->state == TB_DOWN; }));
    EXPECT_EQ(ns, near.echoes.at(first_lost).ns + 60 * MS);
    EXPECT_EQ(near->diag, TB_DIAG_ECHO_FAILED);
    settle();
    EXPECT_LE(near.echoes.back().ns, near.changes.back().ns);
}

TEST_F(Echo, OneThatNeverReturnsIsNoticed)
{
    echo.cut = true;
    near.start(TB_ROLE_PEER, *near->params, NEAR);
    ASSERT_TRUE(run_until([&] { return near->state == TB_UP; }));
    run(60 * MS);
    EXPECT_EQ(near.downs(), 1U);
    EXPECT_EQ(near->diag, TB_DIAG_ECHO_FAILED);
}

TEST_F(Echo, OurOwnStallIsNoFailure)
{
    echo.cut = true;
    run(20 * MS);
    near.stalled = true;
    run(150 * MS);
    near.stalled = echo.cut = false;
    settle();
    EXPECT_TRUE(never_flapped());
}

TEST_F(Echo, StopsWhenTheRemoteNoLongerLoopsIt)
{
    far.set(&tb_bfd_params::echo_rx_us, 0);
    ASSERT_TRUE(run_until([&] { return near->remote_echo_rx_us == 0; }));
    size_t sent = near.echoes.size();
    settle();
    EXPECT_EQ(near.echoes.size(), sent);
    EXPECT_EQ(tb_bfd_detection_time_us(&near.session), 300000U);
    EXPECT_TRUE(never_flapped());
}

} // namespace
