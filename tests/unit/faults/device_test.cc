// A device that is lost or stuck, and what that means for sessions on it and on another.
#include "faults/support.h"

namespace
{

struct DeviceTrouble : testing::Test {
    Network network;
    Node *near = nullptr;

    // A multihop peer runs on the first of two devices. The second listens, or else has a head.
    void start(bool sends = false)
    {
        near = &network.add(
            std::string("peers: {name: r, port: a, address: 192.0.2.1, interval: 10ms, "
                        "multihop: true}\n"
                        "ports: [{name: a, device: sim, addresses: 192.0.2.2/24},\n") +
            (sends ? "  {name: b, device: spare, addresses: 198.51.100.2/24}]\n"
                     "heads: {name: h, port: b, labels: 100, interval: 10ms}"
                   : "  {name: b, device: spare}]\ntails: {name: t, port: b, labels: 100}"));
        network.add(
            FAR_PORT +
            std::string("peers: {name: r, address: 192.0.2.2, interval: 10ms, multihop: true}"));
        set(1, {.link_up = true});
        network.run(3 * TB_SECOND);
        ASSERT_EQ(near->session(TB_TYPE_PEER).state, TB_UP);
    }

    void set(unsigned device, const tb_device_status &status)
    {
        tb_engine_set_device(near->engine, device, &status);
    }

    // Cuts the path while a device has this status.
    void cut(unsigned device, const tb_device_status &status)
    {
        network.passes = [](const Node &, const Node &, const Sent &) { return false; };
        for (int i = 0; i < 20; i++, network.run(10 * TB_MS))
            set(device, status);
    }

    bool is_suspect()
    {
        EXPECT_EQ(near->session(TB_TYPE_PEER).state, TB_DOWN);
        return near->session(TB_TYPE_PEER).suspect;
    }
};

TEST_F(DeviceTrouble, APulledCableIsNotSuspect)
{
    start();
    cut(0, {.link_up = false});
    EXPECT_FALSE(is_suspect());
}

TEST_F(DeviceTrouble, ALostDeviceIs)
{
    start();
    cut(0, {.link_fault = "it was reset"});
    EXPECT_TRUE(is_suspect());
    EXPECT_EQ(near->alarms("device-lost"), 1u);
}

TEST_F(DeviceTrouble, AndSoIsAStuckOne)
{
    start();
    cut(0, {.link_up = true, .stuck = "it sends nothing"});
    EXPECT_TRUE(is_suspect());
    EXPECT_EQ(near->alarms("device-stuck"), 1u);
}

TEST_F(DeviceTrouble, AnotherDeviceCastsNoDoubtIfNothingIsRoutedToIt)
{
    start();
    cut(1, {.link_fault = "it was reset"});
    EXPECT_FALSE(is_suspect());
}

TEST_F(DeviceTrouble, ButDoesIfThePacketsCouldHaveComeThatWay)
{
    start(true);
    cut(1, {.link_fault = "it was reset"});
    EXPECT_TRUE(is_suspect());
}

TEST_F(DeviceTrouble, FramesThatAnotherDeviceRefusedAreNotOurPeers)
{
    start(true);
    near->queues[1]->jammed = true;
    cut(1, {.link_up = true});
    EXPECT_GT(near->drops(TB_DROP_TX_FULL), 0u);
    EXPECT_FALSE(is_suspect());
}

} // namespace
