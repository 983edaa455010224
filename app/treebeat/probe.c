/* `poll` and `ping`: ask the far end, and say who answered. */
#include <string.h>

#include "commands.h"
#include "request.h"
#include "session_view.h"

static const char *tail_says(const json_t *answer)
{
    const char *word = member_text(answer, "tail_status");
    for (unsigned status = 0; status <= TB_STATUS_NO_ANSWER; status++) {
        if (strcmp(word, tb_status_word(status)) == 0)
            return status_brief(status);
    }
    return word;
}

static bool add_answer(void *table, json_t *answer)
{
    bool answered = member_flag(answer, "answered");
    const char *state = member_text(answer, "state");
    enum tone tone = !answered ? TONE_WARNING : strcmp(state, "up") == 0 ? TONE_GOOD : TONE_BAD;
    table_row(table, tone,
              (const char *[]){member_text(answer, "type"), member_path(answer).text,
                               member_text(answer, "peer"), answered ? "yes" : "no", state,
                               tail_says(answer)});
    return true;
}

static json_t *print_answers(struct request *request)
{
    static const struct column columns[] = {
        {.title = "TYPE"},     {.title = "PATH"},  {.title = "PEER"},
        {.title = "ANSWERED"}, {.title = "STATE"}, {.title = "TAIL"},
    };
    static struct table table;
    table_start(&table, columns, TB_COUNT(columns));
    request->on_item = add_answer;
    request->context = &table;
    json_t *result = request_run(request);
    table_end(&table);
    if (result != NULL)
        printf("%s%s answered, %s did not\n", table.row_count > 0 ? "\n" : "",
               phrase_count(member_number(result, "answered")).text,
               phrase_count(member_number(result, "unanswered")).text);
    return result;
}

static struct request probe_request(const struct options *options, const char *command)
{
    return (struct request){
        .run_dir = options->run_dir,
        .body = json_pack("{ssss}", "command", command, "name", options->words[0]),
        .silence_ms = SLOW_ANSWER_MS,
    };
}

enum status command_poll(const struct options *options)
{
    struct request request = probe_request(options, "poll");
    body_add_ip(request.body, "peer", &options->peers.items[0]);
    json_t *result =
        options->json ? request_print_json(&request, "sessions") : print_answers(&request);
    if (result == NULL)
        return complain_of(&request.problem);
    bool all_answered = member_number(result, "unanswered") == 0;
    json_decref(result);
    return all_answered ? STATUS_OK : STATUS_FAILED;
}

static bool print_reply(void *context, json_t *reply)
{
    (void)context;
    const unsigned egress_code = 3; /* RFC 8029 §3.1 */
    unsigned code = member_number(reply, "code");
    bool labelled = json_is_integer(json_object_get(reply, "label"));
    struct phrase probe =
        phrase("seq %u%s%s", (unsigned)member_number(reply, "sequence"), labelled ? " label " : "",
               labelled ? member_path(reply).text : "");
    if (member_flag(reply, "timeout"))
        say(TONE_BAD, 4, "%s: no reply", probe.text);
    else
        say(code == egress_code ? TONE_GOOD : TONE_WARNING, 4, "%s from %s in %s: %s (code %u/%u)",
            probe.text, member_text(reply, "source"),
            phrase_age(member_number(reply, "rtt_us")).text, member_text(reply, "text"), code,
            (unsigned)member_number(reply, "subcode"));
    fflush(stdout);
    return true;
}

enum status command_ping(const struct options *options)
{
    struct request request = probe_request(options, "ping");
    body_add_number(request.body, "label", options->given & OPTION(LABEL), options->labels[0]);
    body_add_number(request.body, "count", options->given & OPTION(COUNT), options->count);
    body_add_number(request.body, "timeout_ms", options->timeout_ms != 0, options->timeout_ms);
    body_add_number(request.body, "jitter_ms", options->jitter_ms != 0, options->jitter_ms);
    body_add_ip(request.body, "responder", &options->responder);
    request.silence_ms += options->timeout_ms + options->jitter_ms;
    request.on_item = print_reply;
    json_t *result =
        options->json ? request_print_json(&request, "replies") : request_run(&request);
    if (result == NULL)
        return complain_of(&request.problem);
    uint64_t succeeded = member_number(result, "succeeded");
    if (!options->json)
        printf("\n%s sent, %s received, %s succeeded\n",
               phrase_count(member_number(result, "sent")).text,
               phrase_count(member_number(result, "received")).text, phrase_count(succeeded).text);
    json_decref(result);
    return succeeded > 0 ? STATUS_OK : STATUS_FAILED;
}
