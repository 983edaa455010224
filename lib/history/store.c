/* The file and its transactions. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/aside.h"
#include "client/common.h"
#include "history/schema.h"
#include "history/store_state.h"

#define BUSY_MS 200
#define TRANSACTION_MS 400
#define NOTES_BETWEEN_CLOCKS 256
#define BYTES_FOR_NOTE 2048 /* of `max-size`, for each in a transaction */
#define STORM_BYTES 65536
#define LOG_USUAL_BYTES (4 << 20)
#define LOG_LEAST_LIMIT (16 << 20)

/* A commit is not synced: that is safe from kill -9, and a power cut loses only the last ones. */
static const char settings[] = "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;"
                               "PRAGMA synchronous = NORMAL; PRAGMA cache_size = -20480;"
                               "PRAGMA temp_store = MEMORY; PRAGMA secure_delete = OFF;"
                               "PRAGMA journal_size_limit = %lld";

struct tb_store *tb_store_new(const struct tb_writer_options *options, struct tb_backlog *backlog)
{
    struct tb_store *store = tb_alloc(1, sizeof(*store));
    store->options = *options;
    store->backlog = backlog;
    store->path = sqlite3_mprintf("%s/" TB_HISTORY_FILE, options->state_dir);
    return store;
}

int64_t tb_store_log_bytes(const struct tb_store *store)
{
    int64_t share = (int64_t)store->options.max_bytes / 8;
    return share < LOG_USUAL_BYTES ? share : LOG_USUAL_BYTES;
}

static void close_file(struct tb_store *store)
{
    tb_sql_forget(store);
    sqlite3_close(store->db);
    store->db = NULL;
}

/* Returns whether the log is empty now. */
static bool empty_log(struct tb_store *store)
{
    if (sqlite3_wal_checkpoint_v2(store->db, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL) !=
        SQLITE_OK)
        return false;
    store->log_bytes = 0;
    return true;
}

void tb_store_free(struct tb_store *store)
{
    if (store->db)
        empty_log(store);
    close_file(store);
    free(store->subjects[0].items);
    free(store->subjects[1].items);
    free(store->slots.items);
    free(store->up_by_s.items);
    free(store->undo);
    sqlite3_free(store->path);
    free(store);
}

const struct tb_store_facts *tb_store_facts(const struct tb_store *store)
{
    return &store->facts;
}

/* The next file knows nothing of what the tracker has said. */
static void lose_file(struct tb_store *store)
{
    close_file(store);
    tb_store_empty_slots(store);
    store->facts.files_lost += store->run.started;
    store->run.started = false;
}

/* Its log goes with it, as part of what may be salvaged. */
static bool set_aside(struct tb_store *store, struct tb_error *error)
{
    char name[NAME_MAX + 1], log[NAME_MAX + sizeof("-wal")];
    lose_file(store);
    int dir = open(store->options.state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool moved =
        (dir >= 0 && tb_set_aside(dir, TB_HISTORY_FILE, name)) ||
        tb_fail(error, TB_HISTORY_FILE " is damaged, and cannot be set aside: %s", strerror(errno));
    if (moved) {
        snprintf(log, sizeof(log), "%s-wal", name);
        struct stat status;
        if (fstatat(dir, TB_HISTORY_FILE "-wal", &status, 0) == 0 && status.st_size > 0)
            renameat(dir, TB_HISTORY_FILE "-wal", dir, log);
        unlinkat(dir, TB_HISTORY_FILE "-shm", 0);
        snprintf(store->facts.set_aside_as, sizeof(store->facts.set_aside_as), "%.63s", name);
        store->facts.files_set_aside++;
    }
    if (dir >= 0)
        close(dir);
    return moved;
}

static int on_commit(void *context, sqlite3 *db, const char *name, int pages)
{
    struct tb_store *store = context;
    (void)db, (void)name;
    store->log_bytes = pages * store->page_bytes;
    return SQLITE_OK;
}

static void prepare_file(struct tb_store *store, bool empty)
{
    char *sql = sqlite3_mprintf(settings, tb_store_log_bytes(store));
    /* The first setting takes a write lock, and is only of use before there are tables. */
    if (!sql ||
        sqlite3_exec(store->db, empty ? sql : strchr(sql, ';'), NULL, NULL, NULL) != SQLITE_OK ||
        (empty && tb_schema_create(store->db) != SQLITE_OK))
        tb_sql_fail(store);
    sqlite3_free(sql);
    if (tb_sql(store, "PRAGMA page_size"))
        store->page_bytes = tb_sql_column(store, 0);
    bool watched = tb_sql(store, "SELECT end_us FROM watched ORDER BY start_us DESC LIMIT 1");
    store->facts.last_us = watched ? tb_sql_column(store, 0) : 0;
    sqlite3_reset(store->current);
    sqlite3_wal_hook(store->db, on_commit, store);
}

static bool is_damaged(const struct tb_store *store)
{
    /* The last is of a statement that does not fit the tables. */
    return store->failure == SQLITE_CORRUPT || store->failure == SQLITE_NOTADB ||
           store->failure == SQLITE_ERROR;
}

static enum tb_schema try_to_open(struct tb_store *store, struct tb_error *error)
{
    enum tb_schema schema = TB_SCHEMA_UNREADABLE;
    store->failure = SQLITE_OK;
    if (sqlite3_open_v2(store->path, &store->db,
                        SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX,
                        NULL) == SQLITE_OK) {
        /* Closing then writes nothing, and leaves the side files that other users need to read. */
        sqlite3_db_config(store->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
        sqlite3_busy_timeout(store->db, BUSY_MS);
        schema = tb_schema_check(store->db, TB_HISTORY_FILE, error);
    } else {
        tb_sql_fail(store);
    }
    if (schema == TB_SCHEMA_CURRENT || schema == TB_SCHEMA_EMPTY)
        prepare_file(store, schema == TB_SCHEMA_EMPTY);
    if (store->failure != SQLITE_OK) {
        *error = store->reason;
        schema = is_damaged(store) ? TB_SCHEMA_DAMAGED : TB_SCHEMA_UNREADABLE;
    }
    if (schema != TB_SCHEMA_CURRENT && schema != TB_SCHEMA_EMPTY)
        close_file(store);
    return schema;
}

bool tb_store_open(struct tb_store *store, struct tb_error *error)
{
    int moved = 0;
    if (store->db)
        sqlite3_file_control(store->db, NULL, SQLITE_FCNTL_HAS_MOVED, &moved);
    if (moved) { /* or deleted, by someone who wants to start afresh */
        empty_log(store);
        lose_file(store);
    }
    if (!store->db && try_to_open(store, error) == TB_SCHEMA_DAMAGED && set_aside(store, error))
        try_to_open(store, error);
    return store->db != NULL;
}

/* A reader that stays in one transaction makes the log grow, as it cannot be started again. */
static bool log_has_room(struct tb_store *store, struct tb_error *error)
{
    if (store->log_bytes <= tb_later((int64_t)store->options.max_bytes / 4, LOG_LEAST_LIMIT) ||
        empty_log(store))
        return true;
    tb_sql_fail(store);
    *error = store->reason;
    return store->failure == SQLITE_BUSY &&
           tb_fail(error,
                   "cannot write " TB_HISTORY_FILE ": a program has been reading it for too long");
}

static void store_notes(struct tb_store *store)
{
    int64_t end_ms = tb_steady_ms() + TRANSACTION_MS;
    /* A small file must be pruned before it is much too large. */
    uint64_t most = store->options.max_bytes / BYTES_FOR_NOTE;
    const struct tb_note *note;
    for (uint64_t count = 1;
         store->failure == SQLITE_OK && (note = tb_backlog_take(store->backlog)); count++) {
        tb_store_note(store, note);
        if (count % NOTES_BETWEEN_CLOCKS == 0 && (count >= most || tb_steady_ms() >= end_ms))
            break;
    }
    tb_store_flush_tally(store);
}

/* Returns whether a new file has taken the place of a damaged one. */
static bool take_back(struct tb_store *store, struct tb_store_run before, struct tb_error *error)
{
    *error = store->reason;
    sqlite3_reset(store->current);
    sqlite3_exec(store->db, "ROLLBACK", NULL, NULL, NULL);
    tb_backlog_put_back(store->backlog);
    tb_store_undo(store);
    store->run = before;
    if (is_damaged(store))
        return set_aside(store, error) && tb_store_open(store, error);
    if (store->failure == SQLITE_FULL)
        empty_log(store); /* which may free enough */
    return false;
}

bool tb_store_step(struct tb_store *store, struct tb_error *error)
{
    if (!tb_store_open(store, error))
        return false;
    store->failure = SQLITE_OK;
    if (!log_has_room(store, error))
        return false;
    struct tb_store_run before = store->run;
    tb_sql(store, "BEGIN IMMEDIATE");
    store_notes(store);
    tb_store_prune(store);
    tb_sql(store, "COMMIT");
    if (store->failure != SQLITE_OK)
        return take_back(store, before, error);
    store->undo_count = 0;
    tb_backlog_release(store->backlog);

    /* A checkpoint waits for the disk, so in a storm it is put off. */
    bool storm = tb_backlog_bytes(store->backlog) > STORM_BYTES;
    if (store->log_bytes >
        (storm ? (int64_t)store->options.max_bytes / 8 : tb_store_log_bytes(store)))
        sqlite3_wal_checkpoint_v2(store->db, NULL, SQLITE_CHECKPOINT_PASSIVE, NULL, NULL);
    return true;
}
