// The two views of what a user has asked for.
#include "history/recorded.h"

namespace
{

class Choosing : public Recorded
{
  protected:
    // "a" is down from 0.9 s to 3 s, "b[1]" from 1.9 s on, and "d" is never heard.
    void SetUp() override
    {
        Recorded::SetUp();
        record(
            listing("name,label,Service Name,via\na,1000,news,p1 p3\nb[1],1001,it's \"on\",p1 p30\n"
                    "c,1002,,p2\nd,1003,news,p2\n"));
        play({1000, 1001, 1002}, TB_SECOND);
        play({1001, 1002}, TB_SECOND);
        play({1002}, TB_SECOND);
        play({1000, 1002}, TB_SECOND);
        stop();
    }

    Lines chosen(const char *view, tb_selection selection)
    {
        selection.until_us = selection.until_us ? selection.until_us : TB_HISTORY_END;
        tb_history *history = tb_history_open(dir.c_str(), &selection, &error);
        if (!history)
            return {error.text};
        Lines paths = rows_of(history->db, std::string("SELECT subjects.path FROM ") + view +
                                               " JOIN subjects USING (subject) ORDER BY 1");
        tb_history_close(history);
        return paths;
    }

    Lines subjects(tb_path_filter filter) { return chosen("chosen_subjects", {0, 0, filter}); }
    Lines tagged(tb_texts tags) { return subjects({{}, {}, tags}); }

    Lines down_at(int64_t after_us, tb_path_filter filter = {})
    {
        int64_t time_us = int64_t(origin_us) + after_us;
        return chosen("chosen_outages", {time_us, time_us, filter});
    }
};

TEST_F(Choosing, AnInstantHasTheOutagesThatTouchIt)
{
    for (tb_path_filter filter : {tb_path_filter{}, tb_path_filter{{{"tv"}, 1}}}) {
        EXPECT_EQ(down_at(899999, filter), Lines{});
        EXPECT_EQ(down_at(900000, filter), Lines{"a"});
        EXPECT_EQ(down_at(3000000, filter), (Lines{"a", "b[1]"}));
        EXPECT_EQ(down_at(3000001, filter), Lines{"b[1]"});
    }
}

TEST_F(Choosing, NamesAreGlobsOrThemselves)
{
    EXPECT_EQ(subjects({{}, {{"[ac]"}, 1}}), (Lines{"a", "c"}));
    EXPECT_EQ(subjects({{}, {{"b[1]", "d"}, 2}}), (Lines{"b[1]", "d"}));
    EXPECT_EQ(subjects({{}, {{"b*"}, 1}}), Lines{"b[1]"});
    EXPECT_EQ(subjects({{}, {{"' OR 1 --"}, 1}}), Lines{});
    EXPECT_EQ(subjects({{{"other"}, 1}}), Lines{});
}

TEST_F(Choosing, TagsMatchAsTheyDoForPaths)
{
    EXPECT_EQ(tagged({{"via=p3"}, 1}), Lines{"a"});
    EXPECT_EQ(tagged({{"via=p3", "via=p30"}, 2}), (Lines{"a", "b[1]"}));
    EXPECT_EQ(tagged({{"via=p2", "service_name=news"}, 2}), Lines{"d"});
    EXPECT_EQ(tagged({{"service-name=it's \"on\""}, 1}), Lines{"b[1]"});
    EXPECT_EQ(tagged({{"service-name="}, 1}), Lines{"c"});
}

TEST_F(Choosing, AStatusIsTheLastThatIsKnown)
{
    EXPECT_EQ(subjects({{}, {}, {}, 1 << TB_PATH_UP}), (Lines{"a", "c"}));
    EXPECT_EQ(subjects({{}, {}, {}, 1 << TB_PATH_DOWN | 1 << TB_PATH_UNHEARD}),
              (Lines{"b[1]", "d"}));
}

TEST_F(Choosing, AUsersOwnQueryForOnePathReadsOnlyItsOutages)
{
    Lines plan = ask("EXPLAIN QUERY PLAN SELECT * FROM subjects JOIN outages USING (subject) "
                     "WHERE path = 'a'");
    ASSERT_EQ(plan.size(), 2u);
    EXPECT_NE(plan[1].find("outages_by_subject (ANY(volume) AND subject=?)"), std::string::npos)
        << plan[1];
}

using ChoosingMany = Recorded;

TEST_F(ChoosingMany, GivesTheSameAsChoosingFew)
{
    record("tails: [{name: many, labels: 1000-2999}, {name: few, labels: 3000}]\n");
    play({1000, 2999, 3000}, TB_SECOND);
    network.run(TB_SECOND);
    stop();
    for (int64_t since_us : {0, 1}) {
        for (const char *name : {"many", "few"}) {
            tb_selection selection{since_us, TB_HISTORY_END, {{{name}, 1}}};
            tb_history *history = tb_history_open(dir.c_str(), &selection, &error);
            ASSERT_NE(history, nullptr) << error.text;
            EXPECT_EQ(rows_of(history->db, "SELECT count(*) FROM chosen_outages"),
                      Lines{name[0] == 'm' ? "2" : "1"});
            tb_history_close(history);
        }
    }
}

} // namespace
