#include "history/query.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "history/query_choice.h"
#include "history/schema.h"

#define BUSY_MS 5000

static bool fail(struct tb_history *history, struct tb_error *error)
{
    return tb_fail(error, "cannot read %s: %s", history->path, sqlite3_errmsg(history->db));
}

static bool open_as(struct tb_history *history, const char *name, int flags, struct tb_error *error)
{
    sqlite3_close_v2(history->db);
    if (sqlite3_open_v2(name, &history->db, SQLITE_OPEN_READONLY | SQLITE_OPEN_NOMUTEX | flags,
                        NULL) != SQLITE_OK)
        return fail(history, error);
    sqlite3_busy_timeout(history->db, BUSY_MS);
    sqlite3_exec(history->db, "BEGIN", NULL, NULL, NULL);
    enum tb_schema schema = tb_schema_check(history->db, history->path, error);
    if (schema == TB_SCHEMA_EMPTY)
        tb_fail(error, "%s holds no history yet", history->path);
    return schema == TB_SCHEMA_CURRENT;
}

/* A daemon always has both, and an empty log leaves nothing out of the main file. */
static bool lacks_only_side_files(const struct tb_history *history)
{
    const char *file = sqlite3_db_filename(history->db, "main");
    int code = sqlite3_errcode(history->db) & 0xff;
    struct stat log;
    if (!file || (code != SQLITE_CANTOPEN && code != SQLITE_READONLY))
        return false;
    if (stat(sqlite3_filename_wal(file), &log) != 0)
        return errno == ENOENT;
    char *index = sqlite3_mprintf("%s-shm", file);
    bool lacks = log.st_size == 0 && access(index, F_OK) != 0;
    sqlite3_free(index);
    return lacks;
}

/* For a copy in a directory where SQLite cannot make its side files. */
static bool open_immutable(struct tb_history *history, struct tb_error *error)
{
    sqlite3_str *uri = sqlite3_str_new(NULL);
    sqlite3_str_appendall(uri, "file:");
    for (const char *at = history->path; *at != '\0'; at++)
        sqlite3_str_appendf(uri, "%%%02x", (unsigned char)*at);
    sqlite3_str_appendall(uri, "?immutable=1");
    char *name = sqlite3_str_finish(uri);
    bool opened = name && open_as(history, name, SQLITE_OPEN_URI, error);
    sqlite3_free(name);
    return opened;
}

static bool open_file(struct tb_history *history, struct tb_error *error)
{
    if (access(history->path, R_OK) != 0)
        return tb_fail(error, "cannot read %s: %s%s", history->path, strerror(errno),
                       errno == ENOENT ? "; is the history off, or in another --state-dir?" : "");
    return open_as(history, history->path, 0, error) ||
           (lacks_only_side_files(history) && open_immutable(history, error));
}

static bool read_extent(struct tb_history *history, struct tb_error *error)
{
    sqlite3_stmt *extent =
        tb_history_prepare(history, "SELECT min(start_us), max(end_us) FROM watched", error);
    if (extent && sqlite3_step(extent) == SQLITE_ROW) {
        history->first_us = sqlite3_column_int64(extent, 0);
        history->last_us = sqlite3_column_int64(extent, 1);
    }
    return extent && tb_history_finish(history, extent, error);
}

struct tb_history *tb_history_open(const char *state_dir, const struct tb_selection *selection,
                                   struct tb_error *error)
{
    struct tb_history *history = tb_alloc(1, sizeof(*history));
    history->path = sqlite3_mprintf("%s/" TB_HISTORY_FILE, state_dir);
    history->since_us = selection->since_us;
    history->until_us = selection->until_us;
    if (open_file(history, error) && read_extent(history, error) &&
        (tb_history_choose(history, selection) == SQLITE_OK || fail(history, error)))
        return history;
    tb_history_close(history);
    return NULL;
}

void tb_history_close(struct tb_history *history)
{
    if (!history)
        return;
    sqlite3_close_v2(history->db);
    sqlite3_free(history->path);
    free(history);
}

sqlite3_stmt *tb_history_prepare(struct tb_history *history, const char *sql,
                                 struct tb_error *error)
{
    sqlite3_stmt *statement;
    if (sqlite3_prepare_v2(history->db, sql, -1, &statement, NULL) != SQLITE_OK) {
        fail(history, error);
        return NULL;
    }
    int since = sqlite3_bind_parameter_index(statement, ":since");
    int until = sqlite3_bind_parameter_index(statement, ":until");
    if (since > 0)
        sqlite3_bind_int64(statement, since, history->since_us);
    if (until > 0)
        sqlite3_bind_int64(statement, until, history->until_us);
    return statement;
}

bool tb_history_finish(struct tb_history *history, sqlite3_stmt *statement, struct tb_error *error)
{
    return sqlite3_finalize(statement) == SQLITE_OK || fail(history, error);
}
