/* `watch`: prints events from the shared memory, or runs a program on them, across restarts. */
#include "commands.h"
#include "session_view.h"
#include "watch/hook.h"

#define INTERRUPT_CHECK_MS 200
#define HOOK_CHECK_MS 5
#define EVENTS_BETWEEN_CHECKS 4096
#define PATH_EVENTS (1U << TB_EVENT_PATH | 1U << TB_EVENT_SWITCH)
#define SESSION_EVENTS                                                                             \
    (1U << TB_EVENT_CREATED | 1U << TB_EVENT_STATE | 1U << TB_EVENT_REMOVED |                      \
     1U << TB_EVENT_SNAPSHOT)

static bool is_for_paths(const struct options *options)
{
    return options->given & (OPTION(PATHS) | PATH_FILTERS) || options->events & PATH_EVENTS;
}

static bool check_options(const struct options *options)
{
    if (is_for_paths(options) && (options->given & (OPTION(TYPE) | OPTION(STATE) | OPTION(PEER)) ||
                                  options->events & SESSION_EVENTS))
        complain("paths have a --status, and path and switch events; --type, --state and --peer "
                 "are for sessions");
    else if (options->given & OPTION(TIMEOUT) && options->program == NULL)
        complain("--timeout is for the program of --exec");
    else
        return true;
    return false;
}

static bool is_wanted(const struct options *options, struct tb_reader *reader,
                      const struct tb_event_info *event)
{
    struct tb_tags tags;
    if (options->events != 0 && !(options->events >> event->type & 1)) {
        if (event->type == TB_EVENT_LOST)
            complain("events were missed: %s",
                     event->restarted ? "treebeatd has restarted" : "this reader fell behind");
        return false;
    }
    if (SESSION_EVENTS >> event->type & 1)
        return options_select(options, &event->session);
    if (!(PATH_EVENTS >> event->type & 1))
        return true;
    if (options->filter.tags.count > 0)
        tb_reader_tags(reader, &event->path, &tags);
    return options_select_path(options, &event->path, &tags);
}

static void print_event(const struct tb_event_info *event, bool json)
{
    char line[TB_LINE_MAX];
    (json ? tb_event_json : tb_event_text)(event, line, sizeof(line));
    output_line(json ? TONE_PLAIN : event_tone(event), line);
}

static struct tb_reader *open_reader(const struct options *options, struct tb_problem *problem)
{
    unsigned kind = is_for_paths(options) ? TB_READ_PATHS | TB_READ_NO_SESSIONS : 0;
    unsigned start = options->given & OPTION(SNAPSHOT) ? TB_READ_SNAPSHOT : 0;
    struct tb_reader *reader = tb_reader_open(options->run_dir, kind | start, problem);
    if (reader != NULL || !(options->given & OPTION(WAIT)))
        return reader;
    /* All of a new daemon's sessions come as events. Its paths may be down from before it. */
    return tb_reader_open(
        options->run_dir,
        kind | TB_READ_AWAIT | (kind != 0 && start != 0 ? start : TB_READ_FROM_START), problem);
}

/* Returns as tb_reader_next does. `hook` may be NULL. */
static int follow(const struct options *options, struct tb_reader *reader, struct hook *hook)
{
    int got = 0;
    uint64_t left = options->given & OPTION(COUNT) ? options->count : UINT64_MAX;
    for (uint64_t round = 0; got >= 0 && left > 0 && !interrupted() && !ferror(stdout); round++) {
        /* No line waits in the buffer while we sleep, yet a burst is not a write for each. */
        struct tb_event_info event;
        got = tb_reader_next(reader, &event, 0);
        bool hurry =
            hook != NULL && (got == 0 || round % EVENTS_BETWEEN_CHECKS == 0) && hook_step(hook);
        if (got == 0 && fflush(stdout) == 0)
            got = tb_reader_next(reader, &event, hurry ? HOOK_CHECK_MS : INTERRUPT_CHECK_MS);
        if (got != 1 || !is_wanted(options, reader, &event))
            continue;
        if (hook != NULL)
            hook_add(hook, &event);
        else
            print_event(&event, options->json);
        left--;
    }
    return got;
}

enum status command_watch(const struct options *options)
{
    struct hook hook;
    struct tb_problem problem;
    bool hooked = options->program != NULL;
    if (!check_options(options) ||
        (hooked && !hook_start(&hook, options->program, (int)options->timeout_ms)))
        return STATUS_USAGE;
    struct tb_reader *reader = open_reader(options, &problem);
    if (reader == NULL)
        return complain_of(&problem);
    catch_interrupts();

    bool good = follow(options, reader, hooked ? &hook : NULL) >= 0;
    if (!good)
        complain("%s", tb_reader_error(reader));
    tb_reader_close(reader);
    return (!hooked || hook_finish(&hook)) && good ? STATUS_OK : STATUS_FAILED;
}
