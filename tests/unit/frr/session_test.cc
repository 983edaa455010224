// What becomes of the sessions that bfdd asks for.
#include <algorithm>

#include "frr/bfdd.h"

namespace
{

using States = std::vector<int>;

TEST_F(Offload, UpIsToldWithOurStateAndTheRemotesValues)
{
    Bfdd &bfdd = bring_up();
    EXPECT_EQ(bfdd.messages.back(), hex("0100 0004 0000 0024 00000007 0000abcd 00000001"
                                        "00004e20 00007530 00009c40 03 00 05 00"));
    EXPECT_STREQ(session().name, "frr:192.0.2.2");
    EXPECT_EQ(remote->session(TB_TYPE_PEER).remote_discriminator, 7u);
}

TEST_F(Offload, ACutIsToldAtOnceThoughTheRemoteLastSaidUp)
{
    Bfdd &bfdd = bring_up();
    cut = true;
    ASSERT_TRUE(run_until([&] { return bfdd.state() == TB_DOWN; }, TB_SECOND));
    EXPECT_EQ(session().remote_state, TB_UP);
    EXPECT_LE(Network::wall_us(network.now_ns) - session().last_down_us, 10000u); // one step
    cut = false;
    EXPECT_TRUE(run_until([&] { return bfdd.state() == TB_UP; }, 5 * TB_SECOND));
}

TEST_F(Offload, AddingTwiceIsHarmlessAndAnUpdateCausesNoFlap)
{
    Bfdd &bfdd = bring_up();
    bfdd.messages.clear();
    bfdd.send(Wish{}.add());
    run();
    EXPECT_EQ(bfdd.states(), States{TB_UP});
    bfdd.send(Wish{.flags = CBIT, .tx_us = 70000, .rx_us = 80000, .multiplier = 9}.add());
    run(2 * TB_SECOND);

    tb_session_info seen = remote->session(TB_TYPE_PEER);
    EXPECT_EQ(seen.detection_time_us, 9 * 70000u);
    EXPECT_EQ(seen.tx_interval_us, 80000u);
    EXPECT_TRUE(seen.remote_independent);
    EXPECT_EQ(seen.flaps + session().flaps, 0u);
}

TEST_F(Offload, DeleteSaysAdminDownToThePeer)
{
    Bfdd &bfdd = bring_up();
    bfdd.messages.clear();
    bfdd.send(Wish{}.remove() + Wish{}.remove());
    run();
    EXPECT_EQ(remote->session(TB_TYPE_PEER).remote_state, TB_ADMIN_DOWN);
    run(4 * TB_SECOND);
    EXPECT_TRUE(us->sessions().empty());
    EXPECT_TRUE(bfdd.messages.empty());
}

TEST_F(Offload, ASessionAddedStraightAfterItsDeleteHearsNothingOfTheOldOne)
{
    Bfdd &bfdd = bring_up();
    bfdd.send(Wish{}.remove());
    run(TB_MS);
    bfdd.messages.clear();
    bfdd.send(Wish{}.add());
    run(6 * TB_SECOND);
    States states = bfdd.states();
    EXPECT_EQ(std::count(states.begin(), states.end(), TB_ADMIN_DOWN), 0);
    EXPECT_EQ(bfdd.state(), TB_UP);
    EXPECT_EQ(session().local_discriminator, 7u);
}

TEST_F(Offload, ShutdownHoldsAdminDownUntilItIsLifted)
{
    Bfdd &bfdd = bring_up();
    bfdd.messages.clear();
    bfdd.send(Wish{.flags = SHUTDOWN}.add());
    run(3 * TB_SECOND);
    EXPECT_EQ(bfdd.states(), States{TB_ADMIN_DOWN});
    EXPECT_EQ(remote->session(TB_TYPE_PEER).remote_state, TB_ADMIN_DOWN);
    bfdd.send(Wish{}.add());
    run(3 * TB_SECOND);
    EXPECT_EQ(bfdd.state(), TB_UP);
}

TEST_F(Offload, ARemoteAdminDownIsNotToldAsAFailure)
{
    Bfdd &bfdd = bring_up();
    bfdd.messages.clear();
    tb_engine_shut_down(remote->engine);
    run(5 * TB_SECOND);
    EXPECT_EQ(bfdd.states(), (States{TB_ADMIN_DOWN, TB_DOWN}));
}

TEST_F(Offload, OurOwnExitIsToldAsAdminDown)
{
    Bfdd &bfdd = bring_up();
    bfdd.messages.clear();
    tb_engine_shut_down(us->engine);
    run();
    EXPECT_EQ(bfdd.states(), States{TB_ADMIN_DOWN});
}

TEST_F(Offload, FlagsReachTheWire)
{
    start();
    connect().send(Wish{.flags = PASSIVE | DEMAND}.add());
    run(3 * TB_SECOND);
    EXPECT_EQ(session().tx_packets, 0u);
    remote = &network.add(REMOTE);
    run(3 * TB_SECOND);
    EXPECT_TRUE(remote->session(TB_TYPE_PEER).remote_demand);
    EXPECT_FALSE(remote->session(TB_TYPE_PEER).remote_independent);
    EXPECT_EQ(session().echo_interval_us, 0u); // an interval without the flag
}

TEST_F(Offload, CountersTellControlFromEcho)
{
    Bfdd &bfdd = bring_up({.flags = ECHO});
    bfdd.send(counters_request(7));
    bfdd.pump();
    event_base_loop(us->loop, EVLOOP_NONBLOCK);
    uint64_t control = 0, echo = 0;
    for (const Sent &sent : us->sent) {
        control += sent.parsed && sent.packet.kind == TB_PACKET_CONTROL;
        echo += sent.parsed && sent.packet.kind == TB_PACKET_ECHO;
    }
    uint64_t received = session().rx_packets;
    run();

    ASSERT_GT(echo, 20u);
    auto pair = [](uint64_t packets) {
        return be32(0) + be32(packets * 24) + be32(0) + be32(packets);
    };
    EXPECT_GT(received, 0u);
    EXPECT_EQ(bfdd.of_type(COUNTERS),
              std::vector<Bytes>{hex("0100 0006 1234 0050 00000007 00000000") + pair(received) +
                                 pair(control) + pair(echo) + pair(echo)});
}

TEST_F(Offload, ARestartedBfddAdoptsByPeerWithoutAFlap)
{
    bring_up().leave();
    run(30 * TB_SECOND);
    EXPECT_NE(alarm("frr-link"), "");

    // Its new ids include our session's old one, for another peer.
    Bfdd &bfdd = connect();
    bfdd.send(Wish{.lid = 7, .peer = "192.0.2.9"}.add() + Wish{.lid = 8}.add());
    run(61 * TB_SECOND);
    EXPECT_EQ(bfdd.states(8), States{TB_UP});
    EXPECT_EQ(bfdd.state(7), TB_DOWN);
    EXPECT_EQ(us->sessions().size(), 2u);
    EXPECT_EQ(remote->session(TB_TYPE_PEER).remote_discriminator, 7u);
    EXPECT_EQ(remote->session(TB_TYPE_PEER).flaps, 0u);
    EXPECT_EQ(us->engine->alarms.count, 0u);
}

TEST_F(Offload, ASessionThatIsNotAdoptedEndsAfterTheHoldTime)
{
    bring_up({}, PORT + "frr: {hold: 5s}").leave();
    run(TB_SECOND);
    connect();
    run(3900 * TB_MS);
    EXPECT_EQ(session().state, TB_UP);
    run(200 * TB_MS);
    EXPECT_EQ(remote->session(TB_TYPE_PEER).remote_state, TB_ADMIN_DOWN);
    run(4 * TB_SECOND);
    EXPECT_TRUE(us->sessions().empty());
}

TEST_F(Offload, AHeldSessionCanBeDeleted)
{
    bring_up().leave();
    run();
    connect().send(Wish{.lid = 8}.remove());
    run(4 * TB_SECOND);
    EXPECT_TRUE(us->sessions().empty());
}

TEST_F(Offload, TwoIdsForOnePeerShareASession)
{
    Bfdd &bfdd = bring_up();
    Wish second{.lid = 8, .local = "192.0.2.1", .interface = "core0", .tx_us = 90000};
    bfdd.send(second.add());
    run();
    EXPECT_EQ(bfdd.state(8), TB_UP);
    EXPECT_EQ(session().configured_tx_us, 90000u);
    bfdd.send(second.remove());
    run();
    EXPECT_EQ(session().configured_tx_us, 10000u);
    EXPECT_EQ(session().flaps, 0u);
}

TEST_F(Offload, AnIdThatMayBeAnotherKindOfSessionIsNotToldThePeersState)
{
    const Wish first{.local = "192.0.2.1", .interface = "core0"};
    const Wish others[] = {
        {.lid = 8, .local = "192.0.2.1", .tx_us = 90000},                       // as S-BFD comes
        {.lid = 8, .local = "192.0.2.1", .interface = "core0", .tx_us = 90000}, // another VRF's
    };
    Bfdd &bfdd = bring_up(first);
    for (const Wish &other : others) {
        bfdd.send(other.add());
        run(3 * TB_SECOND);
        EXPECT_EQ(bfdd.states(8), States{});
        EXPECT_NE(alarm("frr-refused").find("ID 8 has the same peer as ID 7"), std::string::npos);
        EXPECT_EQ(session().configured_tx_us, 10000u);
        bfdd.send(other.remove());
        run();
        EXPECT_EQ(alarm("frr-refused"), "");
    }
    EXPECT_EQ(session().flaps, 0u);

    bfdd.send(others[0].add() + first.remove());
    EXPECT_TRUE(run_until([&] { return bfdd.state(8) == TB_UP; }, 10 * TB_SECOND));
}

TEST_F(Offload, ALinkThatWeListenedForMayHaveBeenGivenTooFewSessions)
{
    start(PORT + "frr: {listen: " + testing::TempDir() + "tb-frr-" + std::to_string(getpid()) +
          "}");
    ASSERT_NE(frr, nullptr) << error.text;
    run(9 * TB_SECOND);
    EXPECT_EQ(alarm("frr-link"), "");
    run(2 * TB_SECOND);
    EXPECT_NE(alarm("frr-link").find("bfdd has not connected"), std::string::npos);

    for (uint32_t offer : {57, 58, 59}) {
        Bfdd &bfdd = connect();
        auto add = [&](uint32_t lid) {
            bfdd.send(Wish{.lid = lid, .peer = "192.0.2." + std::to_string(lid + 1)}.add());
        };
        for (uint32_t lid = 1; lid <= offer; lid++)
            add(lid);
        run(TB_SECOND);
        add(offer + 1); // one that was made later
        run(12 * TB_SECOND);
        EXPECT_EQ(alarm("frr-incomplete") != "", offer == 58) << offer;
        EXPECT_EQ(alarm("frr-link"), "");
        bfdd.leave();
        run();
    }
}

TEST_F(Offload, SessionsOutliveAReloadAndCannotBeEditedHere)
{
    bring_up();
    EXPECT_EQ(us->apply(PORT + "peers: [{name: other, address: 192.0.2.3}]"), "");
    EXPECT_NE(us->apply(PORT + "peers: [{name: rival, address: 192.0.2.2}]"), "");
    run();
    EXPECT_EQ(us->sessions().size(), 2u);
    EXPECT_EQ(remote->session(TB_TYPE_PEER).flaps, 0u);
}

TEST_F(Offload, ARefusedSessionRunsOnceTheCauseHasGone)
{
    start(PORT + "peers: [{name: mine, address: 192.0.2.2}]");
    run();
    connect().send(Wish{}.add());
    run(20 * TB_SECOND);
    EXPECT_NE(alarm("frr-refused").find("same peer as \"mine\""), std::string::npos);
    EXPECT_EQ(us->alarms("frr-refused"), 1u);
    EXPECT_EQ(us->apply(PORT), "");
    run(2 * TB_SECOND);
    EXPECT_STREQ(session().name, "frr:192.0.2.2");
    EXPECT_EQ(alarm("frr-refused"), "");
}

const char PORTS[] = R"(
dataplane: {max-sessions: 10, event-ring: 1024}
ports:
  - {name: red, device: sim, tap: tap0, addresses: [192.0.2.1/24, "fe80::1/64"]}
  - {name: blue, device: sim, vlan: 2, addresses: [192.0.2.5/24, "fe80::5/64"]}
  - {name: green, device: sim, vlan: 3, addresses: 198.51.100.1/24, gateways: 198.51.100.9}
)";

class Placing : public Offload
{
  protected:
    // Each wish runs on the port named beside it, or is refused in those words.
    template <typename Rows> void expect_places(const Rows &rows)
    {
        Bfdd &bfdd = connect();
        for (const auto &[wish, outcome] : rows) {
            bfdd.send(wish.add());
            run();
            std::string seen = us->sessions().empty() ? alarm("frr-refused") : session().port;
            EXPECT_NE(seen.find(outcome), std::string::npos) << outcome << ", not " << seen;
            bfdd.send(wish.remove());
            run();
            EXPECT_EQ(us->sessions().size() + us->engine->alarms.count, 0u) << outcome;
        }
    }
};

TEST_F(Placing, ThePortIsChosenByNameElseByAddressOrTheAlarmSaysWhyNot)
{
    const std::pair<Wish, std::string> rows[] = {
        {{.interface = "tap0"}, "red"},
        {{.interface = "blue"}, "blue"},
        {{.peer = "198.51.100.2", .interface = "sim"}, "green"},
        {{.peer = "198.51.100.2", .interface = "sim.3"}, "green"},
        {{.peer = "198.51.100.2", .interface = "sim.2"}, "not on its subnets"},
        {{.peer = "198.51.100.2", .interface = "sim.4"}, "sim.4, is no port's"},
        {{.peer = "198.51.100.2", .interface = "unknown"}, "unknown, is no port's"},
        {{.peer = "203.0.113.1", .interface = "vrf1", .flags = MULTIHOP}, "vrf1, is no port's"},
        {{.peer = "192.0.2.1", .local = "192.0.2.1"}, "S-BFD Echo"},
        {{.local = "192.0.2.5"}, "blue"},
        {{.peer = "fe80::2", .local = "fe80::99", .interface = "tap0"}, "red"},
        {{.peer = "fe80::2", .local = "fe80::5"}, "blue"},
        {{.peer = "203.0.113.1", .flags = MULTIHOP | ECHO}, "green"},
        {{}, "several ports"},
        {{.peer = "fe80::2"}, "several ports"},
        {{.peer = "fe80::2", .local = "fe80::99"}, "no port reaches"},
        {{.peer = "203.0.113.1"}, "no port reaches"},
        {{.peer = "203.0.113.1", .interface = "tap0"}, "not on its subnets"},
        {{.peer = "203.0.113.1", .interface = "tap0", .flags = MULTIHOP}, "no gateway"},
        {{.peer = "fe80::2", .interface = "green"}, "no address to send from"},
        {{.local = "192.0.2.77", .interface = "blue"}, "does not have the local address"},
        {{.peer = "224.0.0.5"}, "unicast"},
        {{.multiplier = 0}, "multiplier is 0"},
        {{.tx_us = 0}, "below 1 ms"},
        {{.rx_us = 999}, "below 1 ms"},
    };
    start(PORTS);
    expect_places(rows);
}

TEST_F(Placing, AnUnnumberedLinkTakesAnyPeerThatIsPlacedThere)
{
    const std::pair<Wish, std::string> rows[] = {
        {{.peer = "203.0.113.1", .interface = "west"}, "west"},
        {{.peer = "203.0.113.1", .local = "198.51.100.9", .interface = "tap0"}, "bare"},
        {{.peer = "203.0.113.2"}, "east"},
        {{.peer = "2001:db8:b::1"}, "west"},
        {{.peer = "203.0.113.1"}, "several ports"},
        {{.peer = "203.0.113.1", .interface = "west", .flags = MULTIHOP}, "no gateway"},
    };
    start(R"(
dataplane: {max-sessions: 10, event-ring: 1024}
ports:
  - {name: bare, device: sim, tap: tap0}
  - {name: west, device: sim, vlan: 2, addresses: [192.0.2.1/32, "2001:db8:a::1/128"]}
  - {name: east, device: sim, vlan: 3, addresses: 192.0.2.1/32,
     neighbors: {203.0.113.2: "02:00:00:00:00:fe"}}
)");
    expect_places(rows);
}

TEST_F(Offload, OnePeerAddressOnTwoPortsIsTwoSessions)
{
    start(PORTS);
    connect().send(Wish{.lid = 1, .peer = "fe80::2", .interface = "red"}.add() +
                   Wish{.lid = 2, .peer = "fe80::2", .interface = "blue"}.add());
    run();
    ASSERT_EQ(us->sessions().size(), 2u);
    EXPECT_STREQ(us->sessions()[0].name, "frr:fe80::2");
    EXPECT_STREQ(us->sessions()[1].name, "frr:fe80::2#2");
}

} // namespace
