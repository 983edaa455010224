// A network of LSPs, and a router whose packets are written from the RFCs' diagrams.
#pragma once

#include "engine/network.h"
#include "wire/frames.h"

using std::string;

inline Bytes be32(uint32_t value)
{
    return be16(value >> 16) + be16(value & 0xffff);
}

// RFC 8029 §3
inline Bytes tlv(uint16_t type, const Bytes &value)
{
    return be16(type) + be16(value.size()) + value + Bytes(-value.size() % 4);
}

inline Bytes ldp(const string &prefix = "192.0.2.2")
{
    return tlv(1, raw(prefix) + hex("20"));
}

// Version 1, V, request, reply by UDP; handle 0a0b0c0d, sequence 7. Then the Target FEC Stack.
inline Bytes request(const Bytes &fecs)
{
    return hex("00010001 01020000 0a0b0c0d 00000007 e0000001 80000000 00000000 00000000") +
           tlv(1, fecs);
}

inline Bytes bootstrap(uint32_t discriminator, const Bytes &fecs = ldp())
{
    return request(fecs) + tlv(15, be32(discriminator));
}

inline Bytes payload(const Sent &sent)
{
    return slice(sent.frame, sent.packet.payload_offset, sent.packet.payload_size);
}

inline bool is_bfd(const Sent &sent)
{
    return sent.parsed && sent.packet.kind == TB_PACKET_CONTROL;
}

inline bool is_ping(const Sent &sent)
{
    return sent.parsed && sent.packet.kind == TB_PACKET_LSP_PING;
}

inline std::vector<Sent> sent_by(const Node &node, bool (*is_wanted)(const Sent &),
                                 uint64_t since_ns = 0)
{
    std::vector<Sent> found;
    for (const Sent &sent : node.sent) {
        if (sent.time_ns >= since_ns && is_wanted(sent))
            found.push_back(sent);
    }
    return found;
}

inline size_t count_in(Node &node, int state)
{
    return node.engine->states[state];
}

inline string last_alarm(const Node &node)
{
    for (auto event = node.events.rbegin(); event != node.events.rend(); ++event) {
        if (event->type == TB_EVENT_ALARM)
            return event->cleared ? "cleared"
                                  : string(event->alarm.id) + ": " + event->alarm.message;
    }
    return "none";
}

// The configuration of a node with the addresses 192.0.2.N and 2001:db8::N.
inline string host(int number, const string &rest, const string &port_keys = "")
{
    string n = std::to_string(number);
    return "ports: [{name: core0, device: sim, mac: '02:00:00:00:01:0" + n +
           "', addresses: [192.0.2." + n + "/24, '2001:db8::" + n + "/64']" + port_keys + "}]\n" +
           rest + "\n";
}

const Bytes ROUTER_MAC = hex("02000000 0909");

// How the router's packets come to a node.
struct Way {
    Bytes stack = hex("00bb81ff"); // label 3000, TTL 255
    Ip ip{"192.0.2.9", "127.0.0.1", 1};
    uint16_t src_port = 50000, dst_port = 3503;

    static Way label(uint32_t label) { return {be32(label << 12 | 0x1ff)}; }

    Bytes frame(const Node &to, const Bytes &message) const
    {
        const uint8_t *mac = to.engine->plane.ports[0].mac.bytes;
        const char *type = !stack.empty() ? "8847" : ip.is_ipv6() ? "86dd" : "0800";
        return padded(Bytes(mac, mac + 6) + ROUTER_MAC + hex(type) + stack +
                      ip.udp(src_port, dst_port, message));
    }
};

// One node, to which the test speaks as that router.
class Routed : public testing::Test
{
  protected:
    void start(const string &rest, const string &port_keys = "", const NodeOptions &options = {})
    {
        node = &network.add(host(2, rest, port_keys), options);
        network.run(20 * TB_MS);
    }

    // Returns the replies that come at once.
    std::vector<Sent> send(const Bytes &message, const Way &way = {})
    {
        node->sent.clear();
        node->receive(way.frame(*node, message));
        network.run(TB_MS);
        return sent_by(*node, is_ping);
    }

    // As in "3/1".
    string code(const Bytes &message, const Way &way = {})
    {
        std::vector<Sent> replies = send(message, way);
        if (replies.size() != 1)
            return replies.empty() ? "silence" : "several";
        Bytes reply = payload(replies[0]);
        return std::to_string(reply[6]) + "/" + std::to_string(reply[7]);
    }

    // A Control packet at 1 s x 3; `head` is its first two bytes.
    void send_bfd(const string &head, uint32_t mine, uint32_t yours, Way way = {})
    {
        way.dst_port = way.dst_port == 3503 ? 3784 : way.dst_port;
        send(hex(head + "0318") + be32(mine) + be32(yours) + hex("000f4240 000f4240 00000000"),
             way);
    }

    Network network;
    Node *node = nullptr;
};

struct FecSample {
    const char *name, *yaml;
    uint16_t type;
    const char *first, *second; // the values for the first two labels of a range
};

#define V4 "c6336400"
#define V6 "20010db8 00000000 00000000 00000100"
#define V6_NEXT "20010db8 00000000 00000000 00000101"

// RFC 8029 §3.2, RFC 8287 §5
const FecSample POINT_FECS[] = {
    {"Ldp4", "ldp, prefix: 198.51.100.0/30", 1, V4 "1e", "c6336404 1e"},
    {"Ldp6", "ldp, prefix: '2001:db8::100/128'", 2, V6 "80", V6_NEXT "80"},
    {"Rsvp4", "rsvp, endpoint: 198.51.100.0, tunnel-id: 5, sender: 192.0.2.1, lsp-id: 9", 3,
     V4 "00000005 c0000201 c0000201 00000009", V4 "00000006 c0000201 c0000201 00000009"},
    {"Rsvp6", "rsvp, endpoint: '2001:db8::100', tunnel-id: 5, sender: '2001:db8::101', lsp-id: 9",
     4, V6 "00000005" V6_NEXT V6_NEXT "00000009", V6 "00000006" V6_NEXT V6_NEXT "00000009"},
    {"Bgp4", "bgp, prefix: 198.51.100.0/24", 12, V4 "18", "c6336500 18"},
    {"Bgp6", "bgp, prefix: '2001:db8::100/128'", 13, V6 "80", V6_NEXT "80"},
    {"Generic4", "generic, prefix: 198.51.100.0/32", 14, V4 "20", "c6336401 20"},
    {"Generic6", "generic, prefix: '2001:db8::100/128'", 15, V6 "80", V6_NEXT "80"},
    {"Sr4", "sr-prefix, prefix: 198.51.100.0/32, protocol: ospf", 34, V4 "20010000",
     "c6336401 20010000"},
    {"Sr6", "sr-prefix, prefix: '2001:db8::100/128', protocol: isis", 35, V6 "80020000",
     V6_NEXT "80020000"},
};

// RFC 6425 §3.1, RFC 9961 §3.2.1
const FecSample TREE_FECS[] = {
    {"Rsvp4", "rsvp-p2mp, p2mp-id: 7, tunnel-id: 5, sender: 192.0.2.1, lsp-id: 9", 17,
     "00000007 00000005 c0000201 c0000201 00000009",
     "00000008 00000005 c0000201 c0000201 00000009"},
    {"Rsvp6", "rsvp-p2mp, p2mp-id: 7, tunnel-id: 5, sender: '2001:db8::100', lsp-id: 9", 18,
     "00000007 00000005" V6 V6 "00000009", "00000008 00000005" V6 V6 "00000009"},
    {"Mldp4", "mldp, root: 192.0.2.1, id: 5", 19, "000104 c0000201 0007 010004 00000005",
     "000104 c0000201 0007 010004 00000006"},
    {"Mldp6", "mldp, root: '2001:db8::100', id: 5", 19, "000210" V6 "0007 010004 00000005",
     "000210" V6 "0007 010004 00000006"},
    {"Sr4", "sr-p2mp, root: 192.0.2.1, tree-id: 5, instance-id: 2", 41,
     "00010400 c0000201 00000005 0002", "00010400 c0000201 00000006 0002"},
};

inline string fec_name(const testing::TestParamInfo<FecSample> &info)
{
    return info.param.name;
}

inline string fec_key(const FecSample &sample)
{
    return string("fec: {type: ") + sample.yaml + "}";
}

const string LDP = "fec: {type: ldp, prefix: 192.0.2.2/32}";
const string MLDP = fec_key(TREE_FECS[2]);

inline string egress(const string &keys = "labels: 3000")
{
    return "egresses: [{name: out, interval: 50ms, " + LDP + ", " + keys + "}]";
}

inline string ingress(const string &keys = "push: 3000")
{
    return "ingresses: [{name: in, interval: 50ms, next-hop: 192.0.2.2, " + LDP + ", " + keys +
           "}]";
}
