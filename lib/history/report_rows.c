/* A report's accounts, by subject or by the values of a tag. */
#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "history/report_ledger.h"

/* Each gives a subject, a key and a name. */
static const char by_subject[] =
    "SELECT subject, coalesce(path, name || coalesce(' ' || peer, '') || "
    "coalesce(' ' || label, '') || coalesce(' ' || \"group\", '') || "
    "coalesce(' #' || discriminator, '')), name FROM chosen_subjects";

/* A column of the inventory comes before what treebeat knows by the same name. */
#define IS_OWN_TAG ":tag IN ('entry', 'port', 'head')"
static const char by_tag[] =
    "SELECT subject, coalesce(one.value, tag.value, "
    "CASE :tag WHEN 'entry' THEN name WHEN 'port' THEN port WHEN 'head' THEN peer END, ''), NULL "
    "FROM chosen_subjects LEFT JOIN json_each(tags) AS tag ON tag.key = :tag "
    "LEFT JOIN json_each(CASE tag.type WHEN 'array' THEN tag.value END) AS one "
    "WHERE chosen_subjects.path IS NOT NULL OR " IS_OWN_TAG;

static const char tag_in_use[] = "SELECT 1 WHERE " IS_OWN_TAG " OR EXISTS "
                                 "(SELECT 1 FROM subjects, json_each(tags) WHERE key = :tag)";

/* In a tree, which finds a value's row. */
struct known_value {
    const char *key;
    uint32_t number;
};

static sqlite3_stmt *prepare(const struct tb_report *report, const char *sql, const char *tag,
                             struct tb_error *error)
{
    sqlite3_stmt *statement = tb_history_prepare(report->history, sql, error);
    if (statement && tag)
        sqlite3_bind_text(statement, sqlite3_bind_parameter_index(statement, ":tag"), tag, -1,
                          SQLITE_STATIC);
    return statement;
}

bool tb_report_has_tag(const struct tb_report *report, const char *tag)
{
    struct tb_error error;
    sqlite3_stmt *row = prepare(report, tag_in_use, tag, &error);
    bool found = row && sqlite3_step(row) == SQLITE_ROW;
    sqlite3_finalize(row);
    return found;
}

static char *copy(const unsigned char *text)
{
    size_t size = text ? strlen((const char *)text) + 1 : 0;
    return text ? memcpy(tb_alloc(size, 1), text, size) : NULL;
}

static double share_down(const struct tb_tally *tally)
{
    return tally->down_us > 0 ? (double)tally->down_us / (double)tally->watched_us : 0;
}

/* Those that were never watched come after all that had an outage, and before the rest. */
static int compare_rows(const void *left, const void *right)
{
    const struct tb_report_row *a = left, *b = right;
    double a_down = share_down(&a->tally), b_down = share_down(&b->tally);
    if (a_down != b_down)
        return a_down > b_down ? -1 : 1;
    if (a->tally.outages != b->tally.outages)
        return a->tally.outages > b->tally.outages ? -1 : 1;
    if ((a->tally.watched_us > 0) != (b->tally.watched_us > 0))
        return a->tally.watched_us > 0 ? 1 : -1;
    int order = strverscmp(a->key, b->key);
    return order != 0 ? order : (a->subject > b->subject) - (a->subject < b->subject);
}

static struct tb_report_row *add_row(struct tb_report_rows *rows, sqlite3_stmt *found,
                                     int64_t subject)
{
    rows->items = tb_grow(rows->items, &rows->capacity, rows->count + 1, sizeof(*rows->items));
    rows->items[rows->count] = (struct tb_report_row){.key = copy(sqlite3_column_text(found, 1)),
                                                      .name = copy(sqlite3_column_text(found, 2)),
                                                      .subject = subject,
                                                      .number = rows->count};
    return &rows->items[rows->count++];
}

static int compare_values(const void *a, const void *b)
{
    return strcmp(((const struct known_value *)a)->key, ((const struct known_value *)b)->key);
}

static struct tb_report_row *row_of_value(struct tb_report_rows *rows, sqlite3_stmt *found,
                                          void **tree)
{
    struct known_value wanted = {.key = (const char *)sqlite3_column_text(found, 1)};
    struct known_value **known = tfind(&wanted, tree, compare_values);
    if (known)
        return &rows->items[(*known)->number];
    struct tb_report_row *row = add_row(rows, found, 0);
    struct known_value *value = tb_alloc(1, sizeof(*value));
    *value = (struct known_value){row->key, row->number};
    tsearch(value, tree, compare_values);
    return row;
}

/* A subject counts once, though its `via` may name a node twice. */
static bool add_member(struct tb_report_rows *rows, struct tb_membership member)
{
    for (size_t i = rows->member_count; i-- > 0 && rows->members[i].account == member.account;)
        if (rows->members[i].row == member.row)
            return false;
    rows->members =
        tb_grow(rows->members, &rows->member_capacity, rows->member_count + 1, sizeof(member));
    rows->members[rows->member_count++] = member;
    return true;
}

bool tb_report_rows(const struct tb_report *report, const char *tag, struct tb_report_rows *rows,
                    struct tb_error *error)
{
    *rows = (struct tb_report_rows){0};
    void *tree = NULL;
    sqlite3_stmt *found = prepare(report, tag ? by_tag : by_subject, tag, error);
    while (found && sqlite3_step(found) == SQLITE_ROW) {
        struct tb_account *account =
            tb_ledger_account(report->ledger, sqlite3_column_int64(found, 0));
        if (!account || !sqlite3_column_text(found, 1))
            continue;
        struct tb_report_row *row =
            tag ? row_of_value(rows, found, &tree) : add_row(rows, found, account->subject);
        if (add_member(rows,
                       (struct tb_membership){account - report->ledger->accounts, row->number}))
            tb_tally_add(&row->tally, &account->tally);
    }
    tdestroy(tree, free);
    if (rows->count > 0)
        qsort(rows->items, rows->count, sizeof(*rows->items), compare_rows);
    rows->places = tb_alloc(rows->count, sizeof(*rows->places));
    for (size_t i = 0; i < rows->count; i++)
        rows->places[rows->items[i].number] = i;
    return found && tb_history_finish(report->history, found, error);
}

const struct tb_report_row *tb_report_row_of(const struct tb_report *report,
                                             const struct tb_report_rows *rows, int64_t subject)
{
    const struct tb_account *account = tb_ledger_account(report->ledger, subject);
    size_t index = account ? (size_t)(account - report->ledger->accounts) : SIZE_MAX;
    for (size_t i = 0; i < rows->member_count; i++)
        if (rows->members[i].account == index)
            return &rows->items[rows->places[rows->members[i].row]];
    return NULL;
}

void tb_report_rows_free(struct tb_report_rows *rows)
{
    for (size_t i = 0; i < rows->count; i++) {
        free(rows->items[i].key);
        free(rows->items[i].name);
    }
    free(rows->items);
    free(rows->places);
    free(rows->members);
}
