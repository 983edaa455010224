#include "report/records.h"

#include <csv.h>

#include "client/line.h"
#include "report/figures.h"

/* Room for a tag's longest value, with every byte escaped. */
#define RECORD_MAX (7 * sizeof(struct tb_tags))

/* Those between `key` and `name`. */
static const char *const titles[] = {"paths",        "outages",      "down_us",    "watched_us",
                                     "unwatched_us", "availability", "longest_us", "admin_outages",
                                     "admin_us",     "unheard_us"};

struct numbers {
    struct phrase items[TB_COUNT(titles)];
};

static struct numbers numbers_of(const struct tb_tally *tally)
{
    return (struct numbers){{figure_integer(tally->paths), figure_integer(tally->outages),
                             figure_integer(tally->down_us), figure_integer(tally->watched_us),
                             figure_integer(tally->unwatched_us), figure_availability(tally),
                             figure_integer(tally->longest_us),
                             figure_integer(tally->admin_outages), figure_integer(tally->admin_us),
                             figure_integer(tally->unheard_us)}};
}

/* Not by Jansson, whose integers end at 2^63. */
static void print_object(const struct tb_report_row *row)
{
    char text[RECORD_MAX];
    struct tb_line line = tb_line_start(text, sizeof(text));
    struct numbers numbers = numbers_of(&row->tally);
    tb_line_add(&line, "{\"key\":");
    tb_line_quoted(&line, row->key);
    for (size_t i = 0; i < TB_COUNT(titles); i++) {
        tb_line_add(&line, ",\"");
        tb_line_add(&line, titles[i]);
        tb_line_add(&line, "\":");
        tb_line_add(&line, numbers.items[i].text[0] != '\0' ? numbers.items[i].text : "null");
    }
    if (row->name != NULL) {
        tb_line_add(&line, ",\"name\":");
        tb_line_quoted(&line, row->name);
    }
    tb_line_add(&line, "}");
    fputs(text, stdout);
}

void records_print_json(const struct tb_report_rows *rows)
{
    putchar('[');
    for (size_t i = 0; i < rows->count; i++) {
        fputs(i > 0 ? ",\n" : "\n", stdout);
        print_object(&rows->items[i]);
    }
    puts(rows->count > 0 ? "\n]" : "]");
}

/* Spreadsheets may skip spaces, and some take the full-width signs too. */
static bool starts_formula(const char *text)
{
    text += strspn(text, " ");
    uint32_t first = tb_utf8_next(&text);
    if (first >= 0xff01 && first <= 0xff5e)
        first -= 0xff01 - '!';
    return first == '=' || first == '+' || first == '-' || first == '@';
}

static void print_cell(const char *cell)
{
    char text[RECORD_MAX];
    struct tb_line line = tb_line_start(text, sizeof(text));
    tb_line_add(&line, starts_formula(cell) ? "'" : "");
    tb_line_clean(&line, cell);
    csv_fwrite(stdout, text, line.length);
}

void records_print_csv(const struct tb_report_rows *rows)
{
    fputs("key", stdout);
    for (size_t i = 0; i < TB_COUNT(titles); i++)
        printf(",%s", titles[i]);
    puts(",name");
    for (const struct tb_report_row *row = rows->items; row < rows->items + rows->count; row++) {
        struct numbers numbers = numbers_of(&row->tally);
        print_cell(row->key);
        for (size_t i = 0; i < TB_COUNT(titles); i++) {
            putchar(',');
            fputs(numbers.items[i].text, stdout);
        }
        putchar(',');
        print_cell(row->name != NULL ? row->name : "");
        putchar('\n');
    }
}
