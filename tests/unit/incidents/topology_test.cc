/* Cuts in random networks whose inventories have mistakes. The documentation quotes the figures. */
#include <algorithm>
#include <random>
#include <set>

#include "incidents/rig.h"

namespace
{

constexpr unsigned NETWORKS = 100, CUTS_EACH = 10;

struct Path {
    std::vector<unsigned> risks; // the nodes and links that it really crosses
    uint32_t interval_us;
};

// Routers on a ring with chords. Paths take the cheapest way between two of them.
class Network
{
  public:
    explicit Network(unsigned seed) : random(seed), nodes(15 + pick(46)), next(nodes)
    {
        for (unsigned node = 0; node < nodes; node++)
            names.push_back("p" + std::to_string(node));
        for (unsigned node = 0; node < nodes; node++)
            connect(node, (node + 1) % nodes);
        for (unsigned chords = nodes / 3 + pick(nodes); chords > 0; chords--)
            connect(pick(nodes), pick(nodes));
        users.resize(names.size());
        for (unsigned head = 0, each = 10 + pick(40); head < nodes; head++)
            add_paths(head, each);
    }

    // Cuts so many links at once. True if they are the first causes named.
    bool names_cuts(unsigned count)
    {
        std::set<unsigned> cuts;
        while (cuts.size() < count)
            if (unsigned link = nodes + pick(names.size() - nodes); !users[link].empty())
                cuts.insert(link);
        auto causes = fail(cuts).causes;
        causes.resize(count);
        return std::all_of(cuts.begin(), cuts.end(), [&](unsigned link) {
            return std::count(causes.begin(), causes.end(), names[link]) == 1;
        });
    }

  private:
    struct Hop {
        unsigned node, link, cost;
    };

    unsigned pick(size_t below) { return random() % below; }

    void connect(unsigned a, unsigned b)
    {
        std::string name = names[std::min(a, b)] + "-" + names[std::max(a, b)];
        if (a == b || std::count(names.begin(), names.end(), name) > 0)
            return;
        unsigned link = names.size(), cost = 5 + pick(10);
        names.push_back(name);
        next[a].push_back({b, link, cost});
        next[b].push_back({a, link, cost});
    }

    // For each node, its step towards the head.
    std::vector<Hop> tree_of(unsigned head)
    {
        std::vector<Hop> back(nodes, {0, 0, UINT32_MAX});
        back[head].cost = 0;
        for (std::set<std::pair<unsigned, unsigned>> front = {{0, head}}; !front.empty();) {
            auto [cost, node] = front.extract(front.begin()).value();
            for (const Hop &hop : next[node]) {
                if (cost + hop.cost >= back[hop.node].cost)
                    continue;
                back[hop.node] = {node, hop.link, cost + hop.cost};
                front.insert({cost + hop.cost, hop.node});
            }
        }
        return back;
    }

    void add_paths(unsigned head, unsigned count)
    {
        std::vector<Hop> back = tree_of(head);
        for (; count > 0; count--) {
            Path path = {{head}, std::array<uint32_t, 3>{3300, 10000, 100000}[pick(3)]};
            for (unsigned node = (head + 1 + pick(nodes - 1)) % nodes; node != head;
                 node = back[node].node)
                path.risks.insert(path.risks.end(), {node, back[node].link});
            for (unsigned risk : path.risks)
                users[risk].push_back(paths.size());
            rig.put(paths.size(),
                    {{"via", as_written(path)}, {"service", std::to_string(pick(50))}}, head + 1);
            paths.push_back(path);
        }
    }

    // One value in twenty is left out, or is some other node or link.
    std::string as_written(const Path &path)
    {
        std::string via;
        for (unsigned risk : path.risks)
            if (unsigned luck = pick(40); luck > 0)
                via += names[luck == 1 ? pick(names.size()) : risk] + " ";
        return via;
    }

    const Told &fail(const std::set<unsigned> &cuts)
    {
        std::set<uint32_t> failed;
        for (unsigned link : cuts)
            failed.insert(users[link].begin(), users[link].end());
        now_us += 100 * SECOND;
        for (uint32_t path : failed)
            rig.down(path, now_us - pick(paths[path].interval_us), paths[path].interval_us);
        rig.told.clear();
        rig.settle(now_us);
        for (uint32_t path : failed)
            tb_causes_set_up(rig.model, path, true);
        EXPECT_EQ(rig.told.size(), 1U);
        return rig.told.begin()->second;
    }

    std::mt19937 random;
    unsigned nodes;
    std::vector<std::vector<Hop>> next;
    std::vector<std::string> names; // of the nodes, then of the links
    std::vector<std::vector<uint32_t>> users;
    std::vector<Path> paths;
    Rig rig;
    uint64_t now_us = NIGHT;
};

TEST(Topology, NamesCutsThoughTheInventoryHasMistakes)
{
    unsigned singles = 0, doubles = 0, trials = NETWORKS * CUTS_EACH;
    for (unsigned seed = 1; seed <= NETWORKS; seed++) {
        Network network(seed);
        for (unsigned trial = 0; trial < CUTS_EACH; trial++) {
            singles += network.names_cuts(1);
            doubles += network.names_cuts(2);
        }
    }
    printf("Of %u each, named %u single cuts and %u double ones\n", trials, singles, doubles);
    EXPECT_GE(singles, trials * 95 / 100);
    EXPECT_GE(doubles, trials * 90 / 100);
}

} // namespace
