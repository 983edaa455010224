/* Paths and their tags, for the daemon and the command line as well as the library. */
#pragma once

#include "client/treebeat.h"
#include "export/row.h"

/* Fills in all but the entry's name. `words` and `tags` may be NULL. */
void tb_path_decode(const struct tb_path_row *row, uint32_t slot, const struct tb_path_words *words,
                    struct tb_path_info *path, struct tb_tags *tags);
