#include "events.h"

#include "listing.h"
#include "moment.h"

#define WHAT_COLUMN 36

enum {
    EVENT,
    TIME_US,
    END_US,
    NAME,
    PATH,
    ACTIVE,
    ALARM,
    MESSAGE,
    REASON,
    FIELD_COUNT
};

/* The filters choose among switches. The rest may explain any path's trouble, and always shows. */
static const char sql[] =
    "SELECT event, time_us, end_us, name, path, active, alarm, message, reason FROM ("
    "SELECT event, time_us, NULL AS end_us, events.name, path, "
    "iif(event = 'switch', detail, NULL) AS active, alarm, "
    "iif(event = 'switch', NULL, detail) AS message, NULL AS reason, events.rowid AS place "
    "FROM events LEFT JOIN subjects USING (subject) "
    "WHERE time_us BETWEEN :since AND :until AND (subject IS NULL OR "
    "EXISTS (SELECT 1 FROM chosen_subjects WHERE subject = events.subject)) "
    "UNION ALL SELECT 'unwatched', start_us, end_us, NULL, NULL, NULL, NULL, NULL, reason, 0 "
    "FROM unwatched WHERE start_us <= :until AND (end_us IS NULL OR end_us >= :since)"
    ") ORDER BY time_us, place";

static const enum field_form forms[FIELD_COUNT] = {
    FIELD_ALWAYS, FIELD_ALWAYS, FIELD_IF_ANY, FIELD_IF_ANY, FIELD_IF_ANY,
    FIELD_IF_ANY, FIELD_IF_ANY, FIELD_IF_ANY, FIELD_IF_ANY,
};

static void describe_gap(sqlite3_stmt *row, char *text, size_t size)
{
    const char *reason = column_text(row, REASON);
    bool behind = strcmp(reason, "behind") == 0;
    int64_t length_us = sqlite3_column_int64(row, END_US) - sqlite3_column_int64(row, TIME_US);
    snprintf(text, size, "%s: %s %s",
             length_us >= 0 ? phrase("for %s", phrase_age(length_us).text).text : "from then on",
             behind ? "the history fell" : "the daemon was", reason);
}

static enum tone describe(sqlite3_stmt *row, char *text, size_t size)
{
    const char *event = column_text(row, EVENT), *name = column_text(row, NAME);
    const char *path = column_text(row, PATH), *active = column_text(row, ACTIVE);
    if (strcmp(event, "unwatched") == 0) {
        describe_gap(row, text, size);
        return TONE_WARNING;
    }
    if (strcmp(event, "switch") == 0) {
        bool back = strcmp(path, active) == 0;
        snprintf(text, size, "%s: %s to %s", name, back ? "back" : path, active);
        return back ? TONE_PLAIN : TONE_WARNING;
    }
    if (strcmp(event, "change") == 0) {
        snprintf(text, size, "%s", column_text(row, MESSAGE));
        return TONE_PLAIN;
    }
    bool raised = strcmp(event, "alarm") == 0;
    snprintf(text, size, "%s%s%s%s%s", column_text(row, ALARM), name[0] != '\0' ? " on " : "", name,
             raised ? ": " : "", raised ? column_text(row, MESSAGE) : "");
    return raised ? TONE_BAD : TONE_PLAIN;
}

/* A long message is folded within its column, so that the times stand alone. */
static void add_rows(struct table *table, sqlite3_stmt *row)
{
    char text[TB_LINE_MAX], part[TB_LINE_MAX];
    enum tone tone = describe(row, text, sizeof(text));
    struct phrase time = phrase_moment(sqlite3_column_int64(row, TIME_US));
    const char *cells[] = {time.text, column_text(row, EVENT), part}, *rest = text;
    do {
        size_t length = text_fitting_words(rest, table->width - WHAT_COLUMN);
        snprintf(part, sizeof(part), "%.*s", (int)length, rest);
        table_row(table, tone, cells);
        cells[0] = cells[1] = "";
        rest += length + strspn(rest + length, " ");
    } while (*rest != '\0');
}

static bool take(struct listing *listing, sqlite3_stmt *row, struct tb_error *error)
{
    (void)error;
    if (listing->json)
        listing_print_row(listing, row, forms, FIELD_COUNT);
    else
        add_rows(&listing->table, row);
    return true;
}

static void sum_up(const struct listing *listing)
{
    puts(listing->count > 0 ? phrase_counted(listing->count, "event").text
                            : "No switches, alarms, changes or unwatched time.");
}

enum status list_events(const struct options *options)
{
    static const struct column columns[] = {
        {.title = "TIME"}, {.title = "EVENT"}, {.title = "WHAT"}};
    return listing_run(
        options, &(struct listing_kind){sql, columns, TB_COUNT(columns), take, sum_up, false});
}
