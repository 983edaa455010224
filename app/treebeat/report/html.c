#include "report/html.h"

#include "client/line.h"

void html_text(FILE *out, const char *text, unsigned most)
{
    char clean[sizeof(struct tb_tags)];
    struct tb_line line = tb_line_start(clean, sizeof(clean));
    tb_line_clean(&line, text);
    for (const char *next = clean; *next != '\0'; most--) {
        if (most == 0) {
            fputs("&hellip;", out);
            return;
        }
        const char *start = next;
        tb_utf8_next(&next);
        if (strchr("<>&\"'", *start) != NULL)
            fprintf(out, "&#%d;", *start);
        else
            fwrite(start, 1, next - start, out);
    }
}

void html_section(FILE *out, const char *id, const char *heading, const char *note)
{
    fprintf(out, "<section id=%s>\n<h2>", id);
    html_text(out, heading, HTML_NAME_MAX);
    fprintf(out, "</h2>\n<p class=note>%s</p>\n<div class=scroll><table>\n", note);
}

void html_titles(FILE *out, const char *const *titles, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        bool numbers = titles[i][0] == '>';
        fprintf(out, "<th%s>%s</th>", numbers ? " class=n" : "", titles[i] + numbers);
    }
    fputs("</tr></thead>\n<tbody>\n", out);
}

void html_section_end(FILE *out, const char *empty)
{
    fputs("</tbody></table></div>\n", out);
    if (empty != NULL)
        fprintf(out, "<p class=empty>%s</p>\n", empty);
    fputs("</section>\n", out);
}

void html_count_cell(FILE *out, uint64_t count)
{
    fprintf(out, "<td class='n%s'>%s</td>", count == 0 ? " nil" : "", phrase_count(count).text);
}

void html_duration_cell(FILE *out, tb_sum_us duration_us)
{
    if (duration_us == 0)
        html_count_cell(out, 0);
    else
        fprintf(out, "<td class=n title='%s'>%s</td>", figure_exact(duration_us).text,
                figure_rounded(duration_us).text);
}

void html_availability_cell(FILE *out, const struct tb_tally *tally)
{
    if (tally->watched_us > 0)
        fprintf(out, "<td class='n %s'>%s</td>", tally->down_us > 0 ? "strong" : "good",
                figure_percent(tally).text);
    else
        fprintf(out, "<td class='n nil'>%s</td>", tally->unheard_us > 0 ? "unheard" : "&ndash;");
}
