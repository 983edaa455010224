#include "config/sheet.h"

#include <csv.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/time.h"
#include "config/text.h"

#define DELIMITERS ",;\t|"
#define HEADER_WITHIN_ROWS 100
#define ROW_SIZE_MAX 16384
#define CHUNK_SIZE 4096
#define NO_BREAK_SPACE "\xc2\xa0"

struct parse {
    struct tb_reader *reader;
    const struct tb_sheet_taker *taker;
    void *context;
    bool trial; /* it only looks for the header */
    bool has_header, after_return, stopped, failed;
    struct tb_sheet_row row;
    size_t used;
    char text[ROW_SIZE_MAX];
};

static void fail(struct parse *parse, const char *cause, int limit)
{
    if (!parse->trial && !parse->stopped)
        tb_report_mistake(parse->reader, parse->row.number, cause, limit);
    parse->stopped = parse->failed = true;
}

static size_t space_size(const char *text, size_t size)
{
    if (size >= 2 && memcmp(text, NO_BREAK_SPACE, 2) == 0)
        return 2;
    return size >= 1 && isspace((unsigned char)text[0]);
}

static void trim(const char **text, size_t *size)
{
    for (size_t space; (space = space_size(*text, *size)) != 0; *size -= space)
        *text += space;
    while (*size > 0 && (isspace((unsigned char)(*text)[*size - 1]) ||
                         (*size >= 2 && space_size(*text + *size - 2, 2) == 2)))
        *size -= isspace((unsigned char)(*text)[*size - 1]) ? 1 : 2;
}

static void on_cell(void *bytes, size_t size, void *context)
{
    struct parse *parse = context;
    const char *text = bytes;
    trim(&text, &size);
    if (parse->row.count == TB_SHEET_COLUMNS_MAX) {
        if (size > 0 && parse->has_header)
            fail(parse, "more than %d columns", TB_SHEET_COLUMNS_MAX);
    } else if (parse->used + size >= sizeof(parse->text)) {
        fail(parse, "the row is longer than %d bytes; is a quotation mark not closed?",
             ROW_SIZE_MAX);
    } else if (size > 0 && memchr(text, '\0', size) != NULL) {
        fail(parse, "found a zero byte; is this a text file?", 0);
    } else {
        char *cell = parse->text + parse->used;
        *(char *)mempcpy(cell, size > 0 ? text : "", size) = '\0';
        parse->row.cells[parse->row.count++] = cell;
        parse->used += size + 1;
    }
}

static void normalise_title(char *title)
{
    char *end = title;
    for (const char *at = title; *at != '\0';) {
        size_t space = *at == '_' || *at == '-' ? 1 : space_size(at, strlen(at));
        if (space == 0)
            *end++ = (char)tolower((unsigned char)*at);
        else if (end == title || end[-1] != '-')
            *end++ = '-';
        at += space != 0 ? space : 1;
    }
    *end = '\0';
}

static void look_for_header(struct parse *parse)
{
    for (unsigned i = 0; i < parse->row.count; i++)
        normalise_title((char *)parse->row.cells[i]);
    parse->has_header = parse->taker->is_header(&parse->row);
    if (parse->has_header && !parse->trial)
        parse->failed = !parse->taker->take_header(parse->context, &parse->row);
    parse->stopped =
        parse->failed ||
        (parse->trial && (parse->has_header || parse->row.number >= HEADER_WITHIN_ROWS));
}

static void on_row(int ending, void *context)
{
    struct parse *parse = context;
    struct tb_sheet_row *row = &parse->row;
    bool second_half = ending == '\n' && parse->after_return && row->count == 0;
    parse->after_return = ending == '\r';
    if (second_half || parse->stopped)
        return;
    while (row->count > 0 && row->cells[row->count - 1][0] == '\0')
        row->count--;
    for (unsigned i = row->count; i < TB_SHEET_COLUMNS_MAX; i++)
        row->cells[i] = "";
    if (!parse->has_header)
        look_for_header(parse);
    else if (row->count > 0)
        parse->stopped = parse->failed = !parse->taker->take_row(parse->context, row);
    row->number++;
    row->count = parse->used = 0;
}

/* Not a tab, which may be the delimiter. */
static int is_space(unsigned char c)
{
    return c == ' ';
}

static void run(struct parse *parse, const struct tb_text *text, char delimiter)
{
    struct csv_parser parser;
    csv_init(&parser, CSV_REPALL_NL);
    csv_set_delim(&parser, delimiter);
    csv_set_space_func(&parser, is_space);
    csv_set_blk_size(&parser, CHUNK_SIZE);
    parse->row.number = 1;
    for (size_t at = 0, size; at < text->size && !parse->stopped; at += size) {
        size = tb_min(text->size - at, CHUNK_SIZE);
        if (csv_parse(&parser, text->bytes + at, size, on_cell, on_row, parse) != size ||
            csv_get_buffer_size(&parser) > ROW_SIZE_MAX + CHUNK_SIZE)
            fail(parse, "a cell is longer than %d bytes; is a quotation mark not closed?",
                 ROW_SIZE_MAX);
    }
    /* Lenient about quotes inside a cell, but not about one that swallows the rest of the file. */
    csv_set_opts(&parser, CSV_STRICT | CSV_STRICT_FINI);
    if (!parse->stopped && csv_fini(&parser, on_cell, on_row, parse) != 0)
        fail(parse, "a quotation mark is not closed", 0);
    csv_free(&parser);
}

static bool is_workbook(const char *bytes, size_t size)
{
    return size >= 4 &&
           (memcmp(bytes, "PK\3\4", 4) == 0 || memcmp(bytes, "\xd0\xcf\x11\xe0", 4) == 0);
}

static bool read_text(struct parse *blank, const struct tb_text *text)
{
    for (const char *delimiter = DELIMITERS; *delimiter != '\0'; delimiter++) {
        struct parse parse = *blank;
        parse.trial = true;
        run(&parse, text, *delimiter);
        if (parse.has_header) {
            run(blank, text, *delimiter);
            return !blank->failed;
        }
    }
    return tb_mistake(blank->reader, 1,
                      "no header among the first %d rows; it needs %s, separated by commas, "
                      "semicolons or tabs",
                      HEADER_WITHIN_ROWS, blank->taker->header_needs);
}

bool tb_sheet_read(struct tb_reader *reader, const char *bytes, size_t size,
                   const struct tb_sheet_taker *taker, void *context)
{
    if (is_workbook(bytes, size))
        return tb_mistake(reader, 0,
                          "this is a workbook; in the spreadsheet choose File, Save As, "
                          "\"CSV UTF-8\", and name that file");
    struct parse parse = {.reader = reader, .taker = taker, .context = context};
    struct tb_text text;
    bool good = tb_text_decode(reader, bytes, size, &text) && tb_text_mend_legacy(reader, &text) &&
                read_text(&parse, &text);
    free(text.converted);
    return good;
}
