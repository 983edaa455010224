// Rules of docs/conformance.md that only a whole engine can show, each against a scripted far end.
#include <algorithm>
#include <fcntl.h>
#include <set>
#include <unistd.h>

#include "engine/script.h"

namespace
{

const Ip NEAR{"192.0.2.1", "192.0.2.2"};

class Rules : public Scripted
{
  protected:
    void start_peer(const std::string &more = "", const std::string &others = "")
    {
        start(others + "\npeers: [{name: r, address: 192.0.2.1, interval: 100ms, discriminator: 1" +
              more + "}]");
    }

    std::string say(uint8_t bits)
    {
        far.bits = bits;
        return feed(over_ip(NEAR, 3784, far));
    }

    // For a second the far end is Up and obeys D, and from now on it answers each Poll.
    void converse(uint8_t flags = 0)
    {
        network.listener = [this, flags](const Node &, const Sent &sent) {
            Bfd final = far;
            final.bits = UP | F | flags;
            if (sent.packet.kind == TB_PACKET_CONTROL && sent.packet.control.flags & P)
                node->receive(over_ip(NEAR, 3784, final));
        };
        for (int i = 0; i < 10; i++) {
            tb_session_info session = node->session(TB_TYPE_PEER);
            if (flags & D || !session.demand || session.remote_discriminator != far.mine)
                say(node->changes_to(TB_UP).empty() ? INIT : UP | flags);
            network.run(99 * TB_MS);
        }
    }

    // Whether the first packet that differs after a change is a Poll, and the only one.
    bool is_polled(const char *change, uint8_t far_flags = 0)
    {
        auto contents = [](const Sent &sent) {
            Bytes packet = payload(sent);
            packet[1] &= ~(P | F);
            return packet;
        };
        Bytes before = contents(controls(*node).back());
        uint64_t changed_ns = network.now_ns;
        EXPECT_EQ(set(*node, "r", {change}).error, "");
        converse(far_flags);
        std::vector<bool> polls;
        for (const Sent &sent : controls(*node, changed_ns)) {
            if (contents(sent) != before)
                polls.push_back(sent.packet.control.flags & P);
        }
        return !polls.empty() && polls[0] && std::count(polls.begin(), polls.end(), true) == 1;
    }

    std::vector<Sent> echoes(uint64_t since_ns) const
    {
        std::vector<Sent> found;
        for (const Sent &sent : node->sent) {
            if (sent.packet.kind == TB_PACKET_ECHO && sent.time_ns >= since_ns)
                found.push_back(sent);
        }
        return found;
    }

    Bfd far{DOWN, 9, 1, 100000, 100000};
};

TEST_F(Rules, NoTwoSessionsShareADiscriminator)
{
    start("peers: [{name: drawn, address: 192.0.2.1}]");
    uint32_t drawn = node->session(TB_TYPE_PEER).local_discriminator;
    auto head = [](const std::string &name, uint32_t discriminator) {
        return "heads: [{name: " + name +
               ", labels: 100, discriminator: " + std::to_string(discriminator) + "}]";
    };
    EXPECT_FALSE(add(*node, head("zero", 0)).ok);
    ASSERT_EQ(add(*node, head("first", drawn)).error, "");
    EXPECT_FALSE(add(*node, head("second", drawn)).ok);
    network.run(TB_SECOND);
    EXPECT_EQ(node->session(TB_TYPE_HEAD).local_discriminator, drawn);
    EXPECT_NE(node->session(TB_TYPE_PEER).local_discriminator, drawn);
    EXPECT_NE(node->session(TB_TYPE_PEER).local_discriminator, 0u);
}

TEST_F(Rules, EachChangeOfATimerOrOfDTakesAPoll)
{
    start_peer();
    converse();
    for (const char *change : {"tx-interval=150ms", "tx-interval=50ms", "rx-interval=150ms",
                               "rx-interval=50ms", "demand=true"})
        EXPECT_TRUE(is_polled(change)) << change;

    // Leaving Demand mode may take two sequences.
    ASSERT_TRUE(set(*node, "r", {"demand=false"}).ok);
    converse();
    uint8_t before = 0, flags_without_d = 0;
    for (const Sent &sent : controls(*node)) {
        if (std::exchange(before, sent.packet.control.flags) & D && !(before & D))
            flags_without_d = before;
    }
    EXPECT_TRUE(flags_without_d & P);
    EXPECT_EQ(flaps(*node), 0u);
}

TEST_F(Rules, WithDemandModeAtEitherEndEachChangeOfContentsTakesAPoll)
{
    start_peer();
    for (bool ours : {true, false}) {
        ASSERT_EQ(node->apply(ports + "peers: [{name: r, address: 192.0.2.1, interval: 100ms, " +
                              "discriminator: 1" + (ours ? ", demand: true}]" : "}]")),
                  "");
        converse(ours ? 0 : D);
        for (const char *change :
             {"multiplier=5", "echo-rx-interval=50ms", "control-plane-independent=false",
              "diag=concatenated-path-down"})
            EXPECT_TRUE(is_polled(change, ours ? 0 : D)) << change << ", ours: " << ours;
        node->sent.clear();
        far.mine++;
        converse(ours ? 0 : D);
        EXPECT_TRUE(controls(*node).at(0).packet.control.flags & P) << "Your Discriminator";
        EXPECT_EQ(flaps(*node), 0u);
    }
}

TEST_F(Rules, DCountsInNeitherDirectionWhileTheFarEndSaysInit)
{
    start_peer(", demand: true");
    converse(D);
    ASSERT_TRUE(controls(*node).back().packet.control.flags & D);
    network.listener = nullptr;
    node->sent.clear();
    say(INIT | D | P);
    network.run(TB_MS);
    EXPECT_EQ(controls(*node).at(0).packet.control.flags & (F | D), F);

    converse();
    ASSERT_TRUE(set(*node, "r", {"demand=false"}).ok);
    converse();
    node->sent.clear();
    for (int i = 0; i < 10; i++) {
        say(INIT | D);
        network.run(99 * TB_MS);
    }
    EXPECT_GE(controls(*node).size(), 10u);
    EXPECT_EQ(flaps(*node), 0u);
}

TEST_F(Rules, OutsideUpPacketsAreASecondApartAndThereIsNoEcho)
{
    far.echo_us = 10000;
    far.multiplier = 50;
    start_peer(", multiplier: 50, echo-interval: 100ms");
    const std::pair<int, std::function<void()>> steps[] = {
        {TB_DOWN, [&] { say(ADMIN_DOWN); }},
        {TB_INIT, [&] { say(ADMIN_DOWN), say(DOWN); }},
        {TB_ADMIN_DOWN, [&] { command(*node, "disable", "r"); }},
    };
    for (const auto &[state, enter] : steps) {
        SCOPED_TRACE(state);
        uint64_t since_ns = network.now_ns;
        say(INIT);
        converse();
        ASSERT_FALSE(echoes(since_ns).empty());
        enter();
        network.run(TB_MS);
        since_ns = network.now_ns;
        network.run(3 * TB_SECOND);
        std::vector<Sent> sent = controls(*node, since_ns);
        EXPECT_TRUE(sent.size() == 3 || sent.size() == 4) << sent.size();
        for (const Sent &each : sent) {
            EXPECT_EQ(each.packet.control.state, state);
            EXPECT_EQ(each.packet.control.desired_min_tx_us, 1000000u);
        }
        EXPECT_TRUE(echoes(since_ns).empty());
    }
}

TEST_F(Rules, PollsAtTheFastestIntervalThatWeCanAdvertiseAreAllAnswered)
{
    start_peer();
    converse();
    EXPECT_FALSE(set(*node, "r", {"tx-interval=999us"}).ok);
    node->sent.clear();
    far.bits = UP | P;
    for (int i = 0; i < 1000; i++) {
        node->receive(over_ip(NEAR, 3784, far));
        network.run(750 * TB_US);
    }
    size_t finals = 0;
    for (const Sent &sent : controls(*node))
        finals += (sent.packet.control.flags & F) != 0;
    EXPECT_EQ(finals, 1000u);
}

TEST_F(Rules, APacketWithMNeitherMovesNorFeedsAPeer)
{
    start_peer();
    converse();
    uint64_t heard_ns = network.now_ns;
    say(UP);
    for (uint32_t yours : {1, 0}) {
        far.yours = yours;
        for (uint8_t state : {DOWN, UP})
            EXPECT_NE(say(state | M), "accepted");
    }
    network.run(TB_SECOND);
    EXPECT_NEAR(node->changes_to(TB_DOWN).at(0).time_us, Network::wall_us(heard_ns) + 300050, 50);
}

TEST_F(Rules, AnEchoPacketFeedsOnlyItsOwnSession)
{
    start(R"(peers:
  - &r {name: looped, address: 192.0.2.1, discriminator: 1, echo-interval: 10ms}
  - {<<: *r, name: lost, address: 192.0.2.3, discriminator: 2})");
    network.listener = [&](const Node &, const Sent &sent) {
        if (sent.packet.kind == TB_PACKET_ECHO && sent.frame[5] == 0xfe)
            node->receive(
                over_ip({NEAR.dst, NEAR.dst, 254}, 3785, payload(sent), sent.packet.src_port));
    };
    feed(over_ip(NEAR, 3784, Bfd{INIT, 9, 1, 1000000, 1000000, 10000}));
    feed(over_ip({"192.0.2.3", NEAR.dst}, 3784, Bfd{INIT, 9, 2, 1000000, 1000000, 10000}));
    network.run(TB_SECOND);
    ASSERT_EQ(flaps(*node), 1u);
    EXPECT_STREQ(node->changes_to(TB_DOWN).at(0).session.name, "lost");
    EXPECT_EQ(node->changes_to(TB_DOWN).at(0).session.diag, TB_DIAG_ECHO_FAILED);
}

TEST_F(Rules, OneHopGoesStraightToTheNeighbourFromAnAddressOfItsSubnet)
{
    ports = R"(ports: [{name: core0, device: sim, addresses: [192.0.2.2/24, 203.0.113.2/24],
        gateways: 192.0.2.1,
        neighbors: {192.0.2.1: "02:00:00:00:00:fe", 203.0.113.1: "02:00:00:00:00:fd"}}]
)";
    start("peers: [{name: r, address: 203.0.113.1}]");
    network.run(TB_SECOND);
    Sent sent = controls(*node).at(0);
    EXPECT_EQ(slice(sent.frame, 0, 6), hex("0200000000fd"));
    EXPECT_EQ(text(sent.packet.src), "203.0.113.2");
}

TEST_F(Rules, KeysOfTheGreatestLengthWorkAsTextAndInHexadecimal)
{
    start_peer(", keys: k1", "keys: [" + Key{"simple"}.yaml() + "]");
    uint32_t sequence = 0;
    for (const char *type : {"simple", "md5", "sha1"}) {
        size_t size = type[1] == 'h' ? 20 : 16;
        for (bool binary : {false, true}) {
            Key key{type, binary ? std::string(size - 1, '\0') + '\xff' : std::string(size, 'x')};
            std::string secret = binary ? "secret-hex: '" + std::string(2 * size - 2, '0') + "ff'"
                                        : "secret: " + key.secret;
            ASSERT_EQ(node->apply(ports + "keys: [{name: k1, id: 1, type: " + type + ", " + secret +
                                  "}]\npeers: [{name: r, address: 192.0.2.1, discriminator: 1, "
                                  "keys: k1}]"),
                      "");
            network.run(TB_MS);
            EXPECT_EQ(feed(over_ip(NEAR, 3784, key.sign(far, ++sequence))), "accepted") << type;
            key.secret.back()--;
            EXPECT_EQ(feed(over_ip(NEAR, 3784, key.sign(far, ++sequence))), "auth_bad_digest");
        }
    }
}

TEST_F(Rules, MeticulousSequencesCountFinalsAndChangesOfStateToo)
{
    Key key{"meticulous-sha1"};
    start_peer(", keys: k1", "keys: [" + key.yaml() + "]");
    uint32_t theirs = 0;
    for (int bits : {DOWN | P, INIT | P, UP | F, UP | P, UP | P, DOWN | P}) {
        far.bits = bits;
        ASSERT_EQ(feed(over_ip(NEAR, 3784, key.sign(far, theirs++))), "accepted");
        network.run(250 * TB_MS);
    }
    std::vector<Sent> sent = controls(*node);
    Bytes first = payload(sent.at(0));
    uint32_t ours = first[28] << 24 | first[29] << 16 | first[30] << 8 | first[31];
    EXPECT_GT(sent.size(), 12u);
    for (const Sent &each : sent)
        EXPECT_EQ(slice(payload(each), 27, 5), Bytes{0} + be32(ours++));
}

TEST_F(Rules, TheReservedByteOfASignedPacketIsIgnored)
{
    start_peer(", keys: k1", "keys: [" + Key{"sha1", "secret", 1}.yaml() + "]");
    // The digest is from Python's hashlib.
    Bytes packet = hex("20440334 00000009 00000001 000186a0 000186a0 00000000 041c01ff 00000001"
                       "3f66dac62b3d8881e8b4c740d19834d7baca2651");
    EXPECT_EQ(feed(over_ip(NEAR, 3784, packet)), "accepted");
}

TEST_F(Rules, AHeadMarksEachChangeOfItsTimersAndKeepsItsDiscriminator)
{
    start("heads: [{name: h, labels: 1000, interval: 100ms}]");
    network.run(TB_SECOND);
    for (const char *change : {"interval=50ms", "interval=200ms", "multiplier=5", "multiplier=2",
                               "track=notify", "report-interval=2s", "track=none"}) {
        Bytes before = payload(controls(*node).back());
        node->sent.clear();
        ASSERT_EQ(set(*node, "h", {change}).error, "");
        network.run(3 * TB_SECOND);
        std::vector<Sent> sent = controls(*node);
        auto first = std::find_if(sent.begin(), sent.end(),
                                  [&](const Sent &each) { return payload(each) != before; });
        ASSERT_NE(first, sent.end()) << change;
        EXPECT_TRUE(first->packet.control.flags & P) << change;
        EXPECT_EQ(slice(payload(sent.back()), 4, 4), slice(before, 4, 4));
    }
}

TEST_F(Rules, ATailKeepsItsPacketsFromTheTap)
{
    start("tails: [{name: t, groups: 232.1.1.1}]");
    int ends[2];
    ASSERT_EQ(pipe2(ends, O_NONBLOCK), 0);
    node->engine->taps[0] = ends[1];
    node->engine->plane.ports[0].tapped = true;
    auto reaches_tap = [&](uint16_t port) {
        char frame[200];
        feed(over_ip({"198.51.100.1", "232.1.1.1"}, port, Bfd{}));
        return read(ends[0], frame, sizeof(frame)) > 0;
    };
    EXPECT_TRUE(reaches_tap(5000));
    for (int i = 0; i < 3; i++)
        EXPECT_FALSE(reaches_tap(3784));
    EXPECT_EQ(node->session(TB_TYPE_TAIL).state, TB_UP);
    close(ends[0]);
}

TEST_F(Rules, AMultipointPollWithMinRxZeroDrawsNoAnswerFromATailThatWasSingledOut)
{
    start("tails: [{name: t, labels: 1000, notify: periodic}]");
    feed(on_lsp(1000, Bfd{.tx_us = 1000000, .rx_us = 10000}));
    uint32_t yours = node->session(TB_TYPE_TAIL).local_discriminator;
    feed(over_ip({"198.51.100.1", NEAR.dst}, 4784, Bfd{UP | P, 0x11223344, yours, 1000000, 5000}));
    ASSERT_EQ(controls(*node).size(), 1u);
    feed(on_lsp(1000, Bfd{.bits = UP | P | D | M, .tx_us = 1000000}));
    network.run(TB_SECOND);
    EXPECT_EQ(controls(*node).size(), 1u);
}

TEST_F(Rules, ClientsFollowTheirHeadsIntervalAndMultiplier)
{
    start("heads: [{name: h, labels: 1000, discriminator: 42, track: notify,\n"
          "         tails: [{address: 198.51.100.1, report-interval: 50ms}]}]");
    for (auto [interval_ms, multiplier] : {std::pair{100u, 4}, {250u, 7}}) {
        ASSERT_TRUE(set(*node, "h",
                        {"interval=" + std::to_string(interval_ms) + "ms",
                         "multiplier=" + std::to_string(multiplier)})
                        .ok);
        network.run(5 * TB_SECOND);
        for (const char *tail : {"198.51.100.1", "198.51.100.2"}) { // listed, and learnt
            node->sent.clear();
            feed(over_ip({tail, NEAR.dst}, 4784, Bfd{DOWN | P, 9, 42, 1000000, 1000, 0, 3, 1}));
            std::vector<Sent> sent = controls(*node);
            auto final = std::find_if(sent.begin(), sent.end(), [](const Sent &each) {
                return each.packet.control.flags & F;
            });
            ASSERT_NE(final, sent.end()) << tail;
            EXPECT_EQ(slice(payload(*final), 2, 14), (Bytes{uint8_t(multiplier), 24} + be32(42) +
                                                      be32(9) + be32(interval_ms * 1000)));
        }
    }
}

TEST_F(Rules, EachIngressDrawsAnInnerDestinationAndKeepsIt)
{
    std::string entries = "ingresses:\n";
    for (int i = 1; i <= 20; i++)
        entries += "- {name: i" + std::to_string(i) + ", push: 3000, next-hop: 192.0.2.1, " +
                   "remote-discriminator: 9, discriminator: " + std::to_string(i) +
                   (i % 2 ? ", encapsulation: ipv4}\n" : ", encapsulation: ipv6}\n");
    start(entries);
    network.run(5 * TB_SECOND);
    std::set<std::string> destinations;
    for (const Sent &sent : controls(*node))
        destinations.insert(text(sent.packet.dst));
    EXPECT_EQ(destinations.size(), 20u);
    for (const std::string &each : destinations)
        EXPECT_TRUE(each.find("127.") == 0 || each.find("::ffff:127.") == 0) << each;
}

TEST_F(Rules, AnIngressTakesUpNoOfferOfEcho)
{
    start("ingresses: [{name: i, push: 3000, next-hop: 192.0.2.1, discriminator: 1,\n"
          "             remote-discriminator: 9}]");
    EXPECT_FALSE(set(*node, "i", {"echo-interval=10ms"}).ok);
    EXPECT_FALSE(set(*node, "i", {"echo-rx-interval=10ms"}).ok);
    feed(over_ip(NEAR, 4784, Bfd{INIT, 9, 1, 1000000, 100000, 10000}));
    network.run(TB_SECOND);
    EXPECT_EQ(node->session(TB_TYPE_INGRESS).state, TB_UP);
    EXPECT_TRUE(echoes(0).empty());
}

TEST_F(Rules, AnIngressThatIsUpIgnoresAnotherSourceOrDiscriminator)
{
    start("ingresses: [{name: i, push: 3000, next-hop: 192.0.2.1, discriminator: 1,\n"
          "             fec: {type: ldp, prefix: 198.51.100.1/32}}]");
    auto from = [&](const char *source, uint8_t state, uint32_t discriminator) {
        return feed(
            over_ip({source, NEAR.dst}, 4784, Bfd{state, discriminator, 1, 100000, 100000}));
    };
    EXPECT_EQ(from("198.51.100.1", INIT, 9), "accepted");
    EXPECT_NE(from("198.51.100.2", DOWN, 9), "accepted");
    EXPECT_NE(from("198.51.100.1", DOWN, 10), "accepted");
    EXPECT_EQ(node->session(TB_TYPE_INGRESS).state, TB_UP);
    EXPECT_EQ(from("198.51.100.1", DOWN, 9), "accepted");
    EXPECT_EQ(from("198.51.100.2", INIT, 10), "accepted");
    EXPECT_EQ(node->changes_to(TB_UP).size(), 2u);
}

} // namespace
