// Inventories as people save them, and what is said of their mistakes.
#include <unistd.h>

#include <fstream>

#include "config/support.h"

namespace
{

using Lines = std::vector<std::string>;

class Inventory : public testing::Test
{
  protected:
    ~Inventory() override { unlink(file.c_str()); }

    Outcome read(const std::string &csv, const std::string &section = "tails",
                 const std::string &more = "")
    {
        std::ofstream(file, std::ios::binary) << csv;
        return parse(on_base(section + ": {name: tv, inventory: " + file + more + "}\n"));
    }

    // A line for each path: its name, label, head, primary and tags.
    Lines paths(const std::string &csv)
    {
        Config config = read(csv).valid();
        const tb_entry *tv = &entry(config, "tv");
        Lines lines;
        for (uint32_t i = 0; i < tv->path_count; i++) {
            tb_path_facts facts = tb_entry_path_facts(tv, i);
            std::string line = facts.name + (" " + std::to_string(tb_entry_label_at(tv, i)));
            line += facts.head ? " from " + text_of(*facts.head) : "";
            line += facts.standby
                        ? " for " + std::string(tb_entry_path_facts(tv, facts.partner).name)
                        : "";
            for (const char *at = facts.tags; at < facts.tags + facts.tags_size;
                 at += strlen(at) + 1)
                line += std::string("|") + at;
            lines.push_back(line);
        }
        return lines;
    }

    std::string file = testing::TempDir() + "lsps-" + std::to_string(getpid()) + ".csv";
};

std::string utf16(const std::string &latin1, bool big_endian)
{
    std::string wide;
    for (char c : latin1)
        wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
    return wide;
}

TEST_F(Inventory, ReadsTheSameHoweverItWasSaved)
{
    const Lines right = {"télé 1042 from 198.51.100.1|via|p1 p3", "b 7311 for télé"};
    const std::string plain = "name,label,head,standby-for,via\ntélé,1042,198.51.100.1,,p1 p3\n"
                              "b,7311,,télé,\n";
    const std::string legacy =
        "name\tlabel\thead\tstandby-for\tvia\r\n"
        "t\xe9l\xe9\t1042\t198.51.100.1\t\tp1 p3\r\nb\t7311\t\tt\xe9l\xe9\r\n";
    const std::string semicolons = "sep=;\nName;LABEL;Head;Standby For;Via\n"
                                   "télé;1042,0;198.51.100.1;;p1 p3\nb;7.311;;télé";
    const std::string spaced = "name , label,head,standby_for,via\r"
                               " télé , 1042.0 ,198.51.100.1,, p1 p3\rb,7311,,télé";
    const std::string quoted = "\"via\",\"label\",\"name\",\"head\",\"standby-for\",,\n"
                               "\"p1 p3\",\"1,042\",\"télé\",\"198.51.100.1\",\"\",,\n"
                               ",7311,b,,télé,,\n";
    for (const std::string &csv : Lines{
             plain,
             "\xef\xbb\xbf" + plain,
             legacy,
             "\xff\xfe" + utf16(legacy, false),
             "\xfe\xff" + utf16(legacy, true),
             "LSPs of region 3, December\n\n" + plain + ",,,,\n\n",
             semicolons,
             spaced,
             quoted,
         })
        EXPECT_EQ(paths(csv), right) << csv;
}

TEST_F(Inventory, KeepsAwkwardCellsAsText)
{
    EXPECT_EQ(
        paths("name,label,Note To Self\n\"a, \"\"b\"\"\",16,\"=1+1;\n<b>\"\n007,17,5\" dish\n"),
        (Lines{"a, \"b\" 16|note-to-self|=1+1;\n<b>", "007 17|note-to-self|5\" dish"}));
    EXPECT_EQ(paths("name;label\n\x80 5;16\n"), Lines{"€ 5 16"});
}

TEST_F(Inventory, AMistakeNamesTheFileTheRowAndTheCause)
{
    const std::string header = "A title\nname,label,head,standby-for\nnews,1000,,\n\n";
    for (auto [rows, cause] : std::vector<std::pair<std::string, std::string>>{
             {"news,1001", "name: \"news\" is also in row 3"},
             {"film,1000.0", "label: 1000 is also in row 3"},
             {"film,15", "label: "},
             {"film,1048576", "label: "},
             {"film,1001.5", "label: "},
             {"film,1e3", "label: "},
             {"film,20.000", "could be 20 or 20000"},
             {"film,", "needs a label or a group"},
             {",1001", "name: must have 1 to 95 bytes"},
             {std::string(96, 'x') + ",1001", "name: must have 1 to 95 bytes"},
             {"\x1b[2J,1001", "control character"},
             {"film,1001,pe1", "head: \"pe1\" is not a unicast IP address"},
             {"film,1001,,sport", "standby-for: there is no other path named \"sport\""},
             {"film,1001,,film", "there is no other path"},
             {"film,1001,,,x", "5 cells, but the header has 4"},
             {"\"film,1001\nsport,1002\n", "a quotation mark is not closed"},
         }) {
        Outcome outcome = read(header + rows);
        EXPECT_TRUE(refused(outcome, file + ":5: row 5: ")) << rows;
        EXPECT_TRUE(refused(outcome, cause));
    }
    EXPECT_TRUE(
        refused(read(header + "b,16,,news\nc,17,,news"), "has a standby already, in row 5"));
    EXPECT_TRUE(refused(read(header + "b,16,,news\nc,17,,b"), "a standby cannot have a standby"));
}

TEST_F(Inventory, AFileThatIsNoneIsToldWhatToDo)
{
    EXPECT_TRUE(refused(read(std::string("PK\3\4\x14\0\6\0", 8)), "Save As, \"CSV UTF-8\""));
    EXPECT_TRUE(refused(read("lsp,in-label\na,16\n"), "it needs \"name\", and \"label\" or"));
    EXPECT_TRUE(refused(read(""), "no header"));
    EXPECT_TRUE(refused(read("name,label\n"), "no paths below the header"));
    EXPECT_TRUE(refused(read("name,label,Via,via\na,16\n"), "two columns are called \"via\""));
    EXPECT_TRUE(refused(parse(on_base("tails: {name: tv, inventory: /none.csv}")), 3,
                        "cannot read /none.csv"));
}

TEST_F(Inventory, ListsGroupsToo)
{
    Config config = read("name,group\na,232.1.1.1\nb,FF3E::0:1\n").valid();
    ASSERT_EQ(entry(config, "tv").group_count, 2u);
    EXPECT_EQ(text_of(entry(config, "tv").groups[1]), "ff3e::1");
    EXPECT_TRUE(refused(read("name,group\na,10.0.0.1\n"), "is not a multicast group"));
    EXPECT_TRUE(refused(read("name,group,label\na,232.1.1.1,\nb,,16\n"), "an entry each"));
}

TEST_F(Inventory, GivesHeadsTheirFecsAndDiscriminators)
{
    const std::string csv = "name,label,discriminator,fec\n"
                            "a,20,7,\"{type: mldp, root: 192.0.2.2, id: 5}\"\nb,16,3,\n";
    Config config = read(csv, "heads").valid();
    const tb_entry *tv = &entry(config, "tv");
    tb_fec fec;
    EXPECT_EQ(tb_entry_discriminator_at(tv, 0), 7u);
    EXPECT_EQ(tb_entry_discriminator_at(tv, 1), 3u);
    EXPECT_TRUE(tb_entry_fec_at(tv, 0, &fec));
    EXPECT_EQ(fec.type, TB_FEC_MLDP);
    EXPECT_FALSE(tb_entry_fec_at(tv, 1, &fec));
    EXPECT_TRUE(refused(read(csv, "heads", ", discriminator: 9"), "give only one"));
    EXPECT_TRUE(refused(read(csv, "heads", ", muted: c"), "\"c\""));
    EXPECT_TRUE(refused(read("name,label,discriminator\na,16,7\nb,17,7\n", "heads"), "7"));
    EXPECT_TRUE(refused(read("name,label,fec\na,16,type: mldp\n"), "row 2: "));
}

TEST_F(Inventory, SharesNoLabelWithAnotherEntry)
{
    Config config = read("name,label\na,5000\nb,20\n").valid();
    EXPECT_TRUE(refused(add(config, "tails: {name: more, labels: 16-30}"), "20 is also in"));
    EXPECT_TRUE(refused(read("name,label\na,16\n", "tails", ", labels: 17"), "not both"));
}

Lines warnings(const std::string &text)
{
    Config config = parse(on_base(text)).valid();
    Lines lines;
    while (const char *warning = tb_config_warning(config.get(), lines.size()))
        lines.push_back(warning);
    return lines;
}

TEST(Warnings, NameTheLineOfEachCheckThatABareKeyTurnsOff)
{
    for (const char *text : {
             "tails:\n- name: a\n  labels: 16\n  heads:\n",
             "tails:\n- name: a\n  labels: 16\n  keys:\n",
             "peers:\n- name: a\n  address: 192.0.2.1\n  keys: []\n",
             "heads:\n- name: a\n  labels: 16\n  allowed-tails:\n  track: notify\n",
             "egresses:\n- name: a\n  labels: 16\n  ingresses:\n  fec: {type: nil}\n",
             "lsp-ping:\n\n\n  sources:\n",
             "tails: {name: a, labels: 16-115}\ndataplane:\n\n  max-sessions: 99\n",
         }) {
        Lines lines = warnings(text);
        ASSERT_EQ(lines.size(), 1u) << text;
        EXPECT_EQ(lines[0].rfind("t.yaml:6: ", 0), 0u) << lines[0];
    }
    EXPECT_EQ(warnings("tails: {name: a, labels: 16-115}\ndataplane: {max-sessions: 100}"),
              Lines{});
}

} // namespace
