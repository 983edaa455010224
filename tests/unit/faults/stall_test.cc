// Stalls, and blindness with its grace.
#include "faults/support.h"

namespace
{

using Stall = Tails;

TEST_F(Stall, QueuesAreReadBeforeAnyVerdict)
{
    start();
    stall(10 * DETECTION_NS);
    network.run(TB_SECOND / 10);
    EXPECT_EQ(node->stats().graces + node->stats().blind_ns, 0u);
    expect_a_cut_is_found();
}

TEST_F(Stall, ACutWithinItIsFoundAtItsEnd)
{
    start();
    cut.insert(FIRST);
    stall(10 * DETECTION_NS);
    uint64_t woke_ns = network.now_ns;
    network.run(TB_MS);
    expect_just_after(only_down(FIRST), woke_ns);
}

TEST_F(Stall, AnOwnerWaitsForTheWorkerThatHearsItsPackets)
{
    start({.workers = 3});
    node->steer = [](const Bytes &) { return 2; };
    cut.insert(FIRST);
    node->worker_stalled[2] = true;
    network.run(10 * DETECTION_NS);
    EXPECT_EQ(downs(), 0u);

    node->worker_stalled[2] = false;
    uint64_t woke_ns = network.now_ns;
    network.run(2 * DETECTION_NS);
    expect_just_after(only_down(FIRST), woke_ns);
    EXPECT_GT(node->stats(2).handed_over, 2900u);
}

TEST_F(Stall, AnOwnerReadsWhatWasHandedOverBeforeAnyVerdict)
{
    start({.workers = 2});
    node->steer = [](const Bytes &) { return 1; };
    node->worker_stalled[0] = true;
    network.run(10 * DETECTION_NS);
    node->worker_stalled[0] = false;
    expect_a_cut_is_found();
}

TEST_F(Stall, AnAuthenticatedSessionFollowsItsHeadAcrossAnOutageInTheBacklog)
{
    keyed = true;
    start();
    network.at(network.now_ns + 20 * TB_MS, [&] { cut.insert(FIRST); });
    network.at(network.now_ns + 200 * TB_MS, [&] { cut.clear(); });
    stall(10 * DETECTION_NS);
    network.run(3 * DETECTION_NS);
    EXPECT_EQ(node->drops(TB_DROP_AUTH_SEQUENCE), 0u);
    expect_a_cut_is_found();
}

TEST_F(Stall, EachOverdueSessionSendsOnePacket)
{
    more = "heads: {name: radio, labels: 5000-5999, interval: 10ms}\n";
    node = &network.add(configuration());
    network.run(100 * TB_MS);
    stall(TB_SECOND);
    node->sent.clear();
    network.run(7 * TB_MS); // less than the shortest interval with jitter
    std::set<uint32_t> labels;
    for (const Sent &sent : node->sent)
        EXPECT_TRUE(!sent.packet.label_count || labels.insert(sent.packet.labels[0]).second);
    EXPECT_EQ(labels.size(), 1000u);
}

TEST_F(Stall, StatsShowItsLengthTheBlindTimeAndLateTimers)
{
    more = "heads: {name: radio, labels: 5000-5009, interval: 10ms}\n";
    start({.depth = 256});
    cut.insert(FIRST);
    stall(200 * TB_MS);
    network.run(100 * TB_MS);
    Reply reply = node->call(R"({"command":"stats"})");
    json_t *worker = json_array_get(json_object_get(reply.result.get(), "workers"), 0);
    auto number = [](json_t *object, const char *key) {
        return json_integer_value(json_object_get(object, key));
    };
    EXPECT_NEAR(number(worker, "longest_stall_us"), 200000, 1000);
    EXPECT_NEAR(number(worker, "blind_us"), 200000, 1000);
    EXPECT_EQ(number(worker, "graces"), 1);

    // Only the heads' first timers after the stall were very late.
    json_t *lateness = json_object_get(worker, "timer_lateness");
    json_t *last = json_array_get(lateness, json_array_size(lateness) - 1);
    EXPECT_TRUE(json_is_null(json_object_get(last, "le_us")));
    EXPECT_EQ(number(last, "count"), 10);
    EXPECT_GT(number(json_array_get(lateness, 0), "count"), 0);
}

using Blind = Tails;

class BlindnessFrom : public Tails, public testing::WithParamInterface<std::string>
{
  protected:
    void count_a_drop()
    {
        tb_device_status status = node->engine->devices[0].status;
        status.rx_dropped++;
        tb_engine_set_device(node->engine, 0, &status);
    }

    // Loses frames on our side for a Detection Time and a half.
    void lose_frames()
    {
        const uint64_t span_ns = 45 * TB_MS;
        if (GetParam() == "CountedDrops") {
            auto usual = std::exchange(deliver, [this](const Bytes &) { count_a_drop(); });
            network.run(span_ns);
            deliver = usual;
        } else if (GetParam() == "NoBuffers") {
            auto usual = std::exchange(deliver, [](const Bytes &) {});
            node->queues[1]->starved = true;
            network.run(span_ns);
            node->queues[1]->starved = false;
            deliver = usual;
        } else {
            bool handover = GetParam() == "FullHandOver";
            node->worker_stalled[handover ? 0 : 1] = true;
            for (unsigned i = 0; i < (handover ? 100 : 3); i++) {
                for (unsigned j = 0; j < 200; j++)
                    node->receive(frame_of({FIRST + 99}));
                network.run(0);
            }
            network.run(span_ns);
            set_stalled(*node, false);
            EXPECT_GT(handover ? node->drops(TB_DROP_HANDOVER_FULL) : node->overflowed, 400u);
        }
    }

    void SetUp() override
    {
        start({.workers = 2, .depth = 512});
        node->steer = [](const Bytes &) { return 1; };
    }
};

TEST_P(BlindnessFrom, TakesNoHealthySessionDownAndHidesNoCut)
{
    cut.insert(FIRST);
    lose_frames();
    uint64_t end_ns = network.now_ns;
    network.run(3 * DETECTION_NS);
    EXPECT_LE(clock_ns(only_down(FIRST).time_us), end_ns + DETECTION_NS + 100 * TB_US);
    EXPECT_GE(node->stats().graces, 99u);
    EXPECT_EQ(node->alarms("rx-drops"), GetParam() == "CountedDrops");
}

INSTANTIATE_TEST_SUITE_P(Each, BlindnessFrom,
                         testing::Values("CountedDrops", "NoBuffers", "FullQueue", "FullHandOver"),
                         [](const auto &info) { return info.param; });

TEST_F(Blind, TheGraceIsGivenOnceAndThenTheDownIsSuspect)
{
    start();
    deliver = [](const Bytes &) {};
    std::map<uint32_t, std::vector<uint64_t>> heard = arrivals;
    node->queues[0]->starved = true;
    network.run(10 * DETECTION_NS);
    EXPECT_EQ(node->stats().graces, count);
    EXPECT_EQ(downs(), count);
    for (const tb_event_info &down : node->changes_to(TB_DOWN)) {
        EXPECT_TRUE(down.session.suspect);
        expect_just_after(down, heard[down.session.label].back() + 2 * DETECTION_NS);
    }

    deliver = [this](const Bytes &frame) { node->receive(frame); };
    node->queues[0]->starved = false;
    network.run(DETECTION_NS);
    EXPECT_EQ(node->changes_to(TB_UP).size(), count);
    node->events.clear();
    expect_a_cut_is_found();
}

TEST_F(Blind, ADownAfterAGraceWithoutLossIsNotSuspect)
{
    start({.depth = 128});
    cut.insert(FIRST);
    stall(10 * DETECTION_NS);
    uint64_t woke_ns = network.now_ns;
    network.run(2 * DETECTION_NS);
    EXPECT_FALSE(only_down(FIRST).session.suspect);
    expect_just_after(only_down(FIRST), woke_ns + DETECTION_NS);
}

TEST_F(Blind, WithTheGraceOffTheDownIsOnTimeAndSuspect)
{
    dataplane = ", blind-grace: false";
    start();
    cut.insert(FIRST);
    network.run(10 * TB_MS);
    node->queues[0]->starved = true;
    network.run(TB_MS);
    node->queues[0]->starved = false;
    network.run(2 * DETECTION_NS);
    EXPECT_TRUE(only_down(FIRST).session.suspect);
    expect_just_after(only_down(FIRST), arrivals[FIRST].back() + DETECTION_NS);
    EXPECT_EQ(node->stats().graces, 0u);
}

TEST_F(Blind, AuthenticatedSessionsOutliveTheLossOfTheirSequenceNumbers)
{
    keyed = true;
    start({.depth = 256});
    stall(20 * DETECTION_NS);
    network.run(3 * DETECTION_NS);
    EXPECT_GT(node->overflowed, 5000u);
    EXPECT_EQ(node->drops(TB_DROP_AUTH_SEQUENCE), 0u);
    expect_a_cut_is_found();
}

TEST_F(Blind, ItLastsUntilTheQueueThatWasFullIsEmpty)
{
    keyed = true;
    start({.depth = 1024});
    stall(60 * TB_MS);
    tb_worker *worker = tb_engine_worker(node->engine, 0);
    tb_worker_step(worker); // reads half a queueful, and stalls again
    ASSERT_FALSE(node->queues[0]->waiting.empty());
    stall(20 * DETECTION_NS);
    for (; !node->queues[0]->waiting.empty(); network.now_ns += TB_US)
        tb_worker_step(worker);
    network.run(3 * DETECTION_NS);
    EXPECT_EQ(node->drops(TB_DROP_AUTH_SEQUENCE), 0u);
    EXPECT_EQ(downs(), 0u);
}

} // namespace
