// The fast path is only a shortcut: it must agree with the state machines on every frame.
#include <random>

#include "engine/script.h"

namespace
{

const Key METICULOUS{"meticulous-sha1"}, KEYED{"md5", "staple", 2}, SIMPLE{"simple", "abc", 3};

const std::string CONFIG =
    "keys: [" + METICULOUS.yaml() + "," + KEYED.yaml() + "," + SIMPLE.yaml() + R"(]
ports:
  - name: red
    device: sim
    addresses: [192.0.2.2/24, "2001:db8::2/64"]
    gateways: 192.0.2.1
    neighbors: {192.0.2.1: "02:00:00:00:00:fe", "2001:db8::1": "02:00:00:00:00:fe"}
  - {name: blue, device: sim, vlan: 1}
tails:
  - {name: lsps, port: red, labels: 1000-1003, max-heads: 3, keep-down: 1s}
  - {name: signed, port: red, labels: 1004-1007, keys: [k1, k2, k3], keep-down: 1s}
  - {name: active, port: red, labels: 1008, notify: until-acked}
  - {name: groups, port: red, groups: [232.1.1.1, 232.1.1.0, "ff3e::1"], keep-down: 1s}
  - {name: tagged, port: blue, labels: 1000-1001, keep-down: 1s}
peers:
  - {name: v4, port: red, address: 192.0.2.1, interval: 20ms, discriminator: 1}
  - {name: v6, port: red, address: "2001:db8::1", interval: 20ms, discriminator: 2, keys: k1}
  - {name: far, port: red, address: 198.51.100.1, multihop: true, min-ttl: 250, interval: 20ms,
     discriminator: 3}
egresses:
  - {name: out, port: red, labels: 3000, address: 198.51.100.1, interval: 20ms, discriminator: 4,
     remote-discriminator: 9}
  - {name: signed-out, port: red, labels: 3001, address: 198.51.100.1, interval: 20ms,
     discriminator: 5, remote-discriminator: 9, keys: k2}
)";

struct Source {
    std::function<Bytes(const Bytes &)> wrap;
    Bfd bfd;
    const Key *key = nullptr;
    size_t ipv4_at = 0; // for a source that counts up the Identification
    uint32_t sequence = 0xffffff00;

    Bytes frame(const Bytes &packet)
    {
        Bytes made = wrap(key ? key->sign(packet, sequence++) : packet);
        if (ipv4_at == 0)
            return made;
        made = with16(with16(made, ipv4_at + 4, key ? sequence : sequence++), ipv4_at + 10, 0);
        return with16(made, ipv4_at + 10, ~plain_sum(slice(made, ipv4_at, 20)));
    }
};

std::vector<Source> sources()
{
    auto lsp = [](uint32_t label, const char *head = "198.51.100.1") {
        return [=](const Bytes &packet) { return on_lsp(label, packet, head); };
    };
    auto ip = [](const char *from, const char *to, uint16_t port = 3784) {
        return [=](const Bytes &packet) { return over_ip({from, to}, port, packet); };
    };
    auto gach = [](const Bytes &packet) {
        return over_labels({1002, 13},
                           hex("10000013") + packet + hex("00000008 00000001 c6336401"));
    };
    auto peer = [](uint32_t yours) { return Bfd{UP, 9, yours, 20000, 20000}; };
    Bfd head{.tx_us = 20000};
    return {
        {lsp(1000), head},
        {lsp(1000, "198.51.100.2"), head, nullptr, 18},
        {lsp(1001, "2001:db8:1::1"), head},
        {gach, head},
        {[](const Bytes &packet) { return on_lsp(1003, packet) + Bytes(6); }, head},
        {lsp(1004), head, &METICULOUS, 18},
        {lsp(1004, "198.51.100.2"), head, &KEYED},
        {lsp(1005, "2001:db8:1::1"), head, &METICULOUS},
        {lsp(1006), head, &SIMPLE},
        {lsp(1008), {.tx_us = 20000, .rx_us = 50000}},
        {ip("198.51.100.1", "232.1.1.1"), head, nullptr, 14},
        {ip("2001:db8:1::1", "ff3e::1"), head},
        {[](const Bytes &packet) { return tagged(1, on_lsp(1000, packet)); }, head},
        {ip("192.0.2.1", "192.0.2.2"), peer(1), nullptr, 14},
        {ip("2001:db8::1", "2001:db8::2"), peer(2), &METICULOUS},
        {ip("198.51.100.1", "192.0.2.2", 4784), peer(3)},
        {lsp(3000), peer(4)},
        {lsp(3001), peer(5), &KEYED},
    };
}

// Frames for each millisecond: mostly repeats, among every way of being nearly one.
class Stream
{
  public:
    explicit Stream(unsigned seed) : random(seed) {}

    std::vector<Bytes> next()
    {
        std::vector<Bytes> frames;
        for (size_t left = one_in(200) ? 150 : below(8); left > 0; left--) {
            size_t index = below(all.size());
            if (one_in(150))
                silent_until[index] = tick + below(200);
            for (size_t copies = one_in(5) ? 3 : 1; copies > 0 && silent_until[index] <= tick;
                 copies--)
                frames.push_back(vary(index));
        }
        tick++;
        return frames;
    }

  private:
    size_t below(size_t bound) { return random() % bound; }
    bool one_in(size_t odds) { return below(odds) == 0; }

    Bytes mutate(Bytes bytes)
    {
        bytes[below(bytes.size())] ^= one_in(2) ? 1 << below(8) : 1 + below(255);
        return bytes;
    }

    Bytes vary(size_t index)
    {
        Source &source = all[index];
        Bytes packet = source.bfd, &old = remembered[index];
        size_t choice = below(40);
        if (choice == 0)
            packet = mutate(packet); // under good checksums and a good digest
        else if (choice == 1)
            packet[1] = (packet[1] & 0x3f) | (one_in(4) ? DOWN : INIT);
        else if (choice == 2)
            packet[1] |= one_in(2) ? P : F;
        else if (choice == 3 && !old.empty())
            return old;
        else if (choice == 4 && source.key) // under good checksums only
            return source.wrap(mutate(source.key->sign(packet, source.sequence)));
        else if (choice == 5 && one_in(20))
            source.sequence += below(20);

        Bytes frame = source.frame(packet);
        if (one_in(3))
            old = frame;
        if (choice == 6)
            frame.resize(one_in(2) ? frame.size() - 1 : below(frame.size()));
        else if (choice == 7)
            frame.resize(frame.size() + below(140));
        return choice >= 35 ? mutate(frame) : frame;
    }

    std::mt19937 random;
    std::vector<Source> all = sources();
    std::map<size_t, uint64_t> silent_until;
    std::map<size_t, Bytes> remembered;
    uint64_t tick = 0;
};

// Wipes every image before each burst, so that no frame can match one.
void block_fast_path(Node &node)
{
    static decltype(tb_queue::receive) receive;
    receive = node.queues[0]->receive;
    for (auto &each : node.queues) {
        each->receive = [](tb_queue *queue, tb_burst *burst) {
            const Node &owner = *static_cast<Queue *>(queue)->node;
            for (unsigned worker = 0; worker < owner.options.workers; worker++) {
                const tb_shard_book &shard = owner.engine->shards[worker];
                for (uint32_t slot = 0; slot < shard.slot_end; slot++)
                    const_cast<tb_hot &>(shard.worker->hot[slot]).tally &= ~TB_TALLY_SHAPE;
            }
            receive(queue, burst);
        };
    }
}

// What can be seen of a node, but for jittered packets: the full route sends one that is due a
// moment before its timer would, and the random draws then differ.
std::vector<std::string> transcript(Node &node)
{
    std::vector<std::string> lines;
    char line[TB_LINE_MAX];
    node.call(R"({"command":"refresh"})");
    for (tb_event_info event : node.events) {
        if (event.type != TB_EVENT_ALARM)
            event.session.tx_packets = 0;
        lines.emplace_back(line, tb_event_json(&event, line, sizeof(line)));
    }
    for (tb_session_info session : node.sessions()) {
        session.tx_packets = 0;
        lines.emplace_back(line, tb_session_json(&session, line, sizeof(line)));
    }
    for (const Sent &sent : controls(node)) {
        const tb_bfd_control &control = sent.packet.control;
        if (control.flags & F && control.your_discr == 9)
            lines.push_back("Final at " + std::to_string(sent.time_ns) + " from " +
                            std::to_string(control.my_discr));
    }
    for (int reason = TB_ACCEPT + 1; reason < TB_DROP_COUNT; reason++)
        lines.push_back(tb_drop_name(tb_drop(reason)) +
                        std::to_string(node.drops(tb_drop(reason))));
    for (unsigned worker = 0; worker < node.options.workers; worker++)
        lines.push_back("accepted " + std::to_string(node.stats(worker).accepted));
    return lines;
}

void compare_routes(unsigned seed)
{
    NodeOptions options{
        .workers = seed & 4 ? 2u : 1u, .stamped = (seed & 1) != 0, .strips_vlans = (seed & 2) != 0};
    Network networks[2];
    Node &fast = networks[0].add(CONFIG, options), &slow = networks[1].add(CONFIG, options);
    block_fast_path(slow);
    fast.steer = slow.steer = [](const Bytes &frame) { return frame.size() / 2; };

    Stream stream(seed);
    for (int tick = 0; tick < 2500; tick++) {
        for (const Bytes &frame : stream.next()) {
            fast.receive(frame);
            slow.receive(frame);
        }
        // While the workers stall, only the device's stamps tell when frames came.
        for (Node *node : {&fast, &slow}) {
            node->worker_stalled.assign(options.workers, tick % 800 >= 700);
            node->network.run(TB_MS);
        }
    }

    std::vector<std::string> one = transcript(fast), other = transcript(slow);
    for (size_t i = 0; i < std::min(one.size(), other.size()); i++)
        ASSERT_EQ(one[i], other[i]) << "line " << i;
    EXPECT_EQ(one.size(), other.size());
    uint64_t repeats = 0;
    for (unsigned worker = 0; worker < options.workers; worker++) {
        EXPECT_EQ(slow.stats(worker).repeats, 0u);
        repeats += fast.stats(worker).repeats;
    }
    EXPECT_GT(repeats, 2000u);
    EXPECT_GT(flaps(fast), 50u);
    EXPECT_GT(fast.drops(TB_DROP_AUTH_SEQUENCE), 10u);
}

TEST(FastPath, AgreesWithTheFullRouteOnARandomStream)
{
    const char *seeds = getenv("TREEBEAT_SEEDS");
    for (unsigned seed = 0; seed < (seeds ? std::stoul(seeds) : 8) && !HasFailure(); seed++) {
        SCOPED_TRACE("seed " + std::to_string(seed));
        compare_routes(seed);
    }
}

TEST(FastPath, TakesEverySteadySession)
{
    Network network;
    Node &node = network.add(CONFIG);
    std::vector<Source> all = sources();
    network.run(TB_MS);
    for (int round = 0; round < 30; round++) {
        for (size_t i = 0; i < all.size(); i++) {
            Bfd bfd = all[i].bfd;
            if (bfd.yours != 0 && round < 10) // the handshake, and the end of our Poll Sequence
                bfd.bits = round == 0 ? INIT : UP | F;
            uint64_t before = node.stats().repeats;
            node.receive(all[i].frame(bfd));
            network.run(TB_MS);
            EXPECT_TRUE(round < 12 || node.stats().repeats == before + 1) << "source " << i;
        }
    }
    EXPECT_EQ(node.engine->states[TB_UP], all.size());
    EXPECT_EQ(flaps(node), 0u);
}

} // namespace
