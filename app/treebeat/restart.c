/* treebeat restart */
#include "commands.h"
#include "request.h"

static void warn_of(const json_t *result, const char *key, const char *what)
{
    if (member_number(result, key) > 0)
        complain("warning: %s: %s", what, phrase_count(member_number(result, key)).text);
}

static void say_outcome(const json_t *result)
{
    const json_t *warnings = json_object_get(result, "warnings");
    say(TONE_PLAIN, 4, "Restarted as treebeatd %s after a pause of %s ms. Sessions kept: %s",
        member_text(result, "version"), phrase_count(member_number(result, "pause_us") / 1000).text,
        phrase_count(member_number(result, "kept")).text);
    warn_of(result, "dropped", "sessions that are no longer configured");
    warn_of(result, "unconfirmed", "far ends that have yet to confirm their usual timers");
    warn_of(result, "changes_lost", "changes made at run time that the file overrules");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        complain("  %s", json_string_value(json_array_get(warnings, i)) ?: "-");
}

enum status command_restart(const struct options *options)
{
    bool force = options->given & OPTION(FORCE);
    struct request request = {.run_dir = options->run_dir,
                              .body = json_pack("{ss sb}", "command", "restart", "force", force),
                              .silence_ms = SLOW_ANSWER_MS};
    json_t *result = request_run(&request);
    if (result == NULL)
        return complain_of(&request.problem);
    if (options->json) {
        output_json(result);
        putchar('\n');
    } else {
        say_outcome(result);
    }
    json_decref(result);
    return STATUS_OK;
}
