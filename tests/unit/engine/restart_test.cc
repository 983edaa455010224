// Carrying sessions from one engine to the next, with another engine as the far end.
#include <set>
#include <sstream>
#include <sys/mman.h>
#include <unistd.h>

#include "engine/script.h"

namespace
{

using std::string;

constexpr uint64_t PAUSE_NS = 4 * TB_SECOND;
constexpr uint8_t ASKED_S = 15;
constexpr tb_saved_stamp STAMP{1, 1000};

string config(unsigned number, const string &entries)
{
    return "ports: {name: p, device: eth0, addresses: 192.0.2." + std::to_string(number) +
           "/24}\nkeys: {name: k, id: 1, type: meticulous-sha1, secret: sesame-sesame}\n" + entries;
}

struct File {
    int fd = memfd_create("saved", 0);
    ~File() { close(fd); }

    Bytes bytes() const
    {
        Bytes all(lseek(fd, 0, SEEK_END));
        EXPECT_EQ(pread(fd, all.data(), all.size(), 0), ssize_t(all.size()));
        return all;
    }

    void fill(const Bytes &bytes) const
    {
        EXPECT_EQ(ftruncate(fd, 0), 0);
        EXPECT_EQ(pwrite(fd, bytes.data(), bytes.size(), 0), ssize_t(bytes.size()));
    }
};

// Node 1 is the one that restarts.
class Restart : public testing::Test
{
  protected:
    void start(const string &our_entries, const string &their_entries)
    {
        yaml = config(1, our_entries);
        us = &network.add(yaml, {.workers = 2});
        far = &network.add(config(2, their_entries));
        network.run(6 * TB_SECOND);
    }

    bool is_understood()
    {
        return network.run_until(
            [&] {
                tb_pause_progress progress = tb_engine_pause_progress(us->engine);
                return progress.counted && progress.waiting == 0;
            },
            5 * TB_SECOND);
    }

    void leave()
    {
        tb_engine_ask_pause(us->engine, ASKED_S);
        EXPECT_TRUE(is_understood());
        network.run(100 * TB_MS);
        EXPECT_EQ(tb_engine_save(us->engine, file.fd, STAMP), 0);
        before = us->sessions();
        EXPECT_EQ(flaps(*us), 0u);
        network.remove(*us);
        network.run(PAUSE_NS);
    }

    void come_back(unsigned workers = 2)
    {
        us = &network.add_again(1, yaml, {.workers = workers});
        EXPECT_STREQ(tb_engine_take_up(us->engine, file.fd, STAMP, &taken), nullptr);
        tb_paths_restored(us->engine);
        tb_engine_resume(us->engine);
    }

    // What a restart must not change, a line for each session.
    static std::multiset<string> view(const std::vector<tb_session_info> &sessions, bool timers)
    {
        std::multiset<string> lines;
        for (const tb_session_info &s : sessions) {
            std::ostringstream line;
            line << s.name << ' ' << tb_type_word(s.type) << ' ' << s.label << " state "
                 << int(s.state) << " since " << s.since_us << " flaps " << s.flaps << ' '
                 << s.local_discriminator << '/' << s.remote_discriminator << ' ' << text(s.peer);
            if (timers)
                line << " detection " << s.detection_time_us << " tx " << s.tx_interval_us
                     << " echo " << s.echo_interval_us << " demand " << s.demand;
            lines.insert(line.str());
        }
        return lines;
    }

    Network network;
    Node *us = nullptr, *far = nullptr;
    string yaml;
    File file;
    tb_take_up taken{};
    std::vector<tb_session_info> before;
};

struct Ends {
    string name, ours, theirs;
    uint64_t detection_ms; // of ours; 0: it finds no failure by itself
};

void PrintTo(const Ends &ends, std::ostream *out)
{
    *out << ends.name;
}

string peer(unsigned other, const string &more)
{
    return "peers: {name: r, address: 192.0.2." + std::to_string(other) + ", interval: 10ms" +
           more + "}";
}

string ingress(unsigned other, const string &more)
{
    return "ingresses: {name: i, push: 3000, next-hop: 192.0.2." + std::to_string(other) +
           ", fec: {type: ldp, prefix: 10.0.0.1/32}, interval: 20ms" + more + "}";
}

string egress(const string &more)
{
    return "egresses: {name: e, labels: 3000, fec: {type: ldp, prefix: 10.0.0.1/32}, interval: "
           "20ms" +
           more + "}";
}

const string KEYED = ", keys: k", DEMAND = ", demand: true, poll-interval: 200ms";
const string LIVENESS = ", demand: true, liveness-interval: 2s";
const string ECHOES = ", echo-interval: 20ms, echo-rx-interval: 20ms";
const string HEADS = "heads: {name: h, labels: 1000-1001, interval: 20ms";
const string TAILS = "tails: {name: t, labels: 1000-1001", ACTIVE = ", notify: periodic";
const string CALLED = ", report-interval: 100ms, poll-interval: 500ms, track: ";

const Ends ENDS[] = {
    {"Peer", peer(2, ""), peer(1, ""), 30},
    {"SignedPeer", peer(2, KEYED), peer(1, KEYED), 30},
    {"PeerWithMultiplierOne", peer(2, ", multiplier: 1"), peer(1, ""), 30},
    {"PeerWithEcho", peer(2, ECHOES), peer(1, ECHOES), 60},
    {"PeerThatDemands", peer(2, DEMAND + KEYED), peer(1, KEYED), 40},
    {"PeerThatIsSilenced", peer(2, KEYED), peer(1, DEMAND + KEYED), 300},
    {"PeersThatBothDemand", peer(2, DEMAND + ECHOES), peer(1, DEMAND + ECHOES), 60},
    {"Ingress", ingress(2, KEYED), egress(KEYED), 60},
    {"Egress", egress(KEYED), ingress(1, KEYED), 60},
    {"IngressInDemandMode", ingress(2, LIVENESS), egress(""), 3020},
    {"EgressInDemandMode", egress(""), ingress(1, LIVENESS), 300},
    {"SignedHead", HEADS + KEYED + "}", TAILS + KEYED + "}", 0},
    {"SlowHead", "heads: {name: h, labels: 1000}", TAILS + "}", 0},
    {"HeadOfAGroup", "heads: {name: h, groups: 232.1.1.1, interval: 20ms}",
     "tails: {name: t, groups: 232.1.1.1}", 0},
    {"HeadWithClients", HEADS + KEYED + CALLED + "verify}", TAILS + KEYED + ACTIVE + "}", 0},
    {"SignedTail", TAILS + KEYED + "}", HEADS + KEYED + "}", 60},
    {"TailOfAGroup", "tails: {name: t, groups: 232.1.1.1}",
     "heads: {name: h, groups: 232.1.1.1, interval: 20ms}", 60},
    {"TailInRollCalls", TAILS + KEYED + ACTIVE + "}", HEADS + KEYED + CALLED + "poll}", 60},
    {"VerifiedTail", TAILS + ACTIVE + "}", HEADS + CALLED + "verify}", 60},
};

class EveryRole : public Restart, public testing::WithParamInterface<Ends>
{
    void SetUp() override
    {
        start(GetParam().ours, GetParam().theirs);
        for (Node *node : {us, far}) {
            ASSERT_FALSE(node->sessions().empty());
            for (const tb_session_info &session : node->sessions())
                ASSERT_EQ(session.state, TB_UP);
        }
    }
};

TEST_P(EveryRole, RestartsTwiceUnnoticed)
{
    auto ours = view(us->sessions(), true), theirs = view(far->sessions(), true);
    for (unsigned workers : {2, 1}) {
        leave();
        come_back(workers);
        EXPECT_EQ(taken.kept, before.size());
        EXPECT_EQ(view(us->sessions(), false), view(before, false));
        EXPECT_TRUE(is_understood());
        network.run(5 * TB_SECOND);
        EXPECT_EQ(view(us->sessions(), true), ours);
        EXPECT_EQ(view(far->sessions(), true), theirs);
        for (const tb_event_info &event : us->events)
            EXPECT_EQ(event.type, TB_EVENT_ALARM);
        EXPECT_EQ(us->drops(TB_DROP_AUTH_SEQUENCE) + far->drops(TB_DROP_AUTH_SEQUENCE), 0u);
    }
}

TEST_P(EveryRole, FindsAFailureOfThePauseWithinADetectionTime)
{
    leave();
    network.passes = [](const Node &, const Node &, const Sent &) { return false; };
    come_back();
    if (GetParam().detection_ms == 0) { // a head: its tails find it when the pause is over
        network.run((ASKED_S + 2) * TB_SECOND - PAUSE_NS);
        EXPECT_EQ(flaps(*far), far->sessions().size());
        return;
    }
    network.run((GetParam().detection_ms + 1) * TB_MS);
    EXPECT_EQ(flaps(*us), before.size());
    for (const tb_event_info &event : us->changes_to(TB_DOWN)) {
        EXPECT_FALSE(event.session.suspect);
        EXPECT_LT(event.session.last_rx_us, Network::wall_us(network.now_ns - PAUSE_NS));
    }
}

TEST_P(EveryRole, GetsItsTimersBackIfTheRestartIsCalledOff)
{
    auto ours = view(us->sessions(), true), theirs = view(far->sessions(), true);
    for (uint8_t pause_s : {ASKED_S, uint8_t(0)}) {
        tb_engine_ask_pause(us->engine, pause_s);
        EXPECT_TRUE(is_understood());
    }
    network.run(3 * TB_SECOND);
    EXPECT_EQ(view(us->sessions(), true), ours);
    EXPECT_EQ(view(far->sessions(), true), theirs);
}

INSTANTIATE_TEST_SUITE_P(Restart, EveryRole, testing::ValuesIn(ENDS),
                         [](const auto &info) { return info.param.name; });

TEST_F(Restart, IsNotUnderstoodWithoutAFinal)
{
    start(peer(2, ""), peer(1, ""));
    network.passes = [](const Node &, const Node &, const Sent &sent) {
        return !(sent.packet.kind == TB_PACKET_CONTROL &&
                 sent.packet.control.flags & TB_FLAG_FINAL);
    };
    tb_engine_ask_pause(us->engine, ASKED_S);
    EXPECT_FALSE(is_understood());
}

TEST_F(Restart, KeepsTheSourcePortAndTheCountersButNoKey)
{
    start(peer(2, KEYED), peer(1, KEYED));
    uint16_t port = controls(*us).back().packet.src_port;
    leave();
    come_back();
    EXPECT_EQ(us->session(TB_TYPE_PEER).rx_packets, before[0].rx_packets);
    EXPECT_GT(before[0].tx_packets, 300u);
    network.run(6 * TB_SECOND);
    EXPECT_EQ(controls(*us).front().packet.src_port, port);
    EXPECT_NEAR(us->session(TB_TYPE_PEER).tx_packets - before[0].tx_packets, 400, 400);
    EXPECT_GT(us->session(TB_TYPE_PEER).tx_packets, before[0].tx_packets);
    Bytes bytes = file.bytes();
    EXPECT_EQ(string(bytes.begin(), bytes.end()).find("sesame"), string::npos);
}

TEST_F(Restart, FollowsAChangedFile)
{
    start(peer(2, "") + "\n" + HEADS + "}", peer(1, "") + "\n" + TAILS + "}");
    leave();
    yaml =
        config(1, "heads: {name: h, labels: 1001, interval: 50ms}\n" + peer(2, ", enabled: false"));
    come_back();
    EXPECT_EQ(taken.kept, 2u);
    EXPECT_EQ(taken.dropped, 1u);
    network.run(ASKED_S * TB_SECOND);
    EXPECT_EQ(far->session(TB_TYPE_PEER).remote_state, TB_ADMIN_DOWN);
    for (const tb_session_info &tail : far->sessions(TB_TYPE_TAIL)) {
        EXPECT_EQ(tail.flaps, tail.label == 1000 ? 1u : 0u);
        EXPECT_TRUE(tail.label == 1000 || tail.detection_time_us == 150000);
    }
}

// Written from the format's description. Every later program must go on reading it.
const Bytes VERSION_1 = hex(
    // the header: origin 1, stale after 1000
    "74622d73746174650100000055d3dd1aca000000000000000100000000000000e803000000000000"
    // entry "r", with 7 flaps
    "01040001720700"
    // its peer, and one field of a later program
    "02600003000000000004c0000201030303000003000009a08d06a08d0600a08d06a08d06a08d06a08d060000"
    "808090bd90e6eb02c084cdbd90e6eb028080a7b9df87d50201000780e497d0128180808008f02ecb8703004d"
    "000000000000000500002a"
    // a record of a later program
    "630300616263"
    // entry "t"
    "01040001740002"
    // its tail
    "02370000000100e8072a04c633640101030300000302002aa08d060000000000000000808090bd90e6eb02c0"
    "84cdbd90e6eb0200000000ac0200"
    // a neighbour
    "030d00017004c0000201020000000077"
    // a counter
    "040600027278b96000");

TEST_F(Restart, OpensAFileOfVersionOne)
{
    yaml = config(2, "peers: {name: r, address: 192.0.2.1, interval: 100ms}\n" + TAILS + "}");
    file.fill(VERSION_1);
    come_back();
    EXPECT_EQ(taken.kept, 2u);
    EXPECT_EQ(view(us->sessions(), false),
              (std::multiset<string>{
                  "r peer 4294967295 state 3 since 1600000000000000 flaps 7 2147483649/9 192.0.2.1",
                  "t tail 1000 state 3 since 1600000000000000 flaps 0 0/42 198.51.100.1"}));
    EXPECT_EQ(us->session(TB_TYPE_PEER).rx_packets, 5000000000u);
    EXPECT_EQ(us->stats().rx_packets, 12345u);
    network.run(100 * TB_MS);
    Sent first = controls(*us).at(0);
    EXPECT_EQ(first.frame[5], 0x77);
    EXPECT_EQ(first.packet.src_port, 50123);
    EXPECT_EQ(payload(first), hex("20e80318 80000001 00000009 000186a0 000186a0 00000000"));
}

TEST_F(Restart, IgnoresAFileThatIsStaleCutDamagedOrForeign)
{
    us = &network.add(config(2, TAILS + "}"));
    auto problem = [&](const Bytes &bytes, tb_saved_stamp now = STAMP) {
        file.fill(bytes);
        return string(tb_engine_take_up(us->engine, file.fd, now, &taken) ?: "");
    };
    EXPECT_EQ(problem(VERSION_1, {1, 1001}), "it is stale: the far ends have stopped waiting");
    EXPECT_EQ(problem(VERSION_1, {2, 0}),
              "it is another daemon's, or from before the host started");
    EXPECT_EQ(problem(patched(VERSION_1, 8, "02")), "its format is of another version");
    for (size_t at = 0; at < VERSION_1.size(); at++) {
        Bytes damaged = VERSION_1;
        damaged[at] ^= 0x10;
        EXPECT_NE(problem(damaged), "") << at;
        EXPECT_EQ(problem({VERSION_1.begin(), VERSION_1.begin() + at}), "it is cut short");
    }
    EXPECT_TRUE(us->sessions().empty());
}

} // namespace
