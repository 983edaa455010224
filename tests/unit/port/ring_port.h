/*
 * The real queue code on a DPDK ring port and a virtual clock. The test plays the NIC: it puts
 * frames in, stamped by `clock`, and takes out what was sent. Needs ring_port_dep.
 */
#pragma once

#include <algorithm>
#include <rte_eth_ring.h>
#include <rte_ethdev.h>
#include <rte_mbuf_dyn.h>
#include <string>
#include <vector>

#include "port/device_clock.h"
#include "port/eal.h"

extern "C" {
#include "port/wrap.h"
}

class RingPort
{
  public:
    using Bytes = std::vector<uint8_t>;
    enum Time {
        UNSTAMPED,
        STAMPED,
        STAMPED_AND_READABLE
    };

    DeviceClock clock;

    /* While it lives, tb_clock_ns returns `*now_ns`. */
    RingPort(uint64_t *now_ns, Time time, uint32_t depth = 4096) : now_ns_(now_ns), time_(time)
    {
        static unsigned serial;
        start_eal_once();
        tb_clock_substitute([](void *now) { return *static_cast<uint64_t *>(now); }, now_ns);
        std::string name = "test" + std::to_string(serial++);
        rx_ = rte_ring_create((name + "rx").c_str(), depth, SOCKET_ID_ANY, RING_F_EXACT_SZ);
        tx_ = rte_ring_create((name + "tx").c_str(), 1024, SOCKET_ID_ANY, RING_F_EXACT_SZ);
        port_ = rte_eth_from_rings(name.c_str(), &rx_, 1, &tx_, 1, 0);

        tb_wrap_options options = {port_, 1, depth, time != UNSTAMPED, nullptr, this};
        if (time == STAMPED_AND_READABLE)
            options.read_clock = read_clock;
        tb_error error = {};
        device_ = tb_device_wrap(&options, &error);
        if (!device_ || rte_mbuf_dyn_rx_timestamp_register(&stamp_offset_, &stamp_flag_) < 0)
            throw std::runtime_error(error.text);
    }

    RingPort(const RingPort &) = delete;

    ~RingPort()
    {
        tb_device_close(device_);
        rte_eth_dev_close(port_);
        rte_ring_free(rx_);
        rte_ring_free(tx_);
        tb_clock_substitute(nullptr, nullptr);
    }

    uint16_t port() const { return port_; }
    tb_device *device() { return device_; }
    tb_queue *queue() { return tb_device_queue(device_, 0); }
    rte_mempool *pool() { return tb_device_pool(device_, 0); }

    tb_device_status status()
    {
        tb_device_status status;
        tb_device_poll(device_, &status);
        return status;
    }

    /* A buffer that holds `frame`, stamped now; NULL when there is none. */
    rte_mbuf *buffer(const Bytes &frame)
    {
        rte_mbuf *made = rte_pktmbuf_alloc(pool());
        if (!made)
            return nullptr;
        std::copy(frame.begin(), frame.end(), rte_pktmbuf_append(made, frame.size()));
        if (time_ != UNSTAMPED) {
            *RTE_MBUF_DYNFIELD(made, stamp_offset_, uint64_t *) = clock.ticks(*now_ns_);
            made->ol_flags |= stamp_flag_;
        }
        return made;
    }

    /* False when the frame is lost, for want of room or a buffer. */
    bool arrive(const Bytes &frame) { return arrive(buffer(frame)); }

    bool arrive(rte_mbuf *frame)
    {
        if (frame && rte_ring_enqueue(rx_, frame) == 0)
            return true;
        rte_pktmbuf_free(frame);
        return false;
    }

    /* The transmit ring holds 1024 frames, and stays full until this is called. */
    std::vector<Bytes> take_sent()
    {
        std::vector<Bytes> frames;
        for (void *entry = nullptr; rte_ring_dequeue(tx_, &entry) == 0;) {
            auto *frame = static_cast<rte_mbuf *>(entry);
            const uint8_t *data = rte_pktmbuf_mtod(frame, uint8_t *);
            frames.emplace_back(data, data + frame->data_len);
            rte_pktmbuf_free(frame);
        }
        return frames;
    }

    void exhaust_buffers()
    {
        while (rte_mbuf *taken = rte_pktmbuf_alloc(pool()))
            hoard_.push_back(taken);
    }

    void restore_buffers()
    {
        rte_pktmbuf_free_bulk(hoard_.data(), hoard_.size());
        hoard_.clear();
    }

  private:
    static bool read_clock(void *context, uint64_t *ticks)
    {
        auto *self = static_cast<RingPort *>(context);
        *ticks = self->clock.ticks(*self->now_ns_);
        return true;
    }

    uint64_t *now_ns_;
    Time time_;
    rte_ring *rx_, *tx_;
    uint16_t port_;
    tb_device *device_;
    int stamp_offset_ = 0;
    uint64_t stamp_flag_ = 0;
    std::vector<rte_mbuf *> hoard_;
};
