/* Device arguments: KEY=VALUE pairs between commas, which brackets protect. */
#pragma once

#include <stdbool.h>

#include "port/spec.h"

/* Room for a device string's, a profile's and our own. */
struct tb_args {
    char text[TB_DEVICE_TEXT_MAX + 1024];
};

/* The arguments of the device string, then those of the profile that it does not set. */
void tb_args_from_spec(struct tb_args *args, const struct tb_device_spec *spec);
/* Returns whether `key` is there. `value` may be NULL when `size` is 0. */
bool tb_args_get(const struct tb_args *args, const char *key, char *value, size_t size);
/* `fallback` when the key is missing; 0 when its value is no number. */
unsigned tb_args_number(const struct tb_args *args, const char *key, unsigned fallback);
bool tb_args_equal(const struct tb_args *args, const char *key, const char *value);
/* Adds the pairs whose keys are not set yet. */
void tb_args_default(struct tb_args *args, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void tb_args_remove(struct tb_args *args, const char *key);
