#include "history/query.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "history/schema.h"

#define BUSY_MS 5000
#define DIGITS_MAX 18 /* of a length in microseconds */

static bool fail(struct tb_history *history, struct tb_error *error)
{
    return tb_fail(error, "cannot read %s: %s", history->path, sqlite3_errmsg(history->db));
}

static bool run(struct tb_history *history, sqlite3_str *sql, struct tb_error *error)
{
    char *text = sqlite3_str_finish(sql);
    bool done = text && sqlite3_exec(history->db, text, NULL, NULL, NULL) == SQLITE_OK;
    sqlite3_free(text);
    return done || fail(history, error);
}

static bool open_file(struct tb_history *history, struct tb_error *error)
{
    if (access(history->path, R_OK) != 0)
        return tb_fail(error, "cannot read %s: %s", history->path, strerror(errno));
    if (sqlite3_open_v2(history->path, &history->db, SQLITE_OPEN_READONLY, NULL) != SQLITE_OK)
        return fail(history, error);
    sqlite3_busy_timeout(history->db, BUSY_MS);
    sqlite3_exec(history->db, "BEGIN", NULL, NULL, NULL);
    enum tb_schema schema = tb_schema_check(history->db, history->path, error);
    if (schema == TB_SCHEMA_EMPTY)
        tb_fail(error, "%s holds no history yet", history->path);
    return schema == TB_SCHEMA_CURRENT;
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

/*
 * The index has outages by the digits of their length, and then by their start. One of n digits
 * that reaches `since_us` began less than 10^n before it, so each class is one short range.
 */
static void add_outages_by_time(sqlite3_str *sql, const struct tb_selection *selection)
{
    sqlite3_str_appendall(sql, "CREATE TEMP VIEW classes (digits, from_us) AS VALUES (NULL, 0)");
    int64_t longest_us = 1;
    for (int digits = 1; digits <= DIGITS_MAX; digits++) {
        longest_us *= 10;
        sqlite3_str_appendf(sql, ", (%d, %lld)", digits, selection->since_us - longest_us);
    }
    sqlite3_str_appendf(sql,
                        "; CREATE TEMP VIEW chosen_outages AS SELECT outages.* "
                        "FROM classes CROSS JOIN outages ON length(end_us - start_us) IS digits "
                        "AND start_us BETWEEN from_us AND %lld "
                        "WHERE (end_us IS NULL OR end_us >= %lld)",
                        selection->until_us, selection->since_us);
}

static bool create_views(struct tb_history *history, const struct tb_selection *selection,
                         struct tb_error *error)
{
    sqlite3_str *sql = sqlite3_str_new(history->db);
    sqlite3_str_appendall(sql, "CREATE TEMP VIEW chosen_subjects AS SELECT * FROM subjects;");
    if (selection->since_us > 0 || selection->until_us < TB_HISTORY_END)
        add_outages_by_time(sql, selection);
    else
        sqlite3_str_appendall(sql, "CREATE TEMP VIEW chosen_outages AS SELECT * FROM outages");
    return run(history, sql, error);
}

struct tb_history *tb_history_open(const char *state_dir, const struct tb_selection *selection,
                                   struct tb_error *error)
{
    struct tb_history *history = tb_alloc(1, sizeof(*history));
    history->path = sqlite3_mprintf("%s/" TB_HISTORY_FILE, state_dir);
    history->since_us = selection->since_us;
    history->until_us = selection->until_us;
    if (open_file(history, error) && read_extent(history, error) &&
        create_views(history, selection, error))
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
