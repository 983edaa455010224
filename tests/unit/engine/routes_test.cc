// What may come by which way, and by which way the answers leave.
#include "engine/script.h"

namespace
{

const char EGRESS[] = "egresses: [{name: e, port: a, interval: 100ms, discriminator: 2,"
                      " remote-discriminator: 1, address: 192.0.2.1, ";

class Ways : public Scripted
{
  protected:
    // Two ports, and no gateway on either.
    Ways()
    {
        ports = R"(
ports:
  - {name: a, device: sim, vlan: 11, addresses: [192.0.2.2/24, "2001:db8::2/64"],
     neighbors: {192.0.2.1: "02:00:00:00:00:fe"}}
  - {name: b, device: sim, vlan: 12, addresses: 203.0.113.2/24}
)";
    }

    static Bytes via(uint8_t router, uint16_t vlan, Bytes frame)
    {
        frame[11] = router;
        return tagged(vlan, frame);
    }

    // The router and the VLAN of the last BFD packet that left without a label.
    std::pair<int, int> last_way()
    {
        std::pair<int, int> way;
        for (const Sent &sent : controls(*node)) {
            if (sent.packet.stack_depth == 0)
                way = {sent.frame[5], sent.frame[15]};
        }
        node->sent.clear();
        return way;
    }

    static Bfd from_ingress(uint8_t bits) { return {bits, 1, 2, 100000, 100000}; }
};

TEST_F(Ways, OnlyItsOwnLspFeedsAnEgress)
{
    const Ip inner{"192.0.2.1", "127.0.0.1", 1}, routed{"192.0.2.1", "192.0.2.2"};
    for (bool php : {false, true}) {
        start(EGRESS + std::string(php ? "php: true}]" : "labels: 3000}]"));
        node->engine->plane.devices[0].check_mac = false;
        auto down = [&](const std::vector<uint32_t> &labels, uint8_t bits, uint16_t port = 3784) {
            return labels.empty() ? over_ip(inner, port, from_ingress(bits))
                                  : over_labels(labels, inner.udp(49152, port, from_ingress(bits)));
        };
        std::vector<uint32_t> label{3000}, none, own = php ? none : label;
        feed(tagged(11, down(own, INIT)));
        feed(tagged(
            11,
            down(php ? std::vector<uint32_t>{0} : std::vector<uint32_t>{99, 3000, 7, 555}, UP)));
        uint64_t heard_us = Network::wall_us(network.now_ns - TB_MS);
        const std::pair<Bytes, const char *> others[] = {
            {tagged(11, down(php ? label : none, UP)), "unknown_path"},
            {tagged(11, down({3000, 3001}, UP)), "unknown_path"},
            {tagged(12, down(own, UP)), "unknown_path"},
            {tagged(11, down(own, UP, 4784)), "wrong_session_kind"},
            {tagged(11, over_ip(routed, 3784, from_ingress(UP))), "wrong_session_kind"},
            {tagged(11, over_ip(routed, 4784, from_ingress(UP | F))), "accepted"},
            {tagged(11, down(none, UP | F, 4784)), "accepted"},
        };
        for (int round = 0; round < 50; round++) {
            for (const auto &[frame, fate] : others)
                ASSERT_EQ(feed(frame), fate);
        }
        ASSERT_EQ(flaps(*node), 1u);
        EXPECT_NEAR(node->changes_to(TB_DOWN).back().time_us - heard_us, 300000, 100);
        network.remove(*node);
    }
}

TEST_F(Ways, AnEgressTakesTheFinalAtItsAddressOrAtTheDrafts)
{
    start(EGRESS + std::string("labels: 3000}]"));
    for (const Ip &ip : {Ip{"192.0.2.1", "192.0.2.2"}, Ip{"192.0.2.1", "127.1.2.3"},
                         Ip{"2001:db8::1", "::ffff:127.1.2.3"}}) {
        for (uint8_t bits : {uint8_t(INIT), uint8_t(UP | F), uint8_t(UP | D | P)})
            feed(tagged(11, on_lsp(3000, from_ingress(bits), "192.0.2.1")));
        network.run(5 * TB_SECOND);
        EXPECT_EQ(payload(controls(*node).back())[1] & (UP | P), DOWN | P);
        EXPECT_EQ(feed(tagged(12, over_ip(ip, 4784, from_ingress(DOWN | F)))), "accepted");
        network.run(TB_SECOND);
        EXPECT_EQ(payload(controls(*node).back())[1] & (UP | P), DOWN) << ip.dst;
    }
}

TEST_F(Ways, AnIngressHearsEitherUdpPortAndAcknowledgesTheWayThatItHeard)
{
    start("ingresses: [{name: i, port: a, push: 2000, next-hop: 192.0.2.1, demand: true,"
          " discriminator: 1, remote-discriminator: 2}]");
    const Ip routed{"198.51.100.2", "192.0.2.2", 250};
    for (uint16_t port : {4784, 3784}) {
        uint16_t vlan = port == 4784 ? 12 : 11;
        feed(via(0xaa, 11, over_ip(routed, port, Bfd{INIT, 2, 1, 100000, 100000})));
        EXPECT_EQ(node->session(TB_TYPE_INGRESS).state, TB_UP);
        feed(via(0xbb, vlan, over_ip(routed, port, Bfd{DOWN | P, 2, 1, 1000000, 100000, 0, 3, 1})));
        EXPECT_EQ(last_way(), std::pair(0xbb, int(vlan)));
        EXPECT_EQ(feed(tagged(11, over_ip({routed.src, "192.0.2.9"}, port, Bfd{INIT, 2, 1}))),
                  "bad_destination");
    }
}

TEST_F(Ways, AHeadWithoutARouteAnswersItsTailsTheWayThatItHeard)
{
    start("heads: [{name: h, port: a, labels: 1000, discriminator: 42, track: notify,"
          " tails: [198.51.100.1]}]");
    for (const char *tail : {"198.51.100.1", "198.51.100.2"}) {
        Bytes report = over_ip({tail, "192.0.2.2"}, 4784, Bfd{DOWN | P, 9, 42, 1000000, 1000});
        feed(via(0xbb, 12, report));
        EXPECT_EQ(last_way(), std::pair(0xbb, 12)) << tail;
        ASSERT_TRUE(set(*node, "h", {"dscp=10"}).ok);
        feed(via(0xaa, 11, report));
        EXPECT_EQ(last_way(), std::pair(0xaa, 11)) << tail;
    }
}

TEST_F(Ways, AnEgressWithoutARouteFollowsItsLspToAnotherRouter)
{
    start("egresses: [{name: e, port: a, labels: 3000, fec: {type: ldp, prefix: 192.0.2.2/32}}]");
    Bytes ping = hex("00010000 01020000 00000001 00000001") + Bytes(16) +
                 hex("0001000c 00010005 c0000202 20000000 000f0004 00000037");
    for (const Ip &ip : {Ip{"198.51.100.1", "127.0.0.1", 1}, Ip{"2001:db8:1::1", "::1", 1}}) {
        for (int router : {0xaa, 0xbb}) {
            feed(via(router, 11, over_labels({3000}, ip.udp(49152, 3503, ping))));
            for (const Sent &sent : node->sent)
                EXPECT_TRUE(sent.packet.kind != TB_PACKET_LSP_PING || sent.frame[5] == router);
            EXPECT_EQ(last_way(), std::pair(router, 11));
        }
    }
}

TEST(Release, ATailThatItsHeadNoLongerSinglesOutGetsTheHeadsMinRx)
{
    const std::string head = "heads: [{name: h, labels: 1000, interval: 100ms, track: poll, "
                             "report-interval: 500ms, poll-interval: 1s";
    for (const char *own : {"report-interval: 20ms", "track: none"}) {
        for (const char *after : {", tails: [192.0.2.2]}]", "}]"}) {
            Network network;
            Node &near =
                network.add(host(1, head + ", tails: [{address: 192.0.2.2, " + own + "}]}]"));
            Node &far = network.add(host(2, "tails: [{name: t, labels: 1000, notify: brief}]"));
            network.run(3 * TB_SECOND);
            EXPECT_LT(far.session(TB_TYPE_TAIL).remote_rx_us, 500000u);
            ASSERT_EQ(near.apply(host(1, head + after)), "");
            network.run(3 * TB_SECOND);
            EXPECT_EQ(far.session(TB_TYPE_TAIL).remote_rx_us, 500000u) << own << after;
            EXPECT_EQ(near.session(TB_TYPE_CLIENT).state, TB_UP);
            EXPECT_EQ(flaps(far), 0u);
        }
    }
}

} // namespace
