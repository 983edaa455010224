// For tests that play the far end themselves, in bytes written from the RFCs.
#pragma once

#include "engine/network.h"
#include "wire/frames.h"

// The second byte of a Control packet (RFC 5880 §4.1).
enum : uint8_t {
    ADMIN_DOWN = 0x00,
    DOWN = 0x40,
    INIT = 0x80,
    UP = 0xc0,
    P = 0x20,
    F = 0x10,
    A = 0x04,
    D = 0x02,
    M = 0x01,
};

// By default, a head that is Up at 100 ms x 3.
struct Bfd {
    uint8_t bits = UP | D | M;
    uint32_t mine = 0x11223344, yours = 0;
    uint32_t tx_us = 100000, rx_us = 0, echo_us = 0;
    uint8_t multiplier = 3, diag = 0;

    operator Bytes() const;
};

struct Key {
    std::string type, secret = "correct horse";
    uint8_t id = 1;

    // An item of `keys`, named "k" and its id.
    std::string yaml() const;
    // The digests are lib/auth's, which has tests of its own against outside ones.
    Bytes sign(Bytes packet, uint32_t sequence) const;
};

Bytes be32(uint32_t value);
// From 02:00:00:00:00:fe to the first node's address.
Bytes ethernet(uint16_t type, const Bytes &payload);
// The first node takes any multicast MAC address, so this serves for groups too.
Bytes over_ip(const Ip &ip, uint16_t port, const Bytes &payload, uint16_t from_port = 49152);
Bytes over_labels(const std::vector<uint32_t> &labels, const Bytes &payload);
Bytes on_lsp(uint32_t label, const Bytes &packet, const std::string &head = "198.51.100.1");
Bytes tagged(uint16_t vlan, Bytes frame);

// The BFD packets that a node has sent since a time, and the bytes of one.
std::vector<Sent> controls(const Node &node, uint64_t since_ns = 0);
Bytes payload(const Sent &sent);
// The `state` events in which a session left Up.
size_t flaps(const Node &node);
size_t count(Node &node, int type, int state);
std::string text(const tb_ip &ip);
std::string field(const Json &object, const char *key);

// Commands on the control socket. `more` is further members of the request, in JSON.
Reply command(Node &node, const std::string &verb, const std::string &name,
              const std::string &more = "");
Reply set(Node &node, const std::string &name, const std::vector<std::string> &assignments);
Reply add(Node &node, const std::string &yaml);

// The node under test is 192.0.2.2, and the test is its neighbour 192.0.2.1.
class Scripted : public testing::Test
{
  protected:
    Node &start(const std::string &entries, const NodeOptions &options = {});
    // Gives the node a frame, lets a millisecond pass, and names the counters that moved:
    // "accepted", or those of `drops` in `stats`.
    std::string feed(const Bytes &frame);

    std::string ports = R"(
ports:
  - name: core0
    device: sim
    addresses: [192.0.2.2/24, "2001:db8::2/64"]
    gateways: [192.0.2.1, "2001:db8::1"]
    neighbors: {192.0.2.1: "02:00:00:00:00:fe", "2001:db8::1": "02:00:00:00:00:fe",
                192.0.2.3: "02:00:00:00:00:fd"}
)";
    Network network;
    Node *node = nullptr;
};

// The configuration of a node that is 192.0.2.N and 2001:db8::N, and finds its neighbours itself.
std::string host(unsigned number, const std::string &entries);
