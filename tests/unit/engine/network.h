// Whole engines on a virtual clock, joined by one Ethernet segment.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include <gtest/gtest.h>
#include <jansson.h>

#include "client/treebeat.h"
#include "wire/hex.h"

extern "C" {
#include "api/api.h"
#include "engine/apply.h"
#include "engine/pause.h"
#include "engine/restore.h"
#include "engine/state.h"
}

using Json = std::shared_ptr<json_t>;

class Network;

struct Sent {
    uint64_t time_ns;
    Bytes frame;
    tb_packet packet; // valid if `parsed`
    bool parsed;
};

// One queue of a node's device.
struct Queue : tb_queue {
    class Node *node;
    std::deque<std::pair<uint64_t, Bytes>> waiting; // by arrival
    std::vector<Bytes> taken;
    uint8_t buffers[TB_BURST][TB_FRAME_USUAL];
    bool starved = false; // no buffers, for receiving or sending
    bool jammed = false;  // the transmit queue is full
};

struct NodeOptions {
    unsigned workers = 1;
    uint32_t depth = 1 << 20; // of each receive queue
    bool stamped = false;     // arrival times come from the device
    bool strips_vlans = false;
    bool partial_checksums = false; // as on a Linux interface
};

struct Reply {
    bool ok = false, usage = false;
    std::string error;
    Json result;
    std::vector<Json> items;
};

// A daemon with one device, which has a queue for each worker.
class Node
{
  public:
    Node(Network &network, const std::string &yaml, const NodeOptions &options, uint8_t number);
    ~Node();

    // Puts a frame in a receive queue, now. A full queue drops it without a word.
    void receive(const Bytes &frame);
    void set_link(bool up);
    // Lets time pass until the control socket has answered.
    Reply call(const std::string &request);
    // Applies a whole configuration, and returns why not if it is refused.
    std::string apply(const std::string &yaml);

    std::vector<tb_session_info> sessions(int type = -1);
    // The only session of a type; the test fails if there is not exactly one.
    tb_session_info session(int type);
    // `state` events that ended in `state`, and alarms raised with that name.
    std::vector<tb_event_info> changes_to(int state) const;
    size_t alarms(const std::string &id) const;
    uint64_t drops(tb_drop reason) const { return tb_total_drops(engine, reason); }
    const tb_worker_stats &stats(unsigned worker = 0) const;

    Network &network;
    NodeOptions options;
    tb_engine *engine = nullptr;
    tb_ping *ping = nullptr;
    tb_api *api = nullptr;
    event_base *loop = nullptr;
    tb_mac mac;
    std::vector<std::unique_ptr<Queue>> queues;
    std::vector<tb_event_info> events; // all so far, as a reader saw them
    std::vector<Sent> sent;            // while `recording`
    bool recording = true;
    std::function<unsigned(const Bytes &)> steer; // chooses the queue; the first by default
    std::vector<bool> worker_stalled;
    bool control_stalled = false;
    uint64_t overflowed = 0;

  private:
    friend class Network;
    bool step();
    tb_reader *reader = nullptr;
};

class Network
{
  public:
    // The Unix time at which the clock reads zero.
    static constexpr uint64_t EPOCH_NS = 1700000000 * TB_SECOND;

    Node &add(const std::string &yaml, const NodeOptions &options = {});
    void remove(Node &node); // as if it were killed
    // In the place of one that was removed, with its MAC address.
    Node &add_again(uint8_t number, const std::string &yaml, const NodeOptions &options = {});

    void run(uint64_t duration_ns);
    // Gives up after `limit_ns`, and returns whether the condition came to hold.
    bool run_until(const std::function<bool()> &condition, uint64_t limit_ns);
    void at(uint64_t time_ns, std::function<void()> action);
    static uint64_t wall_us(uint64_t time_ns) { return (EPOCH_NS + time_ns) / TB_US; }

    uint64_t now_ns = TB_SECOND;
    uint64_t latency_ns = 50 * TB_US;
    // Whether a frame gets through; all do by default. Unicast goes only to its MAC address.
    std::function<bool(const Node &from, const Node &to, const Sent &)> passes;
    // Hears every frame, for tests that play the far end themselves.
    std::function<void(const Node &from, const Sent &)> listener;

    void transmit(Node &from, Bytes frame);

  private:
    void step_to(uint64_t limit_ns);
    std::multimap<uint64_t, std::function<void()>> actions;
    std::vector<std::unique_ptr<Node>> nodes;
    uint8_t last_number = 0;
};

tb_addr address(const char *text);
