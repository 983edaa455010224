// The daemon's log, on a clock of the test's.
#include "export/fixture.h"

extern "C" {
#include "log_events.h"
#include "log_incidents.h"
}

namespace
{

constexpr uint64_t MS = 1000000, SECOND = 1000 * MS;

std::string take(log_page &page)
{
    std::string text(page.text ? page.text : "", page.size);
    free(page.text);
    page = {};
    return text;
}

size_t count(const std::string &text, const std::string &part)
{
    size_t found = 0;
    for (size_t at = text.find(part); at != text.npos; at = text.find(part, at + 1))
        found++;
    return found;
}

class LogEvents : public WithExport
{
  protected:
    void start(uint32_t ring)
    {
        start_writer(ring);
        tb_row row = tail_row(0);
        row.role = TB_ROLE_PEER;
        for (row.label = 0; row.label < 3000; row.label++)
            create(row.label, row);
        tb_problem problem;
        reader = tb_reader_open(dir.c_str(), TB_READ_PATHS, &problem);
        events = log_events_new(reader, &page);
    }

    void TearDown() override
    {
        log_events_free(events);
        tb_reader_close(reader);
        WithExport::TearDown();
    }

    std::string log_of(uint32_t first, uint32_t end, uint8_t state)
    {
        for (uint32_t id = first; id < end; id++)
            change(id, state);
        log_events_take(events, SECOND, true);
        return take(page);
    }

    tb_reader *reader = nullptr;
    log_events *events = nullptr;
    log_page page{};
};

TEST_F(LogEvents, EachDownThatHadALineGetsOneWhenItRecoversAndTheRestAreCounted)
{
    start(4096);
    std::string text = log_of(0, 3000, TB_DOWN);
    EXPECT_EQ(count(text, "up -> down"), 1000U);
    EXPECT_EQ(count(text, "2000 more state changes: 0 to up, 2000 to down"), 1U);
    text = log_of(1000, 3000, TB_UP);
    EXPECT_EQ(count(text, "down -> up"), 1000U);
    EXPECT_EQ(count(text, "1000 more state changes: 1000 to up"), 1U);
    EXPECT_EQ(count(log_of(0, 1000, TB_UP), "down -> up"), 1000U);
}

TEST_F(LogEvents, ARecoveryThatWasMissedIsFoundInTheTable)
{
    start(64);
    log_of(7, 9, TB_DOWN);
    change(7, TB_UP);
    std::string text = log_of(100, 300, TB_DOWN);
    EXPECT_EQ(count(text, "by now, "), 1U);
    EXPECT_EQ(count(text, "label 7 peer 198.51.100.1: up\n"), 1U);
    EXPECT_EQ(count(text, "2799 sessions up and 201 down"), 1U) << text;
}

class LogIncidents : public testing::Test
{
  protected:
    // What is written at that time, once the incident has so many outages.
    std::string at(uint64_t now_ns, uint32_t outages, uint32_t lasting)
    {
        tb_headline_list list = {0, 1, {{1, 1000000, lasting ? 0U : 43500000, outages, lasting}}};
        snprintf(list.items[0].text, sizeof(list.items[0].text), "%u down", outages);
        log_page page{};
        log_incidents_follow(&incidents, &list, SECOND + now_ns);
        log_incidents_write(&incidents, &page, &page, SECOND + now_ns, false);
        return take(page);
    }

    log_incidents incidents{};
};

TEST_F(LogIncidents, OneGetsALineOnceItIsSteadyAndOneWhenItIsOver)
{
    EXPECT_EQ(at(0, 500, 500), "");
    EXPECT_EQ(at(200 * MS, 800, 800), "");
    EXPECT_TRUE(log_incidents_are_waiting(&incidents));
    EXPECT_EQ(at(450 * MS, 800, 800), "treebeatd: 800 down\n");
    EXPECT_EQ(at(SECOND, 800, 3), "");
    EXPECT_EQ(count(at(2 * SECOND, 800, 0), "is over after 42.5s: 800 up again\n"), 1U);
    EXPECT_EQ(at(3 * SECOND, 800, 0), "");
}

TEST_F(LogIncidents, OneThatGoesOnGrowingIsToldInTimeAndRevisedAtLeisure)
{
    std::string text;
    for (uint32_t step = 0; step < 30; step++)
        text += at(step * 100 * MS, 100 + step, 100 + step);
    EXPECT_EQ(text, "treebeatd: 105 down\n");
    EXPECT_EQ(at(4 * SECOND, 129, 129), "treebeatd: revised: 129 down\n");
}

} // namespace
