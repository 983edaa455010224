// Ingress sessions, with a router as the egress.
#include "lsp/lsp.h"

namespace
{

const Way ROUTED{{}, {"192.0.2.9", "192.0.2.2"}, 50000, 4784};

class Ingress : public Routed
{
  protected:
    void start_ingress(const string &keys, const string &prefix = "192.0.2.9/32")
    {
        start("ingresses: [{name: in, push: 3000, next-hop: 192.0.2.9, discriminator: 5, fec: "
              "{type: ldp, prefix: '" +
                  prefix + "'}, " + keys + "}]",
              ", neighbors: {192.0.2.9: '02:00:00:00:09:09'}");
        ping = sent_by(*node, is_ping).at(0);
    }

    void reply(const string &code, uint32_t discriminator, const string &from = "192.0.2.9")
    {
        Bytes message = patched(slice(payload(ping), 0, 32), 4, "0202" + code + "01");
        send(discriminator ? message + tlv(15, be32(discriminator)) : message,
             {{}, {from, "192.0.2.2"}, 3503, ping.packet.src_port});
    }

    void await_ping()
    {
        node->sent.clear();
        ASSERT_TRUE(
            network.run_until([&] { return !sent_by(*node, is_ping).empty(); }, 61 * TB_SECOND));
        ping = sent_by(*node, is_ping)[0];
    }

    // With an egress that is 192.0.2.9, has discriminator 9, and answers its pings.
    void enter_demand_mode()
    {
        if (node)
            network.remove(*node);
        start_ingress("demand: true");
        reply("03", 9);
        send_bfd("2080", 9, 5, ROUTED);
        for (int i = 0; i < 20; i++) {
            send_bfd("20d0", 9, 5, ROUTED);
            network.run(200 * TB_MS);
        }
        ASSERT_TRUE(node->session(TB_TYPE_INGRESS).demand);
        await_ping();
    }

    // Nothing answers its Polls, so a check is a Down.
    bool checks_liveness()
    {
        network.run(8 * TB_SECOND);
        return node->session(TB_TYPE_INGRESS).flaps > 0;
    }

    Sent ping;
};

TEST_F(Ingress, SpeaksToAnEgressThatGivesItsDiscriminatorOnlyInTheReply)
{
    start_ingress("interval: 1s");
    reply("04", 8);
    EXPECT_TRUE(sent_by(*node, is_bfd).empty());
    reply("03", 9);
    EXPECT_EQ(slice(payload(sent_by(*node, is_bfd).at(0)), 0, 12),
              hex("20480318 00000005 00000009"));
    send_bfd("2080", 9, 5, ROUTED);
    EXPECT_EQ(count_in(*node, TB_UP), 1u);
    reply("03", 10);
    EXPECT_EQ(node->session(TB_TYPE_INGRESS).remote_discriminator, 9u);
}

TEST_F(Ingress, InDemandModeAMissingOrForeignReplyStartsALivenessCheck)
{
    const std::tuple<string, uint32_t, string, bool> replies[] = {
        {"03", 9, "192.0.2.9", false}, {"03", 0, "192.0.2.9", false}, {"03", 10, "192.0.2.9", true},
        {"03", 9, "192.0.2.10", true}, {"03", 0, "192.0.2.10", true}, {"04", 0, "192.0.2.9", true},
    };
    for (const auto &[code, discriminator, from, checks] : replies) {
        enter_demand_mode();
        reply(code, discriminator, from);
        EXPECT_EQ(checks_liveness(), checks) << code << " " << discriminator << " " << from;
    }
    enter_demand_mode();
    EXPECT_TRUE(checks_liveness()) << "no reply";
}

TEST_F(Ingress, InDemandModeAPacketThatItRefusesStartsALivenessCheck)
{
    Way moved = ROUTED;
    moved.ip.src = "192.0.2.10";
    const Bytes timers = hex("000f4240 000f4240 00000000");
    const std::pair<Bytes, Way> packets[] = {
        {hex("20400318 0000000a 00000005") + timers, ROUTED},
        {hex("20400318 0000000a 00000005") + timers, moved},
        {hex("20400318 00000009 00000005") + timers, moved},
        {hex("2044031c 00000009 00000005") + timers + hex("01040178"), ROUTED},
    };
    for (const auto &[packet, way] : packets) {
        enter_demand_mode();
        reply("03", 9);
        send(packet, way);
        EXPECT_EQ(count_in(*node, TB_UP), 1u);
        EXPECT_TRUE(checks_liveness());
    }
}

TEST_F(Ingress, PingsCarryTheRouterAlertOnlyIfAsked)
{
    for (bool ipv6 : {false, true}) {
        for (bool alert : {false, true}) {
            start_ingress(string("router-alert: ") + (alert ? "true" : "false"),
                          ipv6 ? "2001:db8::9/128" : "192.0.2.9/32");
            Ip ip{text(ping.packet.src), text(ping.packet.dst), 1,
                  !alert ? ""
                  : ipv6 ? "11000502 00450100"
                         : "94040000"};
            EXPECT_EQ(slice(ping.frame, 18, ping.frame.size() - 18),
                      ip.udp(ping.packet.src_port, 3503, payload(ping)));
            reply("03", 9);
            EXPECT_EQ(sent_by(*node, is_bfd).at(0).frame.size(), ipv6 ? 90u : 70u);
            network.remove(*node);
        }
    }
}

} // namespace
