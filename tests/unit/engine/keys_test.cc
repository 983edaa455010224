// Authentication through whole engines (RFC 5880 §6.7).
#include <set>

#include "engine/script.h"

namespace
{

// A type of key, and whether the session is a tail rather than a peer.
class Signed : public Scripted, public testing::WithParamInterface<std::tuple<const char *, bool>>
{
  protected:
    void SetUp() override
    {
        start("keys: [" + key.yaml() + "]\n" +
              (tail ? "tails: [{name: s, labels: 1000, keys: k1}]"
                    : "peers: [{name: s, address: 192.0.2.1, interval: 100ms, discriminator: 1, "
                      "keys: k1}]"));
    }

    std::string send(const Bytes &packet)
    {
        return feed(tail ? on_lsp(1000, packet)
                         : over_ip({"192.0.2.1", "192.0.2.2"}, 3784, packet));
    }

    const Key key{std::get<0>(GetParam())};
    const bool tail = std::get<1>(GetParam());
    const bool numbered = key.type != "simple", meticulous = key.type.size() > 6;
    // The peer uses our own discriminator, as some routers do.
    const Bfd up = tail ? Bfd{} : Bfd{INIT, 1, 1, 100000, 100000};
    const Bytes down = patched(up, 1, tail ? "43" : "40");
};

TEST_P(Signed, AFailedPacketCreatesNoSessionAndChangesNoState)
{
    auto fail_in_every_way = [&](const Bytes &packet) {
        size_t events = node->events.size();
        EXPECT_EQ(send(packet), "auth_missing");
        EXPECT_EQ(send(Key{key.type, "correct house"}.sign(packet, 7)), "auth_bad_digest");
        EXPECT_EQ(send(Key{key.type, key.secret, 2}.sign(packet, 7)), "auth_unknown_key");
        EXPECT_EQ(send(Key{key.type == "md5" ? "sha1" : "md5"}.sign(packet, 7)),
                  "auth_unknown_key");
        EXPECT_EQ(send(patched(key.sign(packet, 7), 25, "05")), "auth_bad_length");
        EXPECT_EQ(node->events.size(), events);
    };
    fail_in_every_way(up);
    EXPECT_EQ(send(key.sign(up, 1)), "accepted");
    fail_in_every_way(down);
    // Nor did the sequence number move to 7.
    uint64_t heard_ns = network.now_ns;
    EXPECT_EQ(send(key.sign(up, 2)), "accepted");
    fail_in_every_way(up);
    network.run(TB_SECOND);
    EXPECT_NEAR(node->changes_to(TB_DOWN).at(0).time_us, Network::wall_us(heard_ns) + 300050, 50);
}

TEST_P(Signed, TheWindowIsCircularAndForgottenAfterTwoDetectionTimes)
{
    const char *refused = numbered ? "auth_bad_sequence" : "accepted";
    EXPECT_EQ(send(key.sign(up, 0xfffffffd)), "accepted");
    EXPECT_EQ(send(key.sign(up, 0xfffffffe)), "accepted");
    EXPECT_EQ(send(key.sign(up, 0xfffffffd)), refused);
    EXPECT_EQ(send(key.sign(up, 8)), refused);
    EXPECT_EQ(send(key.sign(up, 0)), "accepted");
    EXPECT_EQ(send(key.sign(up, 0)), meticulous ? refused : "accepted");
    EXPECT_EQ(send(key.sign(up, 9)), "accepted");
    EXPECT_EQ(flaps(*node), 0u);

    network.run(598 * TB_MS);
    EXPECT_EQ(send(key.sign(up, 1)), refused);
    EXPECT_EQ(send(key.sign(up, 1)), "accepted");
}

INSTANTIATE_TEST_SUITE_P(Keys, Signed,
                         testing::Combine(testing::Values("simple", "md5", "meticulous-md5", "sha1",
                                                          "meticulous-sha1"),
                                          testing::Bool()));

using Signing = Scripted;

TEST_F(Signing, SequencesStartAtRandomAndCountEveryPacket)
{
    Key key{"meticulous-md5"};
    start("keys: [" + key.yaml() + R"(]
heads: [{name: h, labels: 1000-1039, interval: 100ms, keys: k1}])");
    network.run(TB_SECOND);
    std::map<uint32_t, uint32_t> next;
    std::set<uint32_t> firsts;
    for (const Sent &sent : controls(*node)) {
        Bytes packet = payload(sent);
        uint32_t sequence = packet[28] << 24 | packet[29] << 16 | packet[30] << 8 | packet[31];
        auto [place, first] = next.emplace(sent.packet.labels[0], sequence);
        if (first)
            firsts.insert(sequence >> 16);
        EXPECT_EQ(packet, key.sign(slice(packet, 0, 24), place->second++));
    }
    EXPECT_EQ(firsts.size(), 40u);
}

// A head with sixteen tails at the far end, which answer roll calls, and a peer.
class Rollover : public testing::Test
{
  protected:
    static std::string config(bool first, const std::vector<Key> &keys)
    {
        std::string items, names;
        for (const Key &key : keys) {
            items += key.yaml() + ",";
            names += "k" + std::to_string(key.id) + ",";
        }
        std::string rest = ", keys: [" + names + "]}]\n";
        return host(first ? 1 : 2, "keys: [" + items +
                                       "]\npeers: [{name: r, interval: 20ms, address: 192.0.2." +
                                       (first ? "2" : "1") + rest + (first ? HEADS : TAILS) + rest);
    }

    void start(const Key &key)
    {
        one = &network.add(config(true, {key}));
        other = &network.add(config(false, {key}));
        network.run(3 * TB_SECOND);
    }

    // The three steps of the manual, each at one end and then at the other.
    void change(const Key &from, const Key &to)
    {
        for (const std::vector<Key> &keys : {std::vector{from, to}, {to, from}, {to}}) {
            for (Node *node : {one, other}) {
                ASSERT_EQ(node->apply(config(node == one, keys)), "");
                network.run(350 * TB_MS);
            }
        }
    }

    static constexpr const char *TAILS = "tails: [{name: t, labels: 1000-1015, notify: periodic";
    static constexpr const char *HEADS = "heads: [{name: h, labels: 1000-1015, interval: 50ms, "
                                         "track: poll, report-interval: 50ms, poll-interval: 250ms";
    Network network;
    Node *one = nullptr, *other = nullptr;
};

TEST_F(Rollover, KeysChangeBetweenAllTypesWithoutAFlap)
{
    const Key keys[] = {
        {"simple", "a", 1}, {"meticulous-sha1", "b", 2}, {"meticulous-sha1", "c", 3},
        {"simple", "d", 4}, {"meticulous-md5", "e", 5},  {"md5", "f", 6},
        {"sha1", "g", 7}};
    start(keys[0]);
    for (size_t i = 1; i < std::size(keys); i++) {
        change(keys[i - 1], keys[i]);
        for (Node *node : {one, other}) {
            EXPECT_EQ(flaps(*node), 0u) << keys[i].secret;
            EXPECT_EQ(node->drops(TB_DROP_AUTH_SEQUENCE), 0u) << keys[i].secret;
            EXPECT_EQ(payload(controls(*node).back()).at(26), keys[i].id);
        }
    }
    EXPECT_EQ(one->engine->states[TB_UP], 33u);
    EXPECT_EQ(other->engine->states[TB_UP], 17u);

    // The keys do matter.
    ASSERT_TRUE(set(*one, "k7", {"secret=another"}).ok);
    network.run(TB_SECOND);
    EXPECT_EQ(other->engine->states[TB_UP], 0u);
}

} // namespace
