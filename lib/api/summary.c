#include <stdarg.h>
#include <stdio.h>

#include "api/jobs.h"
#include "engine/change.h"

struct text {
    char *end;
    size_t room;
};

__attribute__((format(printf, 2, 3))) static void add(struct text *text, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    size_t size = tb_min(vsnprintf(text->end, text->room, format, args), text->room - 1);
    va_end(args);
    text->end += size;
    text->room -= size;
}

static const char *word(const json_t *piece, const char *key)
{
    return json_string_value(json_object_get(piece, key));
}

static void write_line(struct text text, const json_t *piece)
{
    const json_t *renumbered = json_object_get(piece, "renumbered");
    const char *key, *separator = ": ";
    json_t *value;
    if (word(piece, "message")) {
        add(&text, "%s%s", strcmp(word(piece, "change"), "warning") == 0 ? "warning: " : "",
            word(piece, "message"));
        return;
    }
    add(&text, "%s %s %s", word(piece, "change"), word(piece, "type"), word(piece, "name"));
    json_object_foreach (json_object_get(piece, "keys"), key, value) {
        add(&text, "%s%s", separator, key);
        separator = ", ";
    }
    json_object_foreach ((json_t *)renumbered, key, value) {
        if (json_integer_value(value) > 0)
            add(&text, "; renumbers the %s of %lld other path%s", key, json_integer_value(value),
                json_integer_value(value) == 1 ? "" : "s");
    }
}

void tb_summary_add(struct tb_summary *summary, const json_t *piece)
{
    const char *change = word(piece, "change"), *type = word(piece, "type");
    if (type && strcmp(type, "key") != 0 && strcmp(type, "path") != 0) {
        summary->added += strcmp(change, "added") == 0;
        summary->removed += strcmp(change, "removed") == 0;
        summary->changed += strcmp(change, "changed") == 0;
    }
    /* What nobody expects takes the last line rather than go unsaid. */
    uint32_t line = summary->line_count++;
    if (line < TB_SUMMARY_LINES || json_object_get(piece, "renumbered") || !type)
        write_line((struct text){summary->lines[tb_min(line, TB_SUMMARY_LINES - 1)],
                                 sizeof(summary->lines[0])},
                   piece);
}

void tb_summary_tell(const struct tb_summary *summary, const char *title,
                     const struct tb_api_options *options)
{
    const struct tb_log *log = &options->log;
    char message[256];
    struct text text = {message, sizeof(message)};
    add(&text, "%u added, %u removed, %u changed", summary->added, summary->removed,
        summary->changed);
    for (uint32_t i = 0; i < tb_min(summary->line_count, TB_SUMMARY_LINES); i++)
        add(&text, "; %s", summary->lines[i]);
    if (summary->line_count > 0)
        tb_change_announce(options->engine, message);

    tb_log(log, "%s: %u added, %u removed, %u changed", title, summary->added, summary->removed,
           summary->changed);
    for (uint32_t i = 0; i < tb_min(summary->line_count, TB_SUMMARY_LINES); i++)
        tb_log(log, "  %s", summary->lines[i]);
    if (summary->line_count > TB_SUMMARY_LINES)
        tb_log(log, "  and %u more", summary->line_count - TB_SUMMARY_LINES);
}
