/* RFC 8563 and draft-ietf-bfd-multipoint-02: the head's side. */
#include "simulator.h"

#include <utility>

namespace
{

/* A head at 100 ms x 3, with a Min RX of 500 ms and a roll call every 2 s. */
struct Tree : testing::Test, Network {
    void start(tb_track track, tb_notify notify = TB_NOTIFY_PERIODIC,
               std::optional<uint32_t> own_rx_us = {})
    {
        tb_bfd_params head = timers(100), tail = timers(10);
        head.rx_us = 500000;
        head.poll_interval_us = 2000000;
        head.track = track;
        tail.notify = notify;
        near.start(TB_ROLE_HEAD, head, NEAR);
        far.start(TB_ROLE_TAIL, tail, FAR, NEAR);
        head.inherits_rx = !own_rx_us;
        head.rx_us = own_rx_us.value_or(head.rx_us);
        client.start(TB_ROLE_CLIENT, head, NEAR);
        run(5500 * MS);
        since = ns;
    }

    uint64_t since = 0;
};

using RollCall = Tree;

TEST_F(RollCall, ReplacesAnOrdinaryPacketEveryPollInterval)
{
    start(TB_TRACK_POLL);
    run(20 * SECOND);
    EXPECT_TRUE(paced(near.sent(since), 100 * MS));
    EXPECT_GE(gaps(near.sent(0, P)).least, 2 * SECOND);
    EXPECT_LE(gaps(near.sent(0, P)).most, 2100 * MS);
    EXPECT_EQ(client->tail_status, TB_TAIL_RECEIVING);
    EXPECT_EQ(client.downs(), 0U);
    EXPECT_TRUE(client.log.empty());
}

TEST_F(RollCall, OnRequestGoesWithTheNextPacketAndWaitsMinRxAndAMargin)
{
    start(TB_TRACK_NOTIFY);
    EXPECT_TRUE(near.sent(0, P).empty());
    EXPECT_EQ(client->tail_status, TB_TAIL_NEVER_ANSWERED);
    EXPECT_TRUE(near.poll());
    run(100 * MS);
    Sent poll = near.sent(since).at(0);
    EXPECT_TRUE(poll.control.flags & P);
    EXPECT_TRUE(paced(near.sent(since - SECOND), 100 * MS));
    EXPECT_EQ(tb_bfd_deadline(&near.session).since_ns, poll.ns);
    ASSERT_TRUE(run_until([&] { return !tb_bfd_is_polling(&near.session); }));
    EXPECT_EQ(ns, poll.ns + 700 * MS);
    EXPECT_EQ(client->tail_status, TB_TAIL_RECEIVING);
}

TEST_F(RollCall, AnUntrackedHeadAsksForNothing)
{
    start(TB_TRACK_NONE);
    EXPECT_FALSE(near.poll());
    EXPECT_TRUE(near.sent(0, P).empty());
    EXPECT_EQ(near.last().required_min_rx_us, 0U);
}

TEST_F(RollCall, ShowsThatATailHasRecovered)
{
    start(TB_TRACK_POLL, TB_NOTIFY_BRIEF);
    forward.cut = true;
    run(20 * SECOND);
    EXPECT_EQ(client->tail_status, TB_TAIL_LOST_TREE);
    forward.cut = false;
    run(2600 * MS);
    EXPECT_TRUE(client->state == TB_UP && client->tail_status == TB_TAIL_RECEIVING);
}

using Client = Tree;

TEST_F(Client, AcceptsEveryStyleOfNotification)
{
    for (tb_notify notify : {TB_NOTIFY_BRIEF, TB_NOTIFY_PERIODIC, TB_NOTIFY_UNTIL_ACKED}) {
        forward.cut = false;
        start(TB_TRACK_NOTIFY, notify);
        forward.cut = true;
        run(SECOND);
        EXPECT_EQ(client->tail_status, TB_TAIL_LOST_TREE);
        EXPECT_EQ(client->remote_diag, TB_DIAG_CONTROL_EXPIRY);
    }
}

TEST_F(Client, AnswersAPollWithAFinal)
{
    start(TB_TRACK_NOTIFY, TB_NOTIFY_UNTIL_ACKED);
    forward.cut = true;
    run(10 * SECOND);
    ASSERT_EQ(far.log.size(), 1U);
    ASSERT_EQ(client.log.size(), 1U);
    const tb_bfd_control expected = {3, TB_DOWN, F, 3, NEAR, FAR, 100000, 500000, 0};
    EXPECT_EQ(memcmp(&client.last(), &expected, sizeof(expected)), 0);
}

TEST_F(Client, HasNoInitState)
{
    start(TB_TRACK_NOTIFY);
    EXPECT_EQ(client.receive(from_far(TB_INIT)), TB_DROP_MULTIPOINT_INIT);
    EXPECT_EQ(client.receive(from_far(TB_UP, M)), TB_DROP_WRONG_KIND);
    client.receive(from_far(TB_UP));
    EXPECT_EQ(client->state, TB_UP);
    client.receive(from_far(TB_ADMIN_DOWN));
    EXPECT_TRUE(client->state == TB_DOWN && client->tail_status == TB_TAIL_LOST_TREE);
}

TEST_F(Client, AUnicastPollTimesOutAfterIntervalTimesMultiplier)
{
    start(TB_TRACK_NOTIFY);
    EXPECT_FALSE(client.poll()) << "it knows no discriminator";
    client.receive(from_far(TB_UP, 0, 250));
    unicast.cut = true;
    EXPECT_TRUE(client.poll());
    run(10 * SECOND);
    EXPECT_TRUE(paced(client.log, 250 * MS));
    EXPECT_EQ(client.last().flags, P | D);
    EXPECT_EQ(client.changes.back().ns, since + 750 * MS);
    EXPECT_LE(client.log.back().ns, since + 750 * MS);
    EXPECT_EQ(client->tail_status, TB_TAIL_NO_ANSWER);
}

TEST_F(Client, TheLastPollOfAFastHeadHasTimeForALongRoundTrip)
{
    start(TB_TRACK_NOTIFY);
    client.set(&tb_bfd_params::tx_us, 10000);
    client.receive(from_far(TB_UP, 0, 10));
    unicast.delay_ns = reverse.delay_ns = 120 * MS;
    unicast.filter = [lost = 0](tb_bfd_control &) mutable { return ++lost > 2; };
    client.poll();
    run(SECOND);
    EXPECT_EQ(client.downs(), 0U);
    EXPECT_LE(client.log.size(), 4U);

    unicast.cut = true;
    since = ns;
    client.poll();
    run(SECOND);
    EXPECT_EQ(client.changes.back().ns, since + 270 * MS);
}

TEST_F(Client, RepeatsAReleaseThatASuppressedTailMissed)
{
    start(TB_TRACK_POLL, TB_NOTIFY_PERIODIC, 0);
    unicast.cut = true;
    client.set(&tb_bfd_params::rx_us, 500000);
    run(5 * SECOND);
    unicast.cut = false;
    run(5 * SECOND);
    EXPECT_EQ(far->remote_min_rx_us, 500000U);
    EXPECT_EQ(client->tail_status, TB_TAIL_RECEIVING);
}

TEST_F(Client, OurOwnStallIsNoTimeout)
{
    start(TB_TRACK_NOTIFY);
    client.receive(from_far(TB_UP));
    unicast.cut = true;
    client.poll();
    client.stalled = true;
    run(10 * SECOND);
    client.stalled = unicast.cut = false;
    run(SECOND);
    EXPECT_EQ(client.downs(), 0U);
    EXPECT_EQ(client.log.size(), 2U);
}

TEST_F(Client, VerifiesAnUnsolicitedReportAndKeepsIt)
{
    start(TB_TRACK_VERIFY, TB_NOTIFY_BRIEF);
    forward.cut = unicast.cut = true;
    run(30 * SECOND);
    EXPECT_FALSE(client.sent(since, P).empty());
    EXPECT_LT(client.log.back().ns, since + 5 * SECOND);
    EXPECT_EQ(client->tail_status, TB_TAIL_LOST_TREE);
}

TEST_F(Client, ATailNeverHeardStaysNeverAnswered)
{
    for (tb_track track : {TB_TRACK_POLL, TB_TRACK_VERIFY}) {
        start(track, TB_NOTIFY_NEVER);
        EXPECT_EQ(client->tail_status, TB_TAIL_NEVER_ANSWERED);
        EXPECT_TRUE(client.log.empty());
    }
}

TEST_F(Client, TellsItsTailAMinRxOfItsOwnAgainAfterEachFailure)
{
    start(TB_TRACK_POLL, TB_NOTIFY_PERIODIC, 20000);
    for (size_t told = 1; told <= 2; told++) {
        EXPECT_EQ(far->remote_min_rx_us, 20000U);
        EXPECT_EQ(client.log.size(), told);
        forward.cut = true;
        run(SECOND);
        EXPECT_EQ(client.changes.back().ns, far.changes.back().ns + MS);
        forward.cut = false;
        run(5 * SECOND);
    }
    client.set(&tb_bfd_params::rx_us, 40000);
    run(SECOND);
    EXPECT_EQ(far->remote_min_rx_us, 40000U);
}

TEST_F(Client, FailingToTellItsTailIsNoVerdict)
{
    unicast.cut = true;
    start(TB_TRACK_POLL, TB_NOTIFY_PERIODIC, 20000);
    EXPECT_EQ(far->remote_min_rx_us, 500000U);
    unicast.cut = false;
    run(5 * SECOND);
    EXPECT_EQ(far->remote_min_rx_us, 20000U);
    EXPECT_EQ(client.downs(), 0U);
}

TEST_F(Client, MinRxZeroSuppressesOneTail)
{
    start(TB_TRACK_POLL, TB_NOTIFY_PERIODIC, 0);
    forward.cut = true;
    run(10 * SECOND);
    EXPECT_TRUE(far.sent(since).empty());
    forward.cut = false;
    run(5 * SECOND);
    since = ns;
    run(10 * SECOND);
    EXPECT_TRUE(far.sent(since).empty());
    EXPECT_EQ(client.downs(), 0U);
}

TEST_F(Client, ALearntOneIsKeptWhileUpAndForKeepDownAfter)
{
    client.start(TB_ROLE_CLIENT, timers(100), NEAR, 0, TB_ORIGIN_LEARNT);
    client.receive(from_far(TB_UP));
    run(1000 * SECOND);
    client.receive(from_far(TB_DOWN));
    run(1000 * SECOND);
    EXPECT_EQ(client.finished_ns, START + 1300 * SECOND);
}

TEST_F(Client, ShutDownFinishesItAtOnce)
{
    start(TB_TRACK_POLL);
    client.shut_down();
    EXPECT_TRUE(client->finished && client.log.empty());
}

/* draft-02 §6 */

enum Fault {
    TREE = 1,
    FORWARD = 2,
    REVERSE = 4,
    ONE_POLL = 8,      /* one multipoint Poll is lost */
    ONE_REPLY = 16,    /* one answer to it is lost */
    UNICAST_POLL = 32, /* not a fault: the head then polls the tail */
};

struct Scenario {
    const char *name;
    tb_track track;
    int faults;
    tb_tail_status verdict; /* the head's first news; else what it believed before */
};

const Scenario scenarios[] = {
    {"NoneTree", TB_TRACK_NONE, TREE, TB_TAIL_NEVER_ANSWERED},
    {"NoneUnicast", TB_TRACK_NONE, FORWARD | REVERSE, TB_TAIL_NEVER_ANSWERED},
    {"NoneAll", TB_TRACK_NONE, TREE | FORWARD | REVERSE, TB_TAIL_NEVER_ANSWERED},
    {"NotifyTree", TB_TRACK_NOTIFY, TREE, TB_TAIL_LOST_TREE},
    {"NotifyTreeForward", TB_TRACK_NOTIFY, TREE | FORWARD, TB_TAIL_LOST_TREE},
    {"NotifyTreeReverse", TB_TRACK_NOTIFY, TREE | REVERSE, TB_TAIL_NEVER_ANSWERED},
    {"NotifyUnicast", TB_TRACK_NOTIFY, FORWARD | REVERSE, TB_TAIL_NEVER_ANSWERED},
    {"PollTree", TB_TRACK_POLL, TREE, TB_TAIL_LOST_TREE},
    {"PollTreeForward", TB_TRACK_POLL, TREE | FORWARD, TB_TAIL_LOST_TREE},
    {"PollTreeReverse", TB_TRACK_POLL, TREE | REVERSE, TB_TAIL_NO_ANSWER},
    {"PollReverse", TB_TRACK_POLL, REVERSE, TB_TAIL_NO_ANSWER},
    {"PollForward", TB_TRACK_POLL, FORWARD, TB_TAIL_RECEIVING},
    {"PollLost", TB_TRACK_POLL, ONE_POLL, TB_TAIL_NO_ANSWER},
    {"PollReplyLost", TB_TRACK_POLL, ONE_REPLY, TB_TAIL_NO_ANSWER},
    {"VerifyTree", TB_TRACK_VERIFY, TREE, TB_TAIL_LOST_TREE},
    {"VerifyTreePolled", TB_TRACK_VERIFY, TREE | UNICAST_POLL, TB_TAIL_LOST_TREE},
    {"VerifyTreeForward", TB_TRACK_VERIFY, TREE | FORWARD, TB_TAIL_LOST_TREE},
    {"VerifyTreeReverse", TB_TRACK_VERIFY, TREE | REVERSE, TB_TAIL_NO_ANSWER},
    {"VerifyAll", TB_TRACK_VERIFY, TREE | FORWARD | REVERSE, TB_TAIL_NO_ANSWER},
    {"VerifyReverse", TB_TRACK_VERIFY, REVERSE, TB_TAIL_NO_ANSWER},
    {"VerifyUnicast", TB_TRACK_VERIFY, FORWARD | REVERSE, TB_TAIL_NO_ANSWER},
    {"VerifyForward", TB_TRACK_VERIFY, FORWARD, TB_TAIL_RECEIVING},
    {"VerifyForwardPolled", TB_TRACK_VERIFY, FORWARD | UNICAST_POLL, TB_TAIL_NO_ANSWER},
    {"VerifyPollLost", TB_TRACK_VERIFY, ONE_POLL, TB_TAIL_RECEIVING},
    {"VerifyReplyLost", TB_TRACK_VERIFY, ONE_REPLY, TB_TAIL_RECEIVING},
};

struct Draft02 : Tree, testing::WithParamInterface<Scenario> {
    static void lose_one(Path &path, uint8_t flag)
    {
        path.filter = [flag, lost = false](tb_bfd_control &control) mutable {
            return !(control.flags & flag) || std::exchange(lost, true);
        };
    }
};

TEST_P(Draft02, Scenario)
{
    const auto &[name, track, faults, verdict] = GetParam();
    start(track, TB_NOTIFY_BRIEF);
    forward.cut = faults & TREE;
    unicast.cut = faults & FORWARD;
    reverse.cut = faults & REVERSE;
    if (faults & ONE_POLL)
        lose_one(forward, P);
    if (faults & ONE_REPLY)
        lose_one(reverse, F);
    if (faults & UNICAST_POLL)
        client.poll();

    uint8_t believed = client->tail_status;
    run_until([&] { return client->tail_status != believed; });
    EXPECT_EQ(client->tail_status, verdict);
    if (verdict == TB_TAIL_LOST_TREE) {
        EXPECT_LE(ns, far.changes.back().ns + 500 * MS + MS);
    }
    EXPECT_EQ(far.downs(), faults & TREE ? 1U : 0U);
    if (faults & TREE) {
        EXPECT_EQ(far.changes.back().ns, far->last_rx_ns + 300 * MS);
    }
}

INSTANTIATE_TEST_SUITE_P(, Draft02, testing::ValuesIn(scenarios),
                         [](const auto &info) { return info.param.name; });

} // namespace
