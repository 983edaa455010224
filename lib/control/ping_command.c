/* The `ping` request: rounds of echo requests down an entry's LSPs, and what became of each. */
#include "control/ping_state.h"
#include "control/reconcile.h"
#include "control/request.h"

#define WINDOW 4096 /* requests that may be awaiting replies */
#define PROBES_IN_STEP 64
#define DEFAULT_COUNT 3
#define DEFAULT_TIMEOUT_MS 2000
#define WAIT_MAX_MS 60000
#define UDP_PORT_FIRST 49152

struct probe {
    uint64_t sent_ns;
    bool answered;
};

/* Probes are numbered from 0, round by round. Their sequence numbers on the wire are one more. */
struct tb_ping_command {
    LIST_ENTRY(tb_ping_command) link;
    struct tb_request *request;
    const struct tb_entry *config; /* held */
    uint32_t entry;
    uint32_t first_path, path_count;
    struct tb_lsp_ping message;
    uint16_t udp_port;
    uint64_t wait_ns;
    uint64_t total, sent, settled, received, succeeded;
    uint64_t next_round_ns;
    uint64_t blocked_ns; /* since when the next probe has had no way out */
    struct probe probes[WINDOW];
};

/* As `show` gives it. */
static uint32_t label_at(const struct tb_entry *config, uint32_t index)
{
    if (config->role == TB_ROLE_HEAD)
        return tb_entry_label_at(config, index);
    return config->push.count ? config->push.labels[config->push.count - 1] : TB_NO_LABEL;
}

static uint32_t path_of(const struct tb_ping_command *command, uint64_t number)
{
    return command->first_path + number % command->path_count;
}

static void tell(const struct tb_ping_command *command, uint64_t number, json_t *outcome)
{
    json_t *item = json_pack("{sI}", "sequence", (json_int_t)(number / command->path_count) + 1);
    tb_json_set_path(item, label_at(command->config, path_of(command, number)), NULL);
    json_object_update_new(item, outcome);
    tb_reply_item(command->request, item);
}

/* Nobody knows how many tails there are, so their replies are awaited for the whole time. */
static bool is_over(const struct tb_ping_command *command, const struct probe *probe,
                    uint64_t now_ns)
{
    bool one_reply = command->config->role == TB_ROLE_INGRESS ||
                     command->message.responder != TB_PING_RESPONDER_ANY;
    return (probe->answered && one_reply) || now_ns >= probe->sent_ns + command->wait_ns;
}

static bool take_reply(struct tb_ping_command *command, const struct tb_ping_heard *reply)
{
    const struct tb_lsp_ping *message = &reply->message;
    uint64_t number = command->settled + (uint32_t)(message->sequence - 1 - command->settled);
    struct probe *probe = &command->probes[number % WINDOW];
    uint64_t arrival_ns = tb_max(reply->parcel->time_ns, probe->sent_ns);
    if (command->request->answered || number >= command->sent ||
        is_over(command, probe, arrival_ns))
        return false;

    probe->answered = true;
    command->received++;
    command->succeeded += message->return_code == TB_PING_CODE_EGRESS;
    tell(command, number,
         json_pack("{so si si ss sI}", "source", tb_json_address(&reply->parcel->packet.src),
                   "code", message->return_code, "subcode", message->return_subcode, "text",
                   tb_lsp_ping_code_text(message->return_code), "rtt_us",
                   (json_int_t)((arrival_ns - probe->sent_ns) / TB_US)));
    return true;
}

bool tb_ping_reply_to_command(struct tb_engine *engine, const struct tb_ping_heard *reply)
{
    struct tb_ping_command *command;
    LIST_FOREACH (command, &engine->ping->commands, link) {
        if (command->udp_port == reply->parcel->packet.dst_port &&
            command->message.handle == reply->message.handle)
            return take_reply(command, reply);
    }
    return false;
}

static bool settle_one(struct tb_ping_command *command, uint64_t now_ns)
{
    const struct probe *probe = &command->probes[command->settled % WINDOW];
    if (command->settled == command->sent || !is_over(command, probe, now_ns))
        return false;
    if (!probe->answered)
        tell(command, command->settled, json_pack("{sb}", "timeout", true));
    command->settled++;
    return true;
}

static void fail(struct tb_ping_command *command, const char *reason)
{
    struct tb_error error = {0};
    tb_fail(&error, "cannot ping \"%s\": %s", command->config->name, reason);
    tb_reply_error(command->request, &error);
}

/* The session to send through. Without one, the request fails once its timeout has passed. */
static tb_ref find_way_out(struct tb_engine *engine, struct tb_ping_command *command)
{
    const struct tb_version *version = engine->entries[command->entry].current;
    if (!version ||
        (version->config != command->config && !tb_entry_equal(version->config, command->config))) {
        fail(command, "it was changed or removed meanwhile");
        return 0;
    }
    tb_ref ref = tb_configured_session(engine, version, path_of(command, command->sent));
    const char *obstacle = ref != 0 && tb_record(engine, ref)->version == version
                               ? tb_ping_obstacle(engine, ref)
                               : "its session is not open";
    if (!obstacle) {
        command->blocked_ns = 0;
        return ref;
    }
    if (command->blocked_ns == 0)
        command->blocked_ns = engine->now_ns;
    if (engine->now_ns >= command->blocked_ns + command->wait_ns)
        fail(command, obstacle);
    return 0;
}

static bool send_one(struct tb_engine *engine, struct tb_ping_command *command)
{
    struct tb_ping *ping = engine->ping;
    bool new_round = command->sent % command->path_count == 0;
    if (command->sent == command->total || command->sent - command->settled == WINDOW ||
        (new_round && engine->now_ns < command->next_round_ns) ||
        !tb_reply_has_room(command->request))
        return false;

    tb_ref ref = find_way_out(engine, command);
    command->message.sequence = command->sent + 1;
    if (ref == 0 || !tb_bucket_take(&ping->command_requests, engine->now_ns) ||
        !tb_ping_send_request(engine, ref, command->udp_port, &command->message))
        return false;
    /* Commands go first, with up to half of the rate, and sessions make up for it. */
    ping->requests.full_ns =
        tb_max(ping->requests.full_ns, engine->now_ns) + ping->requests.cost_ns;
    command->probes[command->sent++ % WINDOW] = (struct probe){engine->now_ns, false};
    if (new_round)
        command->next_round_ns = engine->now_ns + TB_SECOND;
    return true;
}

static bool step(struct tb_request *request)
{
    struct tb_ping_command *command = request->state;
    unsigned done = 0;
    while (done < PROBES_IN_STEP && !request->answered &&
           (settle_one(command, request->engine->now_ns) || send_one(request->engine, command)))
        done++;
    if (command->settled == command->total)
        tb_reply_result(request, json_pack("{sI sI sI}", "sent", (json_int_t)command->sent,
                                           "received", (json_int_t)command->received, "succeeded",
                                           (json_int_t)command->succeeded));
    return done > 0;
}

static void release(struct tb_request *request)
{
    struct tb_ping_command *command = request->state;
    LIST_REMOVE(command, link);
    tb_entry_release(command->config);
}

struct arguments {
    const char *name, *responder;
    json_t *label;
    json_int_t count, timeout_ms, jitter_ms;
};

static const char *check(const struct tb_entry *config, const struct arguments *arguments)
{
    if (config->role != TB_ROLE_INGRESS && config->role != TB_ROLE_HEAD)
        return "only an ingress or a head sends into an LSP";
    if (config->encapsulation == TB_ENCAP_GACH)
        return "encapsulation gach has no LSP Ping";
    if (config->fec.type == TB_FEC_NONE)
        return "it has no fec";
    if (config->role == TB_ROLE_INGRESS && (arguments->responder || arguments->jitter_ms != 0))
        return "a responder and jitter are only for a P2MP LSP";
    if (arguments->count < 1 || arguments->count > INT32_MAX)
        return "the count must be from 1 to 2147483647";
    if (arguments->timeout_ms < 1 || arguments->timeout_ms > WAIT_MAX_MS)
        return "the timeout must be from 1ms to 60s";
    return arguments->jitter_ms < 0 || arguments->jitter_ms > WAIT_MAX_MS
               ? "the jitter must be at most 60s"
               : NULL;
}

static const char *choose_paths(struct tb_ping_command *command, const json_t *label)
{
    const struct tb_entry *config = command->config;
    json_int_t wanted = json_is_integer(label) ? json_integer_value(label) : -1;
    command->path_count = label || config->role == TB_ROLE_INGRESS ? 1 : config->path_count;
    if (!label)
        return NULL;
    bool found =
        wanted >= 0 && wanted < TB_LABEL_COUNT &&
        (config->role == TB_ROLE_HEAD ? tb_entry_label_index(config, wanted, &command->first_path)
                                      : wanted == label_at(config, 0));
    return found ? NULL : "it has no such label";
}

static const char *prepare(struct tb_ping_command *command, const struct arguments *arguments)
{
    struct tb_lsp_ping *message = &command->message;
    const char *mistake = check(command->config, arguments);
    if (mistake || (mistake = choose_paths(command, arguments->label)))
        return mistake;
    if (arguments->responder && !tb_addr_parse(arguments->responder, &message->responder_address))
        return "the responder is not an IP address";

    uint64_t random = tb_random_next(&command->request->engine->random);
    command->udp_port = UDP_PORT_FIRST | random >> 48;
    message->handle = (uint32_t)random;
    message->reply_mode = TB_PING_MODE_UDP;
    /* RFC 6425 §3.2.2: of the two forms, the one that mLDP answers too. */
    message->responder = arguments->responder ? TB_PING_RESPONDER_NODE : TB_PING_RESPONDER_ANY;
    message->jitter_ms = arguments->jitter_ms;
    command->wait_ns = (arguments->timeout_ms + arguments->jitter_ms) * TB_MS;
    command->total = (uint64_t)arguments->count * command->path_count;
    return NULL;
}

void tb_handle_ping(struct tb_request *request)
{
    struct arguments arguments = {.count = DEFAULT_COUNT, .timeout_ms = DEFAULT_TIMEOUT_MS};
    uint32_t entry;
    if (!tb_request_unpack(request, "{ss s?s s?o s?I s?I s?I}", "name", &arguments.name,
                           "responder", &arguments.responder, "label", &arguments.label, "count",
                           &arguments.count, "timeout_ms", &arguments.timeout_ms, "jitter_ms",
                           &arguments.jitter_ms) ||
        !tb_request_entry(request, arguments.name, &entry))
        return;

    struct tb_ping_command *command = request->state = tb_alloc(1, sizeof(*command));
    command->request = request;
    command->entry = entry;
    command->config = tb_entry_hold(request->engine->entries[entry].current->config);
    LIST_INSERT_HEAD(&request->engine->ping->commands, command, link);
    request->release = release;
    if (!json_object_get(request->json, "jitter_ms"))
        arguments.jitter_ms = tb_min(command->config->ping_jitter_ms, WAIT_MAX_MS);

    const char *mistake = prepare(command, &arguments);
    if (mistake)
        tb_reply_refusal(request, "cannot ping \"%s\": %s", arguments.name, mistake);
    else
        request->step = step;
}
