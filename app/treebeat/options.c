#include "options.h"

#include <ctype.h>
#include <getopt.h>
#include <stdlib.h>
#include <strings.h>

#include "client/line.h"
#include "output.h"
#include "wire/addr.h"

#define FIRST_VALUE 256 /* above every short option */
#define LABEL_MAX 1048575
#define CORE_MAX 8191
#define DURATION_MAX_MS 86400000

static const struct {
    const char *name, *value, *help;
} table[OPT_END] = {
    [OPT_NAME] = {"name", "NAME", "only this entry of the configuration"},
    [OPT_TYPE] = {"type", "TYPE", "only tail, head, client, peer, ingress or egress"},
    [OPT_STATE] = {"state", "STATE", "only admin-down, down, init or up"},
    [OPT_LABEL] = {"label", "LABEL", "only this MPLS label"},
    [OPT_GROUP] = {"group", "ADDRESS", "only this multicast group"},
    [OPT_PEER] = {"peer", "ADDRESS", "only this remote address"},
    [OPT_DETAIL] = {"detail", NULL, "timers, counters and the last Down of each session"},
    [OPT_UNHEARD] = {"unheard", NULL, "only paths on which no head was ever heard"},
    [OPT_SNAPSHOT] = {"snapshot", NULL, "start with every session as it is now"},
    [OPT_WAIT] = {"wait", NULL, "wait for a daemon if none is running"},
    [OPT_COUNT] = {"count", "N", "stop after this many"},
    [OPT_DURATION] = {"duration", "TIME", "stop after this long, as in 500ms, 10s or 2min"},
    [OPT_TIMEOUT] = {"timeout", "TIME", "how long to wait for each reply, as in 2s"},
    [OPT_RESPONDER] = {"responder", "ADDRESS", "on a P2MP LSP, the one egress that should reply"},
    [OPT_JITTER] = {"jitter", "TIME", "on a P2MP LSP, spread the replies over this long"},
    [OPT_DEVICE] = {"device", "DEVICE", "a PCI address or an interface; may be repeated"},
    [OPT_CORE] = {"core", "N", "a worker's CPU; may be repeated"},
    [OPT_ROOT] = {"root", "DIR", "read DIR/sys and DIR/proc instead of /sys and /proc"},
    [OPT_DRY_RUN] = {"dry-run", NULL, "only say what would change"},
    [OPT_DIFF] = {"diff", NULL, "what a reload would change, instead"},
    [OPT_RUN_DIR] = {"run-dir", "DIR", "the daemon's run directory (or TREEBEAT_RUN_DIR)"},
    [OPT_JSON] = {"json", NULL, "print JSON"},
    [OPT_HELP] = {"help", NULL, "print this help"},
    [OPT_VERSION] = {"version", NULL, "print the version"},
};

const char *option_name(enum option_id id)
{
    return table[id].name;
}

void options_print_help(unsigned which)
{
    for (unsigned id = 0; id < OPT_END; id++) {
        if (id < OPT_RUN_DIR && !(which & 1U << id))
            continue;
        int width = printf("  --%s %s", table[id].name, table[id].value ? table[id].value : "");
        printf("%*s%s\n", 23 - width, "", table[id].help);
    }
}

static bool refuse(enum option_id id, const char *wanted, const char *text)
{
    complain("--%s takes %s, not '%s'", table[id].name, wanted, text);
    return false;
}

static bool parse_number(enum option_id id, const char *text, uint32_t least, uint32_t most,
                         uint32_t *number)
{
    char *end, wanted[64];
    unsigned long long value = strtoull(text, &end, 10);
    *number = value;
    if (isdigit((unsigned char)text[0]) && *end == '\0' && value >= least && value <= most)
        return true;
    snprintf(wanted, sizeof(wanted), "a number from %u to %u", least, most);
    return refuse(id, wanted, text);
}

static bool parse_duration(enum option_id id, const char *text, uint32_t *duration_ms)
{
    static const struct {
        const char *name;
        double ms;
    } units[] = {{"us", 0.001}, {"ms", 1}, {"s", 1000}, {"min", 60000}, {"h", 3600000}};
    char *unit;
    double value = strtod(text, &unit);
    unit += strspn(unit, " ");
    for (size_t i = 0; i < TB_COUNT(units); i++) {
        double ms = value * units[i].ms;
        if (strcasecmp(unit, units[i].name) == 0 && ms >= 1 && ms <= DURATION_MAX_MS) {
            *duration_ms = (uint32_t)(ms + 0.001);
            return true;
        }
    }
    return refuse(id, "a time with its unit, from 1ms to 24h", text);
}

static bool parse_ip(enum option_id id, const char *text, struct tb_ip *ip)
{
    struct tb_addr addr;
    if (!tb_addr_parse(text, &addr))
        return refuse(id, "an IPv4 or IPv6 address", text);
    memcpy(ip, &addr, sizeof(*ip));
    return true;
}

static bool parse_word(enum option_id id, const char *text, const char *(*word)(unsigned), int last,
                       int *value)
{
    for (*value = 0; *value <= last; ++*value) {
        if (strcasecmp(text, word(*value)) == 0)
            return true;
    }
    return refuse(id, table[id].help + strlen("only "), text);
}

static bool has_room(enum option_id id, unsigned count)
{
    if (count == OPTION_LIST_MAX)
        complain("--%s may be given at most %d times", table[id].name, OPTION_LIST_MAX);
    return count < OPTION_LIST_MAX;
}

static bool take(struct options *options, enum option_id id, const char *text)
{
    options->given |= 1U << id;
    if (table[id].value == NULL)
        return true;
    if (text[0] == '\0')
        return refuse(id, "a value", text);
    switch (id) {
    case OPT_NAME:
        options->name = text;
        return true;
    case OPT_ROOT:
        options->root = text;
        return true;
    case OPT_RUN_DIR:
        options->run_dir = text;
        return true;
    case OPT_TYPE:
        return parse_word(id, text, tb_type_word, TB_TYPE_EGRESS, &options->type);
    case OPT_STATE:
        return parse_word(id, text, tb_state_word, TB_STATE_UP, &options->state);
    case OPT_LABEL:
        return parse_number(id, text, 0, LABEL_MAX, (uint32_t *)&options->label);
    case OPT_COUNT:
        return parse_number(id, text, 1, INT32_MAX, &options->count);
    case OPT_GROUP:
        return parse_ip(id, text, &options->group);
    case OPT_PEER:
        return parse_ip(id, text, &options->peer);
    case OPT_RESPONDER:
        return parse_ip(id, text, &options->responder);
    case OPT_DURATION:
        return parse_duration(id, text, &options->duration_ms);
    case OPT_TIMEOUT:
        return parse_duration(id, text, &options->timeout_ms);
    case OPT_JITTER:
        return parse_duration(id, text, &options->jitter_ms);
    case OPT_CORE:
        return has_room(id, options->core_count) &&
               parse_number(id, text, 0, CORE_MAX, &options->cores[options->core_count++]);
    case OPT_DEVICE:
        if (!has_room(id, options->device_count))
            return false;
        options->devices[options->device_count++] = text;
        return true;
    default:
        return true;
    }
}

static bool explain_mistake(int value, const char *word)
{
    if (value == ':')
        complain("%s needs a value", word);
    else if (optopt >= FIRST_VALUE)
        complain("--%s takes no value", table[optopt - FIRST_VALUE].name);
    else if (optopt != 0)
        complain("unknown option '-%c'; see 'treebeat --help'", optopt);
    else
        complain("unknown option '%s'; see 'treebeat --help'", word);
    return false;
}

bool options_parse(struct options *options, int argc, char **argv)
{
    struct option known[OPT_END + 1] = {0};
    for (int id = 0; id < OPT_END; id++)
        known[id] = (struct option){.name = table[id].name,
                                    .has_arg = table[id].value ? required_argument : no_argument,
                                    .val = FIRST_VALUE + id};

    *options = (struct options){.type = ANY, .state = ANY, .label = ANY};
    options->run_dir = tb_default_run_dir(options->default_run_dir);
    for (int value; (value = getopt_long(argc, argv, ":h", known, NULL)) != -1;) {
        if (value == '?' || value == ':')
            return explain_mistake(value, argv[optind - 1]);
        if (!take(options, value == 'h' ? OPT_HELP : value - FIRST_VALUE, optarg))
            return false;
    }
    options->json = options->given & OPTION(JSON);
    options->words = argv + optind;
    options->word_count = argc - optind;
    return true;
}

static bool ip_matches(const struct tb_ip *wanted, const struct tb_ip *ip)
{
    return wanted->version == 0 || memcmp(wanted, ip, sizeof(*ip)) == 0;
}

bool options_select(const struct options *options, const struct tb_session_info *session)
{
    return (options->name == NULL || strcmp(options->name, session->name) == 0) &&
           (options->type == ANY || options->type == session->type) &&
           (options->state == ANY || options->state == session->state) &&
           (options->label == ANY || (uint32_t)options->label == session->label) &&
           ip_matches(&options->group, &session->group) &&
           ip_matches(&options->peer, &session->peer);
}
