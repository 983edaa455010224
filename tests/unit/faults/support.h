// A daemon with tails, and heads that the test plays: they never stall, and know what they sent.
#pragma once

#include <set>
#include <utility>

#include "engine/network.h"
#include "faults/frames.h"

constexpr uint32_t FIRST = 1000; // label
constexpr uint64_t DETECTION_NS = 30 * TB_MS;
constexpr char PORT[] = "ports: {name: p, device: sim, addresses: 192.0.2.2/24}\n";
constexpr char FAR_PORT[] = "ports: {name: p, device: sim, addresses: 192.0.2.1/24}\n";

inline uint64_t clock_ns(uint64_t wall_us)
{
    return wall_us * TB_US - Network::EPOCH_NS;
}

inline void set_stalled(Node &node, bool stalled)
{
    node.worker_stalled.assign(node.options.workers, stalled);
}

// What a reader knows, by label, if it keeps up the view as treebeat.h says.
struct View {
    std::map<uint32_t, int> states;
    unsigned times_lost = 0;
    std::shared_ptr<tb_reader> reader;

    explicit View(const Node &node)
    {
        tb_problem problem;
        reader.reset(
            tb_reader_open_fd(tb_engine_export_fd(node.engine), TB_READ_SNAPSHOT, &problem),
            tb_reader_close);
    }

    void read(size_t most = SIZE_MAX)
    {
        for (tb_event_info event; most-- > 0 && tb_reader_next(reader.get(), &event, 0) > 0;) {
            if (event.type == TB_EVENT_LOST) {
                states.clear();
                times_lost++;
            } else if (event.type == TB_EVENT_REMOVED) {
                states.erase(event.session.label);
            } else if (event.type != TB_EVENT_ALARM) {
                states[event.session.label] = event.session.state;
            }
        }
    }
};

class Tails : public testing::Test
{
  protected:
    Network network;
    Node *node = nullptr;
    std::string dataplane, more; // settings, and the rest of the configuration
    bool keyed = false;
    uint32_t count = 100, interval_us = 10000;
    std::set<uint32_t> cut;
    std::map<uint32_t, std::vector<uint64_t>> arrivals; // at the port, by label
    std::function<void(const Bytes &)> deliver = [this](const Bytes &frame) {
        node->receive(frame);
    };

    std::string configuration() const
    {
        return std::string("dataplane: {max-sessions: 50000") + dataplane + "}\n" + PORT + KEYS +
               "tails:\n- {name: tv, labels: 1000-" + std::to_string(FIRST + count - 1) +
               (keyed ? ", keys: k}\n" : "}\n") + more;
    }

    void start(const NodeOptions &options = {})
    {
        node = &network.add(configuration(), options);
        node->recording = false;
        for (uint32_t i = 0; i < count; i++)
            play({FIRST + i, interval_us, 7, keyed}, network.now_ns + i % 100 * 97 * TB_US);
        network.run(3 * TB_US * interval_us);
        ASSERT_EQ(node->engine->entries[1].states[TB_UP], count);
        node->events.clear();
    }

    void play(HeadPacket head, uint64_t at_ns)
    {
        network.at(at_ns, [this, head, at_ns]() mutable {
            head.sequence++;
            if (!cut.count(head.label)) {
                arrivals[head.label].push_back(at_ns);
                deliver(frame_of(head));
            }
            play(head, at_ns + head.interval_us * TB_US);
        });
    }

    void stall(uint64_t duration_ns)
    {
        set_stalled(*node, true);
        network.run(duration_ns);
        set_stalled(*node, false);
    }

    // The test fails unless there has been one Down, on this label.
    tb_event_info only_down(uint32_t label)
    {
        std::vector<tb_event_info> downs = node->changes_to(TB_DOWN);
        EXPECT_EQ(downs.size(), 1u);
        tb_event_info down = downs.empty() ? tb_event_info{} : downs[0];
        EXPECT_EQ(down.session.label, label);
        EXPECT_EQ(down.session.diag, TB_DIAG_CONTROL_EXPIRY);
        return down;
    }

    static void expect_just_after(const tb_event_info &event, uint64_t time_ns,
                                  uint64_t within_ns = 100 * TB_US)
    {
        EXPECT_GE(event.time_us, Network::wall_us(time_ns));
        EXPECT_LE(event.time_us, Network::wall_us(time_ns + within_ns));
    }

    // Cuts one LSP, which must be found on time, and be the only Down so far.
    void expect_a_cut_is_found(uint32_t label = FIRST + 5)
    {
        cut.insert(label);
        network.run(2 * DETECTION_NS);
        tb_event_info down = only_down(label);
        EXPECT_FALSE(down.session.suspect);
        expect_just_after(down, arrivals[label].back() + DETECTION_NS);
    }

    size_t downs() const { return node->changes_to(TB_DOWN).size(); }
};
