/* The commands that change the running configuration. */
#include <errno.h>
#include <iconv.h>
#include <limits.h>
#include <stdlib.h>

#include "client/call.h"
#include "client/line.h"
#include "commands.h"
#include "request.h"
#include "yaml_text.h"

#define STANDARD_INPUT "(standard input)"

static void say_difference(const char *key, const json_t *difference)
{
    json_t *from = json_object_get(difference, "from"), *to = json_object_get(difference, "to");
    char *old = json_is_null(from) ? NULL : yaml_text(from);
    char *new = json_is_null(to) ? NULL : yaml_text(to);
    say(TONE_PLAIN, 4, "  %s: %s -> %s", key, old ?: "(default)", new ?: "(default)");
    free(old);
    free(new);
}

static void say_renumbered(const json_t *renumbered, const char *key, const char *word)
{
    uint64_t count = member_number(renumbered, key);
    if (count > 0)
        say(TONE_WARNING, 4, "  renumbers the %s of %s other path%s, whose far ends must follow",
            word, phrase_count(count).text, count == 1 ? "" : "s");
}

static bool say_change(void *context, json_t *item)
{
    const char *key, *change = member_text(item, "change");
    const char *type = member_text(item, "type"), *name = member_text(item, "name");
    json_t *difference;
    (void)context;
    if (strcmp(change, "warning") == 0)
        complain("warning: %s", member_text(item, "message"));
    else if (strcmp(change, "more") == 0)
        say(TONE_PLAIN, 4, "%s", member_text(item, "message"));
    else if (strcmp(change, "still-disabled") == 0)
        say(TONE_WARNING, 4, "%s %s stays disabled until 'treebeat enable'", type, name);
    else
        say(TONE_PLAIN, 4, "%s %s %s", change, type, name);
    json_object_foreach (json_object_get(item, "keys"), key, difference)
        say_difference(key, difference);
    say_renumbered(json_object_get(item, "renumbered"), "discriminators", "discriminators");
    say_renumbered(json_object_get(item, "renumbered"), "fecs", "FECs");
    return true;
}

static bool is_dry_run(const struct options *options)
{
    return options->given & (OPTION(DRY_RUN) | OPTION(DIFF));
}

static enum status change(const struct options *options, json_t *body)
{
    json_object_set_new(body, "list", json_true());
    struct request request = {.run_dir = options->run_dir,
                              .body = body,
                              .silence_ms = SLOW_ANSWER_MS,
                              .on_item = say_change,
                              .one_line = true};
    json_t *result =
        options->json ? request_print_json(&request, "changes") : request_run(&request);
    if (result == NULL)
        return complain_of(&request.problem);
    if (!options->json)
        printf("Entries%s: %s added, %s removed, %s changed\n",
               is_dry_run(options) ? " after a reload" : "",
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
    if (!is_dry_run(options))
        return change(options, json_pack("{ss}", "command", "reload"));
    /* A command of its own: an older daemon would overlook a flag, and reload. */
    return change(options, json_pack("{ss}", "command", "diff"));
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
