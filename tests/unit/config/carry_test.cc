// Changes made at run time, made again in the file that a restart finds.
#include "support.h"

namespace
{

const std::string ENTRIES = "tails: [{name: a, labels: 100}, {name: b, labels: 200, keys: lab}]\n";

class Carry : public testing::Test
{
  protected:
    // Returns what was lost.
    std::string restart(const std::string &text)
    {
        json_t *departures = tb_config_departures(running.get());
        running = parse(text).valid();
        std::string lost;
        append_line(&lost, tb_config_depart(running.get(), departures));
        json_decref(departures);
        return lost;
    }

    Config running = parse(on_base(ENTRIES)).valid();
};

TEST_F(Carry, KeepsEveryKindOfEditThroughTwoRestarts)
{
    running = add(running, "keys: {name: k, id: 2, type: md5, secret: 'null'}\n"
                           "tails: {name: c, labels: 300, keys: k}")
                  .valid();
    running = set(running, "b", {"labels=201", "keys="}).valid();
    running = set(running, "c", {"labels+=200"}).valid();
    running = del(del(running, "lab").valid(), "a").valid();
    running = add(running, "heads: {name: a, labels: 100}").valid();
    running = set(running, "a", {"enabled=false"}).valid();
    std::string before = described(running.get());
    for (int i = 0; i < 2; i++) {
        EXPECT_EQ(restart(on_base(ENTRIES)), "[]\n");
        EXPECT_EQ(described(running.get()), before);
        EXPECT_EQ(secret_of(entry(running, "c").keys.keys[0]), "null");
    }
}

TEST_F(Carry, TheFileWinsWhereItHasChangedTheSameThing)
{
    running = set(running, "a", {"labels=101", "max-heads=3"}).valid();
    running = set(running, "lab", {"secret=swordfish"}).valid();
    running = add(del(running, "b").valid(), "tails: {name: c, labels: 300}").valid();
    std::string lost = restart(
        std::string(PORTS) + "keys: {name: lab, id: 1, type: sha1, secret: newer}\n"
                             "tails: [{name: a, labels: 300}, {name: b, labels: 201, keys: lab}]");
    EXPECT_EQ(entry(running, "a").sessions_per_path, 3u);
    EXPECT_EQ(tb_entry_label_at(&entry(running, "a"), 0), 300u);
    EXPECT_EQ(secret_of(entry(running, "b").keys.keys[0]), "newer");
    EXPECT_EQ(tb_config_find(running.get(), "c"), nullptr);
    for (const char *name : {"a", "b", "c", "lab"})
        EXPECT_NE(lost.find(std::string("\"\\\"") + name + "\\\": "), std::string::npos) << lost;
    EXPECT_EQ(lost.find("swordfish"), std::string::npos);
}

TEST_F(Carry, AfterAReloadOnlyDisablingIsLeft)
{
    running = set(running, "a", {"enabled=false", "max-heads=3"}).valid();
    running = reload(running, on_base(ENTRIES)).valid();
    EXPECT_EQ(restart(on_base(ENTRIES)), "[]\n");
    EXPECT_TRUE(entry(running, "a").bfd.disabled);
    EXPECT_EQ(entry(running, "a").sessions_per_path, entry(running, "b").sessions_per_path);
}

} // namespace
