/* What a report has read of the history. */
#pragma once

#include "history/report.h"

struct tb_watch {
    int64_t start_us, end_us;
    int64_t before_us; /* the length of all earlier ones */
};

/* A time in which a subject was configured and had been heard. */
struct tb_period {
    int64_t start_us, end_us;
};

struct tb_account {
    int64_t subject;
    uint32_t first_period, period_count;
    struct tb_tally tally;
};

struct tb_membership {
    uint32_t account, row; /* its index; its number */
};

struct tb_ledger {
    struct tb_watch *watches;    /* in order */
    struct tb_account *accounts; /* by subject */
    struct tb_period *periods;
    size_t watch_count, watch_capacity, account_count, account_capacity, period_count,
        period_capacity;
};

/* Cut to the report's time. */
struct tb_cut_outage {
    struct tb_account *account;
    int64_t start_us, end_us;
    int64_t incident; /* or 0 */
    bool admin;
};

/* NULL for a subject that was not chosen, or not configured in the report's time. */
struct tb_account *tb_ledger_account(const struct tb_ledger *ledger, int64_t subject);
int64_t tb_ledger_watched_us(const struct tb_ledger *ledger, int64_t start_us, int64_t end_us);
bool tb_ledger_each_outage(const struct tb_report *report,
                           void (*take)(void *context, const struct tb_cut_outage *outage),
                           void *context, struct tb_error *error);
void tb_tally_add(struct tb_tally *sum, const struct tb_tally *part);
