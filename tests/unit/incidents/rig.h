/* A model of paths and the incidents among them, kept as the history's writer keeps them. */
#pragma once

#include <gtest/gtest.h>

#include <cstring>
#include <map>
#include <string>
#include <vector>

extern "C" {
#include "history/headlines.h"
}

constexpr uint64_t MS = 1000, SECOND = 1000 * MS;
constexpr uint64_t NIGHT = UINT64_C(1797649927120000); // 2026-12-19T03:12:07.120Z

using Tags = std::vector<std::pair<std::string, std::string>>;

struct Told {
    uint64_t start_us;
    uint32_t outages;
    std::vector<std::string> causes; // their values
    std::string why, line;
};

class Rig
{
  public:
    tb_causes *model = tb_causes_new();
    tb_incidents *incidents = tb_incidents_new(model, 1);
    tb_headlines *headlines = tb_headlines_new(model);
    std::map<uint64_t, Told> told;
    std::map<uint64_t, uint64_t> incident_of; // by outage, which is named by its subject

    Rig() = default;
    Rig(const Rig &) = delete;
    ~Rig()
    {
        tb_headlines_free(headlines);
        tb_incidents_free(incidents);
        tb_causes_free(model);
    }

    void put(uint32_t subject, const Tags &tags, uint8_t head = 0, const char *port = "p0")
    {
        tb_tags packed;
        char *end = packed.text;
        for (const auto &[key, value] : tags)
            end = stpcpy(stpcpy(end, key.c_str()) + 1, value.c_str()) + 1;
        *end = '\0';
        tb_ip address = {{198, 51, 100, head}, uint8_t(head ? 4 : 0)};
        tb_traits traits = {"tv", port, &address, &packed};
        tb_causes_put(model, subject, &traits);
        tb_causes_set_up(model, subject, true);
    }

    // Subjects from `first` to before `end`.
    void put(uint32_t first, uint32_t end, const std::string &via)
    {
        for (uint32_t subject = first; subject < end; subject++)
            put(subject, {{"via", via}});
    }

    void down(uint32_t subject, uint64_t last_rx_us = NIGHT, uint32_t interval_us = 10 * MS,
              bool suspect = false)
    {
        add({subject, subject, interval_us, last_rx_us, last_rx_us + 3 * interval_us, suspect});
    }

    void add(const tb_onset &onset)
    {
        incident_of[onset.outage] = tb_incidents_add(incidents, &onset);
        tb_headlines_begin(headlines, &onset);
    }

    // Their last packets are spread over the interval before the cut.
    void cut(uint32_t first, uint32_t end, uint64_t at_us = NIGHT, uint32_t interval_us = 10 * MS)
    {
        for (uint32_t subject = first; subject < end; subject++)
            down(subject, at_us - uint64_t{interval_us} * (end - 1 - subject) / (end - first),
                 interval_us);
    }

    void settle(uint64_t now_us = NIGHT)
    {
        tb_incidents_observer observer = {moved, changed, this};
        tb_incidents_settle(incidents, now_us, &observer);
    }

    // The causes of each incident, oldest first.
    std::vector<std::string> whys()
    {
        settle();
        std::vector<std::string> all;
        for (const auto &[id, incident] : told)
            all.push_back(incident.why);
        return all;
    }

  private:
    static void moved(void *rig, uint64_t outage, uint64_t incident)
    {
        static_cast<Rig *>(rig)->incident_of[outage] = incident;
    }

    static void changed(void *rig, const tb_incident *incident)
    {
        auto &told = static_cast<Rig *>(rig)->told;
        tb_headlines_take(static_cast<Rig *>(rig)->headlines, incident);
        char text[TB_INCIDENT_LINE_MAX];
        Told news = {incident->start_us, incident->paths + incident->sessions};
        news.why = tb_diagnosis_text(&incident->diagnosis, text);
        news.line = tb_incident_text(incident, text);
        for (uint32_t i = 0; i < incident->diagnosis.count; i++)
            news.causes.emplace_back(incident->diagnosis.causes[i].value);
        told[incident->id] = news;
        if (news.outages == 0)
            told.erase(incident->id);
    }
};

using Lines = std::vector<std::string>;
