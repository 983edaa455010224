// Downs that our own failure to send could cause, and a full transmit queue.
#include "faults/support.h"

namespace
{

struct Pair : testing::Test {
    Network network;
    Node *near = nullptr, *far = nullptr;

    void start(const std::string &ours, const std::string &theirs, const NodeOptions &options = {})
    {
        near = &network.add(PORT + ours, options);
        far = &network.add(FAR_PORT + theirs);
        network.run(3 * TB_SECOND);
        ASSERT_GT(near->engine->states[TB_UP], 0u);
        ASSERT_EQ(near->engine->states[TB_DOWN] + far->engine->states[TB_DOWN], 0u);
    }

    void start_peers(const std::string &more = "", const NodeOptions &options = {})
    {
        start("peers: {name: r, address: 192.0.2.1, interval: 10ms" + more + "}",
              "peers: {name: r, address: 192.0.2.2, interval: 10ms, echo-rx-interval: 10ms}",
              options);
    }

    void start_roll_calls()
    {
        start("heads: {name: h, labels: 100, interval: 100ms, multiplier: 20, track: poll,\n"
              "        report-interval: 100ms, poll-interval: 1s}",
              "tails: {name: t, labels: 100, notify: periodic}");
        ASSERT_EQ(near->session(TB_TYPE_CLIENT).state, TB_UP);
    }

    // Calls `action` as the head's next roll call leaves.
    void at_roll_call(const std::function<void()> &action)
    {
        network.listener = [action, done = false](const Node &, const Sent &sent) mutable {
            if (sent.packet.label_count && sent.packet.control.flags & TB_FLAG_POLL &&
                !std::exchange(done, true))
                action();
        };
    }

    void expect_one_down(int diag, bool suspect)
    {
        ASSERT_EQ(near->changes_to(TB_DOWN).size(), 1u);
        EXPECT_EQ(near->changes_to(TB_DOWN)[0].session.diag, diag);
        EXPECT_EQ(near->changes_to(TB_DOWN)[0].session.suspect, suspect);
    }
};

using OwnSilence = Pair;

TEST_F(OwnSilence, APeerThatTimesOutOnOurStallGivesASuspectDown)
{
    start_peers();
    set_stalled(*near, true);
    network.run(10 * DETECTION_NS);
    set_stalled(*near, false);
    network.run(5 * TB_SECOND);
    expect_one_down(TB_DIAG_NEIGHBOR_DOWN, true);
    EXPECT_EQ(near->session(TB_TYPE_PEER).state, TB_UP);
}

TEST_F(OwnSilence, ItIsSuspectAlsoIfThePeersWordWasLost)
{
    start_peers("", {.depth = 2});
    set_stalled(*near, true);
    network.run(10 * DETECTION_NS);
    set_stalled(*near, false);
    network.run(TB_SECOND);
    expect_one_down(TB_DIAG_CONTROL_EXPIRY, true);
}

TEST_F(OwnSilence, ARealFailureInEitherDirectionIsNotSuspect)
{
    start_peers();
    for (const Node *muted : {near, far}) {
        near->events.clear();
        network.passes = [muted](const Node &from, auto &, auto &) { return &from != muted; };
        network.run(2 * DETECTION_NS);
        expect_one_down(muted == near ? TB_DIAG_NEIGHBOR_DOWN : TB_DIAG_CONTROL_EXPIRY, false);
        network.passes = nullptr;
        network.run(5 * TB_SECOND);
    }
}

TEST_F(OwnSilence, EchoPacketsThatWeDroppedAreNotHeldAgainstThePath)
{
    start_peers(", echo-interval: 10ms");
    ASSERT_EQ(near->session(TB_TYPE_PEER).echo_interval_us, 10000u);
    ASSERT_EQ(far->apply(FAR_PORT + std::string("peers: {name: r, address: 192.0.2.2, interval: "
                                                "1s, echo-rx-interval: 10ms}")),
              "");
    network.run(3 * TB_SECOND);
    for (uint64_t jam_ns : {45 * TB_MS, 100 * TB_MS}) {
        EXPECT_TRUE(near->changes_to(TB_DOWN).empty());
        near->queues[0]->jammed = true;
        network.run(jam_ns);
        near->queues[0]->jammed = false;
        network.run(100 * TB_MS);
    }
    expect_one_down(TB_DIAG_ECHO_FAILED, true);
}

TEST_F(OwnSilence, ARollCallWhoseAnswersWeLostIsRepeatedOnce)
{
    start_roll_calls();
    unsigned to_lose = 1;
    network.passes = [&](const Node &from, const Node &, const Sent &sent) {
        if (&from != far || sent.packet.kind != TB_PACKET_CONTROL || to_lose == 0)
            return true;
        to_lose--;
        tb_mark_blind(&near->engine->plane.devices[0], network.now_ns);
        return false;
    };
    network.run(3 * TB_SECOND);
    EXPECT_EQ(near->stats().graces, 1u);
    EXPECT_TRUE(near->changes_to(TB_DOWN).empty());

    to_lose = 2;
    network.run(3 * TB_SECOND);
    EXPECT_EQ(near->stats().graces, 2u);
    expect_one_down(TB_DIAG_CONTROL_EXPIRY, true);
}

TEST_F(OwnSilence, ARollCallThatLeftLateIsRepeated)
{
    start_roll_calls();
    at_roll_call([&] { network.now_ns += 500 * TB_MS; });
    network.run(3 * TB_SECOND);
    EXPECT_EQ(near->stats().graces, 1u);
    EXPECT_TRUE(near->changes_to(TB_DOWN).empty());
}

using Congestion = Pair;

TEST_F(Congestion, HeadsSlowDownWithPollAndRecoverWithoutAFlap)
{
    start("heads: {name: h, labels: 100-109, interval: 10ms, multiplier: 10}",
          "tails: {name: t, labels: 100-109}");
    near->sent.clear();
    for (unsigned i = 0; i < 35; i++) { // full for a third of the time
        near->queues[0]->jammed = true;
        network.run(3 * TB_MS);
        near->queues[0]->jammed = false;
        network.run(7 * TB_MS);
    }
    network.run(TB_SECOND);
    EXPECT_EQ(near->alarms("tx-congested"), 1u);
    EXPECT_EQ(far->sessions()[0].remote_tx_us, 20000u);

    network.run(5 * TB_SECOND);
    EXPECT_EQ(near->engine->alarms.count, 0u);
    std::vector<std::pair<uint32_t, bool>> story; // of one head: its interval, and P
    for (const Sent &sent : near->sent) {
        const tb_bfd_control &control = sent.packet.control;
        std::pair<uint32_t, bool> told(control.desired_min_tx_us, control.flags & TB_FLAG_POLL);
        if (sent.packet.label_count && sent.packet.labels[0] == 100 &&
            (story.empty() || story.back() != told))
            story.push_back(told);
    }
    EXPECT_EQ(story,
              (decltype(story){
                  {10000, false}, {20000, true}, {20000, false}, {10000, true}, {10000, false}}));
    EXPECT_TRUE(far->changes_to(TB_DOWN).empty());
}

TEST_F(Congestion, AMomentIsIgnoredButASlowHeadNoticesALongOne)
{
    start("heads: {name: h, labels: 100, interval: 500ms}", "tails: {name: t, labels: 100}");
    for (uint64_t jam_ns : {TB_SECOND / 2, 3 * TB_SECOND}) {
        EXPECT_EQ(near->alarms("tx-congested"), 0u);
        near->queues[0]->jammed = true;
        network.run(jam_ns);
        near->queues[0]->jammed = false;
        network.run(TB_SECOND);
    }
    EXPECT_EQ(near->alarms("tx-congested"), 1u);
}

TEST_F(Congestion, APortRefusesEntriesBeyondItsTransmitRate)
{
    std::string port =
        "ports: {name: p, device: sim, addresses: 192.0.2.2/24, max-tx-rate: 1000}\n";
    Node &node = network.add(port + "heads: {name: h, labels: 100-109, interval: 10ms}");
    network.run(TB_MS);
    Reply reply = node.call(R"({"command":"set","name":"h","assignments":["interval=9ms"]})");
    EXPECT_NE(reply.error.find("max-tx-rate"), std::string::npos) << reply.error;
    EXPECT_EQ(node.sessions()[0].configured_tx_us, 10000u);
}

} // namespace
