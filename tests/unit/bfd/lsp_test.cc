/* RFC 5884, RFC 7726 and draft-mirsky-bfd-mpls-demand-06. */
#include "simulator.h"

namespace
{

struct Lsp : testing::Test, Network {
    void establish()
    {
        near.start(TB_ROLE_INGRESS, ingress, NEAR);
        ping(egress);
        run(3 * SECOND);
        ASSERT_TRUE(both_up());
        since = ns;
    }

    bool recovers()
    {
        for (int i = 0; i < 15; i++) {
            ping(egress);
            run(SECOND);
        }
        return both_up() && near->remote_discr == far->local_discr &&
               tb_bfd_timers(&near.session).demand == ingress.demand;
    }

    tb_bfd_params ingress = timers(100), egress = timers(100);
    uint64_t since = 0;
};

TEST_F(Lsp, TheEgressSpeaksFirstWithThePingsDiscriminator)
{
    near.start(TB_ROLE_INGRESS, ingress, NEAR);
    run(10 * SECOND);
    EXPECT_TRUE(near.log.empty());
    ping(egress);
    ASSERT_EQ(far.log.size(), 1U);
    run(3 * MS);
    EXPECT_TRUE(both_up());
    for (const Sent &packet : far.log)
        EXPECT_TRUE(packet.control.my_discr == FAR && packet.control.your_discr == NEAR);
    for (const Sent &packet : near.log)
        EXPECT_TRUE(packet.control.my_discr == NEAR && packet.control.your_discr == FAR);
}

TEST_F(Lsp, AChangedDiscriminatorIsIgnoredWhileUp)
{
    establish();
    tb_bfd_control other = from_far(TB_DOWN);
    other.my_discr = 77;
    EXPECT_EQ(near.receive(other), TB_DROP_PEER_CHANGED);
    EXPECT_EQ(far.receive(other), TB_DROP_PEER_CHANGED);
    EXPECT_TRUE(both_up());
    near.fail(TB_DIAG_PATH_DOWN);
    EXPECT_EQ(near.receive(other), TB_ACCEPT);
}

TEST_F(Lsp, EachPingDrawsAPacketWithItsDiscriminatorWhateverWasHeard)
{
    near.start(TB_ROLE_INGRESS, ingress, NEAR);
    near.stop();
    ping(egress);
    for (uint8_t state : {TB_ADMIN_DOWN, TB_DOWN}) {
        far.receive({0, state, 0, 3, 99, FAR, 3600000000, 3600000000, 0});
        run(5 * SECOND);
        ping(egress);
        ASSERT_EQ(far.sent(ns).size(), 1U);
        EXPECT_EQ(far.last().your_discr, NEAR);
    }
}

TEST_F(Lsp, AnEchoReplyIsGoodForDetectMultPackets)
{
    near.shortcuts = true;
    near.start(TB_ROLE_INGRESS, ingress, NEAR);
    near.call([&](tb_bfd_now now) { tb_bfd_bootstrap(&near.session, FAR, now); });
    run(30 * SECOND);
    ASSERT_EQ(near.log.size(), 3U);
    EXPECT_EQ(near.log[0].ns, START);
    EXPECT_TRUE(near.last().your_discr == FAR && near.last().state == TB_DOWN);
}

TEST_F(Lsp, UsesNoEcho)
{
    ingress.echo_tx_us = ingress.echo_rx_us = egress.echo_tx_us = egress.echo_rx_us = 10000;
    establish();
    EXPECT_TRUE(near.echoes.empty() && far.echoes.empty());
    EXPECT_EQ(near.last().required_min_echo_rx_us, 0U);
}

TEST_F(Lsp, ADownEgressSendsDetectMultPacketsThenForgets)
{
    egress.multiplier = 4;
    establish();
    forward.cut = true;
    ASSERT_TRUE(run_until([&] { return far->state == TB_DOWN; }));
    since = ns;
    run(30 * SECOND);
    EXPECT_EQ(far.sent(since).size(), 4U);
    EXPECT_TRUE(far.sent(since, P).empty()) << "only Demand mode notifies";
    EXPECT_EQ(far.last().your_discr, NEAR);
    EXPECT_EQ(far->remote_discr, 0U);
    EXPECT_EQ(near->remote_discr, 0U);
    EXPECT_LT(near.log.back().ns, ns - 15 * SECOND);
}

TEST_F(Lsp, AnIngressThatTimesOutTellsItsEgress)
{
    establish();
    reverse.cut = true;
    ASSERT_TRUE(run_until([&] { return far->state == TB_DOWN; }));
    EXPECT_EQ(far->diag, TB_DIAG_NEIGHBOR_DOWN);
    EXPECT_EQ(near->diag, TB_DIAG_CONTROL_EXPIRY);
}

TEST_F(Lsp, ALearntEgressIsFinishedAfterKeepDown)
{
    establish();
    near.stop();
    run(400 * SECOND);
    EXPECT_EQ(far.finished_ns, far.changes.back().ns + 300 * SECOND);
}

TEST_F(Lsp, TheIngressAsksForRemoval)
{
    ingress.multiplier = 5;
    establish();
    near.shut_down();
    run(20 * SECOND);
    ASSERT_EQ(near.sent(since).size(), 5U);
    for (const Sent &packet : near.sent(since))
        EXPECT_TRUE(packet.control.state == TB_DOWN && packet.control.diag == TB_DIAG_ADMIN_DOWN);
    EXPECT_TRUE(near->finished);
    EXPECT_EQ(far.finished_ns, since + MS);
    EXPECT_EQ(far.downs(), 0U);
}

TEST_F(Lsp, AGoodbyeThatIsCutShortSurvivesOneLoss)
{
    establish();
    reverse.cut = true;
    far.shut_down();
    reverse.cut = false;
    far.call([&](tb_bfd_now now) { tb_bfd_cut_short(&far.session, now); });
    EXPECT_TRUE(far->finished);
    run(MS);
    EXPECT_EQ(near->diag, TB_DIAG_NEIGHBOR_DOWN);
}

TEST_F(Lsp, AdminDownRemovesTheEgressAndEnablingStartsAfresh)
{
    establish();
    near.set(&tb_bfd_params::disabled, true);
    run(SECOND);
    EXPECT_TRUE(far->finished);
    near.set(&tb_bfd_params::disabled, false);
    EXPECT_TRUE(recovers());
}

TEST_F(Lsp, StaticDiscriminatorsNeedNoPingAndAreKept)
{
    near.start(TB_ROLE_INGRESS, ingress, NEAR, FAR);
    far.start(TB_ROLE_EGRESS, egress, FAR, NEAR);
    run(SECOND);
    forward.cut = reverse.cut = true;
    run(1000 * SECOND);
    forward.cut = reverse.cut = false;
    run(2 * SECOND);
    EXPECT_TRUE(both_up());
    EXPECT_EQ(near.downs(), 1U);
    near.shut_down();
    run(10 * SECOND);
    EXPECT_FALSE(far->finished);
    EXPECT_EQ(far->remote_discr, NEAR);
}

struct LspRecovery : Lsp, testing::WithParamInterface<bool> {
    void SetUp() override
    {
        ingress.demand = GetParam();
        establish();
    }
};

TEST_P(LspRecovery, AfterEveryKindOfCut)
{
    for (int paths = 1; paths < 8; paths++) {
        for (uint64_t length : {350 * MS, 2 * SECOND, 20 * SECOND, 400 * SECOND}) {
            forward.cut = paths & 1;
            reverse.cut = paths & 2;
            unicast.cut = paths & 4;
            size_t changes = near.changes.size();
            run(length);
            for (size_t i = changes; i < near.changes.size(); i++)
                EXPECT_NE(near.changes[i].state, TB_UP) << "Up across a cut";
            forward.cut = reverse.cut = unicast.cut = false;
            ASSERT_TRUE(recovers()) << "paths " << paths << ", " << length << " ns";
        }
    }
}

TEST_P(LspRecovery, AfterTheEgressRestarts)
{
    far.stop();
    EXPECT_TRUE(recovers());
    EXPECT_EQ(near.downs(), 1U);
}

TEST_P(LspRecovery, AfterTheIngressRestarts)
{
    near.start(TB_ROLE_INGRESS, ingress, NEAR);
    EXPECT_TRUE(recovers());
    EXPECT_EQ(far.downs(), 1U);
}

INSTANTIATE_TEST_SUITE_P(, LspRecovery, testing::Bool(),
                         [](const auto &info) { return info.param ? "Demand" : "Asynchronous"; });

struct LspDemand : Lsp {
    LspDemand() { ingress.demand = true; }

    void cut()
    {
        establish();
        forward.cut = true;
        ASSERT_TRUE(run_until([&] { return far->state == TB_DOWN; }));
        since = ns;
    }
};

TEST_F(LspDemand, OnceUpTheIngressPollsWithDAndTheEgressFallsSilent)
{
    establish();
    EXPECT_TRUE(near.sent(0, D).at(0).control.flags & P);
    EXPECT_FALSE(far.sent(0, F).empty());
    ping(egress);
    run(60 * SECOND);
    EXPECT_TRUE(far.sent(since).empty());
    EXPECT_TRUE(paced(near.sent(since, D, P), 100 * MS));
    EXPECT_TRUE(both_up());
}

TEST_F(LspDemand, TheEgressNotifiesOnceASecondUntilFinal)
{
    unicast.cut = true;
    cut();
    EXPECT_EQ(ns, far->last_rx_ns + 300 * MS);
    run(20 * SECOND);
    EXPECT_EQ(far.sent(since).at(0).ns, since);
    EXPECT_TRUE(paced(far.sent(since), SECOND));
    for (const Sent &packet : far.sent(since)) {
        const tb_bfd_control expected = {1, TB_DOWN, P, 3, FAR, NEAR, 1000000, 100000, 0};
        EXPECT_EQ(memcmp(&packet.control, &expected, sizeof(expected)), 0);
    }
    unicast.cut = false;
    run(SECOND + 2 * MS);
    since = ns;
    run(10 * SECOND);
    EXPECT_TRUE(far.sent(since, P).empty());
}

TEST_F(LspDemand, NotificationsEndWhenTheLspIsRepaired)
{
    unicast.cut = true;
    cut();
    run(5 * SECOND);
    forward.cut = false;
    run(2 * SECOND);
    EXPECT_TRUE(both_up());
    since = ns;
    run(10 * SECOND);
    EXPECT_TRUE(far.sent(since).empty());
    EXPECT_TRUE(near.last().flags & D);
}

TEST_F(LspDemand, TheIngressAcknowledgesOverIpAndSlowsDown)
{
    cut();
    run(MS);
    EXPECT_EQ(near->state, TB_DOWN);
    Sent final = near.sent(since, F).at(0);
    EXPECT_EQ(final.output, TB_SEND_ROUTED);
    EXPECT_EQ(final.control.flags, F);
    EXPECT_EQ(final.control.state, TB_DOWN);
    EXPECT_EQ(tb_bfd_timers(&near.session).tx_us, 1000000U);
    since = ns;
    run(SECOND);
    since = near.changes.back().ns;
    run(3 * SECOND);
    EXPECT_TRUE(paced(near.sent(since, 0, D), SECOND));
    EXPECT_TRUE(near.sent(since, D).empty());
}

TEST_F(LspDemand, ARoutedFinalDoesNotBringTheSessionUp)
{
    unicast.duplicate_percent = 100;
    unicast.delay_ns = 1500 * MS;
    cut();
    run(30 * SECOND);
    EXPECT_EQ(far.changes.back().ns, since);
    EXPECT_EQ(near.downs(), 1U);
    EXPECT_EQ(near->state, TB_DOWN);
}

TEST_F(LspDemand, LivenessGoesDownAfterThreePollsASecondApart)
{
    ingress.poll_interval_us = 5000000;
    establish();
    run(20 * SECOND);
    EXPECT_EQ(far.sent(since, F).size(), 4U);
    EXPECT_EQ(far.sent(since).size(), 4U);
    reverse.cut = true;
    since = ns;
    ASSERT_TRUE(run_until([&] { return near->state == TB_DOWN; }));
    Packets polls = near.sent(since, P);
    ASSERT_EQ(polls.size(), 3U);
    EXPECT_EQ(polls[1].ns, polls[0].ns + SECOND);
    EXPECT_EQ(polls[2].ns, polls[0].ns + 2 * SECOND);
    EXPECT_EQ(ns, polls[0].ns + 3 * SECOND);
    EXPECT_EQ(near->diag, TB_DIAG_CONTROL_EXPIRY);
}

TEST_F(LspDemand, LivenessSurvivesTwoLossesAndAStall)
{
    ingress.poll_wait_us = 20000;
    establish();
    reverse.cut = true;
    near.poll();
    ASSERT_TRUE(run_until([&] { return near.sent(since, P).size() == 2; }));
    near.stalled = true;
    run(150 * MS);
    near.stalled = reverse.cut = false;
    run(10 * SECOND);
    EXPECT_EQ(near.sent(since, P).size(), 3U);
    EXPECT_EQ(near.downs(), 0U);
}

TEST_F(LspDemand, ALostFinalOnEntryIsNoFailure)
{
    egress.tx_us = ingress.rx_us = 5000;
    int lost = 0;
    reverse.filter = [&](tb_bfd_control &control) { return !(control.flags & F) || ++lost > 2; };
    establish();
    EXPECT_EQ(near.downs(), 0U);
    EXPECT_TRUE(tb_bfd_timers(&near.session).demand);
}

bool ignore_d(tb_bfd_control &control)
{
    control.flags &= ~D;
    return true;
}

TEST_F(LspDemand, AnEgressThatIgnoresDLeavesAnAsynchronousSession)
{
    near.shortcuts = true;
    forward.filter = ignore_d;
    establish();
    EXPECT_FALSE(far.sent(near.sent(0, D | P).at(0).ns, F).empty()) << "it answers the Poll";
    run(30 * SECOND);
    EXPECT_EQ(near.downs(), 0U);
    EXPECT_FALSE(tb_bfd_timers(&near.session).demand);
    EXPECT_TRUE(paced(near.sent(since), 100 * MS));
    EXPECT_TRUE(near.sent(since, D).empty());
    far.stop();
    ASSERT_TRUE(run_until([&] { return near->state == TB_DOWN; }));
    EXPECT_EQ(ns, near->last_rx_ns + 300 * MS);
}

TEST_F(LspDemand, AFewPacketsAfterTheFinalDrawALivenessCheck)
{
    establish();
    for (bool dies : {false, true}) {
        forward.filter = ignore_d;
        run(350 * MS);
        forward.filter = nullptr;
        if (dies)
            far.stop();
        since = ns;
        run(10 * SECOND);
        EXPECT_EQ(near.sent(since, P).size(), dies ? 3U : 1U);
        EXPECT_EQ(near.downs(), dies ? 1U : 0U);
        EXPECT_EQ(tb_bfd_timers(&near.session).demand, !dies);
    }
}

TEST_F(LspDemand, ADoubtDuringALivenessCheckTakesAnother)
{
    establish();
    near.poll();
    ASSERT_TRUE(run_until([&] { return !far.sent(since, F).empty(); }));
    far.stop();
    near.call([&](tb_bfd_now) { tb_bfd_doubt(&near.session); });
    run(4 * SECOND);
    EXPECT_EQ(near.downs(), 1U);
}

TEST_F(LspDemand, KeepDownWaitsForTheAcknowledgement)
{
    for (bool own_link : {false, true}) {
        far.stop();
        forward.cut = false;
        establish();
        forward.cut = reverse.cut = true;
        if (own_link)
            far.fail(TB_DIAG_PATH_DOWN);
        run(1000 * SECOND);
        EXPECT_TRUE(paced(far.sent(since, P), SECOND));
        EXPECT_EQ(near->state, TB_UP);
        reverse.cut = false;
        ASSERT_TRUE(run_until([&] { return near->state == TB_DOWN; }, 1001 * MS));
        since = ns;
        run(400 * SECOND);
        EXPECT_EQ(far.finished_ns, since + MS + 300 * SECOND);
    }
}

TEST_F(LspDemand, AnEgressThatAnswersNoPollWithDLeavesAnAsynchronousSession)
{
    forward.filter = [](tb_bfd_control &control) {
        if (control.flags & D)
            control.flags &= ~(D | P);
        return true;
    };
    for (uint64_t wait : {uint64_t{0}, 30 * SECOND}) {
        far.stop();
        reverse.cut = false;
        establish();
        run(wait);
        EXPECT_TRUE(both_up());
        EXPECT_FALSE(tb_bfd_timers(&near.session).demand);
        EXPECT_EQ(near.last().flags, wait ? 0 : D | P);
        reverse.cut = true;
        ASSERT_TRUE(run_until([&] { return near->state == TB_DOWN; }));
        EXPECT_EQ(ns, near->last_rx_ns + 300 * MS);
    }
}

} // namespace
