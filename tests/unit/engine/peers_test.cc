// Point-to-point sessions through whole engines (RFC 5880, RFC 5881, RFC 5883).
#include <set>

#include "engine/script.h"

namespace
{

const Ip NEAR{"192.0.2.1", "192.0.2.2"}, NEAR6{"2001:db8::1", "2001:db8::2"};
const Ip FAR{"198.51.100.1", "192.0.2.2", 250};
const Bfd HELLO{DOWN, 9, 0, 1000000, 100000};

Bfd reply(uint8_t bits, uint32_t yours = 1)
{
    return {bits, 9, yours, 100000, 100000};
}

class Peering : public Scripted
{
  protected:
    void start_near(const std::string &more = "", const NodeOptions &options = {})
    {
        start("peers: [{name: r, address: 192.0.2.1, interval: 100ms, discriminator: 1" + more +
                  "}]",
              options);
    }

    // Plays a neighbour that answers Polls and sends every 100 ms; the Echo function is `echo`'s.
    void converse(uint64_t duration_ns, uint32_t echo_us = 0)
    {
        network.listener = [this, echo_us](const Node &, const Sent &sent) {
            Bfd final = reply(UP | F);
            final.echo_us = echo_us;
            if (sent.packet.kind == TB_PACKET_ECHO && echo)
                node->receive(echo(sent.frame));
            else if (sent.packet.kind == TB_PACKET_CONTROL && sent.packet.control.flags & P)
                node->receive(over_ip(NEAR, 3784, final));
        };
        for (uint64_t end_ns = network.now_ns + duration_ns; network.now_ns < end_ns;) {
            Bfd periodic = reply(node->changes_to(TB_UP).empty() ? INIT : UP);
            periodic.echo_us = echo_us;
            node->receive(over_ip(NEAR, 3784, periodic));
            network.run(100 * TB_MS);
        }
    }

    std::function<Bytes(const Bytes &)> echo;
};

// What a router does with an untagged IPv4 frame that it sends back where it came from.
Bytes routed_back(const Bytes &frame)
{
    Bytes back = slice(frame, 6, 6) + slice(frame, 0, 6) + slice(frame, 12, frame.size() - 12);
    back[22]--;
    back = with16(back, 24, 0);
    return with16(back, 24, ~plain_sum(slice(back, 14, 20)));
}

TEST_F(Peering, ASingleHopSessionIsAsTheRfcsDrawIt)
{
    start_near();
    network.run(TB_SECOND);
    Sent first = controls(*node).at(0);
    auto expected = [&](const char *packet) {
        return hex("0200000000fe 020000000001 0800") +
               Ip{NEAR.dst, NEAR.src}.udp(first.packet.src_port, 3784, hex(packet));
    };
    EXPECT_EQ(first.frame, expected("20480318 00000001 00000000 000f4240 000186a0 00000000"));
    EXPECT_EQ(feed(over_ip(NEAR, 3784, HELLO)), "accepted");
    EXPECT_EQ(node->sent.back().frame,
              expected("20880318 00000001 00000009 000f4240 000186a0 00000000"));
    converse(TB_SECOND);
    EXPECT_EQ(controls(*node).back().frame,
              expected("20c80318 00000001 00000009 000186a0 000186a0 00000000"));
}

TEST_F(Peering, ShowGivesConfiguredRemoteAndNegotiatedTimersAndTheLastDown)
{
    start("peers: [{name: r, address: 192.0.2.1, tx-interval: 30ms, rx-interval: 150ms, "
          "discriminator: 1}]");
    converse(TB_SECOND);
    tb_session_info up = node->session(TB_TYPE_PEER);
    EXPECT_EQ(std::pair(up.configured_tx_us, up.configured_rx_us), std::pair(30000u, 150000u));
    EXPECT_EQ(std::pair(up.remote_tx_us, up.remote_rx_us), std::pair(100000u, 100000u));
    EXPECT_EQ(std::pair(up.tx_interval_us, up.rx_interval_us), std::pair(100000u, 150000u));
    EXPECT_EQ(up.detection_time_us, 450000u);

    network.run(TB_SECOND);
    feed(over_ip(NEAR, 3784, reply(INIT)));
    tb_session_info again = node->session(TB_TYPE_PEER);
    EXPECT_EQ(again.state, TB_UP);
    EXPECT_EQ(again.last_down_diag, TB_DIAG_CONTROL_EXPIRY);
    EXPECT_EQ(again.last_down_us, node->changes_to(TB_DOWN).at(0).time_us);
}

TEST_F(Peering, TtlMustBe255OnOneHopAndMinTtlOnSeveral)
{
    start(R"(peers: [{name: near, address: 192.0.2.1}, {name: six, address: "2001:db8::1"},
                     {name: far, address: 198.51.100.1, multihop: true, min-ttl: 250}])");
    for (auto [ip, port] : {std::pair{NEAR, 3784}, std::pair{NEAR6, 3784}, std::pair{FAR, 4784}}) {
        EXPECT_EQ(feed(over_ip({ip.src, ip.dst, uint8_t(ip.ttl - 1)}, port, HELLO)), "bad_ttl");
        EXPECT_EQ(feed(over_ip(ip, port, HELLO)), "accepted");
        const Sent &answer = node->sent.back();
        EXPECT_EQ(slice(answer.frame, 0, 6), hex("0200000000fe"));
        EXPECT_EQ(slice(answer.frame, 14, answer.frame.size() - 14),
                  (Ip{ip.dst, ip.src}.udp(answer.packet.src_port, port, payload(answer))));
    }
    EXPECT_EQ(count(*node, TB_TYPE_PEER, TB_INIT), 3u);
}

TEST_F(Peering, YourDiscriminatorSelectsTheSessionWhateverTheSource)
{
    start_near();
    EXPECT_EQ(feed(over_ip(NEAR, 3784, reply(INIT, 0))), "state_without_discriminator");
    EXPECT_EQ(feed(over_ip(NEAR, 3784, reply(INIT, 2))), "no_session");
    EXPECT_EQ(feed(over_ip({"192.0.2.3", NEAR.dst}, 3784, HELLO)), "no_session");
    EXPECT_EQ(feed(over_ip({NEAR.src, "192.0.2.9"}, 3784, HELLO)), "bad_destination");
    EXPECT_EQ(feed(over_ip(NEAR, 3784, HELLO, 1024)), "accepted");
    EXPECT_EQ(feed(over_ip({"192.0.2.3", NEAR.dst}, 3784, reply(UP | P), 65535)), "accepted");
    EXPECT_EQ(node->session(TB_TYPE_PEER).state, TB_UP);
    EXPECT_EQ(text(node->sent.back().packet.dst), NEAR.src);

    // A peer that has restarted knows no discriminator, whatever our own state.
    EXPECT_EQ(feed(over_ip(NEAR, 3784, Bfd{DOWN, 10, 0, 1000000, 100000})), "accepted");
    EXPECT_EQ(node->session(TB_TYPE_PEER).diag, TB_DIAG_NEIGHBOR_DOWN);
}

TEST_F(Peering, OneHopAndMultihopToOneAddressStayApart)
{
    ports = R"(ports: [{name: core0, device: sim, addresses: [192.0.2.2/24, 192.0.2.7/24],
                        neighbors: {192.0.2.1: "02:00:00:00:00:fe"}}]
)";
    start(R"(peers:
  - {name: near, address: 192.0.2.1, discriminator: 1}
  - {name: far, address: 192.0.2.1, multihop: true, discriminator: 2}
  - {name: other, address: 192.0.2.1, multihop: true, local-address: 192.0.2.7})");
    EXPECT_EQ(feed(over_ip(NEAR, 3784, reply(INIT, 2))), "wrong_session_kind");
    EXPECT_EQ(feed(over_ip(NEAR, 4784, reply(INIT, 1))), "wrong_session_kind");
    EXPECT_EQ(feed(on_lsp(1000, reply(INIT, 1), NEAR.src)), "wrong_session_kind");
    auto selects = [&](const Bytes &frame) {
        feed(frame);
        return std::string(node->changes_to(TB_INIT).back().session.name);
    };
    EXPECT_EQ(selects(over_ip({NEAR.src, "192.0.2.7"}, 4784, HELLO)), "other");
    EXPECT_EQ(selects(over_ip(NEAR, 4784, HELLO)), "far");
    EXPECT_EQ(selects(over_ip(NEAR, 3784, HELLO)), "near");
    EXPECT_NE(set(*node, "far", {"echo-interval=10ms"}).error.find("multihop"), std::string::npos);
}

TEST_F(Peering, DiscriminatorsAndSourcePortsAreUniqueAndStable)
{
    std::string peers = "peers:\n";
    for (int i = 1; i <= 200; i++)
        peers += "- {name: r" + std::to_string(i) + ", multihop: true, address: 198.51.100." +
                 std::to_string(i) + "}\n";
    start(peers);
    network.run(2 * TB_SECOND);
    ASSERT_TRUE(set(*node, "r1", {"interval=2s", "dscp=0"}).ok);
    network.run(2 * TB_SECOND);
    std::set<uint32_t> discriminators, udp_ports;
    for (const Sent &sent : controls(*node)) {
        discriminators.insert(sent.packet.control.my_discr);
        udp_ports.insert(sent.packet.src_port);
    }
    EXPECT_EQ(discriminators.size(), 200u);
    EXPECT_EQ(udp_ports.size(), 200u);
    EXPECT_GE(*udp_ports.begin(), 49152u);
}

TEST_F(Peering, SourcePortsAreSharedEvenlyBeyond16384Sessions)
{
    start("heads: [{name: h, labels: 100000-119999, interval: 1ms}]");
    std::map<uint16_t, std::set<uint32_t>> users;
    for (const Sent &sent : controls(*node))
        users[sent.packet.src_port].insert(sent.packet.labels[0]);
    EXPECT_GT(users.size(), 16000u);
    EXPECT_GE(users.begin()->first, 49152);
    for (const auto &[port, labels] : users)
        ASSERT_LE(labels.size(), 2u) << port;
}

TEST_F(Peering, AnUnfinishedChecksumPassesOnlyOnALinuxInterface)
{
    Bytes unfinished =
        with16(over_ip(NEAR, 3784, HELLO), 40, plain_sum(NEAR.pseudo_header(17, 32)));
    start_near("", {.partial_checksums = true});
    EXPECT_EQ(feed(unfinished), "accepted");
    EXPECT_EQ(feed(patched(unfinished, 40, "0101")), "bad_udp_checksum");
    start_near();
    EXPECT_EQ(feed(patched(unfinished, 5, "02")), "bad_udp_checksum");
}

TEST_F(Peering, IPv6WithoutAChecksumNeedsTheSetting)
{
    const char peer[] = R"(peers: [{name: r, address: "2001:db8::1"}])";
    Bytes frame = with16(over_ip(NEAR6, 3784, HELLO), 60, 0);
    start(peer);
    EXPECT_EQ(feed(frame), "zero_udp6_checksum");
    start(std::string("    accept-zero-checksum: true\n") + peer);
    EXPECT_EQ(feed(patched(frame, 5, "02")), "accepted");
}

TEST_F(Peering, EchoThroughAPlainRouterFindsAFailureOfForwarding)
{
    start_near(", echo-interval: 10ms, echo-source: 203.0.113.2", {.workers = 2});
    node->steer = [turn = 0u](const Bytes &) mutable { return turn++; };
    Bytes sample;
    echo = [&](const Bytes &frame) { return routed_back(sample = frame); };
    converse(2 * TB_SECOND, 20000);
    ASSERT_EQ(flaps(*node), 0u);
    EXPECT_EQ(node->session(TB_TYPE_PEER).echo_interval_us, 20000u);
    EXPECT_EQ(controls(*node).back().packet.control.required_min_echo_rx_us, 0u);
    ASSERT_EQ(sample.size(), 66u);
    EXPECT_EQ(sample, hex("0200000000fe 020000000001 0800") +
                          (Ip{"203.0.113.2", NEAR.dst}.udp(controls(*node)[0].packet.src_port, 3785,
                                                           slice(sample, 42, 24))));

    // From now on, only packets that have the discriminator but were not ours come back.
    echo = [](const Bytes &frame) {
        return over_ip({"203.0.113.2", NEAR.dst, 254}, 3785, slice(frame, 42, 8) + Bytes(16));
    };
    converse(100 * TB_MS, 20000);
    EXPECT_EQ(node->changes_to(TB_DOWN).at(0).session.diag, TB_DIAG_ECHO_FAILED);
    EXPECT_GE(node->drops(TB_DROP_ECHO_REFUSED), 3u);
}

TEST_F(Peering, ANeighboursEchoIsLoopedOnlyWhileWeAdvertiseIt)
{
    start_near(", echo-rx-interval: 50ms");
    converse(TB_SECOND);
    EXPECT_EQ(controls(*node).back().packet.control.required_min_echo_rx_us, 50000u);
    Bytes frame = over_ip({"203.0.113.77", NEAR.src}, 3785, Bytes(30, 0xab));
    node->sent.clear();
    EXPECT_EQ(feed(frame), "");
    EXPECT_EQ(node->sent.at(0).frame, routed_back(frame));
    // We are no router for anyone else.
    EXPECT_EQ(feed(over_ip({NEAR.src, "192.0.2.3"}, 3785, Bytes(30))), "echo_refused");
    ASSERT_TRUE(set(*node, "r", {"echo-rx-interval=off"}).ok);
    converse(TB_SECOND);
    EXPECT_EQ(feed(frame), "echo_refused");
}

// Two engines, which find each other by ARP and Neighbor Discovery.
class Pair : public testing::Test
{
  protected:
    void start(const std::string &one_keys, const std::string &other_keys, bool ipv6 = false)
    {
        std::string peer = "peers: [{name: r, interval: 20ms, address: ";
        peer += ipv6 ? "\"2001:db8::" : "\"192.0.2.";
        one = &network.add(host(1, peer + "2\", " + one_keys + "}]"));
        other = &network.add(host(2, peer + "1\", " + other_keys + "}]"));
        network.run(4 * TB_SECOND);
    }

    size_t up() { return count(*one, TB_TYPE_PEER, TB_UP) + count(*other, TB_TYPE_PEER, TB_UP); }

    Network network;
    Node *one = nullptr, *other = nullptr;
};

TEST_F(Pair, APassiveEndWaitsForTheOther)
{
    start("passive: true", "passive: true");
    EXPECT_TRUE(controls(*one).empty() && controls(*other).empty());
    ASSERT_TRUE(set(*other, "r", {"passive=false"}).ok);
    network.run(2 * TB_SECOND);
    EXPECT_EQ(up(), 2u);
}

TEST_F(Pair, DemandModeSilencesEitherEndOrBothAndIsLeftWithoutAFlap)
{
    start("demand: false", "demand: false", true);
    for (auto [first, second] :
         {std::pair{true, false}, {true, true}, {false, true}, {false, false}}) {
        ASSERT_TRUE(set(*one, "r", {first ? "demand=true" : "demand=false"}).ok);
        ASSERT_TRUE(set(*other, "r", {second ? "demand=true" : "demand=false"}).ok);
        network.run(TB_SECOND);
        uint64_t settled_ns = network.now_ns;
        network.run(TB_SECOND);
        EXPECT_EQ(controls(*other, settled_ns).empty(), first);
        EXPECT_EQ(controls(*one, settled_ns).empty(), second);
        EXPECT_EQ(field(command(*one, "poll", "r").result, "answered"), "1");
    }
    EXPECT_EQ(flaps(*one) + flaps(*other), 0u);
}

TEST_F(Pair, InDemandModeOnlyAPollFindsACut)
{
    start("demand: true", "demand: true, poll-interval: 2s");
    network.passes = [](auto &&...) { return false; };
    network.run(2100 * TB_MS);
    EXPECT_EQ(other->session(TB_TYPE_PEER).diag, TB_DIAG_CONTROL_EXPIRY);
    EXPECT_EQ(one->session(TB_TYPE_PEER).state, TB_UP);
    EXPECT_EQ(field(command(*one, "poll", "r").result, "unanswered"), "1");
    EXPECT_EQ(up(), 0u);
    network.passes = nullptr;
    network.run(3 * TB_SECOND);
    EXPECT_EQ(up(), 2u);
}

TEST_F(Pair, EchoRunsBothWaysOverIPv6)
{
    const char keys[] = "echo-interval: 5ms, echo-rx-interval: 5ms";
    start(keys, keys, true);
    EXPECT_EQ(up(), 2u);
    EXPECT_EQ(flaps(*one) + flaps(*other), 0u);
    network.passes = [&](const Node &, const Node &, const Sent &sent) {
        EXPECT_TRUE(sent.packet.kind == TB_PACKET_HOST || sent.packet.tos == 0xc0);
        return sent.packet.kind != TB_PACKET_ECHO || text(sent.packet.dst) != "2001:db8::1";
    };
    network.run(25 * TB_MS);
    EXPECT_EQ(one->changes_to(TB_DOWN).at(0).session.diag, TB_DIAG_ECHO_FAILED);
    EXPECT_EQ(other->changes_to(TB_DOWN).at(0).session.diag, TB_DIAG_NEIGHBOR_DOWN);
}

TEST_F(Pair, LinkDownTakesSessionsDownAtOnce)
{
    start("", "");
    ASSERT_TRUE(add(*one, "tails: [{name: t, labels: 1000}]").ok);
    ASSERT_TRUE(add(*other, "heads: [{name: h, labels: 1000, interval: 10ms}]").ok);
    network.run(TB_SECOND);
    uint64_t failed_ns = network.now_ns;
    one->set_link(false);
    network.run(TB_SECOND);
    ASSERT_EQ(flaps(*one), 2u);
    for (const tb_event_info &event : one->changes_to(TB_DOWN)) {
        EXPECT_EQ(event.session.diag, TB_DIAG_PATH_DOWN);
        EXPECT_EQ(event.time_us, Network::wall_us(failed_ns));
    }
    EXPECT_EQ(one->engine->states[TB_DOWN], 2u);
    one->set_link(true);
    network.run(3 * TB_SECOND);
    EXPECT_EQ(one->engine->states[TB_UP], 2u);
}

TEST_F(Pair, OneLinkLocalAddressOnTwoVlansMakesTwoSessions)
{
    auto config = [](const std::string &ours, const std::string &theirs) {
        std::string port = ", device: sim, addresses: \"" + ours + "/64\"}";
        std::string peer = ", interval: 20ms, address: \"" + theirs + "\"}";
        return "ports: [{name: red, vlan: 11" + port + ", {name: blue, vlan: 12" + port + "]\n" +
               "peers: [{name: r, port: red" + peer + ", {name: b, port: blue" + peer + "]";
    };
    one = &network.add(config("fe80::1", "fe80::2"));
    other = &network.add(config("fe80::2", "fe80::1"), {.strips_vlans = true});
    network.run(4 * TB_SECOND);
    EXPECT_EQ(up(), 4u);

    // The blue VLAN leaks into the red one, and no longer reaches its own port.
    network.passes = [&](const Node &from, const Node &, const Sent &sent) {
        if (&from == one && sent.frame[15] == 12)
            other->receive(patched(sent.frame, 15, "0b"));
        return &from == other || sent.frame[15] == 11;
    };
    network.run(70 * TB_MS);
    EXPECT_GT(other->drops(TB_DROP_WRONG_KIND), 0u);
    EXPECT_STREQ(other->changes_to(TB_DOWN).at(0).session.name, "b");
}

} // namespace
