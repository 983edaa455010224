/* A stored incident, as it was when it was told. */
#include "history/query.h"

static void add_cause(struct tb_diagnosis *diagnosis, sqlite3_stmt *row)
{
    if (sqlite3_column_type(row, 5) == SQLITE_NULL || diagnosis->count == TB_CAUSES_MAX)
        return;
    diagnosis->causes[diagnosis->count++] =
        (struct tb_cause){.tag = sqlite3_mprintf("%s", sqlite3_column_text(row, 5)),
                          .value = sqlite3_mprintf("%s", sqlite3_column_text(row, 6)),
                          .down = sqlite3_column_int(row, 7),
                          .of = sqlite3_column_int(row, 8),
                          .failure = sqlite3_column_int(row, 9)};
}

bool tb_history_incident(struct tb_history *history, int64_t incident,
                         void (*take)(void *context, const struct tb_stored_incident *stored),
                         void *context, struct tb_error *error)
{
    sqlite3_stmt *row = tb_history_prepare(
        history,
        "SELECT start_us, end_us, paths, sessions, unexplained, tag, value, down, \"of\", failure "
        "FROM incidents LEFT JOIN causes USING (incident) WHERE incident = ?1 ORDER BY rank",
        error);
    if (!row)
        return false;
    struct tb_stored_incident stored = {0};
    struct tb_diagnosis *diagnosis = &stored.incident.diagnosis;
    sqlite3_bind_int64(row, 1, incident);
    while (sqlite3_step(row) == SQLITE_ROW) {
        stored.incident.id = incident;
        stored.incident.start_us = sqlite3_column_int64(row, 0);
        stored.end_us = sqlite3_column_int64(row, 1);
        stored.incident.paths = sqlite3_column_int(row, 2);
        stored.incident.sessions = sqlite3_column_int(row, 3);
        diagnosis->unexplained = sqlite3_column_int(row, 4);
        add_cause(diagnosis, row);
    }
    bool read = tb_history_finish(history, row, error);
    if (read && stored.incident.id != 0)
        take(context, &stored);
    for (uint32_t i = 0; i < diagnosis->count; i++) {
        sqlite3_free((char *)diagnosis->causes[i].tag);
        sqlite3_free((char *)diagnosis->causes[i].value);
    }
    return read;
}
