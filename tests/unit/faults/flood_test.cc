// Floods and faults, through which healthy sessions stay Up and a cut one is found.
#include <algorithm>
#include <malloc.h>

#include "faults/support.h"

extern "C" size_t __sanitizer_get_current_allocated_bytes() __attribute__((weak));

namespace
{

class Flood : public Tails
{
  protected:
    uint32_t serial = 0;

    void SetUp() override
    {
        more = "- {name: active, labels: 2000, notify: periodic}\n"
               "- {name: keyed, labels: 2001, keys: k}\n"
               "- {name: empty, labels: 3000-3099}\n"
               "peers: {name: r, address: 192.0.2.1, interval: 10ms, discriminator: 1}\n";
        count = 20;
        start({.workers = 2, .depth = 4096});
        node->steer = [](const Bytes &frame) { return label_of(frame); };
        play({.label = 2000, .min_rx_us = 1000}, network.now_ns);
        play({.label = 2001, .keyed = true}, network.now_ns);
        Node &far = network.add(FAR_PORT + std::string("peers: {name: r, address: 192.0.2.2, "
                                                       "interval: 10ms, discriminator: 2}"));
        far.recording = false;
        network.run(2 * TB_SECOND);
        ASSERT_EQ(node->engine->states[TB_UP], count + 3);
    }

    // The heap, and the slots: mapped memory is taken only as they are.
    std::pair<size_t, size_t> memory()
    {
        node->events = std::vector<tb_event_info>();
        arrivals.clear();
        struct mallinfo2 heap = mallinfo2();
        return {__sanitizer_get_current_allocated_bytes ? __sanitizer_get_current_allocated_bytes()
                                                        : heap.uordblks + heap.hblkhd,
                node->engine->shards[0].slot_end + node->engine->shards[1].slot_end};
    }

    void pour(const std::function<Bytes()> &frame)
    {
        for (unsigned i = 0; i < 100; i++)
            node->receive(frame());
        network.at(network.now_ns + TB_MS, [this, frame] { pour(frame); });
    }

    void forget_the_floods_own_sessions()
    {
        auto &events = node->events;
        auto is_floods = [](const tb_event_info &event) {
            return event.type == TB_EVENT_STATE && event.session.type == TB_TYPE_TAIL &&
                   event.session.remote_discriminator != 7;
        };
        events.erase(std::remove_if(events.begin(), events.end(), is_floods), events.end());
    }

    // 100,000 frames a second.
    void endure(const std::function<Bytes()> &frame)
    {
        std::vector<std::pair<size_t, size_t>> used;
        pour(frame);
        for (unsigned round = 0; round < 2; round++) {
            network.run(400 * TB_MS);
            forget_the_floods_own_sessions();
            EXPECT_EQ(downs(), 0u);
            used.push_back(memory());
        }
        EXPECT_LE(used[1].first, used[0].first + 16384) << "after 40,000 more frames";
        EXPECT_LE(used[1].second, used[0].second + 100);

        cut.insert(FIRST + 5);
        uint64_t last_ns = network.now_ns;
        network.run(2 * DETECTION_NS);
        forget_the_floods_own_sessions();
        EXPECT_FALSE(only_down(FIRST + 5).session.suspect);
        expect_just_after(only_down(FIRST + 5), last_ns + 20 * TB_MS, 10100 * TB_US);
    }
};

TEST_F(Flood, OfNewDiscriminators)
{
    endure([&] {
        serial++;
        return frame_of({serial % 2 ? FIRST + serial / 2 % count : 3000 + serial / 2 % 100, 10000,
                         100 + serial});
    });
    EXPECT_GT(node->drops(TB_DROP_PATH_FULL), 50000u);
    EXPECT_LE(node->sessions(TB_TYPE_TAIL).size(), 2 * (count + 100) + 2);
}

TEST_F(Flood, OfBadDigests)
{
    endure([&] {
        Bytes frame = frame_of({2001, 10000, 7 + serial % 2, true, serial++});
        frame.back() ^= 1;
        frame[44] = frame[45] = 0; // no UDP checksum
        return frame;
    });
    EXPECT_GT(node->drops(TB_DROP_AUTH_DIGEST), 80000u);
    EXPECT_EQ(node->sessions(TB_TYPE_TAIL).size(), count + 2);
}

TEST_F(Flood, OfPolls)
{
    Bytes unicast = hex("020000000001 020000000002 0800"
                        "45c00034 00000000 ff1136f5 c0000201 c0000202 c0000ec8 00200000"
                        "20e80318 00000002 00000001 00002710 00002710 00000000");
    Bytes multipoint = frame_of({.label = 2000, .flags = TB_FLAG_POLL, .min_rx_us = 1000});
    uint64_t before = node->stats(0).tx_packets + node->stats(1).tx_packets;
    endure([&] { return serial++ % 2 ? unicast : multipoint; });
    EXPECT_GT(node->drops(TB_DROP_POLL_RATE), 35000u);
    EXPECT_LT(node->stats(0).tx_packets + node->stats(1).tx_packets - before, 5000u);
}

TEST_F(Flood, OfArp)
{
    Bytes request = hex("ffffffffffff 020000010000 0806 0001 0800 06 04 0001"
                        "020000010000 0a000000 000000000000 c0000202");
    endure([&] {
        serial++;
        request[10] = request[26] = request[30] = serial >> 8;
        request[11] = request[27] = request[31] = serial;
        return request;
    });
    EXPECT_GT(node->drops(TB_DROP_HOST_RATE), 10000u);
}

TEST_F(Flood, OfUnrelatedTraffic)
{
    Bytes video = frame_of({FIRST + 5}); // on the very LSP that will be cut
    video[41] = 0x10;
    video.resize(1400);
    Bytes other = hex("020000000001 020000000002 88b5");
    other.resize(60);
    endure([&] { return serial++ % 2 ? video : other; });
    EXPECT_GT(node->drops(TB_DROP_NOT_BFD), 80000u);
}

using Fault = Tails;

TEST_F(Fault, AStalledControlThreadDelaysEventsButChangesNone)
{
    more = "heads: {name: radio, labels: 5000, interval: 10ms}\n";
    start();
    node->control_stalled = true;
    uint64_t sent = node->stats().tx_packets;
    cut.insert(FIRST);
    network.run(TB_SECOND);
    EXPECT_GE(node->stats().tx_packets - sent, 100u);
    EXPECT_EQ(downs(), 0u);
    node->control_stalled = false;
    network.run(0);
    expect_just_after(only_down(FIRST), arrivals[FIRST].back() + DETECTION_NS);
}

TEST_F(Fault, AFullReportRingAndASlowReaderLoseNoLastState)
{
    count = 3000;
    dataplane = ", event-ring: 1024";
    start();
    View slow(*node);
    slow.read();
    node->control_stalled = true;
    for (unsigned flap = 0; flap < 7; flap++) { // 42,000 reports
        node->set_link(false);
        network.run(0);
        node->set_link(true);
        network.run(10 * TB_MS);
    }
    ASSERT_EQ(tb_ring_room(&node->engine->shards[0].worker->reports), 0u);
    for (uint32_t i = 0; i < count; i += 3)
        cut.insert(FIRST + i);
    network.run(2 * DETECTION_NS);
    node->control_stalled = false;
    network.run(10 * TB_MS);

    slow.read();
    EXPECT_GT(slow.times_lost, 0u);
    ASSERT_EQ(slow.states.size(), count);
    for (const tb_session_info &session : node->sessions()) {
        bool is_cut = cut.count(session.label);
        ASSERT_EQ(slow.states[session.label], is_cut ? TB_DOWN : TB_UP);
        ASSERT_EQ(session.flaps, 7u + is_cut);
        ASSERT_EQ(session.last_down_diag, is_cut ? TB_DIAG_CONTROL_EXPIRY : TB_DIAG_PATH_DOWN);
    }
}

TEST_F(Fault, AStepOfTheWallClockMovesOnlyTheTimesThatAreShown)
{
    start();
    for (int64_t hours : {24, -48, 1}) {
        tb_engine_set_wall_offset(node->engine, Network::EPOCH_NS + hours * 3600 * TB_SECOND);
        network.run(3 * DETECTION_NS);
    }
    cut.insert(FIRST);
    network.run(2 * DETECTION_NS);
    tb_event_info down = only_down(FIRST);
    expect_just_after(down, arrivals[FIRST].back() + DETECTION_NS + 3600 * TB_SECOND);
    EXPECT_NEAR(down.time_us - down.session.last_rx_us, 30050, 50);
}

TEST_F(Fault, EachFlapOfTheLinkIsOneDownAtOnce)
{
    start({.workers = 2});
    node->steer = [](const Bytes &frame) { return label_of(frame); };
    for (uint64_t down_ns : {uint64_t(0), TB_MS, 10 * DETECTION_NS}) {
        node->set_link(false);
        uint64_t failed_ns = network.now_ns;
        if (down_ns > 0)
            network.run(down_ns);
        node->set_link(true);
        network.run(2 * DETECTION_NS);
        EXPECT_EQ(downs(), count);
        for (const tb_event_info &down : node->changes_to(TB_DOWN)) {
            EXPECT_EQ(down.session.diag, TB_DIAG_PATH_DOWN);
            expect_just_after(down, failed_ns);
        }
        EXPECT_EQ(node->changes_to(TB_UP).size(), count);
        EXPECT_EQ(node->alarms("link-down"), 1u);
        node->events.clear();
    }
    expect_a_cut_is_found();
}

TEST_F(Fault, ARequestOfCountlessValuesIsRefusedUnparsed)
{
    start();
    std::string commas(5000, ','), zeros;
    for (unsigned i = 0; i < 5000; i++)
        zeros += "0,";
    EXPECT_EQ(node->call(R"({"command":"stats","x":[)" + zeros + "0]}").error,
              "the request has more than 1024 values");
    EXPECT_TRUE(node->call(R"({"command":"stats","x":"\")" + commas + "\"}").ok);
}

} // namespace
