/* Sessions on a virtual clock, driven as a worker drives them and joined by faulty paths. */
#pragma once

#include <cstring>
#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <vector>

#include <gtest/gtest.h>

extern "C" {
#include "bfd/bfd.h"
}

constexpr uint64_t MS = TB_MS, SECOND = TB_SECOND, START = 100 * SECOND;
constexpr uint32_t NEAR = 0x1111, FAR = 0x2222;
constexpr uint8_t P = TB_FLAG_POLL, F = TB_FLAG_FINAL, D = TB_FLAG_DEMAND, M = TB_FLAG_MULTIPOINT;

struct Sent {
    uint64_t ns;
    tb_bfd_output output;
    tb_bfd_control control;
};
using Packets = std::vector<Sent>;

struct Change {
    uint64_t ns;
    uint8_t state, diag;
};

struct Path {
    bool cut = false;
    uint64_t delay_ns = MS, extra_delay_ns = 0; /* the extra is random, so it reorders */
    unsigned loss_percent = 0, duplicate_percent = 0;
    std::function<bool(tb_bfd_control &)> filter; /* may rewrite a packet; false drops it */
};

class Network;

class Node
{
  public:
    explicit Node(Network &network, uint64_t seed) : network(network), random{seed} {}

    void start(tb_role role, const tb_bfd_params &params, uint32_t local_discr,
               uint32_t remote_discr = 0, tb_bfd_origin origin = TB_ORIGIN_CONFIGURED);
    void stop() { running = false; }
    template <typename T, typename V> void set(T tb_bfd_params::*field, V value)
    {
        params.push_back(params.back());
        params.back().*field = static_cast<T>(value);
        call([&](tb_bfd_now now) { tb_bfd_configure(&session, &params.back(), now); });
    }
    tb_drop receive(const tb_bfd_control &control);
    bool poll();
    void shut_down();
    void fail(tb_bfd_diag diag);
    /* Makes a call that changes the session, then sends what is due. */
    void call(const std::function<void(tb_bfd_now)> &change);

    /* Control packets from `since_ns` on that have all of `flags` and none of `without`. */
    Packets sent(uint64_t since_ns = 0, uint8_t flags = 0, uint8_t without = 0) const;
    const tb_bfd_control &last() const { return log.back().control; }
    unsigned downs() const { return down_count; } /* times it left Up */
    const tb_bfd_session *operator->() const { return &session; }

    tb_bfd_session session{};
    Packets log, echoes;
    std::vector<Change> changes;
    uint64_t finished_ns = 0;
    bool running = false;
    bool stalled = false;   /* its timers do not run */
    bool shortcuts = false; /* takes both fast paths */
    unsigned fast_receives = 0, fast_sends = 0;

  private:
    friend class Network;
    tb_bfd_now now();
    uint64_t next_event() const;
    void run_timers();
    void emit(tb_bfd_output output, const tb_bfd_control &control);
    void note_state();

    Network &network;
    tb_random random;
    std::deque<tb_bfd_params> params;
    uint8_t state = TB_DOWN;
    unsigned down_count = 0;
    struct tb_bfd_deadline deadline {
    };
    uint64_t send_ns = TB_NEVER, last_tx_ns = 0;
    uint32_t repeat_us = 0;
    std::optional<tb_bfd_control> repeat;
};

/* `near` is a peer, an ingress or a head; `far` is the other peer, the egress or the tail. */
class Network
{
  public:
    explicit Network(uint64_t seed = 1)
        : near(*this, seed * 4), far(*this, seed * 4 + 1),
          client(*this, seed * 4 + 2), random{seed * 4 + 3}
    {
    }

    void run(uint64_t duration_ns);
    /* Stops at the event that makes it true; false if none does in time. */
    bool run_until(const std::function<bool()> &done, uint64_t limit_ns = 30 * SECOND);
    bool both_up() const { return near->state == TB_UP && far->state == TB_UP; }

    /* An LSP Ping from the ingress, as the control thread would handle it. */
    void ping(const tb_bfd_params &egress);

    uint64_t ns = START;
    Node near, far, client;
    Path forward, reverse, unicast, echo; /* `unicast` leads to `far`, beside the LSP or tree */

  private:
    friend class Node;
    struct Flight {
        Node *to;
        Sent packet;
    };
    void carry(Node &from, const Sent &packet);
    void deliver(const Flight &flight);

    tb_random random;
    uint32_t next_egress_discr = FAR;
    std::multimap<uint64_t, Flight> flights;
};

tb_bfd_params timers(uint32_t interval_ms, uint8_t multiplier = 3);

/* What a far end with a multiplier of 3 would send to `near`. */
tb_bfd_control from_far(uint8_t state, uint8_t flags = 0, uint32_t interval_ms = 100);

struct Gaps {
    uint64_t least, most;
};
Gaps gaps(const Packets &packets);

/* Every gap is 75-100% of the interval, and there is at least one. */
testing::AssertionResult paced(const Packets &packets, uint64_t interval_ns);
