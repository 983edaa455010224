#include "options.h"

#include <ctype.h>
#include <getopt.h>
#include <stdlib.h>
#include <strings.h>

#include "client/common.h"
#include "client/line.h"
#include "moment.h"
#include "output.h"
#include "wire/addr.h"

#define FIRST_VALUE 256 /* above every short option */
#define HELP_COLUMN 23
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
    [OPT_STATUS] = {"status", "STATUS", "only up, down, admin-down or unheard"},
    [OPT_PATH] = {"path", "GLOB", "only paths with such a name, as in 'news-*'"},
    [OPT_TAG] = {"tag", "KEY=VALUE", "only paths with this tag, as in via=p3"},
    [OPT_SINCE] = {"since", "TIME", "from then on, as in 2h, 03:12 or '2026-12-19 03:12'"},
    [OPT_UNTIL] = {"until", "TIME", "up to then"},
    [OPT_AT] = {"at", "TIME", "at that instant"},
    [OPT_BY] = {"by", "TAG", "a row for each value of a tag, or entry, port or head"},
    [OPT_CSV] = {"csv", NULL, "print CSV"},
    [OPT_HTML] = {"html", "FILE", "write a web page to FILE, or - for stdout"},
    [OPT_EVENT] = {"event", "EVENT",
                   "only created, state, removed, alarm, snapshot, lost, path or switch"},
    [OPT_EVENTS] = {"events", NULL, "switches, alarms, changes and unwatched time, instead"},
    [OPT_PATHS] = {"paths", NULL, "events of paths, not of sessions"},
    [OPT_EXEC] = {"exec", "PROGRAM...", "last: run it with the events on its input, as JSON"},
    [OPT_DETAIL] = {"detail", NULL, "timers, counters and the last Down of each session"},
    [OPT_UNHEARD] = {"unheard", NULL, "only paths on which no head was ever heard"},
    [OPT_SNAPSHOT] = {"snapshot", NULL, "start with every session or path as it is now"},
    [OPT_WAIT] = {"wait", NULL, "wait for a daemon if none is running"},
    [OPT_COUNT] = {"count", "N", "stop after this many"},
    [OPT_DURATION] = {"duration", "TIME", "stop after this long, as in 500ms, 10s or 2min"},
    [OPT_TIMEOUT] = {"timeout", "TIME", "how long to wait for each reply, or for the program"},
    [OPT_RESPONDER] = {"responder", "ADDRESS", "on a P2MP LSP, the one egress that should reply"},
    [OPT_JITTER] = {"jitter", "TIME", "on a P2MP LSP, spread the replies over this long"},
    [OPT_DEVICE] = {"device", "DEVICE", "a PCI address or an interface; may be repeated"},
    [OPT_CORE] = {"core", "N", "a worker's CPU; may be repeated"},
    [OPT_ROOT] = {"root", "DIR", "read DIR/sys and DIR/proc instead of /sys and /proc"},
    [OPT_LOOP] = {"loop", NULL, "with two devices that a cable joins: test them instead"},
    [OPT_DRY_RUN] = {"dry-run", NULL, "only say what would change"},
    [OPT_DIFF] = {"diff", NULL, "what a reload would change, instead"},
    [OPT_FORCE] = {"force", NULL, "even if far ends may go Down"},
    [OPT_RUN_DIR] = {"run-dir", "DIR", "the daemon's run directory (or TREEBEAT_RUN_DIR)"},
    [OPT_STATE_DIR] = {"state-dir", "DIR", "where the history is, if not the running daemon's"},
    [OPT_JSON] = {"json", NULL, "print JSON"},
    [OPT_HELP] = {"help", NULL, "print this help"},
    [OPT_VERSION] = {"version", NULL, "print the version"},
};

const char *option_name(enum option_id id)
{
    return table[id].name;
}

void options_print_help(uint64_t which)
{
    for (unsigned id = 0; id < OPT_END; id++) {
        if (id < OPT_RUN_DIR && !(which >> id & 1))
            continue;
        int width = printf("  --%s %s", table[id].name, table[id].value ? table[id].value : "");
        size_t fitting = text_fitting_words(table[id].help, 80 - HELP_COLUMN);
        printf("%*s%.*s\n", HELP_COLUMN - width, "", (int)fitting, table[id].help);
        if (table[id].help[fitting] != '\0')
            printf("%*s%s\n", HELP_COLUMN, "",
                   table[id].help + fitting + (table[id].help[fitting] == ' '));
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

static bool parse_time(enum option_id id, const char *text, int64_t *time_us)
{
    return moment_parse(text, (int64_t)tb_epoch_us(), time_us) ||
           refuse(id, "a time, as in 2026-12-19T03:12:07Z, '2026-12-19 03:12', 03:12 or 90min",
                  text);
}

static bool parse_ip(enum option_id id, const char *text, struct tb_ip *ip)
{
    struct tb_addr addr;
    if (!tb_addr_parse(text, &addr))
        return refuse(id, "an IPv4 or IPv6 address", text);
    memcpy(ip, &addr, sizeof(*ip));
    return true;
}

static bool parse_word(enum option_id id, const char *text, const char *(*word)(unsigned),
                       unsigned first, unsigned last, unsigned *bits)
{
    for (unsigned value = first; value <= last; value++) {
        if (strcasecmp(text, word(value)) == 0) {
            *bits |= 1U << value;
            return true;
        }
    }
    return refuse(id, table[id].help + strlen("only "), text);
}

static bool has_room(enum option_id id, unsigned count, unsigned most)
{
    if (count == most)
        complain("--%s may be given at most %u times", table[id].name, most);
    return count < most;
}

static bool add_text(enum option_id id, const char *text, struct tb_texts *texts)
{
    if (!has_room(id, texts->count, TB_FILTER_VALUES_MAX))
        return false;
    texts->items[texts->count++] = text;
    return true;
}

static bool add_ip(enum option_id id, const char *text, struct ip_list *list)
{
    return has_room(id, list->count, TB_FILTER_VALUES_MAX) &&
           parse_ip(id, text, &list->items[list->count++]);
}

static bool take(struct options *options, enum option_id id, const char *text)
{
    options->repeated |= options->given & UINT64_C(1) << id;
    options->given |= UINT64_C(1) << id;
    if (table[id].value == NULL)
        return true;
    if (text[0] == '\0')
        return refuse(id, "a value", text);
    switch (id) {
    case OPT_NAME:
        return add_text(id, text, &options->filter.names);
    case OPT_PATH:
        return add_text(id, text, &options->filter.globs);
    case OPT_TAG:
        return text[0] != '=' && strchr(text, '=') != NULL
                   ? add_text(id, text, &options->filter.tags)
                   : refuse(id, "KEY=VALUE", text);
    case OPT_STATUS:
        return parse_word(id, text, tb_path_status_word, 0, TB_PATH_ADMIN_DOWN,
                          &options->filter.statuses);
    case OPT_EVENT:
        return parse_word(id, text, tb_event_word, TB_EVENT_CREATED, TB_EVENT_SWITCH,
                          &options->events);
    case OPT_EXEC:
        complain("write --exec in full, then a space, the program and its arguments");
        return false;
    case OPT_BY:
        options->by = text;
        return true;
    case OPT_HTML:
        options->html = text;
        return true;
    case OPT_ROOT:
        options->root = text;
        return true;
    case OPT_RUN_DIR:
        options->run_dir = text;
        return true;
    case OPT_STATE_DIR:
        options->state_dir = text;
        return true;
    case OPT_SINCE:
    case OPT_AT:
        return parse_time(id, text, &options->since_us);
    case OPT_UNTIL:
        return parse_time(id, text, &options->until_us);
    case OPT_TYPE:
        return parse_word(id, text, tb_type_word, 0, TB_TYPE_EGRESS, &options->types);
    case OPT_STATE:
        return parse_word(id, text, tb_state_word, 0, TB_STATE_UP, &options->states);
    case OPT_LABEL:
        return has_room(id, options->label_count, TB_FILTER_VALUES_MAX) &&
               parse_number(id, text, 0, LABEL_MAX, &options->labels[options->label_count++]);
    case OPT_COUNT:
        return parse_number(id, text, 1, INT32_MAX, &options->count);
    case OPT_GROUP:
        return add_ip(id, text, &options->groups);
    case OPT_PEER:
        return add_ip(id, text, &options->peers);
    case OPT_RESPONDER:
        return parse_ip(id, text, &options->responder);
    case OPT_DURATION:
        return parse_duration(id, text, &options->duration_ms);
    case OPT_TIMEOUT:
        return parse_duration(id, text, &options->timeout_ms);
    case OPT_JITTER:
        return parse_duration(id, text, &options->jitter_ms);
    case OPT_CORE:
        return has_room(id, options->core_count, OPTION_LIST_MAX) &&
               parse_number(id, text, 0, CORE_MAX, &options->cores[options->core_count++]);
    case OPT_DEVICE:
        if (!has_room(id, options->device_count, OPTION_LIST_MAX))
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

/* All that follows "--exec PROGRAM" is the program's. Returns how many words are ours. */
static int split_at_program(struct options *options, int argc, char **argv)
{
    for (int i = 1; i + 1 < argc && strcmp(argv[i], "--") != 0; i++) {
        if (strcmp(argv[i], "--exec") == 0) {
            options->given = OPTION(EXEC);
            options->program = argv + i + 1;
            return i;
        }
    }
    return argc;
}

static bool settle_times(struct options *options)
{
    if (options->given & OPTION(AT))
        options->until_us = options->since_us;
    if (options->given & OPTION(AT) && options->given & (OPTION(SINCE) | OPTION(UNTIL)))
        complain("--at cannot go with --since or --until");
    else if (options->since_us > options->until_us)
        complain("--since, %s, is after --until, %s", phrase_moment(options->since_us).text,
                 phrase_moment(options->until_us).text);
    else
        return true;
    return false;
}

bool options_parse(struct options *options, int argc, char **argv)
{
    struct option known[OPT_END + 1] = {0};
    for (int id = 0; id < OPT_END; id++)
        known[id] = (struct option){.name = table[id].name,
                                    .has_arg = table[id].value ? required_argument : no_argument,
                                    .val = FIRST_VALUE + id};

    *options = (struct options){.until_us = INT64_MAX};
    argc = split_at_program(options, argc, argv);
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
    return settle_times(options);
}

static bool has_bit(unsigned bits, unsigned value)
{
    return bits == 0 || bits >> value & 1;
}

static bool has_ip(const struct ip_list *list, const struct tb_ip *ip)
{
    for (unsigned i = 0; i < list->count; i++) {
        if (memcmp(&list->items[i], ip, sizeof(*ip)) == 0)
            return true;
    }
    return list->count == 0;
}

static bool has_label(const struct options *options, uint32_t label)
{
    for (unsigned i = 0; i < options->label_count; i++) {
        if (options->labels[i] == label)
            return true;
    }
    return options->label_count == 0;
}

bool options_select(const struct options *options, const struct tb_session_info *session)
{
    return tb_texts_have(&options->filter.names, session->name) &&
           has_bit(options->types, session->type) && has_bit(options->states, session->state) &&
           has_label(options, session->label) && has_ip(&options->groups, &session->group) &&
           has_ip(&options->peers, &session->peer);
}

bool options_select_path(const struct options *options, const struct tb_path_info *path,
                         const struct tb_tags *tags)
{
    return has_label(options, path->label) && has_ip(&options->groups, &path->group) &&
           tb_path_filter_matches(&options->filter, path, tags);
}

const char *options_only_name(const struct options *options)
{
    return options->filter.names.count == 1 ? options->filter.names.items[0] : NULL;
}
