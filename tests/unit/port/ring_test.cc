/* The real receive and send code, on a ring port. */
#include <deque>
#include <gtest/gtest.h>

#include "port/ring_port.h"

namespace
{

constexpr uint64_t US = 1000, MS = 1000 * US, SECOND = 1000 * MS;
const RingPort::Bytes FRAME(70, 0xab);

struct Queue : testing::Test {
    uint64_t now_ns = SECOND;
    RingPort port{&now_ns, RingPort::UNSTAMPED};
    tb_queue *queue = port.queue();
    tb_burst burst = {};

    void receive() { queue->receive(queue, &burst); }

    unsigned send(unsigned lent, unsigned count)
    {
        uint8_t *buffers[TB_BURST];
        uint16_t sizes[TB_BURST];
        lent = queue->reserve(queue, buffers, lent);
        for (unsigned i = 0; i < lent; i++) {
            sizes[i] = i ? 60 : TB_FRAME_USUAL;
            memset(buffers[i], static_cast<int>(i), sizes[i]);
        }
        return queue->send(queue, sizes, std::min(count, lent));
    }
};

TEST_F(Queue, IsDrainedOnlyOnceNothingIsLeft)
{
    for (int i = 0; i < 100; i++)
        port.arrive(FRAME);
    receive();
    EXPECT_EQ(burst.count, 64U);
    EXPECT_FALSE(burst.drained);
    receive();
    EXPECT_EQ(burst.count, 36U);
    EXPECT_TRUE(burst.drained);
    EXPECT_FALSE(burst.lost || burst.stamped);
    EXPECT_EQ(burst.now_ns, now_ns);
    EXPECT_STREQ(port.status().time_source, "tsc");
}

/* Stands in for a vector driver: at most 32 frames a call, and requests rounded down to 4. */
eth_rx_burst_t ring_receive;
uint16_t receive_like_a_vector_driver(void *queue, rte_mbuf **buffers, uint16_t count)
{
    return ring_receive(queue, buffers, std::min(count, uint16_t{32}) & ~3);
}

TEST_F(Queue, AShortBurstFromAVectorDriverIsNotTakenForEmpty)
{
    ring_receive =
        std::exchange(rte_eth_fp_ops[port.port()].rx_pkt_burst, receive_like_a_vector_driver);
    for (unsigned waiting = 0; waiting < 200; waiting++) {
        for (unsigned i = 0; i < waiting; i++)
            port.arrive(FRAME);
        unsigned received = 0;
        for (int calls = 0; calls == 0 || (!burst.drained && calls < 10); calls++) {
            receive();
            received += burst.count;
        }
        ASSERT_TRUE(burst.drained);
        ASSERT_EQ(received, waiting);
    }
}

TEST_F(Queue, WithoutBuffersItIsLosingAndNotDrained)
{
    port.exhaust_buffers();
    receive();
    EXPECT_TRUE(burst.lost);
    EXPECT_FALSE(burst.drained);
    EXPECT_EQ(send(8, 8), 0U);

    port.restore_buffers();
    receive();
    EXPECT_TRUE(burst.drained);
    EXPECT_FALSE(burst.lost);
    EXPECT_EQ(send(8, 8), 8U);
}

TEST_F(Queue, JoinsTheSegmentsAndFreesThemAll)
{
    rte_mbuf *head = port.buffer(FRAME);
    rte_pktmbuf_chain(head, port.buffer(RingPort::Bytes(500)));
    port.arrive(head);
    receive();
    RingPort::Bytes whole = FRAME;
    whole.resize(FRAME.size() + 500);
    EXPECT_EQ(RingPort::Bytes(burst.frames[0].data, burst.frames[0].data + burst.frames[0].size),
              whole);
    receive();
    EXPECT_EQ(rte_mempool_in_use_count(port.pool()), 0U);
}

TEST_F(Queue, ReportsAVlanOnlyIfItsTagWasStripped)
{
    for (uint64_t flags : {RTE_MBUF_F_RX_VLAN | RTE_MBUF_F_RX_VLAN_STRIPPED, RTE_MBUF_F_RX_VLAN}) {
        rte_mbuf *frame = port.buffer(FRAME);
        frame->ol_flags = flags;
        frame->vlan_tci = 0xc00b;
        port.arrive(frame);
    }
    receive();
    EXPECT_EQ(burst.frames[0].vlan, 11);
    EXPECT_EQ(burst.frames[1].vlan, 0);
}

TEST_F(Queue, TakesBackBuffersThatWereUnusedOrRefused)
{
    EXPECT_EQ(send(10, 2), 2U);
    EXPECT_EQ(port.take_sent(), (std::vector<RingPort::Bytes>{RingPort::Bytes(TB_FRAME_USUAL),
                                                              RingPort::Bytes(60, 1)}));
    unsigned accepted = 0;
    for (int i = 0; i < 100; i++)
        accepted += send(64, 50);
    EXPECT_EQ(accepted, 1024U);
    EXPECT_EQ(port.take_sent().size(), 1024U);
    EXPECT_EQ(rte_mempool_in_use_count(port.pool()), 0U);
}

struct Stamps : testing::TestWithParam<RingPort::Time> {
    uint64_t now_ns = SECOND;
    RingPort port{&now_ns, GetParam()};
    std::mt19937_64 random{3};
    std::deque<uint64_t> true_ns; /* of the frames in the queue */
    uint64_t last_ns = 0;
    int64_t worst_late_ns = 0;
    unsigned stamped = 0, unstamped = 0;

    void SetUp() override
    {
        port.clock.drift_ppm = 80;
        run(6 * SECOND);
        ASSERT_STREQ(port.status().time_source, source());
        forget();
    }

    static const char *source()
    {
        return GetParam() == RingPort::STAMPED ? "device-packets" : "device-clock";
    }

    void forget() { worst_late_ns = stamped = unstamped = 0; }

    /* About a frame a millisecond arrives, and nobody reads. */
    void stall(uint64_t span_ns)
    {
        uint64_t end_ns = now_ns + span_ns;
        while ((now_ns += 1 + random() % (2 * MS)) < end_ns)
            if (port.arrive(FRAME))
                true_ns.push_back(now_ns);
        now_ns = end_ns;
    }

    /* Reads until drained, checking what must hold whatever the clock does. */
    void read()
    {
        tb_burst burst;
        do {
            now_ns += US;
            port.queue()->receive(port.queue(), &burst);
            (burst.stamped ? stamped : unstamped) += burst.count;
            for (unsigned i = 0; i < burst.count; i++, true_ns.pop_front()) {
                uint64_t ns = burst.stamped ? burst.arrival_ns[i] : burst.now_ns;
                ASSERT_TRUE(ns >= last_ns && ns <= burst.now_ns) << ns << " after " << last_ns;
                ASSERT_GE(ns + 3 * US, true_ns.front());
                if (burst.stamped)
                    worst_late_ns = std::max<int64_t>(worst_late_ns, ns - true_ns.front());
                last_ns = ns;
            }
        } while (!burst.drained);
    }

    void run(uint64_t span_ns, uint64_t nap_ns = 200 * US)
    {
        for (uint64_t end_ns = now_ns + span_ns; now_ns < end_ns && !HasFatalFailure(); read())
            stall(nap_ns);
    }

    void expect_fault_then_recovery()
    {
        EXPECT_NE(port.status().clock_fault, nullptr);
        EXPECT_STREQ(port.status().time_source, "tsc");
        run(8 * SECOND);
        EXPECT_EQ(port.status().clock_fault, nullptr);
        EXPECT_STREQ(port.status().time_source, source());
    }
};

TEST_P(Stamps, FramesThatWaitedThroughAStallKeepTheirTimes)
{
    stall(3 * SECOND);
    read();
    EXPECT_GT(stamped, 2500U);
    EXPECT_EQ(unstamped, 0U);
    EXPECT_LE(worst_late_ns, GetParam() == RingPort::STAMPED ? 1000 * US : 40 * US);
    EXPECT_EQ(port.status().clock_fault, nullptr);
}

TEST_P(Stamps, DriftAndStallsAreNoFault)
{
    for (int i = 0; i < 30; i++) {
        port.clock.drift_ppm -= 1;
        run(700 * MS, 500 * US);
        stall(random() % (300 * MS));
    }
    EXPECT_EQ(unstamped, 0U);
    EXPECT_LE(worst_late_ns, 500 * US);
}

TEST_P(Stamps, AStepFallsBackToTheTsc)
{
    for (int64_t step_ns : {5 * MS, -5 * MS, 3600 * SECOND, -3600 * SECOND}) {
        port.clock.step(step_ns);
        run(100 * MS);
        expect_fault_then_recovery();
    }
}

TEST_P(Stamps, AStepBackDuringAStallGivesNoEarlyTime)
{
    stall(200 * MS);
    port.clock.step(-50 * static_cast<int64_t>(MS));
    stall(200 * MS);
    read();
    expect_fault_then_recovery();
}

TEST_P(Stamps, AWrapFallsBackToTheTsc)
{
    port.clock.mask = (UINT64_C(1) << 44) - 1;
    port.clock.step(static_cast<int64_t>((port.clock.mask - port.clock.ticks(now_ns)) * 6.4) -
                    10 * SECOND);
    run(9900 * MS);
    ASSERT_EQ(port.status().clock_fault, nullptr);
    run(200 * MS);
    expect_fault_then_recovery();
}

TEST_P(Stamps, NonsenseIsNeverBelieved)
{
    port.clock.raving = true;
    run(3 * SECOND);
    EXPECT_EQ(stamped, 0U);
    port.clock.raving = false;
    expect_fault_then_recovery();
}

TEST_P(Stamps, AFrameWithoutAStampMakesNoFalseGapInABacklog)
{
    stall(200 * MS);
    rte_mbuf *bare = port.buffer(FRAME);
    bare->ol_flags = 0;
    port.arrive(bare);
    true_ns.push_back(now_ns);
    stall(200 * MS);
    read();
    EXPECT_LE(worst_late_ns, 500 * US);
    forget();
    run(100 * MS);
    EXPECT_EQ(unstamped, 0U);
}

INSTANTIATE_TEST_SUITE_P(Ring, Stamps,
                         testing::Values(RingPort::STAMPED, RingPort::STAMPED_AND_READABLE),
                         [](const auto &info) { return info.index ? "Readable" : "FramesOnly"; });

} // namespace
