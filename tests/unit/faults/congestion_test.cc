// Sessions slow down while the transmit queue stays full (RFC 5880 §7), and none goes Down for it.
#include <algorithm>

#include "engine/script.h"

namespace
{

const std::string PEER = "peers: [{name: s, address: 192.0.2.1, discriminator: 1, ";
const std::string STATIC = "discriminator: 1, remote-discriminator: 9, ";
const std::string INGRESS = "ingresses: [{name: s, push: 100, next-hop: 192.0.2.1, " + STATIC;
const std::string EGRESS = "egresses: [{name: s, labels: 100, address: 192.0.2.1, " + STATIC;

struct Kind {
    const char *name;
    std::string entry;
    uint8_t far_flags = 0;
    bool slows = true;
};

// The far end sends every 10 ms, answers Polls, and times us out as RFC 5880 §6.8.4 says.
class Slowing : public Scripted, public testing::WithParamInterface<Kind>
{
  protected:
    void SetUp() override
    {
        start("heads: [{name: filler, labels: 900, interval: 1ms}]\n" + GetParam().entry +
              "interval: 10ms, multiplier: 30}]");
        network.listener = [this](const Node &, const Sent &sent) {
            if (is_ours(sent) && !(loses_polls && sent.packet.control.flags & P && loses_polls--))
                hear(sent.packet.control);
        };
        say(INIT);
        tick();
        network.run(2 * TB_SECOND);
    }

    static bool is_ours(const Sent &sent)
    {
        return sent.packet.kind == TB_PACKET_CONTROL && sent.packet.control.my_discr == 1;
    }

    void say(uint8_t bits)
    {
        Bfd packet{bits, 9, 1, 10000, 10000};
        bool one_hop = GetParam().name == std::string("OneHop");
        node->receive(GetParam().entry.find("egresses") == 0
                          ? on_lsp(100, packet, "192.0.2.1")
                          : over_ip({"192.0.2.1", "192.0.2.2"}, one_hop ? 3784 : 4784, packet));
    }

    void hear(const tb_bfd_control &control)
    {
        if (!GetParam().far_flags && heard.state == TB_UP) {
            EXPECT_LT(network.now_ns - heard_ns,
                      heard.detect_mult * TB_US * heard.desired_min_tx_us);
        }
        heard = control;
        heard_ns = network.now_ns;
        if (control.flags & P)
            say(UP | F | GetParam().far_flags);
    }

    void tick()
    {
        if (!(heard.flags & D))
            say(UP | GetParam().far_flags);
        network.at(network.now_ns + 9 * TB_MS, [this] { tick(); });
    }

    // The queue is full for a third of the time.
    void congest(unsigned times_10_ms)
    {
        for (unsigned i = 0; i < times_10_ms; i++) {
            node->queues[0]->jammed = true;
            network.run(3 * TB_MS);
            node->queues[0]->jammed = false;
            network.run(7 * TB_MS);
        }
    }

    size_t packets_in_a_second()
    {
        node->sent.clear();
        network.run(TB_SECOND);
        return std::count_if(node->sent.begin(), node->sent.end(), is_ours);
    }

    tb_bfd_control heard{};
    uint64_t heard_ns = 0;
    unsigned loses_polls = 0;
};

TEST_P(Slowing, SessionsOverSeveralHopsSendLessAndRecoverWithoutAFlap)
{
    size_t usual = packets_in_a_second();
    EXPECT_NEAR(usual, GetParam().far_flags ? 0 : 114, 5);
    uint64_t congested_ns = network.now_ns;
    // More than the three of a liveness check, and fewer than the multiplier.
    loses_polls = 8;
    congest(65);
    EXPECT_EQ(node->alarms("tx-congested"), 1u);
    network.run(TB_SECOND);
    EXPECT_NEAR(packets_in_a_second(), GetParam().slows ? usual / 4 : usual, 4);
    EXPECT_EQ(heard.desired_min_tx_us, GetParam().slows ? 40000u : 10000u);
    EXPECT_EQ(heard.required_min_rx_us, 10000u) << "our own Detection Time stays";
    EXPECT_EQ(heard_ns < congested_ns, usual == 0) << "a silent session stays silent";

    network.run(10 * TB_SECOND);
    EXPECT_NEAR(packets_in_a_second(), usual, 6);
    EXPECT_EQ(node->engine->alarms.count, 0u);
    EXPECT_EQ(flaps(*node), 0u);
}

INSTANTIATE_TEST_SUITE_P(
    , Slowing,
    testing::Values(Kind{"Multihop", PEER + "multihop: true, "},
                    Kind{"MultihopInDemand", PEER + "multihop: true, demand: true, "},
                    Kind{"BothInDemand", PEER + "multihop: true, demand: true, ", D, false},
                    Kind{"OneHop", PEER, 0, false}, Kind{"Ingress", INGRESS},
                    Kind{"IngressInDemand", INGRESS + "demand: true, "},
                    Kind{"ImpatientIngress", INGRESS + "demand: true, liveness-wait: 10ms, "},
                    Kind{"Egress", EGRESS}, Kind{"SilentEgress", EGRESS, D, false}),
    [](const auto &info) { return info.param.name; });

using Congested = Scripted;

TEST_F(Congested, EntriesThatAreBeingChangedAreSlowedAfterwards)
{
    std::string entries = "heads:\n";
    for (int i = 0; i < 300; i++)
        entries += "- {name: h" + std::to_string(i) +
                   ", interval: 100ms, labels: " + std::to_string(1000 + i) + "}\n";
    start(entries);
    node->recording = false;
    network.run(TB_SECOND);

    tb_error error{};
    std::string next = ports + entries + "- {name: new, interval: 500ms, labels: 2000-2009}\n" +
                       "tails: [{name: many, labels: 10000-29999}]";
    tb_edit *edit =
        tb_config_replace(tb_engine_config_to_edit(node->engine),
                          tb_config_parse(next.data(), next.size(), "test.yaml", &error), &error);
    uint32_t count = 0;
    const tb_entry_change *changes = tb_edit_changes(edit, &count);
    tb_change_begin(node->engine, changes, count, false);
    ASSERT_TRUE(tb_change_step(node->engine));
    node->queues[0]->jammed = true;
    network.run(350 * TB_MS);
    node->queues[0]->jammed = false;
    network.run(200 * TB_MS);
    ASSERT_TRUE(tb_change_end(node->engine, &error));
    tb_edit_end(edit, true);

    network.run(2 * TB_SECOND);
    std::map<uint32_t, unsigned> intervals;
    for (const tb_session_info &session : node->sessions())
        intervals[session.tx_interval_us]++;
    EXPECT_EQ(intervals, (decltype(intervals){{200000, 300}, {1000000, 10}}));
}

} // namespace
