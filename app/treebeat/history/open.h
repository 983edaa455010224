/* What the commands that read the history share. */
#pragma once

#include "history/query.h"
#include "options.h"

/* Opens it with the times and the filters of the command line. NULL, after saying why. */
struct tb_history *history_open(const struct options *options);
