// What reaches a tail, what does not, and the limits of RFC 8562 §8.
#include "engine/script.h"

namespace
{

using Tails = Scripted;

const char HEAD4[] = "198.51.100.1", HEAD6[] = "2001:db8:1::1";
const Bytes GACH4 = hex("10000013") + Bfd{} + hex("00000008 00000001") + raw(HEAD4);
const Bytes GACH6 = hex("10000013") + Bfd{} + hex("00000014 00000002") + raw(HEAD6);

Bytes datagram(const Ip &ip)
{
    return ip.udp(49152, 3784, Bfd{});
}

struct Encapsulation {
    const char *name;
    Bytes frame;
    const char *head = HEAD4, *group = "";
};

std::vector<Encapsulation> encapsulations()
{
    Ip ipv4{HEAD4, "127.9.8.7", 1};
    Bytes plain = over_labels({1000}, datagram(ipv4)), dummy = datagram({HEAD6, "100:0:0:1::9", 1});
    return {
        {"IPv4", plain},
        {"dummy prefix", over_labels({1000}, dummy), HEAD6},
        {"mapped", over_labels({1000}, datagram({HEAD6, "::ffff:127.1.2.3", 1})), HEAD6},
        {"loopback", over_labels({1000}, datagram({HEAD6, "::1", 1})), HEAD6},
        {"G-ACh", over_labels({1000, 13}, GACH4)},
        {"G-ACh from IPv6", over_labels({1000, 13}, GACH6), HEAD6},
        {"0x8848", patched(plain, 0, "01005e8003e8 0200000000fe 8848")},
        {"zero multicast MAC", patched(plain, 0, "01005e800000")},
        {"null above", over_labels({0, 1000}, datagram(ipv4))},
        {"null below", over_labels({1000, 2}, dummy), HEAD6},
        {"tunnelled", over_labels({77, 1000}, datagram(ipv4))},
        {"entropy like a path", over_labels({1000, 7, 1001}, datagram(ipv4))},
        {"entropy and G-ACh", over_labels({1000, 7, 1001, 13}, GACH4)},
        {"IPv4 option", over_labels({1000}, datagram({HEAD4, "127.0.0.1", 1, "94040000"}))},
        {"hop-by-hop", over_labels({1000}, datagram({HEAD6, "::1", 1, "1100 05020000 0100"})),
         HEAD6},
        {"trailer", plain + hex("deadbeef")},
        {"G-ACh trailer", over_labels({1000, 13}, GACH4 + Bytes(20))},
        {"large", over_labels({1000}, ipv4.udp(49152, 3784, Bfd{} + Bytes(1400)))},
        {"IPv4 group", over_ip({HEAD4, "232.1.1.1", 9}, 3784, Bfd{}), HEAD4, "232.1.1.1"},
        {"IPv6 group", over_ip({HEAD6, "ff3e::1", 9}, 3784, Bfd{}), HEAD6, "ff3e::1"},
    };
}

// Its VLAN, and whether the device strips the tag.
class Reaching : public Scripted, public testing::WithParamInterface<std::pair<uint16_t, bool>>
{
};

TEST_P(Reaching, EveryEncapsulationBringsATailUpAndIsConsumed)
{
    auto [vlan, stripped] = GetParam();
    ports = "ports: [{name: core0, device: sim" + std::string(vlan ? ", vlan: 11" : "") + "}]\n";
    start(R"(tails: [{name: lsps, labels: 1000-1001, keep-down: 1ms},
                     {name: groups, groups: [232.1.1.1, "ff3e::1"], keep-down: 1ms}])",
          {.strips_vlans = stripped});
    for (const Encapsulation &each : encapsulations()) {
        SCOPED_TRACE(each.name);
        EXPECT_EQ(feed(tagged(12, each.frame)), "unknown_vlan");
        for (int i = 0; i < 4; i++) {
            EXPECT_EQ(feed(vlan ? tagged(vlan, each.frame) : each.frame), "accepted");
            network.run(200 * TB_MS);
        }
        tb_session_info tail = node->session(TB_TYPE_TAIL);
        EXPECT_EQ(tail.state, TB_UP);
        EXPECT_EQ(tail.flaps, 0u);
        EXPECT_EQ(tail.label, *each.group ? TB_LABEL_NONE : 1000);
        EXPECT_EQ(text(tail.group), each.group);
        EXPECT_EQ(text(tail.peer), each.head);
        EXPECT_EQ(tail.remote_discriminator, 0x11223344u);
        EXPECT_EQ(tail.detection_time_us, 300000u);
        network.run(TB_SECOND);
    }
    EXPECT_TRUE(controls(*node).empty());
}

INSTANTIATE_TEST_SUITE_P(Vlans, Reaching,
                         testing::Values(std::pair{0, false}, std::pair{11, false},
                                         std::pair{11, true}));

TEST_F(Tails, AreKeyedBySourceDiscriminatorPathAndPort)
{
    ports = "ports: [{name: red, device: sim}, {name: blue, device: sim, vlan: 12}]\n";
    start(R"(tails: [{name: a, port: red, labels: 1000-1001, max-heads: 4},
                     {name: b, port: blue, labels: 1000}])");
    std::vector<Bytes> frames = {on_lsp(1000, Bfd{}), on_lsp(1000, Bfd{}, "198.51.100.2"),
                                 on_lsp(1000, Bfd{.mine = 2}), on_lsp(1001, Bfd{}),
                                 tagged(12, on_lsp(1000, Bfd{}))};
    for (const Bytes &frame : frames)
        EXPECT_EQ(feed(frame), "accepted");
    // The encapsulation is no part of the key.
    EXPECT_EQ(feed(over_labels({1000, 13}, GACH4)), "accepted");
    std::vector<tb_session_info> tails = node->sessions();
    ASSERT_EQ(tails.size(), frames.size());

    for (size_t silent = 0; silent < frames.size(); silent++) {
        for (int round = 0; round < 4; round++) {
            for (size_t i = 0; i < frames.size(); i++) {
                if (i != silent)
                    node->receive(frames[i]);
            }
            network.run(100 * TB_MS);
        }
        ASSERT_EQ(flaps(*node), silent + 1);
        EXPECT_EQ(node->changes_to(TB_DOWN).back().session.id, tails[silent].id);
    }
}

// The packet starts with every fault, and loses one at a time.
TEST_F(Tails, ChecksRunInOrderEachWithItsCounter)
{
    Key key{"sha1"};
    start("keys: [" + key.yaml() + "]\ntails: [{name: tv, labels: 1000, keys: k1}]");
    Bytes packet = hex("40830017 00000000 00000001 000186a0 00000000 00000000");
    auto after = [&](size_t at, const char *mend) {
        packet = patched(packet, at, mend);
        return feed(on_lsp(1000, packet));
    };
    EXPECT_EQ(after(0, "40"), "bad_version");
    EXPECT_EQ(after(0, "20"), "length_too_short");
    EXPECT_EQ(after(3, "19"), "length_exceeds_payload");
    EXPECT_EQ(after(3, "18"), "zero_multiplier");
    EXPECT_EQ(after(2, "03"), "zero_my_discriminator");
    EXPECT_EQ(after(7, "2a"), "multipoint_your_discriminator");
    EXPECT_EQ(after(11, "00"), "multipoint_init");
    EXPECT_EQ(feed(on_lsp(1001, packet)), "unknown_path");
    EXPECT_EQ(after(1, "c3"), "auth_missing");
    EXPECT_EQ(feed(on_lsp(1000, Key{"sha1", "wrong"}.sign(packet, 1))), "auth_bad_digest");
    EXPECT_TRUE(node->events.empty());
    EXPECT_EQ(feed(on_lsp(1000, key.sign(packet, 1))), "accepted");

    // The same order holds once there is a session, whose own state comes last.
    ASSERT_TRUE(command(*node, "disable", "tv").ok);
    EXPECT_EQ(after(1, "83"), "multipoint_init");
    EXPECT_EQ(after(1, "c3"), "auth_missing");
    EXPECT_EQ(feed(on_lsp(1000, key.sign(packet, 2))), "admin_down");
}

TEST_F(Tails, BoundsOnTheIntervalSpareAHeadThatStops)
{
    start("tails: [{name: tv, labels: 1000, min-interval: 50ms, max-interval: 500ms}]");
    for (uint8_t state : {ADMIN_DOWN, DOWN}) {
        for (uint32_t interval_us : {1000000, 1000}) {
            feed(on_lsp(1000, Bfd{}));
            ASSERT_EQ(node->session(TB_TYPE_TAIL).state, TB_UP);
            EXPECT_EQ(feed(on_lsp(1000, Bfd{.bits = uint8_t(state | D | M), .tx_us = interval_us})),
                      "accepted");
            EXPECT_EQ(node->session(TB_TYPE_TAIL).diag, TB_DIAG_NEIGHBOR_DOWN);
            EXPECT_EQ(feed(on_lsp(1000, Bfd{.tx_us = interval_us})), "interval_out_of_range");
        }
    }
}

TEST_F(Tails, ADiscardedPacketDoesNotFeedTheTimer)
{
    start("tails: [{name: tv, labels: 1000, min-interval: 10ms, max-interval: 1s}]");
    uint64_t heard_ns = network.now_ns;
    Bytes good = on_lsp(1000, Bfd{});
    feed(good);
    feed(good);
    const std::pair<Bytes, const char *> discards[] = {
        {on_lsp(1000, Bfd{.bits = INIT | D | M}), "multipoint_init"},
        {on_lsp(1000, Bfd{.bits = UP | P | F | M}), "poll_and_final"},
        {on_lsp(1000, Bfd{.bits = UP}), "state_without_discriminator"},
        {on_lsp(1000, Bfd{.bits = DOWN}), "no_session"},
        {on_lsp(1000, Bfd{.tx_us = 0}), "zero_interval"},
        {on_lsp(1000, Bfd{.tx_us = 9999}), "interval_out_of_range"},
        {on_lsp(1000, Bfd{.tx_us = 1000001}), "interval_out_of_range"},
        {on_lsp(1000, Key{"simple"}.sign(Bfd{}, 0)), "auth_unexpected"},
        {over_labels({1000}, datagram({HEAD4, "232.1.1.1"})), "bad_destination"},
        {over_labels({1000}, Ip{HEAD4, "127.0.0.1"}.udp(49152, 4784, Bfd{})), "wrong_session_kind"},
        {over_labels({1000, 13}, hex("10000013") + Bfd{}), "bad_source_tlv"},
        {over_labels({1000, 13}, patched(GACH4, 2, "0007")), "wrong_gach_channel"},
        {patched(good, 28, "0000"), "bad_ip_checksum"},
        {patched(good, 44, "0001"), "bad_udp_checksum"},
        {patched(good, 5, "09"), "other_mac"},
        {slice(good, 0, good.size() - 1), "truncated"},
    };
    for (const auto &[frame, counter] : discards)
        EXPECT_EQ(feed(frame), counter);
    network.run(TB_SECOND);
    ASSERT_EQ(flaps(*node), 1u);
    EXPECT_NEAR(node->changes_to(TB_DOWN)[0].time_us, Network::wall_us(heard_ns) + 301050, 50);
}

TEST_F(Tails, ComeOnlyFromConfiguredPathsAndSources)
{
    start(R"(tails: [{name: tv, labels: 1000, heads: 198.51.100.0/30},
                     {name: radio, groups: 232.1.1.1}]
heads: [{name: ours, labels: 2000}])");
    EXPECT_EQ(feed(on_lsp(1001, Bfd{})), "unknown_path");
    EXPECT_EQ(feed(on_lsp(2000, Bfd{})), "unknown_path");
    EXPECT_EQ(feed(over_labels({1001, 7, 1000}, datagram({HEAD4, "127.0.0.1"}))), "unknown_path");
    EXPECT_EQ(feed(over_ip({HEAD4, "232.1.1.2"}, 3784, Bfd{})), "unknown_path");
    EXPECT_EQ(feed(over_ip({HEAD4, "192.0.2.2"}, 3784, Bfd{})), "unknown_path");
    EXPECT_EQ(feed(over_ip({HEAD4, "127.0.0.1"}, 3784, Bfd{})), "unknown_path");
    EXPECT_EQ(feed(on_lsp(1000, Bfd{}, "198.51.100.4")), "head_not_allowed");
    EXPECT_EQ(feed(on_lsp(1000, Bfd{}, HEAD6)), "head_not_allowed");
    EXPECT_TRUE(node->sessions(TB_TYPE_TAIL).empty());
    EXPECT_EQ(feed(on_lsp(1000, Bfd{}, "198.51.100.3")), "accepted");
}

TEST_F(Tails, AreCappedOnEachPathWithAnAlarm)
{
    start("tails: [{name: tv, labels: 1000-1001}]");
    for (int round = 0; round < 150; round++) {
        for (uint32_t discr = 1; discr <= 4; discr++)
            EXPECT_EQ(feed(on_lsp(1000, Bfd{.mine = discr})),
                      discr <= 2 ? "accepted" : "path_full");
        network.run(96 * TB_MS);
    }
    EXPECT_EQ(feed(on_lsp(1001, Bfd{})), "accepted");
    EXPECT_EQ(count(*node, TB_TYPE_TAIL, TB_UP), 3u);
    EXPECT_EQ(flaps(*node), 0u);

    // The alarm is raised once, and lasts as long as heads are refused.
    auto active = [&] {
        return json_array_size(json_object_get(command(*node, "stats", "").result.get(), "alarms"));
    };
    EXPECT_EQ(node->alarms("path-full"), 1u);
    network.run(TB_SECOND);
    EXPECT_EQ(active(), 1u);
    network.run(11 * TB_SECOND);
    EXPECT_EQ(active(), 0u);
}

TEST_F(Tails, AreCappedInTotalWithAnAlarm)
{
    start(R"(dataplane: {max-sessions: 4}
heads: [{name: ours, labels: 2000}]
tails: [{name: tv, labels: 1000-1009, keep-down: 1s}])");
    for (uint32_t label = 1000; label < 1010; label++)
        EXPECT_EQ(feed(on_lsp(label, Bfd{})), label < 1003 ? "accepted" : "sessions_full");
    EXPECT_EQ(node->alarms("sessions-full"), 1u);
    network.run(2 * TB_SECOND);
    EXPECT_EQ(feed(on_lsp(1009, Bfd{})), "accepted");
}

TEST_F(Tails, AreCreatedAtABoundedRate)
{
    start("dataplane: {creation-rate: 100}\ntails: [{name: tv, labels: 1000-1299}]",
          {.workers = 2});
    node->steer = [](const Bytes &frame) { return frame[16] >> 4; };
    for (unsigned round = 0; round < 30; round++) {
        for (uint32_t label = 1000; label < 1300; label++)
            node->receive(on_lsp(label, Bfd{}));
        network.run(100 * TB_MS);
        EXPECT_LE(node->sessions().size(), 26 + 10 * round);
    }
    EXPECT_EQ(count(*node, TB_TYPE_TAIL, TB_UP), 300u);
    EXPECT_GT(node->drops(TB_DROP_CREATION_RATE), 0u);
    EXPECT_EQ(flaps(*node), 0u);
}

TEST_F(Tails, AHundredThousandAreLearntInASecondByDefault)
{
    start("tails: [{name: tv, labels: 100000-199999}]");
    Bytes frame = on_lsp(100000, Bfd{.tx_us = 1000000});
    for (uint32_t label = 100000; label < 200000; label++) {
        node->receive(with16(with16(frame, 14, label >> 4), 16, label << 12 | 0x1ff));
        if (label % 100 == 99)
            network.run(TB_MS);
    }
    EXPECT_EQ(node->engine->states[TB_UP], 100000u);
}

TEST_F(Tails, ARestartedHeadReplacesADownSession)
{
    start("tails: [{name: tv, labels: 1000, max-heads: 1}]");
    feed(on_lsp(1000, Bfd{.mine = 1}));
    Bytes restarted = on_lsp(1000, Bfd{.bits = DOWN | D | M, .mine = 2});
    EXPECT_EQ(feed(restarted), "path_full");
    network.run(300 * TB_MS);
    EXPECT_EQ(feed(restarted), "accepted");
    // Two heads that are both Down do not take turns.
    EXPECT_EQ(feed(on_lsp(1000, Bfd{.bits = DOWN | D | M, .mine = 3})), "path_full");
    EXPECT_EQ(feed(on_lsp(1000, Bfd{.mine = 2})), "accepted");

    tb_session_info tail = node->session(TB_TYPE_TAIL);
    EXPECT_EQ(tail.remote_discriminator, 2u);
    EXPECT_EQ(tail.state, TB_UP);
    EXPECT_EQ(flaps(*node), 1u);
}

TEST_F(Tails, APathWithoutAHeadIsReported)
{
    start("tails: [{name: tv, labels: 1000-1001, keep-down: 1s}]");
    feed(on_lsp(1000, Bfd{}));
    network.run(11 * TB_SECOND);
    ASSERT_TRUE(node->sessions().empty()); // but its path was heard
    Reply unheard = command(*node, "paths", "tv", R"("unheard":true)");
    ASSERT_EQ(unheard.items.size(), 1u);
    EXPECT_EQ(field(unheard.items[0], "label"), "1001");
    EXPECT_EQ(node->alarms("path-unheard"), 1u);

    feed(on_lsp(1001, Bfd{}));
    network.run(200 * TB_MS);
    Json stats = command(*node, "stats", "").result;
    EXPECT_EQ(json_array_size(json_object_get(stats.get(), "alarms")), 0u);
    EXPECT_EQ(field(stats, "unheard_paths"), "0");
}

TEST_F(Tails, AreKeptWhileTheHeadSaysDownAndForKeepDownAfter)
{
    start("tails: [{name: tv, labels: 1000, keep-down: 2s}]");
    feed(on_lsp(1000, Bfd{}));
    for (int i = 0; i < 5; i++) {
        feed(on_lsp(1000, Bfd{.bits = ADMIN_DOWN | D | M, .diag = 7}));
        network.run(1998 * TB_MS);
    }
    tb_session_info tail = node->session(TB_TYPE_TAIL);
    EXPECT_EQ(tail.flaps, 1u);
    EXPECT_EQ(tail.diag, TB_DIAG_NEIGHBOR_DOWN);
    EXPECT_EQ(tail.remote_state, TB_ADMIN_DOWN);
    network.run(2 * TB_MS);
    EXPECT_EQ(node->events.back().type, TB_EVENT_REMOVED);
}

} // namespace
