/* Seeded runs over faulty paths, and the two fast paths against the full state machines. */
#include <algorithm>

#include "simulator.h"

namespace
{

enum Kind {
    PEERS,
    LSP,
    TREE,
};

class Trial : public Network
{
  public:
    Trial(Kind kind, uint64_t seed, bool shortcuts = false) : Network(seed), kind(kind), dice{~seed}
    {
        near.shortcuts = far.shortcuts = client.shortcuts = shortcuts;
        tb_bfd_params first = draw();
        second = draw();
        if (kind == PEERS) {
            second.passive = roll(3) == 0;
            near.start(TB_ROLE_PEER, first, NEAR);
            far.start(TB_ROLE_PEER, second, FAR);
        } else if (kind == LSP) {
            second.demand = false;
            near.start(TB_ROLE_INGRESS, first, NEAR);
        } else {
            near.start(TB_ROLE_HEAD, first, NEAR);
            client.start(TB_ROLE_CLIENT, first, NEAR);
            far.start(TB_ROLE_TAIL, second, FAR, NEAR);
        }
    }

    uint64_t roll(uint64_t bound) { return tb_random_below(&dice, bound); }

    void pass(int seconds)
    {
        for (int i = 0; i < seconds; i++) {
            if (kind == LSP)
                ping(second);
            run(SECOND);
        }
    }

    /* One of the changes that must never cause a flap. */
    void retune()
    {
        Node &node = kind != TREE && roll(2) ? far : near;
        switch (roll(6)) {
        case 0:
            return node.set(&tb_bfd_params::tx_us, interval_us());
        case 1:
            return node.set(&tb_bfd_params::rx_us, interval_us());
        case 2:
            return node.set(&tb_bfd_params::multiplier, 3 + roll(3));
        case 3:
            return node.set(&tb_bfd_params::demand, node->role != TB_ROLE_EGRESS && roll(2));
        case 4:
            return node.set(&tb_bfd_params::echo_tx_us, roll(2) * interval_us());
        default:
            node.poll();
        }
    }

    void storm()
    {
        pass(3);
        for (int round = 0; round < 12; round++) {
            for (Path *path : {&forward, &reverse, &unicast, &echo})
                *path = roll(2) ? Path{}
                                : Path{roll(4) == 0, MS, roll(800 * MS),
                                       static_cast<unsigned>(roll(60)),
                                       static_cast<unsigned>(roll(40))};
            retune();
            Node &node = roll(2) ? near : far;
            bool disable = roll(8) == 0;
            node.set(&tb_bfd_params::disabled, disable);
            if (roll(8) == 0)
                node.fail(TB_DIAG_PATH_DOWN);
            pass(1 + roll(2));
            node.set(&tb_bfd_params::disabled, false);
        }
        forward = reverse = unicast = echo = Path{};
        pass(15);
    }

  private:
    uint32_t interval_us() { return 50000 << roll(5); }

    tb_bfd_params draw()
    {
        tb_bfd_params params = timers(0, 3 + roll(3));
        params.tx_us = interval_us();
        params.rx_us = interval_us();
        params.echo_rx_us = roll(2) * interval_us();
        params.demand = roll(3) == 0;
        params.poll_interval_us = kind == PEERS || roll(2) ? 2000000 : 0;
        params.notify = roll(4);
        params.track = roll(4);
        return params;
    }

    Kind kind;
    tb_random dice;
    tb_bfd_params second{};
};

struct Property : testing::TestWithParam<Kind> {
};

TEST_P(Property, ComesUpOnceThePathsHeal)
{
    for (uint64_t seed = 1; seed <= 300; seed++) {
        Trial trial(GetParam(), seed);
        trial.storm();
        unsigned downs = trial.near.downs() + trial.far.downs();
        ASSERT_TRUE(trial.both_up()) << "seed " << seed;
        trial.pass(5);
        ASSERT_EQ(trial.near.downs() + trial.far.downs(), downs) << "seed " << seed;
    }
}

/* A path loses at most one packet in four, and a run of Polls or Echoes at most one. */
TEST_P(Property, NeverGoesDownWhilePacketsArriveInTime)
{
    for (uint64_t seed = 1; seed <= 300; seed++) {
        Trial trial(GetParam(), seed);
        trial.pass(8);
        uint64_t spared_until_ns = 0;
        for (Path *path : {&trial.forward, &trial.reverse, &trial.echo}) {
            path->extra_delay_ns = 10 * MS;
            path->duplicate_percent = 20;
            path->filter = [&, path, passed = 0](tb_bfd_control &control) mutable {
                bool in_sequence = path == &trial.echo || control.flags & (P | F);
                if (++passed <= 3 || trial.roll(2) || (in_sequence && trial.ns < spared_until_ns))
                    return true;
                if (in_sequence)
                    spared_until_ns = trial.ns + 3 * SECOND;
                passed = 0;
                return false;
            };
        }
        for (int round = 0; round < 30; round++) {
            trial.retune();
            trial.run(trial.roll(SECOND));
        }
        trial.run(5 * SECOND);
        ASSERT_TRUE(trial.both_up()) << "seed " << seed;
        ASSERT_EQ(trial.near.downs() + trial.far.downs(), 0U) << "seed " << seed;
    }
}

bool behaved_alike(const Node &a, const Node &b)
{
    auto same_packet = [](const Sent &x, const Sent &y) {
        return x.ns == y.ns && x.output == y.output &&
               memcmp(&x.control, &y.control, sizeof(x.control)) == 0;
    };
    auto same_change = [](const Change &x, const Change &y) {
        return x.ns == y.ns && x.state == y.state && x.diag == y.diag;
    };
    return std::equal(a.log.begin(), a.log.end(), b.log.begin(), b.log.end(), same_packet) &&
           std::equal(a.changes.begin(), a.changes.end(), b.changes.begin(), b.changes.end(),
                      same_change) &&
           a.echoes.size() == b.echoes.size() && a->last_rx_ns == b->last_rx_ns;
}

TEST_P(Property, TheFastPathsChangeNothing)
{
    unsigned receives = 0, sends = 0;
    for (uint64_t seed = 1; seed <= 200; seed++) {
        Trial slow(GetParam(), seed), fast(GetParam(), seed, true);
        slow.storm();
        fast.storm();
        ASSERT_TRUE(behaved_alike(slow.near, fast.near)) << "seed " << seed;
        ASSERT_TRUE(behaved_alike(slow.far, fast.far)) << "seed " << seed;
        ASSERT_TRUE(behaved_alike(slow.client, fast.client)) << "seed " << seed;
        receives += fast.far.fast_receives;
        sends += fast.near.fast_sends;
    }
    EXPECT_GT(receives, 2000U);
    EXPECT_GT(sends, 2000U);
}

INSTANTIATE_TEST_SUITE_P(, Property, testing::Values(PEERS, LSP, TREE), [](const auto &info) {
    return info.param == PEERS ? "Peers" : info.param == LSP ? "Lsp" : "Tree";
});

struct FastPath : testing::Test, Network {
    FastPath() { near.shortcuts = far.shortcuts = true; }

    /* In ten steady seconds at 100 ms, `from` sends and `to` receives on the fast paths alone. */
    void expect_only_repeats(Node &from, Node &to)
    {
        run(3 * SECOND);
        size_t sent = from.log.size();
        from.fast_sends = to.fast_receives = 0;
        run(10 * SECOND);
        EXPECT_EQ(from.fast_sends, from.log.size() - sent);
        EXPECT_NEAR(to.fast_receives, from.fast_sends, 1);
        EXPECT_GE(to.fast_receives, 100U);
    }
};

TEST_F(FastPath, CarriesSteadyPeers)
{
    near.start(TB_ROLE_PEER, timers(100), NEAR);
    far.start(TB_ROLE_PEER, timers(100), FAR);
    expect_only_repeats(near, far);
}

TEST_F(FastPath, CarriesSteadyLsps)
{
    near.start(TB_ROLE_INGRESS, timers(100), NEAR);
    ping(timers(100));
    expect_only_repeats(near, far);
    expect_only_repeats(far, near);
    near.set(&tb_bfd_params::demand, true);
    expect_only_repeats(near, far);
}

TEST_F(FastPath, CarriesSteadyHeadsAndTails)
{
    tb_bfd_params params = timers(100);
    params.track = TB_TRACK_NOTIFY;
    near.start(TB_ROLE_HEAD, params, NEAR);
    for (tb_notify notify : {TB_NOTIFY_NEVER, TB_NOTIFY_PERIODIC}) {
        params.notify = notify;
        far.start(TB_ROLE_TAIL, params, FAR, NEAR, TB_ORIGIN_LEARNT);
        expect_only_repeats(near, far);
    }
    forward.filter = [](tb_bfd_control &control) {
        control.state = TB_DOWN;
        return true;
    };
    expect_only_repeats(near, far);
    EXPECT_EQ(far->state, TB_DOWN);
}

} // namespace
