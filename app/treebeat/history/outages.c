/* `history`: outages, oldest first. */
#include "commands.h"
#include "events.h"
#include "listing.h"
#include "moment.h"

enum {
    OUTAGE,
    NAME,
    PATH,
    TYPE,
    PORT,
    LABEL,
    GROUP,
    PEER,
    DISCRIMINATOR,
    START_US,
    DOWN_US,
    END_US,
    DIAG,
    ADMIN,
    SUSPECT,
    REMOVED,
    INCIDENT,
    FIELD_COUNT,
};

static const char sql[] =
    "SELECT outage, name, path, type, port, label, \"group\", peer, "
    "discriminator AS remote_discriminator, start_us, start_us + detection_us AS down_us, end_us, "
    "word AS diag, admin, suspect, removed, incident "
    "FROM chosen_outages CROSS JOIN subjects USING (subject) LEFT JOIN diags USING (diag) "
    "ORDER BY start_us, outage";

static const enum field_form forms[FIELD_COUNT] = {
    [PATH] = FIELD_IF_ANY,  [TYPE] = FIELD_IF_ANY,          [LABEL] = FIELD_IF_ANY,
    [GROUP] = FIELD_IF_ANY, [DISCRIMINATOR] = FIELD_IF_ANY, [ADMIN] = FIELD_FLAG,
    [SUSPECT] = FIELD_FLAG, [REMOVED] = FIELD_FLAG,
};

static struct {
    uint64_t lasting, admin;
} totals;

static struct phrase subject_of(sqlite3_stmt *row)
{
    const char *place =
        column_text(row, sqlite3_column_type(row, LABEL) != SQLITE_NULL ? LABEL : GROUP);
    if (sqlite3_column_type(row, PATH) != SQLITE_NULL)
        return phrase("%s", column_text(row, PATH));
    return phrase("%s %s%s%s", column_text(row, TYPE), column_text(row, PEER),
                  place[0] != '\0' ? " on " : "", place);
}

static struct phrase note_of(sqlite3_stmt *row)
{
    const char *diag = column_text(row, DIAG);
    return phrase("%s%s%s",
                  sqlite3_column_int(row, ADMIN) ? "admin-down"
                  : strcmp(diag, "none") == 0    ? "not heard"
                                                 : diag,
                  sqlite3_column_int(row, SUSPECT) ? ", suspect" : "",
                  sqlite3_column_int(row, REMOVED) ? ", removed" : "");
}

static bool take(struct listing *listing, sqlite3_stmt *row, struct tb_error *error)
{
    (void)error;
    if (listing->json) {
        listing_print_row(listing, row, forms, FIELD_COUNT);
        return true;
    }
    int64_t start_us = sqlite3_column_int64(row, START_US),
            end_us = sqlite3_column_int64(row, END_US);
    bool admin = sqlite3_column_int(row, ADMIN);
    totals.admin += admin;
    totals.lasting += end_us == 0 && !admin;
    table_row(&listing->table,
              end_us != 0 ? TONE_PLAIN
              : admin     ? TONE_WARNING
                          : TONE_BAD,
              (const char *[]){phrase_moment(start_us).text,
                               phrase_length(listing, start_us, end_us).text,
                               column_text(row, NAME), subject_of(row).text,
                               column_text(row, INCIDENT), note_of(row).text});
    return true;
}

static void sum_up(const struct listing *listing)
{
    const struct tb_history *history = listing->history;
    if (listing->count == 0) {
        puts(history->since_us == history->until_us
                 ? "No outage at that very instant; --since and --until give a span."
             : history->filtered ? "No outage matches."
                                 : "No outages.");
        return;
    }
    fputs(phrase_counted(listing->count - totals.admin, "outage").text, stdout);
    if (totals.lasting > 0)
        printf(", %s not over (+)", phrase_count(totals.lasting).text);
    if (totals.admin > 0)
        printf("; and %s administrative", phrase_count(totals.admin).text);
    putchar('\n');
}

enum status command_history(const struct options *options)
{
    static const struct column columns[] = {
        {.title = "START"},
        {.title = "LENGTH", .right = true},
        {.title = "NAME", .elastic = true},
        {.title = "PATH", .elastic = true},
        {.title = "INC", .right = true},
        {.title = "NOTE"},
    };
    if (options->given & OPTION(EVENTS))
        return list_events(options);
    return listing_run(options,
                       &(struct listing_kind){sql, columns, TB_COUNT(columns), take, sum_up, true});
}
