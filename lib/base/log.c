#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>

void tb_log(const struct tb_log *log, const char *format, ...)
{
    char line[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(line, sizeof(line), format, args);
    va_end(args);
    if (log->write)
        log->write(log->context, line);
}
