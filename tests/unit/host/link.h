// A host on a virtual clock, and the far end of its link.
#pragma once

#include <cstring>
#include <functional>

#include "wire/frames.h"

extern "C" {
#include "base/time.h"
#include "host/host.h"
}

inline const std::string our_mac = " 020000000002 ", their_mac = " 020000000001 ";
inline const std::string our_link_local = "fe80::ff:fe00:2";

inline tb_prefix prefix(const std::string &text)
{
    tb_prefix parsed{};
    EXPECT_TRUE(tb_prefix_parse(text.c_str(), &parsed)) << text;
    return parsed;
}

inline Bytes message_frame(const std::string &dst_mac, const std::string &src_mac, const Ip &ip,
                           uint8_t protocol, const Bytes &message)
{
    return padded(hex(dst_mac + src_mac + (ip.is_ipv6() ? "86dd" : "0800")) +
                  ip.message(protocol, message));
}

class Link : public testing::Test
{
  protected:
    using Frames = std::vector<Bytes>;

    ~Link() override { tb_host_destroy(host); }

    // Two ports, of which the second has no address.
    void create(std::initializer_list<const char *> texts, uint32_t cell_count = 8)
    {
        for (const char *each : texts)
            addresses.push_back(prefix(each));
        configs[0].addresses = addresses.data();
        configs[0].address_count = addresses.size();
        const tb_host_port ports[] = {{&configs[0], {{2, 0, 0, 0, 0, 2}}, kernel_answers},
                                      {&configs[1], {{2, 0, 0, 0, 0, 3}}, false}};
        cells.resize(cell_count);
        tb_host_options options = {ports, 2, cells.data(), cell_count, send, this, 1};
        host = tb_host_create(&options);
    }

    // The same, once the announcements are over.
    void start(std::initializer_list<const char *> texts = {"192.0.2.2/24", "2001:db8::2/64"},
               uint32_t cell_count = 8)
    {
        create(texts, cell_count);
        run(5 * TB_SECOND);
    }

    // What was sent since the last call.
    Frames taken() { return std::exchange(sent, {}); }

    Frames run(uint64_t duration_ns = TB_MS)
    {
        for (uint64_t end_ns = now_ns + duration_ns; now_ns < end_ns; now_ns += TB_MS)
            tb_host_run(host, now_ns);
        return taken();
    }

    tb_drop receive(const Bytes &frame, unsigned port = 0)
    {
        tb_packet packet;
        Bytes exact = slice(frame, 0, frame.size());
        tb_drop drop = tb_packet_parse(exact.data(), exact.size(), 0, &packet);
        return drop != TB_ACCEPT ? drop
                                 : tb_host_receive(host, port, exact.data(), &packet, now_ns);
    }

    tb_host *host = nullptr;
    tb_port_config configs[2] = {};
    std::vector<uint64_t> cells;
    uint64_t now_ns = TB_SECOND;
    bool kernel_answers = false;
    bool full[2] = {};
    std::function<void(const uint8_t *frame)> watcher; // if set, frames are not kept

  private:
    static bool send(void *context, unsigned port, const uint8_t *frame, size_t size)
    {
        auto *link = static_cast<Link *>(context);
        if (link->full[port])
            return false;
        if (link->watcher)
            link->watcher(frame);
        else
            link->sent.emplace_back(frame, frame + size);
        return true;
    }

    std::vector<tb_prefix> addresses;
    Frames sent;
};
