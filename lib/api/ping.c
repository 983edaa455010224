/* ping: what became of each echo request down an entry's LSPs. */
#include "api/request.h"
#include "lsp_ping/command.h"

#define DEFAULT_COUNT 3
#define DEFAULT_TIMEOUT_MS 2000

struct ping {
    struct tb_ping_command *command;
    const char *name; /* in the request */
};

static void tell(void *request, const struct tb_ping_outcome *outcome)
{
    const struct tb_lsp_ping *reply = outcome->reply;
    json_t *item = json_pack("{sI}", "sequence", (json_int_t)outcome->round);
    tb_json_set_path(item, outcome->label, NULL);
    json_object_update_new(
        item, reply ? json_pack("{so si si ss sI}", "source", tb_json_address(&outcome->source),
                                "code", reply->return_code, "subcode", reply->return_subcode,
                                "text", tb_lsp_ping_code_text(reply->return_code), "rtt_us",
                                (json_int_t)(outcome->rtt_ns / TB_US))
                    : json_pack("{sb}", "timeout", true));
    tb_reply_item(request, item);
}

static bool step(struct tb_request *request)
{
    const struct ping *ping = request->state;
    struct tb_ping_progress progress =
        tb_ping_command_step(ping->command, tb_reply_has_room(request));
    if (progress.failure) {
        struct tb_error error;
        tb_fail(&error, "cannot ping \"%s\": %s", ping->name, progress.failure);
        tb_reply_error(request, &error);
    } else if (progress.over) {
        tb_reply_result(request, json_pack("{sI sI sI}", "sent", (json_int_t)progress.sent,
                                           "received", (json_int_t)progress.received, "succeeded",
                                           (json_int_t)progress.succeeded));
    }
    return progress.moved;
}

static void release(struct tb_request *request)
{
    tb_ping_command_end(((struct ping *)request->state)->command);
}

void tb_handle_ping(struct tb_request *request)
{
    struct ping *ping = request->state = tb_alloc(1, sizeof(*ping));
    struct tb_ping_arguments arguments = {.tell = tell, .context = request};
    json_int_t count = DEFAULT_COUNT, timeout_ms = DEFAULT_TIMEOUT_MS, jitter_ms = 0;
    json_t *label = NULL;
    if (!tb_request_unpack(request, "{ss s?s s?o s?I s?I s?I}", "name", &ping->name, "responder",
                           &arguments.responder, "label", &label, "count", &count, "timeout_ms",
                           &timeout_ms, "jitter_ms", &jitter_ms) ||
        !tb_request_entry(request, ping->name, &arguments.entry))
        return;

    const struct tb_entry *config = tb_entry_view(request->engine, arguments.entry).config;
    arguments.one_label = label != NULL;
    arguments.label = json_is_integer(label) ? json_integer_value(label) : -1;
    arguments.count = count;
    arguments.timeout_ms = timeout_ms;
    arguments.jitter_ms = json_object_get(request->json, "jitter_ms")
                              ? jitter_ms
                              : (int64_t)tb_min(config->ping_jitter_ms, TB_PING_WAIT_MAX_MS);

    const char *mistake;
    if ((ping->command = tb_ping_command_start(request->api->options.ping, &arguments, &mistake))) {
        request->release = release;
        request->step = step;
    } else {
        tb_reply_refusal(request, "cannot ping \"%s\": %s", ping->name, mistake);
    }
}
