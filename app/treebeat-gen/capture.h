/* Writes frames to a pcap file, with times in nanoseconds. */
#pragma once

#include <stdint.h>

#include "base/error.h"

struct gen_capture;

struct gen_capture *gen_capture_open(const char *path, struct tb_error *error);
/* False once the file has failed. */
bool gen_capture_add(struct gen_capture *capture, const uint8_t *frame, unsigned size,
                     uint64_t time_ns);
bool gen_capture_close(struct gen_capture *capture, struct tb_error *error);
