#include "top/frame.h"

#include <stdarg.h>
#include <stdlib.h>

#include "client/line.h"
#include "path_view.h"
#include "request.h"
#include "session_view.h"

#define DROPS_MAX 128
#define INCIDENTS_MAX 3
#define SECTION_OVERHEAD 2 /* a blank line and a heading */

enum section {
    WORST_PATHS,
    WORST,
    WORKERS,
    EVENTS,
    DROPS,
    ALARMS,
    SECTION_COUNT,
};

struct drop {
    const char *reason;
    uint64_t total, rate;
};

struct frame {
    const struct sample *sample;
    unsigned width;
    void (*emit)(enum tone tone, const char *line);
    struct drop drops[DROPS_MAX];
    unsigned drop_count;
    struct table table;
};

static PRINTF_LIKE(3) void draw(const struct frame *frame, enum tone tone, const char *format, ...)
{
    char raw[TB_LINE_MAX], text[TB_LINE_MAX];
    va_list args;
    va_start(args, format);
    vsnprintf(raw, sizeof(raw), format, args);
    va_end(args);
    struct tb_line line = tb_line_start(text, sizeof(text));
    tb_line_clean(&line, raw);
    text[text_fitting(text, frame->width)] = '\0';
    frame->emit(tone, text);
}

static struct table *frame_table(struct frame *frame)
{
    frame->table.width = frame->width;
    frame->table.one_line = true;
    frame->table.emit = frame->emit;
    return &frame->table;
}

static int compare_drops(const void *left, const void *right)
{
    const struct drop *a = left, *b = right;
    if (a->rate != b->rate)
        return a->rate < b->rate ? 1 : -1;
    return (a->total < b->total) - (a->total > b->total);
}

static void collect_drops(struct frame *frame)
{
    json_t *drops = json_object_get(frame->sample->stats, "drops"), *count;
    const json_t *before = json_object_get(frame->sample->previous, "drops");
    const char *reason;
    json_object_foreach (drops, reason, count) {
        if (json_integer_value(count) > 0 && frame->drop_count < DROPS_MAX)
            frame->drops[frame->drop_count++] =
                (struct drop){reason, json_integer_value(count),
                              sample_rate(frame->sample, drops, before, reason)};
    }
    qsort(frame->drops, frame->drop_count, sizeof(frame->drops[0]), compare_drops);
}

static struct phrase rate(const struct sample *sample, const json_t *now, const json_t *before,
                          const char *key)
{
    return phrase_count(sample_rate(sample, now, before, key));
}

#define TOTALS_LINES 3 /* and one for paths, if there are any */

static void draw_path_totals(const struct frame *frame)
{
    const struct sample *sample = frame->sample;
    struct phrase pairs =
        phrase("  Pairs: %s on standby  %s down", phrase_count(sample->pairs_on_standby).text,
               phrase_count(sample->pairs_down).text);
    if (sample->path_count > 0)
        draw(frame,
             sample->by_status[TB_PATH_DOWN] > 0                  ? TONE_BAD
             : sample->by_status[TB_PATH_UP] < sample->path_count ? TONE_WARNING
                                                                  : TONE_GOOD,
             "Paths      %s%s", path_counts(sample->by_status, "  ").text,
             sample->pairs_on_standby + sample->pairs_down > 0 ? pairs.text : "");
}

static struct phrase progress_of(const json_t *incident)
{
    uint64_t start_us = member_number(incident, "start_us");
    uint64_t end_us = member_number(incident, "end_us");
    uint64_t lasting = member_number(incident, "lasting");
    if (lasting == 0)
        return phrase("over after %s", phrase_age(end_us > start_us ? end_us - start_us : 0).text);
    if (lasting < member_number(incident, "outages"))
        return phrase("%s still down", phrase_count(lasting).text);
    return phrase("%s ago", phrase_since(start_us).text);
}

/* Returns how many lines it took. */
static unsigned draw_incidents(const struct frame *frame, unsigned height)
{
    const json_t *incidents = json_object_get(frame->sample->stats, "incidents");
    unsigned room = height / 4 < INCIDENTS_MAX ? height / 4 : INCIDENTS_MAX, lines = 0, more = 0;
    for (size_t i = 0; i < json_array_size(incidents); i++) {
        const json_t *incident = json_array_get(incidents, i);
        bool lasts = member_number(incident, "lasting") > 0;
        if (lines < room) {
            draw(frame, lasts ? TONE_BAD : TONE_PLAIN, lasts ? "%s; %s" : "%2$s: %1$s",
                 member_text(incident, "text"), progress_of(incident).text);
            lines++;
        } else {
            more += lasts;
        }
    }
    if (lines > 0 && more > 0)
        draw(frame, TONE_BAD, "and %u more; see 'treebeat incidents'", more);
    return lines + (lines > 0 && more > 0);
}

static void draw_title(const struct frame *frame)
{
    const json_t *stats = frame->sample->stats;
    if (stats != NULL)
        draw(frame, TONE_TITLE, "treebeatd %s  up %s  (q quits)", member_text(stats, "version"),
             phrase_age(member_number(stats, "uptime_us")).text);
    else
        draw(frame, TONE_TITLE, "treebeatd  (q quits)");
}

static void draw_totals(const struct frame *frame)
{
    const struct sample *sample = frame->sample;
    const json_t *stats = sample->stats, *before = sample->previous;
    const uint64_t *counts = sample->by_state;
    draw_path_totals(frame);
    draw(frame,
         sample->path_count > 0      ? TONE_PLAIN
         : counts[TB_STATE_DOWN] > 0 ? TONE_BAD
                                     : TONE_GOOD,
         "Sessions   %s up  %s down  %s init  %s admin-down",
         phrase_count(counts[TB_STATE_UP]).text, phrase_count(counts[TB_STATE_DOWN]).text,
         phrase_count(counts[TB_STATE_INIT]).text, phrase_count(counts[TB_STATE_ADMIN_DOWN]).text);
    if (stats == NULL) {
        draw(frame, TONE_WARNING, "No counters: %s", sample->problem.text);
        return;
    }
    uint64_t dropped = 0;
    for (unsigned i = 0; i < frame->drop_count; i++)
        dropped += frame->drops[i].rate;
    draw(frame, TONE_PLAIN, "Packets/s  %s in  %s accepted  %s out  %s dropped",
         rate(sample, stats, before, "rx_packets").text,
         rate(sample, stats, before, "accepted").text,
         rate(sample, stats, before, "tx_packets").text, phrase_count(dropped).text);
}

static void draw_workers(struct frame *frame, unsigned rows)
{
    static const struct column columns[] = {
        {.title = "WORKER"},
        {.title = "CORE", .right = true},
        {.title = "LOAD", .right = true},
        {.title = "SESSIONS", .right = true},
        {.title = "IN/s", .right = true},
        {.title = "OUT/s", .right = true},
        {.title = "STALL", .right = true},
        {.title = "BLIND", .right = true},
    };
    const struct sample *sample = frame->sample;
    table_start(&frame->table, columns, TB_COUNT(columns));
    for (unsigned i = 0; i < rows; i++) {
        const json_t *now = json_array_get(json_object_get(sample->stats, "workers"), i);
        const json_t *before = json_array_get(json_object_get(sample->previous, "workers"), i);
        unsigned percent = sample_rate(sample, now, before, "busy_us") / 10000;
        table_row(frame_table(frame), percent >= 90 ? TONE_WARNING : TONE_PLAIN,
                  (const char *[]){phrase_count(member_number(now, "worker")).text,
                                   phrase_count(member_number(now, "core")).text,
                                   phrase("%u%%", percent < 100 ? percent : 100).text,
                                   phrase_count(member_number(now, "sessions")).text,
                                   rate(sample, now, before, "rx_packets").text,
                                   rate(sample, now, before, "tx_packets").text,
                                   phrase_age(member_number(now, "longest_stall_us")).text,
                                   phrase_age(member_number(now, "blind_us")).text});
    }
    table_end(&frame->table);
}

static void draw_drops(struct frame *frame, unsigned rows)
{
    static const struct column columns[] = {{.title = "DROPS"},
                                            {.title = "PER SECOND", .right = true},
                                            {.title = "TOTAL", .right = true}};
    table_start(&frame->table, columns, TB_COUNT(columns));
    for (const struct drop *drop = frame->drops; drop < frame->drops + rows; drop++)
        table_row(frame_table(frame), drop->rate > 0 ? TONE_WARNING : TONE_PLAIN,
                  (const char *[]){drop->reason, phrase_count(drop->rate).text,
                                   phrase_count(drop->total).text});
    table_end(&frame->table);
}

static void draw_worst_paths(struct frame *frame, unsigned rows)
{
    path_table_start(&frame->table);
    for (unsigned i = 0; i < rows; i++)
        path_table_add(frame_table(frame), &frame->sample->worst_paths[i]);
    table_end(&frame->table);
}

static void draw_worst(struct frame *frame, unsigned rows)
{
    session_table_start(&frame->table);
    for (unsigned i = 0; i < rows; i++)
        session_table_row(frame_table(frame), &frame->sample->worst[i]);
    table_end(&frame->table);
}

static void draw_alarms(struct frame *frame, unsigned rows)
{
    draw(frame, TONE_TITLE, "ALARMS");
    for (unsigned i = 0; i < rows; i++) {
        const json_t *alarm = json_array_get(json_object_get(frame->sample->stats, "alarms"), i);
        draw(frame, TONE_BAD, "%s %s: %s", member_text(alarm, "alarm"), member_text(alarm, "name"),
             member_text(alarm, "message"));
    }
}

static void draw_events(struct frame *frame, unsigned rows)
{
    const size_t date = strlen("2000-01-01T"), seconds = strlen("00:00:00");
    draw(frame, TONE_TITLE, "RECENT EVENTS (UTC)");
    for (unsigned i = 1; i <= rows; i++) {
        const struct tb_event_info *event = &frame->sample->events[frame->sample->event_count - i];
        char text[TB_LINE_MAX];
        tb_event_text(event, text, sizeof(text));
        draw(frame, event_tone(event), "%.*s%s", (int)seconds, text + date, strchrnul(text, ' '));
    }
}

/* Deals the lines out one at a time, so that no section crowds out the others. */
static void share_lines(unsigned lines, const unsigned *wanted, unsigned *rows)
{
    for (bool dealt = true; dealt;) {
        dealt = false;
        for (unsigned i = 0; i < SECTION_COUNT; i++) {
            unsigned cost = rows[i] == 0 ? 1 + SECTION_OVERHEAD : 1;
            if (rows[i] < wanted[i] && cost <= lines) {
                rows[i]++;
                lines -= cost;
                dealt = true;
            }
        }
    }
}

void frame_draw(const struct sample *sample, unsigned width, unsigned height,
                void (*emit)(enum tone tone, const char *line))
{
    static const struct {
        enum section section;
        void (*draw)(struct frame *frame, unsigned rows);
    } order[] = {{WORST_PATHS, draw_worst_paths},
                 {ALARMS, draw_alarms},
                 {WORKERS, draw_workers},
                 {DROPS, draw_drops},
                 {WORST, draw_worst},
                 {EVENTS, draw_events}};
    struct frame frame = {.sample = sample, .width = width, .emit = emit};
    if (sample->reader == NULL) {
        draw(&frame, TONE_TITLE, "Waiting for treebeatd  (q quits)");
        draw(&frame, TONE_BAD, "%s", sample->problem.text);
        return;
    }
    collect_drops(&frame);
    draw_title(&frame);
    unsigned used = draw_incidents(&frame, height) + TOTALS_LINES + (sample->path_count > 0);
    draw_totals(&frame);

    unsigned rows[SECTION_COUNT] = {0};
    const unsigned wanted[SECTION_COUNT] = {
        [WORST_PATHS] = sample->worst_path_count,
        [WORST] = sample->worst_count,
        [WORKERS] = json_array_size(json_object_get(sample->stats, "workers")),
        [EVENTS] = sample->event_count,
        [DROPS] = frame.drop_count,
        [ALARMS] = json_array_size(json_object_get(sample->stats, "alarms")),
    };
    share_lines(height > used ? height - used : 0, wanted, rows);
    for (size_t i = 0; i < TB_COUNT(order); i++) {
        if (rows[order[i].section] > 0) {
            emit(TONE_PLAIN, "");
            order[i].draw(&frame, rows[order[i].section]);
        }
    }
}
