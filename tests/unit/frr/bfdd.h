// A mock bfdd, whose messages are written from FRR's structures, and the engines around it.
#pragma once

#include <csignal>
#include <sys/socket.h>
#include <unistd.h>

#include "engine/network.h"
#include "wire/frames.h"

extern "C" {
#include "frr/frr.h"
}

enum {
    ECHO_REPLY = 1,
    STATE_CHANGE = 4,
    COUNTERS = 6
};
enum {
    MULTIHOP = 1,
    DEMAND = 2,
    CBIT = 4,
    ECHO = 8,
    IPV6 = 16,
    PASSIVE = 32,
    SHUTDOWN = 64
};

inline Bytes be32(uint32_t value)
{
    return {uint8_t(value >> 24), uint8_t(value >> 16), uint8_t(value >> 8), uint8_t(value)};
}

inline uint64_t number_at(const Bytes &bytes, size_t at, size_t size)
{
    uint64_t value = 0;
    for (size_t i = 0; i < size; i++)
        value = value << 8 | bytes.at(at + i);
    return value;
}

struct Wish {
    uint32_t lid = 7;
    std::string peer = "192.0.2.2", local = "0.0.0.0", interface = "";
    uint32_t flags = 0, tx_us = 10000, rx_us = 10000, echo_tx_us = 50000, echo_rx_us = 50000;
    uint8_t ttl = 255, multiplier = 3;

    Bytes body() const
    {
        tb_addr to = address(peer.c_str()), from = address(local.c_str());
        Bytes name(interface.begin(), interface.end());
        name.resize(64);
        return be32(flags | (to.family == TB_IPV6 ? IPV6 : 0)) +
               Bytes(from.bytes, from.bytes + 16) + Bytes(to.bytes, to.bytes + 16) + be32(lid) +
               be32(tx_us) + be32(rx_us) + be32(echo_tx_us) + be32(echo_rx_us) + be32(0) +
               Bytes{ttl, multiplier, 0, 0} + be32(0) + name;
    }
    Bytes add() const { return hex("0100 0002 0000 008c") + body(); }
    Bytes remove() const { return hex("0100 0003 0000 008c") + body(); }
};

inline Bytes counters_request(uint32_t lid)
{
    return hex("0100 0005 1234 000c") + be32(lid);
}

// The far end of one link.
struct Bfdd {
    int fd = -1;
    bool reading = true, hung_up = false;
    Bytes unsent, partial;
    std::vector<Bytes> messages;

    Bfdd() = default;
    Bfdd(const Bfdd &) = delete;
    ~Bfdd() { leave(); }

    void leave()
    {
        if (fd >= 0)
            close(fd);
        fd = -1;
    }

    void send(const Bytes &bytes) { unsent.insert(unsent.end(), bytes.begin(), bytes.end()); }

    void pump()
    {
        ssize_t size = ::send(fd, unsent.data(), unsent.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
        unsent.erase(unsent.begin(), unsent.begin() + std::max<ssize_t>(size, 0));
        uint8_t buffer[65536];
        while (reading && (size = recv(fd, buffer, sizeof(buffer), MSG_DONTWAIT)) > 0)
            partial.insert(partial.end(), buffer, buffer + size);
        hung_up |= reading && size == 0;

        size_t at = 0, length;
        for (; partial.size() - at >= 8 && (length = number_at(partial, at + 6, 2)) >= 8 &&
               length <= partial.size() - at;
             at += length)
            messages.emplace_back(&partial[at], &partial[at] + length);
        partial.erase(partial.begin(), partial.begin() + long(at));
    }

    std::vector<Bytes> of_type(unsigned type) const
    {
        std::vector<Bytes> found;
        for (const Bytes &message : messages) {
            if (number_at(message, 2, 2) == type)
                found.push_back(message);
        }
        return found;
    }

    // The states that it was told for a session, without repeats.
    std::vector<int> states(uint32_t lid = 7) const
    {
        std::vector<int> told;
        for (const Bytes &message : of_type(STATE_CHANGE)) {
            if (number_at(message, 8, 4) == lid && (told.empty() || told.back() != message[32]))
                told.push_back(message[32]);
        }
        return told;
    }

    int state(uint32_t lid = 7) const { return states(lid).empty() ? TB_DOWN : states(lid).back(); }
};

inline const std::string PORT = R"(
dataplane: {max-sessions: 200, event-ring: 4096}
ports: [{name: core0, device: sim, addresses: [192.0.2.1/24, "2001:db8::1/64"]}]
)";

inline const std::string REMOTE = R"(
dataplane: {max-sessions: 10, event-ring: 4096}
ports: [{name: core0, device: sim, addresses: [192.0.2.2/24, "2001:db8::2/64"]}]
peers: [{name: r1, address: 192.0.2.1, discriminator: 0xabcd, tx-interval: 20ms,
         rx-interval: 30ms, echo-rx-interval: 40ms, multiplier: 5}]
)";

class Offload : public testing::Test
{
  protected:
    void TearDown() override { tb_frr_stop(frr); }

    void start(const std::string &yaml = PORT)
    {
        signal(SIGPIPE, SIG_IGN); // as the daemon does
        us = &network.add(yaml);
        frr = tb_frr_start(us->engine, us->loop, {}, &error);
        if (frr)
            tb_engine_observe(us->engine, tb_frr_observer(frr));
        network.passes = [this](const Node &, const Node &, const Sent &) { return !cut; };
    }

    Bfdd &connect()
    {
        int ends[2];
        EXPECT_EQ(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
        tb_frr_adopt(frr, ends[1]);
        return attach(ends[0]);
    }

    Bfdd &attach(int fd)
    {
        links.emplace_back().fd = fd;
        return links.back();
    }

    // One session, Up with a remote.
    Bfdd &bring_up(const Wish &wish = {}, const std::string &yaml = PORT)
    {
        start(yaml);
        remote = &network.add(REMOTE);
        Bfdd &bfdd = connect();
        bfdd.send(wish.add());
        run(3 * TB_SECOND);
        EXPECT_EQ(bfdd.state(wish.lid), TB_UP);
        return bfdd;
    }

    bool run_until(const std::function<bool()> &condition, uint64_t limit_ns)
    {
        return network.run_until(
            [&] {
                tb_frr_step(frr);
                for (int round = 0; round < 2; round++) {
                    for (Bfdd &bfdd : links)
                        bfdd.pump();
                    event_base_loop(us->loop, EVLOOP_NONBLOCK);
                }
                return condition();
            },
            limit_ns);
    }

    void run(uint64_t duration_ns = 100 * TB_MS)
    {
        run_until([] { return false; }, duration_ns);
    }

    // The message of the only such alarm that is raised now, or nothing.
    std::string alarm(const std::string &id) const
    {
        std::string found;
        for (unsigned i = 0; i < us->engine->alarms.count; i++) {
            const tb_alarm &alarm = us->engine->alarms.active[i];
            found += id == alarm.id ? alarm.message : "";
        }
        return found;
    }

    tb_session_info session() const { return us->session(TB_TYPE_PEER); }

    Network network;
    Node *us = nullptr, *remote = nullptr;
    tb_frr *frr = nullptr;
    tb_error error{};
    std::deque<Bfdd> links;
    bool cut = false;
};
