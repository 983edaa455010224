// When a Down is declared, with real heads and tails.
#include "engine/network.h"

namespace
{

const char HEADS[] = R"(
ports: [{name: core0, device: sim, addresses: [192.0.2.1/24]}]
heads: [{name: radio, labels: 1000-1199, interval: 10ms, multiplier: 3}]
)";

const char TAILS[] = R"(
ports: [{name: core0, device: sim}]
tails: [{name: tv, labels: 1000-1199}]
)";

struct Outcome {
    std::map<uint32_t, uint64_t> down_us; // by label
    std::map<uint32_t, uint64_t> last_ns; // the last arrival on each, as the wire saw it
    uint64_t handed_over = 0;
};

// Cuts every tenth LSP, each at a time of its own. Frames take the queues in turn.
Outcome cut_some(unsigned workers)
{
    Network network;
    Outcome outcome;
    network.add(HEADS);
    Node &tails = network.add(TAILS, {.workers = workers});
    tails.steer = [turn = 0u](const Bytes &) mutable { return turn++; };
    network.passes = [&](const Node &, const Node &, const Sent &sent) {
        if (!sent.parsed || sent.packet.label_count == 0)
            return true;
        uint32_t label = sent.packet.labels[0];
        if (label % 10 == 0 && sent.time_ns > 1200 * TB_MS + (label - 1000) * 731 * TB_US)
            return false;
        outcome.last_ns[label] = sent.time_ns + network.latency_ns;
        return true;
    };
    network.run(600 * TB_MS);

    EXPECT_EQ(tails.changes_to(TB_UP).size(), 200u);
    for (const tb_event_info &event : tails.changes_to(TB_DOWN)) {
        EXPECT_EQ(event.session.diag, TB_DIAG_CONTROL_EXPIRY);
        EXPECT_FALSE(event.session.suspect);
        EXPECT_TRUE(outcome.down_us.emplace(event.session.label, event.time_us).second);
    }
    for (unsigned i = 0; i < workers; i++)
        outcome.handed_over += tails.stats(i).handed_over;
    return outcome;
}

TEST(Verdict, DownIsNeverEarlyAndAtMost100MicrosecondsLate)
{
    Outcome outcome = cut_some(1);
    EXPECT_EQ(outcome.down_us.size(), 20u);
    for (auto [label, down_us] : outcome.down_us) {
        uint64_t deadline_us = Network::wall_us(outcome.last_ns[label] + 30 * TB_MS);
        EXPECT_EQ(label % 10, 0u);
        EXPECT_GE(down_us, deadline_us) << label;
        EXPECT_LE(down_us, deadline_us + 100) << label;
    }
}

TEST(Verdict, FourWorkersGiveTheSameVerdictsAsOne)
{
    Outcome one = cut_some(1), four = cut_some(4);
    EXPECT_GT(four.handed_over, 1000u);
    EXPECT_EQ(one.down_us.size(), 20u);
    ASSERT_EQ(four.down_us.size(), 20u);
    for (auto [label, down_us] : one.down_us) {
        // A worker may have to wait a moment for the others to have read their queues.
        EXPECT_GE(four.down_us[label], down_us) << label;
        EXPECT_LE(four.down_us[label], Network::wall_us(one.last_ns[label] + 30 * TB_MS) + 100);
    }
}

} // namespace
