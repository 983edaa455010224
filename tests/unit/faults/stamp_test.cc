// Outages that begin and end while their packets wait in a queue.
#include "faults/support.h"
#include "port/ring_port.h"

namespace
{

class Backlog : public Tails
{
  protected:
    uint64_t last_ns = 0, next_ns = 0; // the arrivals around the outage

    virtual void pass(uint64_t duration_ns) { network.run(duration_ns); }

    void outage_in_a_stall(uint64_t length_ns)
    {
        set_stalled(*node, true);
        pass(50 * TB_MS);
        cut.insert(FIRST);
        size_t before = arrivals[FIRST].size();
        pass(length_ns);
        cut.clear();
        pass(50 * TB_MS);
        set_stalled(*node, false);
        last_ns = arrivals[FIRST][before - 1];
        next_ns = arrivals[FIRST][before];
    }

    void expect_true_times(uint64_t within_ns = TB_US)
    {
        tb_event_info down = only_down(FIRST);
        EXPECT_FALSE(down.session.suspect);
        EXPECT_NEAR(clock_ns(down.session.last_rx_us), last_ns, within_ns);
        EXPECT_NEAR(clock_ns(down.time_us), last_ns + DETECTION_NS, within_ns);
        ASSERT_EQ(node->changes_to(TB_UP).size(), 1u);
        tb_event_info up = node->changes_to(TB_UP)[0];
        EXPECT_GT(up.seq, down.seq);
        EXPECT_NEAR(clock_ns(up.time_us), next_ns, within_ns);
        EXPECT_EQ(up.session.flaps, 1u);
    }
};

TEST_F(Backlog, AnOutageInItIsReportedWithItsTrueTimes)
{
    start({.stamped = true});
    outage_in_a_stall(60 * TB_MS);
    pass(100 * TB_MS);
    expect_true_times();
}

TEST_F(Backlog, SoItIsWithAuthentication)
{
    keyed = true;
    start({.stamped = true});
    outage_in_a_stall(200 * TB_MS);
    pass(100 * TB_MS);
    expect_true_times();
}

TEST_F(Backlog, SoItIsForTheFirstOfSeveralWorkersToWake)
{
    start({.workers = 3, .stamped = true});
    outage_in_a_stall(60 * TB_MS);
    node->worker_stalled[2] = true;
    pass(10 * TB_MS);
    EXPECT_EQ(downs(), 0u) << "the third queue could still fill the gap";
    node->worker_stalled[2] = false;
    pass(100 * TB_MS);
    expect_true_times();
}

TEST_F(Backlog, AGapOfJustTheDetectionTimeIsNoOutage)
{
    start({.stamped = true});
    outage_in_a_stall(20 * TB_MS);
    pass(100 * TB_MS);
    EXPECT_EQ(next_ns - last_ns, DETECTION_NS);
    EXPECT_EQ(downs(), 0u);
}

TEST_F(Backlog, WithoutStampsItCannotBeSeen)
{
    start();
    outage_in_a_stall(60 * TB_MS);
    pass(100 * TB_MS);
    EXPECT_EQ(downs(), 0u);
}

TEST_F(Backlog, AGapThatAnotherQueueFillsIsNoOutage)
{
    count = 1;
    start({.workers = 3, .stamped = true});
    for (auto [first, second] : {std::pair(0, 1), {1, 0}, {1, 2}, {2, 1}}) {
        set_stalled(*node, true);
        for (int queue : {first, second, first}) {
            node->steer = [queue](const Bytes &) { return queue; };
            pass(60 * TB_MS);
        }
        node->worker_stalled = {true, false, false};
        pass(0);
        set_stalled(*node, false);
        pass(100 * TB_MS);
        EXPECT_EQ(downs(), 0u) << first << " and " << second;
    }
}

TEST_F(Backlog, AGapThatOurOverflowMadeIsNoOutage)
{
    start({.depth = 1024, .stamped = true});
    stall(TB_SECOND);
    pass(100 * TB_MS);
    EXPECT_GT(node->overflowed, 0u);
    expect_a_cut_is_found();
}

// The same through the real receive code, from a device whose clock drifts and steps.
class RingBacklog : public Backlog, public testing::WithParamInterface<RingPort::Time>
{
  protected:
    RingPort port{&network.now_ns, GetParam()};

    void SetUp() override
    {
        static tb_queue *real;
        real = port.queue();
        port.clock.drift_ppm = 80;
        count = 10;
        start({.depth = real->depth});
        node->queues[0]->receive = [](tb_queue *, tb_burst *burst) { real->receive(real, burst); };
        deliver = [this](const Bytes &frame) { port.arrive(frame); };
        pass(5 * TB_SECOND);
        ASSERT_EQ(time_source(), device_source());
    }

    // The worker naps for 200 us, and the control thread asks the device every 10 ms.
    void pass(uint64_t duration_ns) override
    {
        for (uint64_t i = 0; i < duration_ns / (200 * TB_US); i++) {
            network.run(200 * TB_US);
            if (i % 50 == 0) {
                tb_device_status status = port.status();
                tb_engine_set_device(node->engine, 0, &status);
            }
        }
    }

    static std::string device_source()
    {
        return GetParam() == RingPort::STAMPED ? "device-packets" : "device-clock";
    }

    std::string time_source()
    {
        Reply reply = node->call(R"({"command":"stats"})");
        json_t *first = json_array_get(json_object_get(reply.result.get(), "ports"), 0);
        return json_string_value(json_object_get(first, "time_source"));
    }
};

TEST_P(RingBacklog, AnOutageKeepsItsTimesWhileTheClockDrifts)
{
    outage_in_a_stall(60 * TB_MS);
    pass(100 * TB_MS);
    expect_true_times(300 * TB_US);
    EXPECT_EQ(node->alarms("clock-fault"), 0u);
}

TEST_P(RingBacklog, AStepRaisesAnAlarmAndNoDownAndTheClockIsLearntAgain)
{
    unsigned steps = 0;
    for (int64_t step_ns : {int64_t(TB_SECOND), -int64_t(TB_SECOND)}) {
        for (bool stalled : {false, true}) {
            set_stalled(*node, stalled);
            pass(50 * TB_MS);
            port.clock.step(step_ns);
            pass(50 * TB_MS);
            set_stalled(*node, false);
            pass(100 * TB_MS);
            EXPECT_EQ(node->alarms("clock-fault"), ++steps);
            EXPECT_EQ(time_source(), "tsc");
            pass(5 * TB_SECOND);
            EXPECT_EQ(time_source(), device_source());
        }
    }
    EXPECT_EQ(downs(), 0u);
    outage_in_a_stall(60 * TB_MS);
    pass(100 * TB_MS);
    expect_true_times(300 * TB_US);
}

TEST_P(RingBacklog, ExhaustedBuffersAreBlindness)
{
    port.exhaust_buffers();
    pass(40 * TB_MS);
    port.restore_buffers();
    pass(100 * TB_MS);
    EXPECT_GT(node->stats().graces, 0u);
    cut.insert(FIRST);
    pass(100 * TB_MS);
    EXPECT_FALSE(only_down(FIRST).session.suspect);
}

INSTANTIATE_TEST_SUITE_P(Ring, RingBacklog,
                         testing::Values(RingPort::STAMPED, RingPort::STAMPED_AND_READABLE),
                         [](const auto &info) { return info.index ? "Readable" : "FramesOnly"; });

} // namespace
