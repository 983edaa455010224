#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <atomic>
#include <map>
#include <thread>

#include "export/fixture.h"

extern "C" {
#include "base/random.h"
#include "export/layout.h"
}

namespace
{

class Export : public WithExport
{
  protected:
    tb_reader *reader = nullptr;
    tb_problem problem{};
    tb_event_info event{};
    tb_session_info session{};

    void TearDown() override
    {
        tb_reader_close(reader);
        WithExport::TearDown();
    }

    bool open_reader(unsigned flags = 0)
    {
        tb_reader_close(reader);
        reader = tb_reader_open(dir.c_str(), flags, &problem);
        return reader != nullptr;
    }

    std::string next(int timeout_ms = 0)
    {
        return tb_reader_next(reader, &event, timeout_ms) == 1 ? tb_event_word(event.type) : "none";
    }

    std::string file() { return dir + "/" TB_SHM_FILE; }

    template <typename T> void poke(uint64_t offset, T value)
    {
        int fd = open(file().c_str(), O_WRONLY);
        ASSERT_EQ(pwrite(fd, &value, sizeof(value), offset), (ssize_t)sizeof(value));
        close(fd);
    }

    tb_shm_header header()
    {
        tb_shm_header copy{};
        int fd = open(file().c_str(), O_RDONLY);
        EXPECT_EQ(pread(fd, &copy, sizeof(copy), 0), (ssize_t)sizeof(copy));
        close(fd);
        return copy;
    }

    void begin_writing_row(uint32_t id)
    {
        poke(header().rows.offset + id * sizeof(tb_shm_row), uint64_t{3});
    }

    // A writer with three sessions in another process, which then stands still.
    pid_t fork_writer()
    {
        pid_t pid = fork();
        if (pid == 0) {
            start_writer();
            for (uint32_t id = 0; id < 3; id++)
                create(id, tail_row(id));
            raise(SIGSTOP);
            _exit(1);
        }
        waitpid(pid, nullptr, WUNTRACED);
        return pid;
    }

    static void kill_writer(pid_t pid)
    {
        kill(pid, SIGKILL);
        waitpid(pid, nullptr, 0);
    }
};

TEST_F(Export, EventsComeInOrderWithTheirSession)
{
    start_writer();
    ASSERT_TRUE(open_reader());
    create(7, tail_row(1042, TB_DOWN));
    change(7, TB_UP);
    remove_row(7);
    EXPECT_EQ(next(), "created");
    EXPECT_EQ(event.seq, 1u);
    uint64_t id = event.session.id;
    EXPECT_EQ(next(), "state");
    EXPECT_EQ(event.from, TB_STATE_DOWN);
    EXPECT_EQ(event.session.state, TB_STATE_UP);
    EXPECT_EQ(event.session.slot, 7u);
    EXPECT_EQ(next(), "removed");
    EXPECT_EQ(event.seq, 3u);
    EXPECT_EQ(event.session.id, id);
    EXPECT_EQ(next(), "none");
}

TEST_F(Export, AReusedRowAndNameLeaveOldEventsAlone)
{
    start_writer();
    ASSERT_TRUE(open_reader());
    create(0, tail_row(1));
    remove_row(0);
    tb_export_set_name(shared, 0, "radio");
    create(0, tail_row(1));
    next();
    tb_session_info first = event.session;
    EXPECT_STREQ(first.name, "tv");
    next();
    next();
    EXPECT_STREQ(event.session.name, "radio");
    EXPECT_NE(event.session.id, first.id);
}

TEST_F(Export, ALateUpdateDoesNotReviveARemovedSession)
{
    start_writer();
    tb_row row = tail_row(1);
    create(0, row);
    create(5000, row);
    remove_row(0);
    row.rx_packets = 9;
    tb_export_update(shared, 0, &row);
    tb_export_update(shared, 5000, &row);
    ASSERT_TRUE(open_reader());
    uint32_t slot = 0;
    ASSERT_EQ(tb_reader_session(reader, &slot, &session), 1);
    EXPECT_EQ(session.slot, 5000u);
    EXPECT_EQ(session.rx_packets, 9u);
    EXPECT_EQ(tb_reader_session(reader, &slot, &session), 0);
}

TEST_F(Export, TheFileIsPublicAndTakesMemoryOnlyAsIdsAreUsed)
{
    mode_t mask = umask(077);
    start_writer(64, 16000000);
    umask(mask);
    struct stat before, after;
    stat(file().c_str(), &before);
    EXPECT_TRUE(tb_export_reserve(shared, 99999, 0));
    stat(file().c_str(), &after);
    EXPECT_EQ(before.st_mode & 0777, 0644u);
    EXPECT_LT(before.st_blocks * 512, 1 << 20);
    EXPECT_NEAR((after.st_blocks - before.st_blocks) * 512.0 / 100000, 160, 4);
    EXPECT_FALSE(tb_export_reserve(shared, 16000000, 0));
    EXPECT_FALSE(tb_export_reserve(shared, 0, 16));
}

TEST_F(Export, BadSizesAndPlacesAreRefused)
{
    tb_error error{};
    EXPECT_EQ(tb_export_create(dir.c_str(), {1, 1, 100}, &error), nullptr);
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "power of two", error.text);
    EXPECT_EQ(tb_export_create((dir + "/missing").c_str(), {1, 1, 64}, &error), nullptr);
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "No such file", error.text);
}

TEST_F(Export, AFullRingLosesNothingAndOneMoreGivesASnapshot)
{
    start_writer(8);
    ASSERT_TRUE(open_reader());
    for (uint32_t id = 0; id < 8; id++)
        create(id, tail_row(id));
    for (int i = 0; i < 8; i++)
        EXPECT_EQ(next(), "created");
    for (uint32_t id = 2; id < 8; id++)
        remove_row(id);
    for (uint8_t state : {TB_DOWN, TB_UP, TB_DOWN})
        change(1, state);

    EXPECT_EQ(next(), "lost");
    EXPECT_EQ(event.missed, 9u);
    EXPECT_FALSE(event.last || event.restarted);
    EXPECT_EQ(next(), "snapshot");
    EXPECT_TRUE(tb_reader_in_snapshot(reader) && !event.last);
    change(0, TB_DOWN);
    EXPECT_EQ(next(), "snapshot");
    EXPECT_TRUE(!tb_reader_in_snapshot(reader) && event.last);
    EXPECT_EQ(event.session.state, TB_STATE_DOWN);
    EXPECT_EQ(next(), "state");
    EXPECT_EQ(event.seq, 18u);
}

TEST_F(Export, AnEmptySnapshotEndsAtOnce)
{
    start_writer(2);
    ASSERT_TRUE(open_reader(TB_READ_SNAPSHOT));
    EXPECT_FALSE(tb_reader_in_snapshot(reader));
    create(0, tail_row(1));
    change(0, TB_DOWN);
    remove_row(0);
    EXPECT_EQ(next(), "lost");
    EXPECT_TRUE(event.last);
    EXPECT_EQ(next(), "none");
}

TEST_F(Export, AReaderChoosesWhereToStart)
{
    start_writer();
    for (uint32_t id = 0; id < 5; id++)
        create(id, tail_row(id));
    ASSERT_TRUE(open_reader());
    EXPECT_EQ(next(), "none");
    tb_reader_seek(reader, 2);
    next();
    EXPECT_EQ(event.seq, 4u);
    ASSERT_TRUE(open_reader(TB_READ_FROM_START));
    next();
    EXPECT_EQ(event.seq, 1u);
}

TEST_F(Export, ALongAlarmIsCutBetweenCharacters)
{
    start_writer();
    ASSERT_TRUE(open_reader());
    std::string message;
    for (int i = 0; i < 200; i++)
        message += "€";
    struct tb_export_alarm alarm = {"path-full", "name", message.c_str(), true};
    tb_export_alarm(shared, &alarm, 5);
    EXPECT_EQ(next(), "alarm");
    EXPECT_STREQ(event.alarm.id, "path-full");
    EXPECT_STREQ(event.alarm.name, "name");
    EXPECT_EQ(event.alarm.message, message.substr(0, 207));
    EXPECT_TRUE(event.cleared);
}

TEST_F(Export, AnonymousMemoryIsReadByDescriptor)
{
    tb_error error{};
    shared = tb_export_create(nullptr, {4, 4, 4}, &error);
    ASSERT_NE(shared, nullptr);
    reader = tb_reader_open_fd(tb_export_fd(shared), 0, &problem);
    ASSERT_NE(reader, nullptr) << problem.text;
    EXPECT_EQ(next(), "none");
    create(0, tail_row(1));
    stop_writer();
    EXPECT_EQ(next(), "created");
    EXPECT_EQ(next(), "alarm");
    EXPECT_STREQ(event.alarm.id, TB_ALARM_DAEMON_STOPPED);
    EXPECT_EQ(next(), "none");
}

TEST_F(Export, AReaderAwaitsADaemonOnlyOnRequest)
{
    EXPECT_FALSE(open_reader());
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "not running in " + dir, problem.text);
    ASSERT_TRUE(open_reader(TB_READ_AWAIT | TB_READ_FROM_START));
    EXPECT_EQ(next(), "none");
    EXPECT_EQ(tb_reader_liveness(reader), TB_DAEMON_AWAITED);
    start_writer();
    create(0, tail_row(1));
    EXPECT_EQ(next(10000), "created");
}

TEST_F(Export, AKilledDaemonIsNoticedAndItsSuccessorGivesASnapshot)
{
    pid_t pid = fork_writer();
    bool opened = open_reader();
    bool seen_running = opened && tb_reader_liveness(reader) == TB_DAEMON_RUNNING;
    kill_writer(pid);
    ASSERT_TRUE(seen_running);
    EXPECT_EQ(next(10000), "alarm");
    EXPECT_STREQ(event.alarm.id, TB_ALARM_DAEMON_KILLED);
    EXPECT_EQ(tb_reader_open(dir.c_str(), 0, &problem), nullptr);
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "killed", problem.text);

    start_writer();
    create(0, tail_row(77));
    EXPECT_EQ(next(10000), "lost");
    EXPECT_TRUE(event.restarted);
    EXPECT_EQ(next(), "snapshot");
    EXPECT_EQ(event.session.label, 77u);
    EXPECT_EQ(tb_reader_liveness(reader), TB_DAEMON_RUNNING);
}

TEST_F(Export, AWriterStoppedOrKilledInARowHangsNoReader)
{
    pid_t pid = fork_writer();
    begin_writing_row(1);
    bool opened = open_reader(TB_READ_SNAPSHOT);
    uint32_t slot = 1;
    int while_stopped = opened ? tb_reader_session(reader, &slot, &session) : 0;
    std::string first = opened ? next(5) : "";
    kill_writer(pid);
    ASSERT_EQ(while_stopped, -1);
    EXPECT_EQ(first, "none");
    EXPECT_EQ(next(), "snapshot");
    EXPECT_EQ(next(), "snapshot");
    EXPECT_EQ(event.session.slot, 2u);
    EXPECT_EQ(next(10000), "alarm");
}

TEST_F(Export, OtherVersionsAndDamagedFilesAreRefused)
{
    start_writer();
    poke(offsetof(tb_shm_header, version), uint32_t{2});
    EXPECT_FALSE(open_reader());
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "format version 2", problem.text);
    poke(offsetof(tb_shm_header, version), uint32_t{1});
    poke(offsetof(tb_shm_header, rows.capacity), UINT32_MAX);
    EXPECT_FALSE(open_reader());
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "damaged", problem.text);
    poke(0, 'x');
    EXPECT_FALSE(open_reader());
    EXPECT_PRED_FORMAT2(testing::IsSubstring, "not treebeatd's", problem.text);
}

TEST_F(Export, RowsThatHaveGrownAreStillRead)
{
    start_writer();
    for (uint32_t id = 0; id < 4; id++)
        create(id, tail_row(id));
    poke(offsetof(tb_shm_header, rows.stride), uint32_t{2 * sizeof(tb_shm_row)});
    poke(offsetof(tb_shm_header, rows.capacity), uint32_t{2});
    ASSERT_TRUE(open_reader());
    uint32_t slot = 1;
    ASSERT_EQ(tb_reader_session(reader, &slot, &session), 1);
    EXPECT_EQ(session.label, 2u);
}

TEST_F(Export, OnlyAFlushAfterEventsSignalsTheFutex)
{
    start_writer();
    tb_export_flush(shared);
    EXPECT_EQ(header().wakeups, 0u);
    create(0, tail_row(1));
    tb_export_flush(shared);
    tb_export_flush(shared);
    EXPECT_EQ(header().wakeups, 1u);
}

using View = std::map<uint32_t, uint64_t>; // slot to the stamp that all its fields carry

// Follows the events until the daemon stops, as a user's program would.
View follow(tb_reader *reader, const std::atomic<bool> &may_read, unsigned *losses)
{
    std::map<uint64_t, tb_session_info> sessions;
    while (!may_read)
        std::this_thread::yield();
    tb_event_info event;
    while (tb_reader_next(reader, &event, 30000) == 1 && event.type != TB_EVENT_ALARM) {
        const tb_session_info &session = event.session;
        if (event.type == TB_EVENT_LOST) {
            sessions.clear();
            ++*losses;
            continue;
        }
        EXPECT_TRUE(session.tx_packets == session.rx_packets &&
                    session.flaps == session.rx_packets &&
                    std::to_string(session.label) == session.name);
        if (event.type == TB_EVENT_REMOVED)
            sessions.erase(session.id);
        else
            sessions[session.id] = session;
    }
    View view;
    for (const auto &[id, session] : sessions)
        EXPECT_TRUE(view.emplace(session.slot, session.rx_packets).second);
    return view;
}

TEST_F(Export, AReaderRacingTheWriterSeesNothingTornAndEndsExact)
{
    start_writer(256);
    ASSERT_TRUE(open_reader());
    std::atomic<bool> may_read{false};
    unsigned losses = 0;
    View seen, truth;
    std::thread thread([&] { seen = follow(reader, may_read, &losses); });

    tb_random random = {1};
    for (uint32_t stamp = 1; stamp <= 100000; stamp++) {
        uint32_t id = tb_random_below(&random, 16);
        tb_row row;
        tb_export_get(shared, id, &row);
        row.rx_packets = row.tx_packets = row.flaps = stamp;
        if (truth.count(id) == 0) {
            row.name = id;
            row.label = stamp;
            tb_export_set_name(shared, id, std::to_string(stamp).c_str());
            create(id, row);
        } else if (tb_random_below(&random, 4) == 0) {
            remove_row(id);
            truth.erase(id);
            continue;
        } else {
            tb_export_changed(shared, id, &row, TB_UP, stamp);
        }
        truth[id] = stamp;
        may_read = stamp > 1000;
        if (stamp % 300 == 0)
            tb_export_flush(shared);
    }
    may_read = true;
    stop_writer();
    thread.join();
    EXPECT_EQ(seen, truth);
    EXPECT_GT(losses, 0u);
}

} // namespace
