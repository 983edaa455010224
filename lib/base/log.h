/* Where a folder's lines for the log go. */
#pragma once

struct tb_log {
    void (*write)(void *context, const char *line); /* must not block; NULL: nowhere */
    void *context;
};

void tb_log(const struct tb_log *log, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
