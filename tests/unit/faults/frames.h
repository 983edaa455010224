// The frames of a head that a test plays.
#pragma once

#include <memory>
#include <vector>

extern "C" {
#include "auth/auth.h"
#include "wire/control.h"
#include "wire/encap.h"
#include "wire/packet.h"
}

constexpr char KEYS[] = "keys: {name: k, id: 1, type: meticulous-sha1, secret: abc}\n";

struct HeadPacket {
    uint32_t label;
    uint32_t interval_us = 10000;
    uint32_t discriminator = 7;
    bool keyed = false;
    uint32_t sequence = 0;
    uint8_t flags = 0;
    uint32_t min_rx_us = 0;
};

inline std::vector<uint8_t> frame_of(const HeadPacket &head)
{
    static const tb_key key = {TB_AUTH_METICULOUS_SHA1, 1, 3, "abc"};
    static thread_local std::unique_ptr<tb_auth, void (*)(tb_auth *)> auth(tb_auth_create(),
                                                                           tb_auth_destroy);
    tb_bfd_control control = {.state = TB_UP,
                              .flags = uint8_t(head.flags | TB_FLAG_MULTIPOINT | TB_FLAG_DEMAND),
                              .detect_mult = 3,
                              .my_discr = head.discriminator,
                              .desired_min_tx_us = head.interval_us,
                              .required_min_rx_us = head.min_rx_us};
    uint8_t packet[TB_CONTROL_MAX], frame[TB_CONTROL_MAX + TB_ENCAP_OVERHEAD];
    tb_control_write(&control, packet);
    tb_auth_signing signing = {packet, &key, head.sequence};
    if (head.keyed)
        tb_auth_sign(auth.get(), &signing, 1);

    static const tb_encap model = [] {
        tb_encap encap = {.dst_mac = {{1, 0, 0x5e, 0x80, 0, 0}},
                          .src_port = 49152,
                          .dst_port = TB_UDP_CONTROL,
                          .label_count = 1,
                          .ttl = 1};
        tb_addr_parse("192.0.2.9", &encap.src);
        tb_addr_parse("127.0.0.1", &encap.dst);
        return encap;
    }();
    tb_encap encap = model;
    encap.labels[0] = head.label;
    return {frame, frame + tb_encap_build(&encap, packet, packet[3], frame)};
}

inline uint32_t label_of(const std::vector<uint8_t> &frame)
{
    return frame[14] << 12 | frame[15] << 4 | frame[16] >> 4;
}
