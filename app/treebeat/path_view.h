/* A path as a row of a table. */
#pragma once

#include "table.h"

struct path_row {
    const char *entry, *name, *place; /* the last is its label or group */
    const char *status;
    uint64_t since_us;
    const char *head;
    const char *diag, *why; /* empty if there is none */
    bool suspect, presumed;
    bool paired, active, pair_down;
};

void path_table_start(struct table *table);
void path_table_row(struct table *table, const struct path_row *row);
void path_table_add(struct table *table, const struct tb_path_info *path);

enum tone path_tone(const char *status);
/* As in "4,200 up  800 down", without the rarer statuses that no path has. */
struct phrase path_counts(const uint64_t by_status[TB_PATH_ADMIN_DOWN + 1], const char *separator);
