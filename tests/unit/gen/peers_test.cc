/* Peers and tails, against small devices written here from the RFCs, without lib/bfd. */
#include <map>
#include <set>

#include "rig.h"

namespace
{

Bytes frame_from_device(const tb_addr &to, const tb_bfd_control &control, uint32_t label = 0)
{
    tb_encap encap{};
    tb_addr_parse("10.0.0.1", &encap.src);
    encap.dst = to;
    encap.src_mac = {{2, 0, 0, 0, 0, 9}};
    encap.src_port = 50000;
    encap.dst_port = TB_UDP_CONTROL;
    encap.ttl = 255;
    encap.labels[0] = label;
    encap.label_count = label != 0;
    uint8_t payload[TB_CONTROL_SIZE];
    tb_control_write(&control, payload);
    Bytes frame(GEN_FRAME_MAX);
    frame.resize(tb_encap_build(&encap, payload, sizeof(payload), frame.data()));
    return frame;
}

/* A passive RFC 5880 system at 100 ms x 3, which never polls. */
struct Peers : testing::Test {
    struct Session {
        tb_addr address{};
        uint8_t state = TB_DOWN;
        uint32_t remote = 0;
        uint64_t deadline_ns = TB_NEVER, next_ns = 0;
    };

    Rig rig;
    std::map<uint32_t, Session> sessions; /* by address, which is the discriminator too */
    double patience = 1;                  /* times the true Detection Time */
    uint64_t mute_from_ns = TB_NEVER, mute_to_ns = TB_NEVER;
    uint64_t last_poll_ns = 0;

    Peers()
    {
        rig.on_sent = [this](const Sent &one) { hear(one); };
        rig.on_poll = [this] { run_timers(); };
    }

    void speak(uint32_t key, uint8_t flags = 0)
    {
        Session &session = sessions[key];
        session.next_ns = rig.ns + 90 * TB_MS;
        if (rig.ns < mute_from_ns || rig.ns >= mute_to_ns)
            rig.inbound.push_back(
                frame_from_device(session.address, {0, session.state, flags, 3, key, session.remote,
                                                    100000, 100000}));
    }

    void hear(const Sent &one)
    {
        const tb_bfd_control &control = one.packet.control;
        if (one.packet.kind != TB_PACKET_CONTROL)
            return;
        run_timers();
        uint32_t key = tb_get32(one.packet.src.bytes);
        Session &session = sessions[key];
        uint8_t before = session.state;
        session.address = one.packet.src;
        session.remote = control.my_discr;
        session.deadline_ns =
            rig.ns + uint64_t(patience * control.detect_mult * control.desired_min_tx_us * 1000);
        if (control.state == TB_DOWN)
            session.state = before == TB_UP ? TB_DOWN : TB_INIT;
        else if (control.state == TB_INIT || before == TB_INIT)
            session.state = TB_UP;
        if (control.flags & TB_FLAG_POLL)
            speak(key, TB_FLAG_FINAL);
        else if (session.state != before)
            speak(key);
    }

    void run_timers()
    {
        if (rig.ns == last_poll_ns)
            return;
        last_poll_ns = rig.ns;
        for (auto &[key, session] : sessions) {
            bool expired = session.state != TB_DOWN && rig.ns >= session.deadline_ns;
            if (expired)
                session.state = TB_DOWN;
            if (expired || rig.ns >= session.next_ns)
                speak(key);
        }
    }

    gen_summary run(const std::string &more)
    {
        return rig.run("--peers 8 --dst-mac 02:00:00:00:00:09 " + more);
    }
};

TEST_F(Peers, ShakeHandsPollAndThenKeepTheirInterval)
{
    gen_summary summary = run("--duration 2s");
    EXPECT_TRUE(gen_summary_passed(&summary));
    EXPECT_EQ(summary.up, 8u);
    std::vector<Sent> first;
    for (const Sent &one : rig.sent)
        if (one.packet.control.my_discr == 1)
            first.push_back(one);
    ASSERT_GT(first.size(), 20u);
    EXPECT_EQ(first[0].packet.control.state, TB_DOWN);
    EXPECT_GE(first[0].packet.control.desired_min_tx_us, 1000000u);
    EXPECT_TRUE((first[1].packet.control.flags | first[2].packet.control.flags) & TB_FLAG_POLL);
    for (size_t i = 4; i < first.size(); i++) {
        const uint8_t *payload = &first[i].bytes[first[i].packet.payload_offset];
        EXPECT_EQ(Bytes(payload, payload + 24),
                  from_hex("20c00318 00000001 0a010001 000186a0 000186a0 00000000"));
        EXPECT_NEAR(first[i].ns - first[i - 1].ns, 87.5 * TB_MS, 12.5 * TB_MS);
    }
}

TEST_F(Peers, ADeviceThatKeepsTimeFindsEveryFaultAndRecovers)
{
    gen_summary summary = run("--cut 2,at=0s,for=1s --restart 2,at=0s,for=0s "
                              "--restart 1,at=0s,for=1s --drop 2,at=0s --duration 5s");
    EXPECT_EQ(summary.verdict.detected, 5u);
    EXPECT_LT(summary.verdict.lateness.max_ns, TB_MS);
    EXPECT_EQ(summary.up, 8u);
    EXPECT_TRUE(gen_summary_passed(&summary));
}

TEST_F(Peers, AHastyDeviceGivesFalseDowns)
{
    patience = 0.45;
    gen_summary summary = run("--drop 3,at=200ms --duration 2s");
    EXPECT_EQ(summary.verdict.false_downs, 3u);
    EXPECT_FALSE(gen_summary_passed(&summary));
}

TEST_F(Peers, ASleepyDeviceMissesCuts)
{
    patience = 10;
    gen_summary summary = run("--cut 3,at=0s,for=1s --duration 2s");
    EXPECT_EQ(summary.verdict.missed, 3u);
    EXPECT_FALSE(gen_summary_passed(&summary));
}

TEST_F(Peers, ADeviceThatFallsSilentIsTimedOut)
{
    mute_from_ns = 2000 * TB_MS;
    mute_to_ns = 2400 * TB_MS;
    gen_summary summary = run("--duration 4s");
    EXPECT_EQ(summary.counters.timeouts, 8u);
    EXPECT_EQ(summary.verdict.false_downs, 0u);
    EXPECT_FALSE(gen_summary_passed(&summary));
}

TEST_F(Peers, OurOwnStallIsNotHeldAgainstTheDevice)
{
    rig.stall_at_ns = 2000 * TB_MS;
    rig.stall_ns = 500 * TB_MS;
    gen_summary summary = run("--duration 4s");
    EXPECT_EQ(summary.verdict.after_stalls, 8u);
    EXPECT_EQ(summary.up, 8u);
    EXPECT_TRUE(gen_summary_passed(&summary));
}

TEST(Neighbors, PeersAskForTheDeviceAndAnswerForThemselves)
{
    Rig rig;
    const std::string request =
        "ffffffffffff 020000000009 0806 0001 0800 0604 0001 020000000009 0a000001 000000000000 ";
    rig.inbound = {from_hex(request + "0a010003"), from_hex(request + "0a010002")};
    rig.run("--peers 2 --ready-timeout 2s");
    Bytes reply = from_hex("020000000009 020000000001 0806 0001 0800 0604 0002"
                           " 020000000001 0a010002 020000000009 0a000001");
    reply.resize(60);
    ASSERT_GT(rig.sent.size(), 2u);
    EXPECT_EQ(rig.sent[0].bytes, reply);
    EXPECT_EQ(rig.sent[1].packet.kind, TB_PACKET_CONTROL);
    EXPECT_EQ(Bytes(&rig.sent[1].bytes[0], &rig.sent[1].bytes[6]), from_hex("020000000009"));

    Rig alone;
    gen_summary summary = alone.run("--peers 2 --ready-timeout 2s");
    EXPECT_STREQ(summary.failure, "not all sessions came Up in time");
    EXPECT_EQ(Bytes(&alone.sent.back().bytes[38], &alone.sent.back().bytes[42]),
              from_hex("0a000001"));
}

TEST(Tails, OnlyThoseCutFromTheTreeNotifyTheHead)
{
    Rig rig;
    uint64_t next_ns = 0;
    rig.on_poll = [&] {
        if (rig.ns < next_ns)
            return;
        next_ns += 90 * TB_MS;
        tb_addr inner;
        tb_addr_parse("127.0.0.1", &inner);
        rig.inbound.push_back(frame_from_device(
            inner, {0, TB_UP, TB_FLAG_MULTIPOINT | TB_FLAG_DEMAND, 3, 77, 0, 100000, 1000000},
            1000));
    };
    gen_summary summary = rig.run("--tails 50 --cut 4,at=0s --duration 1s");
    std::set<uint32_t> cut, notifying;
    for (const gen_action &action : rig.actions)
        cut.insert(0x0a010001 + action.index);
    for (const Sent &one : rig.sent) {
        notifying.insert(tb_get32(one.packet.src.bytes));
        EXPECT_EQ(one.packet.dst_port, 4784); /* RFC 9780 §5 */
        EXPECT_EQ(tb_get16(&one.bytes[one.packet.payload_offset]), 0x2160);
        EXPECT_EQ(one.packet.control.your_discr, 77u);
        EXPECT_GE(one.ns, 300 * TB_MS);
    }
    EXPECT_EQ(notifying, cut);
    EXPECT_EQ(summary.up, 46u);
    EXPECT_EQ(rig.outages.size(), 4u);
}

} // namespace
