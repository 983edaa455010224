#include "report/figures.h"

#include <stdlib.h>
#include <time.h>

#include "client/line.h"

#define SECOND_US INT64_C(1000000)
#define DAY_US (86400 * SECOND_US)
#define DIGITS_18 INT64_C(1000000000000000000)

struct phrase figure_integer(tb_sum_us number)
{
    if (number >= DIGITS_18)
        return phrase("%lld%018lld", (long long)(number / DIGITS_18),
                      (long long)(number % DIGITS_18));
    struct phrase result;
    struct tb_line line = tb_line_start(result.text, sizeof(result.text));
    tb_line_number(&line, number);
    return result;
}

struct phrase figure_exact(tb_sum_us duration_us)
{
    static const struct {
        int64_t us;
        const char *name;
    } units[] = {{DAY_US, "d "}, {3600 * SECOND_US, "h "}, {60 * SECOND_US, "min "}};
    if (duration_us == 0)
        return phrase("0");
    struct phrase result;
    struct tb_line line = tb_line_start(result.text, sizeof(result.text));
    for (size_t i = 0; i < TB_COUNT(units); i++) {
        if (duration_us >= units[i].us || line.length > 0) {
            tb_line_add(&line, phrase_count(duration_us / units[i].us).text);
            tb_line_add(&line, units[i].name);
        }
        duration_us %= units[i].us;
    }
    return phrase("%s%u.%06us", result.text, (unsigned)(duration_us / SECOND_US),
                  (unsigned)(duration_us % SECOND_US));
}

struct phrase figure_rounded(tb_sum_us duration_us)
{
    if (duration_us >= 100 * DAY_US)
        return phrase("%sd", phrase_count(duration_us / DAY_US).text);
    return duration_us == 0 ? phrase("0") : phrase_age(duration_us);
}

struct phrase figure_availability(const struct tb_tally *tally)
{
    if (tally->watched_us == 0)
        return phrase("%s", "");
    if (tally->down_us == 0)
        return phrase("1.0");
    double share = 1 - (double)tally->down_us / (double)tally->watched_us;
    struct phrase shorter = phrase("%.15g", share);
    return strtod(shorter.text, NULL) == share ? shorter : phrase("%.17g", share);
}

struct phrase figure_percent(const struct tb_tally *tally)
{
    if (tally->watched_us == 0)
        return phrase("%s", "");
    if (tally->down_us == 0)
        return phrase("100%%");
    unsigned millionths = (tally->watched_us - tally->down_us) * 1000000 / tally->watched_us;
    return phrase("%u.%04u%%", millionths / 10000, millionths % 10000);
}

struct phrase figure_local_time(int64_t time_us, const char *format)
{
    struct phrase result = {""};
    struct tm local;
    if (localtime_r(&(time_t){time_us / SECOND_US}, &local) != NULL)
        strftime(result.text, sizeof(result.text), format, &local);
    return result;
}

const char *figure_key(const struct tb_report_row *row)
{
    return row->key[0] != '\0' ? row->key : "(none)";
}
