/* Pieces of the page. A user's text reaches it only through html_text. */
#pragma once

#include "report/figures.h"

/* For an element or a quoted attribute. Text of more than `most` characters loses its end. */
void html_text(FILE *out, const char *text, unsigned most);
#define HTML_NAME_MAX 100

/* Opens a section and its table. The note is HTML. */
void html_section(FILE *out, const char *id, const char *heading, const char *note);
/* Ends the row of titles with ours. One that starts with '>' is of numbers. */
void html_titles(FILE *out, const char *const *titles, size_t count);
/* Ends the table and the section; `empty` is for a table without rows. */
void html_section_end(FILE *out, const char *empty);

void html_count_cell(FILE *out, uint64_t count);
/* Rounded, with the exact figure as its tooltip. */
void html_duration_cell(FILE *out, tb_sum_us duration_us);
void html_availability_cell(FILE *out, const struct tb_tally *tally);
