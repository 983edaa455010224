/* The tables of history.db. Users query them too: docs/history.md is their contract. */
#pragma once

#include <sqlite3.h>

#include "base/error.h"

#define TB_HISTORY_FILE "history.db"
#define TB_HISTORY_VERSION 1
#define TB_LENGTH_DIGITS_MAX 18 /* the classes of the index outages_by_time */

enum tb_schema {
    TB_SCHEMA_CURRENT,
    TB_SCHEMA_EMPTY,
    TB_SCHEMA_NEWER,
    TB_SCHEMA_DAMAGED,    /* or it is some other program's */
    TB_SCHEMA_UNREADABLE, /* for now */
};

/* Only reads. For the last three, `error` says why, and calls the file `path`. */
enum tb_schema tb_schema_check(sqlite3 *db, const char *path, struct tb_error *error);
/* Makes the tables in an empty file. Returns SQLite's code. */
int tb_schema_create(sqlite3 *db);
