#include "faults/far_end.h"

namespace
{

constexpr uint64_t BETWEEN_LOSSES_NS = 4 * TB_SECOND, JITTER_NS = 3 * TB_MS;

} // namespace

FarEnd::FarEnd(Network &network, std::mt19937 &random, unsigned number)
    : name("e" + std::to_string(number)), network(network), random(random), number(number),
      label(2000 + number), ipv6(one_in(2)), delay_ns(up_to(15 * TB_MS))
{
}

std::string FarEnd::address() const
{
    if (adjacent)
        return ipv6 ? "2001:db8::1" : "192.0.2.1";
    std::string net = std::to_string(number), last = std::to_string(1 + moves);
    return ipv6 ? "2001:db8:1:" + net + "::" + last : "10.0." + net + "." + last;
}

void FarEnd::after(uint64_t wait_ns, std::function<void()> action)
{
    network.at(network.now_ns + wait_ns, std::move(action));
}

uint64_t FarEnd::jittered_ns(uint32_t interval_us)
{
    return (interval_us - up_to(interval_us / 4)) * TB_US;
}

// A leg that is well still delays, reorders, duplicates, and now and then loses a frame.
void FarEnd::carry(Leg &leg, bool beside, const std::function<void()> &arrive)
{
    if (beside ? cuts_routed : leg.cut)
        return;
    if (network.now_ns > leg.next_loss_ns && one_in(8)) {
        leg.next_loss_ns = network.now_ns + BETWEEN_LOSSES_NS;
        return;
    }
    for (int copies = one_in(20) ? 2 : 1; copies > 0; copies--)
        after(delay_ns + up_to(JITTER_NS), arrive);
}

void FarEnd::send(const Bytes &frame)
{
    tb_packet packet;
    ASSERT_EQ(tb_packet_parse(frame.data(), frame.size(), 0, &packet), TB_ACCEPT);
    carry(inward, has_lsp_inward && packet.dst_port == 4784, [this, frame] {
        node->receive(frame);
        if (on_arrival)
            on_arrival(frame);
    });
}

void FarEnd::overhear(const Sent &sent)
{
    const tb_packet &packet = sent.packet;
    bool labelled = packet.label_count > 0;
    if (!sent.parsed || packet.kind == TB_PACKET_HOST ||
        (labelled ? packet.labels[0] != label : text(packet.dst) != address()))
        return;
    see_leave(sent);
    carry(outward, has_lsp_outward && !labelled, [this, sent] { hear(sent); });
}

Bfd read_bfd(const Sent &sent)
{
    Bytes bytes = payload(sent);
    auto word = [&](size_t at) {
        return uint32_t(bytes[at]) << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 | bytes[at + 3];
    };
    return {bytes[1], word(4),  word(8),  word(12),
            word(16), word(20), bytes[2], uint8_t(bytes[0] & 31)};
}
