#include "values.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/time.h"
#include "wire/bytes.h"

#define DURATION_MAX_NS (TB_SECOND * 86400 * 365)

bool gen_expected(struct gen_value value, const char *what)
{
    char shown[64];
    snprintf(shown, sizeof(shown), "%s", value.text);
    for (char *at = shown; *at != '\0'; at++)
        *at = isprint((unsigned char)*at) ? *at : '?';
    return tb_refuse(value.error, "%s: expected %s, not \"%s\"", value.option, what, shown);
}

bool gen_parse_number(struct gen_value value, uint32_t least, uint32_t most, uint32_t *number)
{
    char *end;
    unsigned long long parsed = strtoull(value.text, &end, 10);
    if (!isdigit((unsigned char)value.text[0]) || *end != '\0' || parsed < least || parsed > most) {
        char what[64];
        snprintf(what, sizeof(what), "a number from %u to %u", least, most);
        return gen_expected(value, what);
    }
    *number = parsed;
    return true;
}

bool gen_parse_duration(struct gen_value value, uint64_t *ns)
{
    static const struct {
        const char *name;
        double ns;
    } units[] = {{"us", 1e3}, {"ms", 1e6}, {"s", 1e9}, {"min", 60e9}, {"h", 3600e9}};
    char *unit;
    double amount = strtod(value.text, &unit);
    for (unsigned i = 0; i < TB_COUNT(units) && isdigit((unsigned char)value.text[0]); i++) {
        if (strcasecmp(unit, units[i].name) == 0 && amount * units[i].ns <= DURATION_MAX_NS) {
            *ns = (uint64_t)__builtin_round(amount * units[i].ns);
            return true;
        }
    }
    return gen_expected(value, "a duration of at most a year, with a unit, as in 3.3ms or 10s");
}

bool gen_parse_percent(struct gen_value value, double *probability)
{
    char *unit;
    *probability = strtod(value.text, &unit) / 100;
    if (!isdigit((unsigned char)value.text[0]) || strcmp(unit, "%") != 0 || *probability > 1)
        return gen_expected(value, "a percentage, as in 0.5%");
    return true;
}

bool gen_parse_word(struct gen_value value, const char *const *words, uint32_t *index)
{
    char what[160] = "one of";
    for (uint32_t i = 0; words[i] != NULL; i++) {
        if (strcasecmp(value.text, words[i]) == 0) {
            *index = i;
            return true;
        }
        size_t used = strlen(what);
        snprintf(what + used, sizeof(what) - used, "%s %s", i > 0 ? "," : "", words[i]);
    }
    return gen_expected(value, what);
}

bool gen_parse_address(struct gen_value value, struct tb_addr *address)
{
    return tb_addr_parse(value.text, address) || gen_expected(value, "an IP address");
}

bool gen_parse_mac(struct gen_value value, struct tb_mac *mac)
{
    return tb_mac_parse(value.text, mac) || gen_expected(value, "a MAC address");
}

static bool parse_fault_setting(struct gen_value value, char *setting, struct gen_fault *fault)
{
    static const char *const keys[][6] = {
        [GEN_CUT] = {"at", "spread", "for"},
        [GEN_FLAP] = {"at", "spread", "for", "every", "times"},
        [GEN_RESTART] = {"at", "spread", "for"},
        [GEN_DROP] = {"at", "spread", "packets"},
        [GEN_BURST] = {"at", "spread", "packets"},
    };
    uint32_t index = 0;
    value.text = strsep(&setting, "=");
    if (!gen_parse_word(value, keys[fault->kind], &index))
        return false;
    const char *key = keys[fault->kind][index];
    value.text = setting != NULL ? setting : "";
    if (strcmp(key, "packets") == 0)
        return gen_parse_number(value, 1, 1000000, &fault->packets);
    if (strcmp(key, "times") == 0)
        return gen_parse_number(value, 1, 1000000, &fault->times);
    uint64_t *durations[] = {&fault->at_ns, &fault->spread_ns, &fault->for_ns, &fault->every_ns};
    return gen_parse_duration(value, durations[index]);
}

bool gen_parse_fault(struct gen_value value, enum gen_fault_kind kind, struct gen_fault *fault)
{
    *fault = (struct gen_fault){
        .kind = kind,
        .times = kind == GEN_FLAP ? 3 : 1,
        .packets = kind == GEN_BURST ? 100 : 1,
        .at_ns = TB_SECOND,
        .for_ns = kind == GEN_CUT ? TB_NEVER : TB_SECOND,
    };
    char copy[256], *rest = copy;
    if (snprintf(copy, sizeof(copy), "%s", value.text) >= (int)sizeof(copy))
        return gen_expected(value, "at most 255 characters");
    value.text = strsep(&rest, ",");
    if (!gen_parse_number(value, 1, GEN_SESSIONS_MAX, &fault->count))
        return false;
    while (rest != NULL)
        if (!parse_fault_setting(value, strsep(&rest, ","), fault))
            return false;
    if (kind != GEN_FLAP)
        return true;
    if (fault->every_ns == 0)
        fault->every_ns = 2 * fault->for_ns;
    if (fault->every_ns <= fault->for_ns)
        return tb_refuse(value.error, "%s: `every` must be longer than `for`", value.option);
    if (fault->every_ns > DURATION_MAX_NS / fault->times)
        return tb_refuse(value.error, "%s: the flaps would take over a year", value.option);
    return true;
}
