// What the history says of what happened.
#include <random>

#include "history/recorded.h"

namespace
{

using History = Recorded;

const char PLAIN[] = "tails: [{name: tv, labels: 1000-1002, keep-down: 1s}]\n";
const char PEER[] = "peers: [{name: r, address: 192.0.2.1, interval: 100ms, discriminator: 1}]\n";
const char TREE[] = "name,label,service,via\n"
                    "a,1000,news,p1 p1-p3\nb,1001,sport,p1 p1-p3\nc,1002,news,p1 p1-p4\n";

Bytes from_peer(uint8_t state)
{
    return over_ip({"192.0.2.1", "192.0.2.2"}, 3784, Bfd{state, 9, 1, 100000, 100000});
}

TEST_F(History, AnOutageLastsFromTheLastPacketToTheNextExactly)
{
    record(PLAIN);
    play({1000, 1001}, TB_SECOND);
    play({1000}, 5 * TB_SECOND);
    EXPECT_EQ(outages(), Lines{"1001 900 - control-expiry"});
    play({1000, 1001}, TB_SECOND);
    EXPECT_EQ(ask("SELECT end_us - start_us, detection_us / 1000 FROM outages"),
              Lines{"5100000 300"});
    EXPECT_EQ(periods(), (Lines{"1000 0 0 -", "1001 0 0 -", "1002 0 - -"}));
    EXPECT_EQ(ask("SELECT port, label, peer FROM subjects WHERE path = '1001'"),
              Lines{"core0 1001 198.51.100.1"});
}

TEST_F(History, AnIncidentHasItsCauseAndEndsWithItsLastOutage)
{
    record(listing(TREE));
    play({1000, 1001, 1002}, TB_SECOND);
    play({1002}, TB_SECOND);
    const char incidents[] = "SELECT MS(start_us), MS(end_us), paths, lasting FROM incidents";
    EXPECT_EQ(ask(incidents), Lines{"900 - 2 2"});
    EXPECT_EQ(ask("SELECT tag, value, down, \"of\" FROM causes"), Lines{"via p1-p3 2 2"});
    play({1000, 1002}, TB_SECOND);
    EXPECT_EQ(ask(incidents), Lines{"900 - 2 1"});
    play({1000, 1001, 1002}, TB_SECOND);
    EXPECT_EQ(ask(incidents), Lines{"900 3000 2 0"});
}

TEST_F(History, AnOutageAcrossARestartIsOneAndTheGapIsUnwatched)
{
    record(PLAIN);
    play({1000, 1001}, TB_SECOND);
    play({1000}, TB_SECOND);
    stop_and_start(PLAIN);
    play({1000}, TB_SECOND);
    play({1000, 1001}, TB_SECOND);
    stop();
    EXPECT_EQ(outages(), Lines{"1001 900 8000 control-expiry"});
    EXPECT_EQ(ask("SELECT MS(start_us), MS(end_us), reason FROM unwatched"),
              (Lines{"2000 7000 stopped", "9000 - stopped"}));
    EXPECT_EQ(periods(), (Lines{"1000 0 0 -", "1001 0 0 -", "1002 0 - -"}));
    EXPECT_EQ(ask("SELECT incident, MS(end_us), lasting FROM incidents"), Lines{"1 8000 0"});
}

TEST_F(History, PathsThatFailedWhileStoppedAreDownFromTheRestart)
{
    record(listing(TREE));
    play({1000, 1001, 1002}, TB_SECOND);
    stop_and_start(listing(TREE));
    play({1002}, 2 * TB_SECOND);
    EXPECT_EQ(outages(), (Lines{"a 6000 - control-expiry", "b 6000 - control-expiry"}));
    EXPECT_EQ(ask("SELECT value FROM causes"), Lines{"p1-p3"});
}

TEST_F(History, AFailureStaysOpenIfTheDaemonHasForgottenIt)
{
    record(PLAIN);
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    stop();
    network.remove(*node);
    watch(PLAIN);
    attach();
    network.run(TB_SECOND - TB_MS);
    EXPECT_EQ(outages(), Lines{"1000 900 - control-expiry"});
    play({1000}, TB_SECOND);
    EXPECT_EQ(outages(), Lines{"1000 900 3000 control-expiry"});
}

TEST_F(History, ANamedHeadThatIsNeverHeardIsDownFromTheStart)
{
    record(listing("name,label,head\nheard,1000,198.51.100.1\nsilent,1001,198.51.100.1\n"));
    network.run(500 * TB_MS);
    play({1000}, 5 * TB_SECOND);
    EXPECT_EQ(outages(), Lines{"silent 0 - none"});
    EXPECT_EQ(periods(), (Lines{"heard 0 500 -", "silent 0 0 -"}));
}

TEST_F(History, AdminDownIsApartAndMakesNoIncident)
{
    record(PLAIN);
    play({1000}, TB_SECOND);
    play({on_lsp(1000, Bfd{ADMIN_DOWN | D | M})}, TB_SECOND);
    play({1000}, TB_SECOND);
    EXPECT_EQ(outages(), Lines{"1000 1000 2000 admin"});
    EXPECT_EQ(ask("SELECT count(*) FROM incidents"), Lines{"0"});
}

TEST_F(History, APathKeepsItsHistoryThroughANewLabelAndNewTags)
{
    record(listing("name,label,via\nnews,1000,p1\n"));
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    change(listing("name,label,via\nnews,2000,p2 \"x'\n"));
    uint64_t repair_ms = (now_us() - origin_us) / 1000;
    play({2000}, TB_SECOND);
    EXPECT_EQ(outages(), Lines{"news 900 " + std::to_string(repair_ms) + " control-expiry"});
    EXPECT_EQ(ask("SELECT label, key, value FROM subjects JOIN tags USING (subject)"),
              (Lines{"2000 via p2", "2000 via \"x'"}));
    EXPECT_EQ(periods(), Lines{"news 0 0 -"});
    EXPECT_EQ(ask("SELECT event, detail FROM events"), Lines{"change changed"});
}

TEST_F(History, RemovalEndsAnOutageAndAPeriodAndTheSubjectMayReturn)
{
    record(listing("name,label\nold,1000\n"));
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    change(listing("name,label\nnew,1001\n"));
    network.run(TB_SECOND);
    change(listing("name,label\nold,1000\n"));
    network.run(TB_SECOND);
    EXPECT_EQ(ask("SELECT MS(end_us) / 100, removed FROM outages"), Lines{"20 1"});
    EXPECT_EQ(ask("SELECT subject, MS(start_us) / 100, MS(end_us) / 100 FROM periods"),
              (Lines{"1 0 20", "1 30 -", "2 20 30"}));
}

TEST_F(History, APathRemovedWhileStoppedEndsAtTheRestart)
{
    record(PLAIN);
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    stop_and_start("tails: [{name: tv, labels: 1001}]\n");
    EXPECT_EQ(outages(), Lines{"1000 900 7000 control-expiry removed"});
    EXPECT_EQ(periods(), (Lines{"1000 0 0 7000", "1001 0 - -", "1002 0 - 7000"}));
}

TEST_F(History, SwitchesAndAlarmsAreEvents)
{
    record(listing("name,label,standby-for\na,1000,\nb,1001,a\n"));
    play({1000, 1001}, TB_SECOND);
    play({1001}, TB_SECOND);
    tb_alarm_hold(node->engine, "made-up", "tv", "a message");
    tb_alarm_clear(node->engine, "made-up", "tv");
    EXPECT_EQ(ask("SELECT MS(time_us), event, events.name, path, alarm, detail "
                  "FROM events LEFT JOIN subjects USING (subject)"),
              (Lines{"1200 switch tv a - b", "2000 alarm tv - made-up a message",
                     "2000 cleared tv - made-up a message"}));
}

TEST_F(History, MissedEventsAreUnwatchedAndTheTableMakesUpForThem)
{
    record("dataplane: {event-ring: 16}\ntails: [{name: tv, labels: 1000-1039}]\n");
    for (uint32_t count = 4; count <= 40; count += 4)
        play(heads(1000, count), 100 * TB_MS);
    play(heads(1001, 39), TB_SECOND);
    ASSERT_EQ(outages(), Lines{"1000 900 - control-expiry"});
    paused = true;
    play(heads(1000, 10), TB_SECOND);
    paused = false;
    work();
    play(heads(1000, 10), TB_SECOND);
    stop();
    EXPECT_EQ(watches(), (Lines{"0 2000 behind", "3000 4000 stopped"}));
    EXPECT_EQ(ask("SELECT MS(start_us), MS(end_us), count(*), incident FROM outages GROUP BY 1, 2"),
              (Lines{"900 2000 1 1", "1900 - 30 2"}));
}

TEST_F(History, AStallIsUnwatched)
{
    record(PLAIN);
    network.run(TB_SECOND);
    work();
    paused = true;
    network.run(9 * TB_SECOND);
    tb_writer_skip_time(writer, now_us());
    stop();
    EXPECT_EQ(watches(), (Lines{"0 1000 stalled", "10000 10000 stopped"}));
}

TEST_F(History, NothingOverlapsAfterTheClockIsSetBack)
{
    record(PLAIN);
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    play({1000}, 3 * TB_SECOND);
    paused = true;
    work();
    tb_engine_set_wall_offset(node->engine, Network::EPOCH_NS - 4 * TB_SECOND);
    network.run(TB_SECOND);
    tb_writer_set_time(writer, now_us() - 4000000);
    ASSERT_TRUE(tb_writer_work(writer, true, &error));
    EXPECT_GT(health().last_us, now_us() - 2000000);
    EXPECT_EQ(outages(), (Lines{"1000 900 2000 control-expiry", "1000 2000 - control-expiry"}));
}

TEST_F(History, APeerHasOutagesAndARestartIsNone)
{
    record(PEER);
    play({from_peer(INIT)}, TB_SECOND);
    network.run(TB_SECOND);
    play({from_peer(INIT)}, TB_SECOND);
    tb_writer_set_closing(writer, now_us());
    tb_engine_shut_down(node->engine);
    network.run(5 * TB_SECOND);
    stop_and_start(PEER);
    network.run(2 * TB_SECOND);
    play({from_peer(INIT)}, 12 * TB_SECOND);
    EXPECT_EQ(outages(), Lines{"r 900 2000 control-expiry"});
    EXPECT_EQ(ask("SELECT type, peer, sessions FROM subjects, incidents"),
              Lines{"peer 192.0.2.1 1"});
    EXPECT_EQ(watches().at(0), "0 3000 stopped");
    EXPECT_EQ(periods().size(), 1u);
}

TEST_F(History, APeerThatDoesNotComeBackAfterARestartIsDown)
{
    const std::string both = "peers: [{name: r, address: 192.0.2.1, interval: 100ms, "
                             "discriminator: 1}, {name: never, address: 192.0.2.3}]\n";
    record(both);
    play({from_peer(INIT)}, TB_SECOND);
    stop_and_start(both);
    network.run(12 * TB_SECOND);
    EXPECT_EQ(ask("SELECT name, (MS(start_us) + 5) / 10, end_us FROM outages JOIN subjects USING "
                  "(subject)"),
              Lines{"r 600 -"});
}

TEST_F(History, APeerThatIsRemovedWhileStoppedEndsAfterAWhile)
{
    record(PEER);
    play({from_peer(INIT)}, TB_SECOND);
    network.run(TB_SECOND);
    stop_and_start(PLAIN);
    network.run(61 * TB_SECOND);
    EXPECT_EQ(outages(), Lines{"r 900 7000 control-expiry removed"});
}

TEST_F(History, AHeadHasTheOutageOfATailThatSaysItLostTheTree)
{
    ports = "";
    record(host(1, "heads: [{name: out, labels: 1000, interval: 100ms, track: notify}]"));
    network.add(host(2, "tails: [{name: tv, labels: 1000, notify: until-acked}]"));
    network.run(3 * TB_SECOND);
    network.passes = [](const Node &, const Node &, const Sent &sent) {
        return sent.frame[12] != 0x88;
    };
    network.run(3 * TB_SECOND);
    const char clients[] = "SELECT type, peer, label, start_us < end_us FROM outages "
                           "JOIN subjects USING (subject)";
    EXPECT_EQ(ask(clients), Lines{"client 192.0.2.2 1000 -"});
    network.passes = nullptr;
    network.run(TB_SECOND);
    ASSERT_TRUE(command(*node, "poll", "out").ok); // as a tail does not report its recovery
    EXPECT_EQ(ask("SELECT end_us NOT NULL, removed FROM outages"), Lines{"1 0"});
}

// Cuts overlap and timers differ, so outages are moved from one incident to another.
TEST_F(History, TheRowsOfIncidentsAgreeWithTheirOutagesThroughRandomCuts)
{
    const unsigned paths = 60, links = 6, ticks_apart[] = {1, 3, 10, 20, 40};
    std::string csv = "name,label,via\n";
    for (unsigned i = 0; i < paths; i++)
        csv += "p" + std::to_string(i) + "," + std::to_string(1000 + i) + ",l" +
               std::to_string(i % links) + "\n";
    record(listing(csv));
    std::mt19937 random(1);
    std::vector<unsigned> cut_until(links);
    for (unsigned tick = 0; tick < 1500; tick++) {
        for (unsigned &until : cut_until)
            until = tick > until + 50 && random() % 40 == 0 ? tick + 130 : until;
        for (unsigned i = 0; i < paths; i++) {
            Bfd head;
            head.tx_us = 10000 * ticks_apart[i % 5];
            if (tick >= cut_until[i % links] && (tick + i) % ticks_apart[i % 5] == 0)
                node->receive(on_lsp(1000 + i, head));
        }
        network.run(10 * TB_MS);
    }
    stop();
    EXPECT_EQ(ask("SELECT count(*) FROM outages"), Lines{std::to_string(flaps(*node))});
    EXPECT_GT(flaps(*node), 300u);
    EXPECT_EQ(ask("SELECT incident, paths, lasting, end_us FROM incidents ORDER BY 1"),
              ask("SELECT incident, count(*), sum(end_us IS NULL), "
                  "iif(count(end_us) = count(*), max(end_us), NULL) FROM outages GROUP BY 1"));
    EXPECT_EQ(ask("SELECT a.outage FROM outages AS a JOIN outages AS b USING (subject) "
                  "WHERE a.outage < b.outage AND coalesce(a.end_us > b.start_us, 1)"),
              Lines{});
}

} // namespace
