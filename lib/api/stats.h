/* The answer to `treebeat stats`. */
#pragma once

#include <jansson.h>

#include "engine/engine.h"

json_t *tb_stats_json(const struct tb_engine *engine, bool hugepages);
