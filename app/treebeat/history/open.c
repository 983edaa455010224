#include "open.h"

#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "history/schema.h"
#include "request.h"

#define ANSWER_MS 2000 /* the history is wanted most when the daemon is unwell */
#define PACKAGED_STATE_DIR "/var/lib/treebeat"

static bool ask_daemon(const char *run_dir, char dir[PATH_MAX])
{
    struct tb_problem problem;
    json_t *stats = request_simple(run_dir, "stats", ANSWER_MS, &problem);
    const char *told = json_string_value(json_object_get(stats, "state_dir"));
    bool known = told != NULL;
    if (known)
        snprintf(dir, PATH_MAX, "%s", told);
    json_decref(stats);
    return known;
}

static bool has_history(const char *dir)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/" TB_HISTORY_FILE, dir);
    return access(path, F_OK) == 0;
}

static const char *find_state_dir(const struct options *options, char dir[PATH_MAX])
{
    const char *given = getenv("STATE_DIRECTORY"); /* systemd's, which may be a list */
    if (options->state_dir != NULL)
        return options->state_dir;
    if (ask_daemon(options->run_dir, dir))
        return dir;
    if (given != NULL && given[0] != '\0') {
        snprintf(dir, PATH_MAX, "%.*s", (int)strcspn(given, ":"), given);
        return dir;
    }
    bool chosen = options->given & OPTION(RUN_DIR) || getenv("TREEBEAT_RUN_DIR") != NULL;
    return !chosen && !has_history(options->run_dir) && has_history(PACKAGED_STATE_DIR)
               ? PACKAGED_STATE_DIR
               : options->run_dir;
}

struct tb_history *history_open(const struct options *options)
{
    struct tb_error error;
    char dir[PATH_MAX];
    struct tb_selection selection = {
        .since_us = options->since_us,
        .until_us = options->until_us,
        .filter = options->filter,
        .types = options->types,
        .labels = options->labels,
        .label_count = options->label_count,
        .groups = options->groups.items,
        .group_count = options->groups.count,
        .peers = options->peers.items,
        .peer_count = options->peers.count,
        .unheard = options->given & OPTION(UNHEARD),
    };
    struct tb_history *history = tb_history_open(find_state_dir(options, dir), &selection, &error);
    if (!history)
        complain("%s", error.text);
    return history;
}
