// Active tails and their head's clients (RFC 8563, RFC 9780 §5).
#include "engine/script.h"

namespace
{

const Bfd LOST{DOWN, 9, 42, 1000000, 1000, 0, 3, 1}, RECEIVING{UP | F, 9, 42, 1000000, 1000};

Bytes from_tail(unsigned number, const Bytes &packet, uint16_t port = 4784)
{
    return over_ip({"198.51.100." + std::to_string(number), "192.0.2.2", 60}, port, packet);
}

// Each client's `tail_status`, after the last number of its address.
std::string statuses(Node &head)
{
    std::map<unsigned, std::string> sorted;
    for (const tb_session_info &client : head.sessions(TB_TYPE_CLIENT))
        if (client.label != 1001) // the second head, where there is one
            sorted[client.peer.bytes[3]] = tb_status_word(client.tail_status);
    std::string all;
    for (const auto &[number, status] : sorted)
        all += (all.empty() ? "" : " ") + std::to_string(number) + ":" + status;
    return all;
}

class Clients : public Scripted
{
  protected:
    void start_head(const std::string &keys, const std::string &settings = "")
    {
        start(settings +
                  "\nheads: [{name: h, labels: 1000-1001, interval: 100ms, "
                  "discriminator: 42, " +
                  keys + "}]",
              {.workers = 2});
        network.run(TB_SECOND);
    }
};

TEST_F(Clients, AreSelectedBySourceAndYourDiscriminator)
{
    start_head("track: notify");
    Bfd other_head = RECEIVING;
    other_head.yours = 43;
    EXPECT_EQ(feed(from_tail(1, RECEIVING)), "accepted");
    EXPECT_EQ(feed(from_tail(2, RECEIVING, 3784)), "accepted");
    EXPECT_EQ(feed(from_tail(1, other_head)), "accepted");
    EXPECT_EQ(feed(from_tail(1, patched(LOST, 4, "77"))), "accepted");
    EXPECT_EQ(feed(from_tail(1, patched(LOST, 8, "77"))), "no_session");
    EXPECT_EQ(feed(from_tail(3, patched(LOST, 1, "80"))), "multipoint_init");
    EXPECT_EQ(feed(over_ip({"198.51.100.3", "192.0.2.9"}, 4784, LOST)), "bad_destination");

    EXPECT_EQ(node->sessions(TB_TYPE_CLIENT).size(), 3u);
    ASSERT_EQ(flaps(*node), 1u);
    tb_session_info lost = node->changes_to(TB_DOWN).at(0).session;
    EXPECT_EQ(text(lost.peer), "198.51.100.1");
    EXPECT_EQ(lost.label, 1000u);
    EXPECT_EQ(lost.tail_status, TB_STATUS_LOST_TREE);
}

TEST_F(Clients, AReportWithPIsAcknowledgedOverIp)
{
    start_head("track: notify");
    uint64_t reported_ns = network.now_ns;
    feed(from_tail(1, patched(LOST, 0, "2160")));
    network.run(3 * TB_SECOND);
    std::vector<Sent> unicast;
    for (const Sent &sent : controls(*node, reported_ns)) {
        if (sent.packet.stack_depth == 0)
            unicast.push_back(sent);
    }
    ASSERT_EQ(unicast.size(), 1u);
    EXPECT_EQ(unicast[0].frame,
              hex("0200000000fe 020000000001 0800") +
                  (Ip{"192.0.2.2", "198.51.100.1"}.udp(
                      unicast[0].packet.src_port, 4784,
                      hex("23580318 0000002a 00000009 000186a0 000f4240 00000000"))));
    EXPECT_EQ(statuses(*node), "1:lost-tree");
}

TEST_F(Clients, InGachAreToldApartByTheirReturnLsp)
{
    start_head("track: notify, encapsulation: gach");
    auto returning = [](uint32_t label, const Bytes &packet) {
        return over_labels({label, 13}, hex("10000007") + packet);
    };
    for (uint32_t label : {5001, 5002, 5001})
        EXPECT_EQ(feed(returning(label, RECEIVING)), "accepted");
    EXPECT_EQ(feed(returning(5002, patched(LOST, 0, "2160"))), "accepted");
    EXPECT_EQ(count(*node, TB_TYPE_CLIENT, TB_UP), 1u);
    EXPECT_EQ(count(*node, TB_TYPE_CLIENT, TB_DOWN), 1u);
    EXPECT_EQ(node->changes_to(TB_DOWN).at(0).session.tail_status, TB_STATUS_LOST_TREE);
}

TEST_F(Clients, AreCappedWithAnAlarmAndComeOnlyFromAllowedTails)
{
    start_head("track: notify, max-tails: 3, allowed-tails: 198.51.100.0/28, tails: 198.51.100.9, "
               "keep-down: 5s");
    EXPECT_EQ(feed(from_tail(16, LOST)), "tail_not_tracked");
    for (unsigned tail = 1; tail <= 4; tail++)
        EXPECT_EQ(feed(from_tail(tail, LOST)), tail <= 2 ? "accepted" : "clients_full");
    EXPECT_EQ(node->alarms("clients-full"), 1u);
    EXPECT_EQ(feed(from_tail(9, LOST)), "accepted");
    EXPECT_EQ(feed(from_tail(2, RECEIVING)), "accepted");

    // Only a learnt one that is Down and silent goes, and makes room.
    network.run(6 * TB_SECOND);
    EXPECT_EQ(feed(from_tail(4, LOST)), "accepted");
    EXPECT_EQ(statuses(*node), "2:receiving 4:lost-tree 9:lost-tree");
}

TEST_F(Clients, GoWithTheirHead)
{
    start_head("track: notify, tails: 198.51.100.99");
    for (const char *stop : {"enabled=false", "track=none", "discriminator=50"}) {
        SCOPED_TRACE(stop);
        feed(from_tail(1, RECEIVING));
        EXPECT_EQ(node->sessions(TB_TYPE_CLIENT).size(), 3u);
        ASSERT_TRUE(set(*node, "h", {stop}).ok);
        network.run(TB_SECOND);
        EXPECT_NE(feed(from_tail(1, RECEIVING)), "accepted");
        EXPECT_EQ(node->sessions(TB_TYPE_CLIENT).size(), *stop == 'd' ? 2u : 0u);
        ASSERT_TRUE(set(*node, "h", {"enabled=true", "track=notify", "discriminator=42"}).ok);
        network.run(TB_SECOND);
    }
    feed(from_tail(1, RECEIVING));
    ASSERT_TRUE(command(*node, "del", "h").ok);
    EXPECT_TRUE(node->sessions(TB_TYPE_CLIENT).empty());
}

// A brief tail with a multiplier of 1 reports just once.
TEST_F(Clients, TheRateLimitDelaysReportsAndLosesNone)
{
    start_head("track: notify", "dataplane: {notification-rate: 100}");
    node->receive(from_tail(250, RECEIVING));
    for (unsigned tail = 1; tail <= 200; tail++)
        node->receive(from_tail(tail, tail == 200 ? RECEIVING : LOST));
    node->receive(from_tail(200, LOST)); // while it waits
    network.run(TB_SECOND);
    EXPECT_NEAR(node->sessions(TB_TYPE_CLIENT).size(), 100, 3);
    // A tail that has a client does not wait behind the others.
    feed(from_tail(250, LOST));
    EXPECT_EQ(flaps(*node), 1u);

    network.run(1100 * TB_MS);
    std::vector<tb_session_info> clients = node->sessions(TB_TYPE_CLIENT);
    EXPECT_EQ(clients.size(), 201u);
    for (const tb_session_info &client : clients)
        EXPECT_EQ(client.tail_status, TB_STATUS_LOST_TREE) << text(client.peer);
}

using Reporting = Scripted;

TEST_F(Reporting, ATailIsSilentByDefault)
{
    start("tails: [{name: t, labels: 1000}]");
    feed(on_lsp(1000, Bfd{.bits = UP | P | D | M, .rx_us = 1000}));
    network.run(3 * TB_SECOND);
    EXPECT_EQ(flaps(*node), 1u);
    EXPECT_TRUE(controls(*node).empty());
}

TEST_F(Reporting, ATailNotifiesItsHeadOnPort4784UntilTheFinal)
{
    start("tails: [{name: t, labels: 1000, notify: until-acked}]");
    feed(over_labels({1000, 13}, hex("10000013") + Bfd{.rx_us = 1000000} +
                                     hex("00000014 00000002") + raw("2001:db8:1::1")));
    network.run(1400 * TB_MS);
    uint32_t discr = node->session(TB_TYPE_TAIL).local_discriminator;
    std::vector<Sent> sent = controls(*node);
    ASSERT_EQ(sent.size(), 4u);
    Bytes report = hex("21680318") + be32(discr) + hex("11223344 000f4240 000003e8 00000000");
    for (const Sent &each : sent)
        EXPECT_EQ(each.frame, hex("0200000000fe 020000000001 86dd") +
                                  (Ip{"2001:db8::2", "2001:db8:1::1"}.udp(sent[0].packet.src_port,
                                                                          4784, report)));

    // Your Discriminator alone finds it. What comes by unicast does not bring it Up.
    Bfd final{UP | F, 0x11223344, discr, 100000, 1000000};
    EXPECT_EQ(feed(over_ip({"2001:db8:9::9", "2001:db8::2"}, 4784, final)), "accepted");
    network.run(3 * TB_SECOND);
    EXPECT_EQ(controls(*node).size(), 4u);
    EXPECT_EQ(node->session(TB_TYPE_TAIL).state, TB_DOWN);
}

// A head, 192.0.2.1, and the tails 11, 12 and 13, one for each way of notifying.
class Tree : public testing::TestWithParam<bool>
{
  protected:
    void start(const std::string &keys)
    {
        std::string end = GetParam() ? ", keys: k1}]\nkeys: [" + KEY.yaml() + "]" : "}]";
        head = &network.add(
            host(1, "heads: [{name: h, groups: 232.1.1.1, interval: 50ms, " + keys + end),
            {.workers = 2});
        for (const char *notify : {"brief", "periodic", "until-acked"})
            tails.push_back(&network.add(
                host(11 + tails.size(),
                     "tails: [{name: t, groups: 232.1.1.1, notify: " + std::string(notify) + end)));
        network.passes = [this](const Node &from, const Node &to, const Sent &sent) {
            return !(sent.packet.kind == TB_PACKET_CONTROL && lose && lose(from, to, sent));
        };
        network.run(2 * TB_SECOND);
    }

    void cut_tree(const Node *tail = nullptr)
    {
        lose = [tail](const Node &, const Node &to, const Sent &sent) {
            return sent.packet.control.flags & M && (!tail || &to == tail);
        };
    }

    void TearDown() override
    {
        ASSERT_EQ(tails.size(), 3u);
        for (const Node *node : {head, tails[0], tails[1], tails[2]})
            EXPECT_EQ(node->drops(TB_DROP_AUTH_SEQUENCE) + node->drops(TB_DROP_AUTH_DIGEST), 0u);
    }

    const Key KEY{"meticulous-sha1"};
    Network network;
    Node *head = nullptr;
    std::vector<Node *> tails;
    std::function<bool(const Node &from, const Node &to, const Sent &)> lose;
};

TEST_P(Tree, EveryStyleOfReportIsTakenAndAPollFindsTheRepair)
{
    start("track: notify");
    EXPECT_EQ(statuses(*head), "");
    cut_tree();
    network.run(6 * TB_SECOND);
    EXPECT_EQ(statuses(*head), "11:lost-tree 12:lost-tree 13:lost-tree");
    EXPECT_EQ(controls(*tails[0]).size(), 3u);
    EXPECT_GE(controls(*tails[1]).size(), 5u);
    EXPECT_EQ(controls(*tails[2]).size(), 1u);

    cut_tree(tails[1]);
    network.run(2 * TB_SECOND);
    EXPECT_EQ(statuses(*head), "11:lost-tree 12:lost-tree 13:lost-tree");
    EXPECT_TRUE(command(*head, "poll", "h").ok);
    EXPECT_EQ(statuses(*head), "11:receiving 12:lost-tree 13:receiving");
}

TEST_P(Tree, PollListsWhoAnsweredAndWhoDidNot)
{
    start("track: poll, tails: [192.0.2.11, 192.0.2.99]");
    EXPECT_EQ(statuses(*head), "11:receiving 12:receiving 13:receiving 99:never-answered");
    lose = [&](const Node &from, const Node &, const Sent &) { return &from == tails[1]; };
    Reply reply = command(*head, "poll", "h");
    std::map<std::string, std::string> listed;
    for (const Json &item : reply.items)
        listed[field(item, "peer")] = field(item, "answered") + " " + field(item, "tail_status");
    EXPECT_EQ(listed, (decltype(listed){{"192.0.2.11", "true receiving"},
                                        {"192.0.2.12", "false no-answer"},
                                        {"192.0.2.13", "true receiving"},
                                        {"192.0.2.99", "false never-answered"}}));
    EXPECT_EQ(field(reply.result, "unanswered"), "2");
    EXPECT_EQ(head->changes_to(TB_DOWN).at(0).session.diag, TB_DIAG_CONTROL_EXPIRY);

    lose = nullptr;
    uint64_t asked_ns = network.now_ns;
    reply = command(*head, "poll", "h", R"("peer":"192.0.2.12")");
    ASSERT_EQ(reply.items.size(), 1u);
    EXPECT_EQ(field(reply.items[0], "tail_status"), "receiving");
    EXPECT_LT(network.now_ns - asked_ns, 50 * TB_MS);
}

TEST_P(Tree, VerifyForgivesAMissedRollCallUnlessATailIsExempt)
{
    start("track: verify, poll-interval: 2s, tails: [{address: 192.0.2.12, track: poll}]");
    lose = [](const Node &, const Node &, const Sent &sent) {
        return (sent.packet.control.flags & (M | P)) == (M | P);
    };
    network.run(20 * TB_SECOND);
    EXPECT_EQ(statuses(*head), "11:receiving 12:no-answer 13:receiving");
    EXPECT_EQ(flaps(*head), 1u);
    lose = [](auto &&...) { return true; };
    network.run(3 * TB_SECOND);
    EXPECT_EQ(statuses(*head), "11:no-answer 12:no-answer 13:no-answer");
}

TEST_P(Tree, ATailsOwnReportIntervalSpeedsItUpOrSilencesIt)
{
    start("track: poll, report-interval: 1500ms, tails: [{address: 192.0.2.11, report-interval: "
          "10ms}, {address: 192.0.2.13, track: none}]");
    uint64_t cut_ns = network.now_ns;
    cut_tree();
    network.run(151 * TB_MS);
    EXPECT_EQ(head->changes_to(TB_DOWN).at(0).session.peer.bytes[3], 11);
    network.run(3 * TB_SECOND);
    EXPECT_EQ(statuses(*head), "11:lost-tree 12:lost-tree 13:receiving");
    EXPECT_TRUE(controls(*tails[2], cut_ns).empty());
}

INSTANTIATE_TEST_SUITE_P(PlainAndSigned, Tree, testing::Bool());

} // namespace
