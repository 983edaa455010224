/* The page's timeline: a row for each value of a tag, with when its paths were down. */
#pragma once

#include <stdio.h>

#include "history/report.h"

void page_timeline(FILE *out, const struct tb_report *report, const char *tag,
                   const struct tb_report_rows *rows, const struct tb_timeline *timeline);
