#include "history/query_choice.h"

#include <jansson.h>

#include "client/line.h"
#include "history/schema.h"

#define FEW_SUBJECTS 1000

/* A subject's status when the history ends. It has none if it has been removed. */
#define STATUS_SQL                                                                                 \
    "(SELECT iif(heard_us IS NULL, %d, coalesce((SELECT iif(admin, %d, %d) FROM outages "          \
    "INDEXED BY outages_lasting WHERE subject = subjects.subject AND end_us IS NULL), %d)) "       \
    "FROM periods WHERE subject = subjects.subject AND end_us IS NULL)"

static void name_matches(sqlite3_context *context, int count, sqlite3_value **values)
{
    const char *name = (const char *)sqlite3_value_text(values[0]);
    (void)count;
    sqlite3_result_int(context, name && tb_globs_match(sqlite3_user_data(context), name));
}

static void decode_tags(const char *text, struct tb_tags *tags)
{
    json_t *object = text ? json_loads(text, 0, NULL) : NULL, *value, *word;
    struct tb_line line = tb_line_start(tags->text, sizeof(tags->text) - 2);
    const char *key;
    size_t i;
    json_object_foreach (object, key, value) {
        tb_line_bytes(&line, key, strlen(key) + 1);
        tb_line_add(&line, json_string_value(value) ?: "");
        json_array_foreach (value, i, word) {
            tb_line_add(&line, i > 0 ? " " : "");
            tb_line_add(&line, json_string_value(word) ?: "");
        }
        tb_line_bytes(&line, "", 1);
    }
    memset(tags->text + line.length, 0, 3); /* ends a key, its value and the list */
    json_decref(object);
}

static void tags_match(sqlite3_context *context, int count, sqlite3_value **values)
{
    struct tb_tags tags;
    (void)count;
    decode_tags((const char *)sqlite3_value_text(values[0]), &tags);
    sqlite3_result_int(context, tb_tags_match(sqlite3_user_data(context), &tags));
}

/* What comes before a glob's first special character is a range of the index. */
static void add_globs(sqlite3_str *sql, const struct tb_texts *globs)
{
    for (unsigned i = 0; i < globs->count; i++) {
        int plain = (int)strcspn(globs->items[i], "*?[\\");
        sqlite3_str_appendf(sql, "%s path BETWEEN '%.*q' AND '%.*q\xff'", i == 0 ? " AND (" : " OR",
                            plain, globs->items[i], plain, globs->items[i]);
    }
    sqlite3_str_appendall(sql, ") AND name_matches(path)");
}

/* Decoding JSON is slow, so a text that must be in it is looked for first. */
static void add_tags(sqlite3_str *sql, const struct tb_texts *tags)
{
    sqlite3_str_appendall(sql, " AND path IS NOT NULL AND (0");
    for (unsigned i = 0; i < tags->count; i++) {
        const char *value = strchrnul(tags->items[i], '=');
        char quoted[TB_LINE_MAX];
        struct tb_line line = tb_line_start(quoted, sizeof(quoted));
        value += *value != '\0';
        tb_line_quoted(&line, value);
        if (*value == '\0' || strchr(value, ' '))
            sqlite3_str_appendall(sql, " OR 1");
        else
            sqlite3_str_appendf(sql, " OR instr(tags, %Q)", quoted);
    }
    sqlite3_str_appendall(sql, ") AND tags_match(tags)");
}

static void add_ips(sqlite3_str *sql, const char *column, const struct tb_ip *ips, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        char text[TB_IP_TEXT_MAX];
        if (i == 0)
            sqlite3_str_appendf(sql, " AND \"%w\" IN (", column);
        sqlite3_str_appendf(sql, "%Q%s", tb_ip_text(&ips[i], text), i + 1 < count ? ", " : ")");
    }
}

static void add_types(sqlite3_str *sql, unsigned types)
{
    sqlite3_str_appendall(sql, " AND coalesce(type, 'tail') IN (NULL");
    for (unsigned type = 0; types != 0; type++, types >>= 1)
        if (types & 1)
            sqlite3_str_appendf(sql, ", %Q", tb_type_word(type));
    sqlite3_str_appendall(sql, ")");
}

static void add_conditions(sqlite3_str *sql, const struct tb_selection *selection)
{
    const struct tb_path_filter *filter = &selection->filter;
    for (unsigned i = 0, count = filter->names.count; i < count; i++)
        sqlite3_str_appendf(sql, "%s%Q%s", i == 0 ? " AND name IN (" : "", filter->names.items[i],
                            i + 1 < count ? ", " : ")");
    for (unsigned i = 0, count = selection->label_count; i < count; i++)
        sqlite3_str_appendf(sql, "%s%u%s", i == 0 ? " AND label IN (" : "", selection->labels[i],
                            i + 1 < count ? ", " : ")");
    add_ips(sql, "group", selection->groups, selection->group_count);
    add_ips(sql, "peer", selection->peers, selection->peer_count);
    if (selection->types != 0)
        add_types(sql, selection->types);
    if (filter->globs.count > 0)
        add_globs(sql, &filter->globs);
    if (filter->tags.count > 0)
        add_tags(sql, &filter->tags);
    if (filter->statuses != 0)
        sqlite3_str_appendf(sql, " AND %u >> " STATUS_SQL " & 1", filter->statuses, TB_PATH_UNHEARD,
                            TB_PATH_ADMIN_DOWN, TB_PATH_DOWN, TB_PATH_UP);
    if (selection->unheard)
        sqlite3_str_appendall(sql, " AND peer IS NULL AND path IS NOT NULL");
}

static int run(sqlite3 *db, sqlite3_str *sql)
{
    char *text = sqlite3_str_finish(sql);
    int code = text ? sqlite3_exec(db, text, NULL, NULL, NULL) : SQLITE_NOMEM;
    sqlite3_free(text);
    return code;
}

static int choose_subjects(struct tb_history *history, const struct tb_selection *selection)
{
    sqlite3 *db = history->db;
    sqlite3_str *sql = sqlite3_str_new(db);
    sqlite3_str_appendall(sql, "CREATE TEMP TABLE chosen (subject INTEGER PRIMARY KEY);"
                               "CREATE TEMP VIEW chosen_subjects AS "
                               "SELECT * FROM chosen CROSS JOIN subjects USING (subject);"
                               "INSERT INTO chosen SELECT subject FROM subjects WHERE 1");
    int unfiltered = sqlite3_str_length(sql);
    add_conditions(sql, selection);
    history->filtered = sqlite3_str_length(sql) > unfiltered;
    if (!history->filtered) {
        sqlite3_str_reset(sql);
        sqlite3_str_appendall(sql, "CREATE TEMP VIEW chosen_subjects AS SELECT * FROM subjects");
    }
    sqlite3_create_function(db, "name_matches", 1, SQLITE_UTF8, (void *)&selection->filter.globs,
                            name_matches, NULL, NULL);
    sqlite3_create_function(db, "tags_match", 1, SQLITE_UTF8, (void *)&selection->filter.tags,
                            tags_match, NULL, NULL);
    return run(db, sql);
}

/*
 * The index has outages by the digits of their length, and then by their start. One of n digits
 * that reaches `since_us` began less than 10^n before it, so each class is one short range.
 */
static void add_outages_by_time(sqlite3_str *sql, const struct tb_history *history)
{
    sqlite3_str_appendall(sql, "CREATE TEMP VIEW classes (digits, from_us) AS VALUES (NULL, 0)");
    int64_t longest_us = 1;
    for (int digits = 1; digits <= TB_LENGTH_DIGITS_MAX; digits++) {
        longest_us *= 10;
        sqlite3_str_appendf(sql, ", (%d, %lld)", digits, history->since_us - longest_us);
    }
    sqlite3_str_appendf(sql,
                        "; CREATE TEMP VIEW chosen_outages AS SELECT outages.* "
                        "FROM classes CROSS JOIN outages INDEXED BY outages_by_time "
                        "ON length(end_us - start_us) IS digits "
                        "AND start_us BETWEEN from_us AND %lld "
                        "WHERE (end_us IS NULL OR end_us >= %lld)%s",
                        history->until_us, history->since_us,
                        history->filtered ? " AND +subject IN chosen" : "");
}

/* The volumes are named, as SQLite's own way of skipping through them rests on its statistics. */
static void add_outages_by_subject(sqlite3_str *sql, const struct tb_history *history)
{
    sqlite3_str_appendf(
        sql,
        "CREATE TEMP TABLE volumes AS WITH RECURSIVE found (volume) AS (SELECT min(volume) FROM "
        "outages "
        "UNION ALL SELECT (SELECT min(volume) FROM outages WHERE volume > found.volume) "
        "FROM found WHERE volume NOT NULL) SELECT volume FROM found;"
        "CREATE TEMP VIEW chosen_outages AS SELECT * FROM outages INDEXED BY outages_by_subject "
        "WHERE volume IN volumes AND subject IN chosen "
        "AND start_us <= %lld AND (end_us IS NULL OR end_us >= %lld)",
        history->until_us, history->since_us);
}

int tb_history_choose(struct tb_history *history, const struct tb_selection *selection)
{
    int code = choose_subjects(history, selection);
    if (code != SQLITE_OK)
        return code;
    bool timed = history->since_us > 0 || history->until_us < TB_HISTORY_END;
    bool few = sqlite3_changes64(history->db) <= FEW_SUBJECTS;
    sqlite3_str *sql = sqlite3_str_new(history->db);
    if (history->filtered && few)
        add_outages_by_subject(sql, history);
    else if (timed)
        add_outages_by_time(sql, history);
    else
        sqlite3_str_appendf(sql, "CREATE TEMP VIEW chosen_outages AS SELECT * FROM outages%s",
                            history->filtered ? " WHERE +subject IN chosen" : "");
    return run(history->db, sql);
}
