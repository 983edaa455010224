/* The command line: what was asked for, checked and converted. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "client/filter.h"

#define OPTION_LIST_MAX 256

enum status {
    STATUS_OK = 0,
    STATUS_FAILED = 1,
    STATUS_USAGE = 2,
};

enum option_id {
    OPT_NAME,
    OPT_TYPE,
    OPT_STATE,
    OPT_LABEL,
    OPT_GROUP,
    OPT_PEER,
    OPT_STATUS,
    OPT_PATH,
    OPT_TAG,
    OPT_SINCE,
    OPT_UNTIL,
    OPT_AT,
    OPT_BY,
    OPT_CSV,
    OPT_HTML,
    OPT_EVENT,
    OPT_EVENTS,
    OPT_PATHS,
    OPT_EXEC,
    OPT_DETAIL,
    OPT_UNHEARD,
    OPT_SNAPSHOT,
    OPT_WAIT,
    OPT_COUNT,
    OPT_DURATION,
    OPT_TIMEOUT,
    OPT_RESPONDER,
    OPT_JITTER,
    OPT_DEVICE,
    OPT_CORE,
    OPT_ROOT,
    OPT_LOOP,
    OPT_DRY_RUN,
    OPT_DIFF,
    OPT_FORCE,
    /* Every command takes these. */
    OPT_RUN_DIR,
    OPT_STATE_DIR,
    OPT_JSON,
    OPT_HELP,
    OPT_VERSION,
    OPT_END,
};

#define OPTION(id) (UINT64_C(1) << OPT_##id)
#define FILTERS                                                                                    \
    (OPTION(NAME) | OPTION(TYPE) | OPTION(STATE) | OPTION(LABEL) | OPTION(GROUP) | OPTION(PEER))
#define PATH_FILTERS (OPTION(STATUS) | OPTION(PATH) | OPTION(TAG))

struct ip_list {
    struct tb_ip items[TB_FILTER_VALUES_MAX];
    unsigned count;
};

struct options {
    uint64_t given, repeated; /* OPTION bits */
    bool json;
    const char *run_dir, *state_dir, *root;
    int64_t since_us, until_us;     /* 0 and INT64_MAX unless they, or --at, are given */
    struct tb_path_filter filter;   /* its names are for sessions too */
    unsigned types, states, events; /* a bit for each; 0: any */
    uint32_t labels[TB_FILTER_VALUES_MAX];
    unsigned label_count;
    struct ip_list groups, peers;
    struct tb_ip responder;
    const char *by, *html;
    char **program; /* and its arguments, after --exec */
    uint32_t count, duration_ms, timeout_ms, jitter_ms;
    const char *devices[OPTION_LIST_MAX];
    unsigned cores[OPTION_LIST_MAX];
    unsigned device_count, core_count;
    char **words; /* those that are not options; a command is given the ones after its name */
    int word_count;
    char default_run_dir[TB_RUN_DIR_MAX];
};

/* Says what is wrong, if anything. Reorders `argv`. */
bool options_parse(struct options *options, int argc, char **argv);
const char *option_name(enum option_id id);
void options_print_help(uint64_t which);

/* Whether the session passes --name, --type, --state, --label, --group and --peer. */
bool options_select(const struct options *options, const struct tb_session_info *session);

/* Whether the path passes --label, --group and the path's filter. See tb_path_filter_matches. */
bool options_select_path(const struct options *options, const struct tb_path_info *path,
                         const struct tb_tags *tags);
/* NULL unless just one was given. */
const char *options_only_name(const struct options *options);
