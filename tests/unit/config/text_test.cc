// Files as people save them, and files that run away.
#include <fstream>

#include <sys/stat.h>
#include <unistd.h>

#include "support.h"

namespace
{

const char16_t *const WIDE =
    u"ports: {name: p, device: e}\r\ntails:\r\n- name: télé📺\r\n  labels: 16-17\r\n";

std::string utf16(const std::u16string &text, bool little)
{
    std::string bytes;
    for (char16_t unit : text) {
        bytes += char(little ? unit : unit >> 8);
        bytes += char(little ? unit >> 8 : unit);
    }
    return bytes;
}

TEST(Text, IsReadInEveryUnicodeForm)
{
    std::u16string marked = u"\ufeff" + std::u16string(WIDE);
    for (const std::string &text :
         {utf16(marked, true), utf16(marked, false), utf16(WIDE, true), utf16(WIDE, false),
          std::string("\ufeff---\nports: {name: p, device: e}\ntails: {name: télé📺, labels: "
                      "16-17}\n---\n")})
        EXPECT_EQ(entry(parse(text).valid(), "télé📺").path_count, 2U);
}

TEST(Text, KeepsItsLineNumbersInUtf16)
{
    EXPECT_TRUE(refused(parse(utf16(std::u16string(WIDE) + u"  notfy: never", true)), 5, "notify"));
    EXPECT_TRUE(refused(parse(utf16(WIDE, true) + "x"), 5, "damaged"));
}

TEST(Text, MayBeSpeltLoosely)
{
    Config strict =
        parse(on_base("heads: {name: h, labels: 1000-1999, interval: 3300us, track: poll}"))
            .valid();
    for (const char *text : {"HEADS: {Name: h, Labels: 1000 - 1999, INTERVAL: 3.3 MS, Track: Poll}",
                             "heads: [{name: h, labels: [1_000–1499, 1500-0x7cf], interval: "
                             "3300\u00a0µs, track: ' poll '}]",
                             "heads: {name: h, labels: '1000-1999', interval: .0033 sec, track: "
                             "poll, keys: , enabled: Yes}\n"
                             "tails:\npeers: []\negresses: {}\ndataplane:\nmetrics: ~\n"})
        EXPECT_TRUE(tb_entry_equal(&entry(strict, "h"), &entry(parse(on_base(text)).valid(), "h")))
            << text;
}

TEST(Text, MergesAnchoredEntries)
{
    Config config = parse(on_base(R"(peers:
- &a {name: a, address: 192.0.2.1, interval: 10ms, multiplier: 5}
- {name: b, <<: *a, address: 192.0.2.3, multiplier: 6})"))
                        .valid();
    EXPECT_EQ(entry(config, "b").bfd.tx_us, 10000U);
    EXPECT_EQ(entry(config, "b").bfd.multiplier, 6);
}

TEST(Text, IsRefusedWithLineAndCause)
{
    const char *rows[][2] = {
        {"tails:\n\t- name: t", "found a tab"},
        {"tails:\n- name: t\xe9l\xe9\n", "save the file as UTF-8"},
        {"tails:\n- name: \x01", "control character"},
        {"tails:\n\u00a0\u00a0name: t", "non-breaking space"},
        {"tails:\nheads:\u00a0x\npeers:", "non-breaking space"},
        {"tails:\ntails:", "duplicate key \"tails\", first on line 3"},
        {"tails:\n- name: 't", "that starts on line 4"},
        {"tails: []\n```", "Markdown fence"},
        {"---\ntails:", "second document"},
        {"tails:\n- [a]: b", "a key must be a word"},
        {"tails:\n- &a [*a]", "inside its own anchor"},
        {"...\n%TAG ! x\n---", "%TAG"},
    };
    for (const auto &row : rows)
        EXPECT_TRUE(refused(parse(on_base(row[0])), 4, row[1])) << row[0];
}

TEST(Text, ThatRunsAwayIsRefused)
{
    std::string laughs = "- &a0 [x, x, x, x]\n";
    for (int i = 1; i < 40; i++)
        laughs += (testing::Message() << "- &a" << i << " [*a" << i - 1 << ", *a" << i - 1 << "]\n")
                      .GetString();
    EXPECT_TRUE(refused(parse(laughs), "aliases expand to more than"));
    EXPECT_TRUE(refused(parse(std::string(1000000, '[')), 1, "nested more than 16 deep"));
    EXPECT_TRUE(refused(parse("ports: " + std::string(5000, 'x')), 1, "longer than 4096 bytes"));
}

class Files : public testing::Test
{
  protected:
    std::string directory = testing::TempDir() + "treebeat-config-XXXXXX";

    void SetUp() override { ASSERT_NE(mkdtemp(directory.data()), nullptr); }

    void TearDown() override
    {
        unlink(path("t.yaml").c_str());
        unlink(path("k").c_str());
        rmdir(directory.c_str());
    }

    std::string path(const char *name) const { return directory + "/" + name; }

    Outcome load_with_secret_file()
    {
        std::ofstream(path("t.yaml"))
            << PORTS << "keys: {name: k, id: 1, type: md5, secret-file: k}\n"
            << "tails: {name: t, labels: 16, keys: k}";
        return load(path("t.yaml"));
    }
};

TEST_F(Files, SecretIsBesideTheConfigurationAndLosesOneNewline)
{
    const char *rows[][2] = {
        {"a b", "a b"}, {"ab\n", "ab"}, {"ab\r\n", "ab"}, {"ab \n\n", "ab \n"}};
    for (const auto &row : rows) {
        std::ofstream(path("k")) << row[0];
        EXPECT_EQ(secret_of(entry(load_with_secret_file().valid(), "t").keys.keys[0]), row[1]);
    }
    EXPECT_EQ(
        add(load_with_secret_file().valid(), "keys: {name: l, id: 1, type: md5, secret-file: k}")
            .mistake,
        "");
}

TEST_F(Files, SecretMustBeSmallAndRegular)
{
    EXPECT_TRUE(refused(load_with_secret_file(), "No such file"));
    ASSERT_EQ(mkfifo(path("k").c_str(), 0600), 0);
    EXPECT_TRUE(refused(load_with_secret_file(), "Not a regular file"));
    unlink(path("k").c_str());
    std::ofstream(path("k")) << std::string(5000, 'x');
    EXPECT_TRUE(refused(load_with_secret_file(), "too large"));
    std::ofstream(path("k")) << "\ufeffab";
    EXPECT_TRUE(refused(load_with_secret_file(), "byte-order mark"));
}

TEST_F(Files, ThatCannotBeReadAreNamed)
{
    EXPECT_TRUE(
        refused(load(path("t.yaml")), "t.yaml: cannot read the configuration: No such file"));
    EXPECT_TRUE(refused(load(directory), "Is a directory"));
    std::ofstream(path("t.yaml")) << "";
    ASSERT_EQ(truncate(path("t.yaml").c_str(), 1 << 30), 0);
    EXPECT_TRUE(refused(load(path("t.yaml")), "too large"));
}

} // namespace
