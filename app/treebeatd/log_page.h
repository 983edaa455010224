/* Lines on their way to standard error, for the log's thread. */
#pragma once

#include <stddef.h>

struct log_page {
    char *text;
    size_t size, capacity;
};

void log_page_add(struct log_page *page, const char *text, size_t size);
/* Adds a line that starts with the program's name. */
void log_page_say(struct log_page *page, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
/* Empties it. This may block. */
void log_page_write(struct log_page *page);
