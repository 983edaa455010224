/* For a replay without a configuration: one that watches every multipoint path in the capture. */
#pragma once

#include "config/config.h"

struct tb_config *survey_capture(const char *path, struct tb_error *error);
