#include "config/reader.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "config/document.h"

#define FILE_SHOWN_MAX 200
#define TEXT_SHOWN_MAX 64
#define WARNINGS_MAX 100

size_t tb_printable_size(const char *text)
{
    const uint8_t *bytes = (const uint8_t *)text;
    if (bytes[0] < 0x80)
        return bytes[0] >= ' ' && bytes[0] != 0x7f;
    if (bytes[0] < 0xc2 || bytes[0] > 0xf4 || (bytes[0] == 0xc2 && bytes[1] < 0xa0))
        return 0;
    size_t size = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    for (size_t i = 1; i < size; i++)
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
    return size;
}

static void make_printable(char *text)
{
    while (*text != '\0') {
        size_t size = tb_printable_size(text);
        if (size == 0)
            *text++ = '?';
        text += size;
    }
}

void tb_report_mistake(struct tb_reader *reader, uint32_t line, const char *format, ...)
{
    char place[FILE_SHOWN_MAX + 32] = "", item[128] = "", cause[sizeof(reader->error->text)];
    va_list args;
    va_start(args, format);
    vsnprintf(cause, sizeof(cause), format, args);
    va_end(args);

    line = reader->fixed_line != 0 ? reader->fixed_line : line;
    if (reader->rows && line != 0)
        snprintf(item, sizeof(item), "row %u: ", line);
    if (reader->file != NULL) {
        size_t length = strlen(reader->file);
        size_t cut = length > FILE_SHOWN_MAX ? length - FILE_SHOWN_MAX : 0;
        snprintf(place, sizeof(place), line != 0 ? "%s%s:%u: " : "%s%s: ", cut != 0 ? "..." : "",
                 reader->file + cut, line);
    }
    if (reader->kind != NULL && reader->name != NULL && reader->name[0] != '\0')
        snprintf(item, sizeof(item), "%s \"%s\": ", reader->kind, reader->name);
    else if (reader->kind != NULL)
        snprintf(item, sizeof(item), "%s: ", reader->kind);
    tb_refuse(reader->error, "%s%s%s%s%s", place, item, reader->key != NULL ? reader->key : "",
              reader->key != NULL ? ": " : "", cause);
    make_printable(reader->error->text);
}

void tb_warn(struct tb_reader *reader, uint32_t line, const char *format, ...)
{
    struct tb_error warning;
    struct tb_reader own = *reader;
    char cause[sizeof(warning.text)];
    va_list args;
    va_start(args, format);
    vsnprintf(cause, sizeof(cause), format, args);
    va_end(args);
    own.error = &warning;
    tb_report_mistake(&own, line, "%s", cause);

    json_t *warnings = reader->document->warnings;
    if (json_array_size(warnings) <= WARNINGS_MAX)
        json_array_append_new(warnings, json_string(json_array_size(warnings) < WARNINGS_MAX
                                                        ? warning.text
                                                        : "and more warnings"));
}

const char *tb_shown(struct tb_reader *reader, const char *text)
{
    if (reader->secret)
        return "what is written";
    snprintf(reader->shown, sizeof(reader->shown), "\"%.*s%s\"", TEXT_SHOWN_MAX, text,
             strlen(text) > TEXT_SHOWN_MAX ? "..." : "");
    return reader->shown;
}

void *tb_allocate(struct tb_reader *reader, size_t count, size_t size)
{
    void *memory = calloc(count != 0 ? count : 1, size);
    if (memory == NULL)
        tb_out_of_memory(reader);
    return memory;
}
