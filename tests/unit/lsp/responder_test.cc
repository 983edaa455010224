// What a node answers to a router's echo requests.
#include <fcntl.h>
#include <unistd.h>

#include "lsp/lsp.h"

namespace
{

using Responder = Routed;

const Way POPPED{{}};
const Bytes TREE = tlv(19, hex(TREE_FECS[2].first));

TEST_F(Responder, RepliesAsTheRfcLaysItOut)
{
    start(egress());
    network.run(1480 * TB_MS);
    std::vector<Sent> replies = send(request(ldp()));
    ASSERT_EQ(replies.size(), 1u);
    // 1700000002.5 s after 1970, in NTP's format.
    Bytes reply = hex("00010000 02020301 0a0b0c0d 00000007 e0000001 80000000 e8fe6f82 80000000");
    Ip routed{"192.0.2.2", "192.0.2.9"};
    EXPECT_EQ(replies[0].frame,
              ROUTER_MAC + hex("020000000102 0800") + routed.udp(3503, 50000, reply));
    EXPECT_TRUE(node->sessions().empty());
}

TEST_F(Responder, TakesEveryIpv6DestinationAndTheRouterAlert)
{
    start(egress());
    for (const char *destination : {"::ffff:127.1.2.3", "100:0:0:1::9", "::1"}) {
        Way way{.ip = {"2001:db8::9", destination, 1, "11000502 00450100"}};
        std::vector<Sent> replies = send(request(ldp()), way);
        ASSERT_EQ(replies.size(), 1u) << destination;
        Ip routed{"2001:db8::2", "2001:db8::9"};
        EXPECT_EQ(replies[0].frame, ROUTER_MAC + hex("020000000102 86dd") +
                                        routed.udp(3503, 50000, payload(replies[0])));
        EXPECT_EQ(payload(replies[0])[6], 3);
    }
    EXPECT_EQ(code(request(ldp()), {.ip = {"192.0.2.9", "127.0.0.1", 1, "94040000"}}), "3/1");
}

TEST_F(Responder, GivesEachReturnCode)
{
    start("egresses:\n- {name: a, labels: 3000, " + LDP +
          "}\n- {name: b, labels: 3001, fec: {type: ldp, prefix: 10.0.0.1/32}}");
    EXPECT_EQ(code(request(tlv(1, hex("c0000202")))), "1/0");
    EXPECT_EQ(code(request({})), "1/0");
    EXPECT_EQ(code(bootstrap(0)), "1/0");
    EXPECT_EQ(code(bootstrap(5) + tlv(0x4001, hex("aa"))), "2/0");
    EXPECT_EQ(code(request(tlv(999, hex("01020304")))), "2/0");
    EXPECT_EQ(code(request(ldp()) + tlv(64512, hex("aa"))), "3/1");
    EXPECT_EQ(code(bootstrap(5, ldp("10.9.9.9"))), "4/1");
    EXPECT_EQ(code(bootstrap(5, tlv(12, hex("c0000202 20")))), "4/1");
    EXPECT_EQ(code(bootstrap(5, ldp("10.0.0.1"))), "10/1");
    EXPECT_EQ(code(bootstrap(5), POPPED), "10/1");
    EXPECT_EQ(code(bootstrap(5), Way::label(4000)), "11/1");
    EXPECT_EQ(code(bootstrap(5), {hex("00fa00ff 000070ff 12345100")}), "11/3"); // over entropy
    EXPECT_TRUE(node->sessions().empty());
}

TEST_F(Responder, TheGenericFecMatchesAnyProtocol)
{
    for (const char *type : {"ldp", "bgp", "sr-prefix", "sr-prefix, protocol: isis", "generic"}) {
        string fec = string("fec: {type: ") + type + ", prefix: ";
        string prefixes = "- {name: a, labels: 3000-3001, " + fec + "10.0.0.0/32}}\n";
        prefixes += "- {name: b, php: true, " + fec + "'2001:db8::7/128'}}\n";
        start("egresses:\n" + prefixes +
              "- {name: c, labels: 3002, fec: {type: rsvp, endpoint: 10.0.0.2,"
              " tunnel-id: 1, sender: 192.0.2.9}}");
        EXPECT_EQ(code(request(tlv(14, hex("0a000000 20")))), "3/1") << type;
        EXPECT_EQ(code(request(tlv(14, hex("0a000001 20")))), "10/1") << type;
        EXPECT_EQ(code(request(tlv(14, hex("0a000000 18")))), "4/1") << type;
        EXPECT_EQ(code(bootstrap(1, tlv(15, raw("2001:db8::7") + hex("80"))), POPPED), "3/1")
            << type;
        EXPECT_STREQ(node->session(TB_TYPE_EGRESS).name, "b");
        EXPECT_EQ(code(request(tlv(14, hex("0a000002 20"))), Way::label(3002)), "3/1");
        network.remove(*node);
    }
}

TEST_F(Responder, AnRsvpFecWithoutAnLspIdTakesAny)
{
    string tunnel = "fec: {type: rsvp, endpoint: 192.0.2.2, sender: 192.0.2.1, tunnel-id: ";
    start("egresses:\n- {name: a, labels: 3000-3001, " + tunnel + "5}}\n- {name: b, php: true, " +
          tunnel + "7}}\n- {name: c, php: true, " + tunnel +
          "7, lsp-id: 0}}\n- {name: d, labels: 3002, " + tunnel +
          "8, lsp-id: 1}}\n"
          "tails: [{name: t, labels: 4000, fec: {type: rsvp-p2mp, p2mp-id: 7, tunnel-id: 5, "
          "sender: 192.0.2.1}}]");
    auto rsvp = [](uint16_t type, const char *first, uint32_t tunnel_id, uint32_t lsp_id) {
        return tlv(type, hex(first) + be32(tunnel_id) + hex("c0000201 c0000201") + be32(lsp_id));
    };
    for (uint32_t id : {0, 2, 65535}) {
        EXPECT_EQ(code(request(rsvp(3, "c0000202", 5, id))), "3/1");
        EXPECT_EQ(code(request(rsvp(3, "c0000202", 6, id))), "10/1");
        EXPECT_EQ(code(request(rsvp(3, "c0000202", 8, id)), Way::label(3002)), "4/1");
        EXPECT_EQ(code(request(rsvp(17, "00000007", 5, id)), Way::label(4000)), "3/1");
        EXPECT_EQ(code(bootstrap(1 + id, rsvp(3, "c0000202", 7, id)), POPPED), "3/1");
        EXPECT_STREQ(node->sessions().back().name, id == 0 ? "c" : "b");
    }
}

// RFC 8029 §3.4, or else §A.2.
Bytes mapping(bool detailed, uint8_t type, const string &router, const Bytes &interface,
              const std::vector<uint32_t> &labels, uint8_t flags = 0)
{
    Bytes start = hex("05dc") + Bytes{type, flags} + raw(router) + interface, stack;
    for (uint32_t label : labels)
        stack = stack + be32(label << 12 | 3);
    return detailed ? tlv(20, start + be32(4 + stack.size()) + tlv(2, stack))
                    : tlv(2, start + hex("00000004 7f000001") + stack);
}

TEST_F(Responder, ChecksTheDownstreamMapping)
{
    start("egresses:\n- {name: a, labels: 3000, fec: {type: ldp, prefix: 10.0.0.1/32}}\n"
          "- {name: b, php: true, " +
          LDP + "}");
    const Bytes own = raw("192.0.2.2"), own6 = raw("2001:db8::2"), index = be32(4);
    const Bytes ping = request(ldp("10.0.0.1"));
    for (bool form : {true, false}) {
        const std::pair<Bytes, const char *> mappings[] = {
            {mapping(form, 1, "192.0.2.2", own, {3000}), "3/1"},
            {mapping(form, 1, "10.0.0.1", own, {3, 3000}), "3/1"},
            {mapping(form, 2, "10.0.0.1", index, {3000, 7, 1234}), "3/1"},
            {mapping(form, 3, "2001:db8::2", own6, {3000}), "3/1"},
            {mapping(form, 2, "127.0.0.1", index, {3999}), "3/1"},
            {mapping(form, 2, "224.0.0.2", index, {3999}), "3/1"},
            {mapping(form, 4, "ff02::2", index, {}), "3/1"},
            {mapping(form, 1, "192.0.2.2", own, {3999}), "5/1"},
            {mapping(form, 1, "192.0.2.2", own, {3}), "5/1"},
            {mapping(form, 1, "192.0.2.2", own, {3000, 3001}), "5/1"},
            {mapping(form, 1, "192.0.2.2", raw("192.0.2.7"), {3000}), "5/1"},
            {mapping(form, 1, "192.0.2.7", own, {3000}), "5/1"},
            {mapping(form, 4, "2001:db8::7", index, {3000}), "5/1"},
            {mapping(form, 3, "192.0.2.2", own, {3000}), "1/0"},
        };
        for (size_t i = 0; i < std::size(mappings); i++)
            EXPECT_EQ(code(ping + mappings[i].first), mappings[i].second) << form << " " << i;
        EXPECT_EQ(code(request(ldp()) + mapping(form, 1, "192.0.2.2", own, {3}), POPPED), "3/1");
        EXPECT_EQ(code(request(ldp()) + mapping(form, 1, "192.0.2.2", own, {3000}), POPPED), "5/1");
    }
    for (const Bytes &asking : {mapping(true, 1, "192.0.2.2", own, {3999}),
                                mapping(true, 1, "192.0.2.2", own, {3000}, 0x02)}) {
        Bytes reply = payload(send(ping + asking).at(0));
        EXPECT_EQ(slice(reply, 32, reply.size() - 32),
                  tlv(7, hex("01000000") + own + own + hex("00bb81ff")));
    }
}

TEST_F(Responder, ReturnsTheTlvsThatItDidNotUnderstand)
{
    start(egress());
    Bytes reply = payload(send(request(ldp()) + tlv(0x4001, hex("aa"))).at(0));
    EXPECT_EQ(slice(reply, 32, reply.size() - 32), hex("00090008 40010001 aa000000"));
}

TEST_F(Responder, ChecksTheFecOfTheInnermostLabel)
{
    start(egress());
    Bytes nil = tlv(16, be32(0)), other = ldp("10.9.9.9");
    EXPECT_EQ(code(request(other + ldp()), {hex("00fa00ff 00bb8101")}), "3/1");
    EXPECT_EQ(code(request(ldp() + other), {hex("00fa00ff 00bb8101")}), "4/1");
    EXPECT_EQ(code(request(ldp() + nil), {hex("00bb80ff 000001ff")}), "3/2");
    EXPECT_EQ(code(request(nil + other)), "3/1");
    EXPECT_EQ(code(request(nil), Way::label(4000)), "11/1");
}

class PointFec : public Routed, public testing::WithParamInterface<FecSample>
{
};

TEST_P(PointFec, CountsUpOverLabelsAndWorksBehindPhp)
{
    Bytes first = tlv(GetParam().type, hex(GetParam().first));
    Bytes second = tlv(GetParam().type, hex(GetParam().second));
    start("egresses: [{name: out, labels: [3000, 20], " + fec_key(GetParam()) + "}]");
    EXPECT_EQ(code(bootstrap(1, first)), "3/1");
    EXPECT_EQ(code(bootstrap(2, second), Way::label(20)), "3/1");
    EXPECT_EQ(code(bootstrap(3, second)), "10/1");
    EXPECT_EQ(code(bootstrap(4, first), Way::label(20)), "10/1");
    EXPECT_EQ(node->sessions().size(), 2u);

    ASSERT_EQ(
        node->apply(host(2, "egresses: [{name: out, php: true, " + fec_key(GetParam()) + "}]")),
        "");
    EXPECT_EQ(code(bootstrap(5, first), POPPED), "3/1");
    EXPECT_EQ(code(bootstrap(6, second), POPPED), "4/1");
}

INSTANTIATE_TEST_SUITE_P(, PointFec, testing::ValuesIn(POINT_FECS), fec_name);

TEST_F(Responder, AnSrPrefixOfAnyIgpMatchesEach)
{
    start("egresses:\n"
          "- {name: any, php: true, fec: {type: sr-prefix, prefix: 10.0.0.1/32}}\n"
          "- {name: ospf, php: true, fec: {type: sr-prefix, prefix: 10.0.0.2/32, protocol: ospf}}");
    EXPECT_EQ(code(request(tlv(34, hex("0a000001 20020000"))), POPPED), "3/1");
    EXPECT_EQ(code(request(tlv(34, hex("0a000002 20000000"))), POPPED), "3/1");
    EXPECT_EQ(code(request(tlv(34, hex("0a000002 20020000"))), POPPED), "4/1");
}

TEST_F(Responder, FindsAFecInRangesThatOverlap)
{
    start("egresses:\n"
          "- {name: wide, labels: 100-199, fec: {type: ldp, prefix: 10.0.0.0/32}}\n"
          "- {name: inside, labels: 3000-3001, fec: {type: ldp, prefix: 10.0.0.10/32}}");
    EXPECT_EQ(code(request(ldp("10.0.0.10"))), "3/1");
    EXPECT_EQ(code(request(ldp("10.0.0.99"))), "10/1");
    EXPECT_EQ(code(request(ldp("10.0.0.100"))), "4/1");
    EXPECT_EQ(code(request(ldp("9.255.255.255"))), "4/1");
}

TEST_F(Responder, TellsThousandsOfPoppedLspsApartByFec)
{
    auto prefix = [](int i) {
        return "10.0." + std::to_string(i / 256) + "." + std::to_string(i % 256);
    };
    string entries = "egresses:\n";
    for (int i = 0; i < 4000; i += 2)
        entries += "- {name: " + prefix(i) + ", php: true, max-sessions: 1, " +
                   "fec: {type: ldp, prefix: " + prefix(i) + "/32}}\n";
    start(entries);
    for (int i = 0; i < 4000; i += 31)
        EXPECT_EQ(code(bootstrap(i + 1, ldp(prefix(i))), POPPED), i % 2 ? "4/1" : "3/1") << i;
    EXPECT_EQ(node->sessions().size(), 65u);
    for (const tb_session_info &session : node->sessions())
        EXPECT_EQ(session.name, prefix(session.remote_discriminator - 1));
    EXPECT_EQ(code(request(ldp("10.0.0.2")), {hex("000001ff")}), "3/1"); // explicit null
}

TEST_F(Responder, ObeysTheReplyModeAndTheTFlag)
{
    start(egress());
    EXPECT_EQ(code(patched(bootstrap(1), 5, "01")), "silence");
    EXPECT_EQ(code(patched(bootstrap(2), 5, "04")), "silence");
    EXPECT_EQ(node->sessions().size(), 2u);
    Sent alerted = send(patched(request(ldp()), 5, "03")).at(0);
    EXPECT_EQ(alerted.frame[14], 0x45) << "RFC 9570: no option";

    EXPECT_EQ(code(patched(bootstrap(3), 2, "0003")), "silence");
    EXPECT_EQ(node->sessions().size(), 2u);
    EXPECT_EQ(code(patched(request(ldp()), 2, "0003"), {hex("00bb8101")}), "3/1");
}

TEST_F(Responder, ObeysPadAndReplyTos)
{
    start(egress());
    Bytes copied = tlv(3, hex("02") + Bytes(1399, 0xab));
    Bytes reply = payload(send(request(ldp()) + copied).at(0));
    EXPECT_EQ(slice(reply, 32, reply.size() - 32), copied);
    EXPECT_EQ(payload(send(request(ldp()) + patched(copied, 4, "01")).at(0)).size(), 32u);
    EXPECT_EQ(send(request(ldp()) + tlv(10, hex("28000000"))).at(0).frame[15], 0x28);
}

TEST_F(Responder, RoutesRepliesByGatewayOrNeighbourOrElseWhenceTheyCame)
{
    start(egress(), ", gateways: 192.0.2.1, neighbors: {192.0.2.7: '02:00:00:00:07:07'}");
    network.add(host(1, ""));
    auto next_hop = [&](const char *source) {
        return slice(send(request(ldp()), {.ip = {source, "127.0.0.1", 1}}).at(0).frame, 0, 6);
    };
    EXPECT_EQ(next_hop("192.0.2.7"), hex("02000000 0707"));
    EXPECT_EQ(next_hop("192.0.2.8"), ROUTER_MAC);
    EXPECT_EQ(next_hop("203.0.113.1"), ROUTER_MAC) << "the gateway is not resolved yet";
    network.run(50 * TB_MS);
    EXPECT_EQ(next_hop("203.0.113.1"), hex("02000000 0101"));
}

TEST_F(Responder, CountsRequestsThatItHasNoAddressToAnswer)
{
    node =
        &network.add("ports: [{name: core0, device: sim, addresses: 192.0.2.2/24}]\n" + egress());
    EXPECT_EQ(code(bootstrap(1), {.ip = {"2001:db8::9", "::1", 1}}), "silence");
    EXPECT_EQ(node->drops(TB_DROP_PING_NO_ADDRESS), 1u);
    EXPECT_TRUE(node->sessions().empty());
}

TEST_F(Responder, IgnoresWhatDidNotComeDownAnLspOrCannotBeAnswered)
{
    start(egress("php: true"));
    EXPECT_EQ(code(bootstrap(1), {{}, {"192.0.2.9", "192.0.2.2"}}), "silence");
    EXPECT_EQ(code(slice(bootstrap(1), 0, 31), POPPED), "silence");
    EXPECT_EQ(code(patched(bootstrap(1), 4, "02"), POPPED), "silence");
    EXPECT_EQ(node->drops(TB_DROP_PING_IGNORED), 3u);
    for (const char *source : {"224.0.0.1", "0.0.0.0", "127.0.0.1"})
        EXPECT_EQ(code(bootstrap(1), {{}, {source, "127.0.0.1"}}), "silence") << source;
    EXPECT_TRUE(node->sessions().empty());
}

TEST_F(Responder, KeepsToItsRateAndRefusedSourcesTakeNoneOfIt)
{
    start(egress() + "\nlsp-ping: {rate: 100, sources: 192.0.2.8/30}");
    Bytes allowed = Way{}.frame(*node, request(ldp()));
    Bytes refused = Way{.ip = {"192.0.2.66", "127.0.0.1", 1}}.frame(*node, request(ldp()));
    for (int i = 0; i < 1000; i++) {
        for (const Bytes *frame : {&refused, &refused, &refused, &allowed})
            node->receive(*frame);
        network.run(2 * TB_MS);
    }
    size_t answered = sent_by(*node, is_ping).size();
    EXPECT_GE(answered, 200u);
    EXPECT_LE(answered, 226u);
    EXPECT_EQ(node->drops(TB_DROP_PING_RATE), 1000 - answered);
    EXPECT_EQ(node->drops(TB_DROP_PING_SOURCE), 3000u);
}

TEST_F(Responder, PassesAnotherProgramsReplyToTheTap)
{
    start(egress());
    Way way{{}, {"192.0.2.9", "192.0.2.2"}, 3503, 40000};
    Bytes reply = patched(slice(request({}), 0, 32), 4, "02020301"), read_back(200);
    send(reply, way);
    EXPECT_EQ(node->drops(TB_DROP_PING_IGNORED), 1u);

    int ends[2];
    ASSERT_EQ(pipe2(ends, O_NONBLOCK), 0);
    node->engine->taps[0] = ends[1];
    send(reply, way);
    read_back.resize(std::max<ssize_t>(read(ends[0], read_back.data(), read_back.size()), 0));
    close(ends[0]);
    EXPECT_EQ(read_back, way.frame(*node, reply));
}

TEST_F(Responder, AnswersOnlyToItsOwnResponderId)
{
    start("tails:\n- {name: mldp, labels: 3000, " + MLDP + "}\n- {name: rsvp, labels: 3001, " +
          fec_key(TREE_FECS[0]) + "}\n- {name: listener, labels: 3002}");
    auto named = [](const Bytes &fec, uint16_t form, const char *who) {
        return request(fec) + tlv(11, tlv(form, raw(who)));
    };
    Bytes rsvp = tlv(17, hex(TREE_FECS[0].first));
    EXPECT_EQ(code(request(TREE) + tlv(11, {})), "3/1");
    EXPECT_EQ(code(named(TREE, 3, "192.0.2.2")), "3/1");
    EXPECT_EQ(code(named(TREE, 4, "2001:db8::2")), "3/1");
    EXPECT_EQ(code(named(TREE, 3, "192.0.2.3")), "silence");
    EXPECT_EQ(code(named(TREE, 1, "192.0.2.2")), "silence");
    EXPECT_EQ(code(named(rsvp, 1, "192.0.2.2"), Way::label(3001)), "3/1");
    EXPECT_EQ(code(named(rsvp, 2, "2001:db8::3"), Way::label(3001)), "silence");
    EXPECT_EQ(code(request(TREE), Way::label(3002)), "silence") << "it has no FEC to compare";
}

TEST_F(Responder, SpreadsRepliesOverTheEchoJitterAfterStampingThem)
{
    start("tails: [{name: tv, labels: 3000, " + MLDP + "}]");
    uint64_t start_ns = network.now_ns;
    for (int i = 0; i < 200; i++)
        node->receive(Way{}.frame(*node, request(TREE) + tlv(12, be32(1000))));
    network.run(2 * TB_SECOND);

    std::vector<Sent> replies = sent_by(*node, is_ping);
    ASSERT_EQ(replies.size(), 200u);
    int quarters[4] = {};
    for (const Sent &reply : replies) {
        ASSERT_LT(reply.time_ns - start_ns, TB_SECOND);
        quarters[(reply.time_ns - start_ns) / (250 * TB_MS)]++;
        EXPECT_EQ(slice(payload(reply), 24, 8), hex("e8fe6f81 051eb851"));
    }
    for (int count : quarters)
        EXPECT_GT(count, 25);
}

TEST_F(Responder, TheJitterQueueIsBoundedInSizeAndInTime)
{
    start("tails: [{name: tv, labels: 3000, " + MLDP + "}]");
    Bytes frame = Way{}.frame(*node, request(TREE) + tlv(12, be32(UINT32_MAX)));
    for (int i = 0; i < 5000; i++) {
        node->receive(frame);
        network.run(500 * TB_US);
    }
    uint64_t refused = node->drops(TB_DROP_PING_BACKLOG);
    EXPECT_GT(refused, 500u);
    network.run(60 * TB_SECOND);
    EXPECT_EQ(sent_by(*node, is_ping).size(), 5000 - refused);
    node->receive(frame); // and one is still waiting when the engine ends
    network.run(TB_MS);
}

} // namespace
