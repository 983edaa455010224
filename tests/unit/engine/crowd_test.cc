// One head and 100,000 active tails, which are bare state machines, lose the tree at its root.
#include "engine/script.h"

namespace
{

constexpr uint32_t TAILS = 100000;
const Key KEY{"meticulous-sha1"};

// Tail N is 10.0.0.0 + N, behind the head's gateway, and has the discriminator N + 1.
class BareTails
{
  public:
    BareTails(Node &head, tb_notify notify, bool is_signed) : head(head), is_signed(is_signed)
    {
        params = {.keep_down_us = 300000000, .tx_us = 1000000, .rx_us = 1000, .multiplier = 3};
        params.notify = notify;
        for (uint32_t i = 0; i < TAILS; i++)
            tb_bfd_init(&sessions[i], TB_ROLE_TAIL, TB_ORIGIN_LEARNT, &params, i + 1, 42, now());
        encap.src = address("10.0.0.0");
        encap.dst = address("192.0.2.1");
        encap.dst_mac = head.mac;
        encap.src_mac = {{2, 0, 0, 0, 0, 0xfe}};
        encap.src_port = 49152;
        encap.dst_port = 4784;
        encap.ttl = 64;
    }

    void hear(const tb_bfd_control &control)
    {
        uint32_t first = control.your_discr ? control.your_discr - 1 : 0;
        for (uint32_t i = first; i < (control.your_discr ? first + 1 : TAILS); i++) {
            tb_bfd_receive(&sessions.at(i), &control, now().ns, now());
            schedule(i);
        }
    }

    void run(uint64_t duration_ns)
    {
        for (uint64_t end_ns = now().ns + duration_ns; now().ns < end_ns; head.network.run(TB_MS)) {
            while (!due.empty() && due.begin()->first <= now().ns / TB_MS) {
                auto batch = due.extract(due.begin());
                for (uint32_t i : batch.mapped()) {
                    if (due_ms[i] == batch.key())
                        serve(i);
                }
            }
        }
    }

    std::vector<uint64_t> down_ns = std::vector<uint64_t>(TAILS), report_ns = down_ns;
    uint64_t last_sent_ns = 0;

  private:
    tb_bfd_now now() { return {head.network.now_ns, &random}; }

    void schedule(uint32_t i)
    {
        uint64_t at_ns =
            tb_min(tb_bfd_deadline(&sessions[i]).at_ns, tb_bfd_send_time(&sessions[i]));
        if (at_ns == TB_NEVER || (due_ms[i] != 0 && due_ms[i] <= at_ns / TB_MS + 1))
            return;
        due_ms[i] = at_ns / TB_MS + 1;
        due[due_ms[i]].push_back(i);
    }

    void serve(uint32_t i)
    {
        tb_bfd_session &session = sessions[i];
        bool was_up = session.state == TB_UP;
        tb_bfd_expire(&session, now());
        if (was_up && session.state != TB_UP)
            down_ns[i] = now().ns;
        for (tb_bfd_control control; tb_bfd_transmit(&session, now(), &control);)
            send(i, control);
        due_ms[i] = 0;
        schedule(i);
    }

    void send(uint32_t i, const tb_bfd_control &control)
    {
        Bytes packet(TB_CONTROL_SIZE), frame(128);
        tb_control_write(&control, packet.data());
        if (is_signed)
            packet = KEY.sign(packet, sequences[i]++);
        encap.src.bytes[1] = i >> 16;
        encap.src.bytes[2] = i >> 8;
        encap.src.bytes[3] = i;
        frame.resize(tb_encap_build(&encap, packet.data(), packet.size(), frame.data()));
        head.receive(frame);
        last_sent_ns = now().ns;
        if (control.state == TB_DOWN && report_ns[i] == 0)
            report_ns[i] = now().ns;
    }

    Node &head;
    bool is_signed;
    tb_bfd_params params{};
    tb_encap encap{};
    tb_random random{1};
    std::vector<tb_bfd_session> sessions = std::vector<tb_bfd_session>(TAILS);
    std::vector<uint32_t> sequences = std::vector<uint32_t>(TAILS);
    std::vector<uint64_t> due_ms = std::vector<uint64_t>(TAILS);
    std::map<uint64_t, std::vector<uint32_t>> due;
};

class Crowd : public testing::Test
{
  protected:
    // With `track: poll` the head knows every tail before the cut; with `notify`, none.
    BareTails &start(const std::string &track, tb_notify notify, bool is_signed)
    {
        head = &network.add("keys: [" + KEY.yaml() + R"(]
ports: [{name: core0, device: sim, addresses: 192.0.2.1/24, gateways: 192.0.2.254,
         neighbors: {192.0.2.254: "02:00:00:00:00:fe"}}]
peers: [{name: r, address: 192.0.2.2, interval: 10ms}]
tails: [{name: t, labels: 2000-2009}]
heads: [{name: h, labels: 1000, interval: 250ms, discriminator: 42, max-tails: 100000, track: )" +
                                track + (is_signed ? ", keys: k1}]" : "}]"),
                            {.depth = 1 << 18});
        other = &network.add(host(2, R"(peers: [{name: r, address: 192.0.2.1, interval: 10ms}]
heads: [{name: h, labels: 2000-2009, interval: 10ms}])"));
        head->recording = other->recording = false;
        tails = std::make_unique<BareTails>(*head, notify, is_signed);
        network.listener = [this](const Node &, const Sent &sent) {
            const tb_bfd_control &control = sent.packet.control;
            if (sent.packet.kind == TB_PACKET_CONTROL && control.my_discr == 42 &&
                !(cut && control.flags & M))
                tails->hear(control);
        };
        tails->run(2500 * TB_MS);
        EXPECT_EQ(head->engine->states[TB_UP], 12 + (track == "poll" ? TAILS : 0));
        cut = true;
        return *tails;
    }

    // RFC 8563 §6.13.3: evenly over 0.9 x Min RX.
    void expect_spread_reports()
    {
        unsigned tenths[9] = {};
        for (uint32_t i = 0; i < TAILS; i++) {
            uint64_t delay_ns = tails->report_ns[i] - tails->down_ns[i];
            ASSERT_LE(delay_ns, 901 * TB_MS) << i;
            tenths[tb_min(delay_ns / (100 * TB_MS), 8)]++;
        }
        for (unsigned reports : tenths)
            EXPECT_NEAR(reports, TAILS / 9.0, TAILS / 9.0 * 0.05);
    }

    void expect_all_lost_and_nothing_else()
    {
        size_t lost = 0;
        for (const tb_session_info &session : head->sessions()) {
            if (session.type == TB_TYPE_CLIENT)
                lost += session.state == TB_DOWN && session.tail_status == TB_STATUS_LOST_TREE;
            else
                EXPECT_TRUE(session.state == TB_UP && session.flaps == 0) << session.name;
        }
        EXPECT_EQ(lost, TAILS);
        EXPECT_EQ(flaps(*other), 0u);
        EXPECT_EQ(head->drops(TB_DROP_AUTH_SEQUENCE), 0u);
    }

    Network network;
    Node *head = nullptr, *other = nullptr;
    std::unique_ptr<BareTails> tails;
    bool cut = false;
};

TEST_F(Crowd, KnownTailsSpreadTheirReportsAndAllEndDown)
{
    start("poll", TB_NOTIFY_PERIODIC, false).run(1700 * TB_MS);
    expect_spread_reports();
    expect_all_lost_and_nothing_else();
}

TEST_F(Crowd, SignedBriefTailsAreAllLearntFromTheirReports)
{
    start("notify", TB_NOTIFY_BRIEF, true).run(1900 * TB_MS);
    expect_spread_reports();
    expect_all_lost_and_nothing_else();
}

TEST_F(Crowd, SignedTailsThatAllReportAtOnceAreAllAcknowledged)
{
    start("notify", TB_NOTIFY_UNTIL_ACKED, true).run(4500 * TB_MS);
    expect_all_lost_and_nothing_else();
    EXPECT_LT(tails->last_sent_ns, network.now_ns - TB_SECOND);
}

} // namespace
