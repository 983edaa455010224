/* `stats`: lays out whatever the daemon reports, so that a new counter needs no change here. */
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "request.h"

#define VALUE_COLUMN 32

static bool is_duration(const char *key)
{
    size_t length = strlen(key);
    return length > 3 && strcmp(key + length - 3, "_us") == 0;
}

static void print_field(unsigned indent, const char *label, const char *value)
{
    int padding = VALUE_COLUMN - (int)(indent + text_width(label));
    say(TONE_PLAIN, VALUE_COLUMN, "%*s%s%*s%s", indent, "", label, padding > 1 ? padding : 1, "",
        value);
}

static void print_scalar(unsigned indent, const char *key, const json_t *value)
{
    if (json_is_integer(value) && json_integer_value(value) >= 0) {
        uint64_t number = json_integer_value(value);
        if (is_duration(key))
            print_field(indent, phrase("%.*s", (int)strlen(key) - 3, key).text,
                        phrase_age(number).text);
        else
            print_field(indent, key, phrase_count(number).text);
    } else if (json_is_string(value)) {
        print_field(indent, key, json_string_value(value));
    } else if (json_is_boolean(value) || json_is_null(value)) {
        print_field(indent, key, json_is_null(value) ? "-" : json_is_true(value) ? "yes" : "no");
    } else {
        char *text = json_dumps(value, JSON_ENCODE_ANY);
        print_field(indent, key, text != NULL ? text : "?");
        free(text);
    }
}

static void print_histogram(unsigned indent, const json_t *buckets)
{
    size_t i;
    const json_t *bucket;
    uint64_t previous_us = 0;
    json_array_foreach (buckets, i, bucket) {
        bool bounded = json_is_integer(json_object_get(bucket, "le_us"));
        uint64_t bound_us = bounded ? member_number(bucket, "le_us") : previous_us;
        uint64_t count = member_number(bucket, "count");
        if (count != 0)
            print_field(
                indent,
                phrase("%s %s", bounded ? "up to" : "over", phrase_duration(bound_us).text).text,
                phrase_count(count).text);
        previous_us = bound_us;
    }
}

static bool is_histogram(const json_t *value)
{
    return json_object_get(json_array_get(value, 0), "le_us") != NULL;
}

/* Prints the members of a worker, a port or another group, but the one that is its title. */
static void print_group(json_t *group, const char *title_key)
{
    const char *key;
    json_t *value;
    json_object_foreach (group, key, value) {
        if (title_key != NULL && strcmp(key, title_key) == 0)
            continue;
        if (!is_histogram(value)) {
            print_scalar(2, key, value);
            continue;
        }
        say(TONE_PLAIN, 2, "  %s", key);
        print_histogram(4, value);
    }
}

static void print_title(const char *title, const char *which)
{
    putchar('\n');
    say(TONE_TITLE, 2, "%s%s%s", title, which[0] != '\0' ? " " : "", which);
}

static void print_drops(json_t *drops)
{
    const char *reason;
    json_t *count;
    bool any = false;
    print_title("drops", "");
    json_object_foreach (drops, reason, count) {
        if (json_integer_value(count) != 0) {
            print_scalar(2, reason, count);
            any = true;
        }
    }
    if (!any)
        puts("  none");
}

static void print_alarms(const json_t *alarms)
{
    size_t i;
    const json_t *alarm;
    print_title("alarms", "");
    json_array_foreach (alarms, i, alarm) {
        const char *name = member_text(alarm, "name");
        say(TONE_BAD, 4, "  %s%s%s: %s", member_text(alarm, "alarm"), name[0] != '\0' ? " " : "",
            name, member_text(alarm, "message"));
    }
    if (json_array_size(alarms) == 0)
        puts("  none");
}

static void print_list(const char *key, const json_t *list)
{
    size_t i;
    json_t *item;
    json_array_foreach (list, i, item) {
        if (strcmp(key, "workers") == 0) {
            print_title("worker", phrase_count(member_number(item, "worker")).text);
            print_group(item, "worker");
        } else if (strcmp(key, "ports") == 0) {
            print_title("port", member_text(item, "name"));
            print_group(item, "name");
        } else {
            print_title(key, phrase_count(i).text);
            print_group(item, NULL);
        }
    }
}

static bool is_section(const json_t *value)
{
    return json_is_object(value) || json_is_object(json_array_get(value, 0)) ||
           (json_is_array(value) && json_array_size(value) == 0);
}

static void print_stats(json_t *stats)
{
    const char *key;
    json_t *value;
    json_object_foreach (stats, key, value) {
        if (!is_section(value))
            print_scalar(0, key, value);
    }
    json_object_foreach (stats, key, value) {
        if (strcmp(key, "drops") == 0) {
            print_drops(value);
        } else if (strcmp(key, "alarms") == 0) {
            print_alarms(value);
        } else if (json_is_object(value)) {
            print_title(key, "");
            print_group(value, NULL);
        } else if (is_section(value)) {
            print_list(key, value);
        }
    }
}

enum status command_stats(const struct options *options)
{
    struct tb_problem problem;
    json_t *stats = request_simple(options->run_dir, "stats", QUICK_ANSWER_MS, &problem);
    if (stats == NULL)
        return complain_of(&problem);
    if (options->json) {
        output_json_result(stats);
        return STATUS_OK;
    }
    print_stats(stats);
    json_decref(stats);
    return STATUS_OK;
}
