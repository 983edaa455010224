/* A report's rows for programs, on standard output. */
#pragma once

#include "history/report.h"

void records_print_json(const struct tb_report_rows *rows);
void records_print_csv(const struct tb_report_rows *rows);
