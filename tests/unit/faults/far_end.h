// Routers for the simulation to talk to. They share no code with lib/bfd, and have bad habits.
#pragma once

#include <random>

#include "engine/script.h"

// Of the node. With a lost packet on top, its far ends still hear it in time.
constexpr uint64_t LONGEST_STALL_NS = 30 * TB_MS;

// One direction between the node and a far end.
struct Leg {
    bool cut = false;
    uint64_t next_loss_ns = 0;
};

// The other end of one entry of the node, which is 192.0.2.2 and 2001:db8::2.
class FarEnd
{
  public:
    FarEnd(Network &network, std::mt19937 &random, unsigned number);
    virtual ~FarEnd() = default;

    // The item that configures the node's end, but for its name.
    virtual std::string keys() const = 0;
    // Forgets everything, and takes another discriminator.
    virtual void restart() = 0;
    // Goes on from another address.
    virtual void move() { moves++; }
    // Sends something that must neither take the session Down nor keep it Up.
    virtual void stray() = 0;
    // How long the node may stay Up with the legs cut as they are now; TB_NEVER if for good.
    virtual uint64_t patience_ns() const = 0;
    virtual bool is_up() const = 0;
    // Checks what else the role promises. `cut_for_ns` is 0 unless a leg is cut.
    virtual void audit(uint64_t /* cut_for_ns */) {}

    // Takes each frame that the node sends.
    void overhear(const Sent &sent);
    std::string address() const;

    Node *node = nullptr;
    std::string name, section;
    int type = 0;             // of the node's session
    Leg inward, outward;      // to the node, and from it
    bool cuts_routed = false; // the cut also takes what is routed beside the LSP or the tree
    bool may_move = true;
    unsigned moves = 0;
    uint32_t mine = 0;

  protected:
    virtual void hear(const Sent &sent) = 0;
    // The same frame as it leaves the node, whether or not it will arrive.
    virtual void see_leave(const Sent &) {}
    uint64_t up_to(uint64_t limit) { return random() % limit; }
    bool one_in(unsigned count) { return up_to(count) == 0; }
    void after(uint64_t wait_ns, std::function<void()> action);
    uint64_t jittered_ns(uint32_t interval_us);
    std::string node_address() const { return ipv6 ? "2001:db8::2" : "192.0.2.2"; }
    std::string stranger() const { return ipv6 ? "2001:db8:9::9" : "203.0.113.9"; }
    Ip into_lsp() const { return {address(), ipv6 ? "::ffff:127.0.0.9" : "127.0.0.9", 1}; }
    void send(const Bytes &frame);

    Network &network;
    std::mt19937 &random;
    unsigned number;
    uint32_t label;
    bool ipv6, adjacent = false;
    bool has_lsp_inward = false, has_lsp_outward = false;
    uint64_t delay_ns;
    std::function<void(const Bytes &)> on_arrival; // of our frames at the node

  private:
    void carry(Leg &leg, bool beside, const std::function<void()> &arrive);
};

// The fields of a Control packet that the node sent.
Bfd read_bfd(const Sent &sent);
inline uint8_t state_of(const Bfd &packet)
{
    return packet.bits & UP;
}

// Named for the far end's own role.
using MakeFarEnd = std::unique_ptr<FarEnd>(Network &network, std::mt19937 &random, unsigned number);
MakeFarEnd far_peer, far_egress, far_ingress, far_head, far_tail;
