// Heads that announce themselves by LSP Ping, and tails that accept no others.
#include "lsp/lsp.h"

namespace
{

const Bytes TREE = tlv(19, hex(TREE_FECS[2].first));

string tails(const string &keys = "max-heads: 2", const string &fec = MLDP)
{
    return "tails: [{name: tv, labels: 3000-3001, bootstrap: lsp-ping, " + fec + ", " + keys + "}]";
}

string heads(const string &keys = "labels: 3000", const string &fec = MLDP)
{
    return "heads: [{name: radio, interval: 100ms, " + fec + ", " + keys + "}]";
}

class Announced : public Routed
{
  protected:
    void announce(uint32_t discriminator, const Bytes &fec = TREE)
    {
        EXPECT_EQ(code(patched(bootstrap(discriminator, fec), 5, "01")), "silence");
    }

    bool comes_up(uint64_t limit_ns)
    {
        return network.run_until([&] { return count_in(*node, TB_UP) == 1; }, limit_ns);
    }

    Node &start_head(const string &keys = "labels: 3000")
    {
        network.passes = [this](const Node &, const Node &, const Sent &) { return !cut; };
        return network.add(host(1, heads(keys)));
    }

    bool cut = false;
};

TEST_F(Announced, OnlyThatSourceDiscriminatorAndLspAreAccepted)
{
    start(tails());
    send_bfd("20c3", 5, 0);
    announce(5, tlv(19, hex(TREE_FECS[2].second)));
    EXPECT_EQ(last_alarm(*node), "ping-mismatch: refused a session to 192.0.2.9 on label 3000: "
                                 "FEC bound to another label");
    announce(5, tlv(16, be32(0)));
    EXPECT_TRUE(node->sessions().empty());

    announce(5);
    send_bfd("20c3", 6, 0);
    send_bfd("20c3", 5, 0, Way::label(3001));
    send_bfd("20c3", 5, 0, {.ip = {"192.0.2.10", "127.0.0.1", 1}});
    EXPECT_EQ(node->drops(TB_DROP_HEAD_NOT_ANNOUNCED), 4u);
    EXPECT_EQ(node->session(TB_TYPE_TAIL).state, TB_DOWN);
    send_bfd("20c3", 5, 0);
    EXPECT_EQ(node->session(TB_TYPE_TAIL).state, TB_UP);
}

TEST_F(Announced, AtTheCapTheLongestForgottenGivesWayAndNoNewcomer)
{
    start(tails());
    announce(1);
    send_bfd("20c3", 1, 0);
    network.run(10 * TB_SECOND);
    announce(2);
    announce(3);
    announce(4);
    EXPECT_EQ(node->drops(TB_DROP_PATH_FULL), 1u);
    send_bfd("20c3", 2, 0);
    send_bfd("20c3", 3, 0);
    EXPECT_EQ(count_in(*node, TB_UP), 2u);
}

class TreeFec : public Routed, public testing::WithParamInterface<FecSample>
{
};

TEST_P(TreeFec, IsAnnouncedAsTheRfcsLayItOut)
{
    string fec = fec_key(GetParam());
    bool ipv6 = string(GetParam().name).back() == '6';
    start(tails("max-heads: 1", fec));
    Node &head = network.add(host(1, heads(string("labels: 3000-3001, discriminator: 8, ") +
                                               "encapsulation: " + (ipv6 ? "ipv6" : "ipv4"),
                                           fec)));
    network.run(500 * TB_MS);
    EXPECT_EQ(count_in(*node, TB_UP), 2u);
    EXPECT_EQ(node->drops(TB_DROP_HEAD_NOT_ALLOWED), 0u);
    EXPECT_TRUE(sent_by(*node, is_ping).empty());

    Sent ping = sent_by(head, is_ping).at(1);
    Bytes message = payload(ping);
    EXPECT_EQ(ping.packet.labels[0], 3001u);
    EXPECT_EQ(text(ping.packet.src), ipv6 ? "2001:db8::1" : "192.0.2.1");
    EXPECT_EQ(slice(message, 0, 8), hex("00010001 01010000"));
    EXPECT_EQ(slice(message, 32, message.size() - 32),
              tlv(1, tlv(GetParam().type, hex(GetParam().second))) + tlv(15, be32(9)));
}

INSTANTIATE_TEST_SUITE_P(, TreeFec, testing::ValuesIn(TREE_FECS), fec_name);

TEST_F(Announced, AHeadRepeatsItselfAtFirstAndThenRarely)
{
    start(tails());
    cut = true;
    Node &head = start_head();
    network.run(5 * TB_SECOND);
    cut = false;
    EXPECT_TRUE(comes_up(3 * TB_SECOND));
    network.run(10 * TB_SECOND);
    EXPECT_EQ(sent_by(head, is_ping).size(), 6u);
    network.run(120 * TB_SECOND);
    EXPECT_EQ(sent_by(head, is_ping).size(), 8u);
}

TEST_F(Announced, EveryNextHopGetsACopyAndAMutedLabelNone)
{
    start(tails());
    Node &other = network.add(host(3, tails()));
    start_head("labels: 3000-3001, muted: 3001, next-hops: [192.0.2.2, 192.0.2.3, 192.0.2.4]");
    network.run(2 * TB_SECOND);
    EXPECT_EQ(node->session(TB_TYPE_TAIL).state, TB_UP);
    EXPECT_EQ(other.session(TB_TYPE_TAIL).state, TB_UP);
}

TEST_F(Announced, ATailOutlastsKeepDownAndSeesTheRepairAtOnce)
{
    start(tails("keep-down: 1s"));
    start_head();
    network.run(20 * TB_SECOND);
    cut = true;
    network.run(10 * TB_SECOND);
    EXPECT_EQ(node->session(TB_TYPE_TAIL).state, TB_DOWN);
    cut = false;
    EXPECT_TRUE(comes_up(101 * TB_MS));
}

TEST_F(Announced, ATailGoesOnceItsHeadSaysGoodbyeOrReturnsAsAnother)
{
    start(tails("keep-down: 2s"));
    Node &first = start_head();
    ASSERT_TRUE(comes_up(TB_SECOND));
    network.remove(first);
    Node &second = start_head();
    network.run(10 * TB_SECOND);
    EXPECT_EQ(node->session(TB_TYPE_TAIL).remote_discriminator,
              second.session(TB_TYPE_HEAD).local_discriminator);
    tb_engine_shut_down(second.engine);
    network.run(3 * TB_SECOND);
    EXPECT_TRUE(node->sessions().empty());
}

TEST_F(Announced, ARestartedHeadTakesItsOwnPlaceAtTheCap)
{
    start(tails("max-heads: 1"));
    Node &first = start_head();
    network.run(20 * TB_SECOND);
    network.remove(first);
    start_head();
    network.run(1400 * TB_MS);
    EXPECT_EQ(node->session(TB_TYPE_TAIL).state, TB_UP);
}

TEST_F(Announced, AReloadKeepsTheAnnouncementUnlessTheFecChanges)
{
    start(tails());
    start_head();
    network.run(20 * TB_SECOND);
    uint64_t id = node->session(TB_TYPE_TAIL).id;
    ASSERT_EQ(node->apply(host(2, tails("notify: until-acked"))), "");
    network.run(101 * TB_MS);
    EXPECT_NE(node->session(TB_TYPE_TAIL).id, id);
    EXPECT_EQ(node->session(TB_TYPE_TAIL).state, TB_UP);

    ASSERT_EQ(node->apply(host(2, tails("notify: until-acked", fec_key(TREE_FECS[0])))), "");
    network.run(TB_SECOND);
    EXPECT_TRUE(node->sessions().empty());
}

TEST_F(Announced, ABacklogOfAnnouncementsDoesNotHoldUpAnIngress)
{
    start(egress("labels: 20"));
    Node &both = network.add(host(1, "heads: [{name: radio, labels: 3000-3999, " + MLDP + "}]\n" +
                                         ingress("push: 20") + "\nlsp-ping: {rate: 100}"));
    EXPECT_TRUE(comes_up(200 * TB_MS));
    EXPECT_LT(sent_by(both, is_ping).size(), 25u);
}

} // namespace
