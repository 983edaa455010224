// An ingress and an egress, each a whole engine.
#include <malloc.h>

#include "lsp/lsp.h"

namespace
{

class Pair : public testing::Test
{
  protected:
    void start(const string &near = ingress(), const string &far = egress())
    {
        network.passes = [this](const Node &from, const Node &, const Sent &sent) {
            return !(cut && &from == in && sent.parsed && tb_addr_is_lsp_inner(&sent.packet.dst));
        };
        out = &network.add(host(2, far));
        in = &network.add(host(1, near));
    }

    bool come_up(uint64_t limit_ns = TB_SECOND, size_t count = 1)
    {
        return network.run_until(
            [&] { return count_in(*in, TB_UP) == count && count_in(*out, TB_UP) == count; },
            limit_ns);
    }

    static void expect_into_lsp(const Sent &sent, uint32_t label, uint16_t port)
    {
        EXPECT_EQ(slice(sent.frame, 12, 6), hex("8847") + be32(label << 12 | 0xdff));
        EXPECT_TRUE(text(sent.packet.dst).find("127.") == 0 ||
                    text(sent.packet.dst).find("::ffff:127.") == 0);
        EXPECT_EQ(sent.packet.ttl, 1);
        EXPECT_EQ(sent.packet.dst_port, port);
        EXPECT_GE(sent.packet.src_port, 49152);
    }

    Network network;
    Node *in = nullptr, *out = nullptr;
    bool cut = false;
};

class IngressFec : public Pair, public testing::WithParamInterface<FecSample>
{
};

TEST_P(IngressFec, PingsAndSendsIntoTheLspAsTheRfcsLayItOut)
{
    string fec = fec_key(GetParam());
    start("ingresses: [{name: in, push: 3000, next-hop: 192.0.2.2, " + fec + "}]",
          "egresses: [{name: out, labels: 3000, " + fec + "}]");
    ASSERT_TRUE(come_up());
    network.run(2 * TB_SECOND);
    string source = string(GetParam().name).back() == '6' ? "2001:db8::1" : "192.0.2.1";
    Bytes mine = be32(in->session(TB_TYPE_INGRESS).local_discriminator);

    std::vector<Sent> pings = sent_by(*in, is_ping);
    ASSERT_EQ(pings.size(), 1u);
    expect_into_lsp(pings[0], 3000, 3503);
    EXPECT_EQ(text(pings[0].packet.src), source);
    EXPECT_EQ(patched(payload(pings[0]), 20, "00000000"),
              hex("00010001 01020000") + mine + hex("00000001 e8fe6f81") + Bytes(12) +
                  tlv(1, tlv(GetParam().type, hex(GetParam().first))) + tlv(15, mine));

    for (const Sent &sent : sent_by(*in, is_bfd)) {
        expect_into_lsp(sent, 3000, 3784);
        EXPECT_EQ(text(sent.packet.src), source);
        EXPECT_EQ(sent.packet.src_port, pings[0].packet.src_port);
    }
    for (const Sent &sent : sent_by(*out, is_bfd)) {
        EXPECT_EQ(text(sent.packet.dst), source);
        EXPECT_EQ(sent.packet.dst_port, 4784);
    }
    EXPECT_EQ(in->drops(TB_DROP_PING_IGNORED), 0u);
}

INSTANTIATE_TEST_SUITE_P(, IngressFec, testing::ValuesIn(POINT_FECS), fec_name);

TEST_F(Pair, PingsUntilUpThenRarelyAndAtOnceWhenDown)
{
    cut = true;
    start();
    network.run(100 * TB_SECOND);
    std::vector<Sent> pings = sent_by(*in, is_ping);
    ASSERT_GE(pings.size(), 34u);
    EXPECT_LE(pings.size(), 46u);
    for (size_t i = 1; i < pings.size(); i++) {
        EXPECT_LE(pings[i].time_ns - pings[i - 1].time_ns, std::min<size_t>(i, 3) * 1010 * TB_MS);
        EXPECT_EQ(slice(payload(pings[i]), 12, 4), be32(i + 1));
        EXPECT_EQ(slice(payload(pings[i]), 48, 4), hex("000f0004"));
    }
    EXPECT_TRUE(sent_by(*in, is_bfd).empty());

    cut = false;
    ASSERT_TRUE(come_up(3100 * TB_MS));
    uint64_t up_ns = network.now_ns;
    network.run(125 * TB_SECOND);
    EXPECT_EQ(sent_by(*in, is_ping, up_ns).size(), 2u);
    EXPECT_TRUE(in->changes_to(TB_DOWN).empty());

    cut = true;
    uint64_t cut_ns = network.now_ns;
    network.run(500 * TB_MS);
    EXPECT_EQ(Network::wall_us(sent_by(*in, is_ping, cut_ns).at(0).time_ns),
              in->changes_to(TB_DOWN).at(0).time_us);
}

TEST_F(Pair, WorksBehindPenultimateHopPoppingAndWithTheNilFec)
{
    start("ingresses:\n- {name: a, push: [], next-hop: 192.0.2.2, " + LDP +
              "}\n- {name: b, push: 0, next-hop: 192.0.2.2, fec: {type: nil}}",
          "egresses:\n- {name: a, php: true, " + LDP +
              "}\n- {name: b, php: true, fec: {type: nil}}");
    ASSERT_TRUE(come_up(TB_SECOND, 2));
    network.run(5 * TB_SECOND);
    EXPECT_TRUE(out->changes_to(TB_DOWN).empty());
    cut = true;
    network.run(TB_SECOND);
    EXPECT_EQ(out->changes_to(TB_DOWN).size(), 2u);
}

TEST_F(Pair, TheEgressMayAnswerDownAReverseLsp)
{
    start(ingress(), egress("labels: 3000, reverse-push: 4000, next-hop: 192.0.2.1"));
    ASSERT_TRUE(come_up(2 * TB_SECOND));
    network.run(TB_SECOND);
    for (const Sent &sent : sent_by(*out, is_bfd))
        expect_into_lsp(sent, 4000, 3784);
    EXPECT_TRUE(in->changes_to(TB_DOWN).empty());
}

TEST_F(Pair, StaticDiscriminatorsNeedNoPingButCheckTheFecOnceUp)
{
    start(ingress("push: 3000, discriminator: 1, remote-discriminator: 2, ping-interval: 10s"),
          egress("labels: 3000, discriminator: 2, remote-discriminator: 1, address: 192.0.2.1"));
    ASSERT_TRUE(come_up(3 * TB_SECOND));
    EXPECT_TRUE(sent_by(*in, is_ping).empty());
    network.run(11 * TB_SECOND);
    EXPECT_EQ(payload(sent_by(*in, is_ping).at(0)).size(), 48u) << "no discriminator";
    EXPECT_EQ(payload(sent_by(*out, is_ping).at(0))[6], 3);
}

TEST_F(Pair, StaticDiscriminatorsWorkOverTheAssociatedChannel)
{
    start("ingresses: [{name: in, push: 3000, next-hop: 192.0.2.2, encapsulation: gach,"
          " discriminator: 1, remote-discriminator: 2}]",
          "egresses: [{name: out, labels: 3000, reverse-push: 4000, next-hop: 192.0.2.1,"
          " encapsulation: gach, discriminator: 2, remote-discriminator: 1}]");
    ASSERT_TRUE(come_up(3 * TB_SECOND));
    network.run(70 * TB_SECOND);
    EXPECT_EQ(slice(sent_by(*in, is_bfd).back().frame, 12, 14),
              hex("8847 00bb8cff 0000dd01 10000007"));
    EXPECT_EQ(slice(sent_by(*out, is_bfd).back().frame, 12, 14),
              hex("8847 00fa0cff 0000dd01 10000007"));
    EXPECT_TRUE(sent_by(*in, is_ping).empty());
    EXPECT_TRUE(in->changes_to(TB_DOWN).empty());
}

TEST_F(Pair, SeveralIngressesShareAnLspAndEachRemovesItsOwnSession)
{
    start("ingresses:\n- &a {name: a, push: 3000, next-hop: 192.0.2.2, " + LDP +
          "}\n- {<<: *a, name: b}\n- {<<: *a, name: c}");
    ASSERT_TRUE(come_up(TB_SECOND, 3));
    ASSERT_TRUE(in->call(R"({"command":"del","name":"a"})").ok);
    ASSERT_TRUE(in->call(R"({"command":"disable","name":"b"})").ok);
    uint64_t gone_ns = network.now_ns;
    network.run(20 * TB_SECOND);
    EXPECT_EQ(out->session(TB_TYPE_EGRESS).state, TB_UP);
    EXPECT_TRUE(sent_by(*in, is_ping, gone_ns).empty());
    ASSERT_TRUE(in->call(R"({"command":"enable","name":"b"})").ok);
    EXPECT_TRUE(come_up(TB_SECOND, 2));
}

TEST_F(Pair, SessionsGoWithTheirFecAndTheIngressSaysWhy)
{
    start();
    ASSERT_TRUE(come_up());
    ASSERT_EQ(out->apply(host(2, egress("labels: 3000-3005, multiplier: 5"))), "");
    network.run(2 * TB_SECOND);
    EXPECT_TRUE(in->changes_to(TB_DOWN).empty()) << "the label kept its FEC";

    const std::pair<string, string> changes[] = {
        {egress("labels: 2999-3000"), "FEC bound to another label (code 10)"},
        {"egresses: [{name: out, labels: 3000, fec: {type: ldp, prefix: 10.0.0.1/32}}]",
         "FEC unknown (code 4)"},
        {"", "label unknown (code 11)"},
    };
    for (const auto &[far, words] : changes) {
        ASSERT_EQ(out->apply(host(2, far)), "");
        network.run(30 * TB_SECOND);
        EXPECT_TRUE(out->sessions().empty());
        EXPECT_EQ(in->session(TB_TYPE_INGRESS).state, TB_DOWN);
        EXPECT_EQ(last_alarm(*in), "ping-failed: 192.0.2.2 answered LSP Ping with: " + words);
        ASSERT_EQ(out->apply(host(2, egress())), "");
        EXPECT_TRUE(come_up(3100 * TB_MS));
        EXPECT_EQ(last_alarm(*in), "cleared");
    }
    EXPECT_EQ(in->alarms("ping-failed"), 3u);
}

TEST_F(Pair, AnIngressThatIsDownSaysWhatBecomesOfItsPings)
{
    auto why_after = [&](uint64_t duration_ns) {
        network.run(duration_ns);
        return string(tb_why_word(in->session(TB_TYPE_INGRESS).why));
    };
    start();
    ASSERT_TRUE(come_up());
    cut = true;
    EXPECT_EQ(why_after(500 * TB_MS), "");
    EXPECT_EQ(why_after(4 * TB_SECOND), "pings-unanswered");
    EXPECT_EQ(why_after(60 * TB_SECOND), "pings-unanswered");
    ASSERT_EQ(out->apply(host(2, egress("labels: 3001"))), "");
    cut = false;
    EXPECT_EQ(why_after(10 * TB_SECOND), "ping-refused");
    ASSERT_EQ(out->apply(host(2, egress())), "");
    EXPECT_EQ(why_after(10 * TB_SECOND), "");
    EXPECT_EQ(count_in(*in, TB_UP), 1u);
}

TEST_F(Pair, EitherEndGoesDownBeforeItsAddressOrDiscriminatorChanges)
{
    auto with_spare = [](int number, const string &entries) {
        string text = host(number, entries);
        return text.insert(text.find(']'), ", 192.0.2.10" + std::to_string(number) + "/24");
    };
    const std::pair<bool, string> changes[] = {
        {true, ingress("push: 3000, local-address: 192.0.2.101")},
        {true, ingress("push: 3000, encapsulation: ipv6")},
        {true, ingress("push: 3000, discriminator: 77")},
        {false, egress("labels: 3000, local-address: 192.0.2.102")},
        {false, ""}, // another entry claims the discriminator that the egress drew
    };
    for (auto [at_ingress, entries] : changes) {
        out = &network.add(with_spare(2, egress()));
        in = &network.add(with_spare(1, ingress()));
        ASSERT_TRUE(come_up());
        network.run(TB_SECOND);
        Node &node = at_ingress ? *in : *out;
        Sent last = sent_by(node, is_bfd).back();
        if (entries.empty())
            entries = egress() + "\npeers: [{name: p, address: 192.0.2.9, discriminator: " +
                      std::to_string(last.packet.control.my_discr) + "}]";
        node.sent.clear();
        ASSERT_EQ(node.apply(with_spare(at_ingress ? 1 : 2, entries)), "");
        network.run(TB_MS);
        Sent next = sent_by(node, is_bfd).at(0);
        EXPECT_LE(next.packet.control.state, TB_DOWN) << entries;
        EXPECT_EQ(text(next.packet.src), text(last.packet.src));
        EXPECT_EQ(next.packet.control.my_discr, last.packet.control.my_discr);
        EXPECT_TRUE(come_up(4 * TB_SECOND)) << entries;
        network.remove(*in);
        network.remove(*out);
    }
}

TEST_F(Pair, AWrongFecOnALiveSessionKeepsOneAlarmRaised)
{
    start();
    ASSERT_TRUE(come_up());
    ASSERT_TRUE(
        in->call(
              R"({"command":"set","name":"in","assignments":["fec={type: ldp, prefix: 10.0.0.1/32}"]})")
            .ok);
    network.run(100 * TB_SECOND);
    EXPECT_EQ(in->alarms("ping-failed"), 1u);
    EXPECT_EQ(last_alarm(*in),
              "ping-failed: 192.0.2.2 answered LSP Ping with: FEC unknown (code 4)");
}

TEST_F(Pair, AReplyMustMatchPortHandleAndSequence)
{
    cut = true;
    start();
    network.run(500 * TB_MS);
    Sent ping = sent_by(*in, is_ping).at(0);
    Bytes reply = patched(slice(payload(ping), 0, 32), 4, "02020401");
    Way right{{}, {"192.0.2.9", "192.0.2.1"}, 3503, ping.packet.src_port}, wrong = right;
    wrong.dst_port++;
    in->receive(wrong.frame(*in, reply));
    in->receive(right.frame(*in, patched(reply, 8, "00")));
    in->receive(right.frame(*in, patched(reply, 15, "02")));
    network.run(TB_MS);
    EXPECT_EQ(in->drops(TB_DROP_PING_IGNORED), 3u);
    EXPECT_EQ(last_alarm(*in), "none");
    in->receive(right.frame(*in, reply));
    network.run(TB_MS);
    EXPECT_EQ(in->alarms("ping-failed"), 1u);
}

TEST_F(Pair, InDemandModeTheEgressNotifiesAndTheFinalIsRouted)
{
    start(ingress("push: 3000, demand: true"));
    for (int round = 0; round < 2; round++) {
        ASSERT_TRUE(come_up(3100 * TB_MS));
        network.run(TB_SECOND);
        uint64_t quiet_ns = network.now_ns;
        network.run(10 * TB_SECOND);
        EXPECT_TRUE(sent_by(*out, is_bfd, quiet_ns).empty());

        cut = true;
        network.run(10 * TB_SECOND);
        EXPECT_EQ(slice(payload(sent_by(*out, is_bfd, quiet_ns).at(0)), 0, 2)[1] & 0xf2, 0x60);
        std::vector<Sent> finals = sent_by(
            *in, [](const Sent &sent) { return is_bfd(sent) && sent.packet.stack_depth == 0; },
            quiet_ns);
        ASSERT_EQ(finals.size(), 1u);
        EXPECT_EQ(text(finals[0].packet.dst), "192.0.2.2");
        EXPECT_EQ(finals[0].packet.dst_port, 4784);
        EXPECT_EQ(payload(finals[0])[1] & 0xf2, 0x50) << "Down and F, without P or D";
        EXPECT_EQ(count_in(*in, TB_DOWN) + count_in(*out, TB_DOWN), 2u);
        cut = false;
    }
}

TEST_F(Pair, AnEgressThatNeverAcknowledgesDemandLeavesAnAsynchronousSession)
{
    start(ingress("push: 3000, demand: true"));
    // As such a router would, the egress sees neither D nor the Poll that comes with it.
    network.passes = [&](const Node &from, const Node &, const Sent &sent) {
        if (&from != in || !is_bfd(sent))
            return true;
        Bytes control = payload(sent);
        control[1] &= control[1] & 0x02 ? ~0x22 : 0xff;
        if (!cut)
            out->receive(
                Way{.ip = {"192.0.2.1", "127.0.0.1", 1}, .dst_port = 3784}.frame(*out, control));
        return false;
    };
    ASSERT_TRUE(come_up());
    network.run(20 * TB_SECOND);
    EXPECT_TRUE(in->changes_to(TB_DOWN).empty());
    EXPECT_FALSE(in->session(TB_TYPE_INGRESS).demand);
    EXPECT_EQ(in->session(TB_TYPE_INGRESS).detection_time_us, 150000u);
    network.remove(*out);
    cut = true;
    network.run(160 * TB_MS);
    EXPECT_EQ(in->changes_to(TB_DOWN).size(), 1u);
}

class Restart : public Pair, public testing::WithParamInterface<bool>
{
  protected:
    void SetUp() override
    {
        start(near, far);
        ASSERT_TRUE(come_up());
        network.run(5 * TB_SECOND);
    }

    bool are_paired()
    {
        std::vector<tb_session_info> egresses = out->sessions();
        return count_in(*in, TB_UP) == 1 && count_in(*out, TB_UP) == 1 &&
               egresses.at(0).local_discriminator == in->sessions().at(0).remote_discriminator;
    }

    string near = ingress(string("push: 3000, ping-interval: 20s, demand: ") +
                          (GetParam() ? "true" : "false"));
    string far = egress("labels: 3000, max-sessions: 1");
};

TEST_P(Restart, OfTheIngressReplacesItsOldSessionAtTheCap)
{
    network.remove(*in);
    in = &network.add(host(1, near));
    EXPECT_TRUE(network.run_until([&] { return are_paired(); }, 2 * TB_SECOND));
}

TEST_P(Restart, OfTheEgressIsMendedByThePings)
{
    network.remove(*out);
    out = &network.add(host(2, far));
    // A silent egress is not missed until the next routine ping.
    EXPECT_TRUE(network.run_until([&] { return are_paired(); }, (GetParam() ? 22 : 2) * TB_SECOND));
    EXPECT_EQ(in->changes_to(TB_DOWN).size(), 1u);
}

INSTANTIATE_TEST_SUITE_P(, Restart, testing::Bool(),
                         [](auto &info) { return info.param ? "Demand" : "Asynchronous"; });

string many_ingresses(unsigned count, const string &keys)
{
    string entries = "ingresses:\n";
    for (unsigned i = 0; i < count; i++)
        entries += "- {name: i" + std::to_string(i) + ", push: " + std::to_string(3000 + i) +
                   ", next-hop: 192.0.2.2, fec: {type: ldp, prefix: 10.0." +
                   std::to_string(i / 256) + "." + std::to_string(i % 256) + "/32}, " + keys +
                   "}\n";
    return entries;
}

const string MANY_EGRESSES = "egresses: [{name: out, labels: 3000-12999, interval: 50ms,"
                             " fec: {type: ldp, prefix: 10.0.0.0/32}}]";

size_t heap_bytes()
{
    return mallinfo2().uordblks + mallinfo2().hblkhd;
}

TEST_F(Pair, AFloodOfPingsHidesNoCutAndTakesNoMemory)
{
    start(many_ingresses(8, "interval: 50ms"), MANY_EGRESSES);
    ASSERT_TRUE(come_up(TB_SECOND, 8));
    in->recording = out->recording = false;
    network.passes = [&](const Node &, const Node &, const Sent &sent) {
        return !cut || !sent.parsed || sent.packet.label_count == 0 ||
               sent.packet.labels[0] != 3005;
    };
    // New discriminators for the healthy LSPs, unknown labels, and nonsense: 20,000 a second.
    uint32_t count = 0;
    auto flood = [&](int milliseconds) {
        for (; milliseconds > 0; milliseconds--) {
            uint32_t lsp = ++count % 10;
            Bytes message = bootstrap(count, ldp("10.0.0." + std::to_string(lsp)));
            Bytes frame = Way::label(lsp < 8 ? 3000 + lsp : 20)
                              .frame(*out, lsp < 9 ? message : patched(message, 34, "ff"));
            for (int i = 0; i < 20; i++)
                out->receive(frame);
            network.run(TB_MS);
        }
    };
    flood(4000);
    out->events.reserve(100000);
    in->events.reserve(1000);
    size_t heap = heap_bytes();
    uint32_t slots = out->engine->shards[0].slot_end;
    flood(4000);
    EXPECT_TRUE(out->changes_to(TB_DOWN).empty());
    cut = true;
    flood(160);
    EXPECT_LT(heap_bytes(), heap + 65536);
    EXPECT_LE(out->engine->shards[0].slot_end, slots + 8);
    EXPECT_LE(out->sessions().size(), 8 * 4u);
    ASSERT_EQ(out->changes_to(TB_DOWN).size(), 1u);
    EXPECT_EQ(out->changes_to(TB_DOWN)[0].session.label, 3005u);
    EXPECT_EQ(count_in(*in, TB_UP), 7u);
    EXPECT_GT(out->drops(TB_DROP_PING_RATE), 140000u);
}

TEST_F(Pair, TenThousandLspsBootstrapFailAndRecoverTogether)
{
    const size_t count = 10000;
    start(many_ingresses(count, "interval: 1s, demand: true"), MANY_EGRESSES);
    in->recording = out->recording = false;
    std::map<uint64_t, unsigned> pings; // by second
    network.listener = [&](const Node &from, const Sent &sent) {
        pings[sent.time_ns / TB_SECOND] += &from == in && is_ping(sent);
    };
    EXPECT_FALSE(come_up(4900 * TB_MS, count));
    ASSERT_TRUE(come_up(500 * TB_MS, count));
    network.run(2 * TB_SECOND);
    EXPECT_TRUE(in->changes_to(TB_DOWN).empty());

    cut = true;
    network.run(3100 * TB_MS);
    EXPECT_EQ(count_in(*in, TB_UP) + count_in(*out, TB_UP), 0u);
    network.run(6 * TB_SECOND); // until they have forgotten each other, and need pings again
    cut = false;
    ASSERT_TRUE(come_up(6 * TB_SECOND, count));
    network.run(2 * TB_SECOND);

    EXPECT_EQ(out->sessions().size(), count);
    for (const tb_session_info &session : in->sessions())
        ASSERT_TRUE(session.demand && session.flaps == 1) << session.name;
    for (const auto &[second, sent] : pings)
        EXPECT_LE(sent, 2041u) << second;
    EXPECT_EQ(out->drops(TB_DROP_PING_RATE) + in->drops(TB_DROP_PING_RATE), 0u);
}

TEST(SharedLabel, ATailAndAnEgressOnOneLabelAreJudgedApart)
{
    Network network;
    Node &near = network.add(R"(
ports: [{name: core0, device: sim, addresses: [192.0.2.1/24]}]
heads: [{name: radio, labels: 3000, interval: 50ms}]
ingresses: [{name: out, push: [3000], next-hop: 192.0.2.2, interval: 50ms,
             fec: {type: ldp, prefix: 192.0.2.2/32}}]
)");
    Node &far = network.add(R"(
ports: [{name: core0, device: sim, addresses: [192.0.2.2/24]}]
tails: [{name: tv, labels: 1000-10999}]
egresses: [{name: in, labels: 3000, interval: 50ms, fec: {type: ldp, prefix: 192.0.2.2/32}}]
)");
    network.run(5 * TB_SECOND);
    EXPECT_EQ(far.session(TB_TYPE_TAIL).state, TB_UP);
    EXPECT_EQ(far.session(TB_TYPE_EGRESS).state, TB_UP);

    ASSERT_TRUE(near.call(R"({"command":"set","name":"radio","assignments":["muted=3000"]})").ok);
    network.run(TB_SECOND);
    EXPECT_EQ(far.session(TB_TYPE_TAIL).state, TB_DOWN);
    EXPECT_EQ(far.session(TB_TYPE_EGRESS).flaps, 0u);
}

} // namespace
