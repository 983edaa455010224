/* RFC 8563, RFC 9780 §5 and draft-ietf-bfd-multipoint-02: the tail's side. */
#include "simulator.h"

namespace
{

/* The head sends every 100 ms x 3, and its Min RX is 2 s. */
tb_bfd_control multipoint(uint8_t flags = 0, uint8_t state = TB_UP)
{
    return {0, state, static_cast<uint8_t>(M | D | flags), 3, NEAR, 0, 100000, 2000000, 0};
}

tb_bfd_control to_tail(uint8_t flags, uint8_t state = TB_UP, uint32_t min_rx_us = 2000000)
{
    return {0, state, flags, 3, NEAR, FAR, 100000, min_rx_us, 0};
}

struct ActiveTail : testing::Test, Network {
    void start(tb_notify notify, const tb_bfd_control &first = multipoint())
    {
        tb_bfd_params params = timers(10);
        params.notify = notify;
        params.echo_rx_us = 5000;
        far.start(TB_ROLE_TAIL, params, FAR, NEAR, TB_ORIGIN_LEARNT);
        far.log.clear();
        far.receive(first);
        failure = ns + 300 * MS;
    }

    void hear(int times)
    {
        for (int i = 0; i < times; i++) {
            run(100 * MS);
            far.receive(multipoint());
        }
        failure = ns + 300 * MS;
    }

    /* Delays drawn by `trial` fill 0 to 0.9 x Min RX. */
    static void expect_spread(const std::function<uint64_t()> &trial)
    {
        int ninths[9] = {};
        for (int i = 0; i < 450; i++) {
            uint64_t delay = trial();
            ASSERT_LT(delay, 1800 * MS);
            ninths[delay / (200 * MS)]++;
        }
        for (int count : ninths)
            EXPECT_GT(count, 25);
    }

    uint64_t failure = 0;
};

TEST_F(ActiveTail, IsQuietWhileUp)
{
    start(TB_NOTIFY_PERIODIC);
    hear(100);
    EXPECT_TRUE(far.log.empty());
}

TEST_F(ActiveTail, DelaysItsFirstNotificationAtRandom)
{
    for (tb_notify notify : {TB_NOTIFY_BRIEF, TB_NOTIFY_PERIODIC})
        expect_spread([&] {
            start(notify);
            run(3 * SECOND);
            return far.log.at(0).ns - failure;
        });
}

TEST_F(ActiveTail, PeriodicRepeatsAtMinRxUntilTheTreeReturns)
{
    start(TB_NOTIFY_PERIODIC);
    run(5 * SECOND);
    far.receive(to_tail(F, TB_DOWN));
    run(60 * SECOND);
    EXPECT_TRUE(paced(far.log, 2 * SECOND));
    EXPECT_GE(far.log.back().ns, ns - 2 * SECOND);
    const tb_bfd_control expected = {1, TB_DOWN, 0, 3, FAR, NEAR, 10000, 10000, 0};
    EXPECT_EQ(memcmp(&far.last(), &expected, sizeof(expected)), 0);
    far.receive(multipoint());
    far.log.clear();
    hear(50);
    EXPECT_TRUE(far.log.empty());
}

TEST_F(ActiveTail, BriefStopsWithinIntervalTimesMultiplier)
{
    start(TB_NOTIFY_BRIEF);
    run(60 * SECOND);
    EXPECT_EQ(far.log.size(), 3U);
    EXPECT_TRUE(paced(far.log, 2 * SECOND));
    EXPECT_LE(far.log.back().ns, failure + 6 * SECOND);
}

TEST_F(ActiveTail, UntilAckedSendsThreeQuickPollsThenOneASecond)
{
    start(TB_NOTIFY_UNTIL_ACKED);
    run(60 * SECOND);
    EXPECT_EQ(far.log.at(0).ns, failure);
    EXPECT_LE(far.log.at(2).ns, failure + 20 * MS);
    Packets slow(far.log.begin() + 2, far.log.end());
    EXPECT_TRUE(paced(slow, SECOND));
    EXPECT_GT(gaps(slow).most - gaps(slow).least, 200 * MS);
    const tb_bfd_control expected = {1, TB_DOWN, P, 3, FAR, NEAR, 10000, 10000, 0};
    for (const Sent &packet : far.log)
        EXPECT_EQ(memcmp(&packet.control, &expected, sizeof(expected)), 0);
}

TEST_F(ActiveTail, UntilAckedStopsOnFinalOrRecovery)
{
    for (const tb_bfd_control &stop : {to_tail(F, TB_DOWN), multipoint(0, TB_DOWN)}) {
        start(TB_NOTIFY_UNTIL_ACKED);
        run(5 * SECOND);
        far.receive(stop);
        far.log.clear();
        run(10 * SECOND);
        EXPECT_TRUE(far.log.empty());
    }
}

TEST_F(ActiveTail, SendsNothingWhileTheHeadsMinRxIsZero)
{
    tb_bfd_control control = multipoint(P);
    control.required_min_rx_us = 0;
    for (tb_notify notify : {TB_NOTIFY_BRIEF, TB_NOTIFY_PERIODIC, TB_NOTIFY_UNTIL_ACKED}) {
        start(notify, control);
        run(10 * SECOND);
        EXPECT_TRUE(far.log.empty());
    }
}

TEST_F(ActiveTail, AHeadThatIsDownIsNoFailure)
{
    start(TB_NOTIFY_PERIODIC, multipoint(0, TB_DOWN));
    run(10 * SECOND);
    far.receive(multipoint());
    far.receive(multipoint(0, TB_ADMIN_DOWN));
    run(10 * SECOND);
    EXPECT_TRUE(far.log.empty());
}

TEST_F(ActiveTail, AnswersAMultipointPollOnceAfterARandomDelay)
{
    expect_spread([&] {
        uint64_t polled = ns;
        start(TB_NOTIFY_PERIODIC, multipoint(P));
        hear(20);
        EXPECT_EQ(far.log.size(), 1U);
        EXPECT_TRUE(far.last().flags == F && far.last().state == TB_UP);
        return far.log.at(0).ns - polled;
    });
}

TEST_F(ActiveTail, AnswersAUnicastPollAtOnceInEitherState)
{
    start(TB_NOTIFY_BRIEF);
    far.receive(to_tail(P));
    EXPECT_TRUE(far.sent(ns, F).size() == 1 && far.last().state == TB_UP);
    run(60 * SECOND);
    far.receive(to_tail(P));
    EXPECT_TRUE(far.sent(ns, F).size() == 1 && far.last().state == TB_DOWN);
}

TEST_F(ActiveTail, KeepsAUnicastMinRxAndDropsTheDelayUntilItLeavesUp)
{
    start(TB_NOTIFY_PERIODIC);
    far.receive(to_tail(0, TB_UP, 50000));
    hear(10);
    run(SECOND);
    EXPECT_EQ(far.log.at(0).ns, failure);
    EXPECT_TRUE(paced(far.log, 50 * MS));
    far.receive(to_tail(0, TB_DOWN, 50000));
    far.receive(multipoint());
    far.log.clear();
    failure = ns + 300 * MS;
    run(10 * SECOND);
    EXPECT_GT(far.log.at(0).ns, failure);
    EXPECT_TRUE(paced(far.log, 2 * SECOND));
}

TEST_F(ActiveTail, AnswersEachMultipointPollWithinItsOwnMinRxWhateverCameBefore)
{
    tb_bfd_control slow_poll = multipoint(P);
    slow_poll.required_min_rx_us = 3600000000;
    for (const tb_bfd_control &before :
         {to_tail(P), to_tail(P, TB_UP, 50000), to_tail(P, TB_UP, 60000000), slow_poll})
        expect_spread([&] {
            start(TB_NOTIFY_PERIODIC);
            far.receive(before);
            hear(1);
            uint64_t polled = ns;
            far.receive(multipoint(P));
            hear(20);
            return far.sent(polled, F).at(0).ns - polled;
        });
}

TEST_F(ActiveTail, IsReleasedByAPollWithTheHeadsOwnMinRx)
{
    tb_bfd_control changed = multipoint();
    changed.required_min_rx_us = 700000;
    for (bool overtakes : {false, true})
        expect_spread([&] {
            start(TB_NOTIFY_BRIEF, changed);
            far.receive(to_tail(P, TB_UP, 50000));
            far.receive(to_tail(P, TB_UP, overtakes ? 2000000 : 700000));
            hear(1);
            run(3 * SECOND);
            return far.sent(0, 0, F).at(0).ns - failure;
        });
}

TEST_F(ActiveTail, ALowerUnicastMinRxHastensItsNotifications)
{
    start(TB_NOTIFY_PERIODIC);
    far.receive(to_tail(0, TB_UP, 3600000000));
    run(10 * SECOND);
    far.receive(to_tail(0, TB_DOWN));
    run(10 * SECOND);
    EXPECT_GE(far.log.size(), 6U);
}

TEST_F(ActiveTail, UnicastNeitherHoldsItUpNorMovesItsState)
{
    start(TB_NOTIFY_PERIODIC);
    far.receive(to_tail(0, TB_DOWN));
    for (int i = 0; i < 20; i++) {
        run(50 * MS);
        EXPECT_EQ(far.receive(to_tail(P)), TB_ACCEPT);
    }
    EXPECT_EQ(far->last_rx_ns, START);
    EXPECT_EQ(far.changes.back().ns, failure);
    EXPECT_EQ(far->state, TB_DOWN);
}

TEST_F(ActiveTail, AUnicastAdminDownResetsIt)
{
    start(TB_NOTIFY_PERIODIC);
    far.receive(to_tail(0, TB_UP, 50000));
    far.receive(to_tail(P, TB_ADMIN_DOWN, 50000));
    EXPECT_TRUE(far.last().flags == F && far.last().state == TB_DOWN);
    hear(1);
    EXPECT_EQ(far->state, TB_UP);
    EXPECT_EQ(far->remote_min_rx_us, 2000000U);
    EXPECT_EQ(far.log.size(), 1U);
}

TEST_F(ActiveTail, OutlivesItsFirstNotification)
{
    start(TB_NOTIFY_BRIEF);
    far.set(&tb_bfd_params::keep_down_us, 0);
    run(60 * SECOND);
    EXPECT_EQ(far.finished_ns, far.log.at(0).ns + 300 * MS);
}

TEST_F(ActiveTail, NotifiesOnlyUntilKeepDown)
{
    start(TB_NOTIFY_UNTIL_ACKED);
    run(400 * SECOND);
    EXPECT_EQ(far.finished_ns, START + 300 * SECOND);
    EXPECT_LE(far.log.back().ns, far.finished_ns);
}

TEST_F(ActiveTail, DisabledIsSilent)
{
    start(TB_NOTIFY_UNTIL_ACKED, multipoint(P));
    far.set(&tb_bfd_params::disabled, true);
    EXPECT_EQ(far.receive(to_tail(P)), TB_DROP_ADMIN_DOWN);
    run(10 * SECOND);
    EXPECT_TRUE(far.log.empty());
}

} // namespace
