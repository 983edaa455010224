/* Puts notes into history.db, and keeps that within its bounds. For one thread. */
#pragma once

#include <stdbool.h>

#include "base/error.h"
#include "history/backlog.h"
#include "history/writer.h"

struct tb_store;

/* Opens nothing yet. The backlog must outlast it. */
struct tb_store *tb_store_new(const struct tb_writer_options *options, struct tb_backlog *backlog);
/* Leaves all that was stored in the main file, unless a reader prevents it. */
void tb_store_free(struct tb_store *store);

/* Opens the file, if it is not open. A damaged one is set aside, and another is made. */
bool tb_store_open(struct tb_store *store, struct tb_error *error);
/* Stores notes for up to half a second, as one transaction. If it fails they stay in the backlog.
 */
bool tb_store_step(struct tb_store *store, struct tb_error *error);

struct tb_store_facts {
    int64_t last_us;     /* the last instant watched; or 0. It never goes back */
    uint64_t files_lost; /* in mid-run. Notes are then dropped until a new tracker starts */
    uint64_t files_set_aside;
    char set_aside_as[64]; /* the latest */
    bool pruning;          /* a further step would delete more */
    bool oversize;         /* with nothing left to delete */
};

const struct tb_store_facts *tb_store_facts(const struct tb_store *store);
