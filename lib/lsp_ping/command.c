#include "lsp_ping/command.h"

#include <stdlib.h>

#include "lsp_ping/state.h"

#define WINDOW 4096 /* requests that may be awaiting replies */
#define PROBES_IN_STEP 64
#define UDP_PORT_FIRST 49152

struct probe {
    uint64_t sent_ns;
    bool answered;
};

/* Probes are numbered from 0, round by round. Their sequence numbers on the wire are one more. */
struct tb_ping_command {
    LIST_ENTRY(tb_ping_command) link;
    struct tb_ping *ping;
    void (*tell)(void *context, const struct tb_ping_outcome *outcome);
    void *context;
    const char *failure;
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

static void tell(const struct tb_ping_command *command, uint64_t number,
                 struct tb_ping_outcome outcome)
{
    outcome.round = number / command->path_count + 1;
    outcome.label = label_at(command->config, path_of(command, number));
    command->tell(command->context, &outcome);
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
    if (command->failure || number >= command->sent || is_over(command, probe, arrival_ns))
        return false;

    probe->answered = true;
    command->received++;
    command->succeeded += message->return_code == TB_PING_CODE_EGRESS;
    tell(command, number,
         (struct tb_ping_outcome){.reply = message,
                                  .source = reply->parcel->packet.src,
                                  .rtt_ns = arrival_ns - probe->sent_ns});
    return true;
}

bool tb_ping_reply_to_command(struct tb_ping *ping, const struct tb_ping_heard *reply)
{
    struct tb_ping_command *command;
    LIST_FOREACH (command, &ping->commands, link) {
        if (command->udp_port != reply->parcel->packet.dst_port ||
            command->message.handle != reply->message.handle)
            continue;
        const struct tb_entry *config = tb_entry_view(ping->engine, command->entry).config;
        tb_ref ingress = config && config->role == TB_ROLE_INGRESS
                             ? tb_entry_session(ping->engine, command->entry, 0)
                             : 0;
        if (ingress != 0)
            tb_ping_compare_egress(ping, ingress, reply);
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
        tell(command, command->settled, (struct tb_ping_outcome){0});
    command->settled++;
    return true;
}

/* The session to send through. Without one, the request fails once its timeout has passed. */
static tb_ref find_way_out(struct tb_ping *ping, struct tb_ping_command *command)
{
    const struct tb_entry *config = tb_entry_view(ping->engine, command->entry).config;
    if (!config || !tb_entry_equal(config, command->config)) {
        command->failure = "it was changed or removed meanwhile";
        return 0;
    }
    tb_ref ref = tb_entry_session(ping->engine, command->entry, path_of(command, command->sent));
    const char *obstacle = ref != 0 && tb_session_view(ping->engine, ref).current
                               ? tb_lsp_obstacle(ping->engine, ref)
                               : "its session is not open";
    if (!obstacle) {
        command->blocked_ns = 0;
        return ref;
    }
    if (command->blocked_ns == 0)
        command->blocked_ns = tb_engine_now_ns(ping->engine);
    if (tb_engine_now_ns(ping->engine) >= command->blocked_ns + command->wait_ns)
        command->failure = obstacle;
    return 0;
}

static bool send_one(struct tb_ping *ping, struct tb_ping_command *command)
{
    bool new_round = command->sent % command->path_count == 0;
    if (command->sent == command->total || command->sent - command->settled == WINDOW ||
        (new_round && tb_engine_now_ns(ping->engine) < command->next_round_ns))
        return false;

    tb_ref ref = find_way_out(ping, command);
    command->message.sequence = command->sent + 1;
    if (ref == 0 || !tb_bucket_take(&ping->command_requests, tb_engine_now_ns(ping->engine)) ||
        !tb_ping_send_request(ping, ref, command->udp_port, &command->message))
        return false;
    /* Commands go first, with up to half of the rate, and sessions make up for it. */
    ping->requests.full_ns =
        tb_max(ping->requests.full_ns, tb_engine_now_ns(ping->engine)) + ping->requests.cost_ns;
    command->probes[command->sent++ % WINDOW] =
        (struct probe){tb_engine_now_ns(ping->engine), false};
    if (new_round)
        command->next_round_ns = tb_engine_now_ns(ping->engine) + TB_SECOND;
    return true;
}

struct tb_ping_progress tb_ping_command_step(struct tb_ping_command *command, bool may_send)
{
    struct tb_ping *ping = command->ping;
    unsigned done = 0;
    while (done < PROBES_IN_STEP && !command->failure &&
           (settle_one(command, tb_engine_now_ns(ping->engine)) ||
            (may_send && send_one(ping, command))))
        done++;
    return (struct tb_ping_progress){command->sent,
                                     command->received,
                                     command->succeeded,
                                     done > 0,
                                     command->settled == command->total,
                                     command->failure};
}

void tb_ping_command_end(struct tb_ping_command *command)
{
    LIST_REMOVE(command, link);
    tb_entry_release(command->config);
    free(command);
}

static const char *check(const struct tb_entry *config, const struct tb_ping_arguments *arguments)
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
    if (arguments->timeout_ms < 1 || arguments->timeout_ms > TB_PING_WAIT_MAX_MS)
        return "the timeout must be from 1ms to 60s";
    return arguments->jitter_ms < 0 || arguments->jitter_ms > TB_PING_WAIT_MAX_MS
               ? "the jitter must be at most 60s"
               : NULL;
}

static const char *choose_paths(struct tb_ping_command *command,
                                const struct tb_ping_arguments *arguments)
{
    const struct tb_entry *config = command->config;
    int64_t wanted = arguments->label;
    command->path_count =
        arguments->one_label || config->role == TB_ROLE_INGRESS ? 1 : config->path_count;
    if (!arguments->one_label)
        return NULL;
    bool found =
        wanted >= 0 && wanted < TB_LABEL_COUNT &&
        (config->role == TB_ROLE_HEAD ? tb_entry_label_index(config, wanted, &command->first_path)
                                      : wanted == label_at(config, 0));
    return found ? NULL : "it has no such label";
}

static const char *prepare(struct tb_ping_command *command,
                           const struct tb_ping_arguments *arguments)
{
    struct tb_lsp_ping *message = &command->message;
    const char *mistake = check(command->config, arguments);
    if (mistake || (mistake = choose_paths(command, arguments)))
        return mistake;
    if (arguments->responder && !tb_addr_parse(arguments->responder, &message->responder_address))
        return "the responder is not an IP address";

    uint64_t random = tb_random_next(tb_engine_random(command->ping->engine));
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

struct tb_ping_command *tb_ping_command_start(struct tb_ping *ping,
                                              const struct tb_ping_arguments *arguments,
                                              const char **mistake)
{
    struct tb_ping_command *command = tb_alloc(1, sizeof(*command));
    command->ping = ping;
    command->tell = arguments->tell;
    command->context = arguments->context;
    command->entry = arguments->entry;
    command->config = tb_entry_hold(tb_entry_view(ping->engine, arguments->entry).config);
    LIST_INSERT_HEAD(&ping->commands, command, link);
    if (!(*mistake = prepare(command, arguments)))
        return command;
    tb_ping_command_end(command);
    return NULL;
}
