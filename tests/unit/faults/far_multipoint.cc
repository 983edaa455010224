// Heads and active tails for the simulation, from RFC 8562, RFC 8563 and RFC 9780.
#include <array>

#include "faults/far_end.h"

namespace
{

class Head : public FarEnd
{
  public:
    Head(Network &network, std::mt19937 &random, unsigned number) : FarEnd(network, random, number)
    {
        section = "tails";
        type = TB_TYPE_TAIL;
        has_lsp_inward = true;
        on_arrival = [this](const Bytes &frame) { note_poll(frame); };
        after(TB_MS, [this] { speak(); });
    }

    std::string keys() const override
    {
        return "labels: " + std::to_string(label) + ", notify: " + notify;
    }

    void restart() override
    {
        mine = 1 + up_to(1 << 30);
        tail = 0;
        answer_due_ns = TB_NEVER;
    }

    // Unicast, which may single the tail out or release it, and packets that are no good.
    void stray() override
    {
        Bfd unicast{UP | P | D, mine, tail, INTERVAL_US, one_in(2) ? min_rx_us : 50000};
        if (tail != 0 && one_in(2))
            node->receive(over_ip({address(), node_address()}, 4784, unicast));
        else if (one_in(2))
            node->receive(on_lsp(label, Bfd{INIT | D | M, mine}, address()));
        else
            node->receive(on_lsp(label + 100, Bfd{uint8_t((inward.cut ? UP : DOWN) | D | M), mine},
                                 address()));
    }

    uint64_t patience_ns() const override { return inward.cut ? 400 * TB_MS : TB_NEVER; }
    bool is_up() const override { return true; }

    void audit(uint64_t cut_for_ns) override
    {
        told &= cut_for_ns != 0;
        EXPECT_FALSE(inward.cut && !outward.cut && !told && cut_for_ns > 2500 * TB_MS)
            << name << " was not told";
        EXPECT_LE(network.now_ns, answer_due_ns) << name << " got no answer to its roll call";
    }

  private:
    static constexpr uint32_t INTERVAL_US = 100000;

    void speak()
    {
        bool polls = one_in(5);
        if (polls)
            min_rx_us = 100000 << up_to(4);
        send(on_lsp(label,
                    Bfd{uint8_t(UP | D | M | (polls ? P : 0)), mine, 0, INTERVAL_US, min_rx_us},
                    address()));
        after(jittered_ns(INTERVAL_US), [this] { speak(); });
    }

    void note_poll(const Bytes &frame)
    {
        Sent arrived{.frame = frame};
        tb_packet_parse(frame.data(), frame.size(), 0, &arrived.packet);
        Bfd bfd = read_bfd(arrived);
        if (bfd.bits & M && bfd.bits & P && bfd.mine == mine && tail != 0 &&
            text(arrived.packet.src) == address())
            answer_due_ns =
                std::min(answer_due_ns, network.now_ns + bfd.rx_us * TB_US + LONGEST_STALL_NS);
    }

    void see_leave(const Sent &sent) override
    {
        if (read_bfd(sent).bits & F)
            answer_due_ns = TB_NEVER;
    }

    void move() override
    {
        FarEnd::move();
        tail = 0;
        answer_due_ns = TB_NEVER;
    }

    void hear(const Sent &sent) override
    {
        Bfd bfd = read_bfd(sent);
        if (bfd.yours != mine || text(sent.packet.dst) != address())
            return;
        tail = bfd.mine;
        told |= state_of(bfd) == DOWN;
        if (bfd.bits & P)
            send(over_ip({address(), node_address()}, 4784,
                         Bfd{DOWN | F, mine, tail, INTERVAL_US, min_rx_us}));
    }

    const char *notify = std::array{"brief", "periodic", "until-acked"}[up_to(3)];
    uint32_t min_rx_us = 400000, tail = 0;
    uint64_t answer_due_ns = TB_NEVER;
    bool told = false;
};

// It is a continent away from a head that is much faster than the round trip.
class Tail : public FarEnd
{
  public:
    Tail(Network &network, std::mt19937 &random, unsigned number) : FarEnd(network, random, number)
    {
        section = "heads";
        type = TB_TYPE_CLIENT;
        has_lsp_outward = true;
        delay_ns = up_to(90 * TB_MS);
    }

    std::string keys() const override
    {
        return "labels: " + std::to_string(label) + ", encapsulation: " + (ipv6 ? "ipv6" : "ipv4") +
               ", multiplier: 4, track: verify, report-interval: 200ms, poll-interval: 500ms";
    }

    void restart() override
    {
        mine = 1 + up_to(1 << 30);
        up = false;
    }

    void stray() override
    {
        Bfd bfd = packet(F);
        bfd.bits = (inward.cut || outward.cut ? UP : DOWN) | F;
        if (one_in(2))
            bfd.yours++;
        else
            bfd.bits = INIT;
        node->receive(over_ip({address(), node_address()}, 4784, bfd));
    }

    uint64_t patience_ns() const override { return 2 * TB_SECOND; }
    bool is_up() const override { return up; }

  private:
    Bfd packet(uint8_t flags) const
    {
        return {uint8_t((up ? UP : DOWN) | flags), mine, head.mine, 1000000, 1, 0, 3, uint8_t(!up)};
    }

    void answer(uint8_t flags) { send(over_ip({address(), node_address()}, 4784, packet(flags))); }

    void hear(const Sent &sent) override
    {
        Bfd bfd = read_bfd(sent);
        if (!(bfd.bits & M)) {
            if (bfd.bits & P && bfd.yours == mine)
                answer(F);
            return;
        }
        head = bfd;
        up = state_of(bfd) == UP;
        if (bfd.bits & P && bfd.rx_us != 0)
            after(up_to(bfd.rx_us * 900), [this] { answer(F); });
        after(bfd.multiplier * (bfd.tx_us * TB_US), [this, count = ++packets_heard] {
            if (count != packets_heard || !up)
                return;
            up = false;
            answer(0);
        });
    }

    Bfd head;
    bool up = false;
    unsigned packets_heard = 0;
};

} // namespace

std::unique_ptr<FarEnd> far_head(Network &network, std::mt19937 &random, unsigned number)
{
    return std::make_unique<Head>(network, random, number);
}

std::unique_ptr<FarEnd> far_tail(Network &network, std::mt19937 &random, unsigned number)
{
    return std::make_unique<Tail>(network, random, number);
}
