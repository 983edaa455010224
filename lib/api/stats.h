/* The answer to `treebeat stats`. */
#pragma once

#include <jansson.h>

#include "engine/engine.h"
#include "history/headlines.h"

/* What the engine does not know of the daemon that it runs in. */
struct tb_daemon_facts {
    bool hugepages;
    const char *state_dir;                    /* NULL: none */
    const struct tb_headline_list *headlines; /* likewise */
};

json_t *tb_stats_json(const struct tb_engine *engine, const struct tb_daemon_facts *facts);
