/* What the tests of real devices share. */
#pragma once

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <functional>
#include <gtest/gtest.h>
#include <string>
#include <unistd.h>
#include <vector>

#include "port/eal.h"

#define EXPECT_MENTIONS(text, part) EXPECT_PRED_FORMAT2(testing::IsSubstring, part, text)

inline bool eventually(const std::function<bool()> &condition)
{
    for (int i = 0; i < 10000; i++, usleep(2000))
        if (condition())
            return true;
    return false;
}

inline tb_device_spec spec_of(const std::string &device, uint8_t driver = TB_DRIVER_AF_PACKET)
{
    tb_device_spec spec = {};
    snprintf(spec.device, sizeof(spec.device), "%s", device.c_str());
    spec.driver = driver;
    return spec;
}

struct TempDir {
    std::string path = "/tmp/tb-port-XXXXXX";

    TempDir() { EXPECT_NE(mkdtemp(path.data()), nullptr); }
    ~TempDir() { std::filesystem::remove_all(path); }

    std::string write(const std::string &name, const std::string &text) const
    {
        std::filesystem::path file = path + "/" + name;
        std::filesystem::create_directories(file.parent_path());
        std::ofstream(file) << text;
        return file;
    }
};

struct Device {
    tb_error error = {};
    tb_device *device;
    tb_burst burst = {};

    explicit Device(const tb_device_spec &spec, unsigned queue_count = 1)
    {
        start_eal_once();
        std::vector<int> nodes(queue_count);
        device = tb_device_open(&spec, queue_count, nodes.data(), &error);
    }
    explicit Device(const std::string &text, unsigned queue_count = 1)
        : Device(spec_of(text), queue_count)
    {
    }
    Device(const Device &) = delete;
    ~Device() { tb_device_close(device); }

    tb_queue *queue(unsigned index = 0) const
    {
        if (!device)
            throw std::runtime_error(error.text);
        return tb_device_queue(device, index);
    }

    tb_device_status status() const
    {
        queue();
        tb_device_status status;
        tb_device_poll(device, &status);
        return status;
    }

    bool link_becomes(bool up) const
    {
        return eventually([&] { return status().link_up == up; });
    }

    /* Multicast frames with an experimental ethertype; `tag` is what follows the addresses. */
    unsigned send(unsigned count, const std::vector<uint8_t> &tag = {0x88, 0xb5},
                  unsigned index = 0) const
    {
        uint8_t *buffers[TB_BURST];
        std::vector<uint16_t> sizes(count, 70);
        count = queue(index)->reserve(queue(index), buffers, count);
        for (unsigned i = 0; i < count; i++) {
            memset(buffers[i], 2, sizes[i]);
            buffers[i][0] = 1;
            std::copy(tag.begin(), tag.end(), buffers[i] + 12);
        }
        return queue(index)->send(queue(index), sizes.data(), count);
    }

    /* Like those, but of any size, and with bytes that count up. */
    static std::vector<uint8_t> long_frame(size_t size)
    {
        std::vector<uint8_t> frame(size);
        for (size_t i = 0; i < size; i++)
            frame[i] = i % 251 + 1;
        frame[12] = 0x88;
        frame[13] = 0xb5;
        return frame;
    }

    tb_drop send_long(size_t size) const
    {
        return queue()->send_long(queue(), long_frame(size).data(), size);
    }

    /* The sizes of the next frames; each long one must be whole, unless it is marked as cut. */
    std::vector<int> await_sizes(size_t count)
    {
        std::vector<int> sizes;
        eventually([&] {
            for (unsigned i = 0, got = receive(); i < got; i++) {
                const tb_frame &frame = burst.frames[i];
                sizes.push_back(frame.cut ? -1 : static_cast<int>(frame.size));
                EXPECT_TRUE(frame.size <= TB_FRAME_USUAL ||
                            memcmp(frame.data, long_frame(frame.size).data(), frame.size) == 0);
            }
            return sizes.size() >= count;
        });
        return sizes;
    }

    unsigned receive(unsigned index = 0)
    {
        queue(index)->receive(queue(index), &burst);
        return burst.count;
    }

    unsigned drain(unsigned index = 0)
    {
        unsigned count = receive(index);
        for (int i = 0; i < 1000 && !burst.drained; i++)
            count += receive(index);
        return count;
    }

    /* Waits for at least `wanted` frames, and returns how many came. */
    unsigned await(unsigned wanted)
    {
        unsigned count = 0;
        eventually([&] { return (count += drain()) >= wanted; });
        return count;
    }
};
