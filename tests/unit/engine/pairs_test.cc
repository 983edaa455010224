// Choosing between a primary and a standby tree (RFC 9026).
#include "engine/watched.h"

namespace
{

const char PAIR[] = "name,label,standby-for\na,1000,\nb,2000,a\n";

class Pairs : public Watched
{
  protected:
    void bring_up(const std::string &timers = "")
    {
        watch(listing(PAIR, timers));
        play({1000, 2000}, TB_SECOND);
        ASSERT_EQ(news(), (Lines{"a: unheard -> up", "b: unheard -> up"}));
    }

    std::string active() { return path("a").flags & TB_PATH_ACTIVE ? "a" : "b"; }
};

TEST_F(Pairs, SwitchWithTheDownThatCausesIt)
{
    bring_up();
    node->control_stalled = true;
    play({2000}, TB_SECOND);
    tb_engine_step(node->engine);
    ASSERT_EQ(news(), (Lines{"a: up -> down", "a: use b"}));
    EXPECT_EQ(events[1].time_us, events[0].time_us);
    EXPECT_TRUE(path("b").flags & TB_PATH_ACTIVE);
}

TEST_F(Pairs, SwitchOnWhateverTheHeadSaysOfAFailure)
{
    for (Bfd packet : {Bfd{.bits = DOWN | D | M}, Bfd{.bits = ADMIN_DOWN | D | M, .diag = 7},
                       Bfd{.diag = 6}, Bfd{.diag = 8}}) {
        bring_up();
        feed(on_lsp(1000, packet));
        EXPECT_EQ(active(), "b") << int(packet.bits) << " " << int(packet.diag);
        network.remove(*node);
    }
}

TEST_F(Pairs, WaitOutTheHoldOff)
{
    bring_up("hold-off: 2s");
    play({2000}, 2 * TB_SECOND);
    play({1000, 2000}, 500 * TB_MS);
    EXPECT_EQ(news(), (Lines{"a: up -> down", "a: down -> up"}));
    play({2000}, 5 * TB_SECOND);
    ASSERT_EQ(news(), (Lines{"a: up -> down", "a: use b"}));
    EXPECT_NEAR(events[1].time_us - events[0].time_us, 2000000, 100);
}

TEST_F(Pairs, RevertOnceThePrimaryHasBeenUpForLongEnough)
{
    bring_up("revert: 10s");
    play({2000}, TB_SECOND);
    play({1000, 2000}, 9 * TB_SECOND);
    play({2000}, TB_SECOND);
    news();
    EXPECT_EQ(active(), "b");
    play({1000, 2000}, 11 * TB_SECOND);
    ASSERT_EQ(news(), (Lines{"a: down -> up", "a: use a"}));
    EXPECT_NEAR(events[1].time_us - events[0].time_us, 10000000, 100);
}

TEST_F(Pairs, StayOnTheStandbyWithRevertOffUntilItFails)
{
    bring_up("revert: off");
    play({2000}, TB_SECOND);
    play({1000, 2000}, 400 * TB_SECOND);
    EXPECT_EQ(active(), "b");
    news();
    play({1000}, TB_SECOND);
    ASSERT_EQ(news(), (Lines{"b: up -> down", "a: use a"}));
    EXPECT_EQ(events[1].time_us, events[0].time_us);
}

TEST_F(Pairs, WithNeitherUpAreMarkedAndTakeTheFirstThatReturns)
{
    bring_up();
    play({1000}, TB_SECOND);
    network.run(TB_SECOND);
    ASSERT_EQ(news(), (Lines{"b: up -> down", "a: up -> down"}));
    EXPECT_TRUE(events[1].path.flags & TB_PATH_PAIR_DOWN);
    EXPECT_TRUE(path("b").flags & TB_PATH_PAIR_DOWN);
    play({2000}, 100 * TB_MS);
    EXPECT_EQ(news(), (Lines{"b: down -> up", "a: use b"}));
    EXPECT_FALSE(path("a").flags & TB_PATH_PAIR_DOWN);
}

TEST_F(Pairs, DoNotSwitchBecauseTheStandbyIsHeardFirst)
{
    watch(listing("name,label,head,standby-for\na,1000,198.51.100.1,\nb,2000,198.51.100.1,a\n"));
    play({2000}, TB_SECOND);
    play({1000, 2000}, 5 * TB_SECOND);
    EXPECT_EQ(news(), (Lines{"b: down -> up", "a: down -> up"}));
}

TEST_F(Pairs, KeepTheirChoiceThroughAReloadAndARestart)
{
    bring_up("revert: 1min");
    play({2000}, TB_SECOND);
    play({1000, 2000}, TB_SECOND);
    news();
    std::string more = "name,label,standby-for\nb,2000,a\nc,3000,\na,1000,\n";
    reload(listing(more, "revert: 1min"));
    play({1000, 2000}, TB_SECOND);
    EXPECT_EQ(news(), Lines{});
    restart(listing(more, "revert: 1min"));
    play({1000, 2000}, 59 * TB_SECOND);
    EXPECT_EQ(news(), Lines{});
    EXPECT_EQ(active(), "b");
    play({1000, 2000}, 2 * TB_SECOND);
    EXPECT_EQ(news(), Lines{"a: use a"});
}

TEST_F(Pairs, SwitchIfThePrimaryDiedWhileNoDaemonRan)
{
    bring_up();
    restart(listing(PAIR));
    play({2000}, TB_SECOND);
    EXPECT_EQ(news(), (Lines{"a: up -> down", "a: use b"}));
}

TEST_F(Pairs, SwitchBackWhenTheStandbyInUseIsRemoved)
{
    bring_up();
    play({2000}, TB_SECOND);
    news();
    reload(listing("name,label\na,1000\n"));
    EXPECT_EQ(news(), Lines{"a: use a"});
    EXPECT_STREQ(path("a").partner, "");
}

} // namespace
