/* Why a call failed, in words for the user. */
#pragma once

#include <stdbool.h>

struct tb_error {
    char text[512];
    bool usage; /* the user's input is at fault: exit status 2 rather than 1 */
};

/* Both fill `error` and return false, so that a caller can `return tb_fail(...)`. */
bool tb_fail(struct tb_error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));
bool tb_refuse(struct tb_error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
