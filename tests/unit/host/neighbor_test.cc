// ARP, Neighbor Discovery and ping.
#include <algorithm>

#include "host/link.h"

namespace
{

const std::string broadcast = " ffffffffffff ", new_mac = " 020000000009 ",
                  no_mac = " 000000000000 ";
const Ip from_peer{"2001:db8::1", "2001:db8::2"}, to_peer{"2001:db8::2", "2001:db8::1"};

Bytes arp(const std::string &dst, int operation, const std::string &sender_mac, const char *sender,
          const std::string &target_mac, const char *target)
{
    return padded(hex(dst + sender_mac + "0806 0001 0800 0604") + be16(operation) +
                  hex(sender_mac) + raw(sender) + hex(target_mac) + raw(target));
}

const Bytes who_has_peer = arp(broadcast, 1, our_mac, "192.0.2.2", no_mac, "192.0.2.1");
const Bytes peer_is_at = arp(our_mac, 2, their_mac, "192.0.2.1", our_mac, "192.0.2.2");
const Bytes who_has_us = arp(broadcast, 1, their_mac, "192.0.2.1", no_mac, "192.0.2.2");

// `start` is the message up to its target.
Bytes nd_in(const Ip &ip, const char *start, const std::string &target, const std::string &options)
{
    return message_frame(our_mac, their_mac, ip, 58, hex(start) + raw(target) + hex(options));
}

Bytes nd_out(const std::string &dst_mac, const Ip &ip, const char *start, const std::string &target)
{
    Bytes option = hex((start[1] == '7' ? "0101" : "0201") + our_mac);
    return message_frame(dst_mac, our_mac, ip, 58, hex(start) + raw(target) + option);
}

const char solicit[] = "87000000 00000000", answer[] = "88000000 60000000";
const char unsolicited[] = "88000000 20000000";
const Bytes solicit_peer =
    nd_out("3333ff000001", {to_peer.src, "ff02::1:ff00:1"}, solicit, to_peer.dst);

class Neighbors : public Link
{
  protected:
    uint32_t hold(const char *address, const tb_mac *hint = nullptr, unsigned port = 0)
    {
        tb_addr parsed = addr(address);
        return tb_host_hold(host, port, &parsed, hint, now_ns);
    }

    Bytes mac_in(uint32_t cell)
    {
        Bytes mac(6);
        memcpy(mac.data(), &cells.at(cell), mac.size());
        return mac;
    }

    uint32_t resolved_peer()
    {
        uint32_t cell = hold("192.0.2.1");
        EXPECT_EQ(run(), Frames{who_has_peer});
        EXPECT_EQ(receive(peer_is_at), TB_ACCEPT);
        return cell;
    }
};

TEST_F(Neighbors, ArpResolvesAHeldNeighbour)
{
    start({"198.51.100.2/24", "192.0.2.2/24"});
    EXPECT_EQ(mac_in(resolved_peer()), hex(their_mac));
}

TEST_F(Neighbors, ASolicitationResolvesAHeldNeighbour)
{
    start();
    uint32_t cell = hold("2001:db8::1");
    EXPECT_EQ(run(), Frames{solicit_peer});
    EXPECT_EQ(cells[cell], 0U);
    EXPECT_EQ(receive(nd_in(from_peer, answer, from_peer.src, "0201" + their_mac)), TB_ACCEPT);
    EXPECT_EQ(mac_in(cell), hex(their_mac));
    EXPECT_EQ(run(31 * TB_SECOND - 5 * TB_MS),
              Frames{nd_out(their_mac, to_peer, solicit, to_peer.dst)});
    EXPECT_EQ(receive(nd_in(from_peer, "88000000 40000000", from_peer.src, "")), TB_ACCEPT);
    EXPECT_EQ(run(29 * TB_SECOND), Frames{});
}

TEST_F(Neighbors, ASilentNeighbourIsAlsoAskedFromTheLinkLocalAddressWhichThenStays)
{
    start();
    uint32_t cell = hold("2001:db8::1");
    Bytes other = nd_out("3333ff000001", {our_link_local, "ff02::1:ff00:1"}, solicit, to_peer.dst);
    EXPECT_EQ(run(5 * TB_SECOND), (Frames{solicit_peer, other, solicit_peer, other}));
    receive(nd_in({from_peer.src, our_link_local}, answer, from_peer.src, "0201" + their_mac));
    EXPECT_EQ(mac_in(cell), hex(their_mac));
    EXPECT_EQ(run(31 * TB_SECOND - 5 * TB_MS),
              Frames{nd_out(their_mac, {our_link_local, to_peer.dst}, solicit, to_peer.dst)});
}

TEST_F(Neighbors, RetriesBackOffAndNeverStop)
{
    start();
    std::vector<uint64_t> seconds;
    uint64_t start_ns = now_ns;
    watcher = [&](const uint8_t *) { seconds.push_back((now_ns - start_ns) / TB_SECOND); };
    hold("192.0.2.1");
    run(33 * TB_SECOND);
    EXPECT_EQ(seconds, (std::vector<uint64_t>{0, 1, 2, 4, 8, 16, 24, 32}));
}

TEST_F(Neighbors, AnUnansweredRefreshKeepsTheOldMac)
{
    start();
    uint32_t cell = resolved_peer();
    EXPECT_EQ(run(30 * TB_SECOND), Frames{});
    EXPECT_EQ(run(2 * TB_SECOND), (Frames{patched(who_has_peer, 0, their_mac), who_has_peer}));
    EXPECT_EQ(mac_in(cell), hex(their_mac));
}

TEST_F(Neighbors, DoubtAsksEveryoneButAtMostOnceASecond)
{
    start();
    uint32_t cell = resolved_peer();
    run(2 * TB_SECOND);
    for (int ms = 0; ms < 2500; ms++) {
        tb_host_doubt(host, cell, now_ns);
        ASSERT_EQ(run(), ms % 1000 == 0 ? Frames{who_has_peer} : Frames{}) << ms;
    }
    EXPECT_EQ(mac_in(cell), hex(their_mac));
}

TEST_F(Neighbors, AGratuitousArpChangesTheMac)
{
    start();
    uint32_t cell = resolved_peer();
    EXPECT_EQ(receive(arp(broadcast, 1, new_mac, "192.0.2.1", no_mac, "192.0.2.1")), TB_ACCEPT);
    EXPECT_EQ(mac_in(cell), hex(new_mac));
    EXPECT_EQ(taken(), Frames{});
}

TEST_F(Neighbors, AnAdvertisementChangesTheMacOnlyWithOverride)
{
    start();
    uint32_t cell = hold("2001:db8::1");
    receive(nd_in(from_peer, solicit, from_peer.dst, "0101" + their_mac));
    taken();
    const Ip to_all{from_peer.src, "ff02::1"};
    receive(nd_in(to_all, "88000000 00000000", from_peer.src, "0201" + new_mac));
    EXPECT_EQ(mac_in(cell), hex(their_mac));
    EXPECT_EQ(run(), Frames{solicit_peer});
    receive(nd_in(to_all, unsolicited, from_peer.src, "0201" + new_mac));
    EXPECT_EQ(mac_in(cell), hex(new_mac));
}

TEST_F(Neighbors, AStaticNeighbourIsNeverAskedOrChanged)
{
    tb_static_neighbor fixed = {addr("192.0.2.1"), {{2, 0, 0, 0, 0, 9}}};
    configs[0].neighbors = &fixed;
    configs[0].neighbor_count = 1;
    start();
    uint32_t cell = hold("192.0.2.1");
    receive(peer_is_at);
    tb_host_doubt(host, cell, now_ns);
    EXPECT_EQ(run(40 * TB_SECOND), Frames{});
    EXPECT_EQ(mac_in(cell), hex(new_mac));
}

TEST_F(Neighbors, AHintServesUntilTheNeighbourAnswers)
{
    start();
    const tb_mac hint = {{2, 0, 0, 0, 0, 9}};
    uint32_t cell = hold("192.0.2.1", &hint);
    EXPECT_EQ(mac_in(cell), hex(new_mac));
    resolved_peer();
    hold("192.0.2.1", &hint);
    EXPECT_EQ(mac_in(cell), hex(their_mac));
}

TEST_F(Neighbors, HoldsAreCountedAndCellsAreReusedEmpty)
{
    start({"192.0.2.2/24"}, 3);
    EXPECT_EQ(resolved_peer(), 1U);
    EXPECT_EQ(hold("192.0.2.1"), 1U);
    EXPECT_EQ(hold("192.0.2.1", nullptr, 1), 2U);
    EXPECT_EQ(cells[2], 0U);
    tb_host_release(host, 1);
    EXPECT_EQ(hold("192.0.2.9"), TB_NO_NEIGHBOR);
    tb_host_release(host, 1);
    tb_host_release(host, 2);
    EXPECT_EQ(run(40 * TB_SECOND), Frames{});
    EXPECT_EQ(hold("192.0.2.9"), 1U);
    EXPECT_EQ(cells[1], 0U);
}

TEST_F(Neighbors, AFullPortIsTriedAgainAndHoldsUpNoOther)
{
    start();
    full[0] = true;
    hold("192.0.2.1");
    hold("192.0.2.1", nullptr, 1);
    EXPECT_EQ(run(), Frames{arp(broadcast, 1, "020000000003", "0.0.0.0", no_mac, "192.0.2.1")});
    EXPECT_EQ(receive(arp(broadcast, 1, new_mac, "192.0.2.9", no_mac, "192.0.2.2")),
              TB_DROP_TX_FULL);
    full[0] = false;
    EXPECT_EQ(run(), Frames{who_has_peer});
}

TEST_F(Neighbors, ALinkThatComesUpAnnouncesAndResolvesAfresh)
{
    start();
    resolved_peer();
    tb_host_set_link(host, 0, false, now_ns);
    EXPECT_EQ(run(40 * TB_SECOND), Frames{});
    tb_host_set_link(host, 0, true, now_ns);
    Frames first = run(), later = run(5 * TB_SECOND);
    EXPECT_EQ(first.back(), who_has_peer);
    for (const Bytes &announcement :
         {arp(broadcast, 1, our_mac, "192.0.2.2", no_mac, "192.0.2.2"),
          nd_out("333300000001", {to_peer.src, "ff02::1"}, unsolicited, to_peer.src),
          nd_out("333300000001", {our_link_local, "ff02::1"}, unsolicited, our_link_local)}) {
        EXPECT_EQ(std::count(first.begin(), first.end(), announcement), 1);
        EXPECT_EQ(std::count(later.begin(), later.end(), announcement), 1);
    }
    tb_host_set_link(host, 0, true, now_ns);
    EXPECT_EQ(run(), Frames{});
}

TEST_F(Neighbors, AHundredThousandAreAskedAtABoundedRateAndResolve)
{
    constexpr uint32_t count = 100000;
    start({"10.0.0.1/8"}, count + 1);
    Bytes reply = arp(our_mac, 2, their_mac, "0.0.0.0", our_mac, "10.0.0.1");
    std::vector<uint32_t> asked;
    watcher = [&](const uint8_t *frame) { memcpy(&asked.emplace_back(), frame + 38, 4); };
    const tb_addr first = addr("10.1.0.0");
    for (uint32_t i = 0; i < count; i++) {
        tb_addr address = tb_addr_add(&first, i);
        ASSERT_EQ(tb_host_hold(host, 0, &address, nullptr, now_ns), i + 1);
    }
    run(TB_SECOND);
    EXPECT_NEAR(asked.size(), 20000, 250);
    run(4 * TB_SECOND);
    for (uint32_t address : asked) {
        memcpy(&reply[28], &address, 4);
        receive(reply);
    }
    EXPECT_EQ(std::count(cells.begin() + 1, cells.end(), 0), 0);
}

TEST_F(Neighbors, AFloodOfStrangersStarvesNobodyAndTakesNoCell)
{
    start();
    hold("192.0.2.1");
    Bytes flood = arp(broadcast, 1, new_mac, "10.0.0.0", no_mac, "192.0.2.2");
    int limited = 0;
    for (int i = 0; i < 5000; i++)
        limited += receive(with16(flood, 30, i)) == TB_DROP_HOST_RATE;
    EXPECT_EQ(limited, 4500);
    EXPECT_EQ(taken().size(), 500U);
    EXPECT_EQ(run(), Frames{who_has_peer});
    EXPECT_EQ(receive(who_has_us), TB_ACCEPT);
    EXPECT_EQ(taken().size(), 1U);
    EXPECT_EQ(hold("192.0.2.9"), 2U);
}

using Answers = Neighbors;

TEST_F(Answers, ArpIsAnsweredForOurAddressesOnTheirVlan)
{
    configs[0].vlan = 11;
    start();
    EXPECT_EQ(receive(who_has_us), TB_ACCEPT);
    Bytes reply = arp(their_mac, 2, our_mac, "192.0.2.2", their_mac, "192.0.2.1");
    EXPECT_EQ(taken(), Frames{slice(reply, 0, 12) + hex("8100c00b") + slice(reply, 12, 44)});
    EXPECT_EQ(receive(who_has_us, 1), TB_DROP_HOST_IGNORED);
    EXPECT_EQ(receive(patched(who_has_us, 41, "03")), TB_DROP_HOST_IGNORED);
    EXPECT_EQ(receive(patched(who_has_us, 14, "0006")), TB_DROP_HOST_IGNORED);
    EXPECT_EQ(receive(patched(who_has_us, 6, our_mac)), TB_DROP_HOST_IGNORED);
    EXPECT_EQ(receive(patched(who_has_us, 22, broadcast)), TB_DROP_HOST_MALFORMED);
    for (size_t size = 18; size < 42; size++)
        EXPECT_EQ(receive(slice(who_has_us, 0, size)), TB_DROP_HOST_MALFORMED);
    EXPECT_EQ(taken(), Frames{});
}

TEST_F(Answers, SolicitationsAreAnsweredAlsoForTheDerivedLinkLocal)
{
    start();
    for (const std::string &target : {from_peer.dst, our_link_local}) {
        receive(nd_in({from_peer.src, "ff02::1:ff00:2"}, solicit, target,
                      "0e01 000000000000 0101" + new_mac));
        EXPECT_EQ(taken(), Frames{nd_out(new_mac, {target, from_peer.src}, answer, target)});
    }
    receive(nd_in({"::", "ff02::1:ff00:2"}, solicit, from_peer.dst, ""));
    EXPECT_EQ(taken(),
              Frames{nd_out("333300000001", {to_peer.src, "ff02::1"}, unsolicited, to_peer.src)});
}

TEST_F(Answers, AConfiguredLinkLocalReplacesTheDerivedOne)
{
    start({"fe80::2/64"});
    EXPECT_EQ(receive(nd_in(from_peer, solicit, our_link_local, "")), TB_DROP_HOST_IGNORED);
    hold("2001:db8::1");
    EXPECT_EQ(run(),
              Frames{nd_out("3333ff000001", {"fe80::2", "ff02::1:ff00:1"}, solicit, to_peer.dst)});
}

TEST_F(Answers, InvalidNeighborDiscoveryChangesNothing)
{
    start();
    uint32_t cell = hold("2001:db8::1");
    const std::string &us = from_peer.dst, &peer = from_peer.src, option = "0101" + their_mac;
    const Bytes good = nd_in(from_peer, solicit, us, option);
    Frames invalid = {
        nd_in({peer, us, 254}, solicit, us, option),
        nd_in(from_peer, "87010000 00000000", us, option),
        nd_in(from_peer, solicit, "ff02::1", option),
        nd_in(from_peer, solicit, us, "0100" + their_mac),
        nd_in(from_peer, solicit, us, "0102" + their_mac),
        nd_in(from_peer, solicit, us, "0101" + broadcast),
        nd_in({"::", "ff02::1:ff00:2"}, solicit, us, option),
        nd_in({"::", us}, solicit, us, ""),
        nd_in({peer, "ff02::1"}, answer, peer, "0201" + their_mac),
        patched(good, 58, "01"),
    };
    for (size_t size = 4; size < 32; size++)
        if (size != 24)
            invalid.push_back(message_frame(our_mac, their_mac, from_peer, 58,
                                            with16(slice(good, 54, size), 2, 0)));
    for (size_t i = 0; i < invalid.size(); i++)
        EXPECT_EQ(receive(invalid[i]), TB_DROP_HOST_MALFORMED) << i;
    EXPECT_EQ(taken(), Frames{});
    EXPECT_EQ(cells[cell], 0U);
    EXPECT_EQ(receive(good), TB_ACCEPT);
}

Bytes ping_in(const Ip &ip, size_t size = 3)
{
    return message_frame(our_mac, their_mac, ip, ip.is_ipv6() ? 58 : 1,
                         hex(ip.is_ipv6() ? "80" : "08") + hex("000000 00010002") +
                             Bytes(size, 0x61));
}

TEST_F(Answers, PingIsAnsweredTheWayItCame)
{
    start();
    receive(ping_in({"203.0.113.9", "192.0.2.2"}));
    receive(ping_in(from_peer));
    receive(ping_in({"fe80::1", "ff02::1"}));
    Bytes reply = hex("81000000 00010002 616161");
    EXPECT_EQ(
        taken(),
        (Frames{message_frame(their_mac, our_mac, {"192.0.2.2", "203.0.113.9", 64}, 1,
                              patched(reply, 0, "00")),
                message_frame(their_mac, our_mac, {to_peer.src, to_peer.dst, 64}, 58, reply),
                message_frame(their_mac, our_mac, {our_link_local, "fe80::1", 64}, 58, reply)}));
    EXPECT_EQ(receive(ping_in({"192.0.2.1", "192.0.2.255"})), TB_DROP_HOST_IGNORED);
    EXPECT_EQ(receive(ping_in({"224.0.0.1", "192.0.2.2"})), TB_DROP_HOST_MALFORMED);
    EXPECT_EQ(receive(ping_in(from_peer, 9208)), TB_ACCEPT);
    EXPECT_EQ(receive(ping_in(from_peer, 9209)), TB_DROP_TOO_LONG);
}

TEST_F(Answers, APingFloodIsLimitedAndLeavesArpAlone)
{
    start();
    const Bytes ping = ping_in(from_peer);
    for (int i = 0; i < 1000; i++)
        receive(ping);
    EXPECT_EQ(taken().size(), 100U);
    EXPECT_EQ(receive(who_has_us), TB_ACCEPT);
}

TEST_F(Answers, BehindATapTheKernelAnswersButWeStillResolve)
{
    kernel_answers = true;
    start();
    for (const Bytes &frame :
         {who_has_us, nd_in(from_peer, solicit, from_peer.dst, ""), ping_in(from_peer)})
        EXPECT_EQ(receive(frame), TB_DROP_HOST_IGNORED);
    EXPECT_EQ(mac_in(resolved_peer()), hex(their_mac));
}

} // namespace
