// For tests of paths: an inventory in a file, heads played from the RFC's bytes, and a reader.
#pragma once

#include <unistd.h>

#include <fstream>

#include "engine/script.h"

extern "C" {
#include "engine/restore.h"
}

using Lines = std::vector<std::string>;

class Watched : public Scripted
{
  protected:
    // A node that starts again has the address of the first.
    Watched() { ports += "    mac: '02:00:00:00:00:01'\n"; }

    ~Watched() override
    {
        tb_reader_close(reader);
        unlink(file.c_str());
    }

    // Writes the inventory, and gives the entry "tv" that reads it.
    std::string listing(const std::string &csv, const std::string &more = "")
    {
        std::ofstream(file) << csv;
        return "tails: [{name: tv, inventory: " + file + (more.empty() ? "" : ", " + more) + "}]\n";
    }

    void watch(const std::string &entries, const std::vector<tb_path_info> &saved = {})
    {
        tb_problem problem;
        node = &network.add(ports + entries);
        for (const tb_path_info &each : saved)
            tb_path_restore(node->engine, &each);
        tb_paths_restored(node->engine);
        tb_reader_close(reader);
        reader =
            tb_reader_open_fd(tb_engine_export_fd(node->engine),
                              TB_READ_FROM_START | TB_READ_PATHS | TB_READ_NO_SESSIONS, &problem);
        network.run(TB_MS);
    }

    // Kills the daemon, and starts another that has what it had saved.
    void restart(const std::string &entries, uint64_t pause_ns = 5 * TB_SECOND)
    {
        std::vector<tb_path_info> saved = paths();
        network.remove(*node);
        network.run(pause_ns);
        watch(entries, saved);
    }

    void reload(const std::string &entries) { ASSERT_EQ(node->apply(ports + entries), ""); }

    // Sends each frame now and every 100 ms, for this long.
    void play(const std::vector<Bytes> &frames, uint64_t duration_ns)
    {
        for (uint64_t done = 0; done < duration_ns; done += 100 * TB_MS) {
            for (const Bytes &frame : frames)
                node->receive(frame);
            network.run(100 * TB_MS);
        }
    }

    void play(std::initializer_list<uint32_t> labels, uint64_t duration_ns)
    {
        std::vector<Bytes> frames;
        for (uint32_t label : labels)
            frames.push_back(on_lsp(label, Bfd{}));
        play(frames, duration_ns);
    }

    std::vector<tb_path_info> paths()
    {
        std::vector<tb_path_info> found;
        tb_path_info path;
        for (uint32_t slot = 0; tb_reader_path(reader, &slot, &path, nullptr) == 1;)
            found.push_back(path);
        return found;
    }

    tb_path_info path(const std::string &name)
    {
        for (const tb_path_info &each : paths()) {
            if (name == each.path)
                return each;
        }
        ADD_FAILURE() << "no path " << name;
        return {};
    }

    std::string status(const std::string &name) { return tb_path_status_word(path(name).status); }
    std::string why(const std::string &name) { return tb_why_word(path(name).why); }

    // What has happened since the last call: "a: up -> down", or "a: use b". It fills `events`.
    Lines news()
    {
        Lines lines;
        events.clear();
        for (tb_event_info event; tb_reader_next(reader, &event, 0) == 1;) {
            if (event.type == TB_EVENT_ALARM)
                continue;
            const tb_path_info &of = event.path;
            std::string line = of.path + std::string(": ");
            if (event.type == TB_EVENT_SWITCH)
                line += "use " + std::string(of.flags & TB_PATH_ACTIVE ? of.path : of.partner);
            else
                line += tb_path_status_word(event.from) + std::string(" -> ") +
                        tb_path_status_word(of.status);
            lines.push_back(line);
            events.push_back(event);
        }
        return lines;
    }

    uint64_t now_us() const { return Network::wall_us(network.now_ns); }

    std::string file = testing::TempDir() + "inventory-" + std::to_string(getpid()) + ".csv";
    tb_reader *reader = nullptr;
    std::vector<tb_event_info> events;
};
