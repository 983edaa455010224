/* AF_PACKET, AF_XDP and the tap, on a veth pair in a network namespace that each test makes. */
#include <fcntl.h>
#include <net/if.h>
#include <sched.h>

#include "port/support.h"

extern "C" {
#include "port/tap.h"
}

/* DPDK 22.11's AF_XDP driver miscounts the references to this, and never frees it. */
extern "C" const char *__lsan_default_suppressions()
{
    return "leak:xsk_umem__create";
}

namespace
{

bool shell(const std::string &command)
{
    return system(("PATH=$PATH:/usr/sbin:/sbin; " + command).c_str()) == 0;
}

bool link_shows(const std::string &name, const std::string &pattern)
{
    return shell("ip -d link show dev " + name + " | grep -q '" + pattern + "'");
}

/* Without root, the suite reruns these tests in a user namespace of their own. */
TEST(LinuxAsOrdinaryUser, PassesInAUserNamespace)
{
    if (geteuid() == 0 || !shell("unshare -Urn true"))
        GTEST_SKIP() << "for users other than root who may make namespaces";
    std::string self = std::filesystem::read_symlink("/proc/self/exe");
    EXPECT_TRUE(shell("unshare -Urn '" + self + "' --gtest_brief=1 --gtest_filter='Linux.*'"));
}

struct Linux : testing::Test {
    int home = -1;

    void SetUp() override
    {
        start_eal_once();
        home = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);
        if (unshare(CLONE_NEWNET) < 0)
            GTEST_SKIP() << "cannot make a network namespace";
        std::ofstream("/proc/sys/net/ipv6/conf/default/disable_ipv6") << 1;
        ASSERT_TRUE(shell("ip link add near type veth peer name far && ip link set near up && "
                          "ip link set far up"));
        ASSERT_TRUE(eventually([] { return link_shows("near", "state UP"); }));
    }

    void TearDown() override
    {
        setns(home, CLONE_NEWNET);
        close(home);
    }
};

TEST_F(Linux, HearsTheWireButNothingThatGoesOut)
{
    Device near("near"), beside("near"), far("far");
    EXPECT_EQ(near.send(10), 10U);
    EXPECT_EQ(far.await(10), 10U);
    EXPECT_EQ(near.drain() + beside.drain(), 0U);
    EXPECT_TRUE(tb_device_has_partial_checksums(near.device));
}

TEST_F(Linux, ReportsTheTagThatTheKernelStripped)
{
    Device near("near"), far("far");
    near.send(1, {0x81, 0x00, 0xc0, 0x0b, 0x88, 0xb5});
    ASSERT_TRUE(eventually([&] { return far.receive() == 1; }));
    EXPECT_EQ(far.burst.frames[0].vlan, 11);
    EXPECT_EQ(far.burst.frames[0].data[13], 0xb5);
}

TEST_F(Linux, HoldsItsDepthAndCountsWhatTheKernelDrops)
{
    Device near("near"), far("far,framecnt=128");
    for (int i = 0; i < 5; i++)
        near.send(40);
    EXPECT_TRUE(eventually([&] { return far.status().rx_dropped == 72; }));
    EXPECT_EQ(far.drain(), 128U);
    EXPECT_EQ(far.queue()->depth, 128U);
}

TEST_F(Linux, SeveralQueuesShareTheFrames)
{
    Device near("near"), far(spec_of("far,framecnt=256"), 2);
    near.send(50);
    unsigned count = 0;
    eventually([&] { return (count += far.drain(0) + far.drain(1)) >= 50; });
    EXPECT_EQ(count, 50U);
}

TEST_F(Linux, NothingSentWhileTheLinkIsDownComesOutLater)
{
    Device near("near"), far("far");
    for (std::string end : {"near", "far"}) {
        ASSERT_TRUE(shell("ip link set " + end + " down"));
        EXPECT_TRUE(near.link_becomes(false));
        for (int i = 0; i < 200; i++)
            near.send(TB_BURST);
        ASSERT_TRUE(shell("ip link set " + end + " up"));
        EXPECT_TRUE(near.link_becomes(true) && far.link_becomes(true));
        EXPECT_EQ(near.send(3), 3U);
        EXPECT_EQ(far.await(3), 3U);
    }
}

TEST_F(Linux, FramesThatAFirewallRefusesHoldUpNoOthers)
{
    Device near("near"), far("far");
    ASSERT_TRUE(shell("nft 'table netdev t { chain c { type filter hook egress device near "
                      "priority 0; numgen inc mod 2 == 0 drop; }; }'"));
    for (int i = 0; i < 200; i++) {
        ASSERT_EQ(near.send(TB_BURST), TB_BURST / 2U);
        ASSERT_EQ(far.await(TB_BURST / 2), TB_BURST / 2U);
    }
}

TEST_F(Linux, AStuckInterfaceDoesNotBlockTheSender)
{
    Device near("near");
    ASSERT_TRUE(shell("tc qdisc add dev near root tbf rate 8bit burst 2000 limit 100000000"));
    unsigned accepted = TB_BURST;
    for (int i = 0; i < 2000 && accepted > 0; i++)
        accepted = near.send(TB_BURST);
    EXPECT_EQ(accepted, 0U);
}

TEST_F(Linux, OpensItsFiltersAndLeavesTheFlagsAsTheyWere)
{
    ASSERT_TRUE(shell("ip link set far promisc on"));
    {
        tb_device_spec spec = spec_of("near");
        spec.promiscuous = true;
        Device near(spec), far("far");
        EXPECT_TRUE(link_shows("near", "promiscuity 1.*allmulti 1"));
    }
    EXPECT_TRUE(link_shows("near", "promiscuity 0.*allmulti 0"));
    EXPECT_TRUE(link_shows("far", "PROMISC"));
}

TEST_F(Linux, AMissingInterfaceIsNamed)
{
    Device device("nowhere");
    EXPECT_MENTIONS(device.error.text, "no interface nowhere; `ip link`");
}

TEST_F(Linux, XdpCarriesFramesAndCountsAnOverflow)
{
    Device near("near"), far(spec_of("far", TB_DRIVER_AF_XDP));
    if (!far.device && strstr(far.error.text, "AF_XDP needs root"))
        GTEST_SKIP() << far.error.text;
    ASSERT_TRUE(near.link_becomes(true) && far.link_becomes(true));
    EXPECT_EQ(far.send(5), 5U);
    EXPECT_EQ(near.await(5), 5U);
    unsigned sent = 0;
    for (int i = 0; i < 40; i++)
        sent += near.send(TB_BURST);
    EXPECT_TRUE(eventually([&] { return far.status().rx_dropped == sent - far.queue()->depth; }));
    EXPECT_EQ(far.drain(), far.queue()->depth);
}

TEST_F(Linux, ATapCarriesFramesAndFollowsItsCarrier)
{
    tb_mac mac = {{2, 0, 0, 0, 0, 9}};
    tb_error error = {};
    int fd = tb_tap_open("tap7", &mac, &error);
    if (fd < 0 && strstr(error.text, "/dev/net/tun"))
        GTEST_SKIP() << error.text;
    ASSERT_GE(fd, 0) << error.text;
    EXPECT_TRUE(link_shows("tap7", "ether 02:00:00:00:00:09"));
    uint8_t frame[TB_FRAME_MAX];
    EXPECT_EQ(read(fd, frame, sizeof(frame)), -1);
    {
        Device kernel_side("tap7");
        ASSERT_TRUE(kernel_side.link_becomes(true));
        kernel_side.send(1);
        EXPECT_TRUE(eventually([&] { return read(fd, frame, sizeof(frame)) == 70; }));
    }
    EXPECT_TRUE(tb_tap_set_carrier(fd, false));
    EXPECT_FALSE(link_shows("tap7", "LOWER_UP"));

    for (const char *name : {"tap7", "near", "", "tap%d", "a-name-far-too-long"})
        EXPECT_EQ(tb_tap_open(name, &mac, &error), -1) << name;
    close(fd);
    EXPECT_EQ(if_nametoindex("tap7"), 0U);
}

} // namespace
