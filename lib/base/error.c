#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>

bool tb_fail(struct tb_error *error, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(error->text, sizeof(error->text), format, args);
    va_end(args);
    error->usage = false;
    return false;
}

bool tb_refuse(struct tb_error *error, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    vsnprintf(error->text, sizeof(error->text), format, args);
    va_end(args);
    error->usage = true;
    return false;
}
