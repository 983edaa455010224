#include <jansson.h>

#include "export/fixture.h"

namespace
{

class Format : public WithExport
{
  protected:
    char line[TB_LINE_MAX];

    // A Down, as it comes out of the shared memory.
    tb_event_info went_down(const tb_row &row, const char *name = "tv")
    {
        stop_writer();
        start_writer();
        tb_export_set_name(shared, 0, name);
        tb_export_changed(shared, 0, &row, TB_UP, 1797724800130042);
        tb_reader *reader = tb_reader_open(dir.c_str(), TB_READ_FROM_START, nullptr);
        tb_event_info event{};
        EXPECT_EQ(tb_reader_next(reader, &event, 0), 1);
        tb_reader_close(reader);
        return event;
    }

    std::string json(const tb_event_info &event)
    {
        size_t length = tb_event_json(&event, line, sizeof(line));
        json_t *parsed = json_loadb(line, length, JSON_REJECT_DUPLICATES, nullptr);
        EXPECT_NE(parsed, nullptr) << line;
        json_decref(parsed);
        return line;
    }

    std::string text(const tb_event_info &event)
    {
        return {line, tb_event_text(&event, line, sizeof(line))};
    }
};

TEST_F(Format, JsonHasEveryFieldOfTheRow)
{
    tb_row row = {1, 2, 3, 4, 5, 0, 1042, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    row.peer = address("198.51.100.1");
    row.state = TB_DOWN;
    row.remote_state = TB_INIT;
    row.diag = TB_DIAG_CONTROL_EXPIRY;
    row.remote_diag = TB_DIAG_ECHO_FAILED;
    row.last_down_diag = TB_DIAG_PATH_DOWN;
    row.multiplier = 16;
    row.remote_multiplier = 17;
    row.worker = 18;
    row.flags = TB_ROW_SUSPECT | TB_ROW_REMOTE_DEMAND | TB_ROW_AUTHENTICATED;
    EXPECT_EQ(
        json(went_down(row)),
        R"({"event":"state","seq":1,"time_us":1797724800130042,"from":"up","name":"tv",)"
        R"("type":"tail","port":"core0","label":1042,"peer":"198.51.100.1","id":1,)"
        R"("local_discriminator":6,"remote_discriminator":7,"state":"down","remote_state":"init",)"
        R"("diag":"control-expiry","remote_diag":"echo-failed","suspect":true,)"
        R"("why":null,"since_us":1797724800130042,)"
        R"("detection_time_us":1,"last_rx_us":2,"last_down_us":3,"last_down_diag":"path-down",)"
        R"("rx_packets":4,"tx_packets":5,"flaps":8,"worker":18,"configured_tx_us":9,)"
        R"("configured_rx_us":10,"multiplier":16,"remote_tx_us":11,"remote_rx_us":12,)"
        R"("remote_multiplier":17,"tx_interval_us":13,"rx_interval_us":14,"echo_interval_us":15,)"
        R"("demand":false,"remote_demand":true,"remote_independent":false,"authenticated":true,)"
        R"("multihop":false})");
}

TEST_F(Format, AHeadOnAGroupHasNoLabelAndNoPeer)
{
    tb_row row{};
    row.role = TB_ROLE_HEAD;
    row.label = TB_NO_LABEL;
    row.group = address("ff3e::8000:1");
    EXPECT_PRED_FORMAT2(testing::IsSubstring, R"("core0","group":"ff3e::8000:1","peer":null,)",
                        json(went_down(row)));
}

TEST_F(Format, TextSaysWhatWentDownAndWhy)
{
    tb_row row = tail_row(1042, TB_DOWN);
    row.diag = TB_DIAG_CONTROL_EXPIRY;
    row.flags = TB_ROW_SUSPECT;
    EXPECT_EQ(text(went_down(row)), "2026-12-20T00:00:00.130042Z tail tv label 1042 peer "
                                    "198.51.100.1: up -> down (control-expiry), suspect");
}

TEST_F(Format, AClientTellsALostTreeFromNoAnswer)
{
    tb_row row = tail_row(1, TB_DOWN);
    row.role = TB_ROLE_CLIENT;
    row.tail_status = TB_TAIL_LOST_TREE;
    EXPECT_PRED_FORMAT2(testing::IsSubstring, R"("tail_status":"lost-tree")", json(went_down(row)));
    row.tail_status = TB_TAIL_NO_ANSWER;
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "down, no-answer", text(went_down(row)));
}

TEST_F(Format, NamesStayText)
{
    tb_event_info event = went_down(tail_row(1), "é\"\\\n\033[m\xc2\x9b\xff\xed\xa0\x80日");
    EXPECT_PRED_FORMAT2(testing::IsSubstring,
                        R"("name":"é\"\\\u000a\u001b[m\u009b\ufffd\ufffd\ufffd\ufffd日")",
                        json(event));
    EXPECT_PRED_FORMAT2(testing::IsSubstring, " é\"\\??[m?????日 ", text(event));
}

TEST_F(Format, TheLongestAlarmFitsALine)
{
    tb_event_info event{};
    event.type = TB_EVENT_ALARM;
    memset(event.alarm.id, 1, sizeof(event.alarm.id) - 1);
    memset(event.alarm.name, 1, sizeof(event.alarm.name) - 1);
    memset(event.alarm.message, 1, sizeof(event.alarm.message) - 1);
    EXPECT_PRED_FORMAT2(testing::IsSubstring, R"(\u0001","cleared":false})", json(event));
}

TEST_F(Format, ASmallBufferGetsTheStartOfTheLine)
{
    tb_event_info event = went_down(tail_row(1));
    std::string whole = json(event);
    for (size_t size = 1; size <= whole.size(); size++) {
        std::string buffer(size + 1, '#');
        size_t length = tb_event_json(&event, buffer.data(), size);
        ASSERT_EQ(buffer.c_str(), whole.substr(0, length));
        ASSERT_EQ(buffer.back(), '#');
    }
}

TEST(Words, AreTheDaemonsOwn)
{
    for (unsigned diag = 0; diag < 32; diag++)
        EXPECT_STREQ(tb_diag_word(diag), tb_bfd_diag_name(diag));
    for (unsigned state = 0; state <= TB_UP; state++)
        EXPECT_STREQ(tb_state_word(state), tb_bfd_state_name(state));
}

TEST(RunDirectory, ComesFromTheEnvironmentFirst)
{
    char path[TB_RUN_DIR_MAX];
    setenv("XDG_RUNTIME_DIR", "/runtime", 1);
    setenv("TREEBEAT_RUN_DIR", "/chosen", 1);
    EXPECT_STREQ(tb_default_run_dir(path), "/chosen");
    setenv("TREEBEAT_RUN_DIR", "", 1);
    EXPECT_STREQ(tb_default_run_dir(path), geteuid() == 0 ? "/run/treebeat" : "/runtime/treebeat");
}

} // namespace
