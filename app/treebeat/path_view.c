#include "path_view.h"

#include "client/line.h"

void path_table_start(struct table *table)
{
    static const struct column columns[] = {
        {.title = "NAME", .elastic = true},
        {.title = "PATH", .elastic = true},
        {.title = "LABEL"},
        {.title = "STATUS"},
        {.title = "SINCE", .right = true},
        {.title = "HEAD"},
        {.title = "NOTE"},
    };
    table_start(table, columns, TB_COUNT(columns));
}

enum tone path_tone(const char *status)
{
    return strcmp(status, "up") == 0     ? TONE_GOOD
           : strcmp(status, "down") == 0 ? TONE_BAD
                                         : TONE_WARNING;
}

static void add_note(struct tb_line *line, const char *note)
{
    tb_line_add(line, line->length > 0 && note[0] != '\0' ? ", " : "");
    tb_line_clean(line, note);
}

void path_table_row(struct table *table, const struct path_row *row)
{
    struct phrase notes;
    struct tb_line line = tb_line_start(notes.text, sizeof(notes.text));
    bool has_diag = strcmp(row->status, "down") == 0 && strcmp(row->diag, "none") != 0;
    add_note(&line, row->why[0] != '\0' ? row->why : has_diag ? row->diag : "");
    add_note(&line, row->suspect ? "suspect" : "");
    add_note(&line, row->presumed ? "presumed" : "");
    add_note(&line, row->pair_down ? "PAIR DOWN" : row->paired && row->active ? "active" : "");
    table_row(table, path_tone(row->status),
              (const char *[]){row->entry, row->name, row->place, row->status,
                               phrase_since(row->since_us).text, row->head, notes.text});
}

void path_table_add(struct table *table, const struct tb_path_info *path)
{
    struct phrase place =
        path->label != TB_LABEL_NONE ? phrase("%u", path->label) : phrase_ip(&path->group);
    path_table_row(table, &(struct path_row){
                              path->name, path->path, place.text, tb_path_status_word(path->status),
                              path->since_us, "-", tb_diag_word(path->diag), tb_why_word(path->why),
                              path->flags & TB_PATH_SUSPECT, path->flags & TB_PATH_PRESUMED,
                              path->partner[0] != '\0', path->flags & TB_PATH_ACTIVE,
                              path->flags & TB_PATH_PAIR_DOWN});
}

struct phrase path_counts(const uint64_t by_status[TB_PATH_ADMIN_DOWN + 1], const char *separator)
{
    static const uint8_t order[] = {TB_PATH_UP, TB_PATH_DOWN, TB_PATH_ADMIN_DOWN, TB_PATH_UNHEARD};
    struct phrase counts;
    struct tb_line line = tb_line_start(counts.text, sizeof(counts.text));
    for (size_t i = 0; i < TB_COUNT(order); i++) {
        if (i < 2 || by_status[order[i]] != 0)
            tb_line_add(&line, phrase("%s%s %s", i > 0 ? separator : "",
                                      phrase_count(by_status[order[i]]).text,
                                      tb_path_status_word(order[i]))
                                   .text);
    }
    return counts;
}
