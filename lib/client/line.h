/* Builds a line in a caller's buffer without printf, which is too slow for a million of them. */
#pragma once

#include <string.h>

#include "client/treebeat.h"

#define TB_IP_TEXT_MAX 46

/* Always terminated. What does not fit is left out. */
struct tb_line {
    char *text;
    size_t length, size;
};

static inline struct tb_line tb_line_start(char *text, size_t size)
{
    if (size > 0)
        text[0] = '\0';
    return (struct tb_line){.text = text, .size = size};
}

static inline void tb_line_bytes(struct tb_line *line, const char *bytes, size_t count)
{
    if (line->length + count >= line->size) {
        line->size = 0; /* so that nothing shorter slips in after the gap */
        return;
    }
    memcpy(line->text + line->length, bytes, count);
    line->length += count;
    line->text[line->length] = '\0';
}

/* For our own words. A user's go through tb_line_clean or tb_line_quoted. */
static inline void tb_line_add(struct tb_line *line, const char *text)
{
    tb_line_bytes(line, text, strlen(text));
}

void tb_line_number(struct tb_line *line, uint64_t number);
void tb_line_ip(struct tb_line *line, const struct tb_ip *ip);
/* Empty for no address. Returns `text`. */
const char *tb_ip_text(const struct tb_ip *ip, char text[TB_IP_TEXT_MAX]);
/* Exact, as in "500us", "3.3ms" and "2s". */
void tb_line_duration(struct tb_line *line, uint64_t duration_us);
/* As in "2024-05-01T12:00:00.000250Z". */
void tb_line_time(struct tb_line *line, uint64_t time_us);

/* Puts '?' for whatever could steer a terminal, and for bytes that are not UTF-8. */
void tb_line_clean(struct tb_line *line, const char *text);
/* A JSON string, with the same characters escaped. */
void tb_line_quoted(struct tb_line *line, const char *text);

#define TB_NOT_UTF8 UINT32_MAX
/* Decodes one character and steps over it; or over one byte, giving TB_NOT_UTF8. */
uint32_t tb_utf8_next(const char **text);
