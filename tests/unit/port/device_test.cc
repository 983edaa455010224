/* The EAL, each case in a process of its own, and what all devices share. */
#include <fcntl.h>
#include <rte_mbuf.h>
#include <sched.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "port/support.h"

extern "C" {
#include "port/args.h"
#include "port/kind.h"
#include "port/pci.h"
#include "port/profile.h"
#include "port/wrap.h"
}

namespace
{

std::string ask_telemetry(const std::string &run_dir, const std::string &command)
{
    sockaddr_un address = {AF_UNIX};
    (run_dir + "/dpdk/rte/dpdk_telemetry.v2").copy(address.sun_path, sizeof(address.sun_path) - 1);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET, 0);
    char greeting[1024], reply[1024] = "";
    bool answered = connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof(address)) == 0 &&
                    read(fd, greeting, sizeof(greeting)) > 0 &&
                    write(fd, command.data(), command.size()) > 0 &&
                    read(fd, reply, sizeof(reply) - 1) > 0;
    close(fd);
    return answered ? reply : "no answer";
}

/* Prints what it finds on standard error, where nothing else may appear. */
void live_a_whole_life(const std::string &below)
{
    {
        TempDir dir;
        std::string run_dir = dir.path + below;
        std::filesystem::create_directories(run_dir);
        cpu_set_t before, after;
        sched_getaffinity(0, sizeof(before), &before);
        tb_eal_options options = {run_dir.c_str(), nullptr, 0, 1, 0, nullptr};
        tb_error error = {};
        tb_eal_start(&options, &error);
        sched_getaffinity(0, sizeof(after), &after);
        tb_eal_telemetry("/test/counters", "For a test", [](tb_telemetry *out) {
            tb_telemetry_put(out, "bad-ttl", UINT64_C(1) << 40);
        });
        std::string reply = ask_telemetry(run_dir, "/test/counters");
        tb_eal_stop();
        fprintf(stderr, "%s%s, affinity %s, files %s", error.text, reply.c_str(),
                CPU_EQUAL(&before, &after) ? "kept" : "changed",
                std::filesystem::is_empty(run_dir) ? "gone" : "left");
    }
    _exit(0);
}

void start_with(std::string argument)
{
    close(STDOUT_FILENO); /* DPDK prints its usage there */
    open("/dev/null", O_WRONLY);
    char *extra[] = {argument.data()};
    tb_eal_options options = {nullptr, nullptr, 0, 1, 1, extra};
    tb_error error = {};
    tb_eal_start(&options, &error);
    fputs(error.text, stderr);
    _exit(error.usage ? 2 : 1);
}

struct Eal : testing::Test {
    void SetUp() override { GTEST_FLAG_SET(death_test_style, "threadsafe"); }
};

TEST_F(Eal, IsQuietAnswersTelemetryAndLeavesNoFiles)
{
    EXPECT_EXIT(live_a_whole_life(""), testing::ExitedWithCode(0),
                "^..*test/counters\":.\"bad_ttl\":1099511627776.., affinity kept, files gone$");
}

TEST_F(Eal, StartsInADirectoryTooDeepForASocket)
{
    EXPECT_EXIT(live_a_whole_life("/" + std::string(120, 'd')), testing::ExitedWithCode(0),
                "^no answer, affinity kept, files gone$");
}

TEST_F(Eal, ABadArgumentIsTheUsersMistake)
{
    EXPECT_EXIT(start_with("--iova-mode=sideways"), testing::ExitedWithCode(2),
                "refuses the EAL arguments.*iova-mode");
}

TEST_F(Eal, MissingHugepagesComeWithTheCommandThatReservesThem)
{
    EXPECT_EXIT(start_with("--socket-mem=0,0,0,2000000"), testing::ExitedWithCode(1),
                "sysctl vm.nr_hugepages=");
}

TEST(Clock, KeepsTheKernelsRate)
{
    tb_clock_init();
    auto kernel_ns = [] {
        timespec now;
        clock_gettime(CLOCK_MONOTONIC_RAW, &now);
        return now.tv_sec * 1e9 + now.tv_nsec;
    };
    /* Each reading is bracketed, so a stall only loosens the check. */
    double outer = kernel_ns(), first = tb_clock_ns(), inner = kernel_ns();
    usleep(200000);
    double inner_end = kernel_ns(), last = tb_clock_ns(), outer_end = kernel_ns();
    EXPECT_GE(first, 1e9);
    EXPECT_GE(last - first, (inner_end - inner) * (1 - 1e-4));
    EXPECT_LE(last - first, (outer_end - outer) * (1 + 1e-4));
}

TEST(AnyDevice, GetsOnlyWhatItReports)
{
    tb_profile greedy = {"greedy", "", 1024, 64, 0, 0, UINT32_MAX, UINT32_MAX, true};
    tb_device_spec spec = spec_of("net_ring0");
    spec.profile = &greedy;
    spec.promiscuous = true;
    Device device(spec, 2);
    EXPECT_EQ(device.send(3), 3U);
    EXPECT_EQ(device.drain(), 3U);
    EXPECT_STREQ(device.status().time_source, "tsc");
    EXPECT_STREQ(device.status().profile, "greedy");

    Device twin("net_ring0,queues=1");
    EXPECT_MENTIONS(twin.error.text, "two different devices have this name");
}

TEST(AnyDevice, AnUnknownDriverIsNamedWithoutItsArguments)
{
    Device device("net_unheard0,secret=hush");
    EXPECT_MENTIONS(device.error.text, "net_unheard0: DPDK has no driver");
    EXPECT_EQ(strstr(device.error.text, "hush"), nullptr);
}

TEST(AnyDevice, IsToldByItsName)
{
    char name[TB_DEVICE_NAME_MAX];
    EXPECT_EQ(tb_device_kind("3B:00.1,rx_vec_en=0", name), TB_DEVICE_PCI);
    EXPECT_STREQ(name, "0000:3b:00.1");
    EXPECT_EQ(tb_device_kind("10000:01:00.0", name), TB_DEVICE_PCI);
    EXPECT_EQ(tb_device_kind("net_memif0,role=server", name), TB_DEVICE_VDEV);
    for (const char *interface : {"eth1", "ab", "eth0.11", "3b:00.1x"})
        EXPECT_EQ(tb_device_kind(interface, name), TB_DEVICE_LINUX) << interface;
}

TEST(AnyDevice, TheUsersArgumentsWinOverTheProfiles)
{
    tb_profile profile = {"p", "size=1,sizes=[1,2],mode=a"};
    tb_device_spec spec = spec_of("net_x,list=[3,mode=4],size=9");
    spec.profile = &profile;
    tb_args args;
    tb_args_from_spec(&args, &spec);
    EXPECT_STREQ(args.text, "list=[3,mode=4],size=9,sizes=[1,2],mode=a");
    tb_args_remove(&args, "mode");
    tb_args_remove(&args, "list");
    EXPECT_STREQ(args.text, "size=9,sizes=[1,2]");
}

TEST(Mtu, SizesTheBuffersOfADeviceThatHasNoneOfItsOwn)
{
    EXPECT_EQ(Device("net_null_usual").send_long(2000), TB_DROP_TOO_LONG);
    Device jumbo("net_null_jumbo,mtu=9216");
    EXPECT_EQ(jumbo.send_long(9230), TB_ACCEPT);
    EXPECT_GE(rte_pktmbuf_data_room_size(tb_device_pool(jumbo.device, 0)),
              RTE_PKTMBUF_HEADROOM + TB_FRAME_MAX);
    EXPECT_MENTIONS(Device("net_null_huge,mtu=9217").error.text, "from 1500 to 9216");
    EXPECT_MENTIONS(Device("net_memif_any,mtu=9000").error.text, "takes no `mtu`");
}

TEST(Pci, WhatIsWrongComesWithItsCure)
{
    TempDir sysfs;
    setenv("SYSFS_PCI_DEVICES", sysfs.path.c_str(), 1);
    auto finding = [&](const std::string &driver, bool hugepages) {
        std::string address = "ffff:00:00.0", link = sysfs.path + "/" + address + "/driver";
        if (!driver.empty()) {
            sysfs.write(address + "/vendor", "");
            std::filesystem::remove(link);
            std::filesystem::create_symlink("../drivers/" + driver, link);
        }
        tb_error error = {};
        return std::string(tb_pci_check(address.c_str(), hugepages, &error) ? "ok" : error.text);
    };
    EXPECT_MENTIONS(finding("", true), "dpdk-devbind.py --status");
    EXPECT_MENTIONS(finding("ice", true), "--bind=vfio-pci ffff:00:00.0");
    EXPECT_MENTIONS(finding("vfio-pci", true), "intel_iommu=on");
    sysfs.write("ffff:00:00.0/iommu_group/name", "vfio-noiommu\n");
    EXPECT_MENTIONS(finding("vfio-pci", false), "without an IOMMU, which needs hugepages");
    EXPECT_MENTIONS(finding("uio_pci_generic", false), "vm.nr_hugepages");
    EXPECT_EQ(finding("uio_pci_generic", true), "ok");
    EXPECT_EQ(finding("mlx5_core", false), "ok");
    unsetenv("SYSFS_PCI_DEVICES");
}

} // namespace
