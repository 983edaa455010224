// The tap, with a datagram socket in the kernel's place.
#include "frr/bfdd.h"

extern "C" {
#include "engine/frames.h"
}

namespace
{

const std::string TO_US = "020000000001 020000000002";
const std::string FROM_US = "020000000002 020000000001";

class Tap : public Offload
{
  protected:
    void open(const std::string &port_keys, const std::string &rest = "")
    {
        start("dataplane: {max-sessions: 10, event-ring: 1024}\n"
              "ports: [{name: core0, device: sim, tap: tap0, addresses: 192.0.2.1/24, " +
              port_keys + "}]\n" + rest);
        int ends[2];
        ASSERT_EQ(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends), 0);
        us->engine->taps[0] = ends[1];
        kernel.fd = ends[0];
        network.run(100 * TB_MS);
    }

    Bytes to_kernel(const Bytes &frame)
    {
        us->receive(frame);
        network.run(TB_MS);
        Bytes got(TB_FRAME_MAX);
        got.resize(std::max<ssize_t>(recv(kernel.fd, got.data(), got.size(), 0), 0));
        return got;
    }

    Bytes from_kernel(const Bytes &frame)
    {
        us->sent.clear();
        EXPECT_GT(send(kernel.fd, frame.data(), frame.size(), 0), 0);
        tb_tap_from_kernel(us->engine, 0);
        network.run(0);
        return us->sent.empty() ? Bytes{} : us->sent[0].frame;
    }

    Bfdd kernel; // only for its descriptor
};

TEST_F(Tap, IsThePortWithoutItsVlanTag)
{
    const std::string lldp = "88cc" + std::string(100, 'a');
    open("vlan: 11");
    EXPECT_EQ(to_kernel(hex(TO_US + "8100 000b" + lldp)), hex(TO_US + lldp));
    EXPECT_EQ(to_kernel(hex(TO_US + "8100 000c" + lldp)), Bytes{});
    EXPECT_EQ(from_kernel(hex(FROM_US + lldp)), hex(FROM_US + "8100 000b" + lldp));
}

TEST_F(Tap, WeAnswerArpForAsLongAsTheKernelDoesNot)
{
    const Bytes question =
        hex("ffffffffffff 020000000002 0806 0001 0800 0604 0001 020000000002 c0000202"
            "000000000000 c0000201");
    const Bytes answer =
        hex(FROM_US + "0806 0001 0800 0604 0002 020000000001 c0000201 020000000002 c0000202");
    auto we_answer = [&] {
        us->sent.clear();
        EXPECT_EQ(to_kernel(question), question);
        return !us->sent.empty() && slice(us->sent[0].frame, 0, answer.size()) == answer;
    };
    open("");
    for (int round = 0; round < 2; round++) {
        EXPECT_FALSE(we_answer());
        from_kernel(answer);
        network.run(TB_SECOND);
        EXPECT_EQ(us->alarms("tap-address"), round + 0u);

        EXPECT_FALSE(we_answer());
        network.run(TB_SECOND);
        EXPECT_TRUE(we_answer());
        from_kernel(answer);
        EXPECT_EQ(us->alarms("tap-address"), round + 1u);
    }
}

TEST_F(Tap, CarriesJumboFramesWithoutEitherTag)
{
    const std::string body = "88b5" + std::string(size_t{2} * 9216, 'a');
    open("vlan: [100, 200], vlan-type: 802.1ad");
    EXPECT_EQ(to_kernel(hex(TO_US + "88a8 0064 8100 00c8" + body)), hex(TO_US + body));
    EXPECT_EQ(from_kernel(hex(FROM_US + body)), hex(FROM_US + "88a8 0064 8100 00c8" + body));
    EXPECT_EQ(from_kernel(hex(FROM_US + body) + Bytes(100)), Bytes{});
    EXPECT_EQ(us->drops(TB_DROP_TOO_LONG), 1u);
}

TEST_F(Tap, GetsRoutedPacketsWithoutTheirExplicitNull)
{
    Bytes v4 = Ip{"192.0.2.2", "192.0.2.1"}.carrying(6, Bytes(40));
    Bytes v6 = Ip{"2001:db8::2", "2001:db8::1"}.carrying(6, Bytes(40));
    open("");
    EXPECT_EQ(to_kernel(hex(TO_US + "8847 000001ff") + v4), hex(TO_US + "0800") + v4);
    EXPECT_EQ(to_kernel(hex(TO_US + "8847 000021ff") + v6), hex(TO_US + "86dd") + v6);
    EXPECT_EQ(to_kernel(hex(TO_US + "8847 003e81ff") + v4), hex(TO_US + "8847 003e81ff") + v4);
}

TEST_F(Tap, FinishesOnlyTheChecksumThatLinuxLeftToTheNic)
{
    auto syn = [](const std::string &checksum) {
        return hex(TO_US + "0800 4500 0028 0000 4000 4006 b6cc c0000202 c0000201" +
                   "c000 00b3 00000001 00000000 5002 1000" + checksum + "0000 000000000000");
    };
    open("");
    EXPECT_EQ(to_kernel(syn("841e")), syn("841e"));
    us->engine->plane.ports[0].parse_options |= TB_PARSE_PARTIAL_CHECKSUM;
    EXPECT_EQ(to_kernel(syn("841e")), syn("5b2a"));
    EXPECT_EQ(to_kernel(syn("5b2a")), syn("5b2a"));
    EXPECT_EQ(to_kernel(syn("841f")), syn("841f"));
}

TEST_F(Tap, KeepsTheKernelsBfdFromAPeerThatIsOurs)
{
    auto down_to = [](const std::string &checksum_and_addresses) {
        return hex(FROM_US + "0800 4500 0034 0000 4000 ff11" + checksum_and_addresses +
                   "c000 0ec8 0020 0000 20400318 00000001 00000000 000f4240 000f4240 00000000");
    };
    Bytes ours = down_to("f7b4 c0000201 c0000202"), other = down_to("f7b3 c0000201 c0000203");
    open("", "peers: [{name: r1, address: 192.0.2.2}]");
    EXPECT_EQ(from_kernel(ours), Bytes{});
    EXPECT_EQ(us->drops(TB_DROP_TAP_RIVAL), 1u);
    EXPECT_EQ(from_kernel(other), other);
}

} // namespace
