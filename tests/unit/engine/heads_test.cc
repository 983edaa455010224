// What heads put on the wire.
#include <set>

#include "engine/script.h"

namespace
{

using Sending = Scripted;

// The bytes of a run of packets, each with how often it came.
std::vector<std::pair<Bytes, unsigned>> runs(const std::vector<Sent> &packets)
{
    std::vector<std::pair<Bytes, unsigned>> found;
    for (const Sent &sent : packets) {
        if (found.empty() || found.back().first != payload(sent))
            found.emplace_back(payload(sent), 0);
        found.back().second++;
    }
    return found;
}

TEST_F(Sending, EachEncapsulationIsAsTheRfcsDrawIt)
{
    const struct {
        const char *keys, *below_ip;
        Ip ip; // no source in G-ACh
    } cases[] = {
        {"labels: 1000", "01005e8003e8 020000000001 8847 003e8dff", {"192.0.2.2", "127.0.0.1", 1}},
        {"labels: 1000, encapsulation: ipv6, upstream-assigned: true",
         "01005e8003e8 020000000001 8848 003e8dff",
         {"2001:db8::2", "100:0:0:1::1", 1}},
        {R"(labels: 1000, encapsulation: ipv6, inner-destination: "::ffff:127.0.0.9")",
         "01005e8003e8 020000000001 8847 003e8dff",
         {"2001:db8::2", "::ffff:127.0.0.9", 1}},
        {"labels: 1000, outer-labels: 77, local-address: 203.0.113.9",
         "01005e8003e8 020000000001 8847 0004dcff 003e8dff",
         {"203.0.113.9", "127.0.0.1", 1}},
        {"labels: 1000, next-hops: 192.0.2.1",
         "0200000000fe 020000000001 8847 003e8dff",
         {"192.0.2.2", "127.0.0.1", 1}},
        {"labels: 1000, encapsulation: gach",
         "01005e80000d 020000000001 8847 003e8cff 0000dd01 10000013"},
        {"groups: 232.129.1.1, ttl: 9",
         "01005e010101 020000000001 0800",
         {"192.0.2.2", "232.129.1.1", 9}},
        {R"(groups: "ff3e::8000:1")",
         "333380000001 020000000001 86dd",
         {"2001:db8::2", "ff3e::8000:1"}},
    };
    // By default: once a second, and asking for no reports.
    const Bytes up = hex("20cb0318 0000002a 00000000 000f4240 00000000 00000000");
    start("");
    for (const auto &each : cases) {
        SCOPED_TRACE(each.keys);
        ASSERT_EQ(
            add(*node, "heads: [{name: h, discriminator: 42, " + std::string(each.keys) + "}]")
                .error,
            "");
        network.run(7 * TB_SECOND);
        Sent last = controls(*node).back();
        if (each.ip.src.empty()) {
            EXPECT_EQ(last.frame, hex(each.below_ip) + up + hex("00000008 00000001 c0000202"));
        } else {
            EXPECT_EQ(last.frame, hex(each.below_ip) + each.ip.udp(last.packet.src_port, 3784, up));
            EXPECT_GE(last.packet.src_port, 49152);
        }
        command(*node, "del", "h");
    }
}

TEST_F(Sending, DscpSetsTheTrafficClassAndTheVlanPriority)
{
    ports = "ports: [{name: core0, device: sim, vlan: 11, addresses: 192.0.2.2/24}]\n";
    start("heads: [{name: h, labels: 1000, entropy-label: 4242, dscp: 46}]");
    network.run(TB_SECOND);
    EXPECT_EQ(slice(controls(*node).at(0).frame, 12, 20),
              hex("8100a00b 8847 003e8aff 00007aff 01092b00 45b8"));
}

TEST_F(Sending, EachNextHopGetsACopy)
{
    start("heads: [{name: h, labels: 1000, interval: 10ms, next-hops: [192.0.2.1, 192.0.2.3]}]");
    network.run(TB_SECOND);
    std::vector<Sent> sent = controls(*node);
    ASSERT_GE(sent.size(), 200u);
    for (size_t i = 0; i < sent.size(); i += 2) {
        EXPECT_EQ(slice(sent[i].frame, 0, 6), hex("0200000000fe"));
        EXPECT_EQ(sent.at(i + 1).frame, patched(sent[i].frame, 5, "fd"));
    }
}

TEST_F(Sending, AHeadHoldsDownGoesUpAndHoldsAdminDownAtShutDown)
{
    start("heads: [{name: h, labels: 1000, interval: 100ms, discriminator: 42, track: notify}]");
    network.run(2 * TB_SECOND);
    uint64_t first_ns = controls(*node).at(0).time_ns, stopped_ns = network.now_ns;
    EXPECT_NEAR(node->changes_to(TB_UP).at(0).time_us, Network::wall_us(first_ns) + 300050, 50);

    tb_engine_shut_down(node->engine);
    ASSERT_TRUE(
        network.run_until([&] { return tb_engine_has_shut_down(node->engine); }, TB_SECOND));
    EXPECT_GE(network.now_ns - stopped_ns, 300 * TB_MS);
    auto said = runs(controls(*node));
    ASSERT_EQ(said.size(), 3u);
    EXPECT_EQ(said[0].first, hex("204b0318 0000002a 00000000 000186a0 00000000 00000000"));
    EXPECT_EQ(said[1].first, hex("20cb0318 0000002a 00000000 000186a0 000f4240 00000000"));
    EXPECT_EQ(said[2].first, hex("270b0318 0000002a 00000000 000186a0 00000000 00000000"));
    EXPECT_GE(said[2].second, 3u);
}

TEST_F(Sending, RepeatedFramesAreJitteredAndHeadsAreOutOfStep)
{
    start("heads: [{name: h, labels: 1000-1099, interval: 100ms}]");
    network.run(2 * TB_SECOND);
    std::map<uint32_t, uint64_t> last_ns;
    std::set<uint64_t> first_ms, gaps_ms;
    for (const Sent &sent : controls(*node)) {
        uint64_t before_ns = std::exchange(last_ns[sent.packet.labels[0]], sent.time_ns);
        if (before_ns == 0)
            first_ms.insert(sent.time_ns / TB_MS);
        else if (before_ns > 1500 * TB_MS)
            gaps_ms.insert((sent.time_ns - before_ns) / TB_MS);
    }
    EXPECT_GT(first_ms.size(), 50u);
    EXPECT_GE(gaps_ms.size(), 25u);
    EXPECT_EQ(*gaps_ms.begin(), 75u);
    EXPECT_LE(*gaps_ms.rbegin(), 100u);
}

TEST_F(Sending, ATimerChangeIsAnnouncedWithPAndTailsFollowWithoutAFlap)
{
    start("heads: [{name: h, labels: 1000, interval: 10ms}]");
    Node &tails = network.add(host(9, "tails: [{name: t, labels: 1000}]"));
    network.run(TB_SECOND);
    uint64_t changed_ns = network.now_ns;
    ASSERT_TRUE(set(*node, "h", {"interval=500ms"}).ok);
    network.run(3 * TB_SECOND);

    unsigned polls = 0;
    for (const Sent &sent : controls(*node, changed_ns + TB_US)) {
        polls += (sent.packet.control.flags & P) != 0;
        if (sent.packet.control.flags & P) {
            EXPECT_EQ(sent.packet.control.desired_min_tx_us, 500000u);
            EXPECT_LT(sent.time_ns, changed_ns + 50 * TB_MS);
        }
    }
    EXPECT_EQ(polls, 3u);
    EXPECT_EQ(tails.session(TB_TYPE_TAIL).detection_time_us, 1500000u);

    ASSERT_TRUE(set(*node, "h", {"interval=3.3ms", "multiplier=1"}).ok);
    network.run(TB_SECOND);
    EXPECT_EQ(tails.session(TB_TYPE_TAIL).detection_time_us, 3300u);
    EXPECT_EQ(flaps(tails), 0u);
    EXPECT_TRUE(controls(tails).empty());
}

} // namespace
