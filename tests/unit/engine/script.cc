#include "engine/script.h"

#include <algorithm>

namespace
{

std::map<std::string, uint64_t> counters(const Node &node)
{
    std::map<std::string, uint64_t> all;
    for (unsigned worker = 0; worker < node.options.workers; worker++)
        all["accepted"] += node.stats(worker).accepted;
    for (int reason = TB_ACCEPT + 1; reason < TB_DROP_COUNT; reason++)
        all[tb_drop_name(tb_drop(reason))] = node.drops(tb_drop(reason));
    return all;
}

std::string quote(const std::string &text)
{
    Json string(json_string(text.c_str()), json_decref);
    std::unique_ptr<char, decltype(&free)> dump(json_dumps(string.get(), JSON_ENCODE_ANY), free);
    return dump.get();
}

} // namespace

Bytes be32(uint32_t value)
{
    return be16(value >> 16) + be16(value);
}

Bfd::operator Bytes() const
{
    return Bytes{uint8_t(0x20 | diag), bits, multiplier, 24} + be32(mine) + be32(yours) +
           be32(tx_us) + be32(rx_us) + be32(echo_us);
}

std::string Key::yaml() const
{
    std::string number = std::to_string(id);
    return "{name: k" + number + ", id: " + number + ", type: " + type + ", secret: " + secret +
           "}";
}

Bytes Key::sign(Bytes packet, uint32_t sequence) const
{
    static const std::unique_ptr<tb_auth, decltype(&tb_auth_destroy)> auth(tb_auth_create(),
                                                                           tb_auth_destroy);
    static const std::map<std::string, uint8_t> types = {
        {"simple", 1}, {"md5", 2}, {"meticulous-md5", 3}, {"sha1", 4}, {"meticulous-sha1", 5}};
    tb_key key{types.at(type), id, uint8_t(secret.size())};
    std::copy(secret.begin(), secret.end(), key.secret);
    packet.resize(TB_CONTROL_MAX);
    tb_auth_signing signing{packet.data(), &key, sequence};
    tb_auth_sign(auth.get(), &signing, 1);
    packet.resize(packet[3]);
    return packet;
}

Bytes ethernet(uint16_t type, const Bytes &payload)
{
    return padded(hex("020000000001 0200000000fe") + be16(type) + payload);
}

Bytes over_ip(const Ip &ip, uint16_t port, const Bytes &payload, uint16_t from_port)
{
    return ethernet(ip.is_ipv6() ? 0x86dd : 0x0800, ip.udp(from_port, port, payload));
}

Bytes over_labels(const std::vector<uint32_t> &labels, const Bytes &payload)
{
    Bytes stack;
    for (const uint32_t &label : labels)
        stack = stack + be32(label << 12 | (&label == &labels.back()) << 8 | 255);
    return ethernet(0x8847, stack + payload);
}

Bytes on_lsp(uint32_t label, const Bytes &packet, const std::string &head)
{
    Ip ip{head, "127.0.0.1", 1};
    if (ip.is_ipv6())
        ip.dst = "100:0:0:1::1";
    return over_labels({label}, ip.udp(49152, 3784, packet));
}

Bytes tagged(uint16_t vlan, Bytes frame)
{
    return slice(frame, 0, 12) + be16(0x8100) + be16(vlan) + Bytes(frame.begin() + 12, frame.end());
}

std::vector<Sent> controls(const Node &node, uint64_t since_ns)
{
    std::vector<Sent> found;
    for (const Sent &sent : node.sent) {
        if (sent.parsed && sent.packet.kind == TB_PACKET_CONTROL && sent.time_ns >= since_ns)
            found.push_back(sent);
    }
    return found;
}

Bytes payload(const Sent &sent)
{
    return slice(sent.frame, sent.packet.payload_offset, sent.packet.payload_size);
}

size_t flaps(const Node &node)
{
    return std::count_if(node.events.begin(), node.events.end(), [](const tb_event_info &event) {
        return event.type == TB_EVENT_STATE && event.from == TB_UP && event.session.state != TB_UP;
    });
}

size_t count(Node &node, int type, int state)
{
    std::vector<tb_session_info> all = node.sessions(type);
    return std::count_if(all.begin(), all.end(), [&](auto &each) { return each.state == state; });
}

std::string text(const tb_ip &ip)
{
    return ip.version == 0 ? "" : text(tb_addr_from(ip.version == 4 ? TB_IPV4 : TB_IPV6, ip.bytes));
}

std::string field(const Json &object, const char *key)
{
    const json_t *value = json_object_get(object.get(), key);
    if (json_is_string(value))
        return json_string_value(value);
    if (json_is_boolean(value))
        return json_is_true(value) ? "true" : "false";
    return json_is_integer(value) ? std::to_string(json_integer_value(value)) : "";
}

Reply command(Node &node, const std::string &verb, const std::string &name, const std::string &more)
{
    return node.call(R"({"command":)" + quote(verb) + R"(,"name":)" + quote(name) +
                     (more.empty() ? "" : "," + more) + "}");
}

Reply set(Node &node, const std::string &name, const std::vector<std::string> &assignments)
{
    std::string list;
    for (const std::string &assignment : assignments)
        list += (list.empty() ? "" : ",") + quote(assignment);
    return command(node, "set", name, R"("assignments":[)" + list + "]");
}

Reply add(Node &node, const std::string &yaml)
{
    return node.call(R"({"command":"add","text":)" + quote(yaml) + "}");
}

Node &Scripted::start(const std::string &entries, const NodeOptions &options)
{
    node = &network.add(ports + entries, options);
    network.run(TB_MS);
    return *node;
}

std::string Scripted::feed(const Bytes &frame)
{
    std::map<std::string, uint64_t> before = counters(*node);
    node->receive(frame);
    network.run(TB_MS);
    std::string moved;
    for (const auto &[name, value] : counters(*node)) {
        if (value != before[name])
            moved += (moved.empty() ? "" : " ") + name;
    }
    return moved;
}

std::string host(unsigned number, const std::string &entries)
{
    std::string last = std::to_string(number);
    return "ports: [{name: core0, device: sim, addresses: [192.0.2." + last +
           "/24, \"2001:db8::" + last + "/64\"]}]\n" + entries;
}
