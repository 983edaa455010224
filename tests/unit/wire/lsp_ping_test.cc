#include <algorithm>
#include <random>

#include "wire/frames.h"

extern "C" {
#include "wire/lsp_ping.h"
#include "wire/packet.h"
}

namespace
{

const Bytes header = hex("00010001 01020000 0a0b0c0d 00000007 e0000001 80000000 00000000 00000000");
const Bytes reply_header =
    hex("00010000 02020301 0a0b0c0d 00000007 e0000001 80000000 e0000002 00000000");
const std::string ldp = "0001000c 00010005 c0000202 20000000 ";
const std::string v6a = " 20010db8 00000000 00000000 00000001 ",
                  v6b = " 20010db8 00000000 00000000 00000002 ";

struct Parsed : tb_lsp_ping {
    explicit Parsed(const Bytes &message)
        : tb_lsp_ping{}, bytes(slice(message, 0, message.size())),
          result(tb_lsp_ping_parse(bytes.data(), bytes.size(), this))
    {
    }

    Bytes bytes;
    tb_ping_result result;
};

Parsed request(const std::string &tlvs)
{
    return Parsed(header + hex(tlvs));
}

Parsed with_fecs(const std::string &sub_tlvs)
{
    return Parsed(header + be16(1) + be16(hex(sub_tlvs).size()) + hex(sub_tlvs));
}

Bytes built(const tb_lsp_ping &ping)
{
    Bytes bytes(TB_PING_SIZE_MAX + ping.pad_size, 0xee);
    bytes.resize(tb_lsp_ping_build(&ping, bytes.data(), bytes.size()));
    return bytes;
}

Bytes reply_to(const Parsed &ping, uint8_t code, uint8_t subcode)
{
    tb_lsp_ping reply;
    tb_lsp_ping_make_reply(&ping, code, subcode, 0xe000000200000000, &reply);
    return built(reply);
}

std::string describe(const tb_fec &fec)
{
    char line[256];
    snprintf(line, sizeof(line), "%s/%u p%u id%u t%u [%s %s] l%u o%u", text(fec.address).c_str(),
             fec.bits, fec.protocol, fec.id, fec.tunnel_id, text(fec.extended_id).c_str(),
             text(fec.sender).c_str(), fec.lsp_id, fec.opaque_size);
    return line;
}

const std::tuple<std::string, tb_fec_type, const char *> fecs[] = {
    {"00010005 c0000202 20000000", TB_FEC_LDP, "192.0.2.2/32 p0 id0 t0 [ ] l0 o0"},
    {"00020011" + v6a + "80000000", TB_FEC_LDP, "2001:db8::1/128 p0 id0 t0 [ ] l0 o0"},
    {"000c0005 c0000200 18000000", TB_FEC_BGP, "192.0.2.0/24 p0 id0 t0 [ ] l0 o0"},
    {"000d0011" + v6a + "80000000", TB_FEC_BGP, "2001:db8::1/128 p0 id0 t0 [ ] l0 o0"},
    {"000e0005 c0000202 20000000", TB_FEC_GENERIC, "192.0.2.2/32 p0 id0 t0 [ ] l0 o0"},
    {"000f0011" + v6a + "80000000", TB_FEC_GENERIC, "2001:db8::1/128 p0 id0 t0 [ ] l0 o0"},
    {"00220008 c0000202 20020000", TB_FEC_SR_PREFIX, "192.0.2.2/32 p2 id0 t0 [ ] l0 o0"},
    {"00230014" + v6a + "80010000", TB_FEC_SR_PREFIX, "2001:db8::1/128 p1 id0 t0 [ ] l0 o0"},
    {"00030014 c0000202 00000009 c0000203 c0000201 00000004", TB_FEC_RSVP,
     "192.0.2.2/0 p0 id0 t9 [192.0.2.3 192.0.2.1] l4 o0"},
    {"00040038" + v6b + "00000009" + v6b + v6a + "00000004", TB_FEC_RSVP,
     "2001:db8::2/0 p0 id0 t9 [2001:db8::2 2001:db8::1] l4 o0"},
    {"00100004 003e8000", TB_FEC_NIL, "/0 p0 id1000 t0 [ ] l0 o0"},
    {"00110014 00000005 00000009 c0000203 c0000201 00000004", TB_FEC_RSVP_P2MP,
     "/0 p0 id5 t9 [192.0.2.3 192.0.2.1] l4 o0"},
    {"0012002c 00000005 00000009" + v6b + v6a + "00000004", TB_FEC_RSVP_P2MP,
     "/0 p0 id5 t9 [2001:db8::2 2001:db8::1] l4 o0"},
    {"00130010 000104c0 00020100 07010004 00000005", TB_FEC_MLDP,
     "192.0.2.1/0 p0 id5 t0 [ ] l0 o0"},
    {"00130019 000210" + v6a + "0004 030001aa 000000", TB_FEC_MLDP,
     "2001:db8::1/0 p0 id0 t0 [ ] l0 o4"},
    {"0029000e 00010400 c0000201 00000005 00040000", TB_FEC_SR_P2MP,
     "192.0.2.1/0 p0 id5 t0 [ ] l4 o0"},
    {"0029001a 00021000" + v6a + "00000005 00040000", TB_FEC_SR_P2MP,
     "2001:db8::1/0 p0 id5 t0 [ ] l4 o0"},
};

const std::string every_tlv = ldp + "000f0004 11223344 000b0008 00030004 c0000209 000c0004 "
                                    "000001f4 000a0004 b8000000 00030005 02010203 04000000";

TEST(LspPing, ReadsAndWritesTheHeaderAndEveryTlv)
{
    Parsed ping = request(every_tlv);
    ASSERT_EQ(ping.result, TB_PING_OK);
    EXPECT_EQ(
        std::tie(ping.flags, ping.type, ping.reply_mode, ping.handle, ping.sequence, ping.sent_ntp),
        std::make_tuple(TB_PING_VALIDATE_FEC, TB_PING_REQUEST, TB_PING_MODE_UDP, 0x0a0b0c0dU, 7U,
                        0xe000000180000000));
    EXPECT_EQ(std::tie(ping.discriminator, ping.jitter_ms, ping.reply_tos, ping.pad_size),
              std::make_tuple(0x11223344U, 500U, 0xb8, 5));
    EXPECT_EQ(ping.responder, TB_PING_RESPONDER_NODE);
    EXPECT_EQ(text(ping.responder_address), "192.0.2.9");
    EXPECT_EQ(built(ping), ping.bytes);
}

TEST(LspPing, ReadsAndWritesEveryFec)
{
    for (const auto &[sub_tlv, type, description] : fecs) {
        Parsed ping = with_fecs(sub_tlv);
        EXPECT_EQ(ping.result, TB_PING_OK) << sub_tlv;
        EXPECT_EQ(ping.fecs[0].type, type);
        EXPECT_EQ(describe(ping.fecs[0]), description);
        EXPECT_EQ(built(ping), ping.bytes);
    }
}

TEST(LspPing, AFecOfAnyOtherLengthIsMalformed)
{
    for (const auto &[sub_tlv, type, description] : fecs) {
        Bytes good = hex(sub_tlv);
        for (size_t size = 0; size < 64; size++) {
            Bytes sub = with16(good, 2, size);
            sub.resize(4 + (size + 3) / 4 * 4);
            bool right = size == good[3] || (type == TB_FEC_SR_PREFIX && size + 2 == good[3]);
            EXPECT_EQ(Parsed(header + be16(1) + be16(sub.size()) + sub).result,
                      right ? TB_PING_OK : TB_PING_MALFORMED)
                << sub_tlv << " " << size;
        }
    }
}

TEST(LspPing, AnUnknownSrProtocolMeansAny)
{
    EXPECT_EQ(describe(with_fecs("00220008 c0000202 2009ffff").fecs[0]),
              "192.0.2.2/32 p0 id0 t0 [ ] l0 o0");
}

TEST(LspPing, KnownFecsThatCannotBeConfiguredKeepTheirPlace)
{
    Parsed ping =
        with_fecs("00010005 c0000201 20000000 0006000d 00000001 00000002 cb007100 18000000");
    EXPECT_EQ(std::tie(ping.result, ping.fec_count, ping.fecs[0].type, ping.fecs[1].type),
              std::make_tuple(TB_PING_OK, 2, TB_FEC_LDP, TB_FEC_NONE));
    Parsed overlong = with_fecs("0013004c 000104c0 00020100 43" + std::string(2 * 0x43, 'a'));
    EXPECT_EQ(std::tie(overlong.result, overlong.fecs[0].type),
              std::make_tuple(TB_PING_OK, TB_FEC_NONE));
}

TEST(LspPing, OptionalTlvsAreSkippedInAnyOrder)
{
    const std::string vendor = "fc00000c 00000009 00010004 00000004 ", bfd = "000f0004 00000001 ";
    const std::string orders[] = {
        vendor + ldp + bfd, bfd + vendor + ldp, bfd + ldp + "80000001 ff000000",
        "00050004 00000009 00010010 80000000 00010005 c0000202 20000000" + bfd};
    for (const std::string &tlvs : orders) {
        Parsed ping = request(tlvs);
        EXPECT_EQ(std::tie(ping.result, ping.fec_count, ping.discriminator),
                  std::make_tuple(TB_PING_OK, 1, 1U))
            << tlvs;
    }
}

TEST(LspPing, TlvsThatAreNotUnderstoodGoBackInTheReply)
{
    Parsed ping = request("7fff0001 aa000000" + ldp + "40000000");
    EXPECT_EQ(ping.result, TB_PING_NOT_UNDERSTOOD);
    Bytes errored = hex("7fff0001 aa000000 40000000");
    Bytes reply = reply_to(ping, ping.result, 0);
    EXPECT_EQ(reply, patched(reply_header, 6, "0200") + hex("0009000c") + errored);
    Parsed back(reply);
    EXPECT_EQ(Bytes(back.errored, back.errored + back.errored_size), errored);

    Parsed fec = with_fecs("03e70004 01020304");
    EXPECT_EQ(fec.result, TB_PING_NOT_UNDERSTOOD);
    EXPECT_EQ(Bytes(fec.errored, fec.errored + fec.errored_size),
              hex("00010008 03e70004 01020304"));
}

TEST(LspPing, HugeOffendersAreCutShort)
{
    Parsed ping(header + hex(ldp + "40002000") + Bytes(0x2000, 1) + hex("40010000"));
    EXPECT_EQ(std::tie(ping.result, ping.errored_size),
              std::make_tuple(TB_PING_NOT_UNDERSTOOD, TB_PING_ERRORED_MAX));
    EXPECT_EQ(slice(reply_to(ping, ping.result, 0), 32, 9), hex("00090200 400001fc 01"));
}

TEST(LspPing, AMalformedRequestKeepsOnlyItsHeader)
{
    const std::string faults[] = {"",
                                  "00010000",
                                  ldp + ldp,
                                  ldp + "00",
                                  ldp + "000f0004 00000000",
                                  ldp + "000f0002 00010000",
                                  ldp + "000f0004 00000001 000f0004 00000002",
                                  ldp + "00030000",
                                  ldp + "000b0008 00020004 c0000209",
                                  "7fff0000" + ldp + "80000004",
                                  "0001000c 00010005 c0000202 21000000",
                                  "00010014 00130010 000204c0 00020100 07010004 00000005"};
    for (const std::string &tlvs : faults) {
        Parsed ping = request(tlvs);
        EXPECT_EQ(ping.result, TB_PING_MALFORMED) << tlvs;
        EXPECT_EQ(built(ping), header);
    }
    EXPECT_EQ(Parsed(patched(header, 1, "02") + hex(ldp)).result, TB_PING_MALFORMED);
    const std::string mldp = "00130010 000104c0 00020100 07010004 00000005";
    EXPECT_EQ(with_fecs(mldp + mldp).result, TB_PING_MALFORMED);
    std::string deep;
    for (int depth = 1; depth <= TB_PING_FECS_MAX + 1; depth++)
        EXPECT_EQ(with_fecs(deep += "00100004 00000000").result,
                  depth <= TB_PING_FECS_MAX ? TB_PING_OK : TB_PING_MALFORMED);
}

TEST(LspPing, OnlyTheFirstResponderCounts)
{
    Parsed ping = request(ldp + "000b001c 00020010" + v6a + "00030004 c0000209");
    EXPECT_EQ(ping.responder, TB_PING_RESPONDER_EGRESS);
    EXPECT_EQ(built(ping), header + hex(ldp + "000b0014 00020010" + v6a));
    EXPECT_EQ(built(request(ldp + "000b0000")), header + hex(ldp));
    EXPECT_EQ(request(ldp + "000b0004 00050000").result, TB_PING_NOT_UNDERSTOOD);
}

TEST(LspPing, AReplyObeysThePadTlv)
{
    EXPECT_EQ(reply_to(request(ldp + "00030002 01aa0000"), 3, 1), reply_header);
    EXPECT_EQ(reply_to(request(ldp + "00030002 02aa0000"), 3, 1),
              reply_header + hex("00030002 02aa0000"));
}

TEST(LspPing, AReplyNeedsNoTlvsAndIgnoresThoseOfRequests)
{
    Parsed reply(reply_header + hex("000c0004 00000001 000b0001 00000000 7fff0000"));
    EXPECT_EQ(reply.result, TB_PING_OK);
    EXPECT_EQ(built(reply), reply_header);
    EXPECT_STREQ(tb_lsp_ping_code_text(reply.return_code), "egress for the FEC");
    EXPECT_STREQ(tb_lsp_ping_code_text(200), "unknown return code");
}

TEST(LspPing, OnlyACutBetweenTlvsGoesUnnoticed)
{
    Parsed whole = request(every_tlv);
    const std::vector<size_t> ends = {48, 56, 68, 76, 84, 93, 94, 95}; // the last may lack padding
    for (size_t size = 0; size < whole.bytes.size(); size++) {
        tb_ping_result expected = size < 32 ? TB_PING_UNUSABLE : TB_PING_MALFORMED;
        if (std::count(ends.begin(), ends.end(), size) != 0)
            expected = TB_PING_OK;
        Bytes cut = slice(whole.bytes, 0, size);
        EXPECT_EQ(Parsed(cut).result, expected) << size;
        EXPECT_EQ(tb_lsp_ping_build(&whole, cut.data(), cut.size()), 0U);
    }
    EXPECT_EQ(Parsed(patched(whole.bytes, 4, "03")).result, TB_PING_UNUSABLE);
}

TEST(LspPing, AnyDamagedRequestGetsAWellFormedReply)
{
    std::mt19937 random(8029);
    for (int round = 0; round < 3000; round++) {
        Bytes bytes = with_fecs(std::get<0>(fecs[round % std::size(fecs)])).bytes +
                      hex(every_tlv.substr(ldp.size()));
        bytes[32 + random() % (bytes.size() - 32)] = random();
        Parsed ping(bytes);
        ASSERT_EQ(Parsed(reply_to(ping, ping.result, 0)).result, TB_PING_OK);
    }
}

TEST(Ntp, CountsFrom1900AndSurvives2036)
{
    EXPECT_EQ(tb_ntp_from_unix_ns(500000000), 0x83aa7e8080000000);
    EXPECT_EQ(tb_ntp_from_unix_ns(2085978497000000000), 0x100000000U);
    EXPECT_EQ(tb_ntp_from_unix_ns(1797724800999999999), 0xeed19900fffffffb);
}

TEST_F(Captures, LdpRequestsAndRepliesParseFromTheLabelStackOn)
{
    std::map<std::string, int> seen;
    for (const Bytes &ppp : frames("lspping-fec-ldp.pcap")) {
        bool mpls = ppp.at(2) == 0x02;
        Bytes frame = Bytes(12) + hex(mpls ? "8847" : "0800") + slice(ppp, 4, ppp.size() - 4);
        tb_packet packet;
        if (tb_packet_parse(frame.data(), frame.size(), 0, &packet) != TB_ACCEPT)
            continue;
        Parsed ping(slice(frame, packet.payload_offset, packet.payload_size));
        EXPECT_EQ(ping.result, TB_PING_OK);
        EXPECT_EQ(built(ping), ping.bytes);
        seen[mpls ? std::to_string(packet.labels[0]) + " " + text(ping.fecs[0].address)
                  : tb_lsp_ping_code_text(ping.return_code)]++;
    }
    const std::map<std::string, int> expected = {{"100688 12.1.1.1", 5}, {"egress for the FEC", 5}};
    EXPECT_EQ(seen, expected);
}

} // namespace
