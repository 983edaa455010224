/* Numbers, durations, keywords and text. */
#include "config/value.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "config/suggest.h"

#define COUNT(array) (sizeof(array) / sizeof(*(array)))

const char *tb_scalar(struct tb_reader *reader, const struct tb_node *node)
{
    if (node->kind == TB_NODE_SCALAR)
        return tb_node_text(node);
    tb_report_mistake(reader, node->line, "%s",
                      node->kind == TB_NODE_EMPTY  ? "has no value"
                      : node->kind == TB_NODE_LIST ? "expected one value, found a list"
                                                   : "expected a value, found \"key: value\"");
    return NULL;
}

static char next_plain_character(const char **text)
{
    static const struct {
        const char *typed;
        char plain;
    } forms[] = {{"\t", ' '},     {"\n", ' '},     {"\u00a0", ' '}, {"\u2009", ' '},
                 {"\u202f", ' '}, {"\u2011", '-'}, {"\u2013", '-'}, {"\u2014", '-'},
                 {"\u2212", '-'}, {"\u00b5", 'u'}, {"\u03bc", 'u'}};

    for (size_t i = 0; !isprint((unsigned char)**text) && i < COUNT(forms); i++)
        if (strncmp(*text, forms[i].typed, strlen(forms[i].typed)) == 0) {
            *text += strlen(forms[i].typed);
            return forms[i].plain;
        }
    char c = *(*text)++;
    return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

static void trim_end(char *word)
{
    for (size_t length = strlen(word); length > 0 && word[length - 1] == ' ';)
        word[--length] = '\0';
}

bool tb_word(struct tb_reader *reader, const struct tb_node *node, char word[TB_WORD_SIZE])
{
    const char *text = tb_scalar(reader, node);
    if (text == NULL)
        return false;
    if (strchr(text, ',') != NULL)
        return tb_mistake(reader, node->line,
                          "%s has a comma; write a list as [a, b], and numbers as 1000 or 3.3",
                          tb_shown(reader, text));
    if (strlen(text) >= TB_WORD_SIZE)
        return tb_mistake(reader, node->line, "%s is too long", tb_shown(reader, text));
    memset(word, 0, TB_WORD_SIZE);
    for (size_t length = 0; *text != '\0';) {
        char c = next_plain_character(&text);
        if (c != ' ' || length != 0)
            word[length++] = c;
    }
    trim_end(word);
    return true;
}

char *tb_split_range(char *word)
{
    char *dash = strchr(word, '-');
    if (dash == NULL || dash == word)
        return word;
    *dash++ = '\0';
    trim_end(word);
    return dash + strspn(dash, " ");
}

static int digit_value(char c)
{
    if (c >= '0' && c <= '9')
        return c - '0';
    return isxdigit((unsigned char)c) ? (c | 0x20) - 'a' + 10 : -1;
}

/* Takes the digits at `*text`, which "_" may group, and counts them. The value saturates. */
static unsigned take_digits(const char **text, int base, uint64_t *value)
{
    for (unsigned count = 0;; count++) {
        const char *at = *text + (count != 0 && **text == '_');
        int digit = digit_value(*at);
        if (digit < 0 || digit >= base)
            return count;
        *value = *value >= UINT64_MAX / 16 ? UINT64_MAX : *value * base + digit;
        *text = at + 1;
    }
}

bool tb_number(struct tb_reader *reader, uint32_t line, const char *word, uint64_t min,
               uint64_t max, uint64_t *value)
{
    bool hex = strncmp(word, "0x", 2) == 0;
    const char *at = hex ? word + 2 : word + (word[0] == '+');
    *value = 0;
    if (take_digits(&at, hex ? 16 : 10, value) != 0 && *at == '\0' && *value >= min &&
        *value <= max)
        return true;
    return tb_mistake(reader, line, "%s is not a whole number from %" PRIu64 " to %" PRIu64,
                      tb_shown(reader, word), min, max);
}

bool tb_number_range(struct tb_reader *reader, const struct tb_node *node, uint32_t min,
                     uint32_t max, uint32_t *first, uint32_t *last)
{
    char word[TB_WORD_SIZE];
    uint64_t low, high;
    if (!tb_word(reader, node, word))
        return false;
    const char *second = tb_split_range(word);
    if (!tb_number(reader, node->line, word, min, max, &low) ||
        !tb_number(reader, node->line, second, min, max, &high))
        return false;
    *first = low;
    *last = high;
    return low <= high ||
           tb_mistake(reader, node->line, "the range %u-%u runs backwards", *first, *last);
}

bool tb_read_number(struct tb_reader *reader, const struct tb_field *field,
                    const struct tb_node *node, void *object)
{
    char word[TB_WORD_SIZE];
    uint64_t value;
    if (!tb_word(reader, node, word) ||
        !tb_number(reader, node->line, word, field->min, field->max, &value))
        return false;
    tb_store_number(field, object, value);
    return true;
}

static const struct unit {
    uint64_t us;
    const char *names[4];
} units[] = {
    {TB_DAY_US, {"d", "day", "days"}},
    {3600 * TB_SECOND_US, {"h", "hr", "hour", "hours"}},
    {60 * TB_SECOND_US, {"min", "mins", "minute", "minutes"}},
    {TB_SECOND_US, {"s", "sec", "second", "seconds"}},
    {TB_MILLISECOND_US, {"ms", "msec", "millisecond", "milliseconds"}},
    {1, {"us", "usec", "microsecond", "microseconds"}},
};

static uint64_t unit_us(const char *name)
{
    for (size_t i = 0; i < COUNT(units); i++)
        for (size_t j = 0; j < COUNT(units[i].names) && units[i].names[j] != NULL; j++)
            if (strcmp(units[i].names[j], name) == 0)
                return units[i].us;
    return 0;
}

const char *tb_duration_format(uint64_t value_us, char text[32])
{
    const struct unit *unit = units;
    while (value_us % unit->us != 0)
        unit++;
    snprintf(text, 32, "%" PRIu64 "%s", value_us / unit->us, unit->names[0]);
    return text;
}

/* Takes "3.25" as 325 and 2. False if there is no digit. */
static bool take_decimal(const char **text, uint64_t *digits, unsigned *decimals)
{
    *digits = *decimals = 0;
    unsigned whole = take_digits(text, 10, digits);
    if (**text == '.') {
        ++*text;
        *decimals = take_digits(text, 10, digits);
    }
    return whole + *decimals > 0;
}

/* Returns NULL, or what is wrong. Integers throughout, so that 3.3ms is exactly 3300. */
static const char *parse_duration(const char *word, uint64_t *value_us)
{
    uint64_t digits;
    unsigned decimals;
    if (!take_decimal(&word, &digits, &decimals))
        return "is not a duration such as 3.3ms or 1s";
    uint64_t unit = unit_us(word + strspn(word, " "));
    if (unit == 0)
        return "needs a unit: us, ms, s, min, h or d";
    if (digits == UINT64_MAX)
        return "has too many digits";
    unsigned __int128 value = (unsigned __int128)digits * unit;
    for (; decimals > 0; decimals--, value /= 10)
        if (value % 10 != 0)
            return "is not a whole number of microseconds";
    *value_us = value > UINT64_MAX ? UINT64_MAX : (uint64_t)value;
    return NULL;
}

bool tb_duration(struct tb_reader *reader, const struct tb_field *field, const struct tb_node *node,
                 uint64_t *value_us)
{
    char word[TB_WORD_SIZE], most[32];
    if (!tb_word(reader, node, word))
        return false;
    *value_us = 0;
    bool off = strcmp(word, "0") == 0 || strcmp(word, "off") == 0 || strcmp(word, "none") == 0;
    const char *problem = off ? NULL : parse_duration(word, value_us);
    if (problem != NULL)
        return tb_mistake(reader, node->line, "%s %s", tb_shown(reader, word), problem);

    uint64_t max_us = field->size == sizeof(uint32_t) ? UINT32_MAX : field->max ?: TB_DURATION_MAX_US;
    if ((*value_us == 0 && field->may_be_off) ||
        (*value_us >= TB_MILLISECOND_US && *value_us <= max_us))
        return true;
    return tb_mistake(reader, node->line, "%s is not %sfrom 1ms to %s", tb_shown(reader, word),
                      field->may_be_off ? "0 or " : "", tb_duration_format(max_us, most));
}

bool tb_read_duration(struct tb_reader *reader, const struct tb_field *field,
                      const struct tb_node *node, void *object)
{
    uint64_t value_us;
    if (!tb_duration(reader, field, node, &value_us))
        return false;
    tb_store_number(field, object, value_us);
    return true;
}

/* KiB is 1024 bytes and kB is 1000; K alone is KiB, as in systemd. 0 if it is no unit. */
static uint64_t unit_bytes(const char *name)
{
    static const char prefixes[] = "kmgt";
    if (name[0] == '\0' || strcmp(name, "b") == 0)
        return 1;
    const char *prefix = strchr(prefixes, name[0]);
    bool decimal = strcmp(name + 1, "b") == 0;
    if (prefix == NULL || !(decimal || name[1] == '\0' || strcmp(name + 1, "ib") == 0))
        return 0;
    uint64_t bytes = 1;
    for (const char *at = prefixes; at <= prefix; at++)
        bytes *= decimal ? 1000 : 1024;
    return bytes;
}

bool tb_read_size(struct tb_reader *reader, const struct tb_field *field,
                  const struct tb_node *node, void *object)
{
    char word[TB_WORD_SIZE];
    if (!tb_word(reader, node, word))
        return false;
    const char *at = word;
    uint64_t digits;
    unsigned decimals;
    bool has_number = take_decimal(&at, &digits, &decimals) && digits != UINT64_MAX;
    unsigned __int128 bytes = (unsigned __int128)digits * unit_bytes(at + strspn(at, " "));
    while (decimals-- > 0)
        bytes /= 10;
    if (!has_number || bytes < field->min || bytes > field->max)
        return tb_mistake(reader, node->line,
                          "%s is not a size from %" PRIu64 "MiB to %" PRIu64 "GiB, such as 500MiB",
                          tb_shown(reader, tb_node_text(node)), field->min >> 20, field->max >> 30);
    tb_store_number(field, object, bytes);
    return true;
}

bool tb_read_bool(struct tb_reader *reader, const struct tb_field *field,
                  const struct tb_node *node, void *object)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};
    char word[TB_WORD_SIZE];
    if (!tb_word(reader, node, word))
        return false;
    for (size_t i = 0; i < COUNT(words); i++)
        if (strcmp(word, words[i]) == 0) {
            tb_store_number(field, object, i % 2);
            return true;
        }
    return tb_mistake(reader, node->line, "%s is not true or false", tb_shown(reader, word));
}

bool tb_read_keyword(struct tb_reader *reader, const struct tb_field *field,
                     const struct tb_node *node, void *object)
{
    char word[TB_WORD_SIZE];
    if (!tb_word(reader, node, word))
        return false;
    for (uint64_t i = 0; i <= field->max; i++)
        if (field->words[i] != NULL && strcmp(field->words[i], word) == 0) {
            tb_store_number(field, object, i);
            return true;
        }

    struct tb_suggestion suggestion = {.written = word};
    for (uint64_t i = 0; i <= field->max; i++)
        if (field->words[i] != NULL)
            tb_suggestion_offer(&suggestion, field->words[i]);
    if (suggestion.best != NULL)
        return tb_mistake(reader, node->line, "%s is not one of %s; did you mean \"%s\"?",
                          tb_shown(reader, word), suggestion.all, suggestion.best);
    return tb_mistake(reader, node->line, "%s is not one of %s", tb_shown(reader, word),
                      suggestion.all);
}

bool tb_read_text(struct tb_reader *reader, const struct tb_field *field,
                  const struct tb_node *node, void *object)
{
    const char *text = tb_scalar(reader, node);
    if (text == NULL)
        return false;
    size_t length = strlen(text);
    if (length == 0 || length >= field->size)
        return tb_mistake(reader, node->line, "must have 1 to %u bytes, and has %zu",
                          field->size - 1, length);
    for (const char *at = text; *at != '\0'; at += tb_printable_size(at))
        if (tb_printable_size(at) == 0)
            return tb_mistake(reader, node->line, "%s has a control character",
                              tb_shown(reader, text));
    memcpy(tb_member(field, object), text, length + 1);
    return true;
}

bool tb_hex(struct tb_reader *reader, const struct tb_node *node, uint8_t *bytes, size_t room,
            size_t *size)
{
    const char *at = tb_scalar(reader, node);
    if (at == NULL)
        return false;
    at += strncasecmp(at, "0x", 2) == 0 ? 2 : 0;
    for (*size = 0; *(at += strspn(at, " :")) != '\0'; at += 2, ++*size) {
        if (digit_value(at[0]) < 0 || digit_value(at[1]) < 0)
            return tb_mistake(reader, node->line, "expected pairs of hexadecimal digits");
        if (*size == room)
            return tb_mistake(reader, node->line, "is longer than %zu bytes", room);
        bytes[*size] = digit_value(at[0]) * 16 + digit_value(at[1]);
    }
    return *size != 0 || tb_mistake(reader, node->line, "is empty");
}

bool tb_read_later(struct tb_reader *reader, const struct tb_field *field,
                   const struct tb_node *node, void *object)
{
    (void)reader, (void)field, (void)node, (void)object;
    return true;
}
