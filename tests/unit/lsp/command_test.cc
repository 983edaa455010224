// The `ping` request on the control socket.
#include "lsp/lsp.h"

namespace
{

string dump(const Json &json)
{
    std::unique_ptr<char, void (*)(void *)> text(
        json_dumps(json.get(), JSON_COMPACT | JSON_SORT_KEYS), free);
    return text ? text.get() : "";
}

class Command : public testing::Test
{
  protected:
    Reply ping(const string &name, const string &more = "")
    {
        return near.call(R"({"command":"ping","name":")" + name + "\"" + more + "}");
    }

    static string far_entries()
    {
        return egress() + "\ntails: [{name: tv, labels: 100-101, " + MLDP + "}]";
    }

    Network network;
    Node &far = network.add(host(2, far_entries()));
    Node &near = network.add(host(1, ingress() + "\nheads:\n- {name: radio, labels: 100-101, " +
                                         MLDP + "}\n- {name: plain, labels: 200}"));
};

TEST_F(Command, GivesEachReplysSourceCodeAndRoundTrip)
{
    uint64_t start_ns = network.now_ns;
    Reply reply = ping("in");
    ASSERT_EQ(reply.items.size(), 3u) << reply.error;
    EXPECT_EQ(dump(reply.items[2]),
              R"({"code":3,"label":3000,"rtt_us":100,"sequence":3,)"
              R"("source":"192.0.2.2","subcode":1,"text":"egress for the FEC"})");
    EXPECT_EQ(dump(reply.result), R"({"received":3,"sent":3,"succeeded":3})");
    EXPECT_EQ((network.now_ns - start_ns) / TB_SECOND, 2u);
    EXPECT_EQ(far.sessions(TB_TYPE_EGRESS).size(), 1u);
}

TEST_F(Command, TellsAFailingCodeFromNoReply)
{
    ASSERT_EQ(far.apply(host(2, "")), "");
    Reply reply = ping("in", R"(,"count":1,"label":3000)");
    EXPECT_STREQ(json_string_value(json_object_get(reply.items.at(0).get(), "text")),
                 "label unknown");
    EXPECT_EQ(dump(reply.result), R"({"received":1,"sent":1,"succeeded":0})");

    network.latency_ns = 300 * TB_MS; // so that the first reply comes late, while the second is due
    reply = ping("in", R"(,"count":2,"timeout_ms":500)");
    EXPECT_EQ(dump(reply.items.at(0)), R"({"label":3000,"sequence":1,"timeout":true})");
    EXPECT_EQ(dump(reply.result), R"({"received":0,"sent":2,"succeeded":0})");
}

TEST_F(Command, HearsEveryTailOfEveryLabelOrThoseChosen)
{
    network.add(host(3, far_entries()));
    EXPECT_EQ(dump(ping("radio", R"(,"count":1)").result),
              R"({"received":4,"sent":2,"succeeded":4})");
    Reply reply = ping("radio", R"(,"count":1,"label":101,"responder":"2001:db8::3")");
    ASSERT_EQ(reply.items.size(), 1u);
    EXPECT_EQ(dump(reply.items[0]),
              R"({"code":3,"label":101,"rtt_us":100,"sequence":1,)"
              R"("source":"192.0.2.3","subcode":1,"text":"egress for the FEC"})");
}

TEST_F(Command, WaitsOutTheJitterThatItAsksFor)
{
    Reply reply = ping("radio", R"(,"count":5,"timeout_ms":1,"jitter_ms":5000)");
    EXPECT_EQ(dump(reply.result), R"({"received":10,"sent":10,"succeeded":10})");
    json_int_t longest_us = 0;
    for (const Json &item : reply.items)
        longest_us =
            std::max(longest_us, json_integer_value(json_object_get(item.get(), "rtt_us")));
    EXPECT_GT(longest_us, 1000000);
}

TEST_F(Command, RefusesWhatCannotBePinged)
{
    const string cases[][3] = {
        {"nobody", "", "no entry"},
        {"plain", "", "it has no fec"},
        {"radio", R"(,"label":102)", "no such label"},
        {"radio", R"(,"label":4294967396)", "no such label"},
        {"in", R"(,"label":"x")", "no such label"},
        {"radio", R"(,"responder":"x")", "not an IP address"},
        {"radio", R"(,"jitter_ms":-1)", "at most 60s"},
        {"in", R"(,"jitter_ms":5)", "only for a P2MP LSP"},
        {"in", R"(,"count":0)", "the count"},
        {"in", R"(,"count":"1")", "malformed"},
        {"in", R"(,"timeout_ms":60001)", "the timeout"},
    };
    for (const auto &[name, more, words] : cases) {
        Reply reply = ping(name, more);
        EXPECT_TRUE(reply.usage) << name << more;
        EXPECT_NE(reply.error.find(words), string::npos) << reply.error;
    }
    EXPECT_EQ(far.call(R"({"command":"ping","name":"out"})").error,
              "cannot ping \"out\": only an ingress or a head sends into an LSP");
}

TEST_F(Command, SaysWhyNothingCanBeSent)
{
    network.remove(far);
    EXPECT_EQ(ping("in").error, "cannot ping \"in\": the next hop's MAC address is unknown");
    near.set_link(false);
    Reply reply = ping("radio");
    EXPECT_EQ(reply.error, "cannot ping \"radio\": the link is down");
    EXPECT_FALSE(reply.usage);
}

TEST_F(Command, EndsWhenItsEntryGoes)
{
    network.at(network.now_ns + 1500 * TB_MS, [&] { EXPECT_EQ(near.apply(host(1, "")), ""); });
    Reply reply = ping("in", R"(,"count":100)");
    EXPECT_EQ(reply.items.size(), 2u);
    EXPECT_EQ(reply.error, "cannot ping \"in\": it was changed or removed meanwhile");
}

} // namespace
