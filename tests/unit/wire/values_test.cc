// Addresses, names, checksums and ranges of FECs.
#include <algorithm>
#include <cstring>
#include <random>
#include <set>

#include "wire/frames.h"

extern "C" {
#include "wire/checksum.h"
#include "wire/control.h"
#include "wire/fec.h"
}

namespace
{

TEST(Checksum, AgreesWithAByteWiseSumAtEverySizeAndAlignment)
{
    std::mt19937 random(1071);
    for (size_t size = 0; size < 300; size++) {
        Bytes bytes(size + 3, 0xff);
        if (size % 3 != 0)
            std::generate(bytes.begin(), bytes.end(), std::ref(random));
        for (size_t start = 0; start <= 3; start++)
            EXPECT_EQ(be16toh(tb_sum_fold(tb_sum(bytes.data() + start, size))),
                      plain_sum(slice(bytes, start, size)));
    }
}

TEST(Names, StatesAndDiagnosticsAreIanas)
{
    EXPECT_STREQ(tb_bfd_state_name(TB_ADMIN_DOWN), "admin-down");
    EXPECT_STREQ(tb_bfd_state_name(TB_UP), "up");
    EXPECT_STREQ(tb_bfd_diag_name(1), "control-expiry");
    EXPECT_STREQ(tb_bfd_diag_name(8), "reverse-concatenated-path-down");
    EXPECT_STREQ(tb_bfd_diag_name(31), "reserved");
}

TEST(Names, EachDropHasItsOwn)
{
    std::set<std::string> names;
    for (int drop = 0; drop < TB_DROP_COUNT; drop++)
        EXPECT_TRUE(names.insert(tb_drop_name(static_cast<tb_drop>(drop))).second) << drop;
}

TEST(Addresses, PrefixesAreParsedStrictlyAndMatchByBit)
{
    tb_prefix prefix;
    for (const char *bad : {"", "192.0.2.0/", "192.0.2.0/33", "192.0.2.0/-1", "::/129", "::/6x"})
        EXPECT_FALSE(tb_prefix_parse(bad, &prefix)) << bad;
    ASSERT_TRUE(tb_prefix_parse("192.0.2.130/25", &prefix));
    tb_addr inside = addr("192.0.2.255"), outside = addr("192.0.2.127"), other = addr("c000:282::");
    EXPECT_TRUE(tb_prefix_contains(&prefix, &inside));
    EXPECT_FALSE(tb_prefix_contains(&prefix, &outside));
    EXPECT_FALSE(tb_prefix_contains(&prefix, &other));
}

TEST(Addresses, GroupsAndLabelsMapToMulticastMacs)
{
    tb_addr ipv4 = addr("232.129.2.3"), ipv6 = addr("ff3e::8000:1");
    const std::pair<tb_mac, const char *> cases[] = {
        {tb_mac_for_group(&ipv4), "01:00:5e:01:02:03"},
        {tb_mac_for_group(&ipv6), "33:33:80:00:00:01"},
        {tb_mac_for_label(0xabcde), "01:00:5e:8a:bc:de"}};
    char buffer[TB_MAC_TEXT_MAX];
    for (const auto &[mac, expected] : cases)
        EXPECT_STREQ(tb_mac_format(&mac, buffer), expected);
}

tb_fec fec_of(uint8_t type, const char *prefix_text)
{
    tb_prefix prefix;
    EXPECT_TRUE(tb_prefix_parse(prefix_text, &prefix));
    tb_fec fec{};
    fec.type = type;
    fec.address = prefix.addr;
    fec.bits = type <= TB_FEC_SR_PREFIX ? prefix.bits : 0;
    return fec;
}

int64_t index_of(const tb_fec &first, const tb_fec &fec)
{
    uint32_t index;
    return tb_fec_index(&first, &fec, &index) ? int64_t{index} : -1;
}

// TB_FEC_NONE if there is none.
tb_fec at(const tb_fec &first, uint32_t index)
{
    tb_fec fec{};
    if (tb_fec_at(&first, index, &fec)) {
        EXPECT_EQ(index_of(first, fec), index);
    }
    return fec;
}

TEST(FecRange, APrefixCountsUpByItsOwnSize)
{
    EXPECT_EQ(text(at(fec_of(TB_FEC_LDP, "10.0.0.255/32"), 2).address), "10.0.1.1");
    EXPECT_EQ(text(at(fec_of(TB_FEC_BGP, "10.0.0.9/23"), 129).address), "10.1.2.0");
    EXPECT_EQ(text(at(fec_of(TB_FEC_GENERIC, "2001:db8::/64"), 65537).address), "2001:db8:1:1::");
    EXPECT_EQ(text(at(fec_of(TB_FEC_LDP, "::ffff:ffff:ffff:ffff/128"), 1).address), "0:0:0:1::");
    EXPECT_EQ(at(fec_of(TB_FEC_LDP, "::/0"), 0).type, TB_FEC_LDP);
}

TEST(FecRange, OtherKindsCountUpByTheirIds)
{
    EXPECT_EQ(at(fec_of(TB_FEC_RSVP, "192.0.2.1"), 65535).tunnel_id, 65535);
    for (uint8_t type : {TB_FEC_NIL, TB_FEC_RSVP_P2MP, TB_FEC_MLDP, TB_FEC_SR_P2MP})
        EXPECT_EQ(at(fec_of(type, "192.0.2.1"), 0xfffff).id, 0xfffffU);
}

TEST(FecRange, EndsWhereItsCounterWouldOverflow)
{
    EXPECT_EQ(at(fec_of(TB_FEC_LDP, "255.255.255.0/24"), 1).type, TB_FEC_NONE);
    EXPECT_EQ(at(fec_of(TB_FEC_LDP, "::/0"), 1).type, TB_FEC_NONE);
    EXPECT_EQ(at(fec_of(TB_FEC_RSVP, "192.0.2.1"), 65536).type, TB_FEC_NONE);
    EXPECT_EQ(at(fec_of(TB_FEC_NIL, "192.0.2.1"), 1 << 20).type, TB_FEC_NONE);
}

TEST(FecRange, HoldsNothingThatDiffersInAnotherWay)
{
    tb_fec first = fec_of(TB_FEC_LDP, "10.0.1.0/24");
    for (const char *other : {"10.0.0.0/24", "10.0.1.0/25", "a00:100::/24"})
        EXPECT_EQ(index_of(first, fec_of(TB_FEC_LDP, other)), -1) << other;
    EXPECT_EQ(index_of(first, fec_of(TB_FEC_BGP, "10.0.1.0/24")), -1);
    EXPECT_EQ(index_of(fec_of(TB_FEC_LDP, "::1"), fec_of(TB_FEC_LDP, "::1:0:1")), -1);
    EXPECT_EQ(index_of(fec_of(TB_FEC_MLDP, "10.0.0.1"), fec_of(TB_FEC_MLDP, "10.0.0.2")), -1);
    EXPECT_EQ(index_of(tb_fec{}, tb_fec{}), -1);
}

TEST(FecRange, SrProtocolZeroMatchesAny)
{
    tb_fec any = fec_of(TB_FEC_SR_PREFIX, "10.0.0.1"), ospf = any, isis = any;
    ospf.protocol = 1;
    isis.protocol = 2;
    EXPECT_EQ(index_of(any, ospf), 0);
    EXPECT_EQ(index_of(isis, any), 0);
    EXPECT_EQ(index_of(isis, ospf), -1);
}

TEST(FecRange, AnOpaqueValueNamesOneTree)
{
    tb_fec opaque = fec_of(TB_FEC_MLDP, "10.0.0.1"), by_id = opaque;
    opaque.opaque_size = 7;
    memcpy(opaque.opaque, hex("01000400000005").data(), 7);
    EXPECT_EQ(at(opaque, 0).opaque_size, 7);
    EXPECT_EQ(at(opaque, 1).type, TB_FEC_NONE);
    EXPECT_EQ(index_of(opaque, at(by_id, 5)), 0);
    EXPECT_EQ(index_of(opaque, at(by_id, 6)), -1);
}

} // namespace
