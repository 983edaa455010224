#include "open.h"

#include "output.h"

struct tb_history *history_open(const struct options *options)
{
    struct tb_error error;
    struct tb_selection selection = {.until_us = TB_HISTORY_END};
    struct tb_history *history = tb_history_open(options->run_dir, &selection, &error);
    if (!history)
        complain("%s", error.text);
    return history;
}
