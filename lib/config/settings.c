/* The top level of the file, and its small sections. */
#include <ctype.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/un.h>

#include "config/document.h"

#define VERSION 1
#define RATE_MAX 100000000
#define MIB (UINT64_C(1) << 20)

#define DATAPLANE(member) TB_MEMBER(struct tb_dataplane_config, member)
#define FRR(member) TB_MEMBER(struct tb_frr_config, member)
#define HISTORY(member) TB_MEMBER(struct tb_history_config, member)
#define SECTION(member, fields) read_section, TB_MEMBER(struct tb_config, member), .table = (fields)

static bool read_cores(struct tb_reader *reader, const struct tb_field *field,
                       const struct tb_node *node, void *object)
{
    struct tb_dataplane_config *dataplane = object;
    bool taken[CPU_SETSIZE] = {false};
    (void)field;
    TB_EACH_ITEM (item, node) {
        uint32_t core, last;
        if (!tb_number_range(reader, item, 0, CPU_SETSIZE - 1, &core, &last))
            return false;
        for (; core <= last; core++) {
            if (taken[core])
                return tb_mistake(reader, item->line, "core %u is listed twice", core);
            if (dataplane->core_count == TB_CORES_MAX)
                return tb_mistake(reader, item->line, "more than %d cores", TB_CORES_MAX);
            taken[core] = true;
            dataplane->cores[dataplane->core_count++] = core;
        }
    }
    return true;
}

static bool read_power_of_two(struct tb_reader *reader, const struct tb_field *field,
                              const struct tb_node *node, void *object)
{
    const uint32_t *value = tb_member(field, object);
    return tb_read_number(reader, field, node, object) &&
           ((*value & (*value - 1)) == 0 ||
            tb_mistake(reader, node->line, "%u is not a power of two, such as %u", *value,
                       2U << (31 - __builtin_clz(*value))));
}

static bool is_host_and_port(const char *text)
{
    const char *colon = strrchr(text, ':');
    if (colon == NULL || colon == text || !isdigit((unsigned char)colon[1]))
        return false;
    char *end, host[TB_WORD_SIZE];
    unsigned long port = strtoul(colon + 1, &end, 10);
    if (*end != '\0' || port == 0 || port > UINT16_MAX)
        return false;

    struct tb_addr address;
    bool bracketed = text[0] == '[' && colon[-1] == ']';
    snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * bracketed, text + bracketed);
    if (bracketed)
        return tb_addr_parse(host, &address) && address.family == TB_IPV6;
    return strpbrk(host, " /:[]") == NULL;
}

static bool read_host_and_port(struct tb_reader *reader, const struct tb_field *field,
                               const struct tb_node *node, void *object)
{
    return tb_read_text(reader, field, node, object) &&
           (is_host_and_port(tb_node_text(node)) ||
            tb_mistake(reader, node->line,
                       "%s is not HOST:PORT, as in 127.0.0.1:9784 or [::1]:9784",
                       tb_shown(reader, tb_node_text(node))));
}

static bool read_frr_address(struct tb_reader *reader, const struct tb_field *field,
                             const struct tb_node *node, void *object)
{
    struct tb_frr_config *frr = object;
    const char *text = tb_node_text(node);
    size_t path_size = sizeof(((struct sockaddr_un *)0)->sun_path);
    if (frr->address[0] != '\0')
        return tb_mistake(reader, node->line, "give \"connect\" or \"listen\", not both");
    frr->listen = strcmp(field->name, "listen") == 0;
    if (!tb_read_text(reader, field, node, object))
        return false;
    if (text[0] == '/' ? strlen(text) < path_size : is_host_and_port(text))
        return true;
    return tb_mistake(reader, node->line,
                      "%s is neither HOST:PORT nor an absolute path of under %zu bytes",
                      tb_shown(reader, text), path_size);
}

static bool read_section(struct tb_reader *reader, const struct tb_field *field,
                         const struct tb_node *node, void *object)
{
    struct tb_mapping mapping;
    if (tb_item_count(node) == 0)
        return true;
    tb_reader_enter(reader, field->name, NULL);
    bool good = tb_table_read(reader, field->table, node, &mapping, tb_member(field, object));
    tb_reader_enter(reader, NULL, NULL);
    return good;
}

/* Its settings; or just whether it is wanted. */
static bool read_history(struct tb_reader *reader, const struct tb_field *field,
                         const struct tb_node *node, void *object)
{
    struct tb_history_config *history = tb_member(field, object);
    if (node->kind != TB_NODE_SCALAR)
        return read_section(reader, field, node, object);
    bool wanted = true;
    bool good = tb_read_bool(reader, &(struct tb_field){.size = sizeof(wanted)}, node, &wanted);
    history->off = !wanted;
    return good ||
           tb_mistake(reader, node->line, "%s is neither off nor settings such as {keep: 30d}",
                      tb_shown(reader, tb_node_text(node)));
}

static const char *const idle_modes[] = {"sleep", "poll"};

/* clang-format off */
static const struct tb_field dataplane_fields[] = {
    {"cores", read_cores, DATAPLANE(cores)},
    {"idle", TB_WORDS(idle_modes), DATAPLANE(idle_poll)},
    {"max-sessions", tb_read_number, DATAPLANE(max_sessions), .min = 1, .max = TB_SESSIONS_MAX},
    {"blind-grace", tb_read_bool, DATAPLANE(blind_grace), .initial = true},
    {"creation-rate", tb_read_number, DATAPLANE(creation_rate), .min = 1, .max = RATE_MAX,
     .initial = 500000},
    {"notification-rate", tb_read_number, DATAPLANE(notification_rate), .min = 1, .max = RATE_MAX,
     .initial = 100000},
    {"event-ring", read_power_of_two, DATAPLANE(event_ring), .min = 16, .max = 1 << 24,
     .initial = 131072},
    {0},
};

static const struct tb_field lsp_ping_fields[] = {
    {"rate", tb_read_number, TB_MEMBER(struct tb_lsp_ping_config, rate), .min = 1, .max = RATE_MAX,
     .initial = 2000},
    {"sources", tb_read_sources, TB_ARRAY(struct tb_lsp_ping_config, sources, source_count),
     .max = TB_SOURCES_MAX},
    {0},
};

static const struct tb_field metrics_fields[] = {
    {"listen", read_host_and_port, TB_MEMBER(struct tb_metrics_config, listen)},
    {0},
};

static const struct tb_field frr_fields[] = {
    {"connect", read_frr_address, FRR(address)},
    {"listen", read_frr_address, FRR(address)},
    {"hold", tb_read_duration, FRR(hold_us), .may_be_off = true, .initial = 60 * TB_SECOND_US},
    {0},
};

static const struct tb_field history_fields[] = {
    {"keep", tb_read_duration, HISTORY(keep_us), .may_be_off = true, .max = 36500 * TB_DAY_US,
     .initial = 400 * TB_DAY_US},
    {"max-size", tb_read_size, HISTORY(max_bytes), .min = MIB, .max = MIB * MIB,
     .initial = 1024 * MIB},
    {0},
};

/* The rows that are read later are those that a fragment may have. */
static const struct tb_field top_fields[] = {
    {"version", .read = tb_read_later},
    {"dataplane", SECTION(dataplane, dataplane_fields)},
    {"ports", tb_read_ports, .required = true},
    {"lsp-ping", SECTION(lsp_ping, lsp_ping_fields)},
    {"metrics", SECTION(metrics, metrics_fields)},
    {"frr", SECTION(frr, frr_fields)},
    {"history", read_history, TB_MEMBER(struct tb_config, history), .table = history_fields},
    {"keys", .read = tb_read_later},
    {"tails", .read = tb_read_later},
    {"heads", .read = tb_read_later},
    {"peers", .read = tb_read_later},
    {"ingresses", .read = tb_read_later},
    {"egresses", .read = tb_read_later},
    {0},
};
/* clang-format on */

/* Comes before all else, since a later version's keys would only be reported as unknown. */
static bool check_version(struct tb_reader *reader, const struct tb_node *node)
{
    char word[TB_WORD_SIZE];
    uint64_t version;
    reader->key = "version";
    if (!tb_word(reader, node, word) ||
        !tb_number(reader, node->line, word, 1, UINT32_MAX, &version))
        return false;
    reader->key = NULL;
    return version <= VERSION ||
           tb_mistake(reader, node->line,
                      "version %u needs a newer treebeat; this one reads version %d",
                      (unsigned)version, VERSION);
}

bool tb_top_collect(struct tb_reader *reader, const struct tb_node *root, struct tb_mapping *top)
{
    if (root->kind == TB_NODE_MAP)
        TB_EACH_KEY (key, root)
            if (strcasecmp(tb_node_text(key), "version") == 0 &&
                !check_version(reader, tb_node_next(key)))
                return false;
    return tb_mapping_collect(reader, top_fields, TB_ANY_VARIANT, root, top);
}

bool tb_settings_read(struct tb_reader *reader, const struct tb_mapping *top)
{
    struct tb_config *config = &reader->document->config;
    tb_table_set_defaults(top_fields, TB_ANY_VARIANT, config);
    struct tb_mapping own = {.table = top->table, .variant = top->variant};
    for (unsigned i = 0; i < top->count; i++)
        if (top->given[i].field->read != tb_read_later)
            own.given[own.count++] = top->given[i];
    return tb_mapping_read(reader, top, config) &&
           (reader->document->settings.source = tb_mapping_save(reader, &own)) != NULL;
}

void tb_settings_release(struct tb_document *document)
{
    struct tb_settings *settings = &document->settings;
    for (unsigned i = 0; i < document->config.port_count; i++)
        tb_port_free(&settings->ports[i]);
    free(document->config.lsp_ping.sources);
    free(settings->ports);
    free(settings->devices);
    free(settings->directory);
    free(settings->source);
}

struct changes {
    char text[400];
};

static void note(struct changes *changes, bool changed, const char *format, const char *name)
{
    size_t used = strlen(changes->text);
    if (!changed || used + 2 >= sizeof(changes->text))
        return;
    if (used != 0)
        used = stpcpy(changes->text + used, ", ") - changes->text;
    snprintf(changes->text + used, sizeof(changes->text) - used, format, name);
}

/* Members that are not lists: their unused bytes are zero, so they compare as memory. */
static void note_members(struct changes *changes, const char *format, const struct tb_field *table,
                         const void *a, const void *b)
{
    for (const struct tb_field *field = table; field->name != NULL; field++)
        note(changes,
             memcmp((const char *)a + field->offset, (const char *)b + field->offset,
                    field->size) != 0,
             format, field->name);
}

bool tb_config_can_follow(const struct tb_config *running, const struct tb_config *next,
                          struct tb_error *error)
{
    struct changes changes = {""};
    note_members(&changes, "dataplane.%s", dataplane_fields, &running->dataplane, &next->dataplane);
    /* A last core that is number 0 looks like no core. */
    note(&changes,
         running->dataplane.core_count != next->dataplane.core_count &&
             strstr(changes.text, "cores") == NULL,
         "dataplane.%s", "cores");
    note(&changes, running->port_count != next->port_count, "%s", "the number of ports");
    for (unsigned i = 0; running->port_count == next->port_count && i < next->port_count; i++)
        note(&changes, !tb_port_equal(running, next, i), "port \"%s\"", running->ports[i].name);
    note(&changes, running->lsp_ping.rate != next->lsp_ping.rate, "lsp-ping.%s", "rate");
    note(&changes, !TB_SAME_ARRAY(&running->lsp_ping, &next->lsp_ping, sources, source_count),
         "lsp-ping.%s", "sources");
    note_members(&changes, "metrics.%s", metrics_fields, &running->metrics, &next->metrics);
    note(&changes, running->history.off != next->history.off, "%s", "history");
    note_members(&changes, "history.%s", history_fields, &running->history, &next->history);
    note(&changes,
         strcmp(running->frr.address, next->frr.address) != 0 ||
             running->frr.listen != next->frr.listen || running->frr.hold_us != next->frr.hold_us,
         "%s", "frr");

    struct tb_reader reader = {.error = error};
    return changes.text[0] == '\0' ||
           tb_mistake(&reader, 0, "a restart is needed to change %s", changes.text);
}
