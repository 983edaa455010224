/* The daemon: wires the parts together, and runs the control thread until it is told to stop. */
#pragma once

#include "options.h"

bool daemon_run(const struct options *options, struct tb_error *error);
