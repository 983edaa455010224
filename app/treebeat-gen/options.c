#include "options.h"

#include <stddef.h>
#include <stdio.h>

#include "bfd/bfd.h"
#include "values.h"
#include "wire/bytes.h"
#include "wire/packet.h"

const char *const gen_role_names[] = {"heads", "tails", "peers"};

enum {
    LSP_IPV4,
    LSP_IPV6,
    LSP_GACH
};

/* What the options say before they are put together. */
struct draft {
    struct gen_options options;
    uint32_t counts[3];
    uint32_t multiplier, key_id, vlan, nice, seed;
    uint32_t encapsulation, auth, notify;
    uint64_t interval_ns;
    const char *secret;
    bool multihop;
};

enum kind {
    FLAG,
    TEXT,
    NUMBER,
    DURATION,
    PERCENT,
    WORD,
    ADDRESS,
    MAC,
    OUTER_LABEL,
    FAULT
};

enum {
    HEADS = 1 << GEN_HEADS,
    TAILS = 1 << GEN_TAILS,
    PEERS = 1 << GEN_PEERS,
    ALL = HEADS | TAILS | PEERS,
};

struct option {
    const char *name;
    unsigned roles;
    enum kind kind;
    size_t offset;
    uint32_t least, most; /* a FAULT has its kind in `least` */
    const char *const *words;
};

static const char *const encapsulations[] = {"ipv4", "ipv6", "gach", NULL};
static const char *const notify_styles[] = {"brief", "periodic", "until-acked", NULL};
static const char *const auth_types[] = {
    "none", "simple", "md5", "meticulous-md5", "sha1", "meticulous-sha1", NULL,
};

#define AT(field) .offset = offsetof(struct draft, field)
static const struct option table[] = {
    {"--heads", HEADS, NUMBER, AT(counts[GEN_HEADS]), 1, GEN_SESSIONS_MAX},
    {"--tails", TAILS, NUMBER, AT(counts[GEN_TAILS]), 1, GEN_SESSIONS_MAX},
    {"--peers", PEERS, NUMBER, AT(counts[GEN_PEERS]), 1, GEN_SESSIONS_MAX},
    {"--interval", ALL, DURATION, AT(interval_ns)},
    {"--multiplier", ALL, NUMBER, AT(multiplier), 1, 255},
    {"--discriminator", ALL, NUMBER, AT(options.first_discr), 1, 4000000000},
    {"--auth", ALL, WORD, AT(auth), .words = auth_types},
    {"--secret", ALL, TEXT, AT(secret)},
    {"--key-id", ALL, NUMBER, AT(key_id), 0, 255},
    {"--notify", TAILS, WORD, AT(notify), .words = notify_styles},
    {"--multihop", PEERS, FLAG, AT(multihop)},
    {"--skip-hold", HEADS, FLAG, AT(options.skip_hold)},
    {"--label", HEADS | TAILS, NUMBER, AT(options.first_label), TB_LABEL_FIRST, TB_LABEL_COUNT - 1},
    {"--group", HEADS | TAILS, ADDRESS, AT(options.group)},
    {"--paths", HEADS | TAILS, NUMBER, AT(options.paths), 1, GEN_SESSIONS_MAX},
    {"--encapsulation", HEADS, WORD, AT(encapsulation), .words = encapsulations},
    {"--outer-label", HEADS, OUTER_LABEL, AT(options.encap)},
    {"--upstream", HEADS, FLAG, AT(options.encap.upstream_assigned)},
    {"--source", ALL, ADDRESS, AT(options.encap.src)},
    {"--destination", ALL, ADDRESS, AT(options.encap.dst)},
    {"--src-mac", ALL, MAC, AT(options.encap.src_mac)},
    {"--dst-mac", ALL, MAC, AT(options.encap.dst_mac)},
    {"--vlan", ALL, NUMBER, AT(vlan), 1, 4094},
    {"--cut", ALL, FAULT, AT(options), GEN_CUT},
    {"--flap", ALL, FAULT, AT(options), GEN_FLAP},
    {"--restart", ALL, FAULT, AT(options), GEN_RESTART},
    {"--drop", ALL, FAULT, AT(options), GEN_DROP},
    {"--burst", ALL, FAULT, AT(options), GEN_BURST},
    {"--loss", ALL, PERCENT, AT(options.loss)},
    {"--seed", ALL, NUMBER, AT(seed), 0, UINT32_MAX},
    {"--log", ALL, TEXT, AT(options.log_path)},
    {"--duration", ALL, DURATION, AT(options.duration_ns)},
    {"--ready-timeout", ALL, DURATION, AT(options.ready_timeout_ns)},
    {"--flat-out", HEADS, FLAG, AT(options.flat_out)},
    {"--spin", ALL, FLAG, AT(options.spin)},
    {"--nice", ALL, NUMBER, AT(nice), 0, 19},
    {"--port", ALL, NUMBER, AT(options.port), 0, 1023},
    {"--device", ALL, TEXT, AT(options.device)},
    {"--queues", ALL, NUMBER, AT(options.queues), 1, GEN_QUEUES_MAX},
    {"--write", ALL, TEXT, AT(options.capture_path)},
    {"--run-dir", ALL, TEXT, AT(options.run_dir)},
    {"--tolerance", ALL, DURATION, AT(options.tolerance_ns)},
    {"--stall", ALL, DURATION, AT(options.stall_ns)},
    {"--json", ALL, FLAG, AT(options.json)},
    {"--help", ALL, FLAG, AT(options.help)},
    {"--version", ALL, FLAG, AT(options.version)},
};

static const struct option *find_option(const char *name, size_t size)
{
    for (const struct option *option = table; option < table + TB_COUNT(table); option++)
        if (strlen(option->name) == size && memcmp(option->name, name, size) == 0)
            return option;
    return NULL;
}

static bool was_given(const bool *given, const char *name)
{
    return given[find_option(name, strlen(name)) - table];
}

static bool add_outer_label(struct gen_value value, struct tb_encap *encap)
{
    if (encap->label_count == TB_PUSH_MAX - 1)
        return tb_refuse(value.error, "at most %d outer labels are allowed", TB_PUSH_MAX - 1);
    return gen_parse_number(value, 0, TB_LABEL_COUNT - 1, &encap->labels[encap->label_count++]);
}

static bool add_fault(struct gen_value value, enum gen_fault_kind kind, struct gen_options *options)
{
    if (options->fault_count == GEN_FAULTS_MAX)
        return tb_refuse(value.error, "at most %d faults are allowed", GEN_FAULTS_MAX);
    return gen_parse_fault(value, kind, &options->faults[options->fault_count++]);
}

static bool store(const struct option *option, struct gen_value value, struct draft *draft)
{
    void *field = (char *)draft + option->offset;
    switch (option->kind) {
    case FLAG:
        *(bool *)field = true;
        return true;
    case TEXT:
        *(const char **)field = value.text;
        return true;
    case NUMBER:
        return gen_parse_number(value, option->least, option->most, field);
    case DURATION:
        return gen_parse_duration(value, field);
    case PERCENT:
        return gen_parse_percent(value, field);
    case WORD:
        return gen_parse_word(value, option->words, field);
    case ADDRESS:
        return gen_parse_address(value, field);
    case MAC:
        return gen_parse_mac(value, field);
    case OUTER_LABEL:
        return add_outer_label(value, field);
    case FAULT:
        return add_fault(value, option->least, field);
    }
    return false;
}

static bool read_arguments(int argc, char **argv, struct draft *draft, bool *given,
                           struct tb_error *error)
{
    for (int i = 0; i < argc; i++) {
        size_t size = strcspn(argv[i], "=");
        const struct option *option = find_option(argv[i], size);
        if (option == NULL) {
            /* Without its value, which may be a secret. */
            char name[64];
            snprintf(name, sizeof(name), "%.*s", (int)size, argv[i]);
            return gen_expected((struct gen_value){"command line", name, error},
                                "an option (EAL arguments go before `--`)");
        }
        struct gen_value value = {option->name, argv[i][size] ? argv[i] + size + 1 : NULL, error};
        if (option->kind == FLAG && value.text != NULL)
            return tb_refuse(error, "%s takes no value", option->name);
        if (option->kind != FLAG && value.text == NULL) {
            if (++i == argc)
                return tb_refuse(error, "%s needs a value", option->name);
            value.text = argv[i];
        }
        if (!store(option, value, draft))
            return false;
        given[option - table] = true;
    }
    return true;
}

static bool settle_role(struct draft *draft, const bool *given, struct tb_error *error)
{
    struct gen_options *options = &draft->options;
    while (options->role < GEN_PEERS && draft->counts[options->role] == 0)
        options->role++;
    options->count = draft->counts[options->role];
    if (options->count == 0)
        return tb_refuse(error, "one of --heads, --tails and --peers is needed");
    for (unsigned i = 0; i < TB_COUNT(table); i++)
        if (given[i] && !(table[i].roles & 1 << options->role))
            return tb_refuse(error, "%s does not go with --%s", table[i].name,
                             gen_role_names[options->role]);
    if (options->paths == 0)
        options->paths = options->role == GEN_TAILS ? 1 : options->count;
    if (options->paths > options->count)
        return tb_refuse(error, "--paths is more than the %u sessions", options->count);
    if (draft->interval_ns < TB_MS || draft->interval_ns > 3600 * TB_SECOND)
        return tb_refuse(error, "--interval must be from 1ms to 1h");
    options->interval_us = draft->interval_ns / TB_US;
    options->multiplier = draft->multiplier;
    options->notify = TB_NOTIFY_BRIEF + draft->notify;
    return true;
}

static bool settle_key(struct draft *draft, struct tb_error *error)
{
    if ((draft->auth != 0) != (draft->secret != NULL))
        return tb_refuse(error, "--auth and --secret go together");
    if (draft->auth == 0)
        return true;
    if (draft->auth != TB_AUTH_SIMPLE && !tb_auth_can_digest())
        return tb_refuse(error, TB_AUTH_CPU_LACKS);
    size_t size = strlen(draft->secret), most = draft->auth >= TB_AUTH_SHA1 ? 20 : 16;
    if (size == 0 || size > most)
        return tb_refuse(error, "--secret must have 1 to %zu bytes for %s", most,
                         auth_types[draft->auth]);
    struct tb_keyring *keys = &draft->options.keys;
    keys->count = 1;
    keys->keys[0] = (struct tb_key){.type = draft->auth, .id = draft->key_id, .size = size};
    memcpy(keys->keys[0].secret, draft->secret, size);
    return true;
}

static void default_address(struct tb_addr *address, bool ipv6, const char *for_ipv4,
                            const char *for_ipv6)
{
    if (address->family == TB_FAMILY_NONE)
        tb_addr_parse(ipv6 ? for_ipv6 : for_ipv4, address);
}

/* Whether `count` addresses from `first` differ only in their last 32 bits. */
static bool range_fits(const struct tb_addr *first, uint32_t count)
{
    return tb_get32(first->bytes + tb_addr_size(first) - 4) <= UINT32_MAX - (count - 1);
}

static bool check_paths(const struct gen_options *options, const bool *given,
                        struct tb_error *error)
{
    if (options->group.family == TB_FAMILY_NONE) {
        if (options->role != GEN_PEERS && options->first_label + options->paths > TB_LABEL_COUNT)
            return tb_refuse(error, "%u labels from %u pass the last, %u", options->paths,
                             options->first_label, TB_LABEL_COUNT - 1);
        return true;
    }
    static const char *const of_lsps[] = {"--label", "--encapsulation", "--outer-label",
                                          "--upstream"};
    for (unsigned i = 0; i < TB_COUNT(of_lsps); i++)
        if (was_given(given, of_lsps[i]))
            return tb_refuse(error, "%s does not go with --group", of_lsps[i]);
    if (options->role == GEN_HEADS && was_given(given, "--destination"))
        return tb_refuse(error, "--destination does not go with heads on a --group");
    struct tb_addr last = tb_addr_add(&options->group, options->paths - 1);
    if (!tb_addr_is_multicast(&options->group) || !tb_addr_is_multicast(&last) ||
        !range_fits(&options->group, options->paths))
        return tb_refuse(error, "--group must start a range of %u multicast addresses",
                         options->paths);
    return true;
}

static void settle_head_encap(struct draft *draft)
{
    struct gen_options *options = &draft->options;
    struct tb_encap *encap = &options->encap;
    bool ipv6 = draft->encapsulation == LSP_IPV6 || options->group.family == TB_IPV6;
    default_address(&encap->src, ipv6, "198.51.100.1", "2001:db8:1::1");
    if (options->group.family != TB_FAMILY_NONE) {
        encap->dst = options->group;
        return;
    }
    encap->labels[encap->label_count++] = options->first_label;
    encap->ttl = 1;
    if (draft->encapsulation == LSP_GACH)
        encap->channel = TB_CHANNEL_MULTIPOINT;
    else /* RFC 9780 §3.1 */
        default_address(&encap->dst, ipv6, "127.0.0.1", "100:0:0:1::1");
}

static bool settle_encap(struct draft *draft, struct tb_error *error)
{
    struct gen_options *options = &draft->options;
    struct tb_encap *encap = &options->encap;
    encap->vlan = draft->vlan;
    encap->ttl = 255;
    encap->dscp = TB_DSCP_CS6;
    /* RFC 9780 §5: a tail notifies on the multihop port. */
    encap->dst_port =
        draft->multihop || options->role == GEN_TAILS ? TB_UDP_MULTIHOP : TB_UDP_CONTROL;
    if (options->role == GEN_HEADS) {
        settle_head_encap(draft);
    } else {
        bool ipv6 = encap->src.family == TB_IPV6 || encap->dst.family == TB_IPV6 ||
                    options->group.family == TB_IPV6;
        default_address(&encap->src, ipv6, "10.1.0.1", "2001:db8::1:1");
        default_address(&encap->dst, ipv6, "10.0.0.1", "2001:db8::1");
        if (!range_fits(&encap->src, options->count))
            return tb_refuse(error, "--source leaves no room for %u addresses", options->count);
    }
    if (encap->channel == 0 && encap->src.family != encap->dst.family)
        return tb_refuse(error, "the source and the destination are of different IP versions");
    return true;
}

static bool check_run(const struct gen_options *options, struct tb_error *error)
{
    uint64_t actions = 0;
    for (unsigned i = 0; i < options->fault_count; i++) {
        const struct gen_fault *fault = &options->faults[i];
        if (fault->count > options->count)
            return tb_refuse(error, "a fault hits %u sessions, but there are only %u", fault->count,
                             options->count);
        actions += 2 * (uint64_t)fault->count * fault->times;
    }
    if (actions > GEN_ACTIONS_MAX)
        return tb_refuse(error, "at most %d cuts can be planned", GEN_ACTIONS_MAX / 2);
    if (options->stall_ns < 10 * TB_US)
        return tb_refuse(error, "--stall must be at least 10us");
    if (options->use_port)
        return true;
    if (options->role != GEN_HEADS || options->run_dir != NULL || options->flat_out)
        return tb_refuse(error, "--write without --port opens no device, so it takes paced heads "
                                "only, and no --run-dir");
    return options->duration_ns != 0 || tb_refuse(error, "--write without --port needs --duration");
}

bool gen_options_parse(int argc, char **argv, struct gen_options *options, struct tb_error *error)
{
    struct draft draft = {
        .options = {.first_label = 1000,
                    .first_discr = 1,
                    .ready_timeout_ns = 60 * TB_SECOND,
                    .tolerance_ns = 50 * TB_MS,
                    .stall_ns = TB_MS,
                    .queues = 1},
        .multiplier = 3,
        .key_id = 1,
        .seed = 1,
        .notify = TB_NOTIFY_UNTIL_ACKED - TB_NOTIFY_BRIEF,
        .interval_ns = 100 * TB_MS,
    };
    bool given[TB_COUNT(table)] = {false};
    if (!read_arguments(argc, argv, &draft, given, error))
        return false;
    draft.options.has_src_mac = was_given(given, "--src-mac");
    draft.options.has_dst_mac = was_given(given, "--dst-mac");
    draft.options.use_port = draft.options.capture_path == NULL || draft.options.device != NULL ||
                             was_given(given, "--port");
    draft.options.nice = (int)draft.nice;
    draft.options.seed = draft.seed;
    bool valid = draft.options.help || draft.options.version ||
                 (settle_role(&draft, given, error) && settle_key(&draft, error) &&
                  check_paths(&draft.options, given, error) && settle_encap(&draft, error) &&
                  check_run(&draft.options, error));
    *options = draft.options;
    return valid;
}
