/* The commands that change the running configuration. */
#include <errno.h>
#include <iconv.h>
#include <limits.h>
#include <stdlib.h>

#include "client/call.h"
#include "client/line.h"
#include "commands.h"
#include "request.h"

#define STANDARD_INPUT "(standard input)"

static enum status change(const struct options *options, json_t *body)
{
    struct request request = {
        .run_dir = options->run_dir, .body = body, .silence_ms = SLOW_ANSWER_MS};
    json_t *result = request_run(&request);
    if (result == NULL)
        return complain_of(&request.problem);
    if (options->json) {
        output_json_result(result);
        return STATUS_OK;
    }
    printf("Entries: %s added, %s removed, %s changed\n",
           phrase_count(member_number(result, "added")).text,
           phrase_count(member_number(result, "removed")).text,
           phrase_count(member_number(result, "changed")).text);
    json_decref(result);
    return STATUS_OK;
}

static enum status change_entry(const struct options *options, const char *command)
{
    return change(options, json_pack("{ssss}", "command", command, "name", options->words[0]));
}

enum status command_del(const struct options *options)
{
    return change_entry(options, "del");
}

enum status command_enable(const struct options *options)
{
    return change_entry(options, "enable");
}

enum status command_disable(const struct options *options)
{
    return change_entry(options, "disable");
}

enum status command_reload(const struct options *options)
{
    return change(options, json_pack("{ss}", "command", "reload"));
}

enum status command_set(const struct options *options)
{
    json_t *assignments = json_array();
    for (int i = 1; i < options->word_count; i++) {
        const char *word = options->words[i];
        /* The word is not quoted back: it may be a secret that lost its key. */
        if (word[0] == '=' || strchr(word, '=') == NULL ||
            json_array_append_new(assignments, json_string(word)) != 0) {
            complain("setting number %d is not KEY=VALUE in UTF-8, as in interval=50ms", i);
            json_decref(assignments);
            return STATUS_USAGE;
        }
    }
    return change(options, json_pack("{ssssso}", "command", "set", "name", options->words[0],
                                     "assignments", assignments));
}

/* Returns terminated text, or NULL after saying why not. */
static char *read_file(const char *path, const char *name, size_t *size)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    char *text =
        file != NULL ? malloc(TB_CALL_LINE_MAX + 1) : NULL; /* only what is read is touched */
    *size = text != NULL ? fread(text, 1, TB_CALL_LINE_MAX, file) : 0;
    bool failed = text == NULL || ferror(file);
    if (failed)
        complain("cannot read %s: %s", name, strerror(errno));
    else if (*size == TB_CALL_LINE_MAX)
        complain("%s: too large; a fragment must be under 64 MiB", name);
    if (file != NULL && file != stdin)
        fclose(file);
    if (failed || *size == TB_CALL_LINE_MAX) {
        free(text);
        return NULL;
    }
    text[*size] = '\0';
    return text;
}

/* YAML 1.2 §5.2: by a byte-order mark, or by the zero beside a first character in ASCII. */
static const char *utf16_encoding(const char *text, size_t size)
{
    if (size < 2)
        return NULL;
    if (memcmp(text, "\xff\xfe", 2) == 0 || memcmp(text, "\xfe\xff", 2) == 0)
        return "UTF-16";
    return text[0] == '\0' ? "UTF-16BE" : text[1] == '\0' ? "UTF-16LE" : NULL;
}

/* JSON carries only UTF-8. Frees `text`. */
static char *to_utf8(char *text, size_t *size, const char *encoding)
{
    size_t room = 2 * *size;
    char *converted = malloc(room + 1), *in = text, *out = converted;
    iconv_t converter = iconv_open("UTF-8", encoding);
    bool opened = (intptr_t)converter != -1;
    if (opened && converted != NULL && iconv(converter, &in, size, &out, &room) != (size_t)-1) {
        *out = '\0';
        *size = out - converted;
    } else {
        free(converted);
        converted = NULL;
    }
    if (opened)
        iconv_close(converter);
    free(text);
    return converted;
}

/* The first line that is not UTF-8 text; or 0. */
static unsigned find_bad_line(const char *text, size_t size)
{
    unsigned line = 1;
    for (const char *end = text + size; text < end;) {
        uint32_t code = tb_utf8_next(&text);
        if (code == 0 || code == TB_NOT_UTF8)
            return line;
        line += code == '\n';
    }
    return 0;
}

static json_t *read_fragment(const char *path, const char *name)
{
    size_t size;
    char *text = read_file(path, name, &size);
    if (text == NULL)
        return NULL;
    const char *encoding = utf16_encoding(text, size);
    if (encoding != NULL)
        text = to_utf8(text, &size, encoding);
    unsigned bad_line = text != NULL ? find_bad_line(text, size) : 1;
    json_t *fragment = bad_line == 0 ? json_stringn(text, size) : NULL;
    if (fragment == NULL)
        complain("%s:%u: this is not text in UTF-8 or UTF-16", name, bad_line);
    free(text);
    return fragment;
}

enum status command_add(const struct options *options)
{
    const char *path = options->words[0];
    bool piped = strcmp(path, "-") == 0;
    json_t *fragment = read_fragment(path, piped ? STANDARD_INPUT : path);
    if (fragment == NULL)
        return STATUS_USAGE;

    /* The daemon has another working directory, and finds a secret-file from this name. */
    char absolute[PATH_MAX], name[PATH_MAX];
    struct tb_line line = tb_line_start(name, sizeof(name));
    tb_line_clean(&line, piped ? STANDARD_INPUT : realpath(path, absolute) ? absolute : path);
    return change(options, json_pack("{sssoss}", "command", "add", "text", fragment, "file", name));
}
