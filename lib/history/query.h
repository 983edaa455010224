/*
 * Opens history.db for reading, with or without a daemon. All queries see the file as it was at
 * one instant. Besides the tables of schema.c, they have two views of what the user asked for:
 *
 *   chosen_subjects   the rows of `subjects` that pass the filters
 *   chosen_outages    the rows of `outages` that are theirs and touch the time asked for; they are
 *                     in no order, and are not cut to that time
 */
#pragma once

#include <sqlite3.h>
#include <stdint.h>

#include "base/error.h"
#include "client/filter.h"
#include "history/incidents.h"

#define TB_HISTORY_END INT64_MAX

struct tb_selection {
    int64_t since_us, until_us; /* both included; 0 and TB_HISTORY_END for all */
    /* Zero lets all through. A status is the last that is known, and globs and tags are of paths.
     */
    struct tb_path_filter filter;
    unsigned types; /* a bit for each type of session; paths are tails */
    const uint32_t *labels;
    const struct tb_ip *groups, *peers;
    unsigned label_count, group_count, peer_count;
    bool unheard; /* only paths that never had a head */
};

struct tb_history {
    sqlite3 *db;
    char *path;
    int64_t since_us, until_us; /* as selected */
    int64_t first_us, last_us;  /* the first and last instants watched; 0 if there are none */
    bool filtered;              /* not every subject is chosen */
};

struct tb_history *tb_history_open(const char *state_dir, const struct tb_selection *selection,
                                   struct tb_error *error);
void tb_history_close(struct tb_history *history);

/* Binds :since and :until, where `sql` has them. NULL on failure. */
sqlite3_stmt *tb_history_prepare(struct tb_history *history, const char *sql,
                                 struct tb_error *error);
/* Frees the statement. False if its last step failed, so a loop over rows needs no other check. */
bool tb_history_finish(struct tb_history *history, sqlite3_stmt *statement, struct tb_error *error);

struct tb_stored_incident {
    struct tb_incident incident;
    int64_t end_us; /* 0 while it lasts */
};

/* Calls `take` if there is such an incident. Its texts last only for the call. */
bool tb_history_incident(struct tb_history *history, int64_t incident,
                         void (*take)(void *context, const struct tb_stored_incident *stored),
                         void *context, struct tb_error *error);
