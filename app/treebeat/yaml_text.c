#include "yaml_text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/line.h"

#define PLAIN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./-"
#define ESCAPE_SIZE 6 /* the most that a byte becomes */

/* JSON's strings are YAML's too. Whatever might be misread without quotes gets them. */
static void write_string(FILE *out, const char *text)
{
    size_t length = strlen(text), size = ESCAPE_SIZE * length + 3;
    if (length > 0 && strspn(text, PLAIN) == length && text[0] != '-' &&
        strcasecmp(text, "null") != 0) {
        fputs(text, out);
        return;
    }
    char *quoted = malloc(size);
    if (quoted == NULL)
        return;
    struct tb_line line = tb_line_start(quoted, size);
    tb_line_quoted(&line, text);
    fputs(quoted, out);
    free(quoted);
}

static void write_value(FILE *out, json_t *value)
{
    const char *key, *separator = "";
    json_t *member;
    size_t i;
    if (json_is_object(value)) {
        fputc('{', out);
        json_object_foreach (value, key, member) {
            fputs(separator, out);
            write_string(out, key);
            fputs(": ", out);
            write_value(out, member);
            separator = ", ";
        }
        fputc('}', out);
    } else if (json_is_array(value)) {
        fputc('[', out);
        json_array_foreach (value, i, member) {
            fputs(i > 0 ? ", " : "", out);
            write_value(out, member);
        }
        fputc(']', out);
    } else if (json_is_string(value)) {
        write_string(out, json_string_value(value));
    } else {
        json_dumpf(value, out, JSON_ENCODE_ANY);
    }
}

char *yaml_text(json_t *value)
{
    char *text = NULL;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    if (out == NULL)
        return NULL;
    write_value(out, value);
    fclose(out);
    return text;
}
