/* Availability from the history, for the subjects and the time that a query has chosen. */
#pragma once

#include <stddef.h>

#include "history/query.h"

/* A million paths are watched for more than 2^64 microseconds in a year. */
typedef __int128 tb_sum_us;

/* Of one subject, or summed. Time in which it was configured is in exactly one of the last four. */
struct tb_tally {
    uint32_t paths, affected; /* subjects; and those that had an outage */
    uint64_t outages, admin_outages;
    int64_t longest_us;
    tb_sum_us down_us;    /* within the watched time */
    tb_sum_us watched_us; /* up or down */
    tb_sum_us unwatched_us, admin_us, unheard_us;
};

struct tb_report_row {
    char *key;       /* a path, a session or a tag's value; empty for the paths without the tag */
    char *name;      /* the entry of a path or a session; else NULL */
    int64_t subject; /* likewise; else 0 */
    uint32_t number; /* from 0, in the order of reading */
    struct tb_tally tally;
};

/* The least available first. */
struct tb_report_rows {
    struct tb_report_row *items;
    size_t count, capacity;
    uint32_t *places;              /* in `items`, by number */
    struct tb_membership *members; /* which subject is in which row */
    size_t member_count, member_capacity;
};

struct tb_report {
    struct tb_history *history;
    int64_t since_us, until_us; /* what was chosen, cut to what the history covers */
    int64_t unwatched_us;       /* of that */
    struct tb_tally total;
    struct tb_ledger *ledger;
};

/* An end that was asked for beyond the history's counts as unwatched, up to `now_us`. Close it even
 * after a failure. */
bool tb_report_open(struct tb_report *report, struct tb_history *history, int64_t now_us,
                    struct tb_error *error);
void tb_report_close(struct tb_report *report);

/* Whether any subject has the tag. Besides the inventory's there are entry, port and head. */
bool tb_report_has_tag(const struct tb_report *report, const char *tag);
/* A row for each value of the tag; for NULL, for each subject. Free them even after a failure. */
bool tb_report_rows(const struct tb_report *report, const char *tag, struct tb_report_rows *rows,
                    struct tb_error *error);
/* Among rows for each subject; NULL if it has none. */
const struct tb_report_row *tb_report_row_of(const struct tb_report *report,
                                             const struct tb_report_rows *rows, int64_t subject);
void tb_report_rows_free(struct tb_report_rows *rows);

#define TB_TIMELINE_LANES 60
#define TB_LANE_OF_REST TB_TIMELINE_LANES
#define TB_LANE_OF_ALL (TB_TIMELINE_LANES + 1)
#define TB_TIMELINE_SLICES 192
#define TB_TIMELINE_INCIDENTS 200

/* How many subjects had an outage at some instant of each slice. */
struct tb_lane {
    uint32_t down[TB_TIMELINE_SLICES], admin[TB_TIMELINE_SLICES];
    uint64_t heard[TB_TIMELINE_SLICES / 64]; /* a bit for each: any was configured and heard */
};

struct tb_timeline_incident {
    int64_t incident;
    uint64_t outages; /* those that are in the report */
    uint64_t lanes;   /* a bit for each that they are in */
    int64_t subject;  /* of one of them */
    int64_t longest_us;
};

/* The report's time in equal slices, at a size that does not depend on the history's. */
struct tb_timeline {
    struct tb_lane lanes[TB_LANE_OF_ALL + 1];                   /* the first rows have one each */
    bool unwatched[TB_TIMELINE_SLICES];                         /* in part, at least */
    struct tb_timeline_incident largest[TB_TIMELINE_INCIDENTS]; /* in that order */
    size_t largest_count, incident_count;
};

bool tb_report_timeline(const struct tb_report *report, const struct tb_report_rows *rows,
                        struct tb_timeline *timeline, struct tb_error *error);
