#include "log_page.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/alloc.h"
#include "client/line.h"

void log_page_add(struct log_page *page, const char *text, size_t size)
{
    if (size == 0)
        return;
    page->text = tb_grow(page->text, &page->capacity, page->size + size, 1);
    memcpy(page->text + page->size, text, size);
    page->size += size;
}

void log_page_say(struct log_page *page, const char *format, ...)
{
    char line[TB_LINE_MAX] = "treebeatd: ";
    size_t size = strlen(line);
    va_list args;
    va_start(args, format);
    vsnprintf(line + size, sizeof(line) - size, format, args);
    va_end(args);
    log_page_add(page, line, strlen(line));
    log_page_add(page, "\n", 1);
}

/* Not through stdio, whose lock a blocked write would keep from exit(). */
void log_page_write(struct log_page *page)
{
    ssize_t written = 1;
    for (size_t done = 0; done < page->size && written > 0; done += written)
        written = write(STDERR_FILENO, page->text + done, page->size - done);
    page->size = 0;
}
