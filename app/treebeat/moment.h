/* Instants as people write and read them. All are microseconds since the Unix epoch. */
#pragma once

#include "output.h"

/*
 * Takes RFC 3339; a local date, time or both, as in "2026-12-19 03:12"; a duration before now, as
 * in "90min" or "1d 12h"; or "now". A time without a date is the latest such that has passed.
 */
bool moment_parse(const char *text, int64_t now_us, int64_t *time_us);

/* Local, as in "2026-12-19 03:12:07.120". */
struct phrase phrase_moment(int64_t time_us);
