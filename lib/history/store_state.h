/* What the store's files share. */
#pragma once

#include <sqlite3.h>

#include "history/store.h"

#define TB_STATEMENTS_MAX 64
#define TB_SQL_NULL INT64_MIN

struct tb_numbers {
    uint32_t *items;
    size_t count, capacity;
};

/* What has happened to an incident's outages, and is not yet in its row. */
struct tb_tally_change {
    int64_t incident, start_us;
    int64_t paths, sessions, lasting;
};

/* A transaction that fails must leave this as it was. */
struct tb_store_run {
    bool started; /* the file has had its tracker's first note */
    int64_t outage_base, incident_base;
};

struct tb_store {
    struct tb_writer_options options;
    struct tb_backlog *backlog;
    struct tb_store_facts facts;
    char *path;
    sqlite3 *db;
    struct tb_statement {
        const char *sql;
        sqlite3_stmt *prepared;
    } statements[TB_STATEMENTS_MAX];
    sqlite3_stmt *current; /* whose row is being read */
    int failure;           /* SQLite's code for the first in this transaction */
    struct tb_error reason;
    int64_t page_bytes, log_bytes;

    struct tb_store_run run;
    struct tb_numbers subjects[2]; /* by slot: of paths, and of sessions */
    struct tb_numbers slots;       /* by subject: 1 more than its slot, or 0 */
    struct tb_numbers up_by_s;     /* by subject: see store_outages.c */
    struct tb_undo {
        struct tb_numbers *numbers;
        uint32_t index, value;
    } * undo; /* for those */
    size_t undo_count, undo_capacity;
    struct tb_tally_change tally;

    int64_t aged_us, shrunk_us; /* when pruning was last finished, and last given up */
};

/* store.c */

/* The size at which SQLite's log is copied into the main file. */
int64_t tb_store_log_bytes(const struct tb_store *store);

/* store_sql.c */

/*
 * Runs one statement, which must be a literal, and returns whether it gave a row. `numbers` are
 * bound first, and then `texts`. After a failure nothing more is run, so callers need not check.
 */
bool tb_sql_run(struct tb_store *store, const char *sql, const int64_t *numbers,
                size_t number_count, const char *const *texts);
#define TB_SQL_TEXTS(store, sql, texts, ...)                                                       \
    tb_sql_run(store, sql, (const int64_t[]){__VA_ARGS__},                                         \
               sizeof((const int64_t[]){__VA_ARGS__}) / sizeof(int64_t), texts)
#define TB_SQL(store, sql, ...) TB_SQL_TEXTS(store, sql, NULL, __VA_ARGS__)
bool tb_sql(struct tb_store *store, const char *sql);
/* Of the last statement's row. TB_SQL_NULL is less than any number. */
int64_t tb_sql_column(const struct tb_store *store, int column);
bool tb_sql_next_row(struct tb_store *store);
/* Records the connection's last error as the transaction's failure. */
void tb_sql_fail(struct tb_store *store);
void tb_sql_forget(struct tb_store *store);

/* store_subjects.c */

uint32_t tb_numbers_get(const struct tb_numbers *numbers, size_t index);
/* A transaction that fails takes it back. */
void tb_numbers_set(struct tb_store *store, struct tb_numbers *numbers, uint32_t index,
                    uint32_t value);

/* 0 if the slot has none. */
int64_t tb_store_subject(const struct tb_store *store, uint32_t slot);
void tb_store_introduce(struct tb_store *store, const struct tb_note *note);
void tb_store_describe(struct tb_store *store, const struct tb_note *note);
void tb_store_remove(struct tb_store *store, const struct tb_note *note);
void tb_store_call_roll(struct tb_store *store, const struct tb_note *note);
void tb_store_empty_slots(struct tb_store *store);
/* Gives the slots the subjects that they had before this transaction. */
void tb_store_undo(struct tb_store *store);

/* store_outages.c */

void tb_store_up(struct tb_store *store, int64_t subject, const struct tb_note *note);
void tb_store_down(struct tb_store *store, int64_t subject, const struct tb_note *note);
void tb_store_unheard(struct tb_store *store, int64_t subject, const struct tb_note *note);
/* Ends its period, and any outage. */
void tb_store_retire(struct tb_store *store, int64_t subject, int64_t time_us);
void tb_store_move(struct tb_store *store, const struct tb_note *note);
void tb_store_flush_tally(struct tb_store *store);

/* store_notes.c */

void tb_store_note(struct tb_store *store, const struct tb_note *note);

/* store_prune.c */

/* Deletes a bounded amount of what is too old, or does not fit. */
void tb_store_prune(struct tb_store *store);

static inline int64_t tb_later(int64_t a_us, int64_t b_us)
{
    return a_us > b_us ? a_us : b_us;
}
