#include "listing.h"

#include "client/common.h"
#include "moment.h"
#include "open.h"

#define STALE_US 5000000 /* a running daemon's history ends less than this ago */

const char *column_text(sqlite3_stmt *row, int column)
{
    return (const char *)sqlite3_column_text(row, column) ?: "";
}

struct phrase phrase_length(const struct listing *listing, int64_t start_us, int64_t end_us)
{
    int64_t length_us = (end_us ?: listing->history->last_us) - start_us;
    return phrase("%s%s", phrase_age(length_us > 0 ? length_us : 0).text, end_us != 0 ? "" : "+");
}

struct phrase phrase_counted(uint64_t count, const char *noun)
{
    return phrase("%s %s%s", phrase_count(count).text, noun, count == 1 ? "" : "s");
}

void listing_begin_item(const struct listing *listing)
{
    fputs(listing->count > 0 ? ",\n" : "[\n", stdout);
}

void listing_print_row(const struct listing *listing, sqlite3_stmt *row,
                       const enum field_form *forms, unsigned count)
{
    char text[2 * TB_LINE_MAX];
    struct tb_line line = tb_line_start(text, sizeof(text));
    for (int i = 0; i < (int)count; i++) {
        int type = sqlite3_column_type(row, i);
        if (type == SQLITE_NULL && forms[i] == FIELD_IF_ANY)
            continue;
        tb_line_add(&line, line.length == 0 ? "{\"" : ",\"");
        tb_line_add(&line, sqlite3_column_name(row, i));
        tb_line_add(&line, "\":");
        if (type == SQLITE_NULL)
            tb_line_add(&line, "null");
        else if (forms[i] == FIELD_FLAG)
            tb_line_add(&line, sqlite3_column_int(row, i) ? "true" : "false");
        else if (type == SQLITE_INTEGER)
            tb_line_number(&line, sqlite3_column_int64(row, i));
        else
            tb_line_quoted(&line, column_text(row, i));
    }
    tb_line_add(&line, "}");
    listing_begin_item(listing);
    fwrite(text, 1, line.length, stdout);
}

/* An empty list must not be taken for a quiet night, if nobody was watching. */
static bool warn_of_gaps(struct tb_history *history, struct tb_error *error)
{
    sqlite3_stmt *gaps = tb_history_prepare(
        history,
        "SELECT count(*), sum(min(end_us, :until) - max(start_us, :since)) FROM unwatched "
        "WHERE start_us < :until AND end_us > :since",
        error);
    if (gaps && sqlite3_step(gaps) == SQLITE_ROW && sqlite3_column_int64(gaps, 0) > 0) {
        if (history->since_us == history->until_us)
            say(TONE_WARNING, 2,
                "Nothing was being watched then; see 'treebeat history --events'.");
        else
            say(TONE_WARNING, 2, "Unwatched for %s, in %s; see 'treebeat history --events'.",
                phrase_age(sqlite3_column_int64(gaps, 1)).text,
                phrase_counted(sqlite3_column_int64(gaps, 0), "gap").text);
    }
    return gaps && tb_history_finish(history, gaps, error);
}

static void warn_of_ends(const struct tb_history *history)
{
    int64_t now_us = (int64_t)tb_epoch_us();
    bool early = history->since_us < history->first_us &&
                 (history->since_us > 0 || history->until_us < history->first_us);
    if (early)
        say(TONE_WARNING, 2, "The history begins at %s.", phrase_moment(history->first_us).text);
    if (history->until_us > history->last_us && history->last_us < now_us - STALE_US)
        say(TONE_WARNING, 2, "The history ends at %s.", phrase_moment(history->last_us).text);
}

static bool print_rows(struct listing *listing, const struct listing_kind *kind,
                       struct tb_error *error)
{
    sqlite3_stmt *row = tb_history_prepare(listing->history, kind->sql, error);
    bool good = row != NULL;
    table_start(&listing->table, kind->columns, kind->column_count);
    for (; good && !ferror(stdout) && sqlite3_step(row) == SQLITE_ROW; listing->count++)
        good = kind->take(listing, row, error);
    table_end(&listing->table);
    return row && tb_history_finish(listing->history, row, error) && good;
}

enum status listing_run(const struct options *options, const struct listing_kind *kind)
{
    static struct listing listing;
    struct tb_error error;
    listing.json = options->json;
    if (!(listing.history = history_open(options)))
        return STATUS_FAILED;
    bool good = print_rows(&listing, kind, &error);
    if (good && listing.json) { /* else left open, so that no script takes a part for the whole */
        puts(listing.count > 0 ? "\n]" : "[]");
    } else if (good) {
        fputs(listing.count > 0 ? "\n" : "", stdout);
        kind->sum_up(&listing);
        good = !kind->warns_of_gaps || warn_of_gaps(listing.history, &error);
        warn_of_ends(listing.history);
    }
    if (!good)
        complain("%s", error.text);
    tb_history_close(listing.history);
    return good ? STATUS_OK : STATUS_FAILED;
}
