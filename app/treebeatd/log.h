/*
 * The log, on standard error. A thread of its own reads the event ring like any other reader and
 * does the writing, so a blocked standard error holds up nothing else.
 */
#pragma once

#include "base/error.h"
#include "history/headlines.h"

struct log;

struct log *log_start(int export_fd, struct tb_error *error);
/* Queues a line. If too many are waiting it is counted and dropped. */
void log_line(struct log *log, const char *line);
/* Hands over the present incidents. False if it would have had to wait. */
bool log_headlines(struct log *log, const struct tb_headline_list *headlines);
/* Writes what is left, unless standard error stays blocked for a second. */
void log_stop(struct log *log);
