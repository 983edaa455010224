/*
 * Tables that fit the width and stream. The first rows are held back to size the columns; later
 * ones widen a column only if there is room.
 *
 * When space is short, an elastic column loses the middle of its text. Any other cell stays whole,
 * and the row goes on in a further line: a shortened address would be a wrong one.
 */
#pragma once

#include "output.h"

#define TABLE_COLUMNS_MAX 10
#define TABLE_HELD_ROWS 2048

struct column {
    const char *title;
    bool right;
    bool elastic;
};

struct held_row {
    char *cells; /* one after another, each terminated */
    enum tone tone;
};

struct table {
    const struct column *columns;
    unsigned column_count;
    unsigned width;
    bool one_line; /* a row that does not fit loses its end */
    void (*emit)(enum tone tone, const char *line);

    unsigned wanted[TABLE_COLUMNS_MAX], widths[TABLE_COLUMNS_MAX];
    uint64_t row_count;
    unsigned held_count;
    bool streaming;
    struct held_row held[TABLE_HELD_ROWS];
};

/* Set up for standard output; the fields above the gap may then be changed. */
void table_start(struct table *table, const struct column *columns, unsigned column_count);
void table_row(struct table *table, enum tone tone, const char *const *cells);
/* Writes what is held. A table without rows has no heading either. */
void table_end(struct table *table);
