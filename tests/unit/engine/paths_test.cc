// A path's status outlives its sessions, its labels and the daemon.
#include "engine/watched.h"

namespace
{

using Paths = Watched;

const char PLAIN[] = "tails: [{name: tv, labels: 1000-1002, keep-down: 1s}]\n";
const char NAMED[] = "name,label,head\nnews,1000,198.51.100.1\n";
const char STRANGER[] = "203.0.113.9";

TEST_F(Paths, StayDownAfterTheirSessionIsGoneUntilRepaired)
{
    watch(PLAIN);
    play({1000, 1001}, TB_SECOND);
    EXPECT_EQ(news(), (Lines{"1000: unheard -> up", "1001: unheard -> up"}));
    uint64_t last_us = now_us() - 100000;

    play({1000}, 60 * TB_SECOND);
    EXPECT_EQ(node->sessions().size(), 1u);
    ASSERT_EQ(news(), Lines{"1001: up -> down"});
    EXPECT_EQ(events[0].path.last_rx_us, last_us);
    EXPECT_EQ(events[0].path.diag, TB_DIAG_CONTROL_EXPIRY);
    EXPECT_EQ(events[0].time_us, node->changes_to(TB_DOWN).at(0).time_us);
    EXPECT_NEAR(path("1001").since_us - last_us, 300000, 20);
    EXPECT_EQ(status("1001"), "down");
    EXPECT_EQ(status("1002"), "unheard");

    play({1000, 1001}, 100 * TB_MS);
    EXPECT_EQ(news(), Lines{"1001: down -> up"});
}

TEST_F(Paths, AreToldInTheRoundOfTheirSession)
{
    watch(PLAIN);
    play({1000}, TB_SECOND);
    news();
    node->control_stalled = true;
    network.run(TB_SECOND);
    EXPECT_EQ(news(), Lines{});
    tb_engine_step(node->engine);
    EXPECT_EQ(news(), Lines{"1000: up -> down"});
}

TEST_F(Paths, SurpriseNoReaderThatDidNotAsk)
{
    watch(PLAIN);
    play({1000}, TB_SECOND);
    network.run(5 * TB_SECOND);
    EXPECT_EQ(news().size(), 2u);
    for (size_t i = 0; i < node->events.size(); i++) {
        EXPECT_LT(node->events[i].type, TB_EVENT_LOST);
        EXPECT_EQ(node->events[i].seq, i + 1);
    }
}

TEST_F(Paths, AreUpWhileAnyHeadIs)
{
    watch(PLAIN);
    Bytes second = on_lsp(1000, Bfd{}, "198.51.100.2");
    play({on_lsp(1000, Bfd{}), second}, TB_SECOND);
    play({second}, 5 * TB_SECOND);
    EXPECT_EQ(news(), Lines{"1000: unheard -> up"});
    network.run(TB_SECOND);
    EXPECT_EQ(news(), Lines{"1000: up -> down"});
}

// RFC 8562 §5.9: it says AdminDown, and the new one, with another discriminator, first says Down.
TEST_F(Paths, AreNeverDownInAHeadsOrderlyRestart)
{
    watch(PLAIN);
    play({1000}, TB_SECOND);
    play({on_lsp(1000, Bfd{.bits = ADMIN_DOWN | D | M, .diag = 7})}, 300 * TB_MS);
    network.run(10 * TB_SECOND);
    play({on_lsp(1000, Bfd{.bits = DOWN | D | M, .mine = 2})}, 300 * TB_MS);
    play({on_lsp(1000, Bfd{.mine = 2})}, 10 * TB_SECOND);
    EXPECT_EQ(news(),
              (Lines{"1000: unheard -> up", "1000: up -> admin-down", "1000: admin-down -> up"}));
}

TEST_F(Paths, AreDownIfTheHeadComesBackAndNeverSaysUp)
{
    watch(PLAIN);
    play({1000}, TB_SECOND);
    play({on_lsp(1000, Bfd{.bits = ADMIN_DOWN | D | M, .diag = 7})}, 300 * TB_MS);
    news();
    play({on_lsp(1000, Bfd{.bits = DOWN | D | M, .mine = 2})}, 5 * TB_SECOND);
    EXPECT_EQ(news(), Lines{"1000: admin-down -> down"});
}

TEST_F(Paths, AreNotTurnedGreenByDisablingAndEnabling)
{
    watch(PLAIN);
    play({1000, 1001}, TB_SECOND);
    play({1000}, TB_SECOND);
    ASSERT_TRUE(command(*node, "disable", "tv").ok);
    for (const tb_path_info &each : paths())
        EXPECT_EQ(each.status, TB_PATH_ADMIN_DOWN) << each.path;
    ASSERT_TRUE(command(*node, "enable", "tv").ok);
    play({1000}, 2 * TB_SECOND);
    EXPECT_EQ((Lines{status("1000"), status("1001"), status("1002")}),
              (Lines{"up", "down", "unheard"}));
}

TEST_F(Paths, KeepTheirStatusThroughOtherChanges)
{
    watch(PLAIN);
    play({1000, 1001}, TB_SECOND);
    play({1000}, 5 * TB_SECOND);
    news();
    uint64_t since_us = path("1001").since_us;
    ASSERT_TRUE(set(*node, "tv", {"labels+=2000", "max-heads=1"}).ok);
    play({1000}, TB_SECOND);
    reload("tails: [{name: radio, labels: 1000-1001}]");
    play({1000}, TB_SECOND);
    EXPECT_EQ(news(), Lines{});
    EXPECT_EQ(paths().size(), 2u);
    EXPECT_STREQ(path("1001").name, "radio");
    EXPECT_EQ(status("1001"), "down");
    EXPECT_EQ(path("1001").since_us, since_us);
}

TEST_F(Paths, OfGroupsAreNamedByTheirAddress)
{
    watch(R"(tails: [{name: tv, groups: [232.1.1.1, "ff3e::1"]}])");
    play({over_ip({"2001:db8:1::1", "ff3e::1", 9}, 3784, Bfd{})}, TB_SECOND);
    network.run(TB_SECOND);
    EXPECT_EQ(news(), (Lines{"ff3e::1: unheard -> up", "ff3e::1: up -> down"}));
    EXPECT_EQ(status("232.1.1.1"), "unheard");
}

TEST_F(Paths, FailOnDiagnosticSixOrEightFromAHeadThatIsUp)
{
    watch(PLAIN);
    for (uint8_t diag = 0; diag < 32; diag++) {
        SCOPED_TRACE(diag);
        play({1000}, 200 * TB_MS);
        news();
        play({on_lsp(1000, Bfd{.diag = diag})}, 200 * TB_MS);
        bool fails = diag == 6 || diag == 8;
        EXPECT_EQ(news(), fails ? Lines{"1000: up -> down"} : Lines{});
        EXPECT_EQ(path("1000").diag, fails ? diag : 0);
    }
    EXPECT_EQ(flaps(*node), 0u);
}

TEST_F(Paths, OurHeadsSendThoseDiagnosticsOnSinglePaths)
{
    std::ofstream(file) << "name,label\na,1000\nb,1001\nc,1002\n";
    start("heads: [{name: out, interval: 100ms, inventory: " + file + "}]");
    network.run(TB_SECOND);
    auto first_bytes = [&] {
        uint64_t since_ns = network.now_ns;
        network.run(TB_SECOND);
        std::map<uint32_t, Bytes> seen;
        for (const Sent &sent : controls(*node, since_ns)) {
            Bytes bytes = payload(sent);
            seen[sent.frame[14] << 12 | sent.frame[15] << 4 | sent.frame[16] >> 4] = {
                bytes[0], uint8_t(bytes[1] & 0xc0)};
        }
        return seen[1000] + seen[1001] + seen[1002];
    };
    ASSERT_TRUE(
        set(*node, "out", {"concatenated-path-down=a", "reverse-concatenated-path-down=1002"}).ok);
    EXPECT_EQ(first_bytes(), hex("26c0 20c0 28c0"));
    ASSERT_TRUE(set(*node, "out", {"concatenated-path-down="}).ok);
    EXPECT_EQ(first_bytes(), hex("20c0 20c0 28c0"));
    EXPECT_EQ(flaps(*node), 0u);
}

// Named heads

TEST_F(Paths, WithANamedHeadAreDownUntilItIsHeard)
{
    watch(listing(NAMED));
    EXPECT_EQ(status("news"), "down");
    network.run(5 * TB_SECOND);
    EXPECT_EQ(news(), Lines{"news: unheard -> down"});
    play({1000}, 100 * TB_MS);
    EXPECT_EQ(news(), Lines{"news: down -> up"});
}

TEST_F(Paths, WithANamedHeadThatIsThereGiveNoDown)
{
    watch(listing(NAMED));
    play({1000}, 5 * TB_SECOND);
    EXPECT_EQ(news(), Lines{"news: down -> up"});
}

TEST_F(Paths, AreNotKeptUpByAStranger)
{
    watch(listing(NAMED));
    Bytes stranger = on_lsp(1000, Bfd{}, STRANGER);
    play({on_lsp(1000, Bfd{}), stranger}, TB_SECOND);
    news();
    play({stranger}, TB_SECOND);
    EXPECT_EQ(news(), Lines{"news: up -> down"});
    EXPECT_EQ(why("news"), "wrong-head");
}

TEST_F(Paths, AreTakenBackFromStrangersWithHugeTimers)
{
    for (const char *cap : {"max-heads: 1", "max-heads: 2"}) {
        SCOPED_TRACE(cap);
        watch(listing(NAMED, cap));
        for (uint32_t mine = 1; mine <= 4; mine++)
            feed(on_lsp(1000, Bfd{.mine = mine, .tx_us = 4000000000, .multiplier = 255}, STRANGER));
        EXPECT_EQ(status("news"), "down");
        play({on_lsp(1000, Bfd{}), on_lsp(1000, Bfd{.mine = 9}, STRANGER)}, 3 * TB_SECOND);
        EXPECT_EQ(news(), Lines{"news: down -> up"});
        network.remove(*node);
    }
}

// Why

TEST_F(Paths, SayWhyWhilePacketsAreRefused)
{
    Key key{"sha1"}, wrong{"sha1", "another"}, unknown{"sha1", "correct horse", 2};
    watch("keys: [" + key.yaml() + "]\n" +
          "tails: [{name: tv, labels: 1000-1004, keys: k1, heads: 198.51.100.1,"
          " max-interval: 1s}]");
    play({on_lsp(1000, wrong.sign(Bfd{}, 1)), on_lsp(1001, Bfd{}),
          on_lsp(1002, unknown.sign(Bfd{}, 1)), on_lsp(1003, key.sign(Bfd{}, 1), STRANGER),
          on_lsp(1004, key.sign(Bfd{.tx_us = 2000000}, 1))},
         20 * TB_SECOND);
    EXPECT_EQ((Lines{why("1000"), why("1001"), why("1002"), why("1003"), why("1004")}),
              (Lines{"auth-failed", "auth-missing", "auth-unknown-key", "source-refused",
                     "interval-refused"}));
    network.run(12 * TB_SECOND);
    for (const tb_path_info &each : paths())
        EXPECT_EQ(each.why, TB_WHY_NONE) << each.path;
}

TEST_F(Paths, SayWhyInTheDownThatAWrongKeyCauses)
{
    Key key{"sha1"}, wrong{"sha1", "another"};
    watch("keys: [" + key.yaml() + "]\ntails: [{name: tv, labels: 1000, keys: k1}]");
    play({on_lsp(1000, key.sign(Bfd{}, 1))}, TB_SECOND);
    news();
    play({on_lsp(1000, wrong.sign(Bfd{}, 1))}, TB_SECOND);
    ASSERT_EQ(news(), Lines{"1000: up -> down"});
    EXPECT_EQ(events[0].path.why, TB_WHY_AUTH_FAILED);
}

TEST_F(Paths, DoNotBlameACutOnWhatAStrangerSentBefore)
{
    watch("tails: [{name: tv, labels: 1000, heads: 198.51.100.1}]");
    play({on_lsp(1000, Bfd{}), on_lsp(1000, Bfd{}, STRANGER)}, TB_SECOND);
    network.run(TB_SECOND);
    EXPECT_EQ(status("1000"), "down");
    EXPECT_EQ(why("1000"), "");
}

TEST_F(Paths, APeerSaysWhyToo)
{
    start("keys: [" + Key{"md5"}.yaml() + "]\npeers: [{name: r1, address: 192.0.2.1, keys: k1}]");
    Bfd down{.bits = DOWN, .tx_us = 1000000, .rx_us = 100000};
    auto why_after = [&](uint8_t ttl, const Bytes &packet) {
        play({over_ip({"192.0.2.1", "192.0.2.2", ttl}, 3784, packet)}, 2 * TB_SECOND);
        return std::string(tb_why_word(node->session(TB_TYPE_PEER).why));
    };
    EXPECT_EQ(why_after(255, down), "auth-missing");
    EXPECT_EQ(why_after(255, Key{"md5", "another"}.sign(down, 1)), "auth-failed");
    EXPECT_EQ(why_after(254, Key{"md5"}.sign(down, 1)), "bad-ttl");
    network.run(30 * TB_SECOND);
    EXPECT_EQ(node->session(TB_TYPE_PEER).why, TB_WHY_NONE);
}

// New labels

TEST_F(Paths, HearBothLabelsUntilTheNewOneCarriesTheHead)
{
    watch(listing("name,label\nnews,1000\nfilm,1001\n"));
    play({1000, 1001}, TB_SECOND);
    news();
    uint64_t since_us = path("news").since_us;
    reload(listing("name,label\nfilm,1001\nnews,7311\n"));
    play({1000, 1001}, 10 * TB_SECOND);
    EXPECT_EQ(path("news").label, 7311u);
    EXPECT_EQ(path("news").former_label, 1000u);

    play({7311, 1001}, 10 * TB_SECOND);
    EXPECT_EQ(news(), Lines{});
    EXPECT_EQ(flaps(*node), 0u);
    EXPECT_EQ(path("news").former_label, 0u);
    EXPECT_EQ(path("news").since_us, since_us);
    EXPECT_EQ(feed(on_lsp(1000, Bfd{})), "unknown_path");
    play({1001}, TB_SECOND);
    EXPECT_EQ(news(), Lines{"news: up -> down"});
}

TEST_F(Paths, ThatAreDownStaySoUnderANewLabel)
{
    watch(listing("name,label\nnews,1000\n"));
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    news();
    uint64_t since_us = path("news").since_us;
    reload(listing("name,label\nnews,2000\n"));
    network.run(10 * TB_SECOND);
    EXPECT_EQ(status("news"), "down");
    EXPECT_EQ(path("news").since_us, since_us);
    play({2000}, 100 * TB_MS);
    EXPECT_EQ(news(), Lines{"news: down -> up"});
}

TEST_F(Paths, MaySwapTheirLabels)
{
    watch(listing("name,label\nnews,1000\nfilm,1001\n"));
    play({1000, 1001}, TB_SECOND);
    news();
    reload(listing("name,label\nnews,1001\nfilm,1000\n"));
    play({1000, 1001}, 5 * TB_SECOND);
    EXPECT_EQ(news(), Lines{});
    play({1000}, TB_SECOND);
    EXPECT_EQ(news(), Lines{"news: up -> down"});
}

TEST_F(Paths, DoNotInheritTheFailureOfALabelsLastUser)
{
    watch(listing("name,label\nnews,1000\n"));
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    reload(listing("name,label\nfilm,1000\n"));
    network.run(5 * TB_SECOND);
    ASSERT_EQ(paths().size(), 1u);
    EXPECT_EQ(status("film"), "unheard");
}

// Restarts

TEST_F(Paths, AreAsTheyWereAfterARestartWithNoEvent)
{
    watch(PLAIN);
    play({1000, 1001}, TB_SECOND);
    play({1000}, TB_SECOND);
    std::vector<tb_path_info> before = paths();
    restart(PLAIN);
    EXPECT_TRUE(path("1000").flags & TB_PATH_PRESUMED);
    network.run(290 * TB_MS);
    play({1000}, 10 * TB_SECOND);
    EXPECT_EQ(news(), Lines{});
    EXPECT_FALSE(path("1000").flags & TB_PATH_PRESUMED);
    for (const tb_path_info &each : before) {
        EXPECT_EQ(path(each.path).status, each.status) << each.path;
        EXPECT_EQ(path(each.path).since_us, each.since_us) << each.path;
    }
}

TEST_F(Paths, ThatDiedMeanwhileAreFoundAfterOneOfTheirDetectionTimes)
{
    watch(PLAIN);
    play({on_lsp(1000, Bfd{}), on_lsp(1001, Bfd{.tx_us = 2000000, .multiplier = 5})}, TB_SECOND);
    restart(PLAIN);
    uint64_t start_us = now_us() - 1000;
    network.run(20 * TB_SECOND);
    ASSERT_EQ(news(), (Lines{"1000: up -> down", "1001: up -> down"}));
    EXPECT_NEAR(events[0].time_us - start_us, 306000, 6000);
    EXPECT_NEAR(events[1].time_us - start_us, 10006000, 6000);
}

TEST_F(Paths, AreNotJudgedAfterARestartWhileTheirPacketsWaitUnread)
{
    watch(PLAIN);
    play({1000}, TB_SECOND);
    restart(PLAIN);
    node->worker_stalled[0] = true;
    play({1000}, 5 * TB_SECOND);
    node->worker_stalled[0] = false;
    play({1000}, TB_SECOND);
    EXPECT_EQ(news(), Lines{});
}

TEST_F(Paths, FollowALabelThatChangedWhileNoDaemonRan)
{
    watch(listing("name,label\nnews,1000\nfilm,1001\n"));
    play({1000, 1001}, TB_SECOND);
    play({1000}, TB_SECOND);
    restart(listing("name,label\nfilm,3001\nnews,3000\n"));
    play({1000}, 5 * TB_SECOND);
    play({3000}, 5 * TB_SECOND);
    EXPECT_EQ(news(), Lines{});
    EXPECT_EQ((Lines{status("news"), status("film")}), (Lines{"up", "down"}));
}

// The control socket

TEST_F(Paths, AreListedByStatusNameAndTag)
{
    watch(listing("name,label,service,via\nnews-a,1000,news,p1 p3\nnews-b,1001,news,p2 p30\n"
                  "film,1002,\"a \"\"b\"\"\",p3\n"));
    play({1000}, 200 * TB_MS);
    auto names = [&](const std::string &filter) {
        Lines found;
        for (const Json &item : node->call(R"({"command":"paths",)" + filter + "}").items)
            found.push_back(json_string_value(json_object_get(item.get(), "path")));
        return found;
    };
    EXPECT_EQ(names(R"("status":"unheard")"), (Lines{"news-b", "film"}));
    EXPECT_EQ(names(R"("path":["*-b","f*"])"), (Lines{"news-b", "film"}));
    EXPECT_EQ(names(R"("tag":"via=p3")"), (Lines{"news-a", "film"}));
    EXPECT_EQ(names(R"("tag":["via=p1","via=p2"])"), (Lines{"news-a", "news-b"}));
    EXPECT_EQ(names(R"("tag":["via=p3","Service=news"])"), Lines{"news-a"});
    EXPECT_EQ(names(R"("tag":"service=a \"b\"")"), Lines{"film"});
    EXPECT_TRUE(node->call(R"({"command":"paths","status":"dead"})").usage);
}

} // namespace
