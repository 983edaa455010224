#include "port/support.h"

extern "C" {
#include "config/profile.h"
#include "port/profile.h"
}

namespace
{

struct Profile : testing::Test {
    TempDir dir;
    tb_error error = {};

    tb_profile load(tb_device_spec spec, const std::string &name = "")
    {
        tb_profile profile = {"refused"};
        if (tb_profile_attach(&spec, name.c_str(), &error))
            profile = *spec.profile;
        tb_profile_free(&spec);
        return profile;
    }
};

TEST_F(Profile, IsChosenByTheDriverOfAVdevOrInterface)
{
    EXPECT_STREQ(load(spec_of("net_memif3,role=server")).name, "memif");
    EXPECT_STREQ(load(spec_of("virtio_user0,path=/x")).name, "virtio");
    EXPECT_STREQ(load(spec_of("wan7")).name, "af_packet");
    EXPECT_STREQ(load(spec_of("wan7", TB_DRIVER_AF_XDP)).name, "af_xdp");
    EXPECT_STREQ(load(spec_of("net_null0")).name, "default");
}

TEST_F(Profile, IsChosenByPciId)
{
    setenv("SYSFS_PCI_DEVICES", dir.path.c_str(), 1);
    const char *cases[][3] = {
        {"0x15b3", "0x1017", "mlx5"},    {"0x8086", "0x1592", "ice"},
        {"0x8086", "0x1572", "i40e"},    {"0x8086", "0x1889", "iavf"},
        {"0x8086", "0x10fb", "ixgbe"},   {"0x1af4", "0x1041", "virtio"},
        {"0x8086", "0x10d3", "e1000"},   {"0x15ad", "0x07b0", "vmxnet3"},
        {"0x14e4", "0x1592", "default"},
    };
    for (auto [vendor, device, name] : cases) {
        dir.write("0000:3b:00.0/vendor", vendor);
        dir.write("0000:3b:00.0/device", device);
        EXPECT_STREQ(load(spec_of("3b:00.0")).name, name) << error.text;
    }
    unsetenv("SYSFS_PCI_DEVICES");
}

TEST_F(Profile, IsChosenByName)
{
    EXPECT_STREQ(load(spec_of("net_null0"), "ice").arguments, "rx_low_latency=1");
    EXPECT_STREQ(load(spec_of("net_null0"), "icy").name, "refused");
    EXPECT_MENTIONS(error.text, "no profile `icy`");
}

TEST_F(Profile, EverySettingIsRead)
{
    tb_profile profile = load(spec_of("wan7"), dir.write("mine.yaml", R"(
arguments: {a: 1, b: "[2,3]"}
rx-ring: 512
tx-ring: 128
rx-depth: 256
queues: 3
counter-interval: 250 ms
rss: [MPLS, l2-payload]
flows: mpls-by-label
timestamps: false
)"));
    EXPECT_STREQ(profile.name, "mine") << error.text;
    EXPECT_STREQ(profile.arguments, "a=1,b=[2,3]");
    EXPECT_EQ(profile.rx_ring, 512U);
    EXPECT_EQ(profile.tx_ring, 128U);
    EXPECT_EQ(profile.rx_depth, 256U);
    EXPECT_EQ(profile.max_queues, 3U);
    EXPECT_EQ(profile.counter_interval_ms, 250U);
    EXPECT_EQ(profile.rss, TB_RSS_MPLS | TB_RSS_L2_PAYLOAD);
    EXPECT_EQ(profile.flows, TB_FLOW_MPLS_BY_LABEL);
    EXPECT_FALSE(profile.timestamps);
}

TEST_F(Profile, ReachesTheDevice)
{
    tb_device_spec spec = spec_of("net_null0");
    std::string file = dir.write("small.yaml", "arguments: {size: 99}\nqueues: 2");
    ASSERT_TRUE(tb_profile_attach(&spec, file.c_str(), &error));
    Device device(spec, 4);
    tb_profile_free(&spec);
    ASSERT_GT(device.receive(), 0U);
    EXPECT_EQ(device.burst.frames[0].size, 99U);
    EXPECT_EQ(tb_device_queue_count(device.device), 2U);
}

TEST_F(Profile, AMistakeGivesFileLineAndCause)
{
    const std::pair<std::string, const char *> cases[] = {
        {"\nrx-rign: 512", "bad.yaml:2: `rx-rign` is not one of"},
        {"rx-ring: 500", "bad.yaml:1: a ring's size is a power of two"},
        {"rx-ring: -1", "from 64 to 32768"},
        {"queues: 1\nqueues: 2", "bad.yaml:2: `queues` is given twice"},
        {"rss: &loop [*loop]", "is not one of ip, udp"},
        {"rss: \"\\e[2J\"", "`` is not one of"},
        {"arguments: {a: \"1,b=2\"}", "one value"},
        {"arguments: {a: " + std::string(600, 'x') + "}", "longer than"},
        {"- rss", "expected settings"},
        {"rss: [ip", "bad.yaml:2:"},
        {std::string(20000, '['), "at most 16384 bytes"},
    };
    for (const auto &[text, cause] : cases) {
        EXPECT_STREQ(load(spec_of("wan7"), dir.write("bad.yaml", text)).name, "refused");
        EXPECT_MENTIONS(error.text, cause);
        EXPECT_TRUE(error.usage);
    }
}

} // namespace
