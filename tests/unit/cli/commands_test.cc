#include <algorithm>
#include <dirent.h>
#include <jansson.h>
#include <pcap/pcap.h>
#include <sys/stat.h>

#include "cli/fixture.h"

namespace
{

const std::string stats = R"({"uptime_us":2000000,"version":"1","rx_packets":1234568,"novelty":5,)"
                          R"("drops":{"bad_ttl":14,"truncated":0},"sessions":{"up":2},)"
                          R"("alarms":[{"alarm":"path-full","name":"tv","message":"a\u001b[2J"}],)"
                          R"("workers":[{"worker":0,"core":3,"busy_us":500000,"timer_lateness":)"
                          R"([{"le_us":100,"count":8},{"le_us":null,"count":1}]}],)"
                          R"("ports":[{"name":"core0","link_up":true,"time_source":"tsc"}]})";

// The size of a JSON array; -1 for anything else.
long array_size(const std::string &text)
{
    json_t *parsed = json_loads(text.c_str(), 0, nullptr);
    long size = json_is_array(parsed) ? (long)json_array_size(parsed) : -1;
    json_decref(parsed);
    return size;
}

const std::string SINCE_1970 = std::to_string(time(nullptr) / 86400) + "d";

TEST_F(Cli, WrongUsageIsExplainedWithStatusTwo)
{
    const std::pair<Words, const char *> cases[] = {
        {{}, "no command"},
        {{"frob\033"}, "unknown command 'frob?'"},
        {{"show", "--frob"}, "unknown option '--frob'"},
        {{"show", "--label"}, "--label needs a value"},
        {{"show", "--json=1"}, "--json takes no value"},
        {{"show", "--label", "1048576"}, "from 0 to 1048575"},
        {{"show", "--state", "sideways"}, "admin-down, down, init or up"},
        {{"show", "--peer", "host"}, "IPv4 or IPv6"},
        {{"show", "tv"}, "unexpected 'tv'"},
        {{"stats", "--unheard"}, "stats does not take --unheard"},
        {{"del"}, "del needs NAME"},
        {{"del", "\xff"}, "UTF-8"},
        {{"set", "tv", "interval"}, "KEY=VALUE"},
        {{"add", dir + "/missing"}, "No such file"},
        {{"capture", dir + "/c", "--duration", "10"}, "unit"},
    };
    for (const auto &[words, message] : cases) {
        EXPECT_EQ(run(words), 2) << message;
        EXPECT_HAS(err, message);
        EXPECT_EQ(out, "");
    }
}

TEST_F(Cli, HelpAndVersionNeedNoDaemon)
{
    for (const Words &words : {Words{"--help"}, Words{"ping", "-h"}, Words{"help", "doctor"}}) {
        EXPECT_EQ(run(words), 0);
        EXPECT_HAS(out, "--run-dir DIR");
        EXPECT_LE(widest_line(), 80u);
    }
    EXPECT_EQ(run({"show", "--version"}), 0);
    EXPECT_HAS(out, "treebeat 0.");
}

TEST_F(Cli, EveryCommandSaysWhenThereIsNoDaemon)
{
    for (const char *command : {"show", "watch", "paths", "stats", "top", "reload"}) {
        EXPECT_EQ(run({"--run-dir", dir + "/none", command, "--json"}), 1);
        EXPECT_HAS(err, "not running in " + dir + "/none");
        EXPECT_EQ(out, "");
    }
}

TEST_F(Cli, ShowRefreshesThenPrintsASortedTable)
{
    start_writer();
    tb_row down = tail_row(1001, TB_DOWN);
    down.diag = TB_DIAG_CONTROL_EXPIRY;
    down.flaps = 1;
    create(0, down);
    create(1, tail_row(999));
    answer(result());
    EXPECT_EQ(run({"show", "--name", "tv"}), 0);
    EXPECT_EQ(request, R"({"command":"refresh","name":"tv"})");
    EXPECT_EQ(out, "NAME  TYPE  STATE  PATH  PEER          DETECT  FLAPS   SINCE  WHY\n"
                   "tv    tail  up     999   198.51.100.1    30ms      0  " +
                       SINCE_1970 +
                       "\n"
                       "tv    tail  down   1001  198.51.100.1    30ms      1  " +
                       SINCE_1970 +
                       "  control-expiry\n"
                       "\n2 sessions: 1 up, 1 down\n");
    EXPECT_EQ(err, "");
    run({"show"}, {24, 80});
    EXPECT_HAS(out, "\033[31mtv");
}

TEST_F(Cli, ShowWorksWithoutAnAnswerButNotWithAnUnknownName)
{
    start_writer();
    create(0, tail_row(1));
    answer("", false);
    EXPECT_EQ(run({"--json", "show"}), 0);
    EXPECT_EQ(array_size(out), 1);
    EXPECT_HAS(err, "some seconds old");
    answer("{\"ok\":false,\"error\":\"no entry is called x\",\"usage\":true}\n");
    EXPECT_EQ(run({"show", "--name", "x"}), 2);
    EXPECT_EQ(err, "treebeat: no entry is called x\n");
}

TEST_F(Cli, ShowFiltersAndStreamsALongTable)
{
    start_writer();
    for (uint32_t id = 0; id < 20000; id++)
        create(id, tail_row(id, id % 10000 == 0 ? TB_DOWN : TB_UP));
    const std::pair<Words, long> cases[] = {{{"--peer", "198.51.100.1"}, 20000},
                                            {{"--peer", "198.51.100.2"}, 0},
                                            {{"--state", "Down"}, 2},
                                            {{"--label", "0"}, 1},
                                            {{"--type", "head"}, 0},
                                            {{"--group", "232.1.1.1"}, 0}};
    for (const auto &[filter, count] : cases) {
        EXPECT_EQ(run({"show", "--json", filter[0], filter[1]}), 0);
        EXPECT_EQ(array_size(out), count) << filter[0];
    }
    run({"show"});
    EXPECT_EQ(std::count(out.begin(), out.end(), '\n'), 20003);
}

TEST_F(Cli, LongNamesAndAddressesFitEightyColumns)
{
    const char *group = "ff3e:1111:2222:3333:4444:5555:6666:7777";
    const char *peer = "2001:db80:2222:3333:4444:5555:6666:7777";
    start_writer();
    tb_export_set_name(shared, 1, "東京東京東京東京東京東京東京東京東京\033[2J-07");
    tb_row row = tail_row(TB_NO_LABEL, TB_ADMIN_DOWN);
    create(0, row);
    row.name = 1;
    row.group = address(group);
    row.peer = address(peer);
    row.diag = row.last_down_diag = TB_DIAG_REVERSE_CONCATENATED_PATH_DOWN;
    row.last_down_us = 1;
    create(1, row);
    for (const Words &words : {Words{"show"}, Words{"show", "--detail"}}) {
        EXPECT_EQ(run(words), 0);
        EXPECT_LE(widest_line(), 80u) << out;
        for (const char *part : {group, peer, "東京", "-07", "reverse-concatenated-path-down"})
            EXPECT_HAS(out, part);
        EXPECT_LACKS(out, "\033");
    }
}

TEST_F(Cli, OneSessionIsShownWithItsTimersAndLastDown)
{
    start_writer();
    tb_row row = tail_row(1);
    row.configured_tx_us = 3300;
    row.remote_tx_us = 50000;
    row.tx_interval_us = 1000000;
    row.last_down_us = 1700000000000001;
    row.last_down_diag = TB_DIAG_NEIGHBOR_DOWN;
    create(0, row);
    run({"show"});
    for (const char *part :
         {"Configured      tx 3.3ms", "Remote timers   tx 50ms", "Negotiated      tx 1s",
          "2023-11-14T22:13:20.000001Z", "neighbor-down: the other end said that it was Down"})
        EXPECT_HAS(out, part);
}

TEST_F(Cli, ClientsSayInWordsWhatIsKnownOfTheirTails)
{
    start_writer();
    tb_row row = tail_row(1, TB_DOWN);
    row.role = TB_ROLE_CLIENT;
    for (row.tail_status = 0; row.tail_status <= TB_TAIL_NO_ANSWER; row.tail_status++)
        create(row.tail_status, row);
    run({"show", "--type", "client"});
    for (const char *part : {"d  lost the tree\n", "d  did not answer\n", "d  never answered\n",
                             "proves nothing about the tree"})
        EXPECT_HAS(out, part);
}

TEST_F(Cli, WatchFlushesEachLineAndSurvivesARestart)
{
    start_writer();
    create(0, tail_row(1));
    start({"watch", "--snapshot", "--json"});
    ASSERT_TRUE(await(R"("event":"snapshot")"));
    change(0, TB_DOWN);
    tb_export_flush(shared);
    ASSERT_TRUE(await(R"("from":"up")"));
    stop_writer();
    ASSERT_TRUE(await(R"("alarm":"daemon-stopped")"));
    start_writer();
    create(0, tail_row(2));
    EXPECT_TRUE(await(R"("restarted":true)") && await(R"("label":2)"));
    kill(pid, SIGINT);
    EXPECT_EQ(finish(), 0);
}

TEST_F(Cli, StatsPrintsAllThatTheDaemonSays)
{
    answer(result(stats));
    EXPECT_EQ(run({"stats"}), 0);
    for (const char *part : {"1,234,568", "novelty", "bad_ttl", "path-full tv: a?[2J", "worker 0",
                             "500ms", "up to 100us", "over 100us", "port core0", "tsc"})
        EXPECT_HAS(out, part);
    EXPECT_LACKS(out, "truncated");
    answer(result(R"({"a":1})"));
    run({"stats", "--json"});
    EXPECT_EQ(out, "{\"a\":1}\n");
}

TEST_F(Cli, PathsOfADaemonThatKnowsNoStatusStillShowOne)
{
    std::string reply =
        item(R"({"name":"tv","type":"tail","port":"p","label":7,"heard":false,"heads":[]})") +
        item(R"({"name":"tv","type":"tail","port":"p","group":"232.1.1.1","heard":true,)"
             R"("heads":[{"peer":"192.0.2.1","discriminator":4294967295,"state":"up"}]})") +
        result();
    answer(reply);
    EXPECT_EQ(run({"paths"}), 0);
    EXPECT_HAS(out, "7          unheard");
    EXPECT_HAS(out, "232.1.1.1  up           -  192.0.2.1");
    answer(reply);
    run({"paths", "--unheard", "--json"});
    EXPECT_EQ(request, R"({"command":"paths","unheard":true})");
    EXPECT_EQ(array_size(out), 2);
}

TEST_F(Cli, ABrokenAnswerIsAFailureAndNoWholeJson)
{
    for (const std::string &reply :
         {item("{}"), std::string("garbage\n"), item("{}") + "{\"ok\""}) {
        answer(reply);
        EXPECT_EQ(run({"paths", "--json"}), 1);
        EXPECT_EQ(array_size(out), -1);
        EXPECT_HAS(err, "treebeatd");
    }
}

TEST_F(Cli, ChangesBecomeRequests)
{
    write_file(dir + "/stdin", "peers: []\n");
    write_file(dir + "/wide.yaml", std::string("\xff\xfe\xe9\0:\0", 6));
    const std::pair<Words, std::string> cases[] = {
        {{"del", "tv"}, R"("del","name":"tv")"},
        {{"enable", "tv"}, R"("enable","name":"tv")"},
        {{"disable", "--", "-tv"}, R"("disable","name":"-tv")"},
        {{"reload"}, R"("reload")"},
        {{"set", "tv", "a=1", "b="}, R"("set","name":"tv","assignments":["a=1","b="])"},
        {{"add", "-"}, R"j("add","text":"peers: []\n","file":"(standard input)")j"},
        {{"add", dir + "/./wide.yaml"}, R"("add","text":"é:","file":")" + dir + "/wide.yaml\""},
    };
    for (const auto &[words, expected] : cases) {
        answer(result(R"({"added":1,"removed":2,"changed":3})"));
        EXPECT_EQ(run(words), 0);
        EXPECT_EQ(request, "{\"command\":" + expected + ",\"list\":true}");
        EXPECT_EQ(out, "Entries: 1 added, 2 removed, 3 changed\n");
    }
    write_file(dir + "/stdin", "a:\nb: \xe9\n");
    EXPECT_EQ(run({"add", "-"}), 2);
    EXPECT_HAS(err, "(standard input):2:");
}

TEST_F(Cli, ALongRunDirectoryStillReachesTheSocket)
{
    std::string link = dir + "/" + std::string(150, 'd');
    ASSERT_EQ(symlink(".", link.c_str()), 0);
    answer(item("1") + result("[2]"));
    tb_problem problem{};
    tb_call *call = tb_call_start(link.c_str(), "{}", patience_ms, &problem);
    server.join();
    ASSERT_NE(call, nullptr) << problem.text;
    const char *json = nullptr;
    EXPECT_EQ(tb_call_next(call, patience_ms, &json, &problem), TB_CALL_ITEM);
    EXPECT_STREQ(json, "1");
    EXPECT_EQ(tb_call_next(call, patience_ms, &json, &problem), TB_CALL_RESULT);
    EXPECT_STREQ(json, "[2]");
    tb_call_end(call);
}

TEST_F(Cli, PollFailsIfAnyDidNotAnswer)
{
    answer(item(R"({"type":"client","label":5,"peer":"::1","answered":false,"state":"down",)"
                R"("tail_status":"no-answer"})") +
           result(R"({"answered":0,"unanswered":1})"));
    EXPECT_EQ(run({"poll", "radio", "--peer", "0::1"}), 1);
    EXPECT_EQ(request, R"({"command":"poll","name":"radio","peer":"::1"})");
    EXPECT_HAS(out, "::1   no        down   did not answer");
    answer(item("{}") + result(R"({"answered":1,"unanswered":0})"));
    EXPECT_EQ(run({"poll", "radio", "--json"}), 0);
    EXPECT_EQ(out, "{\"sessions\":[\n{}\n],\"answered\":1,\"unanswered\":0}\n");
}

TEST_F(Cli, PingPrintsSourceCodeAndRoundTrip)
{
    answer(item(R"({"sequence":1,"label":9,"source":"192.0.2.2","code":3,"subcode":1,)"
                R"("text":"egress","rtt_us":1250})") +
           result(R"({"sent":1,"received":1,"succeeded":1})"));
    EXPECT_EQ(run({"ping", "pe", "--label", "9", "--count", "1", "--timeout", "0.3s"}), 0);
    EXPECT_EQ(request, R"({"command":"ping","name":"pe","label":9,"count":1,"timeout_ms":300})");
    EXPECT_HAS(out, "seq 1 label 9 from 192.0.2.2 in 1.25ms: egress (code 3/1)");
    answer(item(R"({"sequence":1,"timeout":true})") + result(R"({"sent":1,"succeeded":0})"));
    EXPECT_EQ(run({"ping", "pe"}), 1);
    EXPECT_HAS(out, "seq 1: no reply");
}

TEST_F(Cli, AnInterruptedCaptureLeavesAWholeFile)
{
    std::string path = dir + "/out.pcap";
    answer(item(R"({"time_us":5000007,"size":60,"sent":false,"frame":"01aBff"})"), false);
    start({"capture", path});
    for (int i = 0; i < patience_ms && read_file(path).size() < 43; i++)
        usleep(1000);
    kill(pid, SIGINT);
    EXPECT_EQ(finish(), 0);
    EXPECT_EQ(request, R"({"command":"capture","count":1000,"duration_ms":10000})");

    char error[PCAP_ERRBUF_SIZE];
    pcap_t *pcap = pcap_open_offline(path.c_str(), error);
    ASSERT_NE(pcap, nullptr) << error;
    pcap_pkthdr *header;
    const u_char *frame;
    EXPECT_EQ(pcap_datalink(pcap), DLT_EN10MB);
    ASSERT_EQ(pcap_next_ex(pcap, &header, &frame), 1);
    EXPECT_EQ(std::string(frame, frame + header->caplen), "\x01\xab\xff");
    EXPECT_TRUE(header->len == 60 && header->ts.tv_sec == 5 && header->ts.tv_usec == 7);
    EXPECT_EQ(pcap_next_ex(pcap, &header, &frame), PCAP_ERROR_BREAK);
    pcap_close(pcap);
}

TEST_F(Cli, OnlyACaptureThatRunsTouchesTheFile)
{
    std::string old(100, 'x');
    write_file(dir + "/old", old);
    EXPECT_EQ(run({"capture", dir + "/old"}), 1);
    EXPECT_EQ(read_file(dir + "/old"), old);
    EXPECT_EQ(run({"capture", dir + "/new"}), 1);
    EXPECT_NE(access((dir + "/new").c_str(), F_OK), 0);
    answer(result(R"({"captured":0,"missed":0})"));
    EXPECT_EQ(run({"capture", dir + "/old"}), 0);
    EXPECT_EQ(read_file(dir + "/old").size(), sizeof(pcap_file_header));
}

TEST_F(Cli, TopGivesRatesLoadAndTheWorstSessionsFirst)
{
    start_writer();
    for (uint32_t id = 0; id < 500; id++) {
        tb_row row = tail_row(1000 + id, id == 250 ? TB_DOWN : TB_UP);
        row.flaps = id;
        create(id, row);
    }
    answer(result(stats));
    EXPECT_EQ(run({"top"}), 0);
    for (const char *part : {"499 up  1 down", "617,284 in", "7 dropped", "25%", "path-full",
                             "label 1499 peer 198.51.100.1: created"})
        EXPECT_HAS(out, part);
    EXPECT_HAS(out, "WHY\ntv    tail  down   1250  198.51.100.1    30ms    250  " + SINCE_1970 +
                        "\ntv    tail  up     1499");
    EXPECT_LE(widest_line(), 80u);
}

TEST_F(Cli, TopFollowsResizesAndRestartsInATerminalAndQuits)
{
    start_writer();
    create(0, tail_row(1042, TB_DOWN));
    start({"top"}, {2, 9});
    ASSERT_TRUE(await("Sessions"));
    EXPECT_LACKS(out, "1042");
    for (winsize size : {winsize{8, 3}, winsize{24, 80}}) {
        ioctl(out_fd, TIOCSWINSZ, &size);
        kill(pid, SIGWINCH);
    }
    ASSERT_TRUE(await("1042"));
    stop_writer();
    ASSERT_TRUE(await("Waiting for"));
    start_writer();
    create(0, tail_row(7531, TB_DOWN));
    ASSERT_TRUE(await("7531"));
    ASSERT_EQ(write(out_fd, "q", 1), 1);
    EXPECT_EQ(finish(), 0);
    EXPECT_HAS(out, "\033[?1049l"); // back on the ordinary screen
}

TEST_F(Cli, ANarrowTopKeepsTheFirstColumnsWhole)
{
    start_writer();
    create(0, tail_row(1042, TB_DOWN));
    start({"top"}, {6, 24});
    EXPECT_TRUE(await("tail  down   1042"));
}

// The program alone in a directory, with a script in the place of the daemon.
class Demo : public Cli
{
  protected:
    void install(const std::string &script)
    {
        mkdir((dir + "/bin").c_str(), 0700);
        program = dir + "/bin/treebeat";
        write_file(program, read_file(TREEBEAT_PATH), 0700);
        write_file(dir + "/bin/treebeatd", "#!/bin/sh\n" + script, 0700);
    }

    bool left_a_directory()
    {
        bool found = false;
        DIR *listing = opendir(dir.c_str());
        while (const dirent *entry = listing != nullptr ? readdir(listing) : nullptr)
            found |= strncmp(entry->d_name, "treebeat-demo", 13) == 0;
        if (listing != nullptr)
            closedir(listing);
        return found;
    }
};

TEST_F(Demo, SaysWhyADaemonDidNotStartAndCleansUp)
{
    install("echo no memif driver >&2; exit 1\n");
    EXPECT_EQ(run({"demo"}), 1);
    EXPECT_HAS(err, "tails: no memif driver");
    EXPECT_FALSE(left_a_directory());
}

TEST_F(Demo, StopsItsDaemonsAndCleansUpOnASignal)
{
    install("echo $$ > " + dir + "/pid; exec /bin/sleep 60\n");
    start({"demo"});
    for (int i = 0; i < patience_ms && read_file(dir + "/pid").empty(); i++)
        usleep(1000);
    EXPECT_TRUE(left_a_directory());
    kill(pid, SIGTERM);
    EXPECT_EQ(finish(), 1);
    EXPECT_FALSE(left_a_directory());
    EXPECT_NE(kill(std::stoi(read_file(dir + "/pid")), 0), 0);
}

} // namespace
