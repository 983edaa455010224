/*
 * The values that options take. Each parser refuses with a message that names the option.
 *
 * Numbers and durations are not read by config/value.h, which takes YAML nodes and has other rules:
 * it refuses a duration under 1 ms (--stall 10us), with an exponent, or with a fraction of a
 * microsecond. Released command lines may have all three.
 */
#pragma once

#include "options.h"

struct gen_value {
    const char *option;
    const char *text;
    struct tb_error *error;
};

/* Refuses the value, quoting it without control characters. */
bool gen_expected(struct gen_value value, const char *what);

bool gen_parse_number(struct gen_value value, uint32_t least, uint32_t most, uint32_t *number);
bool gen_parse_duration(struct gen_value value, uint64_t *ns);
bool gen_parse_percent(struct gen_value value, double *probability);
/* `words` ends with NULL. */
bool gen_parse_word(struct gen_value value, const char *const *words, uint32_t *index);
bool gen_parse_address(struct gen_value value, struct tb_addr *address);
bool gen_parse_mac(struct gen_value value, struct tb_mac *mac);
/* COUNT[,KEY=VALUE]... */
bool gen_parse_fault(struct gen_value value, enum gen_fault_kind kind, struct gen_fault *fault);
