/* A line for each incident once it has stopped growing, again if it changes, and when it is over.
 */
#pragma once

#include "history/headlines.h"
#include "log_page.h"

struct logged_incident {
    struct tb_headline headline;
    uint64_t changed_ns, waiting_ns; /* when its text last changed; since when that is unwritten */
    bool written, end_written;
};

/* Start from zeros. */
struct log_incidents {
    struct logged_incident items[TB_HEADLINES_MAX];
    unsigned count;
};

void log_incidents_follow(struct log_incidents *incidents, const struct tb_headline_list *list,
                          uint64_t now_ns);
/* Whether a new one has yet to get its line. */
bool log_incidents_are_waiting(const struct log_incidents *incidents);
/* Adds what is due, or with `last` all: ends to `page`, and the rest to `lead`. */
void log_incidents_write(struct log_incidents *incidents, struct log_page *lead,
                         struct log_page *page, uint64_t now_ns, bool last);
