/* Runs the whole generator on a virtual clock, against a port that a test scripts. */
#pragma once

#include <gtest/gtest.h>

#include <deque>
#include <functional>
#include <sstream>
#include <string>
#include <vector>

extern "C" {
#include "base/time.h"
#include "run.h"
#include "wire/packet.h"
}

using Bytes = std::vector<uint8_t>;

struct Sent {
    uint64_t ns; /* since the start */
    Bytes bytes;
    tb_packet packet;
};

inline Bytes from_hex(const std::string &text)
{
    Bytes bytes;
    std::istringstream in(text);
    for (std::string word; in >> word;)
        for (size_t i = 0; i < word.size(); i += 2)
            bytes.push_back(std::stoi(word.substr(i, 2), nullptr, 16));
    return bytes;
}

struct Rig : gen_link {
    static constexpr uint64_t START_NS = TB_SECOND;

    std::vector<std::string> words;
    gen_options options{};
    tb_error error{};
    uint64_t ns = 0;
    uint64_t stall_at_ns = TB_NEVER, stall_ns = 0;
    uint64_t full_from_ns = TB_NEVER, full_to_ns = 0;
    uint64_t send_cost_ns = 0;
    unsigned room = TB_BURST; /* the most that the port takes at a time */
    std::vector<Sent> sent;
    std::deque<Bytes> inbound;
    std::function<void(const Sent &)> on_sent = [](const Sent &) {};
    std::function<void()> on_poll = [] {};
    std::vector<gen_action> actions;
    std::vector<gen_outage> outages;

    bool parse(const std::string &line)
    {
        std::istringstream in(line);
        words.clear();
        for (std::string word; in >> word;)
            words.push_back(word);
        std::vector<char *> argv;
        argv.reserve(words.size());
        for (std::string &word : words)
            argv.push_back(word.data());
        return gen_options_parse(static_cast<int>(argv.size()), argv.data(), &options, &error);
    }

    gen_summary run(const std::string &line)
    {
        if (!parse(line))
            throw std::invalid_argument(error.text);
        static_cast<gen_link &>(*this) = {
            clock, nap, take, lend, offer, nullptr, {{2, 0, 0, 0, 0, 1}}, 1024, 0};
        int stop = 0;
        gen_stage *stage = gen_stage_create(&options, this, nullptr, &stop);
        stage->ledger.keeps_outages = true;
        gen_summary summary = gen_run({stage, nullptr, nullptr});
        actions.assign(stage->faults.actions, stage->faults.actions + stage->faults.done);
        outages.assign(stage->ledger.outages, stage->ledger.outages + stage->ledger.outage_count);
        gen_stage_destroy(stage);
        return summary;
    }

  private:
    std::vector<Bytes> lent, taken;

    static Rig &of(gen_link *link) { return *static_cast<Rig *>(link); }

    static uint64_t clock(gen_link *link)
    {
        Rig &rig = of(link);
        if (rig.ns >= rig.stall_at_ns) {
            rig.ns += rig.stall_ns;
            rig.stall_at_ns = TB_NEVER;
        }
        return START_NS + rig.ns;
    }

    static void nap(gen_link *link, uint64_t until_ns)
    {
        of(link).ns = tb_max(of(link).ns, until_ns - START_NS);
    }

    static void take(gen_link *link, unsigned, tb_burst *burst)
    {
        Rig &rig = of(link);
        rig.on_poll();
        rig.taken.clear();
        for (; !rig.inbound.empty() && rig.taken.size() < TB_BURST; rig.inbound.pop_front())
            rig.taken.push_back(rig.inbound.front());
        burst->count = 0;
        burst->drained = rig.inbound.empty();
        for (const Bytes &frame : rig.taken)
            burst->frames[burst->count++] = {frame.data(), static_cast<uint32_t>(frame.size()), 0};
    }

    static unsigned lend(gen_link *link, unsigned, uint8_t **buffers, unsigned count)
    {
        of(link).lent.assign(count, Bytes(GEN_FRAME_MAX, 0xee));
        for (Bytes &buffer : of(link).lent)
            *buffers++ = buffer.data();
        return count;
    }

    static unsigned offer(gen_link *link, unsigned, unsigned count, unsigned size)
    {
        Rig &rig = of(link);
        if (rig.ns >= rig.full_from_ns && rig.ns < rig.full_to_ns)
            count = 0;
        count = std::min(count, rig.room);
        for (unsigned i = 0; i < count; i++) {
            Sent one{rig.ns, Bytes(rig.lent[i].data(), rig.lent[i].data() + size), {}};
            EXPECT_EQ(tb_packet_parse(one.bytes.data(), size, 0, &one.packet), TB_ACCEPT);
            rig.sent.push_back(one);
            rig.on_sent(one);
        }
        rig.ns += count == 0 ? 10 * TB_US : rig.send_cost_ns;
        return count;
    }
};
