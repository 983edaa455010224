/*
 * A line for each change of state; in a storm, counts. Whatever had a line when it went down gets
 * one when it is up again.
 */
#pragma once

#include "client/treebeat.h"
#include "log_page.h"

struct log_events;

/* The arguments must outlast it. */
struct log_events *log_events_new(struct tb_reader *reader, struct log_page *page);
void log_events_free(struct log_events *events);

enum log_events_news {
    LOG_EVENTS_FAILURE = 1, /* something went down */
    LOG_EVENTS_MORE = 2,    /* are waiting */
};

/* Takes a bounded number, or with `last` all. Returns their news. */
unsigned log_events_take(struct log_events *events, uint64_t now_ns, bool last);
