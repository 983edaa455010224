#include "report/page_timeline.h"

#include <time.h>

#include "base/time.h"
#include "report/html.h"

#define TICKS_MAX 7
#define SECOND_US INT64_C(1000000)
#define DAY 86400

enum shade {
    CLEAR,
    UNWATCHED,
    ADMIN,
    FEW,
    MANY,
    MOST,
    SHADES
};

static const char *const shade_classes[SHADES] = {"", "unwatched", "admin", "few", "many", "most"};

#define KEY(shade, words) " <span><i class=" shade "></i>" words "</span>"
static const char legend[] = "Paths that were down:" KEY("few", "under a tenth")
    KEY("many", "under half") KEY("most", "half or more") KEY("admin", "administratively")
        KEY("unwatched", "unwatched or unheard");

static enum shade shade_of(const struct tb_timeline *timeline, const struct tb_lane *lane,
                           unsigned slice, uint64_t paths)
{
    uint64_t down = lane->down[slice];
    if (down > 0)
        return 10 * down < paths ? FEW : 2 * down < paths ? MANY : MOST;
    if (timeline->unwatched[slice] || !(lane->heard[slice / 64] >> slice % 64 & 1))
        return UNWATCHED;
    return lane->admin[slice] > 0 ? ADMIN : CLEAR;
}

/* One stroke for each run of slices. */
static void draw_shade(FILE *out, const enum shade *shades, enum shade shade)
{
    bool begun = false;
    for (unsigned first = 0, end = 0; first < TB_TIMELINE_SLICES; first = end) {
        while (end < TB_TIMELINE_SLICES && shades[end] == shades[first])
            end++;
        if (shades[first] != shade)
            continue;
        if (!begun)
            fprintf(out, "<path class=%s d='", shade_classes[shade]);
        fprintf(out, "M%u 1h%u", first, end - first);
        begun = true;
    }
    fputs(begun ? "'/>" : "", out);
}

static void draw_lane(FILE *out, const struct tb_timeline *timeline, unsigned index, uint32_t paths)
{
    const struct tb_lane *lane = &timeline->lanes[index];
    enum shade shades[TB_TIMELINE_SLICES];
    fprintf(out, "<td class=lane><svg viewBox='0 0 %u 2' preserveAspectRatio=none data-down='",
            TB_TIMELINE_SLICES);
    for (unsigned slice = 0; slice < TB_TIMELINE_SLICES; slice++) {
        shades[slice] = shade_of(timeline, lane, slice, paths);
        fprintf(out, "%.0u,", lane->down[slice]); /* nothing for 0 */
    }
    fputs("'>", out);
    for (enum shade shade = UNWATCHED; shade < SHADES; shade++)
        draw_shade(out, shades, shade);
    fputs("</svg></td>", out);
}

static int64_t utc_offset_us(int64_t time_us)
{
    struct tm local = {0};
    localtime_r(&(time_t){time_us / SECOND_US}, &local);
    return local.tm_gmtoff * SECOND_US;
}

static int64_t tick_step_s(int64_t length_us)
{
    static const int64_t steps[] = {1,   2,   5,    10,   15,   30,    60,    120,   300,
                                    600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY};
    int64_t least = length_us / SECOND_US / TICKS_MAX + 1;
    for (size_t i = 0; i < TB_COUNT(steps); i++) {
        if (steps[i] >= least)
            return steps[i];
    }
    return (least + DAY - 1) / DAY * DAY;
}

/* Ticks are at round local times, whatever summer time does in between. */
static void draw_axis(FILE *out, const struct tb_report *report)
{
    int64_t length_us = report->until_us - report->since_us;
    int64_t step = tick_step_s(length_us), step_us = step * SECOND_US;
    int64_t local_us = (report->since_us + utc_offset_us(report->since_us)) / step_us * step_us;
    fputs("<th class=lane><div class=axis>", out);
    for (unsigned i = 0; length_us > 0 && i <= TICKS_MAX + 1; i++, local_us += step_us) {
        int64_t time_us = local_us - utc_offset_us(local_us - utc_offset_us(local_us));
        double percent = 100 * (double)(time_us - report->since_us) / (double)length_us;
        const char *format = local_us / SECOND_US % DAY == 0 ? "%b %-d"
                             : step >= 60                    ? "%H:%M"
                                                             : "%H:%M:%S";
        if (percent >= 0 && percent < 94)
            fprintf(out, "<span style='left:%.2f%%'>%s</span>", percent,
                    figure_local_time(time_us, format).text);
    }
    fputs("</div></th>", out);
}

static void draw_row(FILE *out, const struct tb_timeline *timeline, unsigned lane, const char *key,
                     const struct tb_tally *tally)
{
    fprintf(out, "<tr%s><td class=name>", lane == TB_LANE_OF_ALL ? " class=total" : "");
    html_text(out, key, HTML_NAME_MAX);
    fputs("</td>", out);
    draw_lane(out, timeline, lane, tally->paths);
    html_availability_cell(out, tally);
    html_count_cell(out, tally->paths);
    html_count_cell(out, tally->outages);
    html_duration_cell(out, tally->down_us);
    fputs("</tr>\n", out);
}

void page_timeline(FILE *out, const struct tb_report *report, const char *tag,
                   const struct tb_report_rows *rows, const struct tb_timeline *timeline)
{
    static const char *const titles[] = {">Availability", ">Paths", ">Outages", ">Down, summed"};
    size_t shown = tb_min(rows->count, TB_TIMELINE_LANES);
    html_section(out, "timeline", phrase("Outages by %s", tag).text, legend);
    fprintf(out, "<thead data-since=%lld data-until=%lld data-offsets='",
            (long long)report->since_us / 1000, (long long)report->until_us / 1000);
    for (unsigned slice = 0; slice < TB_TIMELINE_SLICES; slice++) {
        int64_t slice_us = (report->until_us - report->since_us) / TB_TIMELINE_SLICES;
        fprintf(out, "%lld,",
                (long long)(utc_offset_us(report->since_us + slice * slice_us) / SECOND_US / 60));
    }
    fputs("'><tr><th class=tag>", out);
    html_text(out, tag, HTML_NAME_MAX);
    fputs("</th>", out);
    draw_axis(out, report);
    html_titles(out, titles, TB_COUNT(titles));
    draw_row(out, timeline, TB_LANE_OF_ALL, "All paths", &report->total);
    for (size_t i = 0; i < shown; i++)
        draw_row(out, timeline, i, figure_key(&rows->items[i]), &rows->items[i].tally);
    struct phrase rest =
        phrase("These are the %zu least available of %s.", shown, phrase_count(rows->count).text);
    html_section_end(out, shown < rows->count ? rest.text : NULL);
}
