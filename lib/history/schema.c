#include "history/schema.h"

#include <string.h>

#include "client/treebeat.h"

#define APPLICATION_ID 0x54424854 /* "TBHT" */
#define DIAG_CODES 32

/* The comments are stored with the tables, so `.schema` shows them. */
static const char tables[] =
    "CREATE TABLE subjects ( -- a path, or a session that belongs to none\n"
    "  subject INTEGER PRIMARY KEY,\n"
    "  name TEXT NOT NULL, -- of its entry\n"
    "  path TEXT, -- NULL for a session\n"
    "  type TEXT, -- of a session; NULL for a path\n"
    "  port TEXT,\n"
    "  label INTEGER,\n"
    "  \"group\" TEXT,\n"
    "  peer TEXT, -- of a path: its latest head\n"
    "  discriminator INTEGER, -- the peer's, where nothing else tells sessions apart\n"
    "  tags TEXT -- the latest, as a JSON object; via is an array\n"
    ");\n"
    "CREATE UNIQUE INDEX subjects_by_path ON subjects (path, name) WHERE path IS NOT NULL;\n"
    "CREATE INDEX subjects_by_peer ON subjects (name, peer, label, discriminator)\n"
    "  WHERE path IS NULL;\n"

    "CREATE VIEW tags (subject, key, value) AS\n"
    "  SELECT subject, tag.key, coalesce(one.value, tag.value)\n"
    "  FROM subjects, json_each(subjects.tags) AS tag\n"
    "  LEFT JOIN json_each(CASE tag.type WHEN 'array' THEN tag.value END) AS one;\n"

    "CREATE TABLE periods ( -- in which a subject was configured\n"
    "  subject INTEGER NOT NULL,\n"
    "  start_us INTEGER NOT NULL,\n"
    "  heard_us INTEGER, -- until then it was unheard; NULL: throughout\n"
    "  end_us INTEGER, -- NULL: it still is\n"
    "  repaired_us INTEGER, -- when its latest outage ended; NULL if none has\n"
    "  PRIMARY KEY (subject, start_us)\n"
    ") WITHOUT ROWID;\n"
    "CREATE INDEX periods_by_end ON periods (end_us) WHERE end_us IS NOT NULL;\n"

    "CREATE TABLE outages ( -- those of one subject never overlap\n"
    "  outage INTEGER PRIMARY KEY,\n"
    "  subject INTEGER NOT NULL,\n"
    "  start_us INTEGER NOT NULL, -- the last packet\n"
    "  end_us INTEGER, -- NULL while it lasts\n"
    "  detection_us INTEGER NOT NULL, -- from the start to the Down\n"
    "  diag INTEGER NOT NULL,\n"
    "  admin INTEGER NOT NULL, -- 1: admin-down, which is no failure\n"
    "  suspect INTEGER NOT NULL,\n"
    "  removed INTEGER NOT NULL DEFAULT 0, -- 1: it ended because its subject was removed\n"
    "  incident INTEGER,\n"
    "  volume INTEGER AS (outage >> 18) -- keeps what a storm adds to an index in few pages\n"
    ");\n"
    "CREATE INDEX outages_by_subject ON outages (volume, subject);\n"
    "CREATE INDEX outages_lasting ON outages (subject) WHERE end_us IS NULL;\n"
    "CREATE INDEX outages_by_incident ON outages (incident) WHERE incident IS NOT NULL;\n"
    "CREATE INDEX outages_by_time ON outages (length(end_us - start_us), start_us);\n"

    "CREATE TABLE diags (diag INTEGER PRIMARY KEY, word TEXT NOT NULL);\n"

    "CREATE TABLE incidents (\n"
    "  incident INTEGER PRIMARY KEY,\n"
    "  start_us INTEGER NOT NULL, -- the latest of its outages' last packets\n"
    "  end_us INTEGER, -- NULL while any of them lasts\n"
    "  paths INTEGER NOT NULL, -- its outages of paths\n"
    "  sessions INTEGER NOT NULL, -- and of other sessions\n"
    "  lasting INTEGER NOT NULL, -- those that have not ended\n"
    "  unexplained INTEGER NOT NULL -- those that no cause covers\n"
    ");\n"
    "CREATE INDEX incidents_by_end ON incidents (end_us);\n"

    "CREATE TABLE causes (\n"
    "  incident INTEGER NOT NULL,\n"
    "  rank INTEGER NOT NULL, -- 1 is the best\n"
    "  failure INTEGER NOT NULL, -- the evidence cannot tell apart causes that share it\n"
    "  tag TEXT NOT NULL,\n"
    "  value TEXT NOT NULL,\n"
    "  down INTEGER NOT NULL, -- failed subjects that have the value\n"
    "  \"of\" INTEGER NOT NULL, -- those, and the ones with it that were up\n"
    "  PRIMARY KEY (incident, rank)\n"
    ") WITHOUT ROWID;\n"

    "CREATE TABLE events (\n"
    "  time_us INTEGER NOT NULL,\n"
    "  event TEXT NOT NULL, -- switch, alarm, cleared or change\n"
    "  name TEXT, -- the entry or port concerned\n"
    "  subject INTEGER, -- switch: the primary\n"
    "  alarm TEXT,\n"
    "  detail TEXT NOT NULL -- a message; or for a switch, the path to use\n"
    ");\n"
    "CREATE INDEX events_by_time ON events (time_us);\n"

    "CREATE TABLE watched ( -- times of which the history is whole; they never overlap\n"
    "  start_us INTEGER PRIMARY KEY,\n"
    "  end_us INTEGER NOT NULL, -- that of the last moves on while the daemon runs\n"
    "  ending TEXT -- stopped, killed, stalled or behind; NULL: not known to have ended\n"
    ");\n"

    "CREATE VIEW unwatched (start_us, end_us, reason) AS\n"
    "  SELECT * FROM (\n"
    "    SELECT end_us, lead(start_us) OVER (ORDER BY start_us), ending FROM watched)\n"
    "  WHERE ending IS NOT NULL;\n"

    /* Told that volumes are few, SQLite looks for a subject in each of them, in any query. */
    "ANALYZE sqlite_schema;\n"
    "INSERT INTO sqlite_stat1 VALUES ('outages', 'outages_by_subject', '100000000 250000 3');\n"
    "ANALYZE sqlite_schema;\n";

static enum tb_schema judge_failure(sqlite3 *db, const char *path, struct tb_error *error)
{
    int code = sqlite3_errcode(db) & 0xff;
    if (code == SQLITE_NOTADB || code == SQLITE_CORRUPT) {
        tb_fail(error, "%s is damaged: %s", path, sqlite3_errmsg(db));
        return TB_SCHEMA_DAMAGED;
    }
    int cause = code == SQLITE_CANTOPEN || code == SQLITE_IOERR ? sqlite3_system_errno(db) : 0;
    tb_fail(error, "cannot read %s: %s", path, cause != 0 ? strerror(cause) : sqlite3_errmsg(db));
    return TB_SCHEMA_UNREADABLE;
}

static bool read_number(sqlite3 *db, const char *sql, int *number)
{
    sqlite3_stmt *statement;
    if (sqlite3_prepare_v2(db, sql, -1, &statement, NULL) != SQLITE_OK)
        return false;
    *number = sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int(statement, 0) : 0;
    return sqlite3_finalize(statement) == SQLITE_OK;
}

enum tb_schema tb_schema_check(sqlite3 *db, const char *path, struct tb_error *error)
{
    int version, application, objects;
    /* The version comes first: this SQLite may not understand a newer file's tables. */
    if (!read_number(db, "PRAGMA user_version", &version))
        return judge_failure(db, path, error);
    if (version > TB_HISTORY_VERSION) {
        tb_fail(error, "%s is of version %d, from a newer treebeat; this one knows version %d",
                path, version, TB_HISTORY_VERSION);
        return TB_SCHEMA_NEWER;
    }
    if (!read_number(db, "PRAGMA application_id", &application) ||
        !read_number(db, "SELECT count(*) FROM sqlite_schema", &objects))
        return judge_failure(db, path, error);
    if (objects == 0)
        return TB_SCHEMA_EMPTY;
    if (version == TB_HISTORY_VERSION && application == APPLICATION_ID)
        return TB_SCHEMA_CURRENT;
    tb_fail(error, "%s is not a history of treebeat's", path);
    return TB_SCHEMA_DAMAGED;
}

int tb_schema_create(sqlite3 *db)
{
    sqlite3_str *sql = sqlite3_str_new(db);
    sqlite3_str_appendf(sql, "SAVEPOINT creation; %s", tables);
    for (unsigned diag = 0; diag < DIAG_CODES; diag++)
        sqlite3_str_appendf(sql, "INSERT INTO diags VALUES (%u, %Q);", diag, tb_diag_word(diag));
    sqlite3_str_appendf(sql, "PRAGMA application_id = %d; PRAGMA user_version = %d;",
                        APPLICATION_ID, TB_HISTORY_VERSION);
    sqlite3_str_appendall(sql, "RELEASE creation");
    char *text = sqlite3_str_finish(sql);
    int code = text ? sqlite3_exec(db, text, NULL, NULL, NULL) : SQLITE_NOMEM;
    sqlite3_free(text);
    return code;
}
