/* What the listings of outages, incidents and events share. */
#pragma once

#include "client/line.h"
#include "history/query.h"
#include "table.h"

struct listing {
    struct tb_history *history;
    bool json;
    uint64_t count; /* of items so far */
    struct table table;
};

struct listing_kind {
    const char *sql;
    const struct column *columns;
    unsigned column_count;
    /* Each false, with an error, if the history cannot be read. */
    bool (*take)(struct listing *listing, sqlite3_stmt *row, struct tb_error *error);
    void (*sum_up)(const struct listing *listing); /* below the table */
    bool warns_of_gaps;
};

/* Opens the history, and prints the rows as a table or as a JSON array. */
enum status listing_run(const struct options *options, const struct listing_kind *kind);

/* Starts the array's next item. */
void listing_begin_item(const struct listing *listing);

enum field_form {
    FIELD_ALWAYS,
    FIELD_IF_ANY, /* left out for NULL */
    FIELD_FLAG,
};

/* Prints the first columns as an item, under their own names. */
void listing_print_row(const struct listing *listing, sqlite3_stmt *row,
                       const enum field_form *forms, unsigned count);

/* Empty for NULL. */
const char *column_text(sqlite3_stmt *row, int column);
/* An end of 0 has not come yet: the length so far, and a plus. */
struct phrase phrase_length(const struct listing *listing, int64_t start_us, int64_t end_us);
/* As in "3 outages". */
struct phrase phrase_counted(uint64_t count, const char *noun);
