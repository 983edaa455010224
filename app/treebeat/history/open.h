/* What the commands that read the history share. */
#pragma once

#include "history/query.h"
#include "options.h"

/* The options that history_open reads. */
#define HISTORY_OPTIONS                                                                            \
    (OPTION(SINCE) | OPTION(UNTIL) | OPTION(AT) | OPTION(NAME) | PATH_FILTERS | OPTION(UNHEARD) |  \
     OPTION(TYPE) | OPTION(LABEL) | OPTION(GROUP) | OPTION(PEER))

/* Opens it with the times and the filters of the command line. NULL, after saying why. */
struct tb_history *history_open(const struct options *options);
