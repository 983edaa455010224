/* `report`: outages, down time and availability, for each path or each value of a tag. */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#include "client/common.h"
#include "commands.h"
#include "history/listing.h"
#include "history/open.h"
#include "report/figures.h"
#include "report/page.h"
#include "report/records.h"
#include "table.h"

#define TIME_FORMAT "%Y-%m-%d %H:%M:%S"

/* As an inventory's titles are stored. */
static struct phrase as_title(const char *text)
{
    struct phrase title = phrase("%s", text);
    for (char *c = title.text; *c != '\0'; c++)
        *c = *c == ' ' || *c == '_' ? '-' : tolower((unsigned char)*c);
    return title;
}

static void print_totals(const struct tb_report *report)
{
    const struct tb_tally *total = &report->total;
    putchar('\n');
    say(TONE_PLAIN, 2, "From %s to %s", figure_local_time(report->since_us, TIME_FORMAT).text,
        figure_local_time(report->until_us, TIME_FORMAT " %Z").text);
    say(TONE_PLAIN, 2, "%s, %s%s%s", phrase_counted(total->paths, "path").text,
        phrase_counted(total->outages, "outage").text,
        total->watched_us > 0 ? ", availability " : "", figure_percent(total).text);
    if (total->unheard_us > 0 && total->watched_us == 0)
        say(TONE_WARNING, 2, "No head was heard in that time.");
}

static void print_table(const struct tb_report *report, const char *tag,
                        const struct tb_report_rows *rows)
{
    struct phrase title = phrase("%s", tag != NULL ? tag : "path");
    for (char *c = title.text; *c != '\0'; c++)
        *c = toupper((unsigned char)*c);
    const struct column columns[] = {
        {.title = title.text, .elastic = true},
        {.title = tag != NULL ? "PATHS" : "NAME", .right = tag != NULL, .elastic = tag == NULL},
        {.title = "OUTAGES", .right = true},
        {.title = "DOWN", .right = true},
        {.title = "AVAILABLE", .right = true},
        {.title = "UNWATCHED", .right = true},
        {.title = "ADMIN", .right = true},
    };
    static struct table table;
    table_start(&table, columns, TB_COUNT(columns));
    for (const struct tb_report_row *row = rows->items; row < rows->items + rows->count; row++) {
        const struct tb_tally *tally = &row->tally;
        table_row(&table, tally->outages > 0 || tally->watched_us == 0 ? TONE_WARNING : TONE_PLAIN,
                  (const char *[]){
                      figure_key(row), tag != NULL ? phrase_count(tally->paths).text : row->name,
                      phrase_count(tally->outages).text, figure_exact(tally->down_us).text,
                      tally->watched_us > 0   ? figure_percent(tally).text
                      : tally->unheard_us > 0 ? "unheard"
                                              : "-",
                      figure_rounded(tally->unwatched_us).text,
                      figure_rounded(tally->admin_us).text});
    }
    table_end(&table);
    if (rows->count > 0)
        print_totals(report);
    else if (report->history->last_us > 0)
        say(TONE_PLAIN, 0, "No path matches. The history is from %s to %s.",
            figure_local_time(report->history->first_us, TIME_FORMAT).text,
            figure_local_time(report->history->last_us, TIME_FORMAT " %Z").text);
    else
        puts("Nothing has been watched yet.");
}

static bool print(const struct tb_report *report, const char *tag, const struct options *options,
                  struct tb_error *error)
{
    struct tb_report_rows rows;
    bool read = tb_report_rows(report, tag, &rows, error);
    if (read && options->json)
        records_print_json(&rows);
    else if (read && options->given & OPTION(CSV))
        records_print_csv(&rows);
    else if (read)
        print_table(report, tag, &rows);
    tb_report_rows_free(&rows);
    return read;
}

static bool save(const char *path, const char *text, size_t size, struct tb_error *error)
{
    if (strcmp(path, "-") == 0) {
        fwrite(text, 1, size, stdout);
        return true;
    }
    FILE *file = fopen(path, "we");
    bool written = file != NULL && fwrite(text, 1, size, file) == size;
    if (file == NULL || fclose(file) != 0 || !written)
        return tb_fail(error, "cannot write %s: %s", path, strerror(errno));
    return true;
}

/* The page is whole before the file is opened, so a history that cannot be read spoils none. */
static bool write_page(const struct tb_report *report, const char *tag,
                       const struct options *options, struct tb_error *error)
{
    char *text = NULL;
    size_t size = 0;
    FILE *memory = open_memstream(&text, &size);
    if (memory == NULL)
        return tb_fail(error, "out of memory");
    if (tag == NULL)
        tag = tb_report_has_tag(report, "service") ? "service" : "entry";
    bool made = page_write(memory, report, tag, &options->filter, error);
    if (fclose(memory) != 0)
        made = tb_fail(error, "out of memory");
    made = made && save(options->html, text, size, error);
    free(text);
    return made;
}

static bool give(const struct tb_report *report, const struct options *options,
                 struct tb_error *error)
{
    struct phrase title = as_title(options->by != NULL ? options->by : "path");
    const char *tag =
        options->by != NULL && tb_report_has_tag(report, title.text) ? title.text : NULL;
    if (tag == NULL && strcmp(title.text, "path") != 0)
        return tb_fail(error,
                       "no path has a tag '%s'; --by takes a column of an inventory, or "
                       "entry, port, head or path",
                       title.text);
    return options->html != NULL ? write_page(report, tag, options, error)
                                 : print(report, tag, options, error);
}

enum status command_report(const struct options *options)
{
    if (__builtin_popcountll(options->given & (OPTION(JSON) | OPTION(CSV) | OPTION(HTML))) > 1) {
        complain("report takes only one of --json, --csv and --html");
        return STATUS_USAGE;
    }
    if (options->repeated & (OPTION(BY) | OPTION(HTML))) {
        complain("report takes --%s only once", options->repeated & OPTION(BY) ? "by" : "html");
        return STATUS_USAGE;
    }
    struct tb_history *history = history_open(options);
    if (history == NULL)
        return STATUS_FAILED;
    struct tb_report report;
    struct tb_error error;
    bool given = tb_report_open(&report, history, (int64_t)tb_epoch_us(), &error) &&
                 give(&report, options, &error);
    if (!given)
        complain("%s", error.text);
    tb_report_close(&report);
    tb_history_close(history);
    return given ? STATUS_OK : STATUS_FAILED;
}
