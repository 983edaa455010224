/*
 * The incidents that matter now, a line each, for the log and `top`. They need no file. Pure, and
 * for one thread; others get copies of the list.
 */
#pragma once

#include "history/incidents.h"

#define TB_HEADLINES_MAX 32

struct tb_headline {
    uint64_t id; /* not the history's */
    uint64_t start_us;
    uint64_t end_us;                 /* 0 while any of its outages lasts */
    uint32_t outages, lasting;       /* all; those that have not ended */
    uint32_t abandoned;              /* those that ended in a removal or an AdminDown */
    bool earlier;                    /* it began before the daemon did */
    char text[TB_INCIDENT_LINE_MAX]; /* as tb_incident_text */
};

/*
 * Those that last, the largest first, and then those that ended in the last five minutes, the
 * latest first. One outage without a cause makes no headline.
 */
struct tb_headline_list {
    uint64_t revision; /* rises with each change */
    unsigned count;
    struct tb_headline items[TB_HEADLINES_MAX];
};

struct tb_headlines;

/* The model must outlast it. */
struct tb_headlines *tb_headlines_new(struct tb_causes *model);
void tb_headlines_free(struct tb_headlines *headlines);

/* An outage that tb_incidents_add was given. */
void tb_headlines_begin(struct tb_headlines *headlines, const struct tb_onset *onset);
/* One that was found, as after a restart. These are grouped here, once the healthy are known. */
void tb_headlines_find(struct tb_headlines *headlines, const struct tb_onset *onset,
                       uint64_t now_us);
/* Does nothing if the subject has no outage. */
void tb_headlines_end(struct tb_headlines *headlines, uint32_t subject, bool recovered,
                      uint64_t time_us);
/* What tb_incidents_settle has told. */
void tb_headlines_take(struct tb_headlines *headlines, const struct tb_incident *incident);

/* Brings the list up to date. It lasts until the next call of any of these. */
const struct tb_headline_list *tb_headlines_list(struct tb_headlines *headlines, uint64_t now_us);
