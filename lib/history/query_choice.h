/* Makes the two views that query.h describes. */
#pragma once

#include "history/query.h"

/* Returns SQLite's code. */
int tb_history_choose(struct tb_history *history, const struct tb_selection *selection);
