// Workers, the control thread and readers on real threads, for TSan. The clock is virtual, and
// moves only when each worker has taken its frames, so the verdicts are exact on any machine.
#include <atomic>
#include <functional>
#include <map>
#include <thread>

#include <gtest/gtest.h>
#include <jansson.h>
#include <unistd.h>

#include "client/treebeat.h"
#include "faults/frames.h"

extern "C" {
#include "api/stats.h"
#include "engine/apply.h"
#include "engine/state.h"
}

namespace
{

constexpr unsigned WORKERS = 3;
constexpr uint32_t FIRST = 1000, STEADY = 60, PATHS = 120;
constexpr uint64_t INTERVAL_NS = 10 * TB_MS;

// Relaxed, like all that the test shares with workers, so as to hide no race from TSan.
std::atomic<uint64_t> now_ns;

uint64_t read_clock(void *)
{
    return now_ns.load(std::memory_order_relaxed);
}

// Plays the heads: in each interval, every path's frame comes on the next worker's queue.
struct Queue : tb_queue {
    unsigned index = 0;
    uint64_t round = 0;
    std::atomic<uint64_t> rounds_done{0};
    std::atomic<bool> odd_cut{false};
    std::vector<std::vector<uint8_t>> held;
    uint8_t buffers[TB_BURST][TB_FRAME_MAX];

    void fill(tb_burst *burst)
    {
        *burst = {.drained = true, .now_ns = read_clock(nullptr)};
        rounds_done.store(round, std::memory_order_relaxed);
        if (round == burst->now_ns / INTERVAL_NS)
            return;
        round = burst->now_ns / INTERVAL_NS;
        held.clear();
        for (uint32_t path = (index + round) % WORKERS; path < PATHS; path += WORKERS) {
            if (path % 2 == 0 || !odd_cut.load(std::memory_order_relaxed))
                held.push_back(frame_of({.label = FIRST + path,
                                         .keyed = path % 60 >= 30,
                                         .sequence = uint32_t(round)}));
        }
        for (const auto &frame : held)
            burst->frames[burst->count++] = {frame.data(), uint32_t(frame.size()), 0};
    }

    Queue() : tb_queue{}
    {
        depth = 4096;
        receive = [](tb_queue *queue, tb_burst *burst) {
            static_cast<Queue *>(queue)->fill(burst);
        };
        reserve = [](tb_queue *queue, uint8_t **lent, unsigned count) {
            for (unsigned i = 0; i < count; i++)
                lent[i] = static_cast<Queue *>(queue)->buffers[i];
            return count;
        };
        send = [](tb_queue *, const uint16_t *, unsigned count) { return count; };
    }
};

// Keeps a view by events, and walks the table as it changes.
struct Reader {
    std::map<uint64_t, tb_session_info> view;
    unsigned steady_downs = 0, torn = 0;

    void check(const tb_session_info &session)
    {
        bool is_head = session.type == TB_TYPE_HEAD;
        torn += is_head ? session.label < 5000 : session.label - FIRST >= PATHS;
    }

    void take(const tb_event_info &event)
    {
        if (event.type == TB_EVENT_LOST)
            view.clear();
        if (event.type == TB_EVENT_LOST || event.type == TB_EVENT_ALARM)
            return;
        check(event.session);
        view[event.session.id] = event.session;
        if (event.type == TB_EVENT_REMOVED)
            view.erase(event.session.id);
        steady_downs += event.type == TB_EVENT_STATE && event.session.state == TB_DOWN &&
                        event.session.label < FIRST + STEADY;
    }

    void run(int fd, const bool *stop, unsigned nap_us)
    {
        tb_problem problem;
        tb_reader *reader = tb_reader_open_fd(fd, TB_READ_FROM_START, &problem);
        for (bool last = false; !last; usleep(nap_us)) {
            last = TB_OBSERVE(*stop);
            for (tb_event_info event; tb_reader_next(reader, &event, 0) > 0;)
                take(event);
            tb_session_info session;
            for (uint32_t slot = 0; tb_reader_session(reader, &slot, &session) > 0;)
                check(session);
        }
        tb_reader_close(reader);
    }
};

class Threads : public testing::Test
{
  protected:
    Queue queues[WORKERS];
    Reader readers[2];
    tb_engine *engine = nullptr;
    std::vector<std::thread> threads;
    bool stop = false;

    static tb_config *parse(const std::string &options, const std::string &more)
    {
        std::string text = "dataplane: {max-sessions: 2000, event-ring: 16384}\n"
                           "ports: {name: p, device: sim, addresses: 192.0.2.2/24}\n";
        text += KEYS + ("tails:\n- {name: a, labels: 1000-1029" + options + "}\n") +
                "- {name: b, labels: 1030-1059, keys: k" + options + "}\n" + more;
        tb_error error;
        tb_config *config = tb_config_parse(text.data(), text.size(), "test.yaml", &error);
        if (!config)
            throw std::runtime_error(error.text);
        return config;
    }

    void SetUp() override
    {
        const int zeros[WORKERS] = {};
        tb_link link{};
        for (unsigned i = 0; i < WORKERS; i++) {
            queues[i].index = i;
            link.queues[i] = &queues[i];
        }
        now_ns = TB_SECOND;
        tb_engine_options options = {parse("", ""), &link, WORKERS,
                                     zeros,         zeros, {read_clock, nullptr}};
        tb_error error;
        ASSERT_TRUE(engine = tb_engine_create(&options, &error)) << error.text;
        tb_device_status status = {.link_up = true};
        tb_engine_set_device(engine, 0, &status);

        for (unsigned i = 0; i < WORKERS; i++)
            threads.emplace_back(tb_worker_run, tb_engine_worker(engine, i), false, &stop);
        for (unsigned i = 0; i < 2; i++)
            threads.emplace_back(&Reader::run, &readers[i], tb_engine_export_fd(engine), &stop,
                                 1000 + 20000 * i);
        run_until([&] { return engine->states[TB_UP] == STEADY; });
    }

    void join()
    {
        TB_PUBLISH(stop, true);
        for (; !threads.empty(); threads.pop_back())
            threads.back().join();
    }

    void TearDown() override
    {
        join();
        if (engine)
            tb_engine_destroy(engine);
    }

    void run_round()
    {
        uint64_t round = now_ns.fetch_add(INTERVAL_NS, std::memory_order_relaxed) / INTERVAL_NS + 1;
        const tb_daemon_facts facts{};
        json_decref(tb_stats_json(engine, &facts));
        for (const Queue &queue : queues) {
            for (unsigned i = 0; i < 300000; i++) {
                bool busy = tb_engine_step(engine);
                if (queue.rounds_done.load(std::memory_order_relaxed) == round)
                    break;
                usleep(busy ? 0 : 200);
            }
        }
    }

    void run_until(const std::function<bool()> &condition)
    {
        for (unsigned i = 0; i < 1000 && !(tb_engine_is_settled(engine) && condition()); i++)
            run_round();
        ASSERT_TRUE(condition());
    }

    void apply(const std::string &options, const std::string &more = "")
    {
        tb_error error;
        ASSERT_TRUE(apply_config(engine, parse(options, more), &error)) << error.text;
    }

    void expect_in_the_end(uint32_t up, uint32_t down)
    {
        run_until([&] {
            return engine->states[TB_UP] == up && engine->states[TB_DOWN] == down &&
                   engine->states[TB_ADMIN_DOWN] == 0;
        });
        join();
        for (const Reader &reader : readers) {
            std::map<int, uint32_t> states;
            for (const auto &[id, session] : reader.view)
                states[session.state]++;
            EXPECT_EQ(reader.view.size(), up + down);
            EXPECT_EQ(states[TB_UP], up);
            EXPECT_EQ(reader.steady_downs, down);
            EXPECT_EQ(reader.torn, 0u);
        }
    }
};

TEST_F(Threads, HandedOverPacketsKeepSessionsUpAndCutOnesGoDown)
{
    for (unsigned i = 0; i < 100; i++)
        run_round();
    for (Queue &queue : queues) {
        EXPECT_GT(TB_PEEK(engine->shards[queue.index].worker->stats.handed_over), 0u);
        queue.odd_cut.store(true, std::memory_order_relaxed);
    }
    expect_in_the_end(STEADY / 2, STEADY / 2);
}

TEST_F(Threads, SessionsAreCreatedAndRemovedUnderTraffic)
{
    for (unsigned i = 0; i < 20; i++) {
        apply("", "- {name: c, labels: 1060-1089, notify: periodic}\n"
                  "- {name: d, labels: 1090-1119, keys: k}\n"
                  "heads: {name: e, labels: 5000-5029, interval: 10ms, keys: k}\n");
        if (i % 2 == 0)
            run_until([&] { return engine->states[TB_UP] == PATHS + 30; });
        else
            run_round(); // removed while still being created
        apply("");
        run_round();
    }
    expect_in_the_end(STEADY, 0);
}

TEST_F(Threads, ReloadsChangeSessionsThatStayUp)
{
    for (unsigned i = 0; i < 100; i++) {
        apply(", heads: 192.0.2.0/24, keep-down: " + std::to_string(1 + i) + "s",
              "heads: {name: e, labels: 5000-5029, interval: " + std::to_string(10 + i % 3) +
                  "ms}");
        run_round();
    }
    expect_in_the_end(STEADY + 30, 0);
}

} // namespace
