// Every role against far ends that are cut off, restart, move, send strays and ignore D, while we
// stall and are reconfigured. Throughout, no session goes Down while its packets arrive in time,
// and none stays Up for long once cut.
#include <utility>

#include "faults/far_end.h"
#include "faults/seeds.h"

namespace
{

constexpr uint64_t TICK_NS = 20 * TB_MS, RUN_NS = 60 * TB_SECOND;
// A routine ping, the wait for its reply, a liveness check, and a bootstrap; with a loss in each.
constexpr uint64_t RECOVERY_NS = 25 * TB_SECOND;
// For what was on its way when both ends agreed, and for the Polls that follow Up.
constexpr uint64_t SETTLING_NS = 3500 * TB_MS;

// One entry, and what is being done to it.
struct Trial {
    enum Phase {
        CALM,
        CUT,
        RECOVERING,
        SETTLING
    };

    std::unique_ptr<FarEnd> far;
    Phase phase = RECOVERING;
    uint64_t since_ns = 0, until_ns = 0;
    std::map<uint64_t, tb_session_info> up; // by id, as readers were told
    unsigned recoveries = 0;
    std::string fault = "the start";

    bool is_paired() const
    {
        return up.size() == 1 && far->is_up() &&
               up.begin()->second.remote_discriminator == far->mine &&
               text(up.begin()->second.peer) == far->address();
    }
};

class Roles : public Scripted, public testing::WithParamInterface<unsigned>
{
  protected:
    uint64_t up_to(uint64_t limit) { return random() % limit; }

    std::string interval(const FarEnd &far)
    {
        return std::to_string(far.type == TB_TYPE_CLIENT ? 30 + 10 * up_to(3)
                                                         : 50 + 25 * up_to(3)) +
               "ms";
    }

    void SetUp() override
    {
        ports.insert(ports.find(']'), ", 192.0.2.4/24, '2001:db8::4/64'");
        std::map<std::string, std::string> sections;
        for (MakeFarEnd *make : {far_peer, far_peer, far_egress, far_egress, far_egress,
                                 far_ingress, far_ingress, far_head, far_tail}) {
            std::unique_ptr<FarEnd> far = make(network, random, trials.size());
            sections[far->section] +=
                "- {name: " + far->name + ", " + far->keys() +
                (far->type == TB_TYPE_TAIL ? "" : ", interval: " + interval(*far)) + "}\n";
            std::string name = far->name;
            trials[name].far = std::move(far);
        }
        for (const auto &[section, items] : sections)
            entries.append(section).append(":\n").append(items);

        node =
            &network.add(ports + entries, {unsigned(1 + up_to(3)), 1 << 20, GetParam() % 2 == 1});
        node->recording = false;
        node->steer = [](const Bytes &frame) { return frame.size() / 4; };
        network.listener = [this](const Node &, const Sent &sent) {
            expect_same_source(sent);
            for (auto &[name, trial] : trials)
                trial.far->overhear(sent);
        };
        for (auto &[name, trial] : trials) {
            trial.far->node = node;
            trial.far->restart();
            enter(trial, Trial::RECOVERING, RECOVERY_NS);
        }
    }

    // RFC 5884 §7
    void expect_same_source(const Sent &sent)
    {
        if (!sent.parsed || sent.packet.kind != TB_PACKET_CONTROL)
            return;
        Bfd bfd = read_bfd(sent);
        if (state_of(bfd) != UP) {
            sources.erase(bfd.mine);
            return;
        }
        std::string source = text(sent.packet.src);
        EXPECT_EQ(sources.emplace(bfd.mine, source).first->second, source);
    }

    void enter(Trial &trial, Trial::Phase phase, uint64_t length_ns)
    {
        trial.phase = phase;
        trial.since_ns = network.now_ns;
        trial.until_ns = network.now_ns + length_ns;
    }

    void stall()
    {
        for (unsigned i = 0; i < node->options.workers; i++)
            node->worker_stalled[i] = up_to(3) != 0;
        node->control_stalled = up_to(2);
        network.run(up_to(LONGEST_STALL_NS));
        node->worker_stalled.assign(node->options.workers, false);
        node->control_stalled = false;
    }

    void read_events()
    {
        for (const tb_event_info &event : std::exchange(node->events, {})) {
            if (event.type != TB_EVENT_STATE && event.type != TB_EVENT_REMOVED)
                continue;
            Trial &trial = trials.at(event.session.name);
            if (event.session.type != trial.far->type)
                continue;
            if (event.type == TB_EVENT_STATE && event.session.state == TB_UP)
                trial.up[event.session.id] = event.session;
            else if (trial.up.erase(event.session.id) > 0 && trial.phase == Trial::CALM)
                ADD_FAILURE() << event.session.name << " went Down, with diagnostic "
                              << int(event.session.diag);
        }
        // A client stays Up across its tail's restart, and so no event has the new discriminator.
        for (const tb_session_info &session : node->sessions()) {
            if (auto &up = trials.at(session.name).up; up.count(session.id))
                up[session.id] = session;
        }
    }

    void cut(Trial &trial)
    {
        FarEnd &far = *trial.far;
        unsigned legs = 1 + up_to(3);
        far.inward.cut = legs & 1;
        far.outward.cut = legs & 2;
        far.cuts_routed = legs == 3 || up_to(2);
        trial.fault = legs == 3 ? "a cut both ways" : legs == 1 ? "a cut inward" : "a cut outward";
        uint64_t patience_ns = far.patience_ns() == TB_NEVER ? 0 : far.patience_ns();
        enter(trial, Trial::CUT, up_to(4) ? patience_ns + up_to(4 * TB_SECOND) : up_to(TB_SECOND));
    }

    void disturb(Trial &trial)
    {
        FarEnd &far = *trial.far;
        uint64_t choice = up_to(8);
        if (choice < 4)
            return cut(trial);
        enter(trial, Trial::RECOVERING, RECOVERY_NS);
        if (choice == 4 && (far.type == TB_TYPE_INGRESS || far.type == TB_TYPE_EGRESS)) {
            bool ipv6 = far.address().find(':') != std::string::npos;
            std::string own =
                std::string(ipv6 ? "'2001:db8::" : "'192.0.2.") + (up_to(2) ? "2'" : "4'");
            trial.fault = "a change of our address";
            ASSERT_EQ(set(*node, far.name, {"local-address=" + own}).error, "");
            return;
        }
        trial.fault = choice >= 6 && far.may_move ? "a move" : "a restart";
        if (choice >= 6 && far.may_move)
            far.move();
        /* An ingress that moves pings for a new session, and so needs another discriminator. */
        if (choice != 7 || !far.may_move || far.type == TB_TYPE_EGRESS)
            far.restart();
    }

    void meddle(Trial &trial)
    {
        FarEnd &far = *trial.far;
        /* Strays set off liveness checks, which would hide that nothing else does. */
        if (trial.recoveries % 2 == 0 && up_to(10) == 0)
            far.stray();
        if (trial.phase == Trial::CALM && far.type != TB_TYPE_TAIL && up_to(100) == 0 &&
            network.now_ns + TB_SECOND < trial.until_ns) {
            ASSERT_EQ(set(*node, far.name, {"interval=" + interval(far)}).error, "");
        }
    }

    void tick(Trial &trial)
    {
        FarEnd &far = *trial.far;
        bool is_over = network.now_ns >= trial.until_ns;
        uint64_t age_ns = network.now_ns - trial.since_ns;
        far.audit(trial.phase == Trial::CUT ? age_ns : 0);
        if (trial.phase == Trial::CALM || trial.phase == Trial::CUT)
            meddle(trial);

        if (trial.phase == Trial::CALM && is_over) {
            disturb(trial);
        } else if (trial.phase == Trial::CUT && !is_over) {
            cuts_judged += age_ns > far.patience_ns();
            EXPECT_TRUE(age_ns <= far.patience_ns() || trial.up.empty())
                << far.name << " is Up " << age_ns / TB_MS << " ms after " << trial.fault;
        } else if (trial.phase == Trial::CUT) {
            far.inward.cut = far.outward.cut = far.cuts_routed = false;
            enter(trial, Trial::RECOVERING, RECOVERY_NS);
        } else if (trial.phase != Trial::CALM) {
            recover(trial, is_over);
        }
    }

    void recover(Trial &trial, bool is_over)
    {
        if (trial.is_paired() && trial.phase == Trial::RECOVERING) {
            trial.phase = Trial::SETTLING;
            trial.since_ns = network.now_ns;
        } else if (!trial.is_paired()) {
            trial.phase = Trial::RECOVERING;
            EXPECT_FALSE(is_over) << trial.far->name << " did not recover from " << trial.fault;
        } else if (network.now_ns > trial.since_ns + SETTLING_NS) {
            trial.recoveries++;
            enter(trial, Trial::CALM, 2 * TB_SECOND + up_to(4 * TB_SECOND));
        }
    }

    std::mt19937 random{GetParam()};
    std::map<std::string, Trial> trials;
    std::map<uint32_t, std::string> sources; // of the sessions that last said Up
    std::string entries;
    unsigned cuts_judged = 0;
};

TEST_P(Roles, AreUpWhileTheirPathsAreWellAndOnlyThen)
{
    for (unsigned ticks = 1; network.now_ns < RUN_NS && !HasFailure(); ticks++) {
        if (ticks % 25 == 0)
            stall();
        network.run(TICK_NS);
        read_events();
        for (auto &[name, trial] : trials)
            tick(trial);
    }
    ASSERT_FALSE(HasFailure()) << "at " << network.now_ns / TB_MS << " ms, with\n" << entries;
    EXPECT_GT(cuts_judged, 0u);
    for (const auto &[name, trial] : trials)
        EXPECT_GE(trial.recoveries, 2u) << name;
}

INSTANTIATE_TEST_SUITE_P(Seed, Roles, testing::Range(0u, seed_count(12)));

} // namespace
