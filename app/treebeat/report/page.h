/* A report as one HTML page, which fetches nothing, and whose size has a bound. */
#pragma once

#include <stdio.h>

#include "client/filter.h"
#include "history/report.h"

/* The timeline has a lane for each value of `tag`. The filter is only quoted. */
bool page_write(FILE *out, const struct tb_report *report, const char *tag,
                const struct tb_path_filter *filter, struct tb_error *error);
