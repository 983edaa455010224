#include "table.h"

#include <stdlib.h>

#include "client/line.h"

#define GAP 2
#define ELASTIC_LEAST 14
#define ELASTIC_EDGE 3 /* over a column that wraps, and so loses nothing */
#define ELLIPSIS "..."

struct cursor {
    const struct table *table;
    enum tone tone;
    unsigned column; /* of the terminal */
    struct tb_line line;
    char text[TB_LINE_MAX];
};

void table_start(struct table *table, const struct column *columns, unsigned column_count)
{
    *table = (struct table){.columns = columns,
                            .column_count = column_count,
                            .width = output_width(),
                            .emit = output_line};
    for (unsigned i = 0; i < column_count; i++)
        table->wanted[i] = text_width(columns[i].title);
}

/* The widest column that may still give way; or column_count. */
static unsigned widest(const struct table *table, bool elastic_only)
{
    unsigned found = table->column_count, most = elastic_only ? ELASTIC_LEAST : 1;
    for (unsigned i = 0; i < table->column_count; i++) {
        bool elastic = table->columns[i].elastic;
        unsigned edge = elastic && !elastic_only ? ELASTIC_EDGE : 0;
        if (table->widths[i] > most + edge && (elastic || !elastic_only)) {
            found = i;
            most = table->widths[i] - edge;
        }
    }
    return found;
}

static void fit(struct table *table)
{
    unsigned total = GAP * (table->column_count - 1);
    for (unsigned i = 0; i < table->column_count; i++)
        total += table->widths[i] = table->wanted[i];
    for (; total > table->width; total--) {
        unsigned i = widest(table, true);
        if (i == table->column_count && !table->one_line)
            i = widest(table, false);
        if (i == table->column_count)
            return;
        table->widths[i]--;
    }
}

static void break_line(struct cursor *cursor)
{
    if (cursor->column > cursor->table->width)
        cursor->text[text_fitting(cursor->text, cursor->table->width)] = '\0';
    cursor->table->emit(cursor->tone, cursor->text);
    cursor->line = tb_line_start(cursor->text, sizeof(cursor->text));
    cursor->column = 0;
}

static void move_to(struct cursor *cursor, unsigned column)
{
    if (cursor->column > 0 && cursor->column >= column)
        break_line(cursor);
    for (; cursor->column < column; cursor->column++)
        tb_line_add(&cursor->line, " ");
}

static void put(struct cursor *cursor, const char *text, size_t length)
{
    const char *start = cursor->text + cursor->line.length;
    tb_line_bytes(&cursor->line, text, length);
    cursor->column += text_width(start);
}

/* Keeps both ends, since names often differ only in their last characters. */
static void put_shortened(struct cursor *cursor, const char *text, unsigned width)
{
    unsigned kept = width > strlen(ELLIPSIS) + 1 ? width - strlen(ELLIPSIS) : 0;
    if (kept == 0) {
        put(cursor, ELLIPSIS, width < strlen(ELLIPSIS) ? width : strlen(ELLIPSIS));
        return;
    }
    put(cursor, text, text_fitting(text, kept - kept / 2));
    put(cursor, ELLIPSIS, strlen(ELLIPSIS));
    while (text_width(text) > kept / 2)
        tb_utf8_next(&text);
    put(cursor, text, strlen(text));
}

static void put_overflowing(struct cursor *cursor, const char *text, unsigned start)
{
    unsigned width = cursor->table->width, needed = text_width(text);
    if (start + needed > width)
        start = needed + GAP < width ? width - needed : GAP;
    while (*text != '\0') {
        size_t length = text_fitting_words(text, width - start);
        move_to(cursor, start);
        put(cursor, text, length);
        text += length + strspn(text + length, " ");
    }
}

/* `cells` are clean, and one after another. */
static void write_row(const struct table *table, enum tone tone, const char *cells)
{
    struct cursor cursor;
    cursor.table = table;
    cursor.tone = tone;
    cursor.column = 0;
    cursor.line = tb_line_start(cursor.text, sizeof(cursor.text));
    for (unsigned i = 0, start = 0; i < table->column_count; start += table->widths[i++] + GAP) {
        const char *cell = cells;
        size_t length = strlen(cell);
        unsigned needed = text_width(cell), width = table->widths[i];
        cells += length + 1;
        if (length == 0)
            continue;
        if (needed <= width) {
            move_to(&cursor, table->columns[i].right ? start + width - needed : start);
            put(&cursor, cell, length);
        } else if (table->columns[i].elastic) {
            move_to(&cursor, start);
            put_shortened(&cursor, cell, width);
        } else {
            put_overflowing(&cursor, cell, start);
        }
    }
    break_line(&cursor);
}

/* Returns the size of the packed cells. Each has an equal share of the buffer at most. */
static size_t pack(struct table *table, const char *const *cells, char *packed, bool *grew)
{
    size_t size = 0;
    for (unsigned i = 0; i < table->column_count; i++) {
        struct tb_line line = tb_line_start(packed + size, TB_LINE_MAX);
        tb_line_clean(&line, cells[i]);
        unsigned width = text_width(line.text);
        if (width > table->wanted[i]) {
            table->wanted[i] = width;
            *grew = true;
        }
        size += line.length + 1;
    }
    return size;
}

static void start_streaming(struct table *table)
{
    const char *titles[TABLE_COLUMNS_MAX];
    char packed[TABLE_COLUMNS_MAX * TB_LINE_MAX];
    bool grew;
    for (unsigned i = 0; i < table->column_count; i++)
        titles[i] = table->columns[i].title;
    pack(table, titles, packed, &grew);
    fit(table);
    write_row(table, TONE_TITLE, packed);
    for (unsigned i = 0; i < table->held_count; i++) {
        write_row(table, table->held[i].tone, table->held[i].cells);
        free(table->held[i].cells);
    }
    table->held_count = 0;
    table->streaming = true;
}

static bool hold(struct table *table, enum tone tone, const char *packed, size_t size)
{
    char *copy = size > 0 && table->held_count < TABLE_HELD_ROWS ? malloc(size) : NULL;
    if (copy != NULL)
        table->held[table->held_count++] = (struct held_row){memcpy(copy, packed, size), tone};
    return copy != NULL;
}

void table_row(struct table *table, enum tone tone, const char *const *cells)
{
    char packed[TABLE_COLUMNS_MAX * TB_LINE_MAX];
    bool grew = false;
    size_t size = pack(table, cells, packed, &grew);
    table->row_count++;
    if (!table->streaming && hold(table, tone, packed, size))
        return;
    if (!table->streaming)
        start_streaming(table);
    else if (grew)
        fit(table);
    write_row(table, tone, packed);
}

void table_end(struct table *table)
{
    if (table->held_count > 0)
        start_streaming(table);
}
