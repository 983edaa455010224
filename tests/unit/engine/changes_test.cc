// add, del, set, enable, disable, poll and reload, under running sessions.
#include <algorithm>
#include <set>

#include "engine/script.h"

namespace
{

// An entry of one kind, and the one at the far end that it talks to.
struct Kind {
    int type;
    const char *ours, *theirs;
    const char *change;    // for `set`
    uint64_t detection_us; // at the far end after that; 0: it does not tell
    bool polls;
};

void PrintTo(const Kind &kind, std::ostream *out)
{
    *out << tb_type_word(kind.type);
}

const char HEAD[] = "heads: [{name: x, labels: 1000, interval: 20ms, track: notify}]";
const char TAIL[] = "tails: [{name: x, labels: 1000, notify: brief}]";
const char INGRESS[] = "ingresses: [{name: x, push: 2000, next-hop: 192.0.2.@, interval: 20ms, "
                       "fec: {type: ldp, prefix: 203.0.113.1/32}}]";
const char EGRESS[] = "egresses: [{name: x, labels: 2000, interval: 20ms, "
                      "fec: {type: ldp, prefix: 203.0.113.1/32}}]";
const char PEER[] = "peers: [{name: x, address: 192.0.2.@, interval: 20ms}]";

std::string towards(std::string entry, char number)
{
    std::replace(entry.begin(), entry.end(), '@', number);
    return entry;
}

class Commands : public testing::TestWithParam<Kind>
{
  protected:
    void SetUp() override
    {
        ASSERT_EQ(field(add(ours, towards(kind.ours, '2')).result, "added"), "1");
        ASSERT_TRUE(comes_up());
    }

    bool comes_up()
    {
        network.run(6 * TB_SECOND);
        return count(ours, kind.type, TB_UP) == 1 && theirs.engine->states[TB_UP] >= 1;
    }

    // The far end learns that it was meant, and so drops no routes.
    void expect_goodbye()
    {
        if (kind.type == TB_TYPE_TAIL) {
            EXPECT_EQ(flaps(theirs), 0u);
            return;
        }
        // An egress is removed without a change of state (RFC 7726 §2.3).
        auto end = std::find_if(theirs.events.begin(), theirs.events.end(), [](auto &event) {
            return event.type == TB_EVENT_REMOVED ||
                   (event.type == TB_EVENT_STATE && event.from == TB_UP);
        });
        ASSERT_TRUE(end != theirs.events.end());
        EXPECT_NE(end->session.diag, TB_DIAG_CONTROL_EXPIRY);
        EXPECT_EQ(end->session.remote_diag, TB_DIAG_ADMIN_DOWN);
    }

    const Kind kind = GetParam();
    Network network;
    Node &ours = network.add(host(1, ""));
    Node &theirs = network.add(host(2, towards(kind.theirs, '1')));
};

TEST_P(Commands, SetTakesEffectWithoutAFlap)
{
    uint64_t id = ours.session(kind.type).id;
    EXPECT_EQ(field(set(ours, "x", {kind.change}).result, "changed"), "1");
    network.run(2 * TB_SECOND);
    EXPECT_EQ(ours.session(kind.type).id, id);
    EXPECT_EQ(theirs.sessions().at(0).detection_time_us, kind.detection_us);
    EXPECT_EQ(flaps(ours) + flaps(theirs), 0u);
}

TEST_P(Commands, DisableHoldsAdminDownUntilEnable)
{
    ASSERT_TRUE(command(ours, "disable", "x").ok);
    EXPECT_EQ(ours.session(kind.type).state, TB_ADMIN_DOWN);
    network.run(5 * TB_SECOND);
    EXPECT_EQ(ours.changes_to(TB_UP).size(), 1u);
    expect_goodbye();
    ASSERT_TRUE(command(ours, "enable", "x").ok);
    EXPECT_TRUE(comes_up());
}

TEST_P(Commands, DelSaysGoodbyeAndThenNothing)
{
    EXPECT_EQ(field(command(ours, "del", "x").result, "removed"), "1");
    network.run(11 * TB_SECOND);
    EXPECT_TRUE(ours.sessions().empty());
    EXPECT_TRUE(controls(ours, network.now_ns - 5 * TB_SECOND).empty());
    expect_goodbye();
}

TEST_P(Commands, AnEntryCanBeAddedAgainWhileItSaysGoodbye)
{
    ASSERT_TRUE(command(ours, "del", "x").ok);
    ASSERT_TRUE(add(ours, towards(kind.ours, '2')).ok);
    EXPECT_TRUE(comes_up());
    EXPECT_EQ(ours.sessions(kind.type).size(), 1u);
}

TEST_P(Commands, PollIsAnswered)
{
    Reply reply = command(ours, "poll", "x");
    EXPECT_EQ(reply.ok, kind.polls) << reply.error;
    EXPECT_EQ(field(reply.result, "answered"), kind.polls ? "1" : "");
    EXPECT_EQ(flaps(ours) + flaps(theirs), 0u);
}

TEST_P(Commands, ARefusedChangeLeavesAllAsItWas)
{
    const tb_config *config = tb_engine_config(ours.engine);
    size_t events = ours.events.size();
    const Reply refusals[] = {
        set(ours, "x", {kind.change, "multiplier=0"}),
        set(ours, "x", {"keys=missing"}),
        set(ours, "x", {"intreval=1s"}),
        add(ours, towards(kind.ours, '2')),
        add(ours, "peers: [{name: fine, address: 192.0.2.9}, {name: bad, address: 10.0.0.1}]"),
        add(ours, "heads: [{name: many, labels: 16-1000000}]"),
        command(ours, "del", "y"),
    };
    for (const Reply &reply : refusals)
        EXPECT_TRUE(!reply.ok && reply.usage && !reply.error.empty()) << reply.error;
    EXPECT_NE(ours.apply(host(3, "")), "");
    EXPECT_TRUE(comes_up());
    EXPECT_EQ(tb_engine_config(ours.engine), config);
    EXPECT_EQ(ours.events.size(), events);
}

INSTANTIATE_TEST_SUITE_P(
    Kinds, Commands,
    testing::Values(Kind{TB_TYPE_TAIL, TAIL, HEAD, "max-heads=1", 0, false},
                    Kind{TB_TYPE_HEAD, HEAD, TAIL, "interval=200ms", 600000, true},
                    Kind{TB_TYPE_PEER, PEER, PEER, "interval=200ms", 600000, true},
                    Kind{TB_TYPE_INGRESS, INGRESS, EGRESS, "interval=200ms", 600000, true},
                    Kind{TB_TYPE_EGRESS, EGRESS, INGRESS, "interval=200ms", 600000, true}));

std::map<uint32_t, uint64_t> ids_by_label(Node &node)
{
    std::map<uint32_t, uint64_t> ids;
    for (const tb_session_info &session : node.sessions()) {
        if (session.state == TB_UP)
            ids[session.label] = session.id;
    }
    return ids;
}

TEST(Reload, ARangeGrowsAndShrinksAndTheOtherSessionsNeverNotice)
{
    auto heads = [](const std::string &labels) {
        return host(1, "heads: [{name: h, interval: 20ms, labels: " + labels + "}]");
    };
    auto tails = [](const std::string &labels) {
        return host(2, "tails: [{name: t, labels: " + labels + "}]");
    };
    Network network;
    Node &head = network.add(heads("1010-1029"), {.workers = 2});
    Node &tail = network.add(tails("1010-1029"));
    network.run(200 * TB_MS);
    auto head_ids = ids_by_label(head), tail_ids = ids_by_label(tail);

    for (auto [labels, size] : {std::pair{"1000-1039", 40u}, {"[1015-1019, 1025]", 6u}}) {
        ASSERT_EQ(tail.apply(tails(labels)), "");
        ASSERT_EQ(head.apply(heads(labels)), "");
        network.run(200 * TB_MS);
        EXPECT_EQ(head.sessions().size(), size);
        EXPECT_EQ(ids_by_label(tail).size(), size);
    }
    for (uint32_t label : {1015, 1016, 1017, 1018, 1019, 1025}) {
        EXPECT_EQ(ids_by_label(head)[label], head_ids[label]);
        EXPECT_EQ(ids_by_label(tail)[label], tail_ids[label]);
    }
    EXPECT_EQ(flaps(tail), 0u);
    EXPECT_EQ(tail.engine->unheard_paths, 0u);
    for (const Sent &sent : controls(head))
        ASSERT_FALSE(sent.packet.control.flags & P);
}

class Regrouping : public Scripted
{
  protected:
    // The IGMPv3 records sent from now on: type, 0, source count, group, sources (RFC 3376 §4.2).
    std::set<Bytes> reports()
    {
        node->sent.clear();
        network.run(3 * TB_SECOND);
        std::set<Bytes> found;
        for (const Sent &sent : node->sent) {
            if (sent.packet.protocol == 2)
                found.insert(slice(payload(sent), 8, sent.packet.payload_size - 8));
        }
        return found;
    }

    std::set<Bytes> after(const std::string &tails)
    {
        EXPECT_EQ(node->apply(ports + "tails: " + tails), "");
        return reports();
    }

    std::set<Bytes> when_queried()
    {
        Ip querier{"192.0.2.1", "224.0.0.1", 1, "94040000"};
        node->receive(ethernet(0x0800, querier.message(2, hex("110a0000 00000000 027d0000"))));
        return reports();
    }

    static std::set<Bytes> only(const char *record) { return {hex(record)}; }
};

TEST_F(Regrouping, MembershipFollowsTheAllowedHeads)
{
    start("tails: [{name: a, groups: 232.1.1.1, heads: 198.51.100.1}]");
    EXPECT_EQ(reports().count(hex("05000001 e8010101 c6336401")), 1u);
    Bytes packet = over_ip({"198.51.100.1", "232.1.1.1"}, 3784, Bfd{.tx_us = 60000000});
    EXPECT_EQ(feed(packet), "accepted");

    EXPECT_TRUE(after("[{name: a, groups: 232.1.1.1, heads: 198.51.100.1, max-heads: 1}]").empty());
    EXPECT_EQ(count(*node, TB_TYPE_TAIL, TB_UP), 1u);
    EXPECT_EQ(after("[{name: a, groups: 232.1.1.1, heads: 198.51.100.2}]"),
              only("03000001 e8010101 c6336402"));
    EXPECT_EQ(when_queried(), only("01000001 e8010101 c6336402"));
    EXPECT_TRUE(node->sessions().empty());
    EXPECT_EQ(feed(packet), "head_not_allowed");

    EXPECT_EQ(after("[{name: a, groups: 232.1.1.1}]"), only("04000000 e8010101"));
    // The group moves to another entry.
    EXPECT_EQ(after("[{name: a, labels: 1000}, {name: b, groups: 232.1.1.1, heads: 198.51.100.3}]"),
              only("03000001 e8010101 c6336403"));
    EXPECT_EQ(when_queried(), only("01000001 e8010101 c6336403"));
    EXPECT_EQ(after("[]"), only("06000001 e8010101 c6336403"));
    EXPECT_TRUE(when_queried().empty());
}

} // namespace
