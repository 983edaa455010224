// Trouble with the file, and its bounds.
#include <signal.h>
#include <sys/resource.h>

#include "history/recorded.h"

namespace
{

namespace fs = std::filesystem;

const char PLAIN[] = "tails: [{name: tv, labels: 1000-1002}]\n";

class HistoryFile : public Recorded
{
  protected:
    std::string bytes_of(const std::string &name)
    {
        std::ifstream in(dir + "/" + name, std::ios::binary);
        return {std::istreambuf_iterator<char>(in), {}};
    }

    uintmax_t bytes_on_disk()
    {
        return fs::file_size(db_path()) + fs::file_size(db_path() + "-wal");
    }

    void flap(const std::vector<Bytes> &frames, unsigned times)
    {
        for (unsigned i = 0; i < times; i++) {
            play(frames, 100 * TB_MS);
            network.run(900 * TB_MS);
        }
    }
};

TEST_F(HistoryFile, ALockLosesNothing)
{
    record(PLAIN);
    play({1000}, TB_SECOND);
    ask("SELECT 1");
    Visitor other(db_path());
    other("BEGIN IMMEDIATE");
    network.run(TB_SECOND);
    EXPECT_FALSE(work(true));
    EXPECT_STREQ(health().failure, "cannot write history.db: another program has locked it");
    play({1000}, TB_SECOND);
    other("COMMIT");
    EXPECT_EQ(outages(), Lines{"1000 900 2000 control-expiry"});
    EXPECT_STREQ(health().failure, "");
    EXPECT_EQ(watches().size(), 1u);
}

// The transaction that fails gives a slot to another path, and is run again from its beginning.
TEST_F(HistoryFile, ATransactionThatFailsLosesNothing)
{
    record(listing("name,label\nold,1000\n"));
    play({1000}, TB_SECOND);
    ask("SELECT 1");
    network.run(TB_SECOND);
    change(listing("name,label\nnew,1000\n"));
    play({1000}, TB_SECOND);

    rlimit usual, tight;
    getrlimit(RLIMIT_FSIZE, &usual);
    tight = {1, usual.rlim_max};
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &tight);
    bool written = work(true);
    setrlimit(RLIMIT_FSIZE, &usual);
    EXPECT_FALSE(written);
    EXPECT_EQ(ask("SELECT path, removed FROM outages JOIN subjects USING (subject)"),
              Lines{"old 1"});
    EXPECT_EQ(ask("SELECT paths, lasting FROM incidents"), Lines{"1 0"});
    EXPECT_EQ(periods().size(), 2u);
}

TEST_F(HistoryFile, OneThatIsNoHistoryIsSetAsideAndNoneIsOverwritten)
{
    const std::string rubbish(5000, 'x');
    std::ofstream(db_path()) << rubbish;
    std::ofstream(db_path() + ".damaged-1") << "earlier";
    record(PLAIN);
    EXPECT_STREQ(health().set_aside_as, "history.db.damaged-2");
    EXPECT_EQ(bytes_of("history.db.damaged-2"), rubbish);
    EXPECT_EQ(bytes_of("history.db.damaged-1"), "earlier");
    EXPECT_EQ(periods().size(), 3u);
}

TEST_F(HistoryFile, DamageFoundLaterStartsANewOneThatHasWhatIsStillDown)
{
    record(PLAIN);
    play({1000, 1001}, TB_SECOND);
    play({1000}, TB_SECOND);
    long page = std::stol(ask("SELECT rootpage FROM sqlite_schema WHERE name = 'events'").at(0));
    stop();
    std::fstream(db_path()).seekp((page - 1) * 4096) << std::string(4096, 'x');
    restart(PLAIN);
    attach();
    play({1000}, TB_SECOND);
    ask("SELECT 1");
    ASSERT_EQ(health().files_set_aside, 0u);

    tb_change_announce(node->engine, "goes to the damaged page");
    EXPECT_EQ(ask("SELECT path, end_us FROM outages JOIN subjects USING (subject)"),
              Lines{"1001 -"});
    EXPECT_EQ(ask("SELECT detail FROM events"), Lines{"goes to the damaged page"});
    EXPECT_EQ(Visitor(db_path() + ".damaged-1")("SELECT count(*) FROM watched"), Lines{"2"});
}

TEST_F(HistoryFile, OneThatIsDeletedIsMadeAgain)
{
    record(PLAIN);
    ask("SELECT 1");
    fs::remove(db_path());
    play({1000}, TB_SECOND);
    ask("SELECT 1");
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    EXPECT_EQ(outages(), Lines{"1000 1900 - control-expiry"});
}

TEST_F(HistoryFile, ANewerOneIsRefusedUntouched)
{
    record(PLAIN);
    stop();
    Visitor{db_path()}("PRAGMA user_version = 2");
    const std::string before = bytes_of("history.db");
    writer = tb_writer_new(tb_engine_export_fd(node->engine), &options, &error);
    EXPECT_FALSE(tb_writer_open(writer, now_us(), &error));
    EXPECT_STREQ(error.text,
                 "history.db is of version 2, from a newer treebeat; this one knows version 1");
    EXPECT_EQ(bytes_of("history.db"), before);
    EXPECT_FALSE(fs::exists(db_path() + ".damaged-1"));
}

TEST_F(HistoryFile, KeepCutsOutagesIncidentsAndWatchedTimeAtOneInstant)
{
    options.keep_us = 10000000;
    record(listing("name,label\nflaps,1000\nstays-down,1001\ngoes,1002\n"));
    play({1001, 1002}, 100 * TB_MS);
    network.run(900 * TB_MS);
    change(listing("name,label\nflaps,1000\nstays-down,1001\n"));
    flap(heads(1000, 1), 30);
    stop();
    EXPECT_EQ(ask("SELECT max(end_us) - min(start_us) FROM watched"), Lines{"10000000"});
    EXPECT_EQ(
        ask("SELECT path, count(*) FROM subjects LEFT JOIN outages USING (subject) GROUP BY 1"),
        (Lines{"flaps 11", "stays-down 1"}));
    EXPECT_EQ(ask("SELECT count(*) FROM incidents"), Lines{"12"});
    EXPECT_EQ(ask("SELECT count(*) FROM events"), Lines{"0"});
    EXPECT_EQ(ask("SELECT * FROM causes WHERE incident NOT IN (SELECT incident FROM incidents)"),
              Lines{});
}

TEST_F(HistoryFile, MaxSizeKeepsTheNewestAndAllOfTheTimeThatItClaims)
{
    const char many[] = "tails: [{name: tv, labels: 1000-1499}]\n";
    options.max_bytes = 8 << 20;
    record(many);
    flap(heads(1000, 500), 40);
    ask("SELECT 1");
    ASSERT_GT(bytes_on_disk(), 1u << 20);
    options.max_bytes = 1 << 20;
    stop_and_start(many);
    flap(heads(1000, 500), 20);
    stop();
    EXPECT_LE(bytes_on_disk(), 1u << 20);
    int seconds =
        std::stoi(ask("SELECT (max(end_us) - min(start_us)) / 1000000 FROM watched").at(0));
    EXPECT_GE(seconds, 10);
    EXPECT_LT(seconds, 20);
    EXPECT_EQ(
        ask("SELECT count(*) FROM outages WHERE start_us >= (SELECT min(start_us) FROM watched)"),
        Lines{std::to_string(500 * seconds)});
    EXPECT_EQ(ask("PRAGMA integrity_check"), Lines{"ok"});
}

TEST_F(HistoryFile, PathsThatAloneAreTooManyAreKeptAndSaidToBe)
{
    options.max_bytes = 1 << 20;
    record("tails: [{name: tv, labels: 1000-20999}]\n");
    EXPECT_EQ(ask("SELECT count(*) FROM periods"), Lines{"20000"});
    EXPECT_TRUE(health().oversize);
}

} // namespace
