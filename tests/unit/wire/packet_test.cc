#include <cstring>
#include <random>

#include "wire/frames.h"

extern "C" {
#include "wire/encap.h"
#include "wire/packet.h"
}

namespace
{

const Bytes head = hex("20c30318 11223344 00000000 000186a0 000f4240 00000000");
const Bytes peer = hex("21e80518 00000001 00000002 00000003 00000004 00000005");
const Bytes source_tlv = hex("00000008 00000001 c0000201");
const Bytes source_tlv6 = hex("00000014 00000002") + raw("2001:db8::1");
const Ip ipv4{"192.0.2.1", "192.0.2.2"}, ipv6{"2001:db8::1", "2001:db8::2"};
const Ip inner4{"192.0.2.1", "127.0.0.1", 1}, inner6{"2001:db8::1", "100:0:0:1::5", 1};

// `start` is the Ethertype and whatever follows it.
Bytes ether(const std::string &start, const Bytes &rest)
{
    return hex("020000000002 020000000001" + start) + rest;
}

Bytes routed(const Ip &ip, const Bytes &payload = peer, uint16_t port = 3784)
{
    return ether(ip.is_ipv6() ? "86dd" : "0800", ip.udp(49152, port, payload));
}

Bytes labelled(const std::string &stack, const Ip &ip = inner4)
{
    return ether("8847" + stack, ip.udp(49152, 3784, head));
}

Bytes gach(const std::string &ach, const Bytes &payload)
{
    return ether("8847 003e80ff 0000d101" + ach, payload);
}

tb_drop verdict(const Bytes &frame, unsigned options = 0)
{
    tb_packet packet;
    Bytes exact = slice(frame, 0, frame.size());
    return tb_packet_parse(exact.data(), exact.size(), options, &packet);
}

// Parses over two different fillings, to show that every field is written.
tb_packet accepted(const Bytes &frame)
{
    tb_packet packets[2];
    for (int i : {0, 1}) {
        memset(&packets[i], i == 0 ? 0x55 : 0xaa, sizeof(tb_packet));
        EXPECT_STREQ(tb_drop_name(tb_packet_parse(frame.data(), frame.size(), 0, &packets[i])),
                     "accepted");
    }
    EXPECT_EQ(memcmp(&packets[0], &packets[1], offsetof(tb_packet, tos) + 1), 0);
    return packets[0];
}

std::vector<uint32_t> labels(const Bytes &frame)
{
    tb_packet packet = accepted(frame);
    return {packet.labels, packet.labels + packet.label_count};
}

Bytes written(const tb_bfd_control &control)
{
    Bytes bytes(TB_CONTROL_SIZE);
    tb_control_write(&control, bytes.data());
    return bytes;
}

TEST(Control, ReadsAndWritesEveryField)
{
    const tb_bfd_control expected = {
        TB_DIAG_CONTROL_EXPIRY, TB_UP, TB_FLAG_POLL | TB_FLAG_INDEPENDENT, 5, 1, 2, 3, 4, 5};
    tb_bfd_control control = accepted(routed(ipv4)).control;
    EXPECT_EQ(memcmp(&control, &expected, sizeof(control)), 0);
    EXPECT_EQ(written(expected), peer);
}

TEST(Control, ChecksRunInTheOrderOfRfc8562)
{
    // Each step mends the fault that the one before found.
    Bytes bytes = hex("40c50019 00000000 00000009 000186a0 000f4240 00000000");
    const std::tuple<tb_drop, size_t, const char *> steps[] = {
        {TB_DROP_VERSION, 0, "20"},
        {TB_DROP_LENGTH_SHORT, 1, "c1"},
        {TB_DROP_LENGTH_LONG, 3, "18"},
        {TB_DROP_ZERO_MULTIPLIER, 2, "03"},
        {TB_DROP_ZERO_DISCRIMINATOR, 7, "01"},
        {TB_DROP_MULTIPOINT_DISCRIMINATOR, 1, "c00318 00000001 00000000"},
        {TB_DROP_STATE_WITHOUT_DISCRIMINATOR, 1, "80"},
        {TB_DROP_STATE_WITHOUT_DISCRIMINATOR, 1, "40"},
        {TB_ACCEPT, 1, "00"},
        {TB_ACCEPT, 3, "17"},
        {TB_DROP_LENGTH_SHORT, 0, ""},
    };
    for (auto [drop, at, change] : steps) {
        EXPECT_EQ(verdict(routed(ipv4, bytes)), drop) << change;
        bytes = patched(bytes, at, change);
    }
}

TEST(Packet, GivesTheFieldsOfEitherIpVersion)
{
    for (const Ip &ip : {ipv4, ipv6}) {
        tb_packet packet = accepted(routed(ip, peer, 4784));
        EXPECT_EQ(packet.kind, TB_PACKET_CONTROL);
        EXPECT_EQ(text(packet.src), ip.src);
        EXPECT_EQ(text(packet.dst), ip.dst);
        EXPECT_EQ(packet.src_mac.bytes[5], 1);
        EXPECT_EQ(
            std::tie(packet.src_port, packet.dst_port, packet.ttl, packet.tos, packet.protocol),
            std::make_tuple(49152, 4784, 255, 0xc0, 17));
        EXPECT_EQ(std::tie(packet.network_offset, packet.payload_offset, packet.payload_size),
                  std::make_tuple(14, ip.is_ipv6() ? 62 : 42, 24));
        EXPECT_EQ(packet.stack_depth, 0);
    }
}

TEST(Packet, SkipsUpToTwoVlanTags)
{
    Bytes ip = ipv4.udp(49152, 3784, peer);
    for (const Bytes &frame : {ether("8100 c00b 0800", ip), ether("88a8 c00b 0800", ip)}) {
        EXPECT_EQ(tb_frame_vlan(frame.data(), frame.size()), 11);
        EXPECT_EQ(tb_frame_vlan(frame.data(), 15), 0);
        EXPECT_EQ(accepted(frame).network_offset, 18);
    }
    EXPECT_EQ(tb_frame_vlan(routed(ipv4).data(), 60), 0);
    EXPECT_EQ(verdict(ether("88a8 000b 8100 000c 0800", ip)), TB_ACCEPT);
    EXPECT_EQ(verdict(ether("88a8 000b 8100 000c 8100 000d 0800", ip)), TB_DROP_NOT_BFD);
}

TEST(Packet, IgnoresPaddingAfterAndInsideTheDatagram)
{
    EXPECT_EQ(accepted(routed(ipv4) + hex("deadbeef")).payload_size, 24);
    for (size_t padding = 1; padding < 20; padding++)
        EXPECT_EQ(accepted(routed(ipv6, peer + Bytes(padding, 0xfe))).payload_size, 24 + padding);
}

TEST(Packet, SkipsIpOptionsAndExtensionHeaders)
{
    EXPECT_EQ(accepted(routed({ipv4.src, ipv4.dst, 1, "94040000"})).payload_offset, 46);
    const char *two = "3c000502 00000100 1101010c 00000000 00000000 00000000";
    EXPECT_EQ(accepted(routed({ipv6.src, ipv6.dst, 1, two})).payload_offset, 86);
    EXPECT_EQ(verdict(routed({ipv6.src, ipv6.dst, 1, "00000104 00000000 11000104 00000000", 60})),
              TB_DROP_IP_HEADER);
}

TEST(Packet, AFirstFragmentIsDroppedAndLaterOnesAreOtherTraffic)
{
    EXPECT_EQ(verdict(routed({ipv4.src, ipv4.dst, 1, "", 0, 0x2000})), TB_DROP_FRAGMENT);
    EXPECT_EQ(verdict(routed({ipv4.src, ipv4.dst, 1, "", 0, 0x0001})), TB_DROP_NOT_BFD);
    EXPECT_EQ(verdict(routed({ipv4.src, ipv4.dst, 1, "", 0, 0x2000}, peer, 53)), TB_DROP_NOT_BFD);
    EXPECT_EQ(verdict(routed({ipv6.src, ipv6.dst, 1, "11000001 00000007", 44})), TB_DROP_FRAGMENT);
    EXPECT_EQ(verdict(routed({ipv6.src, ipv6.dst, 1, "11000008 00000007", 44})), TB_DROP_NOT_BFD);
}

TEST(Packet, EachBadLayerHasItsOwnReason)
{
    const Bytes good = routed(ipv4);
    EXPECT_EQ(verdict(patched(good, 14, "44")), TB_DROP_IP_HEADER);
    EXPECT_EQ(verdict(patched(good, 14, "65")), TB_DROP_IP_HEADER);
    EXPECT_EQ(verdict(patched(good, 16, "0013")), TB_DROP_IP_HEADER);
    EXPECT_EQ(verdict(patched(routed(ipv6), 14, "4c")), TB_DROP_IP_HEADER);
    EXPECT_EQ(verdict(patched(good, 22, "40")), TB_DROP_IP_CHECKSUM);
    EXPECT_EQ(verdict(patched(good, 38, "0007")), TB_DROP_UDP_LENGTH);
    EXPECT_EQ(verdict(patched(good, 38, "0021") + Bytes(1)), TB_DROP_UDP_LENGTH);
    EXPECT_EQ(verdict(patched(good, 65, "06")), TB_DROP_UDP_CHECKSUM);
    EXPECT_EQ(verdict(good + Bytes(65536)), TB_DROP_TOO_LONG);
}

TEST(Packet, TheSourceMustBeOneHost)
{
    for (const char *source : {"0.0.0.0", "224.0.0.5", "255.255.255.255"})
        EXPECT_EQ(verdict(routed({source, ipv4.dst})), TB_DROP_IP_HEADER) << source;
    for (const char *source : {"::", "ff02::1"})
        EXPECT_EQ(verdict(routed({source, ipv6.dst})), TB_DROP_IP_HEADER) << source;
}

TEST(Packet, IPv6WithoutAChecksumNeedsTheSetting)
{
    EXPECT_EQ(verdict(with16(routed(ipv4), 40, 0)), TB_ACCEPT);
    EXPECT_EQ(verdict(with16(routed(ipv6), 60, 0)), TB_DROP_UDP_ZERO_CHECKSUM);
    EXPECT_EQ(verdict(with16(routed(ipv6), 60, 0), TB_PARSE_ZERO_CHECKSUM), TB_ACCEPT);
}

TEST(Packet, ExactlyLinuxsUnfinishedChecksumPassesWithTheSetting)
{
    for (const Ip &ip : {ipv4, ipv6}) {
        size_t at = ip.is_ipv6() ? 60 : 40;
        uint16_t partial = plain_sum(ip.pseudo_header(17, 32));
        EXPECT_EQ(verdict(with16(routed(ip), at, partial)), TB_DROP_UDP_CHECKSUM);
        EXPECT_EQ(verdict(with16(routed(ip), at, partial), TB_PARSE_PARTIAL_CHECKSUM), TB_ACCEPT);
        EXPECT_EQ(verdict(with16(routed(ip), at, partial + 1), TB_PARSE_PARTIAL_CHECKSUM),
                  TB_DROP_UDP_CHECKSUM);
    }
}

TEST(Packet, AnySourcePortWillDo)
{
    for (uint16_t port : {1024, 3503, 35000})
        EXPECT_EQ(accepted(ether("0800", ipv4.udp(port, 3784, peer))).kind, TB_PACKET_CONTROL);
}

TEST(Packet, TellsTheKindsApart)
{
    Bytes ping = hex("08000000 00010001");
    EXPECT_EQ(accepted(routed(ipv4, hex("ff"), 3785)).kind, TB_PACKET_ECHO);
    EXPECT_EQ(accepted(ether("8847 003e81ff", inner6.udp(5000, 3503, ping))).kind,
              TB_PACKET_LSP_PING);
    EXPECT_EQ(accepted(ether("8847 003e81ff", ipv6.udp(3503, 5000, ping))).kind,
              TB_PACKET_LSP_PING);
    EXPECT_EQ(accepted(ether("0806", Bytes(28))).kind, TB_PACKET_HOST);
    for (const Bytes &frame :
         {ether("0800", ipv4.message(1, ping)), ether("0800", ipv4.message(2, ping)),
          ether("86dd", ipv6.message(58, ping))}) {
        EXPECT_EQ(accepted(padded(frame)).kind, TB_PACKET_HOST);
        EXPECT_EQ(accepted(padded(frame)).payload_size, 8);
    }
}

TEST(Packet, OtherTrafficIsNotCheckedAnyFurther)
{
    EXPECT_EQ(verdict(patched(routed(ipv4, peer, 53), 24, "0000")), TB_DROP_NOT_BFD);
    EXPECT_EQ(verdict(slice(ether("0800", ipv4.carrying(6, Bytes(900))), 0, 64)), TB_DROP_NOT_BFD);
    EXPECT_EQ(verdict(ether("88cc", Bytes(46))), TB_DROP_NOT_BFD);
    EXPECT_EQ(verdict(ether("8847 003e81ff", inner4.udp(49152, 3785, peer))), TB_DROP_NOT_BFD);
    EXPECT_EQ(verdict(ether("8847 003e81ff", ipv4.message(1, Bytes(8)))), TB_DROP_NOT_BFD);
    EXPECT_EQ(verdict(ether("8847 003e81ff 10000007", peer)), TB_DROP_NOT_BFD);
}

TEST(Labels, ReservedAndEntropyLabelsAreNoPartOfThePath)
{
    using Path = std::vector<uint32_t>;
    EXPECT_EQ(labels(labelled("003e81ff")), Path{1000});
    EXPECT_EQ(labels(ether("8848 003e81ff", inner6.udp(49152, 3784, head))), Path{1000});
    EXPECT_EQ(labels(labelled("000010ff 000000ff 003e80ff 000021ff", inner6)), Path{1000});
    EXPECT_EQ(labels(labelled("007d00ff 000070ff 12345000 003e81ff")), (Path{1000, 2000}));
    EXPECT_EQ(labels(labelled("003e80ff 000070ff 0000d100")), Path{1000});
    EXPECT_EQ(labels(labelled("000001ff")), Path{});
    EXPECT_EQ(labels(labelled("000100ff 000110ff 000120ff 000130ff fffff1ff")),
              (Path{0xfffff, 19, 18, 17}));

    tb_packet packet = accepted(labelled("007d0009 000070ff 12345000 003e81ff"));
    EXPECT_EQ(std::tie(packet.stack_depth, packet.label_ttl, packet.network_offset),
              std::make_tuple(4, 9, 30));
}

TEST(Labels, IllegalStacksAreDropped)
{
    for (const char *stack :
         {"000031ff", "003e80ff 000011ff", "003e80ff 000071ff", "0000e0ff 003e81ff",
          "0000d001 003e81ff", "0000d001 0000d101", "003e80ff 0000d100"})
        EXPECT_EQ(verdict(labelled(stack)), TB_DROP_LABEL_STACK) << stack;
    std::string deepest = "003e81ff";
    for (int i = 1; i < TB_STACK_MAX; i++)
        deepest.insert(0, "003e80ff");
    EXPECT_EQ(verdict(labelled(deepest)), TB_ACCEPT);
    EXPECT_EQ(verdict(labelled("003e80ff" + deepest)), TB_DROP_LABEL_STACK);
}

TEST(Labels, TheInnerDestinationMustEndInTheLsp)
{
    for (const char *dst : {"::1", "::ffff:127.9.9.9", "100:0:0:1:ffff::"})
        EXPECT_EQ(verdict(labelled("003e81ff", {ipv6.src, dst})), TB_ACCEPT) << dst;
    for (const Ip &ip : {ipv4, ipv6, Ip{ipv6.src, "::ffff:128.0.0.1"}, Ip{ipv6.src, "100::1"}})
        EXPECT_EQ(verdict(labelled("003e81ff", ip)), TB_DROP_DESTINATION) << ip.dst;
}

TEST(Gach, TheSourceAddressTlvNamesTheHead)
{
    tb_packet packet = accepted(gach("10ff0013", head + source_tlv + Bytes(5)));
    EXPECT_EQ(text(packet.src), "192.0.2.1");
    EXPECT_EQ(std::tie(packet.channel, packet.dst.family, packet.labels[0], packet.payload_size),
              std::make_tuple(0x13, TB_FAMILY_NONE, 1000U, 24));
    EXPECT_EQ(text(accepted(gach("10000013", head + source_tlv6)).src), "2001:db8::1");
    Bytes with_password = patched(head, 1, "c7031d") + hex("010501 6869");
    EXPECT_EQ(text(accepted(gach("10000013", with_password + source_tlv)).src), "192.0.2.1");
    EXPECT_EQ(accepted(gach("10000007", peer)).src.family, TB_FAMILY_NONE);
}

TEST(Gach, EachFaultHasItsOwnReason)
{
    EXPECT_EQ(verdict(gach("00000013", head + source_tlv)), TB_DROP_GACH_HEADER);
    EXPECT_EQ(verdict(gach("11000013", head + source_tlv)), TB_DROP_GACH_HEADER);
    EXPECT_EQ(verdict(gach("10000021", inner4.udp(49152, 3784, head))), TB_DROP_GACH_CHANNEL);
    EXPECT_EQ(verdict(gach("10000013", peer + source_tlv)), TB_DROP_GACH_MISMATCH);
    EXPECT_EQ(verdict(gach("10000007", head + source_tlv)), TB_DROP_GACH_MISMATCH);
    for (const char *tlv :
         {"", "00000000 00000000 00000000", "01000008 00000001 c0000201",
          "00000004 00000001 c0000201", "00000008 00000002 c0000201", "00000008 0000001a c0000201",
          "00000008 00000001 e0000001", "00000008 00000001 00000000"})
        EXPECT_EQ(verdict(gach("10000013", head + hex(tlv))), TB_DROP_SOURCE_TLV) << tlv;
}

std::vector<Bytes> every_shape()
{
    return {routed(ipv4),
            routed({ipv4.src, ipv4.dst, 1, "94040000"}, peer, 3503),
            routed({ipv6.src, ipv6.dst, 1, "11000502 00000100"}),
            ether("8100 000b 86dd",
                  Ip{ipv6.src, ipv6.dst, 1, "3a000502 00000100"}.message(58, Bytes(24))),
            labelled("007d00ff 000070ff 12345000 003e81ff", inner6),
            gach("10000007", peer),
            gach("10000013", head + source_tlv6)};
}

TEST(Packet, NoTruncatedFrameIsAccepted)
{
    for (const Bytes &frame : every_shape()) {
        accepted(frame);
        for (size_t size = 0; size < frame.size(); size++)
            EXPECT_NE(verdict(slice(frame, 0, size)), TB_ACCEPT) << size;
    }
}

TEST(Packet, WhatIsAcceptedAfterDamageLiesInsideTheFrame)
{
    std::mt19937 random(8562);
    for (const Bytes &shape : every_shape()) {
        for (int round = 0; round < 3000; round++) {
            Bytes frame = slice(shape, 0, shape.size());
            for (int damage = 0; damage < 2; damage++)
                frame[random() % frame.size()] = random();
            if (verdict(frame) != TB_ACCEPT)
                continue;
            tb_packet packet = accepted(frame);
            ASSERT_LE(packet.payload_offset + packet.payload_size, frame.size());
        }
    }
}

tb_encap encap(const Ip &ip, std::initializer_list<uint32_t> stack = {})
{
    tb_encap made{{}, addr(ip.src), addr(ip.dst), {{2, 0, 0, 0, 0, 1}}, {{2, 0, 0, 0, 0, 2}}};
    for (uint32_t label : stack)
        made.labels[made.label_count++] = label;
    made.src_port = 49152;
    made.dst_port = 3784;
    made.ttl = ip.ttl;
    made.dscp = TB_DSCP_CS6;
    return made;
}

Bytes built(const tb_encap &how, const Bytes &payload)
{
    Bytes frame(TB_ENCAP_OVERHEAD + payload.size(), 0xee);
    frame.resize(tb_encap_build(&how, payload.data(), payload.size(), frame.data()));
    return frame;
}

TEST(Encap, BuildsIpAndUdpAroundAnyPayload)
{
    for (const Ip &ip : {ipv4, ipv6})
        for (size_t size = 0; size < 70; size++)
            EXPECT_EQ(built(encap(ip), Bytes(size, 0xfd)), padded(routed(ip, Bytes(size, 0xfd))));
}

TEST(Encap, NeverSendsAZeroChecksum)
{
    Bytes cancelling = slice(routed(ipv6, Bytes(2)), 60, 2);
    EXPECT_EQ(slice(built(encap(ipv6), cancelling), 60, 2), hex("ffff"));
}

TEST(Encap, CarriesTheClassInTheTagAndEveryLabel)
{
    tb_encap how = encap(inner6, {2000, 7, 0x12345, 1000});
    how.vlan = 11;
    how.upstream_assigned = true;
    EXPECT_EQ(built(how, head), ether("8100 c00b 8848 007d0cff 00007cff 12345c00 003e8dff",
                                      inner6.udp(49152, 3784, head)));
}

TEST(Encap, LeavesImplicitNullOut)
{
    EXPECT_EQ(built(encap(inner4, {3}), peer), routed(inner4));
    EXPECT_EQ(built(encap(inner4, {1000, 3}), head), labelled("003e8dff"));
}

TEST(Encap, BuildsBothChannels)
{
    tb_encap how = encap(ipv4, {1000});
    how.dscp = 0;
    how.channel = TB_CHANNEL_MULTIPOINT;
    EXPECT_EQ(built(how, head), gach("10000013", head + source_tlv));
    how.src = addr(ipv6.src);
    EXPECT_EQ(built(how, head), gach("10000013", head + source_tlv6));
    how.channel = TB_CHANNEL_BFD;
    EXPECT_EQ(built(how, peer), padded(gach("10000007", peer)));
}

TEST(Encap, TheLargestFrameFitsTheOverhead)
{
    tb_encap how = encap(inner6, {16, 17, 18, 19, 20, 21, 22, 23});
    how.vlan = 1;
    EXPECT_LE(built(how, head).size(), head.size() + TB_ENCAP_OVERHEAD);
}

TEST_F(Captures, AristasPacketsHaveTheFieldsThatTsharkShows)
{
    std::map<std::string, int> seen;
    for (const Bytes &frame : frames("bfd-multihop.pcap")) {
        tb_packet packet = accepted(frame);
        const tb_bfd_control &bfd = packet.control;
        EXPECT_EQ(std::tie(bfd.state, bfd.flags, bfd.detect_mult, packet.ttl),
                  std::make_tuple(TB_UP, 0, 3, 255));
        char line[128];
        snprintf(line, sizeof(line), "%s %u %x %x %u %u %u", text(packet.src).c_str(),
                 packet.dst_port, bfd.my_discr, bfd.your_discr, bfd.desired_min_tx_us,
                 bfd.required_min_rx_us, bfd.required_min_echo_rx_us);
        seen[line]++;
    }
    const std::map<std::string, int> expected = {
        {"101.0.0.1 4784 457f7451 89860b19 300000 300000 300000", 12},
        {"101.0.0.12 4784 89860b19 457f7451 400000 400000 400000", 12},
        {"161.1.12.1 3784 7429abf9 d43a40c1 300000 300000 300000", 16},
    };
    EXPECT_EQ(seen, expected);
}

TEST_F(Captures, CienasTaggedPacketWithoutAChecksumIsAccepted)
{
    Bytes frame = frames("bfd_source_port_49152.pcap").at(0);
    EXPECT_EQ(tb_frame_vlan(frame.data(), frame.size()), 11);
    EXPECT_EQ(accepted(frame).control.flags, TB_FLAG_INDEPENDENT);
}

TEST_F(Captures, MicroBfdIsOtherTraffic)
{
    for (const Bytes &frame : frames("bfd-lag.pcap"))
        EXPECT_EQ(verdict(frame), TB_DROP_NOT_BFD);
}

} // namespace
