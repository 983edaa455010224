/* What the generator prints, as text or as JSON lines. */
#pragma once

#include "run.h"

void gen_report_ready(FILE *out, const struct gen_options *options, uint64_t elapsed_ns);
void gen_report_rates(FILE *out, const struct gen_options *options, const struct gen_totals *from,
                      const struct gen_totals *to, uint64_t elapsed_ns, uint32_t up);
void gen_report_summary(FILE *out, const struct gen_options *options,
                        const struct gen_summary *summary);
/* The faults that were injected, always as JSON lines. */
void gen_report_faults(FILE *out, const struct gen_stage *stage);
