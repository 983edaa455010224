// Links as operators find them: long frames, explicit nulls, two tags, no subnet, a new address.
#include <set>

#include "engine/script.h"

namespace
{

const Ip NEAR4{"192.0.2.1", "192.0.2.2"}, NEAR6{"2001:db8::1", "2001:db8::2"};
const Bfd HELLO{.bits = INIT, .mine = 9, .yours = 5, .rx_us = 100000};

Bytes to_size(Bytes payload, size_t size)
{
    payload.resize(size);
    return payload;
}

Bytes under(const std::string &stack, const Bytes &packet)
{
    return ethernet(0x8847, hex(stack) + packet);
}

Bytes with_tags(const std::string &tags, const Bytes &frame)
{
    return slice(frame, 0, 12) + hex(tags) + Bytes(frame.begin() + 12, frame.end());
}

Bytes who_has(const std::string &target)
{
    return hex("ffffffffffff 0200000000fe 0806 0001 0800 0604 0001 0200000000fe c0000201") +
           Bytes(6) + raw(target);
}

// An echo request for an unknown FEC, with a Pad TLV that is to be copied (RFC 8029 §3.5).
Bytes padded_request(size_t pad)
{
    Bytes request = hex("0001 0000 01020000 00000007 00000001") + Bytes(16) +
                    hex("0001 000c 0001 0005 cb007101 20000000 0003") + be16(pad) +
                    to_size({2}, pad);
    return over_labels({1000}, Ip{"192.0.2.1", "127.0.0.1", 1}.udp(49152, 3503, request));
}

std::string peer(const Ip &ip, const std::string &more = "")
{
    return "peers: [{name: r, discriminator: 5, address: '" + ip.src + "', " + more + "}]";
}

class Links : public Scripted
{
  protected:
    // The one frame that the node sends in answer.
    Bytes answer_to(const Bytes &frame)
    {
        node->sent.clear();
        feed(frame);
        EXPECT_EQ(node->sent.size(), 1u);
        return node->sent.empty() ? Bytes(60) : node->sent[0].frame;
    }

    void set_mac(uint8_t last)
    {
        tb_device_status status = node->engine->devices[0].status;
        status.mac = {{2, 0, 0, 0, 0, last}};
        tb_engine_set_device(node->engine, 0, &status);
    }
};

class EitherFamily : public Links, public testing::WithParamInterface<bool>
{
  protected:
    const Ip near = GetParam() ? NEAR6 : NEAR4;
    const std::string null = GetParam() ? "000021ff" : "000001ff";
    const size_t headers = GetParam() ? 48 : 28;
};

TEST_P(EitherFamily, EchoAndPingsThatFillAJumboFrameComeBackWhole)
{
    start(peer(near, "echo-rx-interval: 100ms"));
    feed(over_ip(near, 3784, HELLO));
    for (size_t mtu : {1500, 1523, 4470, 9216}) {
        Bytes body(mtu - headers, 0x5a);
        Ip out{near.src, near.src}, back{near.src, near.src, 254};
        Bytes looped = answer_to(over_ip(out, 3785, body));
        EXPECT_EQ(slice(looped, 14, looped.size() - 14), back.udp(49152, 3785, body)) << mtu;

        Bytes ping = hex(GetParam() ? "80000000 00010001" : "08000000 00010001") + body;
        Bytes reply = answer_to(
            ethernet(GetParam() ? 0x86dd : 0x0800, near.message(GetParam() ? 58 : 1, ping)));
        EXPECT_EQ(Bytes(reply.begin() + 14 + headers, reply.end()), body) << mtu;
    }
}

TEST_P(EitherFamily, AFrameTooLongForUsMakesItsDownSuspect)
{
    start(peer(near));
    for (size_t size : {9216, 12000}) {
        EXPECT_EQ(feed(over_ip(near, 3784, HELLO)), "accepted");
        for (int i = 0; i < 30; i++, network.run(100 * TB_MS))
            EXPECT_EQ(feed(over_ip(near, 3784, to_size(HELLO, size - headers))),
                      size == 9216 ? "accepted" : "frame_too_long");
    }
    ASSERT_EQ(node->changes_to(TB_DOWN).size(), 1u);
    EXPECT_TRUE(node->changes_to(TB_DOWN)[0].session.suspect);
}

TEST_P(EitherFamily, OtherTrafficThatIsTooLongBlindsNobody)
{
    start(peer(near));
    feed(over_ip(near, 3784, HELLO));
    for (int i = 0; i < 30; i++, network.run(100 * TB_MS))
        EXPECT_EQ(feed(over_ip(near, 2049, Bytes(30000))), "not_bfd");
    ASSERT_EQ(node->changes_to(TB_DOWN).size(), 1u);
    EXPECT_FALSE(node->changes_to(TB_DOWN)[0].session.suspect);
}

TEST_P(EitherFamily, UnderAnExplicitNullAPeersPacketsArePlainIp)
{
    start(peer(near, "echo-rx-interval: 100ms"));
    EXPECT_EQ(feed(under(null, near.udp(49152, 3784, Bfd{.bits = DOWN, .mine = 9}))), "accepted");
    EXPECT_EQ(feed(under("000000ff" + null, near.udp(49152, 3784, HELLO))), "accepted");
    EXPECT_EQ(node->session(TB_ROLE_PEER).state, TB_UP);
    EXPECT_EQ(feed(under("000001fe", near.udp(49152, 3784, HELLO))), "bad_ttl");
    EXPECT_EQ(feed(under("003e80ff" + null, near.udp(49152, 3784, HELLO))), "bad_destination");

    Ip out{near.src, near.src}, back{near.src, near.src, 254};
    EXPECT_EQ(answer_to(under(null, out.udp(49152, 3785, Bytes(24, 7)))),
              hex("0200000000fe 020000000001") + be16(GetParam() ? 0x86dd : 0x0800) +
                  back.udp(49152, 3785, Bytes(24, 7)));
}

TEST_P(EitherFamily, UnderAnExplicitNullATailReachesItsHeadAndAGroupItsTail)
{
    std::string group = GetParam() ? "ff3e::8000:1" : "232.1.1.1";
    start("heads: [{name: h, labels: 2000, discriminator: 5, track: notify, encapsulation: " +
          std::string(GetParam() ? "ipv6" : "ipv4") + "}]\ntails: [{name: t, groups: '" + group +
          "'}]");
    network.run(5 * TB_SECOND);
    feed(under(null, near.udp(49152, 4784, Bfd{.bits = DOWN | P, .yours = 5, .diag = 1})));
    EXPECT_EQ(node->sessions(TB_ROLE_CLIENT).size(), 1u);
    feed(under(null, Ip{near.src, group}.udp(49152, 3784, Bfd{})));
    EXPECT_EQ(node->session(TB_ROLE_TAIL).state, TB_UP);
}

TEST_P(EitherFamily, OneHopNeedsTtl255UnlessMinTtlSaysLess)
{
    start(peer(near));
    auto with_ttl = [&](uint8_t ttl) { return over_ip({near.src, near.dst, ttl}, 3784, HELLO); };
    EXPECT_EQ(feed(with_ttl(254)), "bad_ttl");
    ASSERT_TRUE(set(*node, "r", {"min-ttl=254"}).ok);
    EXPECT_EQ(feed(with_ttl(253)), "bad_ttl");
    EXPECT_EQ(feed(with_ttl(254)), "accepted");
    EXPECT_EQ(controls(*node).back().packet.ttl, 255);
}

TEST_P(EitherFamily, UnnumberedEndsFindEachOtherForPeersAndLsps)
{
    auto end = [&](const std::string &own, const std::string &other, const std::string &lsp) {
        return "ports: [{name: p, device: sim, addresses: '" + own + (GetParam() ? "/128" : "/32") +
               "', gateways: '" + other + "'}]\npeers: [{name: r, address: '" + other + "'}]\n" +
               lsp;
    };
    std::string a = GetParam() ? "2001:db8:a::1" : "198.51.100.1";
    std::string b = GetParam() ? "2001:db8:b::1" : "203.0.113.1";
    std::string fec = "fec: {type: ldp, prefix: '" + b + (GetParam() ? "/128'}" : "/32'}");
    Node &one = network.add(
        end(a, b, "ingresses: [{name: l, push: 1000, next-hop: '" + b + "', " + fec + "}]"));
    Node &other = network.add(end(b, a, "egresses: [{name: l, labels: 1000, " + fec + "}]"));
    network.run(10 * TB_SECOND);
    EXPECT_EQ(count(one, TB_ROLE_PEER, TB_UP) + count(one, TB_ROLE_INGRESS, TB_UP), 2u);
    EXPECT_EQ(count(other, TB_ROLE_PEER, TB_UP) + count(other, TB_ROLE_EGRESS, TB_UP), 2u);
}

TEST_P(EitherFamily, ANewMacAddressIsAnnouncedAndUsedWithoutAFlap)
{
    std::string timers = "interval: 100ms, echo-interval: 50ms, echo-rx-interval: 50ms";
    node = &network.add(host(2, peer(near, timers) + "\nheads: [{name: h, labels: 2000}]"));
    Node &far = network.add(host(1, peer({near.dst, near.src}, timers)));
    network.run(10 * TB_SECOND);
    node->sent.clear();
    set_mac(0x77);
    network.run(5 * TB_SECOND);
    for (const Sent &sent : node->sent)
        ASSERT_EQ(slice(sent.frame, 6, 6), hex("020000000077"));
    EXPECT_EQ(slice(controls(far).back().frame, 0, 6), hex("020000000077"));
    EXPECT_EQ(node->session(TB_ROLE_PEER).state, TB_UP);
    EXPECT_EQ(flaps(*node) + flaps(far), 0u);
}

TEST_P(EitherFamily, LearntSessionsAlsoTakeANewMacAddress)
{
    std::string family = GetParam() ? "ipv6" : "ipv4";
    std::string fec = "fec: {type: ldp, prefix: '" + near.dst + (GetParam() ? "/128'}" : "/32'}");
    node = &network.add(host(2, "tails: [{name: t, labels: 2000, notify: until-acked}]\n"
                                "egresses: [{name: l, labels: 1000, " +
                                    fec + "}]"));
    Node &far = network.add(host(
        1,
        "heads: [{name: h, labels: 2000, track: poll, poll-interval: 2s, encapsulation: " + family +
            "}]\ningresses: [{name: l, push: 1000, next-hop: '" + near.dst + "', " + fec + "}]"));
    network.run(10 * TB_SECOND);
    node->sent.clear();
    set_mac(0x77);
    network.run(10 * TB_SECOND);
    std::set<uint32_t> speakers;
    for (const Sent &sent : controls(*node)) {
        ASSERT_EQ(slice(sent.frame, 6, 6), hex("020000000077"));
        speakers.insert(sent.packet.control.my_discr);
    }
    EXPECT_EQ(speakers.size(), 2u);
    EXPECT_EQ(count(far, TB_ROLE_CLIENT, TB_UP) + count(far, TB_ROLE_INGRESS, TB_UP), 2u);
    EXPECT_EQ(flaps(*node) + flaps(far), 0u);
}

TEST_P(EitherFamily, EveryRoleWorksOnTwoTags)
{
    auto end = [&](const std::string &own, const std::string &other, const std::string &type) {
        return "ports: [{name: p, device: sim, vlan: [100, 200], " + type + " addresses: '" + own +
               (GetParam() ? "/64" : "/24") + "'}]\npeers: [{name: r, address: '" + other +
               "', echo-interval: 50ms, echo-rx-interval: 50ms}]\n";
    };
    std::string fec = "fec: {type: ldp, prefix: '" + near.dst + (GetParam() ? "/128'}" : "/32'}");
    std::string group = GetParam() ? "'ff3e::8000:1'" : "232.1.1.1";
    Node &one = network.add(
        end(near.src, near.dst, "vlan-type: 802.1ad,") +
        "heads: [{name: h, labels: 2000, track: poll, poll-interval: 2s, encapsulation: gach}, "
        "{name: g, groups: " +
        group +
        "}]\n"
        "ingresses: [{name: l, push: 1000, next-hop: '" +
        near.dst + "', " + fec + "}]");
    Node &other = network.add(
        end(near.dst, near.src, "") +
        "tails: [{name: t, labels: 2000, notify: until-acked}, {name: g, groups: " + group +
        "}]\negresses: [{name: l, labels: 1000, " + fec + "}]");
    network.run(10 * TB_SECOND);
    other.sent.clear();
    network.run(5 * TB_SECOND);
    for (auto [end_node, sessions] : {std::pair{&one, 5u}, {&other, 4u}}) {
        EXPECT_EQ(end_node->sessions().size(), sessions);
        for (const tb_session_info &session : end_node->sessions())
            EXPECT_EQ(session.state, TB_UP) << session.name;
    }
    for (const Sent &sent : other.sent)
        ASSERT_EQ(slice(sent.frame, 12, 2) + slice(sent.frame, 16, 2), hex("88a8 8100"));
}

TEST_P(EitherFamily, UnderAnExplicitNullAnIngressHearsItsEgress)
{
    start("ingresses: [{name: i, push: 300, next-hop: '" + near.src +
          "', discriminator: 5, remote-discriminator: 9, local-address: '" + near.dst + "'}]");
    EXPECT_EQ(feed(under(null, near.udp(49152, 4784, HELLO))), "accepted");
    EXPECT_EQ(node->session(TB_ROLE_INGRESS).state, TB_UP);
}

INSTANTIATE_TEST_SUITE_P(Ipv6, EitherFamily, testing::Bool());

TEST_F(Links, ASessionThatCannotSendForWantOfANeighbourSaysSo)
{
    node = &network.add(host(2, R"(
peers: [{name: r, address: 192.0.2.1}, {name: r6, address: "2001:db8::1"}]
heads: [{name: h, labels: 2000, next-hops: [192.0.2.9, 192.0.2.1]}, {name: all, labels: 2001}]
ingresses: [{name: l, push: 1000, next-hop: 192.0.2.1, discriminator: 1, remote-discriminator: 2}]
)"));
    auto lacking = [&] {
        std::set<std::string> names;
        network.run(7 * TB_SECOND);
        for (const tb_session_info &session : node->sessions()) {
            if (session.why == TB_WHY_NO_NEIGHBOR)
                names.insert(session.name);
        }
        return names;
    };
    EXPECT_EQ(lacking(), (std::set<std::string>{"r", "r6", "h", "l"}));
    node->set_link(false);
    EXPECT_EQ(lacking(), std::set<std::string>{});
    node->set_link(true);
    feed(who_has("192.0.2.2"));
    EXPECT_EQ(lacking(), std::set<std::string>{"r6"});

    network.add(host(1, "peers: [{name: r, address: '2001:db8::2'}]"));
    ASSERT_TRUE(
        network.run_until([&] { return count(*node, TB_ROLE_PEER, TB_UP); }, 9 * TB_SECOND));
    EXPECT_EQ(node->changes_to(TB_UP).back().session.why, TB_WHY_NONE);
}

TEST_F(Links, AConfiguredMacAddressStays)
{
    ports += "    mac: '02:00:00:00:00:01'\n";
    start(peer(NEAR4));
    set_mac(0x77);
    EXPECT_EQ(feed(over_ip(NEAR4, 3784, HELLO)), "accepted");
    EXPECT_EQ(slice(node->sent.back().frame, 6, 6), hex("020000000001"));
}

TEST_F(Links, LongLspPingsAreAnsweredInOrderWhereverTheyLieInTheRings)
{
    start("lsp-ping: {rate: 100000}");
    for (size_t round = 0; round < 100; round++) {
        node->sent.clear();
        const size_t pads[] = {9120, 4, 1500 + 4 * round, 3000};
        for (size_t pad : pads)
            node->receive(padded_request(pad));
        network.run(TB_MS);
        std::vector<size_t> sizes, expected;
        for (const Sent &sent : node->sent) {
            if (sent.parsed && sent.packet.kind == TB_PACKET_LSP_PING)
                sizes.push_back(sent.packet.payload_size);
        }
        for (size_t pad : pads)
            expected.push_back(32 + 4 + pad);
        ASSERT_EQ(sizes, expected) << round;
    }
}

TEST_F(Links, ACaptureHasTheWholeOfALongFrameAndItsStrippedTag)
{
    ports += "    vlan: [100, 200]\n";
    start("tails: [{name: t, labels: 1000}]", {.strips_vlans = true});
    Bytes frame = with_tags("88a80064 810000c8", on_lsp(1000, to_size(Bfd{}, 9216 - 32)));
    network.at(network.now_ns + 100 * TB_MS, [&] { node->receive(frame); });
    Reply reply = node->call(R"({"command": "capture", "count": 1, "duration_ms": 1000})");
    ASSERT_EQ(reply.items.size(), 1u) << reply.error;
    EXPECT_EQ(hex(json_string_value(json_object_get(reply.items[0].get(), "frame"))), frame);
}

// Whether the device strips the outer tag.
class TwoTags : public Links, public testing::WithParamInterface<bool>
{
  protected:
    void start_on(const std::string &vlan, const std::string &entries)
    {
        ports += "    " + vlan + "\n";
        start(entries, {.strips_vlans = GetParam()});
    }

    // The types and ids of a sent frame's two tags.
    static Bytes tags_of(const Bytes &frame)
    {
        Bytes tags = slice(frame, 12, 8);
        tags[2] &= 0x0f;
        tags[6] &= 0x0f;
        return tags;
    }
};

TEST_P(TwoTags, ChooseThePortTogetherAndKeepTheFastPath)
{
    ports = R"(
ports:
  - {name: bare, device: sim}
  - {name: outer, device: sim, vlan: 100}
  - {name: a, device: sim, vlan: [100, 200]}
  - {name: b, device: sim, vlan: [200, 100]}
)";
    start(
        "tails: [{name: bare, port: bare, labels: 1000}, {name: outer, port: outer, labels: 1000},"
        "{name: a, port: a, labels: 1000}, {name: b, port: b, labels: 1000}]",
        {.strips_vlans = GetParam()});
    Bytes frame = on_lsp(1000, Bfd{});
    for (const char *tags : {"81000064 810000c9", "810000c8", "81000064 810000c8 81000001",
                             "81000064 81000000 810000c8"})
        EXPECT_EQ(feed(with_tags(tags, frame)), "unknown_vlan") << tags;
    for (int i = 0; i < 10; i++)
        EXPECT_EQ(feed(with_tags("88a80064 810000c8", frame)), "accepted");
    EXPECT_STREQ(node->session(TB_ROLE_TAIL).port, "a");
    EXPECT_GE(node->stats().repeats, 8u);

    Json listed(
        json_incref(json_object_get(node->call(R"({"command": "stats"})").result.get(), "ports")),
        json_decref);
    auto vlan_of = [&](size_t i) {
        return json_object_get(json_array_get(listed.get(), i), "vlan");
    };
    EXPECT_EQ(json_integer_value(vlan_of(1)), 100);
    EXPECT_EQ(json_integer_value(json_array_get(vlan_of(2), 1)), 200);
}

TEST_P(TwoTags, AreAnsweredWithTheTypesThatWereHeard)
{
    start_on("vlan: [100, 200]", peer(NEAR4, "echo-rx-interval: 100ms"));
    EXPECT_EQ(tags_of(node->sent.at(0).frame), hex("81000064 810000c8"));
    Bfd poll = HELLO;
    poll.bits |= P;
    const Bytes questions[] = {who_has("192.0.2.2"), over_ip(NEAR4, 3784, poll), padded_request(4),
                               over_ip({NEAR4.src, NEAR4.src}, 3785, Bytes(2000))};
    for (const Bytes &question : questions) {
        for (const char *tags : {"88a80064 810000c8", "88a80064 88a800c8", "81000064 810000c8"}) {
            node->sent.clear();
            feed(with_tags(tags, question));
            ASSERT_FALSE(node->sent.empty());
            for (const Sent &sent : node->sent)
                EXPECT_EQ(tags_of(sent.frame), hex(tags));
        }
    }

    feed(with_tags("88a80064 810000c8", who_has("192.0.2.77")));
    feed(with_tags("88a80064 810000c8", over_ip(NEAR4, 3784, Bfd{.bits = UP, .yours = 6})));
    network.run(TB_SECOND);
    EXPECT_EQ(tags_of(node->sent.back().frame), hex("81000064 810000c8")) << "after strays";
}

TEST_P(TwoTags, KeepTheTypesThatWereConfigured)
{
    start_on("vlan: [100, 200]\n    vlan-type: 802.1ad", peer(NEAR6));
    EXPECT_EQ(feed(with_tags("81000064 810000c8", over_ip(NEAR6, 3784, HELLO))), "accepted");
    network.run(TB_SECOND);
    for (const Sent &sent : node->sent)
        EXPECT_EQ(tags_of(sent.frame), hex("88a80064 810000c8"));
}

TEST_P(TwoTags, OrOneServiceTagAlone)
{
    start_on("vlan: 100", "");
    EXPECT_EQ(slice(answer_to(with_tags("88a80064", who_has("192.0.2.2"))), 12, 6),
              hex("88a8c064 0806"));
}

INSTANTIATE_TEST_SUITE_P(Stripped, TwoTags, testing::Bool());

} // namespace
