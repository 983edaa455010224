/* Each subject's time, shared out in whole microseconds. */
#include "history/report_ledger.h"

#include <stdlib.h>

#include "base/alloc.h"

/* The end of the last watched time trails the clock while the daemon runs. */
#define WRITER_LAG_US 5000000

static int64_t clamp(int64_t value, int64_t least, int64_t most)
{
    return value < least ? least : value > most ? most : value;
}

/* A column's time within the report's. NULL has not come yet. */
static int64_t time_at(const struct tb_report *report, sqlite3_stmt *row, int column)
{
    if (sqlite3_column_type(row, column) == SQLITE_NULL)
        return report->until_us;
    return clamp(sqlite3_column_int64(row, column), report->since_us, report->until_us);
}

static int64_t watched_before_us(const struct tb_ledger *ledger, int64_t time_us)
{
    size_t low = 0, high = ledger->watch_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (ledger->watches[middle].start_us <= time_us)
            low = middle + 1;
        else
            high = middle;
    }
    if (low == 0)
        return 0;
    const struct tb_watch *watch = &ledger->watches[low - 1];
    return watch->before_us + clamp(time_us, watch->start_us, watch->end_us) - watch->start_us;
}

int64_t tb_ledger_watched_us(const struct tb_ledger *ledger, int64_t start_us, int64_t end_us)
{
    return watched_before_us(ledger, end_us) - watched_before_us(ledger, start_us);
}

static int compare_subject(const void *subject, const void *account)
{
    int64_t a = *(const int64_t *)subject, b = ((const struct tb_account *)account)->subject;
    return (a > b) - (a < b);
}

struct tb_account *tb_ledger_account(const struct tb_ledger *ledger, int64_t subject)
{
    if (ledger->account_count == 0)
        return NULL;
    /* Subjects are numbered without gaps until some are chosen or forgotten. */
    uint64_t guess = (uint64_t)subject - (uint64_t)ledger->accounts[0].subject;
    if (guess < ledger->account_count && ledger->accounts[guess].subject == subject)
        return &ledger->accounts[guess];
    return bsearch(&subject, ledger->accounts, ledger->account_count, sizeof(*ledger->accounts),
                   compare_subject);
}

static bool read_watches(struct tb_report *report, struct tb_error *error)
{
    struct tb_ledger *ledger = report->ledger;
    sqlite3_stmt *row = tb_history_prepare(
        report->history,
        "SELECT start_us, end_us FROM watched WHERE end_us >= :since AND start_us <= :until "
        "ORDER BY start_us",
        error);
    for (int64_t before_us = 0; row && sqlite3_step(row) == SQLITE_ROW;) {
        struct tb_watch watch = {time_at(report, row, 0), time_at(report, row, 1), before_us};
        ledger->watches = tb_grow(ledger->watches, &ledger->watch_capacity, ledger->watch_count + 1,
                                  sizeof(watch));
        ledger->watches[ledger->watch_count++] = watch;
        before_us += watch.end_us - watch.start_us;
    }
    return row && tb_history_finish(report->history, row, error);
}

static struct tb_tally *add_period(struct tb_ledger *ledger, int64_t subject,
                                   struct tb_period period)
{
    size_t count = ledger->account_count;
    if (count == 0 || ledger->accounts[count - 1].subject != subject) {
        ledger->accounts = tb_grow(ledger->accounts, &ledger->account_capacity, count + 1,
                                   sizeof(*ledger->accounts));
        ledger->accounts[ledger->account_count++] =
            (struct tb_account){subject, ledger->period_count, 0, {.paths = 1}};
    }
    ledger->periods = tb_grow(ledger->periods, &ledger->period_capacity, ledger->period_count + 1,
                              sizeof(period));
    ledger->periods[ledger->period_count++] = period;
    struct tb_account *account = &ledger->accounts[ledger->account_count - 1];
    account->period_count++;
    return &account->tally;
}

static bool read_periods(struct tb_report *report, struct tb_error *error)
{
    sqlite3_stmt *row = tb_history_prepare(
        report->history,
        "SELECT subject, start_us, heard_us, end_us FROM chosen_subjects "
        "CROSS JOIN periods USING (subject) "
        "WHERE start_us <= :until AND (end_us IS NULL OR end_us > :since) ORDER BY subject",
        error);
    while (row && sqlite3_step(row) == SQLITE_ROW) {
        int64_t start_us = time_at(report, row, 1), end_us = time_at(report, row, 3);
        int64_t heard_us = clamp(time_at(report, row, 2), start_us, end_us);
        struct tb_tally *tally = add_period(report->ledger, sqlite3_column_int64(row, 0),
                                            (struct tb_period){heard_us, end_us});
        int64_t unheard_us = tb_ledger_watched_us(report->ledger, start_us, heard_us);
        int64_t watched_us = tb_ledger_watched_us(report->ledger, heard_us, end_us);
        tally->unheard_us += unheard_us;
        tally->watched_us += watched_us;
        tally->unwatched_us += end_us - start_us - unheard_us - watched_us;
    }
    return row && tb_history_finish(report->history, row, error);
}

bool tb_ledger_each_outage(const struct tb_report *report,
                           void (*take)(void *context, const struct tb_cut_outage *outage),
                           void *context, struct tb_error *error)
{
    sqlite3_stmt *row = tb_history_prepare(
        report->history, "SELECT subject, start_us, end_us, incident, admin FROM chosen_outages",
        error);
    while (row && sqlite3_step(row) == SQLITE_ROW) {
        struct tb_cut_outage outage = {
            tb_ledger_account(report->ledger, sqlite3_column_int64(row, 0)),
            time_at(report, row, 1), time_at(report, row, 2), sqlite3_column_int64(row, 3),
            sqlite3_column_int(row, 4)};
        /* One that only borders on a month belongs to the month next to it. */
        if (outage.account &&
            (outage.start_us < outage.end_us || report->since_us == report->until_us))
            take(context, &outage);
    }
    return row && tb_history_finish(report->history, row, error);
}

/* Only what its periods have counted as watched can be down. */
static int64_t counted_us(const struct tb_ledger *ledger, const struct tb_cut_outage *outage)
{
    const struct tb_period *periods = &ledger->periods[outage->account->first_period];
    int64_t sum_us = 0;
    for (uint32_t i = 0; i < outage->account->period_count; i++)
        sum_us += tb_ledger_watched_us(
            ledger, clamp(outage->start_us, periods[i].start_us, periods[i].end_us),
            clamp(outage->end_us, periods[i].start_us, periods[i].end_us));
    return sum_us;
}

static void charge(void *ledger, const struct tb_cut_outage *outage)
{
    struct tb_tally *tally = &outage->account->tally;
    int64_t length_us = counted_us(ledger, outage);
    if (outage->admin) {
        tally->admin_outages++;
        tally->admin_us += length_us;
        tally->watched_us -= length_us;
        return;
    }
    tally->affected = 1;
    tally->outages++;
    tally->down_us += length_us;
    if (length_us > tally->longest_us)
        tally->longest_us = length_us;
}

void tb_tally_add(struct tb_tally *sum, const struct tb_tally *part)
{
    sum->paths += part->paths;
    sum->affected += part->affected;
    sum->outages += part->outages;
    sum->admin_outages += part->admin_outages;
    sum->down_us += part->down_us;
    sum->watched_us += part->watched_us;
    sum->unwatched_us += part->unwatched_us;
    sum->admin_us += part->admin_us;
    sum->unheard_us += part->unheard_us;
    if (part->longest_us > sum->longest_us)
        sum->longest_us = part->longest_us;
}

bool tb_report_open(struct tb_report *report, struct tb_history *history, int64_t now_us,
                    struct tb_error *error)
{
    bool beyond = history->until_us < TB_HISTORY_END && history->last_us > 0 &&
                  now_us > history->last_us + WRITER_LAG_US;
    int64_t end_us = beyond ? now_us : history->last_us;
    *report =
        (struct tb_report){.history = history, .ledger = tb_alloc(1, sizeof(*report->ledger))};
    report->since_us = clamp(history->since_us, history->first_us, TB_HISTORY_END);
    report->until_us = clamp(history->until_us, 0, end_us);
    if (report->until_us < report->since_us) {
        report->until_us = report->since_us;
        return true;
    }
    if (!read_watches(report, error) || !read_periods(report, error) ||
        !tb_ledger_each_outage(report, charge, report->ledger, error))
        return false;
    report->unwatched_us = report->until_us - report->since_us -
                           tb_ledger_watched_us(report->ledger, report->since_us, report->until_us);
    for (size_t i = 0; i < report->ledger->account_count; i++)
        tb_tally_add(&report->total, &report->ledger->accounts[i].tally);
    return true;
}

void tb_report_close(struct tb_report *report)
{
    free(report->ledger->watches);
    free(report->ledger->accounts);
    free(report->ledger->periods);
    free(report->ledger);
}
