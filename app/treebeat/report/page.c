#include "report/page.h"

#include <stdlib.h>

#include "base/alloc.h"
#include "base/time.h"
#include "history/incidents.h"
#include "history/listing.h"
#include "moment.h"
#include "report/html.h"
#include "report/page_timeline.h"

#define WORST_PATHS 500
#define LANES_NAMED 4
#define TAGS_SHOWN_MAX 200
#define TIME_FORMAT "%Y-%m-%d %H:%M:%S"

static const char style[] =
#include "page.css.inc"
    ;
static const char script[] =
#include "page.js.inc"
    ;

struct page {
    FILE *out;
    const struct tb_report *report;
    struct tb_report_rows values, paths;
    struct tb_timeline timeline;
    struct tb_error *error;
};

static void write_filter(FILE *out, const char *option, const struct tb_texts *texts)
{
    for (unsigned i = 0; i < texts->count; i++) {
        fprintf(out, " <code>--%s ", option);
        html_text(out, texts->items[i], HTML_NAME_MAX);
        fputs("</code>", out);
    }
}

static void write_head(FILE *out, const struct tb_report *report,
                       const struct tb_path_filter *filter)
{
    fprintf(out,
            "<!DOCTYPE html>\n<html lang=en>\n<head>\n<meta charset=utf-8>\n"
            "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; img-src data:; "
            "style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n"
            "<meta name=viewport content='width=device-width, initial-scale=1'>\n"
            "<link rel=icon href='data:,'>\n<title>Availability, %s to %s</title>\n"
            "<style>\n%s</style>\n</head>\n<body>\n",
            figure_local_time(report->since_us, "%F").text,
            figure_local_time(report->until_us, "%F").text, style);
    fprintf(out, "<header><div><h1>Availability</h1>\n<p class=note>%s to %s ",
            figure_local_time(report->since_us, TIME_FORMAT).text,
            figure_local_time(report->until_us, TIME_FORMAT).text);
    html_text(out, figure_local_time(report->until_us, "%Z").text, HTML_NAME_MAX);
    fputs(report->history->filtered ? " &middot; only chosen paths" : "", out);
    write_filter(out, "name", &filter->names);
    write_filter(out, "path", &filter->globs);
    write_filter(out, "tag", &filter->tags);
    for (unsigned status = 0; status <= TB_PATH_ADMIN_DOWN; status++) {
        if (filter->statuses >> status & 1)
            fprintf(out, " <code>--status %s</code>", tb_path_status_word(status));
    }
    fputs("</p></div>\n<input id=filter type=search hidden aria-label=Filter "
          "placeholder='Filter by service, path, link or date'>\n</header>\n",
          out);
}

static void write_tile(FILE *out, const char *title, struct phrase figure, struct phrase note)
{
    fprintf(out, "<div><dt>%s</dt><dd>%s</dd><dd class=note>%s</dd></div>\n", title,
            figure.text[0] != '\0' ? figure.text : "&ndash;", note.text);
}

static void write_summary(const struct page *page)
{
    const struct tb_tally *total = &page->report->total;
    FILE *out = page->out;
    fputs("<dl id=summary>\n", out);
    write_tile(out, "Availability", figure_percent(total),
               phrase("of %s", phrase_counted(total->paths, "path").text));
    write_tile(out, "Incidents", phrase_count(page->timeline.incident_count),
               phrase("with %s", phrase_counted(total->outages, "outage").text));
    write_tile(out, "Longest outage", figure_rounded(total->longest_us),
               phrase("%s failed", phrase_counted(total->affected, "path").text));
    write_tile(out, "Administrative", phrase_count(total->admin_outages),
               phrase("outages that do not count"));
    write_tile(out, "Not watched", figure_rounded(page->report->unwatched_us),
               phrase("neither up nor down"));
    fputs("</dl>\n", out);
}

/* All are named, for the filter; the first few are shown. */
static void write_lanes(const struct page *page, uint64_t lanes)
{
    FILE *out = page->out;
    bool beyond = lanes >> TB_LANE_OF_REST & 1;
    unsigned count = 0;
    fputs("<td class=lanes data-lanes='", out);
    for (unsigned lane = 0; lane < TB_TIMELINE_LANES; lane++) {
        if (lanes >> lane & 1)
            fprintf(out, "%u ", lane);
    }
    fputs("'>", out);
    for (unsigned lane = 0; lane < TB_TIMELINE_LANES; lane++) {
        if (!(lanes >> lane & 1) || count++ >= LANES_NAMED)
            continue;
        fputs(count > 1 ? ", " : "", out);
        html_text(out, figure_key(&page->values.items[lane]), HTML_NAME_MAX / LANES_NAMED);
    }
    if (beyond)
        fputs(count > 0 ? " and others" : "others", out);
    else if (count > LANES_NAMED)
        fprintf(out, " and %u more", count - LANES_NAMED);
    fputs("</td>", out);
}

/* An outage that is alone is best told by its path. */
static void write_cause(const struct page *page, const struct tb_incident *incident,
                        int64_t subject)
{
    char text[TB_INCIDENT_LINE_MAX];
    bool alone = incident->paths + incident->sessions == 1, known = incident->diagnosis.count > 0;
    const struct tb_report_row *row =
        alone ? tb_report_row_of(page->report, &page->paths, subject) : NULL;
    fprintf(page->out, "<td class='cause%s'>", known ? "" : " nil");
    if (row != NULL) {
        fputs("only ", page->out);
        html_text(page->out, row->key, HTML_NAME_MAX);
        fputs(known ? ": " : "", page->out);
    }
    if (row == NULL || known)
        html_text(page->out, tb_diagnosis_text(&incident->diagnosis, text), sizeof(text));
    fputs("</td>", page->out);
}

static void write_incident(void *context, const struct tb_stored_incident *stored)
{
    const struct page *page = context;
    const struct tb_timeline_incident *counted = page->timeline.largest;
    while (counted->incident != (int64_t)stored->incident.id)
        counted++;
    FILE *out = page->out;
    int64_t start_us = stored->incident.start_us;
    fprintf(out, "<tr><td class=time>%s</td>", phrase_moment(start_us).text);
    write_cause(page, &stored->incident, counted->subject);
    write_lanes(page, counted->lanes);
    html_count_cell(out, counted->outages);
    if (stored->end_us == 0)
        fputs("<td class='n bad'>not over</td>", out);
    else
        html_duration_cell(out, stored->end_us > start_us ? stored->end_us - start_us : 0);
    fprintf(out, "<td class='n nil'>%lld</td></tr>\n", (long long)counted->incident);
}

static bool write_incidents(struct page *page)
{
    static const char *const titles[] = {"Began",    "Cause",   "Affected",
                                         ">Outages", ">Lasted", ">Number"};
    const struct tb_timeline *timeline = &page->timeline;
    html_section(page->out, "incidents", "Incidents",
                 "Outages that began at the same instant, the largest first. &ldquo;8 of 9&rdquo; "
                 "means that 8 paths with the value failed, and one stayed up.");
    fputs("<thead><tr>", page->out);
    html_titles(page->out, titles, TB_COUNT(titles));
    for (size_t i = 0; i < timeline->largest_count; i++) {
        if (!tb_history_incident(page->report->history, timeline->largest[i].incident,
                                 write_incident, page, page->error))
            return false;
    }
    struct phrase rest = phrase("These are the %zu largest of %s.", timeline->largest_count,
                                phrase_count(timeline->incident_count).text);
    html_section_end(page->out, timeline->incident_count == 0                        ? "None."
                                : timeline->largest_count < timeline->incident_count ? rest.text
                                                                                     : NULL);
    return true;
}

static void write_path(FILE *out, const struct tb_report_row *row, sqlite3_stmt *tags)
{
    fputs("<tr><td class=name>", out);
    html_text(out, row->key, HTML_NAME_MAX);
    fputs("</td><td class=tags><span>entry <b>", out);
    html_text(out, row->name, HTML_NAME_MAX);
    fputs("</b></span>", out);
    sqlite3_reset(tags);
    sqlite3_bind_int64(tags, 1, row->subject);
    for (int room = TAGS_SHOWN_MAX; room > 0 && sqlite3_step(tags) == SQLITE_ROW;) {
        fputs(" <span>", out);
        html_text(out, (const char *)sqlite3_column_text(tags, 0) ?: "", HTML_NAME_MAX);
        fputs(" <b>", out);
        html_text(out, (const char *)sqlite3_column_text(tags, 1) ?: "", room);
        fputs("</b></span>", out);
        room -= sqlite3_column_bytes(tags, 0) + sqlite3_column_bytes(tags, 1) + 8;
    }
    fputs("</td>", out);
    html_availability_cell(out, &row->tally);
    html_count_cell(out, row->tally.outages);
    html_duration_cell(out, row->tally.down_us);
    html_duration_cell(out, row->tally.longest_us);
    fputs("</tr>\n", out);
}

static bool write_paths(const struct page *page)
{
    static const char *const titles[] = {"Path",     "Tags",  ">Availability",
                                         ">Outages", ">Down", ">Longest"};
    sqlite3_stmt *tags = tb_history_prepare(
        page->report->history,
        "SELECT key, iif(tag.type = 'array', (SELECT group_concat(value, ' ') FROM "
        "json_each(tag.value)), value) FROM subjects, json_each(tags) AS tag WHERE subject = ?1",
        page->error);
    if (tags == NULL)
        return false;
    size_t shown = tb_min(page->paths.count, WORST_PATHS);
    html_section(page->out, "paths", "Worst paths", "The least available first.");
    fputs("<thead><tr>", page->out);
    html_titles(page->out, titles, TB_COUNT(titles));
    for (size_t i = 0; i < shown; i++)
        write_path(page->out, &page->paths.items[i], tags);
    struct phrase rest = phrase("These are the worst %zu of %s. <code>treebeat report --csv</code> "
                                "has them all.",
                                shown, phrase_count(page->paths.count).text);
    html_section_end(page->out, shown == 0                  ? "None."
                                : shown < page->paths.count ? rest.text
                                                            : NULL);
    return tb_history_finish(page->report->history, tags, page->error);
}

static bool write_body(struct page *page, const char *tag)
{
    write_summary(page);
    page_timeline(page->out, page->report, tag, &page->values, &page->timeline);
    if (!write_incidents(page) || !write_paths(page))
        return false;
    fprintf(page->out,
            "<footer class=note>Availability is 1 &minus; down / watched, summed over paths. Time "
            "that was not watched, administrative outages and the time before a path was first "
            "heard are left out. Made by treebeat " TB_VERSION ".</footer>\n"
            "<script>\n%s</script>\n</body>\n</html>\n",
            script);
    return true;
}

bool page_write(FILE *out, const struct tb_report *report, const char *tag,
                const struct tb_path_filter *filter, struct tb_error *error)
{
    struct page *page = tb_alloc(1, sizeof(*page));
    page->out = out;
    page->report = report;
    page->error = error;
    write_head(out, report, filter);
    bool written = tb_report_rows(report, tag, &page->values, error) &&
                   tb_report_rows(report, NULL, &page->paths, error) &&
                   tb_report_timeline(report, &page->values, &page->timeline, error) &&
                   write_body(page, tag);
    tb_report_rows_free(&page->values);
    tb_report_rows_free(&page->paths);
    free(page);
    return written;
}
