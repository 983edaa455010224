/* Drivers as awkward as real ones, and devices that are reset, removed or stuck. */
#include <algorithm>
#include <atomic>
#include <dlfcn.h>
#include <rte_flow.h>

#include "port/ring_port.h"
#include "port/support.h"

extern "C" {
#include "port/patience.h"
#include "port/profile.h"
#include "port/pulse.h"
}

namespace
{

const RingPort::Bytes FRAME(70, 0xab);

/* What the stand-ins for DPDK's calls, below, do. */
std::atomic<bool> counters_hang, counters_entered;
std::atomic<int> failed_link_queries;
int accepted_item = -1;
std::vector<std::string> rules;

template <typename Function> Function *dpdks(Function *, const char *name)
{
    return reinterpret_cast<Function *>(dlsym(RTLD_NEXT, name));
}

} // namespace

int rte_eth_stats_get(uint16_t port, rte_eth_stats *stats)
{
    for (int i = 0; i < 20000 && counters_hang; i++, usleep(1000))
        counters_entered = true;
    return dpdks(rte_eth_stats_get, __func__)(port, stats);
}

int rte_eth_link_get_nowait(uint16_t port, rte_eth_link *link)
{
    int result = dpdks(rte_eth_link_get_nowait, __func__)(port, link);
    if (failed_link_queries > 0 && failed_link_queries--)
        link->link_status = RTE_ETH_LINK_DOWN;
    return result;
}

int rte_flow_validate(uint16_t, const rte_flow_attr *, const rte_flow_item *pattern,
                      const rte_flow_action *, rte_flow_error *)
{
    return pattern[1].type == accepted_item ? 0 : -ENOTSUP;
}

rte_flow *rte_flow_create(uint16_t, const rte_flow_attr *, const rte_flow_item *pattern,
                          const rte_flow_action *actions, rte_flow_error *)
{
    const rte_flow_item &item = pattern[pattern[0].type == RTE_FLOW_ITEM_TYPE_RAW ? 0 : 1];
    const auto *spec = static_cast<const rte_flow_item_raw *>(item.spec);
    const auto *mask = static_cast<const rte_flow_item_raw *>(item.mask);
    if (actions[0].type == RTE_FLOW_ACTION_TYPE_RSS)
        rules.push_back(std::string(spec->pattern + 24, spec->pattern + 36) + "/" +
                        std::string(mask->pattern + 24, mask->pattern + 36));
    else if (item.type == RTE_FLOW_ITEM_TYPE_RAW)
        rules.push_back(std::to_string(spec->offset) + ":" + std::to_string(spec->pattern[0]) +
                        "/" + std::to_string(mask->pattern[0]));
    return reinterpret_cast<rte_flow *>(&rules);
}

namespace
{

TEST(Flows, AreTriedInTurnAndMakeUsCheckTheAddress)
{
    auto install = [](uint32_t flows, int item) {
        tb_profile profile = {"p", "", 64, 64, 0, 0, 0, flows, false};
        tb_device_spec spec = spec_of("net_null_flows");
        spec.profile = &profile;
        rules.clear();
        accepted_item = item;
        Device device(spec, 2);
        accepted_item = -1;
        return tb_device_hears_others(device.device);
    };
    EXPECT_FALSE(install(UINT32_MAX, -1));
    EXPECT_TRUE(install(TB_FLOW_MPLS_TO_LAST_QUEUE, RTE_FLOW_ITEM_TYPE_END));
    EXPECT_TRUE(install(UINT32_MAX, RTE_FLOW_ITEM_TYPE_RAW));
    EXPECT_EQ(rules, (std::vector<std::string>{"2:0/16", "2:16/16", "2:0/16", "2:16/16"}));
    EXPECT_TRUE(install(UINT32_MAX, RTE_FLOW_ITEM_TYPE_END));
    EXPECT_EQ(rules,
              (std::vector<std::string>{"8847000101ff/0000fffff000", "8848000101ff/0000fffff000"}));
}

/* Like i40e's AVX2 code: it re-arms 32 slots in a call, however many it then takes. */
eth_rx_burst_t ring_receive;
unsigned unarmed;
uint16_t receive_and_rearm(void *queue, rte_mbuf **buffers, uint16_t count)
{
    unarmed -= unarmed > 32 ? 32 : 0;
    count = ring_receive(queue, buffers, count);
    unarmed += count;
    return count;
}

TEST(Driver, IsAskedForNoMoreThanItRearms)
{
    uint64_t now_ns = TB_SECOND;
    RingPort port(&now_ns, RingPort::UNSTAMPED);
    ring_receive = std::exchange(rte_eth_fp_ops[port.port()].rx_pkt_burst, receive_and_rearm);
    for (int i = 0; i < 1000; i++)
        port.arrive(FRAME);
    tb_burst burst = {};
    while (!burst.drained) {
        port.queue()->receive(port.queue(), &burst);
        ASSERT_LE(unarmed, 64U);
    }
}

TEST(Driver, ThatReadsAnotherClockThanItStampsWithIsMappedByItsFrames)
{
    uint64_t now_ns = TB_SECOND;
    RingPort port(&now_ns, RingPort::STAMPED_AND_READABLE);
    tb_burst burst;
    for (; now_ns < 12 * TB_SECOND; port.queue()->receive(port.queue(), &burst)) {
        now_ns += 200 * TB_US;
        port.clock.step(-1000 * static_cast<int64_t>(TB_SECOND));
        port.arrive(FRAME);
        port.clock.step(1000 * TB_SECOND);
    }
    EXPECT_STREQ(port.status().time_source, "device-packets");
    EXPECT_EQ(port.status().clock_fault, nullptr);
}

TEST(Driver, ThatHangsHoldsUpNoPollAndIsReported)
{
    Device device("net_null_slow");
    counters_hang = true;
    EXPECT_TRUE(eventually([] { return counters_entered.load(); }));
    EXPECT_TRUE(eventually([&] { return device.status().stuck != nullptr; }));
    EXPECT_TRUE(device.status().link_up);
    counters_hang = false;
    EXPECT_TRUE(eventually([&] { return device.status().stuck == nullptr; }));
}

TEST(Driver, ThatFailsAQueryTakesNoLinkDown)
{
    uint64_t now_ns = TB_SECOND;
    RingPort port(&now_ns, RingPort::UNSTAMPED);
    failed_link_queries = 1;
    EXPECT_TRUE(port.status().link_up);
    failed_link_queries = 100;
    EXPECT_FALSE(port.status().link_up);
    failed_link_queries = 0;
}

uint16_t port_of(const char *name)
{
    uint16_t port = 0;
    EXPECT_EQ(rte_eth_dev_get_port_by_name(name, &port), 0);
    return port;
}

void expect_recovery(Device &device)
{
    EXPECT_TRUE(eventually([&] { return device.receive(), device.status().link_up; }));
    EXPECT_EQ(device.status().link_fault, nullptr);
    EXPECT_EQ(device.send(3), 3U);
    EXPECT_GT(device.receive(), 0U);
}

TEST(Trouble, AResetOrRemovalIsNamedAndTheDeviceOpenedAgain)
{
    Device device("net_null_reset");
    auto *find = reinterpret_cast<void *(*)(const char *)>(dlsym(nullptr, "rte_eth_dev_allocated"));
    auto *announce = reinterpret_cast<int (*)(void *, rte_eth_event_type, void *)>(
        dlsym(nullptr, "rte_eth_dev_callback_process"));
    for (auto [event, words] : {std::pair{RTE_ETH_EVENT_INTR_RESET, "net_null_reset was reset"},
                                std::pair{RTE_ETH_EVENT_INTR_RMV, "net_null_reset was removed"}}) {
        announce(find("net_null_reset"), event, nullptr);
        EXPECT_FALSE(device.status().link_up);
        EXPECT_MENTIONS(device.status().link_fault, words);
        expect_recovery(device);
    }
}

TEST(Trouble, ADeviceThatMovesNothingIsOpenedAgain)
{
    Device device("net_null_dead");
    auto &ops = rte_eth_fp_ops[port_of("net_null_dead")];
    ops.rx_pkt_burst = ops.tx_pkt_burst = [](void *, rte_mbuf **, uint16_t) { return uint16_t{0}; };
    std::string stuck;
    ASSERT_TRUE(eventually([&] {
        device.send(1);
        device.receive();
        tb_device_status status = device.status();
        stuck = status.stuck ? status.stuck : stuck;
        return status.link_fault != nullptr;
    }));
    EXPECT_MENTIONS(stuck, "sends nothing");
    expect_recovery(device);
}

struct Pulse : testing::Test {
    tb_pulse pulse = {};
    tb_pulse_counts counts = {};
    uint64_t now_ns = 0;

    /* For four seconds, these counters grow. */
    std::string after(const std::vector<uint64_t *> &growing, bool link_up = true)
    {
        for (int i = 0; i < 400; i++) {
            for (uint64_t *counter : growing)
                ++*counter;
            tb_pulse_sample(&pulse, &counts, link_up, now_ns += 10 * TB_MS);
        }
        return tb_pulse_fault(&pulse) ? tb_pulse_fault(&pulse) : "well";
    }
};

TEST_F(Pulse, IdlenessOverloadAStalledWorkerAndADeadLinkAreNotStuck)
{
    EXPECT_EQ(after({&counts.polls}), "well");
    EXPECT_EQ(after({&counts.polls, &counts.taken}), "well"); /* it counts none as sent */
    EXPECT_EQ(after({&counts.polls, &counts.received, &counts.dropped, &counts.taken,
                     &counts.refused, &counts.sent}),
              "well");
    EXPECT_EQ(after({&counts.dropped}), "well");
    EXPECT_EQ(after({&counts.polls, &counts.refused}, false), "well");
}

TEST_F(Pulse, ADeviceThatStillHearsIsStuckButNotDead)
{
    EXPECT_EQ(after({&counts.polls, &counts.taken, &counts.sent}), "well");
    EXPECT_MENTIONS(after({&counts.polls, &counts.taken, &counts.received}), "sends nothing");
    EXPECT_FALSE(tb_pulse_is_dead(&pulse));
    EXPECT_MENTIONS(after({&counts.polls, &counts.sent, &counts.dropped}), "delivers nothing");
    EXPECT_TRUE(tb_pulse_is_dead(&pulse));
    EXPECT_EQ(after({&counts.polls, &counts.received}), "well");
}

struct Start : testing::Test {
    void SetUp() override { GTEST_FLAG_SET(death_test_style, "threadsafe"); }
};

void hang()
{
    tb_patience_begin("nic", "try this", 200 * TB_MS);
    sleep(30);
}

void panic()
{
    tb_patience_begin("nic", "", TB_START_LIMIT_NS);
    rte_panic("no %s\n", "memory");
}

TEST_F(Start, ThatHangsOrPanicsEndsWithASentence)
{
    EXPECT_EXIT(hang(), testing::ExitedWithCode(1), "nic has not started after 0 s; try this\n$");
    EXPECT_EXIT(panic(), testing::ExitedWithCode(1), "DPDK gave up in panic: no memory; [^\n]*\n$");
}

/* With no hugepages and no size given. Prints the first failure, or else DPDK's arguments. */
void open_many(std::vector<std::string> words)
{
    std::vector<tb_device_spec> specs;
    specs.reserve(24);
    for (int i = 0; i < 24; i++)
        specs.push_back(spec_of("net_null" + std::to_string(i)));
    std::vector<char *> extra(words.size());
    std::transform(words.begin(), words.end(), extra.begin(),
                   [](auto &word) { return word.data(); });
    tb_eal_options options = {nullptr,     specs.data(), 24, 1, static_cast<int>(extra.size()),
                              extra.data()};
    tb_error error = {};
    bool good = tb_eal_start(&options, &error);
    for (const tb_device_spec &spec : specs)
        good = good && tb_device_open(&spec, 1, nullptr, &error);
    fputs(error.text, stderr);
    int count;
    char *const *arguments = tb_eal_arguments(&count);
    for (int i = 0; i < count; i++)
        fprintf(stderr, " %s", arguments[i]);
    _exit(!good);
}

TEST_F(Start, HasRoomForEveryDeviceAndRepeatsNoOptionOfTheUsers)
{
    EXPECT_EXIT(open_many({"--no-huge", "--no-pci", "--iova-mode=va", "--no-shconf"}),
                testing::ExitedWithCode(0),
                "^ treebeat --log-level=error -m[0-9]+ --lcores=[^ ]* --no-telemetry --no-huge "
                "--no-pci --iova-mode=va --no-shconf$");
}

} // namespace
