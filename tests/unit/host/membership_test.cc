// IGMP and MLD.
#include <algorithm>

#include "host/link.h"

namespace
{

const char igmp_alert[] = "94040000", mld_alert[] = "3a000502 00000100";
const std::string group4 = " e8010101 ", group6 = " ff3e0000 00000000 00000000 80000001 ";
const std::string no_group6(32, '0');

Bytes igmp_out(const std::string &mac, const char *dst, const std::string &message)
{
    return message_frame(mac, our_mac, {"192.0.2.2", dst, 1, igmp_alert}, 2, hex(message));
}

Bytes mld_out(const std::string &mac, const char *dst, const std::string &message)
{
    return message_frame(mac, our_mac, {our_link_local, dst, 1, mld_alert}, 58, hex(message));
}

// `records` starts with their number.
Bytes igmpv3(const std::string &records)
{
    return igmp_out("01005e000016", "224.0.0.22", "22000000 0000" + records);
}

Bytes mldv2(const std::string &records)
{
    return mld_out("333300000016", "ff02::16", "8f000000 0000" + records);
}

Bytes igmp_query(const std::string &message, uint8_t ttl = 1)
{
    return message_frame("01005e000001", their_mac, {"192.0.2.1", "224.0.0.1", ttl, igmp_alert}, 2,
                         hex(message));
}

Bytes mld_query(const std::string &message, const Ip &ip = {"fe80::1", "ff02::1", 1, mld_alert})
{
    return message_frame("333300000001", their_mac, ip, 58, hex(message));
}

// Both allow ten seconds.
const Bytes general4 = igmp_query("11640000 00000000 027d0000");
const std::string general6 = "82000000 27100000" + no_group6 + "027d0000";

class Groups : public Link
{
  protected:
    void join(const char *group, const std::vector<std::string> &source_texts = {})
    {
        std::vector<tb_prefix> sources(source_texts.size());
        std::transform(source_texts.begin(), source_texts.end(), sources.begin(), prefix);
        tb_addr address = addr(group);
        EXPECT_TRUE(tb_host_join(host, 0, &address, sources.data(), sources.size(), now_ns));
    }

    void join_many(const char *first_text, uint32_t count)
    {
        const tb_addr first = addr(first_text);
        for (uint32_t i = 0; i < count; i++) {
            tb_addr group = tb_addr_add(&first, i);
            ASSERT_TRUE(tb_host_join(host, 0, &group, nullptr, 0, now_ns));
        }
    }

    void leave(const char *group)
    {
        tb_addr address = addr(group);
        tb_host_leave(host, 0, &address, now_ns);
    }

    // A change is reported at once, and once more within a second.
    void expect_change(const Bytes &report)
    {
        EXPECT_EQ(run(), Frames{report});
        EXPECT_EQ(run(TB_SECOND), Frames{report});
        EXPECT_EQ(run(3 * TB_SECOND), Frames{});
    }

    void start_as_member()
    {
        start();
        join("232.1.1.1");
        join("ff3e::8000:1");
        run(2 * TB_SECOND);
    }
};

TEST_F(Groups, TheFirstJoinAndTheLastLeaveAreReported)
{
    kernel_answers = true;
    start();
    join("232.1.1.1");
    expect_change(igmpv3("0001 04000000" + group4));
    join("232.1.1.1");
    leave("232.1.1.1");
    EXPECT_EQ(run(2 * TB_SECOND), Frames{});
    leave("232.1.1.1");
    expect_change(igmpv3("0001 03000000" + group4));
    EXPECT_EQ(receive(general4), TB_DROP_HOST_IGNORED);
    EXPECT_EQ(run(10 * TB_SECOND), Frames{});
}

TEST_F(Groups, APortIsSilentInIPv6UntilItNeedsItsLinkLocal)
{
    create({});
    EXPECT_EQ(run(5 * TB_SECOND), Frames{});
    join("ff3e::8000:1");
    expect_change(mldv2("0002 04000000 ff020000 00000000 00000001 ff000002 04000000" + group6));
}

TEST_F(Groups, EachAddressJoinsItsSolicitedNodeGroup)
{
    create({"2001:db8::12:3456/64"});
    EXPECT_EQ(run().back(), mldv2("0002 04000000 ff020000 00000000 00000001 ff000002"
                                  "04000000 ff020000 00000000 00000001 ff123456"));
}

TEST_F(Groups, AllNodesIsNeverReportedAndUnicastIsRefused)
{
    start();
    for (const char *group : {"224.0.0.1", "ff02::1", "ff01::5"})
        join(group);
    tb_addr unicast = addr("192.0.2.1");
    EXPECT_FALSE(tb_host_join(host, 0, &unicast, nullptr, 0, now_ns));
    EXPECT_EQ(run(2 * TB_SECOND), Frames{});
}

TEST_F(Groups, HostSourcesMakeASourceSpecificJoin)
{
    start();
    join("232.1.1.1", {"198.51.100.2", "2001:db8::/32", "198.51.100.1/32"});
    const std::string sources = group4 + "c6336401 c6336402";
    expect_change(igmpv3("0001 05000002" + sources));
    receive(general4);
    EXPECT_EQ(run(10 * TB_SECOND), Frames{igmpv3("0001 01000002" + sources)});
    leave("232.1.1.1");
    expect_change(igmpv3("0001 06000002" + sources));
    join("ff3e::8000:1", {"2001:db8::1"});
    expect_change(mldv2("0001 05000001" + group6 + "20010db8 00000000 00000000 00000001"));
}

TEST_F(Groups, JoinsAddUpAndAWiderPrefixMeansAnySource)
{
    start();
    join("232.1.1.1", {"198.51.100.1"});
    join("232.1.1.1", {"198.51.100.2", "198.51.100.1"});
    expect_change(igmpv3("0001 05000002" + group4 + "c6336401 c6336402"));
    join("232.1.1.1", {"198.51.100.1", "203.0.113.0/24"});
    expect_change(igmpv3("0001 04000000" + group4));
    join("232.1.1.1", {"198.51.100.1"});
    EXPECT_EQ(run(2 * TB_SECOND), Frames{});
}

TEST_F(Groups, AJoinRightAfterALeaveReplacesTheFilter)
{
    start_as_member();
    leave("232.1.1.1");
    join("232.1.1.1", {"198.51.100.1"});
    expect_change(igmpv3("0001 03000001" + group4 + "c6336401"));
}

TEST_F(Groups, SourcesBeyondOneReportAreSplit)
{
    start();
    std::vector<std::string> sources;
    Bytes expected, reported;
    for (int i = 256; i < 956; i++) {
        sources.push_back("10.0." + std::to_string(i / 256) + "." + std::to_string(i % 256));
        expected = expected + raw(sources.back());
    }
    join("232.1.1.1", sources);
    for (const Bytes &frame : run()) {
        EXPECT_LE(frame.size(), 1294U);
        EXPECT_EQ(slice(frame, 44, 10),
                  hex("0001 0500") + be16((frame.size() - 54) / 4) + hex(group4));
        reported = reported + slice(frame, 54, frame.size() - 54);
    }
    EXPECT_EQ(reported, expected);
}

TEST_F(Groups, AQueryIsAnsweredOnceAfterARandomDelay)
{
    start_as_member();
    const std::pair<Bytes, uint64_t> queries[] = {
        {igmp_query("110a0000" + group4 + "027d0000"), 1000},
        {igmp_query("11800000 00000000 027d0000"), 12800},
        {mld_query("82000000 00640000" + group6 + "027d0001" + no_group6), 100},
        {mld_query("82000000 80000000" + no_group6 + "027d0000"), 32768},
    };
    for (const auto &[query, bound_ms] : queries) {
        std::vector<uint64_t> delays_ms;
        uint64_t asked_ns = 0;
        watcher = [&](const uint8_t *) { delays_ms.push_back((now_ns - asked_ns) / TB_MS); };
        for (int round = 0; round < 20; round++) {
            asked_ns = now_ns;
            EXPECT_EQ(receive(query), TB_ACCEPT);
            run((bound_ms + 1) * TB_MS);
        }
        ASSERT_EQ(delays_ms.size(), 20U);
        EXPECT_LT(*std::min_element(delays_ms.begin(), delays_ms.end()), bound_ms / 3);
        EXPECT_GT(*std::max_element(delays_ms.begin(), delays_ms.end()), bound_ms * 2 / 3);
    }
}

TEST_F(Groups, AGroupQueryIsAnsweredForThatGroupAlone)
{
    start_as_member();
    EXPECT_EQ(receive(igmp_query("110a0000 e8090909 027d0000")), TB_DROP_HOST_IGNORED);
    receive(mld_query("82000000 00000000" + group6 + "027d0000"));
    EXPECT_EQ(run(20 * TB_SECOND), Frames{mldv2("0001 02000000" + group6)});
}

TEST_F(Groups, TheQuerierSetsHowOftenAChangeIsRepeated)
{
    start();
    receive(igmp_query("11000000 00000000 047d0000"));
    run();
    join("232.1.1.1");
    EXPECT_EQ(run(5 * TB_SECOND).size(), 4U);
}

TEST_F(Groups, InvalidQueriesAreDropped)
{
    start_as_member();
    for (const Bytes &query : {igmp_query("11640000 00000000 027d"), igmp_query("11640000 0000"),
                               igmp_query("11640000 00000000 027d0001"),
                               igmp_query("11640000 c0000201"), igmp_query("11640000 00000000", 2),
                               patched(general4, 39, "01"), mld_query("82000000 27100000"),
                               mld_query(general6, {"2001:db8::1", "ff02::1", 1, mld_alert}),
                               mld_query(general6, {"fe80::1", "ff02::1", 2, mld_alert}),
                               mld_query(general6, {"fe80::1", "ff02::1", 1}),
                               mld_query(general6, {"fe80::1", "ff02::1", 1, "3a000104 05020000"})})
        EXPECT_EQ(receive(query), TB_DROP_HOST_MALFORMED);
    EXPECT_EQ(run(11 * TB_SECOND), Frames{});
}

TEST_F(Groups, OlderQueriersAreAnsweredInTheirVersionUntilTheyAreGone)
{
    start_as_member();
    receive(igmp_query("11640000 00000000"));
    EXPECT_EQ(run(10 * TB_SECOND),
              Frames{igmp_out("01005e010101", "232.1.1.1", "16000000" + group4)});
    leave("232.1.1.1");
    expect_change(igmp_out("01005e000002", "224.0.0.2", "17000000" + group4));

    receive(igmp_query("11000000 00000000"));
    run(10 * TB_SECOND);
    join("232.1.1.1");
    expect_change(igmp_out("01005e010101", "232.1.1.1", "12000000" + group4));
    leave("232.1.1.1");
    EXPECT_EQ(run(260 * TB_SECOND), Frames{});
    join("232.1.1.1");
    expect_change(igmpv3("0001 04000000" + group4));

    receive(mld_query("82000000 00000000" + group6));
    EXPECT_EQ(run(), Frames{mld_out("333380000001", "ff3e::8000:1", "83000000 00000000" + group6)});
    leave("ff3e::8000:1");
    expect_change(mld_out("333300000002", "ff02::2", "84000000 00000000" + group6));
}

TEST_F(Groups, AReportThatFindsNoRoomIsNotLost)
{
    start();
    full[0] = true;
    join("232.1.1.1");
    run(5 * TB_SECOND);
    full[0] = false;
    EXPECT_EQ(run(2 * TB_SECOND), Frames(2, igmpv3("0001 04000000" + group4)));
}

TEST_F(Groups, ALinkThatComesUpJoinsAgain)
{
    start_as_member();
    join("232.9.9.9");
    tb_host_set_link(host, 0, false, now_ns);
    leave("232.9.9.9");
    tb_host_set_link(host, 0, true, now_ns);
    Frames frames = run(3 * TB_SECOND);
    EXPECT_EQ(std::count(frames.begin(), frames.end(), igmpv3("0001 04000000" + group4)), 2);
}

TEST_F(Groups, LeavingInTheMiddleOfAnAnswerSkipsNoOtherGroup)
{
    start();
    join_many("232.0.0.0", 200);
    run(2 * TB_SECOND);
    receive(igmp_query("11010000 00000000"));
    size_t reports = 0;
    watcher = [&](const uint8_t *frame) { full[0] = (reports += frame[38] == 0x16) == 10; };
    run(TB_SECOND);
    for (const char *group : {"232.0.0.11", "232.0.0.12", "232.0.0.13"})
        leave(group);
    full[0] = false;
    run(TB_SECOND);
    EXPECT_EQ(reports, 197U);
}

TEST_F(Groups, TheMostGroupsAreAllReportedInTimeUnderAFloodOfQueries)
{
    start();
    std::vector<uint8_t> reported(TB_GROUPS_MAX);
    size_t frames = 0;
    watcher = [&](const uint8_t *frame) {
        frames++;
        for (const uint8_t *record = frame + 46; record < frame + 46 + 8 * frame[45]; record += 8)
            reported.at(record[5] << 16 | record[6] << 8 | record[7]) |= record[0];
    };
    join_many("232.0.0.0", TB_GROUPS_MAX);
    run(2 * TB_SECOND);
    EXPECT_LT(frames, 2 * TB_GROUPS_MAX / 150);
    const Bytes query = igmp_query("110a0000 00000000 027d0000");
    for (int ms = 0; ms < 1000; ms++) {
        receive(query);
        run();
    }
    EXPECT_EQ(std::count(reported.begin(), reported.end(), 4 | 2), TB_GROUPS_MAX);
}

} // namespace
