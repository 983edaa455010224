#include "moment.h"

#include <ctype.h>
#include <stdlib.h>
#include <strings.h>
#include <time.h>

#define SECOND_US INT64_C(1000000)
#define DAY_US (86400 * SECOND_US)

struct civil {
    struct tm tm;
    int fraction_us;
    bool dated, zoned;
    int offset_s;
};

static bool take_mark(const char **text, const char *any_of)
{
    bool found = **text != '\0' && strchr(any_of, **text) != NULL;
    *text += found;
    return found;
}

static bool take_number(const char **text, int least_digits, int most_digits, int most, int *number)
{
    int digits = 0;
    for (*number = 0; digits < most_digits && isdigit((unsigned char)**text); digits++)
        *number = *number * 10 + *(*text)++ - '0';
    return digits >= least_digits && *number <= most;
}

static bool take_date(const char **text, struct tm *tm)
{
    if (!take_number(text, 4, 4, 9999, &tm->tm_year) || !take_mark(text, "-") ||
        !take_number(text, 1, 2, 12, &tm->tm_mon) || !take_mark(text, "-") ||
        !take_number(text, 1, 2, 31, &tm->tm_mday))
        return false;
    tm->tm_year -= 1900;
    tm->tm_mon--;
    struct tm real = *tm; /* which turns 30 February into March */
    timegm(&real);
    return real.tm_mon == tm->tm_mon;
}

static bool take_clock(const char **text, struct civil *civil)
{
    if (!take_number(text, 1, 2, 23, &civil->tm.tm_hour) || !take_mark(text, ":") ||
        !take_number(text, 2, 2, 59, &civil->tm.tm_min))
        return false;
    if (!take_mark(text, ":"))
        return true;
    if (!take_number(text, 2, 2, 60, &civil->tm.tm_sec))
        return false;
    if (!take_mark(text, ".,"))
        return true;
    const char *first = *text;
    for (int worth_us = SECOND_US / 10; isdigit((unsigned char)**text); worth_us /= 10)
        civil->fraction_us += worth_us * (*(*text)++ - '0');
    return *text != first;
}

static bool take_zone(const char **text, struct civil *civil)
{
    int hours, minutes = 0, sign = **text == '-' ? -1 : 1;
    civil->zoned = **text != '\0';
    if (!civil->zoned || take_mark(text, "Zz"))
        return true;
    if (!take_mark(text, "+-") || !take_number(text, 2, 2, 23, &hours) ||
        ((take_mark(text, ":") || **text != '\0') && !take_number(text, 2, 2, 59, &minutes)))
        return false;
    civil->offset_s = sign * (hours * 3600 + minutes * 60);
    return true;
}

static int64_t instant_us(struct civil civil)
{
    civil.tm.tm_isdst = -1;
    time_t seconds = civil.zoned ? timegm(&civil.tm) - civil.offset_s : mktime(&civil.tm);
    return seconds * SECOND_US + civil.fraction_us;
}

static int64_t latest_us(struct civil civil, int64_t now_us)
{
    time_t now = now_us / SECOND_US + civil.offset_s;
    struct tm today;
    (civil.zoned ? gmtime_r : localtime_r)(&now, &today);
    civil.tm.tm_year = today.tm_year;
    civil.tm.tm_mon = today.tm_mon;
    civil.tm.tm_mday = today.tm_mday;
    civil.tm.tm_mday -= instant_us(civil) > now_us;
    return instant_us(civil);
}

static bool parse_civil(const char *text, int64_t now_us, int64_t *time_us)
{
    struct civil civil = {.dated = strspn(text, "0123456789") == 4};
    if (civil.dated && !take_date(&text, &civil.tm))
        return false;
    if (!civil.dated || take_mark(&text, "Tt ")) {
        if (!take_clock(&text, &civil))
            return false;
        take_mark(&text, " ");
        if (!take_zone(&text, &civil))
            return false;
    }
    *time_us = civil.dated ? instant_us(civil) : latest_us(civil, now_us);
    return *text == '\0';
}

/* Returns 0 if there is none. */
static int64_t take_unit_us(const char **text)
{
    static const struct {
        int64_t us;
        const char *names[5];
    } units[] = {
        {1, {"us"}},
        {1000, {"ms"}},
        {SECOND_US, {"s", "sec", "second", "seconds"}},
        {60 * SECOND_US, {"m", "min", "mins", "minute", "minutes"}},
        {3600 * SECOND_US, {"h", "hr", "hour", "hours"}},
        {DAY_US, {"d", "day", "days"}},
        {7 * DAY_US, {"w", "week", "weeks"}},
    };
    const char *word = *text += strspn(*text, " ");
    while (isalpha((unsigned char)**text))
        ++*text;
    size_t length = *text - word;
    for (size_t i = 0; i < TB_COUNT(units); i++) {
        for (size_t k = 0; k < TB_COUNT(units[i].names) && units[i].names[k]; k++)
            if (strlen(units[i].names[k]) == length &&
                strncmp(units[i].names[k], word, length) == 0)
                return units[i].us;
    }
    return 0;
}

static bool parse_age(const char *text, int64_t now_us, int64_t *time_us)
{
    double age_us = 0;
    take_mark(&text, "-");
    do {
        char *end;
        double count = strtod(text, &end);
        if (end == text || end != text + strspn(text, "0123456789."))
            return false;
        text = end;
        int64_t unit_us = take_unit_us(&text);
        if (unit_us == 0)
            return false;
        age_us += count * (double)unit_us;
        text += strspn(text, " ");
    } while (*text != '\0' && strcmp(text, "ago") != 0);
    *time_us = age_us < (double)now_us ? now_us - (int64_t)age_us : 0;
    return true;
}

bool moment_parse(const char *text, int64_t now_us, int64_t *time_us)
{
    *time_us = now_us;
    bool parsed = strcasecmp(text, "now") == 0 || parse_civil(text, now_us, time_us) ||
                  parse_age(text, now_us, time_us);
    *time_us = *time_us > 0 ? *time_us : 0;
    return parsed;
}

struct phrase phrase_moment(int64_t time_us)
{
    time_t seconds = time_us / SECOND_US;
    struct tm local = {0};
    char text[64];
    localtime_r(&seconds, &local);
    strftime(text, sizeof(text), "%F %T", &local);
    return phrase("%s.%03d", text, (int)(time_us / 1000 % 1000));
}
