/* A file's bytes as UTF-8. */
#pragma once

#include "config/reader.h"

#define TB_TEXT_SIZE_MAX (256 << 20)

struct tb_text {
    const char *bytes;
    size_t size;
    char *converted; /* for the caller to free, also on failure */
};

/* Converts UTF-16 and UTF-32, and drops a byte-order mark. Does not validate UTF-8. */
bool tb_text_decode(struct tb_reader *reader, const char *bytes, size_t size, struct tb_text *text);
/* Takes decoded text that is not UTF-8 for Windows-1252, unless some of it is: that is a mistake.
 */
bool tb_text_mend_legacy(struct tb_reader *reader, struct tb_text *text);
uint32_t tb_text_line_at(const struct tb_text *text, size_t offset);
bool tb_text_line_has(const struct tb_text *text, uint32_t line, const char *needle);
