#include <algorithm>
#include <map>
#include <set>

#include "rig.h"

namespace
{

using Times = std::map<uint32_t, std::vector<uint64_t>>;

Times times_by_discriminator(const Rig &rig)
{
    Times times;
    for (const Sent &one : rig.sent)
        times[one.packet.control.my_discr].push_back(one.ns);
    return times;
}

std::vector<uint64_t> intervals(const Rig &rig)
{
    std::vector<uint64_t> all;
    for (const auto &[discriminator, times] : times_by_discriminator(rig))
        for (size_t i = 1; i < times.size(); i++)
            all.push_back(times[i] - times[i - 1]);
    std::sort(all.begin(), all.end());
    return all;
}

Bytes frame_of(const Rig &rig, uint32_t discriminator)
{
    for (const Sent &one : rig.sent)
        if (one.packet.control.my_discr == discriminator)
            return one.bytes;
    return {};
}

TEST(Options, MistakesAreRefusedWithTheirCause)
{
    const char *const cases[][2] = {
        {"", "one of --heads"},
        {"--heads 0", "from 1 to 1048576"},
        {"--heads -1", "from 1 to 1048576"},
        {"--heads", "needs a value"},
        {"--heads 1 --peers 1", "--peers does not go with --heads"},
        {"--peers 1 --flat-out", "--flat-out does not go with --peers"},
        {"-l 0 --heads 1", "EAL arguments go before"},
        {"--heads 1 --json=yes", "takes no value"},
        {"--heads 1 --interval 10", "with a unit"},
        {"--heads 1 --interval 1e30s", "at most a year"},
        {"--heads 1 --interval 10us", "from 1ms"},
        {"--heads 1048576", "pass the last"},
        {"--heads 2 --paths 3", "more than the 2 sessions"},
        {"--heads 2 --group 10.0.0.1", "multicast"},
        {"--heads 2 --group 239.255.255.255", "multicast"},
        {"--heads 1 --group 232.1.1.1 --label 20", "--label does not go with --group"},
        {"--heads 1 --encapsulation ipv6 --source 10.0.0.1", "different IP versions"},
        {"--heads 1 --encapsulation \x1b[2J", "ipv4, ipv6, gach, not \"?[2J\""},
        {"--peers 9 --source 255.255.255.250", "no room"},
        {"--heads 1 --auth md5", "go together"},
        {"--heads 1 --auth md5 --secret 12345678901234567", "1 to 16 bytes"},
        {"--heads 5 --cut 6", "only 5"},
        {"--heads 5 --cut 1,packets=2", "at, spread, for, not \"packets\""},
        {"--heads 5 --cut 1,at", "with a unit"},
        {"--heads 5 --flap 1,for=2s,every=1s", "longer than"},
        {"--heads 100 --flap 100,times=1000000", "can be planned"},
        {"--heads 5 --loss 101%", "percentage"},
        {"--heads 5 --write x", "needs --duration"},
        {"--peers 5 --write x --duration 1s", "heads only"},
    };
    for (const auto &[line, cause] : cases) {
        Rig rig;
        EXPECT_FALSE(rig.parse(line)) << line;
        EXPECT_TRUE(rig.error.usage) << line;
        EXPECT_NE(strstr(rig.error.text, cause), nullptr) << line << ": " << rig.error.text;
    }
}

TEST(Options, AMisspeltSecretOptionIsNotEchoedWithItsValue)
{
    Rig rig;
    EXPECT_FALSE(rig.parse("--heads 1 --secrte=hunter2"));
    EXPECT_EQ(strstr(rig.error.text, "hunter2"), nullptr);
}

TEST(Heads, GachFrameIsAsRfc9780LaysItOut)
{
    Rig rig;
    rig.run("--heads 3 --encapsulation gach --source 192.0.2.1 --skip-hold --duration 100ms");
    EXPECT_EQ(frame_of(rig, 3), from_hex("01005e80000d 020000000001 8847 003eacff 0000dd01 10000013"
                                         " 20c30318 00000003 00000000 000186a0 00000000 00000000"
                                         " 00000008 00000001 c0000201"));
}

/* The template must give what the general builder gives, checksums included. */
TEST(Heads, StampedFramesEqualBuiltOnes)
{
    for (const char *path : {"", "--encapsulation ipv6 --vlan 7", "--outer-label 77 --upstream",
                             "--encapsulation gach --source 2001:db8::5 --outer-label 99",
                             "--group 232.127.255.200", "--group ff3e::ffff:fe00 --paths 7"}) {
        for (const char *auth : {"", " --auth simple --secret even", " --auth sha1 --secret k"}) {
            Rig rig;
            rig.run(std::string("--heads 300 --duration 100ms --skip-hold ") + path + auth);
            ASSERT_EQ(times_by_discriminator(rig).size(), 300u);
            for (const Sent &one : rig.sent) {
                uint32_t index = one.packet.control.my_discr - 1, place = index % rig.options.paths;
                tb_encap encap = rig.options.encap;
                encap.src_mac = rig.mac;
                encap.src_port = 49152 + index;
                if (encap.label_count == 0) {
                    encap.dst = tb_addr_add(&encap.dst, place);
                    encap.dst_mac = tb_mac_for_group(&encap.dst);
                } else {
                    encap.dst_mac = tb_mac_for_label(encap.labels[encap.label_count - 1] += place);
                }
                const uint8_t *payload = &one.bytes[one.packet.payload_offset];
                Bytes built(GEN_FRAME_MAX);
                built.resize(tb_encap_build(&encap, payload, payload[3], built.data()));
                ASSERT_EQ(one.bytes, built) << path << auth;
            }
        }
    }
}

TEST(Heads, EveryIntervalIsJitteredWithinTheRfcRange)
{
    for (auto [multiplier, most_ms] : {std::pair{"3", 100}, {"1", 90}}) {
        Rig rig;
        rig.run(std::string("--heads 200 --duration 2s --multiplier ") + multiplier);
        std::vector<uint64_t> all = intervals(rig);
        EXPECT_GE(all.front(), 75 * TB_MS);
        EXPECT_LT(all.front(), 76 * TB_MS);
        EXPECT_LE(all.back(), most_ms * TB_MS);
        EXPECT_GT(all.back(), (most_ms - 1) * TB_MS);
        EXPECT_NEAR(all[all.size() / 2], (75 + most_ms) * TB_MS / 2.0, TB_MS);
    }
}

TEST(Heads, EachHoldsDownForADetectionTimeFirst)
{
    Rig rig;
    rig.run("--heads 50 --duration 200ms");
    Times times = times_by_discriminator(rig);
    for (const Sent &one : rig.sent) {
        uint64_t age_ns = one.ns - times[one.packet.control.my_discr].front();
        EXPECT_TRUE(one.packet.control.state == TB_UP ? age_ns >= 300 * TB_MS
                                                      : one.ns < 401 * TB_MS);
    }
    EXPECT_EQ(rig.sent.back().packet.control.state, TB_UP);
}

TEST(Heads, FlatOutServesAllEvenlyInShuffledOrder)
{
    Rig rig;
    rig.send_cost_ns = 10 * TB_US;
    rig.run("--heads 2000 --flat-out --skip-hold --interval 1ms --duration 2ms");
    Times times = times_by_discriminator(rig);
    ASSERT_EQ(times.size(), 2000u);
    double mean = rig.sent.size() / 2000.0;
    for (const auto &[discriminator, when] : times)
        EXPECT_NEAR(when.size(), mean, 2.5);
    size_t near = 0;
    for (size_t i = 1; i < rig.sent.size(); i++)
        near += rig.sent[i].packet.labels[0] - rig.sent[i - 1].packet.labels[0] + 4 <= 8;
    EXPECT_LT(near, rig.sent.size() / 50);
}

TEST(Faults, TheSeedDecidesWhoIsCut)
{
    auto victims = [](const char *seed) {
        Rig rig;
        rig.run(std::string("--heads 100 --cut 10,at=0s --duration 500ms --seed ") + seed);
        std::set<uint32_t> logged, silent;
        for (const gen_action &action : rig.actions)
            logged.insert(action.index + 1);
        for (const auto &[discriminator, times] : times_by_discriminator(rig))
            if (times.back() + 200 * TB_MS < rig.ns)
                silent.insert(discriminator);
        EXPECT_EQ(logged, silent);
        EXPECT_EQ(rig.outages.size(), 10u);
        return silent;
    };
    EXPECT_EQ(victims("5"), victims("5"));
    EXPECT_NE(victims("5"), victims("6"));
}

TEST(Faults, AFlapIsAnOutageEachTime)
{
    Rig rig;
    rig.run("--heads 4 --flap 1,at=0s,for=500ms,every=1s,times=3 --duration 3s");
    ASSERT_EQ(rig.outages.size(), 3u);
    std::vector<uint64_t> times = times_by_discriminator(rig)[rig.actions[0].index + 1];
    for (const gen_outage &outage : rig.outages) {
        auto last = std::find(times.begin(), times.end(), outage.from_ns - Rig::START_NS);
        ASSERT_NE(last, times.end());
        EXPECT_EQ(outage.closes_ns - Rig::START_NS, last[1]);
        EXPECT_EQ(outage.deadline_ns, outage.from_ns + 300 * TB_MS);
        EXPECT_EQ(outage.cause, GEN_INJECTED);
    }
}

TEST(Faults, ARestartedHeadHasANewDiscriminatorAndHoldsDownAgain)
{
    Rig rig;
    rig.run("--heads 1 --restart 1,at=0s,for=200ms --duration 1s");
    std::string states;
    for (const Sent &one : rig.sent)
        if (one.packet.control.my_discr == 2)
            states += one.packet.control.state == TB_UP ? 'U' : 'D';
    EXPECT_EQ(states.substr(0, 3), "DDD");
    EXPECT_EQ(states.back(), 'U');
    ASSERT_EQ(rig.outages.size(), 1u);
    EXPECT_EQ(rig.outages[0].key, 0u);
}

TEST(Faults, DropsAndBurstsShowInTheSequenceNumbers)
{
    Rig rig;
    rig.run("--heads 1 --auth meticulous-md5 --secret k --drop 1,at=0s,packets=2 "
            "--burst 1,at=500ms,packets=70 --duration 1s");
    std::map<uint32_t, unsigned> steps;
    for (size_t i = 1; i < rig.sent.size(); i++) {
        size_t at = rig.sent[i].packet.payload_offset + 28;
        steps[tb_get32(&rig.sent[i].bytes[at]) - tb_get32(&rig.sent[i - 1].bytes[at])]++;
    }
    EXPECT_EQ(steps.size(), 2u);
    EXPECT_EQ(steps[3], 1u);
    std::vector<uint64_t> all = intervals(rig);
    EXPECT_EQ(std::count(all.begin(), all.end(), 0u), 70);
}

TEST(Faults, LossTakesItsShare)
{
    Rig rig;
    gen_summary summary = rig.run("--heads 500 --loss 10% --skip-hold --duration 4s");
    EXPECT_NEAR(summary.end.withheld / double(summary.end.withheld + rig.sent.size()), 0.1, 0.01);
}

TEST(HoldUps, AFullPortLosesNothingAndIsNoStall)
{
    Rig rig;
    rig.full_from_ns = 500 * TB_MS;
    rig.full_to_ns = 540 * TB_MS;
    rig.room = 5;
    gen_summary summary = rig.run("--heads 300 --duration 500ms");
    EXPECT_EQ(summary.end.tx_packets, rig.sent.size());
    EXPECT_GT(intervals(rig).front(), 0u);
    EXPECT_LT(intervals(rig).back(), 141 * TB_MS);
    EXPECT_NEAR(summary.end.held.blocked_ns, 35 * TB_MS, 5 * TB_MS);
    EXPECT_EQ(summary.end.stalls, 0u);
}

TEST(HoldUps, APortThatTakesNothingEndsTheRun)
{
    Rig rig;
    rig.full_from_ns = 0;
    rig.full_to_ns = TB_NEVER;
    gen_summary summary = rig.run("--heads 1");
    EXPECT_STREQ(summary.failure, "the port has taken no packet for 10 s");
    EXPECT_FALSE(gen_summary_passed(&summary));
}

TEST(HoldUps, AStallIsReportedOwesNoDownAndLeavesNoBacklog)
{
    Rig rig;
    rig.stall_at_ns = 600 * TB_MS;
    rig.stall_ns = 5 * TB_SECOND;
    gen_summary summary = rig.run("--heads 100 --duration 6s");
    EXPECT_EQ(summary.end.stalls, 1u);
    EXPECT_EQ(summary.longest_stall_ns, 5 * TB_SECOND);
    EXPECT_EQ(summary.end.held.blocked_ns, 0u);
    EXPECT_GE(intervals(rig).front(), 75 * TB_MS);
    EXPECT_EQ(summary.verdict.missed + summary.verdict.too_short, 0u);
}

} // namespace
