// A whole engine on the virtual clock, whose history is written to a real file.
#pragma once

#include <filesystem>

#include "engine/watched.h"

extern "C" {
#include "history/query.h"
#include "history/writer.h"
}

// Each row's columns joined by spaces, with "-" for NULL.
inline Lines rows_of(sqlite3 *db, const std::string &sql)
{
    Lines lines;
    auto take = [](void *lines, int count, char **values, char **) {
        std::string line;
        for (int i = 0; i < count; i++)
            line += (i > 0 ? " " : "") + std::string(values[i] ? values[i] : "-");
        static_cast<Lines *>(lines)->push_back(line);
        return 0;
    };
    EXPECT_EQ(sqlite3_exec(db, sql.c_str(), take, &lines, nullptr), SQLITE_OK)
        << sqlite3_errmsg(db);
    return lines;
}

// Another program's connection.
struct Visitor {
    explicit Visitor(const std::string &path) { sqlite3_open(path.c_str(), &db); }
    ~Visitor() { sqlite3_close(db); }
    Lines operator()(const std::string &sql) const { return rows_of(db, sql); }
    sqlite3 *db = nullptr;
};

class Recorded : public Watched
{
  protected:
    void SetUp() override
    {
        ASSERT_NE(mkdtemp(dir.data()), nullptr);
        options = {dir.c_str(), 0, 1 << 30};
        tick();
    }

    void TearDown() override
    {
        tb_writer_finish(writer, &error);
        std::filesystem::remove_all(dir);
    }

    // The first history begins at 0 ms, which is also when the first packets may come.
    void record(const std::string &entries)
    {
        watch(entries);
        origin_us = now_us();
        attach();
    }

    void attach()
    {
        writer = tb_writer_new(tb_engine_export_fd(node->engine), &options, &error);
        ASSERT_TRUE(tb_writer_open(writer, now_us(), &error)) << error.text;
        work();
    }

    void stop()
    {
        tb_writer_set_time(writer, now_us());
        EXPECT_TRUE(tb_writer_finish(writer, &error)) << error.text;
        writer = nullptr;
    }

    // The next history begins that much later.
    void stop_and_start(const std::string &entries, uint64_t pause_ns = 5 * TB_SECOND)
    {
        stop();
        restart(entries, pause_ns - TB_MS);
        attach();
    }

    // A reload, told as the control socket tells it.
    void change(const std::string &entries)
    {
        reload(entries);
        tb_change_announce(node->engine, "changed");
        work();
    }

    bool work(bool flush = false)
    {
        tb_writer_set_time(writer, now_us());
        return tb_writer_work(writer, flush, &error);
    }

    std::string db_path() const { return dir + "/history.db"; }

    // In `sql`, MS(x) is a time in whole milliseconds since the first history began.
    Lines ask(std::string sql)
    {
        if (writer) {
            EXPECT_TRUE(work(true)) << error.text;
        }
        for (size_t at; (at = sql.find("MS(")) != sql.npos;) {
            size_t end = sql.find(')', at);
            sql.replace(at, end + 1 - at,
                        "(" + sql.substr(at + 3, end - at - 3) + " - " + std::to_string(origin_us) +
                            ") / 1000");
        }
        return Visitor(db_path())(sql);
    }

    Lines outages()
    {
        return ask("SELECT coalesce(path, name), MS(start_us), MS(end_us), "
                   "iif(admin, 'admin', word) || iif(removed, ' removed', '') FROM outages "
                   "JOIN subjects USING (subject) JOIN diags USING (diag) ORDER BY start_us, 1");
    }

    Lines watches() { return ask("SELECT MS(start_us), MS(end_us), ending FROM watched"); }

    Lines periods()
    {
        return ask("SELECT coalesce(path, name), MS(start_us), MS(heard_us), MS(end_us) "
                   "FROM periods JOIN subjects USING (subject) ORDER BY 1, start_us");
    }

    tb_writer_health health()
    {
        tb_writer_health health{};
        tb_writer_read_health(writer, &health);
        return health;
    }

    static std::vector<Bytes> heads(uint32_t first_label, uint32_t count)
    {
        std::vector<Bytes> frames;
        for (uint32_t i = 0; i < count; i++)
            frames.push_back(on_lsp(first_label + i, Bfd{}));
        return frames;
    }

    std::string dir = testing::TempDir() + "history-XXXXXX";
    tb_writer_options options{};
    tb_writer *writer = nullptr;
    tb_error error{};
    uint64_t origin_us = 0;
    bool paused = false; // the writer does not run

  private:
    void tick()
    {
        if (writer && !paused)
            work();
        network.at(network.now_ns + 20 * TB_MS, [this] { tick(); });
    }
};
