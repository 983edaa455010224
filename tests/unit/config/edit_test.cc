// Making one configuration from another, and comparing them.
#include "support.h"

namespace
{

Outcome set(const Config &base, const char *name, std::initializer_list<const char *> assignments)
{
    tb_error error{};
    return {tb_config_set(base.get(), name, assignments.begin(), assignments.size(), &error),
            error};
}

Outcome del(const Config &base, const char *name)
{
    tb_error error{};
    return {tb_config_delete(base.get(), name, &error), error};
}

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

TEST_F(Edit, AddSharesWhatWasThere)
{
    Config more = add(base, "keys: {name: k, id: 2, type: md5, secret: x}\n"
                            "tails: {name: u, labels: 200, keys: [k, lab]}")
                      .valid();
    EXPECT_EQ(entry(more, "u").keys.count, 2);
    EXPECT_EQ(&entry(more, "t"), &entry(base, "t"));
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
    EXPECT_EQ(&entry(fewer, "i"), &entry(base, "i"));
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
    EXPECT_EQ(&entry(changed, "t"), &entry(base, "t"));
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

TEST(Scale, HundredThousandEntriesAreLoadedAndEdited)
{
    std::string text = on_base("tails:\n");
    for (int i = 0; i < 100000; i++)
        text +=
            "- {name: t" + std::to_string(i) + ", labels: " + std::to_string(200000 - i) + "}\n";
    Config config = parse(text).valid();
    Config changed = set(config, "t50000", {"max-heads=1"}).valid();
    uint32_t shared = 0;
    for (uint32_t i = 0; i < changed->entry_count; i++)
        shared += changed->entries[i] == config->entries[i];
    EXPECT_EQ(shared, 99999U);
    EXPECT_EQ(tb_entry_label_at(&entry(changed, "t99999"), 0), 100001U);
    EXPECT_TRUE(refused(add(changed, "tails: {name: x, labels: 199993}"), "also in tail \"t7\""));
}

} // namespace
