/* Runs a capture through the engine, on the capture's clock and without a device. */
#pragma once

#include "options.h"

bool replay_run(const struct options *options, struct tb_error *error);
