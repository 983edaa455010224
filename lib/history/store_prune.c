/*
 * The history is cut at one instant: all that ended before it goes, and so does the claim to have
 * watched then. Or losing old outages would raise the availability.
 */
#include "history/schema.h"
#include "history/store_state.h"

#define ROWS_AT_ONCE 500
#define ROWS_FOR_AGE 20000 /* in a transaction */
#define ROWS_FOR_SIZE 100000
#define PAGES_AT_ONCE "4096"
#define AGE_EVERY_MOST_US INT64_C(600000000)
#define CUTS_IN_HISTORY 32
#define CUT_LEAST_US 1000
#define SHRINK_RETRY_US 10000000

static int64_t changes(const struct tb_store *store)
{
    return store->failure == SQLITE_OK ? sqlite3_changes64(store->db) : 0;
}

static int64_t delete_outages_and_events(struct tb_store *store, int64_t cut_us)
{
    TB_SQL(store,
           "DELETE FROM events WHERE rowid IN (SELECT rowid FROM events WHERE time_us < ? LIMIT ?)",
           cut_us, ROWS_AT_ONCE);
    int64_t count = changes(store);
    for (int digits = 1; digits <= TB_LENGTH_DIGITS_MAX; digits++) {
        TB_SQL(store,
               "DELETE FROM outages WHERE outage IN (SELECT outage FROM outages "
               "WHERE length(end_us - start_us) = ?1 AND start_us < ?2 AND end_us < ?2 LIMIT ?3)",
               digits, cut_us, ROWS_AT_ONCE);
        count += changes(store);
    }
    return count;
}

#define OLD_INCIDENTS "(SELECT incident FROM incidents WHERE end_us < ?1 ORDER BY end_us LIMIT ?2)"
#define OLD_PERIODS "FROM periods WHERE end_us < ?1 ORDER BY end_us LIMIT ?2)"

static int64_t delete_incidents_and_subjects(struct tb_store *store, int64_t cut_us)
{
    TB_SQL(store, "DELETE FROM causes WHERE incident IN " OLD_INCIDENTS, cut_us, ROWS_AT_ONCE);
    TB_SQL(store, "DELETE FROM incidents WHERE incident IN " OLD_INCIDENTS, cut_us, ROWS_AT_ONCE);
    int64_t count = changes(store);
    TB_SQL(store,
           "DELETE FROM subjects WHERE subject IN (SELECT subject " OLD_PERIODS
           " AND NOT EXISTS (SELECT 1 FROM periods WHERE subject = subjects.subject "
           "AND (end_us IS NULL OR end_us >= ?1))",
           cut_us, ROWS_AT_ONCE);
    TB_SQL(
        store,
        "DELETE FROM periods WHERE (subject, start_us) IN (SELECT subject, start_us " OLD_PERIODS,
        cut_us, ROWS_AT_ONCE);
    return count + changes(store);
}

/* Returns how many rows went; 0 if nothing is left from before the cut. */
static int64_t delete_some(struct tb_store *store, int64_t cut_us)
{
    return delete_outages_and_events(store, cut_us) ?: delete_incidents_and_subjects(store, cut_us);
}

/* The last watch stays, if only as an instant. */
static void cut_watches(struct tb_store *store, int64_t cut_us)
{
    TB_SQL(store,
           "DELETE FROM watched WHERE start_us < ?1 AND end_us <= ?1 "
           "AND start_us < (SELECT max(start_us) FROM watched)",
           cut_us);
    TB_SQL(store, "UPDATE OR IGNORE watched SET start_us = min(?1, end_us) WHERE start_us < ?1",
           cut_us);
}

static void prune_by_age(struct tb_store *store)
{
    int64_t keep_us = (int64_t)store->options.keep_us, now_us = store->facts.last_us;
    int64_t every_us = keep_us / 100 < AGE_EVERY_MOST_US ? keep_us / 100 : AGE_EVERY_MOST_US;
    if (keep_us == 0 || now_us <= keep_us ||
        (uint64_t)(now_us - store->aged_us) < (uint64_t)every_us)
        return;
    cut_watches(store, now_us - keep_us);
    for (int64_t total = 0, count; (count = delete_some(store, now_us - keep_us)) > 0;) {
        if ((total += count) >= ROWS_FOR_AGE) {
            store->facts.pruning = true;
            return;
        }
    }
    store->aged_us = now_us;
}

static int64_t pages(struct tb_store *store, const char *pragma)
{
    return tb_sql(store, pragma) ? tb_sql_column(store, 0) : 0;
}

static int64_t file_pages(struct tb_store *store)
{
    return pages(store, "PRAGMA page_count");
}

static int64_t free_pages(struct tb_store *store)
{
    return pages(store, "PRAGMA freelist_count");
}

/* The rest of `max-size` is for SQLite's log. */
static int64_t pages_allowed(const struct tb_store *store)
{
    return ((int64_t)store->options.max_bytes - 2 * tb_store_log_bytes(store)) / store->page_bytes;
}

static bool fits(struct tb_store *store)
{
    return file_pages(store) - free_pages(store) <= pages_allowed(store);
}

/* Moves the cut on in steps that shorten, so that a storm in the last minute goes last. */
static void prune_by_size(struct tb_store *store)
{
    int64_t now_us = store->facts.last_us, total = 0;
    if (store->facts.oversize && (uint64_t)(now_us - store->shrunk_us) < SHRINK_RETRY_US)
        return;
    store->facts.oversize = false;
    if (fits(store) || !tb_sql(store, "SELECT start_us FROM watched ORDER BY start_us LIMIT 1"))
        return;
    for (int64_t cut_us = tb_sql_column(store, 0); store->failure == SQLITE_OK;) {
        int64_t count = delete_some(store, cut_us);
        if (count > 0) {
            cut_watches(store, cut_us);
            if (fits(store))
                return;
            if ((total += count) >= ROWS_FOR_SIZE) {
                store->facts.pruning = true;
                return;
            }
        } else if (cut_us < now_us) {
            cut_us += tb_later((now_us - cut_us) / CUTS_IN_HISTORY, CUT_LEAST_US);
        } else {
            store->facts.oversize = true;
            store->shrunk_us = now_us;
            return;
        }
    }
}

void tb_store_prune(struct tb_store *store)
{
    store->facts.pruning = false;
    prune_by_age(store);
    prune_by_size(store);
    if (file_pages(store) <= pages_allowed(store) || free_pages(store) == 0)
        return;
    for (bool more = tb_sql(store, "PRAGMA incremental_vacuum(" PAGES_AT_ONCE ")"); more;)
        more = tb_sql_next_row(store);
    store->facts.pruning |= file_pages(store) > pages_allowed(store) && free_pages(store) > 0;
}
