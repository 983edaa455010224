// Egress sessions, with a router as the ingress.
#include <set>

#include "lsp/lsp.h"

namespace
{

class Egress : public Routed
{
  protected:
    // Returns the egress's discriminator.
    uint32_t bring_up(uint32_t mine, const Way &way = {})
    {
        send(bootstrap(mine), way);
        uint32_t yours = sent_by(*node, is_bfd).at(0).packet.control.my_discr;
        send_bfd("2080", mine, yours, way);
        return yours;
    }

    std::set<uint32_t> ingresses()
    {
        std::set<uint32_t> found;
        for (const tb_session_info &session : node->sessions())
            found.insert(session.remote_discriminator);
        return found;
    }
};

TEST_F(Egress, SpeaksFirstOverIpToTheSourceOfThePing)
{
    start(egress());
    Bytes reply = payload(send(bootstrap(0x11223344)).at(0));
    tb_session_info session = node->session(TB_TYPE_EGRESS);
    EXPECT_EQ(session.label, 3000u);
    EXPECT_EQ(slice(reply, 4, 4), hex("02020301"));
    EXPECT_EQ(slice(reply, 32, 8), tlv(15, be32(session.local_discriminator)));

    Sent first = sent_by(*node, is_bfd).at(0);
    EXPECT_GE(first.packet.src_port, 49152);
    Ip routed{"192.0.2.2", "192.0.2.9"};
    EXPECT_EQ(first.frame, ROUTER_MAC + hex("020000000102 0800") +
                               routed.udp(first.packet.src_port, 4784, payload(first)));
    EXPECT_EQ(first.packet.control.state, TB_DOWN);
    EXPECT_EQ(slice(payload(first), 4, 8), be32(session.local_discriminator) + hex("11223344"));
}

TEST_F(Egress, ANilFecBootstrapsWhateverTheLabelHas)
{
    start(egress());
    EXPECT_EQ(code(bootstrap(1, tlv(16, be32(0)))), "3/1");
    EXPECT_EQ(code(bootstrap(2, tlv(16, be32(0))), {{}}), "silence") << "no label, and no FEC";
    EXPECT_EQ(ingresses(), (std::set<uint32_t>{1}));
}

TEST_F(Egress, LivesOnTheWorkerThatHeardThePing)
{
    start(egress(), "", {.workers = 3});
    node->steer = [](const Bytes &) { return 2; };
    bring_up(1);
    EXPECT_EQ(node->session(TB_TYPE_EGRESS).worker, 2);
    EXPECT_EQ(count_in(*node, TB_UP), 1u);
}

TEST_F(Egress, APingWakesASessionThatHasFallenSilent)
{
    start(egress());
    send(bootstrap(1));
    uint32_t discriminator = node->session(TB_TYPE_EGRESS).local_discriminator;
    network.run(10 * TB_SECOND);
    EXPECT_EQ(sent_by(*node, is_bfd).size(), 3u);
    EXPECT_EQ(code(bootstrap(1)), "3/1");
    EXPECT_EQ(sent_by(*node, is_bfd).at(0).packet.control.your_discr, 1u);
    EXPECT_EQ(node->session(TB_TYPE_EGRESS).local_discriminator, discriminator);
}

TEST_F(Egress, SessionsOfOneLspAreToldApartByYourDiscriminator)
{
    start(egress());
    Way other{.ip = {"192.0.2.10", "127.0.0.1", 1}};
    uint32_t first = bring_up(1), second = bring_up(2), third = bring_up(1, other);
    EXPECT_EQ((std::set<uint32_t>{first, second, third}).size(), 3u);
    EXPECT_EQ(count_in(*node, TB_UP), 3u);
    send_bfd("2040", 2, second);
    EXPECT_EQ(node->changes_to(TB_DOWN).at(0).session.local_discriminator, second);
    EXPECT_EQ(count_in(*node, TB_UP), 2u);
}

TEST_F(Egress, WhileUpAnotherSourceOrDiscriminatorIsIgnored)
{
    start(egress());
    uint32_t yours = bring_up(1);
    send_bfd("2040", 1, yours, {.ip = {"192.0.2.10", "127.0.0.1", 1}});
    send_bfd("2040", 2, yours);
    EXPECT_EQ(node->drops(TB_DROP_PEER_CHANGED), 2u);
    EXPECT_EQ(count_in(*node, TB_UP), 1u);
}

TEST_F(Egress, NoPacketTakesThePlaceOfThePingsDiscriminator)
{
    start(egress());
    send(bootstrap(1));
    uint32_t yours = node->session(TB_TYPE_EGRESS).local_discriminator;
    for (const char *head : {"2040", "2080", "2700"}) {
        send_bfd(head, 99, yours);
        send(bootstrap(1));
        EXPECT_EQ(sent_by(*node, is_bfd).at(0).packet.control.your_discr, 1u);
        EXPECT_EQ(node->session(TB_TYPE_EGRESS).state, TB_DOWN);
    }
    EXPECT_EQ(node->drops(TB_DROP_PEER_CHANGED), 3u);
}

TEST_F(Egress, AtItsCapOnlyASessionThatIsDownGivesWay)
{
    start(egress("labels: 3000-3001, max-sessions: 2"));
    uint32_t kept = bring_up(1);
    bring_up(2);
    EXPECT_EQ(code(bootstrap(3)), "silence");
    EXPECT_EQ(node->drops(TB_DROP_PATH_FULL), 1u);
    EXPECT_EQ(last_alarm(*node),
              "path-full: label 3000 has its max-sessions of 2; refused 192.0.2.9");
    EXPECT_EQ(code(request(ldp())), "3/1") << "a plain ping asks for no session";

    for (int i = 0; i < 4; i++) {
        network.run(TB_SECOND);
        send_bfd("20c0", 1, kept);
    }
    EXPECT_EQ(code(bootstrap(3)), "3/1");
    EXPECT_EQ(code(bootstrap(4)), "silence") << "the last one has had no time to come Up";
    EXPECT_EQ(code(bootstrap(9, ldp("192.0.2.3")), Way::label(3001)), "3/1");
    EXPECT_EQ(ingresses(), (std::set<uint32_t>{1, 3, 9}));
}

TEST_F(Egress, APingThatPolicyRefusesGetsNoReply)
{
    start(egress("labels: 3000, ingresses: 192.0.2.9") + "\ndataplane: {max-sessions: 1}");
    EXPECT_EQ(code(bootstrap(1), {.ip = {"192.0.2.10", "127.0.0.1", 1}}), "silence");
    EXPECT_EQ(node->drops(TB_DROP_PING_SOURCE), 1u);
    ASSERT_TRUE(node->call(R"({"command":"disable","name":"out"})").ok);
    EXPECT_EQ(code(bootstrap(1)), "silence");
    EXPECT_EQ(node->drops(TB_DROP_ADMIN_DOWN), 1u);
    ASSERT_TRUE(node->call(R"({"command":"enable","name":"out"})").ok);
    EXPECT_EQ(code(bootstrap(1)), "3/1");
    EXPECT_EQ(code(bootstrap(2)), "silence");
    EXPECT_EQ(node->drops(TB_DROP_SESSIONS_FULL), 1u);
}

TEST_F(Egress, DownWithDiagnosticSevenRemovesItAndFreesItsPlace)
{
    start(egress("labels: 3000, max-sessions: 1"));
    send_bfd("2740", 1, bring_up(1));
    EXPECT_TRUE(node->sessions().empty());
    EXPECT_TRUE(node->changes_to(TB_DOWN).empty());
    EXPECT_EQ(code(bootstrap(2)), "3/1");
}

TEST_F(Egress, GoesAfterKeepDown)
{
    start(egress("labels: 3000, keep-down: 10s"));
    bring_up(1);
    network.run(12 * TB_SECOND);
    EXPECT_EQ(count_in(*node, TB_DOWN), 1u);
    network.run(2 * TB_SECOND);
    EXPECT_TRUE(node->sessions().empty());
}

TEST_F(Egress, BehindPhpADiscriminatorMayMoveToAnotherFec)
{
    start("egresses:\n- {name: a, php: true, " + LDP +
          "}\n- {name: b, php: true, fec: {type: ldp, prefix: 10.0.0.1/32}}");
    send(bootstrap(1), {{}});
    EXPECT_EQ(code(bootstrap(1, ldp("10.0.0.1")), {{}}), "3/1");
    EXPECT_STREQ(node->session(TB_TYPE_EGRESS).name, "b");
}

TEST_F(Egress, AStaticOneAnswersPingsAndTakesNoOtherSession)
{
    start(egress("labels: 3000-3001, discriminator: 20, remote-discriminator: 10, "
                 "address: 192.0.2.9"));
    EXPECT_EQ(code(request(ldp())), "3/1");
    Bytes reply = payload(send(bootstrap(11, ldp("192.0.2.3")), Way::label(3001)).at(0));
    EXPECT_EQ(slice(reply, 32, 8), tlv(15, be32(21)));
    EXPECT_EQ(code(bootstrap(11)), "silence");
    EXPECT_EQ(ingresses(), (std::set<uint32_t>{10, 11}));
}

} // namespace
