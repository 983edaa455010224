// Peers, egresses and ingresses for the simulation, from RFC 5880, RFC 5884 and the Demand draft.
#include "faults/far_end.h"

namespace
{

constexpr uint32_t SLOW_US = 1000000;
// The longest Detection Time that either end can have, and time for the news to travel.
constexpr uint64_t DETECTION_NS = 400 * TB_MS;

class Router : public FarEnd
{
  public:
    using FarEnd::FarEnd;

    void restart() override
    {
        mine = 1 + up_to(1 << 30);
        yours = 0;
        remote = {.bits = DOWN, .rx_us = 1};
        become(DOWN, 0);
    }

    bool is_up() const override { return state == UP; }

  protected:
    enum Habit {
        OBEYS_D,
        OBEYS_D_LATE,
        IGNORES_D
    };

    virtual Bytes wrap(const Bfd &packet) = 0;
    virtual bool may_speak() const { return yours != 0; }
    virtual void answer_poll(const Bfd &) { send(wrap(packet(F))); }

    Bfd packet(uint8_t flags = 0) const
    {
        uint8_t bits = state | flags | (demands && both_up() ? D : 0);
        return {bits, mine, yours, state == UP ? interval_us : SLOW_US, interval_us, 0, 3, diag};
    }

    void become(uint8_t next, uint8_t why)
    {
        notifies = why == TB_DIAG_CONTROL_EXPIRY && habit != IGNORES_D && is_asked_for_silence();
        polls = next == UP;
        demand_acked = false;
        state = next;
        diag = why;
        speak(++turn);
    }

    void take(const Sent &sent)
    {
        Bfd heard = read_bfd(sent);
        std::string source = text(sent.packet.src);
        if (heard.yours != mine && (heard.yours != 0 || is_on_lsp))
            return;
        if (is_on_lsp && state == UP && (heard.mine != yours || source != far_source))
            return;
        bool sooner = heard.rx_us < remote.rx_us || (remote.bits & D && !(heard.bits & D));
        if (heard.bits & D && !(remote.bits & D))
            late_packets = habit == OBEYS_D_LATE ? 1 + up_to(3) : 0;
        if (demands && both_up() && heard.bits & F && state_of(heard) == UP && polled_with_d)
            demand_acked = true;
        polls = heard.bits & F ? demands && !demand_acked && state == UP : polls;
        far_source = source;
        yours = heard.mine;
        remote = heard;
        follow(state_of(heard));
        if (heard.bits & P)
            answer_poll(heard);
        if (sooner)
            speak(++turn);
        watch();
    }

    uint32_t interval_us = 50000 + 25000 * up_to(3), yours = 0;
    Habit habit = Habit(up_to(3));
    bool demands = false, is_on_lsp = true, notifies = false;
    uint8_t state = DOWN;
    std::string far_source;

  private:
    bool both_up() const { return state == UP && state_of(remote) == UP; }
    bool is_asked_for_silence() const { return both_up() && remote.bits & D; }

    void follow(uint8_t theirs)
    {
        if ((theirs == ADMIN_DOWN && state != DOWN) || (theirs == DOWN && state == UP))
            become(DOWN, TB_DIAG_NEIGHBOR_DOWN);
        else if (theirs == DOWN && state == DOWN)
            become(INIT, diag);
        else if ((theirs == INIT && state != UP) || (theirs == UP && state == INIT))
            become(UP, 0);
    }

    void watch()
    {
        uint64_t wait_ns = remote.multiplier * std::max(interval_us, remote.tx_us) * TB_US;
        after(wait_ns, [this, count = ++packets_heard] {
            if (count == packets_heard && state != DOWN && !demand_acked)
                become(DOWN, TB_DIAG_CONTROL_EXPIRY);
        });
    }

    void speak(unsigned own_turn)
    {
        if (own_turn != turn)
            return;
        bool silent = is_asked_for_silence() && habit != IGNORES_D && !polls;
        if (silent && late_packets > 0) {
            late_packets--;
            silent = false;
        }
        Bfd next = packet(polls || notifies ? P : 0);
        polled_with_d = next.bits & D;
        if (!silent && may_speak())
            send(wrap(next));
        after(jittered_ns(std::max(next.tx_us, remote.rx_us)),
              [this, own_turn] { speak(own_turn); });
    }

    Bfd remote;
    uint8_t diag = 0;
    bool polls = false, polled_with_d = false, demand_acked = false;
    unsigned turn = 0, packets_heard = 0, late_packets = 0;
};

class Peer : public Router
{
  public:
    Peer(Network &network, std::mt19937 &random, unsigned number) : Router(network, random, number)
    {
        section = "peers";
        type = TB_TYPE_PEER;
        is_on_lsp = may_move = false;
        adjacent = number % 2 == 0;
    }

    std::string keys() const override
    {
        std::string text = "address: '" + address() + (adjacent ? "'" : "', multihop: true");
        if (!is_silenced())
            return text + (demand ? ", demand: true" : "");
        return text + ", demand: true, poll-interval: 1s";
    }

    void stray() override
    {
        Bfd bfd = packet();
        bfd.bits = inward.cut ? UP | F : DOWN;
        const Bytes frames[] = {
            over_ip({address(), node_address()}, adjacent ? 4784 : 3784, bfd),
            over_ip({address(), stranger()}, port(), bfd),
            over_labels({label}, into_lsp().udp(49152, 3784, bfd)),
            over_ip({address(), node_address(), 254}, 3784, bfd),
        };
        node->receive(frames[up_to(std::size(frames))]);
    }

    uint64_t patience_ns() const override
    {
        return is_silenced() ? TB_SECOND + 2 * DETECTION_NS
               : inward.cut  ? DETECTION_NS
                             : 2 * DETECTION_NS + TB_SECOND;
    }

  private:
    bool is_silenced() const { return demand && habit != IGNORES_D; }
    uint16_t port() const { return adjacent ? 3784 : 4784; }
    bool may_speak() const override { return true; }
    void hear(const Sent &sent) override { take(sent); }
    Bytes wrap(const Bfd &bfd) override
    {
        return over_ip({address(), node_address()}, port(), bfd);
    }

    bool demand = one_in(2);
};

Bytes tlv(uint16_t type, const Bytes &value)
{
    return be16(type) + be16(value.size()) + value + Bytes(-value.size() % 4);
}

class Egress : public Router
{
  public:
    Egress(Network &network, std::mt19937 &random, unsigned number)
        : Router(network, random, number)
    {
        section = "ingresses";
        type = TB_TYPE_INGRESS;
        has_lsp_outward = true;
    }

    std::string keys() const override
    {
        return "push: " + std::to_string(label) + ", next-hop: 192.0.2.1, ping-interval: 4s, " +
               "fec: {type: ldp, prefix: '" + stranger() + (ipv6 ? "/128'}" : "/32'}") +
               (demand ? ", demand: true" : "") + (is_polled() ? ", liveness-interval: 2s" : "");
    }

    // What a former egress would send.
    void stray() override
    {
        if (yours == 0)
            return;
        Bfd bfd{uint8_t(DOWN | (one_in(2) ? P : 0)), mine, yours, SLOW_US, SLOW_US, 0, 3, 1};
        bool other_source = one_in(2);
        bfd.mine += !other_source;
        node->receive(over_ip({other_source ? stranger() : address(), node_address()}, 4784, bfd));
    }

    uint64_t patience_ns() const override
    {
        if (!demand || habit == IGNORES_D)
            return inward.cut ? DETECTION_NS : 2 * DETECTION_NS + TB_SECOND;
        if (!inward.cut) /* it notifies, though the first may be lost */
            return DETECTION_NS + TB_SECOND;
        return (is_polled() ? 2 + 3 : 4 + 3 + 3) * TB_SECOND + DETECTION_NS;
    }

  private:
    bool is_polled() const { return demand && !replies; }
    bool may_speak() const override { return yours != 0 && !waits; }
    Bytes wrap(const Bfd &bfd) override { return over_ip({address(), ingress, 250}, port, bfd); }

    void hear(const Sent &sent) override
    {
        if (sent.packet.dst_port == 3503) {
            hear_ping(sent);
        } else if (sent.packet.label_count == 0) {
            notifies &= !(read_bfd(sent).bits & F);
        } else if (yours != 0) {
            waits &= read_bfd(sent).yours != mine;
            take(sent);
        }
    }

    void hear_ping(const Sent &sent)
    {
        Bytes request = payload(sent), last = slice(request, request.size() - 4, 4);
        uint32_t theirs = uint32_t(last[0]) << 24 | last[1] << 16 | last[2] << 8 | last[3];
        if (theirs != yours) {
            restart();
            ingress = text(sent.packet.src);
            yours = theirs;
            waits = passive;
            become(DOWN, 0);
        }
        Bytes reply = patched(slice(request, 0, 32), 4, "02020301");
        if (replies)
            send(over_ip({address(), ingress}, sent.packet.src_port,
                         passive || names_itself ? reply + tlv(15, be32(mine)) : reply, 3503));
    }

    bool demand = !one_in(3), passive = one_in(3), replies = passive || one_in(2);
    bool names_itself = one_in(2), waits = false;
    uint16_t port = one_in(3) ? 3784 : 4784;
    std::string ingress;
};

class Ingress : public Router
{
  public:
    Ingress(Network &network, std::mt19937 &random, unsigned number)
        : Router(network, random, number)
    {
        section = "egresses";
        type = TB_TYPE_EGRESS;
        has_lsp_inward = true;
        demands = one_in(2);
        after(TB_MS, [this] { ping(); });
    }

    std::string keys() const override
    {
        return (php ? "php: true" : "labels: " + std::to_string(label)) +
               ", keep-down: 2s, fec: {type: ldp, prefix: 10.1.0." + std::to_string(number) +
               "/32}";
    }

    // The right packet, by every way but the LSP.
    void stray() override
    {
        Bfd bfd = packet(), final = packet(F), other = packet();
        bfd.bits = other.bits = inward.cut ? UP : DOWN;
        final.bits = bfd.bits | F;
        other.mine++;
        const Bytes frames[] = {
            wrap(other),
            down({label + 100}, 3784, bfd),
            down({label, label + 100}, 3784, bfd),
            down(php ? std::vector{label} : std::vector<uint32_t>{}, 3784, bfd),
            over_ip({address(), node_address()}, 3784, bfd),
            over_ip({address(), node_address()}, 4784, bfd),
            over_ip({address(), node_address()}, 4784, final),
            over_ip(into_lsp(), 4784, final),
        };
        /* A Final would end notifications that it has yet to hear. */
        node->receive(frames[up_to(std::size(frames) - (inward.cut && demands ? 2 : 0))]);
    }

    uint64_t patience_ns() const override
    {
        return inward.cut ? DETECTION_NS : demands ? TB_NEVER : 2 * DETECTION_NS + TB_SECOND;
    }

    void audit(uint64_t cut_for_ns) override
    {
        EXPECT_FALSE(is_up() && !outward.cut && cut_for_ns > DETECTION_NS + TB_SECOND)
            << name << " was not told";
    }

  private:
    Bytes down(const std::vector<uint32_t> &labels, uint16_t port, const Bytes &message) const
    {
        return labels.empty() ? over_ip(into_lsp(), port, message)
                              : over_labels(labels, into_lsp().udp(49152, port, message));
    }

    Bytes in_lsp(uint16_t port, const Bytes &message) const
    {
        return down(php ? std::vector<uint32_t>{} : std::vector{label}, port, message);
    }

    Bytes wrap(const Bfd &bfd) override { return in_lsp(3784, bfd); }

    void answer_poll(const Bfd &poll) override
    {
        if (state_of(poll) != DOWN)
            send(wrap(packet(F)));
        else
            send(over_ip(follows_draft ? into_lsp() : Ip{address(), node_address()}, 4784,
                         packet(F)));
    }

    void hear(const Sent &sent) override
    {
        if (sent.packet.kind == TB_PACKET_CONTROL)
            take(sent);
    }

    void ping()
    {
        if (state != UP || ++seconds % 4 == 0)
            send(in_lsp(3503, hex("00010001 01010000 00000001 00000001") + Bytes(16) +
                                  tlv(1, tlv(1, Bytes{10, 1, 0, uint8_t(number), 32})) +
                                  tlv(15, be32(mine))));
        after(TB_SECOND, [this] { ping(); });
    }

    bool php = one_in(3), follows_draft = one_in(2);
    unsigned seconds = 0;
};

} // namespace

std::unique_ptr<FarEnd> far_peer(Network &network, std::mt19937 &random, unsigned number)
{
    return std::make_unique<Peer>(network, random, number);
}

std::unique_ptr<FarEnd> far_egress(Network &network, std::mt19937 &random, unsigned number)
{
    return std::make_unique<Egress>(network, random, number);
}

std::unique_ptr<FarEnd> far_ingress(Network &network, std::mt19937 &random, unsigned number)
{
    return std::make_unique<Ingress>(network, random, number);
}
