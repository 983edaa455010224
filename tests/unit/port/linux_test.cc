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
    EXPECT_FALSE(far.burst.frames[0].service_tag);

    near.send(1, {0x88, 0xa8, 0x00, 0x64, 0x81, 0x00, 0x00, 0xc8, 0x88, 0xb5});
    ASSERT_TRUE(eventually([&] { return far.receive() == 1; }));
    EXPECT_EQ(far.burst.frames[0].vlan, 100);
    EXPECT_TRUE(far.burst.frames[0].service_tag);
    EXPECT_EQ(far.burst.frames[0].data[15], 0xc8);
}

TEST_F(Linux, LongFramesComeWholeAndInOrderOnceTheMtuAllows)
{
    Device near("near"), far("far");
    EXPECT_EQ(near.send_long(2000), TB_DROP_TOO_LONG);
    /* Going down leaves an error on the sockets, which must not cost a frame. */
    ASSERT_TRUE(
        shell("for i in near far; do ip link set $i mtu 20000 down; ip link set $i up; done"));
    ASSERT_TRUE(near.link_becomes(true) && far.link_becomes(true));
    for (size_t size : {9230, 1982, 1983, 15000, 4000}) {
        EXPECT_EQ(near.send_long(size), TB_ACCEPT);
        near.send(1);
    }
    EXPECT_EQ(far.await_sizes(10), (std::vector{9230, 70, 1982, 70, 1983, 70, -1, 70, 4000, 70}));
}

TEST_F(Linux, ANewMacAddressIsReported)
{
    Device near("near");
    ASSERT_TRUE(shell("ip link set near address 02:00:00:00:00:99"));
    EXPECT_EQ(near.status().mac.bytes[5], 0x99);
}

TEST_F(Linux, TheSameQueuesServeAnInterfaceThatIsMadeAgain)
{
    for (uint8_t driver : {TB_DRIVER_AF_PACKET, TB_DRIVER_AF_XDP}) {
        Device near("near"), far(spec_of("far", driver));
        if (!far.device && strstr(far.error.text, "AF_XDP needs root"))
            GTEST_SKIP() << far.error.text;
        const tb_queue *queue = far.queue();
        auto link_becomes = [&](bool up) {
            return eventually([&] {
                near.receive(), far.receive(); /* as their workers do */
                bool near_up = near.status().link_up;
                return far.status().link_up == up && near_up == up;
            });
        };
        /* The second time with the same index, and before anyone has looked. */
        for (bool watched : {true, false}) {
            std::string index = watched ? "" : "index " + std::to_string(if_nametoindex("far"));
            ASSERT_TRUE(shell("ip link del near"));
            if (watched) {
                ASSERT_TRUE(link_becomes(false));
                EXPECT_MENTIONS(far.status().link_fault, "far is gone");
                EXPECT_EQ(far.send(1), 0U);
            }
            ASSERT_TRUE(shell("ip link add far " + index + " type veth peer name near && " +
                              "ip link set near up && ip link set far up"));
            ASSERT_TRUE(link_becomes(true));
            EXPECT_EQ(far.status().link_fault, nullptr);
            EXPECT_TRUE(link_shows("far", "allmulti 1"));
            EXPECT_EQ(near.send(3) + far.send(4), 7U);
            EXPECT_EQ(far.await(3) + near.await(4), 7U);
        }
        EXPECT_EQ(far.queue(), queue);
    }
}

TEST_F(Linux, XdpTakesFramesThatFitAPage)
{
    ASSERT_TRUE(shell("ip link set near mtu 3000 && ip link set far mtu 3000"));
    Device near("near"), far(spec_of("far", TB_DRIVER_AF_XDP));
    if (!far.device && strstr(far.error.text, "AF_XDP needs root"))
        GTEST_SKIP() << far.error.text;
    ASSERT_TRUE(near.link_becomes(true) && far.link_becomes(true));
    for (auto [from, to] : {std::pair{&near, &far}, {&far, &near}}) {
        EXPECT_EQ(from->send_long(3014), TB_ACCEPT);
        EXPECT_EQ(to->await_sizes(1), std::vector{3014});
    }
    EXPECT_EQ(far.send_long(9000), TB_DROP_TOO_LONG);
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
    bool made = false;
    int fd = tb_tap_open("tap7", &mac, &made, &error);
    if (fd < 0 && strstr(error.text, "/dev/net/tun"))
        GTEST_SKIP() << error.text;
    ASSERT_GE(fd, 0) << error.text;
    EXPECT_TRUE(made);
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
        EXPECT_EQ(tb_tap_open(name, &mac, &made, &error), -1) << name;
    close(fd);
    ASSERT_GE(fd = tb_tap_open("tap7", &mac, &made, &error), 0) << error.text;
    EXPECT_FALSE(made);
    tb_tap_remove_on_close(fd);
    close(fd);
    EXPECT_EQ(if_nametoindex("tap7"), 0U);
}

} // namespace
