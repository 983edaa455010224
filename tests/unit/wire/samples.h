// Bytes written as text, and the public captures.
#pragma once

#include <gtest/gtest.h>
#include <pcap/pcap.h>

#include <cstdlib>
#include <string>
#include <vector>

#include "wire/hex.h"

extern "C" {
#include "wire/addr.h"
}

// Has no spare capacity, so that a sanitizer sees a read past its end.
inline Bytes slice(const Bytes &bytes, size_t start, size_t size)
{
    return {bytes.data() + start, bytes.data() + start + size};
}

// Writes over the bytes from `at` on.
inline Bytes patched(Bytes bytes, size_t at, const std::string &text)
{
    for (uint8_t byte : hex(text))
        bytes.at(at++) = byte;
    return bytes;
}

inline tb_addr addr(const std::string &text)
{
    tb_addr address{};
    EXPECT_TRUE(tb_addr_parse(text.c_str(), &address)) << text;
    return address;
}

inline std::string text(const tb_addr &address)
{
    char buffer[TB_ADDR_TEXT_MAX];
    return tb_addr_format(&address, buffer);
}

class Captures : public testing::Test
{
  protected:
    void SetUp() override
    {
        const char *setting = getenv("TREEBEAT_CAPTURES");
        folder = setting != nullptr ? setting : "";
        if (folder.empty())
            GTEST_SKIP() << "TREEBEAT_CAPTURES is not set";
    }

    std::vector<Bytes> frames(const std::string &name)
    {
        char error[PCAP_ERRBUF_SIZE];
        pcap_t *capture = pcap_open_offline((folder + "/" + name).c_str(), error);
        if (capture == nullptr)
            throw std::runtime_error(error);
        std::vector<Bytes> all;
        pcap_pkthdr header{};
        while (const uint8_t *frame = pcap_next(capture, &header))
            all.emplace_back(frame, frame + header.caplen);
        pcap_close(capture);
        EXPECT_FALSE(all.empty()) << name;
        return all;
    }

  private:
    std::string folder;
};
