// Editing a configuration, and comparing entries.
#include <map>
#include <random>

#include "support.h"

namespace
{

class Edit : public testing::Test
{
  protected:
    Config base = parse(on_base(R"(tails: {name: t, labels: 100-199}
heads: {name: h, labels: 100-199, track: poll, tails: 10.0.0.1, poll-interval: 5s}
peers: {name: p, address: 192.0.2.1, tx-interval: 10ms, rx-interval: 20ms, keys: lab}
ingresses: {name: i, push: 16, next-hop: 192.0.2.1, fec: {type: nil}, demand: true}
)"))
                      .valid();
};

TEST_F(Edit, AddUsesWhatWasThere)
{
    Config more = add(base, "keys: {name: k, id: 2, type: md5, secret: x}\n"
                            "tails: {name: u, labels: 200, keys: [k, lab]}")
                      .valid();
    EXPECT_EQ(entry(more, "u").keys.count, 2);
    EXPECT_EQ(tb_config_find(base.get(), "u"), nullptr);
    base.reset();
    EXPECT_STREQ(more->ports[0].name, "core0");
}

TEST_F(Edit, AddIsCheckedAgainstWhatWasThere)
{
    EXPECT_EQ(add(base, "\ntails: {name: u, labels: 16-100}").mistake,
              "more.yaml:2: tail \"u\": labels overlap: 100 is also in tail \"t\"");
    EXPECT_TRUE(refused(add(base, "tails: {name: p, labels: 16}"), "the name is taken"));
    EXPECT_TRUE(refused(add(base, KEYS), "the name is taken"));
    EXPECT_TRUE(refused(add(base, PORTS), "\"ports\" needs a restart"));
    EXPECT_TRUE(refused(add(base, "tails:"), "no keys or entries to add"));
}

TEST_F(Edit, DeleteTakesEntriesAndUnusedKeys)
{
    EXPECT_TRUE(refused(del(base, "lab"), "in use by peer \"p\""));
    EXPECT_TRUE(refused(del(base, "x\x1b"), "no entry or key named \"x?\""));
    Config fewer = del(del(base, "p").valid(), "lab").valid();
    EXPECT_EQ(fewer->entry_count, 3U);
    EXPECT_EQ(entry(fewer, "i").role, TB_ROLE_INGRESS);
    EXPECT_TRUE(refused(set(fewer, "t", {"keys=lab"}), "no key named"));
}

TEST_F(Edit, HeldEntryOutlivesItsConfiguration)
{
    const tb_entry *held = tb_entry_hold(&entry(base, "t"));
    base.reset();
    EXPECT_EQ(tb_entry_label_at(held, 99), 199U);
    tb_entry_release(held);
}

TEST_F(Edit, LaterIntervalOverridesEarlier)
{
    auto timers = [](const Config &config) {
        return std::make_pair(entry(config, "p").bfd.tx_us, entry(config, "p").bfd.rx_us);
    };
    Config both = set(base, "p", {"interval=50ms"}).valid();
    EXPECT_EQ(timers(both), std::make_pair(50000U, 50000U));
    EXPECT_EQ(timers(set(both, "p", {"rx-interval=1s"}).valid()), std::make_pair(50000U, 1000000U));
    EXPECT_EQ(timers(set(base, "p", {"interval="}).valid()), std::make_pair(300000U, 300000U));
    EXPECT_EQ(timers(base), std::make_pair(10000U, 20000U));
}

TEST_F(Edit, SetReplacesAlternativesAndRenames)
{
    Config changed = set(base, "t", {"groups=[232.1.1.1, 232.1.1.2]", "labels=", "Name=g"}).valid();
    EXPECT_EQ(entry(changed, "g").path_count, 2U);
    EXPECT_EQ(entry(changed, "g").labels.range_count, 0U);
    EXPECT_EQ(tb_config_find(changed.get(), "t"), nullptr);
}

TEST_F(Edit, ModeCanBeTurnedOffAndOnAgain)
{
    Config off = set(base, "h", {"track=none"}).valid();
    EXPECT_EQ(tb_entry_session_limit(&entry(off, "h")), 100U);
    EXPECT_EQ(entry(off, "h").expected_tail_count, 0U);
    EXPECT_TRUE(
        tb_entry_equal(&entry(set(off, "h", {"track=poll"}).valid(), "h"), &entry(base, "h")));
}

TEST_F(Edit, SetIsRefusedWithItsCause)
{
    EXPECT_EQ(set(base, "p", {"multiplier=0"}).mistake,
              "peer \"p\": multiplier: \"0\" is not a whole number from 1 to 255");
    EXPECT_TRUE(refused(set(base, "p", {"intervall=1s"}), "did you mean \"interval\"?"));
    EXPECT_TRUE(refused(set(base, "p", {"passive"}), "is not KEY=VALUE"));
    EXPECT_TRUE(refused(set(base, "p", {"keys=[lab"}), "did not find expected"));
    EXPECT_TRUE(refused(set(base, "p", {"address="}), "\"address\" is missing"));
    EXPECT_TRUE(refused(set(base, "p", {"name=t"}), "the name is taken"));
    EXPECT_EQ(set(base, "lab", {"hunter3"}).mistake,
              "key \"lab\": what is written is not KEY=VALUE");
}

TEST_F(Edit, SetOnAKeyRebuildsOnlyItsUsers)
{
    Config changed = set(base, "lab", {"secret-hex=6162"}).valid();
    EXPECT_EQ(secret_of(entry(changed, "p").keys.keys[0]), "ab");
    EXPECT_EQ(secret_of(entry(base, "p").keys.keys[0]), "hunter2");
    EXPECT_EQ(
        set(base, "lab", {"secret-hex=6162"}).changes,
        R"~({"change":"changed","type":"key","name":"lab","keys":{"secret":{"from":"(hidden)","to":null},"secret-hex":{"from":null,"to":"(hidden)"}}}
{"change":"changed","type":"peer","name":"p","keys":{}}
)~");
    EXPECT_EQ(entry(set(changed, "lab", {"id=9"}).valid(), "p").keys.keys[0].id, 9);
    EXPECT_FALSE(tb_entry_equal(&entry(changed, "p"), &entry(base, "p")));
}

TEST_F(Edit, KeyMayShareAnEntrysName)
{
    Config more = set(add(base, "keys: {name: p, id: 2, type: md5, secret: x}").valid(), "p",
                      {"keys=[p, lab]"})
                      .valid();
    EXPECT_TRUE(refused(set(more, "key:p", {"id=1"}),
                        "peer \"p\": keys: \"p\" and \"lab\" both have id 1"));
}

TEST_F(Edit, EveryChangeOfMeaningMakesEntriesDiffer)
{
    const char *rows[][2] = {
        {"t", "labels=101-200"},
        {"t", "max-heads=3"},
        {"t", "heads=10.0.0.0/8"},
        {"t", "min-interval=1s"},
        {"t", "max-interval=1s"},
        {"t", "notify=brief"},
        {"t", "keep-down=1s"},
        {"t", "enabled=false"},
        {"t", "dscp=0"},
        {"t", "local-address=192.0.2.2"},
        {"h", "muted=100"},
        {"h", "tails=10.0.0.2"},
        {"h", "tails={address: 10.0.0.1, track: verify}"},
        {"h", "upstream-assigned=true"},
        {"h", "encapsulation=gach"},
        {"h", "poll-interval=6s"},
        {"p", "address=192.0.2.3"},
        {"p", "tx-interval=1s"},
        {"p", "rx-interval=1s"},
        {"p", "multiplier=4"},
        {"p", "multihop=true"},
        {"p", "passive=true"},
        {"p", "demand=true"},
        {"p", "echo-interval=1s"},
        {"p", "echo-rx-interval=1s"},
        {"p", "discriminator=1"},
        {"p", "diag=concatenated-path-down"},
        {"p", "control-plane-independent=false"},
        {"i", "push=17"},
        {"i", "next-hop=192.0.2.3"},
        {"i", "entropy-label=99"},
        {"i", "inner-destination=127.0.0.1"},
        {"i", "fec={type: nil, label: 2}"},
        {"i", "ping-interval=1s"},
        {"i", "liveness-wait=2s"},
    };
    for (const auto &row : rows)
        EXPECT_FALSE(tb_entry_equal(&entry(base, row[0]),
                                    &entry(set(base, row[0], {row[1]}).valid(), row[0])))
            << row[1];
    EXPECT_TRUE(
        tb_entry_equal(&entry(base, "p"), &entry(set(base, "p", {"multiplier=3"}).valid(), "p")));
}

TEST_F(Edit, WhatNeedsARestartIsNamed)
{
    auto verdict = [this](const std::string &text) {
        tb_error error{};
        return std::string(tb_config_can_follow(base.get(), parse(text).valid().get(), &error)
                               ? "follows"
                               : error.text);
    };
    EXPECT_EQ(verdict(std::string(PORTS) + "dataplane: {idle: sleep}"), "follows");
    EXPECT_EQ(verdict(on_base("dataplane: {cores: 0}")),
              "a restart is needed to change dataplane.cores");
    EXPECT_EQ(
        verdict("ports: {name: core0, device: eth1}\ndataplane: {idle: poll}\nfrr: {hold: 1s}\n"
                "lsp-ping: {rate: 1, sources: 10.0.0.1}\nmetrics: {listen: 'a:1'}"),
        "a restart is needed to change dataplane.idle, port \"core0\", lsp-ping.rate, "
        "lsp-ping.sources, metrics.listen, frr");
}

std::string labels_of(const Config &config, const char *name)
{
    const tb_labels &labels = entry(config, name).labels;
    std::string text;
    for (uint32_t i = 0; i < labels.range_count; i++)
        text += std::to_string(labels.ranges[i].first) + "-" +
                std::to_string(labels.ranges[i].last) + " ";
    return text;
}

TEST_F(Edit, LabelsAreAddedAtTheEndAndTakenFromAnywhere)
{
    EXPECT_EQ(labels_of(set(base, "t", {"labels+=[50, 200-209]"}).valid(), "t"),
              "100-199 50-50 200-209 ");
    EXPECT_EQ(labels_of(set(base, "t", {"labels-=[100, 150-159, 199]"}).valid(), "t"),
              "101-149 160-198 ");
    EXPECT_EQ(labels_of(set(base, "t", {"labels+=16", "labels-=100-199"}).valid(), "t"), "16-16 ");
    Config muted = set(base, "h", {"muted+=100", "muted+=102", "muted-=100"}).valid();
    EXPECT_FALSE(tb_labels_contain(&entry(muted, "h").muted, 100));
    EXPECT_TRUE(tb_labels_contain(&entry(muted, "h").muted, 102));

    EXPECT_TRUE(refused(set(base, "t", {"labels+=150"}), "overlap at label 150"));
    EXPECT_EQ(set(base, "t", {"labels-=190-200"}).mistake,
              "tail \"t\": labels: 200 is not among them");
    EXPECT_TRUE(refused(set(base, "t", {"labels-=100-199"}), "needs \"labels\""));
    EXPECT_TRUE(refused(set(base, "t", {"labels+="}), "+= needs a value"));
    EXPECT_TRUE(refused(set(base, "t", {"groups+=232.1.1.1"}), "it has \"labels\" instead"));
    EXPECT_TRUE(refused(set(base, "p", {"multiplier+=1"}), "list"));
}

TEST_F(Edit, OtherListsChangeByTheItemButAreNeverEmptied)
{
    Config two = set(base, "t", {"heads+=10.0.0.1", "heads+=10.0.0.2"}).valid();
    Config one = set(two, "t", {"heads-=10.0.0.1"}).valid();
    ASSERT_EQ(entry(one, "t").source_count, 1U);
    EXPECT_EQ(text_of(entry(one, "t").sources[0].addr), "10.0.0.2");
    EXPECT_TRUE(refused(set(one, "t", {"heads-=10.0.0.2"}), "that would leave none"));
    EXPECT_TRUE(refused(set(one, "t", {"heads-=10.0.0.1"}), "\"10.0.0.1\" is not an item"));
}

TEST_F(Edit, SaysWhenOtherPathsAreRenumbered)
{
    Config numbered =
        set(base, "h", {"discriminator=1000", "fec={type: mldp, root: 192.0.2.2, id: 1}"}).valid();
    auto renumbered = [](const Outcome &outcome) {
        size_t at = outcome.changes.find("\"renumbered\"");
        return outcome.valid() && at != std::string::npos ? outcome.changes.substr(at + 13) : "";
    };
    EXPECT_EQ(renumbered(set(numbered, "h", {"labels-=190"})),
              "{\"discriminators\":9,\"fecs\":9}}\n");
    EXPECT_EQ(renumbered(set(numbered, "h", {"labels=101-199", "discriminator=1001"})),
              "{\"discriminators\":0,\"fecs\":99}}\n");
    EXPECT_EQ(renumbered(set(numbered, "h", {"labels+=16"})), "");
    EXPECT_EQ(renumbered(set(numbered, "h", {"labels-=199"})), "");
    EXPECT_EQ(renumbered(set(base, "h", {"labels-=150"})), "");

    Config groups =
        add(base, "heads: {name: g, groups: [232.0.0.1, 232.0.0.2], discriminator: 7}").valid();
    EXPECT_EQ(renumbered(set(groups, "g", {"groups-=232.0.0.1"})),
              "{\"discriminators\":1,\"fecs\":0}}\n");
}

TEST(Reload, NamesWhatDiffersInMeaning)
{
    Config old =
        parse(
            on_base("tails: [{name: a, labels: 16}, {name: b, labels: 17}, {name: c, labels: 18}]"))
            .valid();
    Outcome outcome =
        reload(old, std::string(PORTS) + "tails: [{name: d, labels: 16}, {name: c, labels: 18-18}, "
                                         "{name: b, labels: [17, 20]}]");
    EXPECT_EQ(outcome.changes, R"({"change":"removed","type":"key","name":"lab"}
{"change":"removed","type":"tail","name":"a"}
{"change":"added","type":"tail","name":"d"}
{"change":"changed","type":"tail","name":"b","keys":{"labels":{"from":17,"to":[17,20]}}}
)");
    EXPECT_TRUE(refused(add(outcome.valid(), "tails: {name: e, labels: 16}"), "in tail \"d\""));
    EXPECT_TRUE(refused(add(old, "tails: {name: e, labels: 16}"), "in tail \"a\""));
}

TEST(Reload, LeavesDisabledWhatACommandDisabled)
{
    auto file = [](const char *more) {
        return on_base(std::string("tails: {name: a, labels: 16") + more + "}");
    };
    auto is_disabled = [](const Outcome &outcome) {
        return entry(outcome.valid(), "a").bfd.disabled;
    };
    Config off = set(parse(file("")).valid(), "a", {"enabled=false"}).valid();
    off = set(off, "a", {"max-heads=3"}).valid();
    Outcome once = reload(off, file(", max-heads: 3"));
    EXPECT_EQ(once.changes, "{\"change\":\"still-disabled\",\"type\":\"tail\",\"name\":\"a\"}\n");
    Outcome twice = reload(once.valid(), file(", enabled: true, keys: lab"));
    EXPECT_TRUE(is_disabled(twice));
    EXPECT_EQ(entry(twice.valid(), "a").keys.count, 1);
    EXPECT_FALSE(is_disabled(reload(set(twice.valid(), "a", {"enabled=true"}).valid(), file(""))));

    // Once the file has disabled it too, the file may enable it.
    EXPECT_FALSE(is_disabled(reload(reload(off, file(", enabled: false")).valid(), file(""))));
}

TEST(Describe, GivesWhatWasWrittenWithoutSecrets)
{
    Config config = parse(R"(ports: {name: 007, device: 'net_memif0,secret=hunter2,id=1'}
keys: [{name: b, id: 1, type: md5, secret: hunter2}, {name: a, id: 2, type: md5, secret-hex: '68'}]
tails: [&first {name: '1', labels: 16, enabled: true}, {<<: *first, name: y, labels: 17}, {name: z, labels: 18}]
)")
                        .valid();
    EXPECT_EQ(
        described(set(del(config, "1").valid(), "y", {"keys=b"}).valid().get()),
        R"~({"section":"ports","value":{"name":"007","device":"net_memif0,secret=(hidden),id=1"}}
{"section":"keys","item":{"name":"b","id":1,"type":"md5","secret":"(hidden)"}}
{"section":"keys","item":{"name":"a","id":2,"type":"md5","secret-hex":"(hidden)"}}
{"section":"tails","item":{"name":"y","enabled":true,"keys":"b","labels":17}}
{"section":"tails","item":{"name":"z","labels":18}}
)~");
}

// The claims of a configuration that was edited must be those of one that was read whole.
TEST(Claims, AgreeWithAFreshReadingThroughRandomEdits)
{
    std::mt19937 random(5880);
    auto number = [&](unsigned first, unsigned count) {
        return std::to_string(first + random() % count);
    };
    auto item = [&](const std::string &name) -> std::pair<std::string, std::string> {
        std::string first = number(50, 100), labels = first + "-" + number(std::stoi(first), 30);
        switch (random() % 4) {
        case 0:
            return {"tails", "{name: " + name + ", labels: " + labels + "}"};
        case 1:
            return {"tails", "{name: " + name + ", groups: 232.0.0." + number(1, 8) + "}"};
        case 2:
            return {"heads", "{name: " + name + ", labels: " + labels +
                                 ", discriminator: " + number(1, 90) + "}"};
        default:
            return {"peers",
                    "{name: " + name + ", keys: lab, address: 192.0.2." + number(10, 8) + "}"};
        }
    };
    auto file = [](const auto &items) {
        std::map<std::string, std::string> sections;
        for (const auto &[name, each] : items)
            sections[each.first] += "- " + each.second + "\n";
        std::string text;
        for (const auto &[section, list] : sections)
            text.append(section).append(":\n").append(list);
        return on_base(text);
    };

    Config config = parse(on_base("")).valid();
    std::map<std::string, std::pair<std::string, std::string>> items;
    unsigned refusals = 0;
    for (unsigned i = 0; i < 3000; i++) {
        std::string name = "entry" + number(0, 24);
        auto next = items;
        tb_error error{};
        tb_edit *edit;
        if (next.erase(name) != 0) {
            edit = tb_config_delete(config.get(), name.c_str(), &error);
        } else {
            next[name] = item(name);
            std::string text = next[name].first + ": " + next[name].second;
            edit = tb_config_add(config.get(), text.data(), text.size(), "-", &error);
        }
        ASSERT_EQ(edit != nullptr, parse(file(next)).config != nullptr) << error.text << file(next);
        bool keep = edit != nullptr && random() % 4 != 0;
        tb_edit_end(edit, keep);
        refusals += edit == nullptr;
        items = keep ? next : items;
        ASSERT_EQ(config->entry_count, items.size());
        for (const auto &each : items)
            ASSERT_STREQ(entry(config, each.first.c_str()).name, each.first.c_str());
    }
    EXPECT_GT(refusals, 300U);
}

TEST(Scale, HundredThousandEntriesAreLoadedAndEdited)
{
    std::string text = on_base("tails:\n");
    for (int i = 0; i < 100000; i++)
        text +=
            "- {name: t" + std::to_string(i) + ", labels: " + std::to_string(200000 - i) + "}\n";
    Config config = parse(text).valid();
    const char *assignment = "max-heads=1", *more = "tails: {name: x, labels: 199993}";
    tb_error error{};
    uint32_t count;
    tb_edit *edit = tb_config_set(config.get(), "t50000", &assignment, 1, &error);
    EXPECT_TRUE(tb_edit_changes(edit, &count)->same_paths);
    EXPECT_EQ(count, 1U);
    tb_edit_end(edit, true);
    EXPECT_EQ(tb_entry_label_at(&entry(config, "t99999"), 0), 100001U);
    EXPECT_EQ(tb_config_add(config.get(), more, strlen(more), "-", &error), nullptr);
    EXPECT_STREQ(error.text, "-:1: tail \"x\": labels overlap: 199993 is also in tail \"t7\"");
}

} // namespace
