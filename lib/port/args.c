#include "port/args.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "port/profile.h"

static size_t pair_size(const char *pair)
{
    size_t size = 0;
    for (int depth = 0; pair[size] && (pair[size] != ',' || depth > 0); size++)
        depth += (pair[size] == '[') - (pair[size] == ']');
    return size;
}

static const char *next_pair(const char *pair)
{
    pair += pair_size(pair);
    return *pair ? pair + 1 : pair;
}

/* `key` may be a whole pair. */
static const char *find(const struct tb_args *args, const char *key)
{
    size_t size = strcspn(key, "=,");
    for (const char *pair = args->text; *pair; pair = next_pair(pair))
        if (strcspn(pair, "=,") == size && memcmp(pair, key, size) == 0)
            return pair;
    return NULL;
}

void tb_args_from_spec(struct tb_args *args, const struct tb_device_spec *spec)
{
    const char *comma = strchr(spec->device, ',');
    snprintf(args->text, sizeof(args->text), "%s", comma ? comma + 1 : "");
    if (spec->profile)
        tb_args_default(args, "%s", spec->profile->arguments);
}

bool tb_args_get(const struct tb_args *args, const char *key, char *value, size_t size)
{
    const char *pair = find(args, key);
    if (!pair)
        return false;
    const char *start = pair + strlen(key);
    start += *start == '=';
    snprintf(value, size, "%.*s", (int)(pair + pair_size(pair) - start), start);
    return true;
}

unsigned tb_args_number(const struct tb_args *args, const char *key, unsigned fallback)
{
    char value[32], *end;
    if (!tb_args_get(args, key, value, sizeof(value)))
        return fallback;
    unsigned long number = strtoul(value, &end, 10);
    return *end || number > UINT_MAX ? 0 : number;
}

bool tb_args_equal(const struct tb_args *args, const char *key, const char *value)
{
    char found[TB_DEVICE_TEXT_MAX];
    return tb_args_get(args, key, found, sizeof(found)) && strcmp(found, value) == 0;
}

void tb_args_default(struct tb_args *args, const char *format, ...)
{
    char pairs[sizeof(args->text)];
    va_list list;
    va_start(list, format);
    vsnprintf(pairs, sizeof(pairs), format, list);
    va_end(list);

    for (const char *pair = pairs; *pair; pair = next_pair(pair)) {
        size_t used = strlen(args->text);
        if (!find(args, pair))
            snprintf(args->text + used, sizeof(args->text) - used, "%s%.*s", used ? "," : "",
                     (int)pair_size(pair), pair);
    }
}

void tb_args_remove(struct tb_args *args, const char *key)
{
    char *pair = (char *)find(args, key);
    if (!pair)
        return;
    const char *rest = next_pair(pair);
    if (!*rest && pair > args->text)
        pair--; /* the comma before the last pair */
    memmove(pair, rest, strlen(rest) + 1);
}
