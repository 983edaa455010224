#include <sys/stat.h>

#include "cli/fixture.h"

namespace
{

const std::string cpu = "/sys/devices/system/cpu";
const std::string node = "/sys/devices/system/node/node";
const std::string nic = "/sys/bus/pci/devices/0000:3b:00.0";
const std::string pages = node + "1/hugepages/hugepages-2048kB";
const std::string clocks = "/sys/devices/system/clocksource/clocksource0";

// A healthy two-node server, which each test spoils in one way.
class Doctor : public Cli
{
  protected:
    void SetUp() override
    {
        Cli::SetUp();
        put("/proc/cpuinfo", "vendor_id\t: GenuineIntel\nflags\t: fpu constant_tsc nonstop_tsc");
        put(clocks + "/current_clocksource", "tsc");
        put(cpu + "/online", "0-7");
        put(cpu + "/isolated", "2,5-7");
        put(node + "0/cpulist", "0-3");
        put(node + "1/cpulist", "4-7");
        put(pages + "/nr_hugepages", "512");
        put(pages + "/free_hugepages", "500");
        put("/sys/class/iommu/dmar0", "");
        put(nic + "/numa_node", "1");
        put(nic + "/iommu_group/devices/0000:3b:00.0", "");
        bind_to(nic, "vfio-pci");
    }

    std::string place(const std::string &path)
    {
        std::string full = dir + "/root" + path;
        for (size_t at = dir.size(); (at = full.find('/', at + 1)) != std::string::npos;)
            mkdir(full.substr(0, at).c_str(), 0700);
        unlink(full.c_str());
        return full;
    }

    void put(const std::string &path, const std::string &text)
    {
        write_file(place(path), text + "\n");
    }

    void bind_to(const std::string &device, const std::string &driver)
    {
        ASSERT_EQ(symlink(("../../drivers/" + driver).c_str(), place(device + "/driver").c_str()),
                  0);
    }

    int examine(Words words = {"--device", "3B:00.0", "--core", "6"})
    {
        words.insert(words.begin(), {"doctor", "--root", dir + "/root"});
        return run(words);
    }
};

TEST_F(Doctor, AHealthyHostHasNothingToMend)
{
    EXPECT_EQ(examine(), 0);
    EXPECT_HAS(out, "6 ok, 0 warn, 0 fail");
    EXPECT_LE(widest_line(), 80u);
}

TEST_F(Doctor, MissingHugepagesAreFatalOnlyForAPciDeviceWithoutAnIommu)
{
    put(pages + "/free_hugepages", "0");
    EXPECT_EQ(examine(), 0);
    put(nic + "/iommu_group/name", "vfio-noiommu");
    EXPECT_EQ(examine(), 1);
    EXPECT_HAS(out, "echo 1024 > " + pages + "/nr_hugepages");
    EXPECT_EQ(read_file(dir + "/root" + pages + "/nr_hugepages"), "512\n");
    EXPECT_EQ(examine({"--device", "net_memif0,role=server", "--core", "6"}), 0);
    EXPECT_HAS(out, "warn  hugepages");
}

TEST_F(Doctor, AKernelDriverHasToGiveWayExceptOnMellanox)
{
    bind_to(nic, "ice");
    put(nic + "/net/ens1f0", "");
    EXPECT_EQ(examine(), 1);
    EXPECT_HAS(out, "ip link set ens1f0 down");
    EXPECT_HAS(out, "dpdk-devbind.py --bind=vfio-pci 0000:3b:00.0");
    bind_to(nic, "mlx5_core");
    place("/sys/class/iommu/dmar0");
    EXPECT_EQ(examine(), 0);
    put(nic + "/vendor", "0x15b3");
    bind_to(nic, "vfio-pci");
    EXPECT_EQ(examine(), 1);
    EXPECT_HAS(out, "--bind=mlx5_core");
}

TEST_F(Doctor, VfioNeedsAnIommuAndTheWholeGroup)
{
    put(nic + "/iommu_group/devices/0000:3b:00.1", "");
    bind_to("/sys/bus/pci/devices/0000:3b:00.1", "ice");
    EXPECT_EQ(examine(), 1);
    EXPECT_HAS(out, "--bind=vfio-pci 0000:3b:00.1");
    bind_to("/sys/bus/pci/devices/0000:3b:00.1", "vfio-pci");
    place("/sys/class/iommu/dmar0");
    EXPECT_EQ(examine(), 1);
    EXPECT_HAS(out, "intel_iommu=on iommu=pt");
    put("/sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y");
    EXPECT_EQ(examine(), 0);
    EXPECT_HAS(out, "warn  iommu");
}

TEST_F(Doctor, BadlyPlacedCoresAreNamed)
{
    put(cpu + "/cpu5/topology/thread_siblings_list", "4-5");
    put(cpu + "/cpu5/cpufreq/scaling_governor", "powersave");
    EXPECT_EQ(examine({"--json", "--device", "0000:3b:00.0", "--core", "2", "--core", "4", "--core",
                       "5"}),
              0);
    for (const char *part : {"core 2 is on node 0; take `cores` from 4-7", "may run on core 4 and",
                             "isolcpus=2,4,5 nohz_full=2,4,5", "cores 4 and 5 are threads",
                             "echo performance > /sys/devices/system/cpu/cpu5/"})
        EXPECT_HAS(out, part);
}

TEST_F(Doctor, AnIsolatedCoreIsOfNoUseUnlessItIsChosen)
{
    examine({"--json", "--device", "0000:3b:00.0"});
    EXPECT_HAS(out, "the worker runs on core 4 unless");
}

TEST_F(Doctor, ADevicesOwnNodeNeedsHugepagesToo)
{
    put(node + "0/hugepages/hugepages-2048kB/nr_hugepages", "0");
    put(nic + "/numa_node", "0");
    examine();
    EXPECT_HAS(out, "none are reserved on node 0");
}

TEST_F(Doctor, AnUnsteadyClockIsFound)
{
    put(clocks + "/current_clocksource", "hpet");
    examine();
    EXPECT_HAS(out, "found the TSC unstable");
    put(clocks + "/available_clocksource", "tsc hpet");
    examine();
    EXPECT_HAS(out, "echo tsc > " + clocks + "/current_clocksource");
    put("/proc/cpuinfo", "flags\t: constant_tsc nonstop_tsc_s3");
    EXPECT_EQ(examine(), 1);
    EXPECT_HAS(out, "max_cstate=1");
}

TEST_F(Doctor, WhatDoesNotExistIsAFailure)
{
    EXPECT_EQ(examine({"--device", "0000:01:00.0", "--device", "eth9", "--core", "8"}), 1);
    for (const char *part :
         {"no PCI device 0000:01:00.0", "no interface called eth9", "core 8 does not exist"})
        EXPECT_HAS(out, part);
    EXPECT_EQ(run({"doctor", "--root", dir + "/missing"}), 2);
}

TEST_F(Doctor, DevicesAndCoresComeFromTheDaemon)
{
    put(pages + "/free_hugepages", "0");
    answer(result(R"({"hugepages":true,"workers":[{"core":7}],)"
                  R"("ports":[{"device":"0000:3b:00.0,x=1"},{"device":"0000:3b:00.0,x=1"}]})"));
    EXPECT_EQ(examine({}), 0);
    EXPECT_HAS(out, "core 7: isolated");
    EXPECT_HAS(out, "6 ok, 0 warn, 0 fail");
}

} // namespace
