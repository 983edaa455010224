/* When each row had outages, and which incidents mattered most. */
#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "base/time.h"
#include "history/report_ledger.h"

#define WORDS (TB_TIMELINE_SLICES / 64)

/* Of one account. */
struct marks {
    uint64_t lanes;                     /* a bit for each that it is in */
    uint64_t down[WORDS], admin[WORDS]; /* a bit for each slice */
};

struct drawing {
    const struct tb_report *report;
    struct marks *marks;
    struct tb_timeline_incident *incidents; /* one may be here more than once, until merged */
    size_t incident_count, incident_capacity;
};

static int64_t slice_start_us(const struct tb_report *report, unsigned slice)
{
    tb_sum_us length_us = report->until_us - report->since_us;
    return report->since_us + (length_us * slice + TB_TIMELINE_SLICES - 1) / TB_TIMELINE_SLICES;
}

static unsigned slice_of(const struct tb_report *report, int64_t time_us)
{
    if (time_us <= report->since_us)
        return 0;
    return (tb_sum_us)(time_us - report->since_us) * TB_TIMELINE_SLICES /
           (report->until_us - report->since_us);
}

static void assign_lanes(struct drawing *drawing, const struct tb_report_rows *rows)
{
    for (size_t i = 0; i < rows->member_count; i++) {
        unsigned lane = tb_min(rows->places[rows->members[i].row], TB_LANE_OF_REST);
        drawing->marks[rows->members[i].account].lanes |= UINT64_C(1) << lane;
    }
}

static void merge(struct tb_timeline_incident *whole, const struct tb_timeline_incident *part)
{
    whole->outages += part->outages;
    whole->lanes |= part->lanes;
    whole->longest_us = part->longest_us > whole->longest_us ? part->longest_us : whole->longest_us;
}

/* The outages of one incident mostly follow each other. */
static void add_part(struct drawing *drawing, struct tb_timeline_incident part)
{
    size_t count = drawing->incident_count;
    if (count > 0 && drawing->incidents[count - 1].incident == part.incident) {
        merge(&drawing->incidents[count - 1], &part);
        return;
    }
    drawing->incidents =
        tb_grow(drawing->incidents, &drawing->incident_capacity, count + 1, sizeof(part));
    drawing->incidents[drawing->incident_count++] = part;
}

static void set_slices(const struct tb_report *report, uint64_t *slices, int64_t start_us,
                       int64_t end_us)
{
    unsigned first = slice_of(report, start_us), last = slice_of(report, end_us - 1);
    for (unsigned word = first / 64; start_us < end_us && word <= last / 64; word++)
        slices[word] |= (word == first / 64 ? UINT64_MAX << first % 64 : UINT64_MAX) &
                        (word == last / 64 ? UINT64_MAX >> (63 - last % 64) : UINT64_MAX);
}

static void mark(void *context, const struct tb_cut_outage *outage)
{
    struct drawing *drawing = context;
    struct marks *marks = &drawing->marks[outage->account - drawing->report->ledger->accounts];
    set_slices(drawing->report, outage->admin ? marks->admin : marks->down, outage->start_us,
               outage->end_us);
    if (outage->incident != 0)
        add_part(drawing, (struct tb_timeline_incident){outage->incident, 1, marks->lanes,
                                                        outage->account->subject,
                                                        outage->end_us - outage->start_us});
}

static void count_slices(uint32_t *counts, const uint64_t *slices)
{
    for (unsigned word = 0; word < WORDS; word++)
        for (uint64_t bits = slices[word]; bits != 0; bits &= bits - 1)
            counts[word * 64 + __builtin_ctzll(bits)]++;
}

static void draw(struct tb_timeline *timeline, const struct drawing *drawing, size_t index)
{
    const struct tb_ledger *ledger = drawing->report->ledger;
    const struct tb_period *periods = &ledger->periods[ledger->accounts[index].first_period];
    const struct marks *marks = &drawing->marks[index];
    uint64_t heard[WORDS] = {0};
    for (uint32_t i = 0; i < ledger->accounts[index].period_count; i++)
        set_slices(drawing->report, heard, periods[i].start_us, periods[i].end_us);
    for (uint64_t lanes = marks->lanes | UINT64_C(1) << TB_LANE_OF_ALL; lanes != 0;
         lanes &= lanes - 1) {
        struct tb_lane *lane = &timeline->lanes[__builtin_ctzll(lanes)];
        count_slices(lane->down, marks->down);
        count_slices(lane->admin, marks->admin);
        for (unsigned word = 0; word < WORDS; word++)
            lane->heard[word] |= heard[word];
    }
}

static int compare_latest(const void *left, const void *right)
{
    const struct tb_timeline_incident *a = left, *b = right;
    return (a->incident < b->incident) - (a->incident > b->incident);
}

static int compare_largest(const void *left, const void *right)
{
    const struct tb_timeline_incident *a = left, *b = right;
    if (a->outages != b->outages)
        return a->outages > b->outages ? -1 : 1;
    if (a->longest_us != b->longest_us)
        return a->longest_us > b->longest_us ? -1 : 1;
    return compare_latest(a, b);
}

static void pick_incidents(struct drawing *drawing, struct tb_timeline *timeline)
{
    struct tb_timeline_incident *all = drawing->incidents;
    if (!all)
        return;
    qsort(all, drawing->incident_count, sizeof(*all), compare_latest);
    size_t count = 1;
    for (size_t i = 1; i < drawing->incident_count; i++) {
        if (all[i].incident != all[count - 1].incident)
            all[count++] = all[i];
        else
            merge(&all[count - 1], &all[i]);
    }
    qsort(all, count, sizeof(*all), compare_largest);
    timeline->incident_count = count;
    timeline->largest_count = tb_min(count, TB_TIMELINE_INCIDENTS);
    memcpy(timeline->largest, all, timeline->largest_count * sizeof(*all));
}

bool tb_report_timeline(const struct tb_report *report, const struct tb_report_rows *rows,
                        struct tb_timeline *timeline, struct tb_error *error)
{
    size_t accounts = report->ledger->account_count;
    struct drawing drawing = {.report = report, .marks = tb_alloc(accounts, sizeof(struct marks))};
    memset(timeline, 0, sizeof(*timeline));
    assign_lanes(&drawing, rows);
    bool read = tb_ledger_each_outage(report, mark, &drawing, error);
    for (size_t i = 0; i < accounts; i++)
        draw(timeline, &drawing, i);
    pick_incidents(&drawing, timeline);
    free(drawing.marks);
    free(drawing.incidents);

    for (unsigned slice = 0; slice < TB_TIMELINE_SLICES; slice++) {
        int64_t start_us = slice_start_us(report, slice);
        int64_t end_us = slice_start_us(report, slice + 1);
        timeline->unwatched[slice] =
            tb_ledger_watched_us(report->ledger, start_us, end_us) < end_us - start_us;
    }
    return read;
}
