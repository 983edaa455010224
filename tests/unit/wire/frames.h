// Frames put together from the RFCs' diagrams, with none of lib/wire's builders or checksums.
#pragma once

#include "wire/samples.h"

inline Bytes operator+(Bytes head, const Bytes &tail)
{
    head.insert(head.end(), tail.begin(), tail.end());
    return head;
}

inline Bytes be16(size_t value)
{
    return {static_cast<uint8_t>(value >> 8), static_cast<uint8_t>(value)};
}

inline Bytes raw(const std::string &address)
{
    tb_addr parsed = addr(address);
    return {parsed.bytes, parsed.bytes + tb_addr_size(&parsed)};
}

// RFC 1071, a byte at a time.
inline uint16_t plain_sum(const Bytes &bytes)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < bytes.size(); i++) {
        sum += bytes[i] << (i % 2 == 0 ? 8 : 0);
        sum = (sum & 0xffff) + (sum >> 16);
    }
    return sum;
}

inline Bytes with16(Bytes bytes, size_t at, uint16_t value)
{
    bytes.at(at) = value >> 8;
    bytes.at(at + 1) = value;
    return bytes;
}

struct Ip {
    std::string src, dst;
    uint8_t ttl = 255;
    std::string options; // IPv4 options, or IPv6 extension headers of which the first is `next`
    uint8_t next = 0;
    uint16_t fragment = 0x4000;

    bool is_ipv6() const { return src.find(':') != std::string::npos; }

    Bytes pseudo_header(uint8_t protocol, size_t size) const
    {
        return raw(src) + raw(dst) + be16(protocol) + be16(size);
    }

    Bytes carrying(uint8_t protocol, const Bytes &payload) const
    {
        Bytes extra = hex(options), addresses = raw(src) + raw(dst);
        if (is_ipv6())
            return hex("6c000000") + be16(extra.size() + payload.size()) +
                   Bytes{extra.empty() ? protocol : next, ttl} + addresses + extra + payload;
        Bytes header = Bytes{static_cast<uint8_t>(0x45 + extra.size() / 4), 0xc0} +
                       be16(20 + extra.size() + payload.size()) + be16(0) + be16(fragment) +
                       Bytes{ttl, protocol, 0, 0} + addresses + extra;
        return with16(header, 10, ~plain_sum(header)) + payload;
    }

    Bytes udp(uint16_t src_port, uint16_t dst_port, const Bytes &payload) const
    {
        Bytes datagram =
            be16(src_port) + be16(dst_port) + be16(8 + payload.size()) + be16(0) + payload;
        uint16_t checksum = ~plain_sum(pseudo_header(17, datagram.size()) + datagram);
        return carrying(17, with16(datagram, 6, checksum != 0 ? checksum : 0xffff));
    }

    // ICMP, IGMP or ICMPv6, whose checksum field is given as zero.
    Bytes message(uint8_t protocol, const Bytes &body) const
    {
        Bytes pseudo = is_ipv6() ? pseudo_header(protocol, body.size()) : Bytes{};
        return carrying(protocol, with16(body, 2, ~plain_sum(pseudo + body)));
    }
};

inline Bytes padded(Bytes frame)
{
    frame.resize(std::max<size_t>(frame.size(), 60));
    return frame;
}
