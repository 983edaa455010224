// A large change is made in slices, between which events go on.
#include "engine/script.h"

namespace
{

class Slices : public Scripted
{
  protected:
    static constexpr unsigned COUNT = 5000;

    // Entry `i` has label 1000 + i, or that of the one `shift` places on.
    static std::string entries(unsigned shift, const char *more = "")
    {
        std::string text = "tails:\n";
        for (unsigned i = 0; i < COUNT; i++)
            text += "- {name: t" + std::to_string(i) +
                    ", labels: " + std::to_string(1000 + (i + shift) % COUNT) + more + "}\n";
        return text;
    }

    void begin(const std::string &entries)
    {
        std::string text = ports + entries;
        uint32_t count;
        edit =
            tb_config_replace(tb_engine_config_to_edit(node->engine),
                              tb_config_parse(text.data(), text.size(), "t.yaml", &error), &error);
        const tb_entry_change *changes = tb_edit_changes(edit, &count);
        tb_change_begin(node->engine, changes, count, false);
    }

    bool end()
    {
        bool applied = tb_change_end(node->engine, &error);
        tb_edit_end(edit, applied);
        network.run(TB_MS);
        return applied;
    }

    tb_edit *edit = nullptr;
    tb_error error{};
};

TEST_F(Slices, ADownIsPublishedInTheMiddleOfAChange)
{
    start(entries(0));
    uint64_t deadline_ns = network.now_ns + 30 * TB_MS;
    ASSERT_EQ(feed(on_lsp(1007, Bfd{.tx_us = 10000})), "accepted");
    begin(entries(0, ", max-heads: 3"));
    while (tb_change_step(node->engine) && !node->engine->changing)
        ;
    network.run(deadline_ns + 100 * TB_US - network.now_ns);
    EXPECT_EQ(flaps(*node), 1u);
    EXPECT_TRUE(tb_change_step(node->engine));
    EXPECT_TRUE(end());
}

TEST_F(Slices, AHeadHeardMeanwhileGoesToThePathsNewEntry)
{
    start(entries(0));
    begin(entries(1));
    unsigned heard = 0;
    while (tb_change_step(node->engine)) {
        node->receive(on_lsp(1001 + 37 * heard++, Bfd{.tx_us = 10000000}));
        network.run(100 * TB_US);
    }
    ASSERT_TRUE(end());
    ASSERT_GT(heard, 20u);
    ASSERT_GT(node->sessions().size(), heard / 2);
    for (const tb_session_info &session : node->sessions())
        EXPECT_EQ(session.name, "t" + std::to_string(session.label - 1001));
    EXPECT_EQ(node->engine->unheard_paths, COUNT - heard);
}

TEST_F(Slices, ARefusalAtTheLastEntryChangesNone)
{
    start(entries(0));
    begin(entries(1) + "- {name: vast, labels: 10000-999999}");
    EXPECT_FALSE(end());
    EXPECT_NE(strstr(error.text, "this needs room for"), nullptr);
    EXPECT_EQ(feed(on_lsp(1001, Bfd{})), "accepted");
    EXPECT_STREQ(node->session(TB_TYPE_TAIL).name, "t1");
    EXPECT_FALSE(command(*node, "del", "vast").ok);
}

TEST_F(Slices, AChangeVisitsOnlyItsOwnSessions)
{
    start(entries(0));
    for (uint32_t label = 1000; label < 1000 + COUNT; label++)
        node->receive(on_lsp(label, Bfd{.tx_us = 10000000}));
    network.run(TB_MS);
    ASSERT_EQ(node->engine->states[TB_UP], COUNT);
    begin(entries(0).replace(0, 19, "tails:\n- {name: t0, max-heads: 1,"));
    ASSERT_FALSE(tb_change_step(node->engine));
    tb_edit_end(edit, tb_change_end(node->engine, &error));
    EXPECT_FALSE(tb_engine_is_settled(node->engine));
    tb_engine_step(node->engine);
    tb_worker_step(tb_engine_worker(node->engine, 0));
    tb_engine_step(node->engine);
    EXPECT_TRUE(tb_engine_is_settled(node->engine));
}

} // namespace
