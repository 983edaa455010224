// Random loss, stalls and changes of configuration, against a model of docs/guarantees.md. The
// model knows only when frames reached the port, and when we stalled or let a queue fill.
#include <random>

#include "faults/seeds.h"
#include "faults/support.h"

extern "C" {
#include "faults/shards.h"
}

namespace
{

constexpr uint32_t PATHS = 40, STEADY = 30; // the rest belong to an entry that comes and goes
constexpr uint64_t SLACK_NS = 100 * TB_US, LONGEST_STALL_NS = 120 * TB_MS;

struct Span {
    uint64_t from_ns, to_ns;
};

uint64_t overlap_ns(const std::vector<Span> &spans, Span with)
{
    uint64_t total_ns = 0;
    for (Span span : spans)
        total_ns += tb_max(tb_min(span.to_ns, with.to_ns), tb_max(span.from_ns, with.from_ns)) -
                    tb_max(span.from_ns, with.from_ns);
    return total_ns;
}

struct Model {
    bool stamped = false;
    std::map<uint32_t, std::vector<uint64_t>> arrivals;
    std::vector<Span> stalls;
    std::vector<Span> overflows; // the stalls in which a queue filled
    std::vector<Span> moves;     // the stalls in which flows moved to other queues
    std::vector<Span> unsettled; // when the passing entry had no sessions, or may have had none

    static uint64_t detection_ns(uint32_t label) { return 3 * (5 + label % 3 * 5) * TB_MS; }

    bool was_silent(uint32_t label, Span within) const
    {
        const std::vector<uint64_t> &times = arrivals.at(label);
        for (size_t i = 0; i < times.size(); i++) {
            Span gap = {times[i], i + 1 < times.size() ? times[i + 1] : TB_NEVER};
            if (overlap_ns({gap}, within) + TB_US >= detection_ns(label))
                return true;
        }
        return false;
    }

    bool may_be_blind(Span span) const
    {
        return overlap_ns(overflows, {span.from_ns - SLACK_NS, span.to_ns + SLACK_NS}) > 0;
    }

    bool must_be_reported(uint32_t label, Span gap) const
    {
        if (label >= FIRST + STEADY && overlap_ns(unsettled, gap) > 0)
            return false;
        uint64_t length_ns = gap.to_ns - gap.from_ns,
                 awake_ns = length_ns - overlap_ns(stalls, gap);
        if (may_be_blind(gap))
            return awake_ns > 2 * detection_ns(label) + SLACK_NS;
        bool has_true_times = stamped && overlap_ns(moves, gap) == 0;
        return (has_true_times ? length_ns : awake_ns) > detection_ns(label) + SLACK_NS;
    }
};

class Simulation : public testing::TestWithParam<unsigned>
{
  protected:
    std::mt19937 random{GetParam()};
    Network network;
    Node *node = nullptr;
    Model model;
    bool keyed = GetParam() % 3 == 0, calm = false, passing = true;
    std::map<uint32_t, uint64_t> cut_until_ns;
    unsigned salt = 0;

    uint64_t up_to(uint64_t limit) { return random() % limit; }

    std::string configuration()
    {
        std::string keys = keyed ? ", keys: k}\n" : "}\n";
        std::string text = "dataplane: {max-sessions: 1000, event-ring: 256}\n";
        text += PORT + std::string(KEYS) +
                "tails:\n- {name: steady, labels: 1000-1029, max-heads: " +
                std::to_string(1 + up_to(4)) + keys;
        return passing ? text + "- {name: passing, labels: 1030-1039" + keys : text;
    }

    void play(HeadPacket head)
    {
        uint64_t now_ns = network.now_ns, &until_ns = cut_until_ns[head.label];
        /* Cuts are further apart than a stall is long, as those in one backlog may be told as one.
         */
        if (!calm && now_ns > until_ns + 2 * LONGEST_STALL_NS && up_to(15) == 0)
            until_ns = now_ns + up_to(4 * Model::detection_ns(head.label));
        head.sequence++;
        if (now_ns >= until_ns && (calm || head.sequence % 3 != 0 || up_to(20) != 0)) {
            model.arrivals[head.label].push_back(now_ns);
            node->receive(frame_of(head));
        }
        uint64_t interval_ns = head.interval_us * TB_US;
        network.at(now_ns + interval_ns - up_to(interval_ns / 4), [this, head] { play(head); });
    }

    void stall()
    {
        Span span = {network.now_ns, network.now_ns + 1 + up_to(LONGEST_STALL_NS)};
        set_stalled(*node, up_to(2));
        node->worker_stalled[up_to(node->options.workers)] = true;
        network.run((span.to_ns - span.from_ns) / 2);
        if (up_to(3) == 0) {
            salt++;
            model.moves.push_back(span);
        }
        network.run(span.to_ns - network.now_ns);
        set_stalled(*node, false);
        model.stalls.push_back(span);
        for (const auto &queue : node->queues) {
            if (queue->waiting.size() >= queue->depth * 7 / 8)
                model.overflows.push_back(span);
        }
        network.run(0);
    }

    void reconfigure()
    {
        if (up_to(2) == 0 && (passing = !passing))
            model.unsettled.back().to_ns = network.now_ns + 4 * LONGEST_STALL_NS;
        else if (!passing && model.unsettled.back().to_ns != TB_NEVER)
            model.unsettled.push_back({network.now_ns - LONGEST_STALL_NS, TB_NEVER});
        ASSERT_EQ(node->apply(configuration()), "");
    }

    void misbehave()
    {
        uint64_t choice = up_to(8);
        if (choice < 4)
            stall();
        else if (choice < 6)
            reconfigure();
        node->control_stalled = choice == 6;
        network.run(1 + up_to(LONGEST_STALL_NS));
        node->control_stalled = false;
        network.run(0);
    }

    void expect_every_down_has_a_gap()
    {
        for (const tb_event_info &down : node->changes_to(TB_DOWN)) {
            uint32_t label = down.session.label;
            Span silence = {clock_ns(down.session.last_rx_us), clock_ns(down.time_us) + TB_US};
            EXPECT_EQ(down.session.diag, TB_DIAG_CONTROL_EXPIRY);
            EXPECT_TRUE(down.session.suspect ? model.may_be_blind(silence)
                                             : model.was_silent(label, silence))
                << label << " from " << silence.from_ns << " to " << silence.to_ns;
        }
    }

    // By label, when readers were told that it was not Up.
    std::map<uint32_t, std::vector<Span>> reported_outages() const
    {
        std::map<uint32_t, std::vector<Span>> outages;
        for (const tb_event_info &event : node->events) {
            if (event.type != TB_EVENT_STATE)
                continue;
            std::vector<Span> &spans = outages[event.session.label];
            if (event.session.state == TB_DOWN)
                spans.push_back({clock_ns(event.time_us), TB_NEVER});
            else if (!spans.empty() && spans.back().to_ns == TB_NEVER)
                spans.back().to_ns = clock_ns(event.time_us) + TB_US;
        }
        return outages;
    }

    void expect_every_long_gap_gives_a_down()
    {
        auto outages = reported_outages();
        unsigned checked = 0;
        for (const auto &[label, times] : model.arrivals) {
            for (size_t i = 1; i < times.size(); i++) {
                Span gap = {times[i - 1], times[i]};
                if (!model.must_be_reported(label, gap))
                    continue;
                EXPECT_GT(overlap_ns(outages[label], gap), 0u)
                    << label << " from " << gap.from_ns << " to " << gap.to_ns;
                checked++;
            }
        }
        EXPECT_GT(checked, 30u);
    }
};

TEST_P(Simulation, DownsAndGapsMatchAndReadersAgreeWithTheShards)
{
    model.stamped = GetParam() % 2;
    model.unsettled.push_back({0, 0});
    NodeOptions options = {unsigned(1 + up_to(4)), 32u << 2 * up_to(4), model.stamped};
    node = &network.add(configuration(), options);
    node->steer = [this](const Bytes &frame) { return label_of(frame) * (1 + salt / 2) + salt; };
    View prompt(*node), slow(*node);
    calm = true;
    for (uint32_t label = FIRST; label < FIRST + PATHS; label++) {
        play({label, uint32_t(Model::detection_ns(label) / 3 / TB_US), 7, keyed});
        network.run(100 * TB_US);
    }

    calm = false;
    for (unsigned i = 0; i < 30; i++) {
        misbehave();
        prompt.read();
        slow.read(up_to(4));
    }
    calm = true;
    network.run(300 * TB_MS);
    for (uint32_t label = FIRST; label < FIRST + PATHS; label += 2)
        cut_until_ns[label] = TB_NEVER;
    network.run(100 * TB_MS);

    expect_every_down_has_a_gap();
    expect_every_long_gap_gives_a_down();
    std::map<uint32_t, int> expected;
    for (uint32_t label = FIRST; label < FIRST + PATHS; label++) {
        if (label < FIRST + STEADY || passing)
            expected[label] = label % 2 ? TB_UP : TB_DOWN;
        EXPECT_EQ(shard_tail_state(node->engine, label),
                  expected.count(label) ? expected[label] : -1);
    }
    for (View *view : {&prompt, &slow}) {
        view->read();
        EXPECT_EQ(view->states, expected);
    }
}

INSTANTIATE_TEST_SUITE_P(Seed, Simulation, testing::Range(0u, seed_count(36)));

} // namespace
