/* A report's sums as text, and what its forms share. */
#pragma once

#include "history/report.h"
#include "output.h"

struct phrase figure_integer(tb_sum_us number);
struct phrase figure_exact(tb_sum_us duration_us);   /* 1h 2min 3.000456s */
struct phrase figure_rounded(tb_sum_us duration_us); /* 1h 2min */
/* Each is empty if no time was watched. */
struct phrase figure_availability(const struct tb_tally *tally); /* 0.99987654321 */
struct phrase figure_percent(const struct tb_tally *tally);      /* 99.9876%; never rounded up */
struct phrase figure_local_time(int64_t time_us, const char *format); /* as for strftime */

/* A row's key, or words for the row of those without the tag. */
const char *figure_key(const struct tb_report_row *row);
