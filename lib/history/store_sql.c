/* Statements are prepared once, and found again by the address of their text. */
#include <assert.h>
#include <string.h>

#include "history/schema.h"
#include "history/store_state.h"

void tb_sql_fail(struct tb_store *store)
{
    if (store->failure != SQLITE_OK)
        return;
    store->failure = sqlite3_errcode(store->db) & 0xff;
    bool system = store->failure == SQLITE_IOERR || store->failure == SQLITE_CANTOPEN;
    int cause = system ? sqlite3_system_errno(store->db) : 0;
    tb_fail(&store->reason, "cannot write " TB_HISTORY_FILE ": %s",
            store->failure == SQLITE_BUSY   ? "another program has locked it"
            : store->failure == SQLITE_FULL ? "the disk is full"
            : cause != 0                    ? strerror(cause)
                                            : sqlite3_errmsg(store->db));
}

static sqlite3_stmt *prepare(struct tb_store *store, const char *sql)
{
    struct tb_statement *known = store->statements;
    while (known->sql != sql && known->sql != NULL)
        known++;
    assert(known < store->statements + TB_STATEMENTS_MAX - 1);
    if (known->sql == NULL && sqlite3_prepare_v3(store->db, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                                 &known->prepared, NULL) == SQLITE_OK)
        known->sql = sql;
    return known->prepared;
}

bool tb_sql_next_row(struct tb_store *store)
{
    int code = store->current ? sqlite3_step(store->current) : SQLITE_ERROR;
    if (code != SQLITE_ROW && code != SQLITE_DONE)
        tb_sql_fail(store);
    return code == SQLITE_ROW;
}

bool tb_sql_run(struct tb_store *store, const char *sql, const int64_t *numbers,
                size_t number_count, const char *const *texts)
{
    sqlite3_reset(store->current);
    if (store->failure != SQLITE_OK)
        return false;
    sqlite3_stmt *statement = store->current = prepare(store, sql);
    int place = 1, places = sqlite3_bind_parameter_count(statement);
    for (size_t i = 0; i < number_count && place <= places; i++, place++) {
        if (numbers[i] == TB_SQL_NULL)
            sqlite3_bind_null(statement, place);
        else
            sqlite3_bind_int64(statement, place, numbers[i]);
    }
    for (; texts && place <= places; place++, texts++)
        sqlite3_bind_text(statement, place, **texts != '\0' ? *texts : NULL, -1, SQLITE_STATIC);
    return tb_sql_next_row(store);
}

bool tb_sql(struct tb_store *store, const char *sql)
{
    return TB_SQL(store, sql, 0);
}

int64_t tb_sql_column(const struct tb_store *store, int column)
{
    return sqlite3_column_type(store->current, column) == SQLITE_NULL
               ? TB_SQL_NULL
               : sqlite3_column_int64(store->current, column);
}

void tb_sql_forget(struct tb_store *store)
{
    for (unsigned i = 0; i < TB_STATEMENTS_MAX; i++)
        sqlite3_finalize(store->statements[i].prepared);
    memset(store->statements, 0, sizeof(store->statements));
    store->current = NULL;
}
