/* RFC 5880: states, transmission and detection. */
#include "simulator.h"

namespace
{

struct Peer : testing::Test, Network {
    void SetUp() override { near.start(TB_ROLE_PEER, timers(100), NEAR); }

    /* Up, with the first Poll Sequence over, against packets written here. */
    void bring_up()
    {
        near.receive(from_far(TB_INIT));
        near.receive(from_far(TB_UP, F));
        ASSERT_EQ(near->state, TB_UP);
    }

    void keep_hearing(const tb_bfd_control &control, int times, uint64_t every_ns = 100 * MS)
    {
        for (int i = 0; i < times; i++) {
            near.receive(control);
            run(every_ns);
        }
    }

    void enter(uint8_t state)
    {
        near.start(TB_ROLE_PEER, timers(100), NEAR);
        if (state == TB_ADMIN_DOWN)
            near.set(&tb_bfd_params::disabled, true);
        else if (state != TB_DOWN)
            near.receive(from_far(state - 1));
    }
};

TEST_F(Peer, StartsDownAndSendsTheInitialValues)
{
    EXPECT_EQ(near->remote_state, TB_DOWN);
    EXPECT_EQ(near->remote_min_rx_us, 1U);
    run(SECOND);
    const tb_bfd_control expected = {0, TB_DOWN, 0, 3, NEAR, 0, 1000000, 100000, 0};
    EXPECT_EQ(memcmp(&near.log.at(0).control, &expected, sizeof(expected)), 0);
}

TEST_F(Peer, ActiveSendsSlowlyForAsLongAsItExists)
{
    bring_up();
    run(SECOND);
    uint64_t since = ns;
    run(3600 * SECOND);
    EXPECT_TRUE(paced(near.sent(since), SECOND));
    EXPECT_GE(near.log.back().ns, ns - SECOND);
    EXPECT_EQ(near.last().desired_min_tx_us, 1000000U);
}

TEST_F(Peer, PassiveSendsOnlyWhileItKnowsTheRemote)
{
    near.set(&tb_bfd_params::passive, true);
    run(10 * SECOND);
    EXPECT_TRUE(near.log.empty());
    near.receive(from_far(TB_DOWN));
    EXPECT_EQ(near.log.size(), 1U);
    run(10 * SECOND);
    EXPECT_EQ(near.log.size(), 1U);
}

TEST_F(Peer, FirstPacketsAreSpread)
{
    tb_bfd_params params = timers(100);
    tb_random random{1};
    int tenths[10] = {};
    for (int i = 0; i < 1000; i++) {
        tb_bfd_session session;
        tb_bfd_init(&session, TB_ROLE_PEER, TB_ORIGIN_CONFIGURED, &params, 1, 0, {START, &random});
        ASSERT_LT(tb_bfd_send_time(&session), START + SECOND);
        tenths[(tb_bfd_send_time(&session) - START) / (100 * MS)]++;
    }
    for (int count : tenths)
        EXPECT_GT(count, 60);
}

TEST_F(Peer, FollowsTheStateTable)
{
    const uint8_t next[4][4] = {
        /* received: AdminDown, Down, Init, Up */
        {TB_ADMIN_DOWN, TB_ADMIN_DOWN, TB_ADMIN_DOWN, TB_ADMIN_DOWN},
        {TB_DOWN, TB_INIT, TB_UP, TB_DOWN},
        {TB_DOWN, TB_INIT, TB_UP, TB_UP},
        {TB_DOWN, TB_DOWN, TB_UP, TB_UP},
    };
    for (uint8_t local = 0; local < 4; local++) {
        for (uint8_t remote = 0; remote < 4; remote++) {
            enter(local);
            near.receive(from_far(remote));
            EXPECT_EQ(near->state, next[local][remote]) << +local << " hears " << +remote;
            bool taken_down = local >= TB_INIT && near->state == TB_DOWN;
            EXPECT_EQ(near->diag == TB_DIAG_NEIGHBOR_DOWN, taken_down);
        }
    }
}

TEST_F(Peer, TwoComeUpInThreePackets)
{
    far.start(TB_ROLE_PEER, timers(100), FAR);
    far.set(&tb_bfd_params::passive, true);
    ASSERT_TRUE(run_until([&] { return both_up(); }));
    EXPECT_EQ(ns, near.log[0].ns + 3 * MS);
}

TEST_F(Peer, DropsPacketsThatNoSessionMayTake)
{
    bring_up();
    tb_bfd_session before = near.session;
    run(MS);
    EXPECT_EQ(near.receive(from_far(TB_DOWN, M)), TB_DROP_WRONG_KIND);
    EXPECT_EQ(near.receive(from_far(TB_DOWN, P | F)), TB_DROP_POLL_AND_FINAL);
    EXPECT_EQ(near.receive(from_far(TB_DOWN, 0, 0)), TB_DROP_ZERO_INTERVAL);
    EXPECT_EQ(near->state, TB_UP);
    EXPECT_EQ(near->last_rx_ns, before.last_rx_ns);
}

TEST_F(Peer, StoresAndReflectsWhatTheRemoteSays)
{
    near.set(&tb_bfd_params::independent, true);
    near.set(&tb_bfd_params::echo_rx_us, 7000);
    bring_up();
    near.receive({6, TB_UP, TB_FLAG_INDEPENDENT | P, 5, 99, NEAR, 200000, 300000, 400000});
    EXPECT_EQ(near->state, TB_UP);
    EXPECT_EQ(near->remote_diag, 6);
    EXPECT_EQ(near->remote_flags, TB_FLAG_INDEPENDENT);
    EXPECT_EQ(near->remote_echo_rx_us, 400000U);
    EXPECT_EQ(tb_bfd_timers(&near.session).tx_us, 300000U);
    EXPECT_EQ(tb_bfd_timers(&near.session).rx_us, 200000U);
    const tb_bfd_control expected = {0,      TB_UP, TB_FLAG_INDEPENDENT | F, 3, NEAR, 99, 100000,
                                     100000, 7000};
    EXPECT_EQ(memcmp(&near.last(), &expected, sizeof(expected)), 0);
}

TEST_F(Peer, GoesDownExactlyAtTheDetectionTime)
{
    for (uint32_t remote_ms : {40, 250}) {
        enter(TB_UP);
        tb_bfd_control control = from_far(TB_UP, 0, remote_ms);
        control.detect_mult = 5;
        near.receive(control);
        uint64_t due = ns + 5 * MS * tb_max(remote_ms, 100);
        struct tb_bfd_deadline deadline = tb_bfd_deadline(&near.session);
        EXPECT_EQ(deadline.since_ns, ns);
        EXPECT_EQ(deadline.silence_us * TB_US, due - ns);
        ASSERT_TRUE(run_until([&] { return near->state == TB_DOWN; }));
        EXPECT_EQ(ns, due);
        EXPECT_EQ(near.log.back().ns, due);
        EXPECT_EQ(near.last().diag, TB_DIAG_CONTROL_EXPIRY);
        EXPECT_EQ(near.last().your_discr, 0U);
    }
}

TEST_F(Peer, InitTimesOutToo)
{
    enter(TB_INIT);
    run(300 * MS);
    EXPECT_EQ(near->state, TB_DOWN);
    EXPECT_EQ(near->diag, TB_DIAG_CONTROL_EXPIRY);
}

TEST_F(Peer, AnOlderArrivalDoesNotMoveTheTimerBack)
{
    bring_up();
    tb_bfd_control control = from_far(TB_UP);
    near.call([&](tb_bfd_now now) { tb_bfd_receive(&near.session, &control, ns - 50 * MS, now); });
    EXPECT_EQ(near->last_rx_ns, ns);
}

TEST_F(Peer, ForgetsTheRemoteAfterASilentDetectionTimeWhileDown)
{
    for (uint32_t min_rx_us : {3600000000U, 0U}) {
        for (uint8_t state : {TB_DOWN, TB_ADMIN_DOWN}) {
            enter(state);
            tb_bfd_control hold_down = from_far(TB_ADMIN_DOWN, 0, 1000);
            hold_down.required_min_rx_us = min_rx_us;
            keep_hearing(hold_down, 3, SECOND);
            uint64_t held_ns = ns;
            EXPECT_EQ(tb_bfd_deadline(&near.session).since_ns, 0U);
            run(2 * SECOND - 1);
            EXPECT_EQ(near->remote_discr, FAR);
            EXPECT_TRUE(near.sent(held_ns).empty());
            run(1);
            EXPECT_EQ(near.sent(held_ns).size(), 1U);
            run(10 * SECOND);
            EXPECT_TRUE(paced(near.sent(held_ns), SECOND));
            EXPECT_EQ(near.last().your_discr, 0U);
        }
    }
}

TEST_F(Peer, RecoversFromARestartOfTheRemote)
{
    far.start(TB_ROLE_PEER, timers(100), FAR);
    run(3 * SECOND);
    far.start(TB_ROLE_PEER, timers(100), FAR + 1);
    run(3 * SECOND);
    EXPECT_TRUE(both_up());
    EXPECT_EQ(near.downs(), 1U);
    EXPECT_EQ(near->remote_discr, FAR + 1);
    EXPECT_EQ(near->diag, TB_DIAG_NONE);
}

TEST_F(Peer, JittersEachPacketAtTheSlowerOfTheTwoRates)
{
    bring_up();
    run(MS);
    near.receive(from_far(TB_UP, 0, 200));
    run(100 * MS);
    uint64_t since = ns;
    keep_hearing(from_far(TB_UP, 0, 200), 500);
    EXPECT_TRUE(paced(near.sent(since), 200 * MS));
    EXPECT_LT(gaps(near.sent(since)).least, 155 * MS);
    EXPECT_GT(gaps(near.sent(since)).most, 195 * MS);
}

TEST_F(Peer, MultiplierOneKeepsBelowNinetyPercent)
{
    near.set(&tb_bfd_params::multiplier, 1);
    bring_up();
    keep_hearing(from_far(TB_UP), 300);
    EXPECT_TRUE(paced(near.log, 100 * MS));
    EXPECT_LE(gaps(near.log).most, 90 * MS);
}

TEST_F(Peer, ReceivingNeverPostponesSending)
{
    bring_up();
    uint64_t due = tb_bfd_send_time(&near.session);
    run(10 * MS);
    near.receive(from_far(TB_UP, P, 5000));
    EXPECT_EQ(tb_bfd_send_time(&near.session), due);
}

TEST_F(Peer, SendsOnePacketAfterAStall)
{
    bring_up();
    near.stalled = true;
    keep_hearing(from_far(TB_UP), 20);
    near.stalled = false;
    run(0);
    EXPECT_EQ(near.sent(START + 1).size(), 1U);
}

TEST_F(Peer, RemoteMinRxZeroStopsAllButFinals)
{
    bring_up();
    tb_bfd_control control = from_far(TB_UP);
    control.required_min_rx_us = 0;
    keep_hearing(control, 20);
    EXPECT_TRUE(near.sent(START + 1).empty());
    EXPECT_FALSE(near.poll());
    control.flags = P;
    near.receive(control);
    EXPECT_EQ(near.sent(START + 1, F).size(), 1U);
    run(5 * SECOND);
    EXPECT_GE(near.log.back().ns, ns - SECOND) << "silence lifts the ban";
}

TEST_F(Peer, AnswersEachPollAtOnceInEveryState)
{
    for (uint8_t state : {TB_DOWN, TB_INIT, TB_UP}) {
        enter(state);
        run(MS);
        near.receive(from_far(TB_UP, P));
        near.receive(from_far(TB_UP, P | D));
        near.receive(from_far(TB_UP));
        EXPECT_EQ(near.sent(ns, F).size(), 2U);
        EXPECT_TRUE(near.sent(0, P | F).empty());
    }
}

TEST_F(Peer, ALocalFaultTakesItDown)
{
    for (uint8_t state : {TB_INIT, TB_UP}) {
        enter(state);
        near.fail(TB_DIAG_PATH_DOWN);
        EXPECT_EQ(near.last().state, TB_DOWN);
        EXPECT_EQ(near.last().diag, TB_DIAG_PATH_DOWN);
    }
    enter(TB_ADMIN_DOWN);
    near.fail(TB_DIAG_PATH_DOWN);
    EXPECT_EQ(near->state, TB_ADMIN_DOWN);
}

TEST_F(Peer, DisabledSendsAdminDownAndDiscards)
{
    bring_up();
    run(MS);
    near.set(&tb_bfd_params::disabled, true);
    uint64_t since = ns;
    EXPECT_EQ(near.receive(from_far(TB_DOWN, P)), TB_DROP_ADMIN_DOWN);
    EXPECT_EQ(near->remote_state, TB_DOWN);
    EXPECT_EQ(near->last_rx_ns, START);
    run(10 * SECOND);
    EXPECT_EQ(near.sent(since).at(0).ns, since);
    EXPECT_TRUE(paced(near.sent(since), SECOND));
    EXPECT_EQ(near.last().state, TB_ADMIN_DOWN);
    EXPECT_EQ(near.last().diag, TB_DIAG_ADMIN_DOWN);
    near.set(&tb_bfd_params::disabled, false);
    EXPECT_EQ(near.last().state, TB_DOWN);
}

TEST_F(Peer, ShutDownSaysAdminDownForABoundedTime)
{
    for (uint32_t remote_ms : {100, 2500, 60000}) {
        enter(TB_UP);
        near.receive(from_far(TB_UP, 0, remote_ms));
        run(MS);
        uint64_t since = ns;
        near.shut_down();
        run(100 * SECOND);
        EXPECT_EQ(near.sent(since).size(), remote_ms == 100 ? 3U : remote_ms == 2500 ? 2U : 1U);
        EXPECT_EQ(near.sent(since).at(0).ns, since);
        EXPECT_EQ(near.last().state, TB_ADMIN_DOWN);
        EXPECT_EQ(near.last().your_discr, FAR);
        EXPECT_TRUE(near->finished);
        EXPECT_LE(near.finished_ns, since + 3 * SECOND);
    }
}

TEST_F(Peer, OneNeverHeardIsFinishedAtOnce)
{
    near.shut_down();
    EXPECT_TRUE(near->finished);
    EXPECT_TRUE(near.log.empty());
}

} // namespace
