#include "config/profile.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>
#include <yaml.h>

#include "config/model.h"
#include "port/kind.h"
#include "port/profile.h"

#define SUFFIX ".yaml"
#define MAX_FILE_BYTES 16384
#define MIN_RING 64
#define MAX_QUEUES 1024
#define MAX_INTERVAL_MS 10000

struct reader {
    const char *path;
    yaml_document_t document;
    const char *identity; /* a PCI id such as 8086:1592, or a vdev's name */
    bool matches;
    struct tb_profile profile;
    struct tb_error *error;
};

/* In the order of their bits. */
static const char *const RSS_WORDS[] = {"ip", "udp", "mpls", "l2-payload", NULL};
static const char *const FLOW_WORDS[] = {"mpls-by-label", "mpls-to-last-queue", "mpls-by-bytes",
                                         "mpls-hash", NULL};

enum key {
    MATCH,
    ARGUMENTS,
    RX_RING,
    TX_RING,
    RX_DEPTH,
    QUEUES,
    COUNTER_INTERVAL,
    RSS,
    FLOWS,
    TIMESTAMPS
};
static const char *const KEYS[] = {"match",  "arguments",        "rx-ring", "tx-ring", "rx-depth",
                                   "queues", "counter-interval", "rss",     "flows",   "timestamps",
                                   NULL};

__attribute__((format(printf, 3, 4))) static bool
refuse(struct reader *reader, const yaml_node_t *node, const char *format, ...)
{
    char cause[256];
    va_list list;
    va_start(list, format);
    vsnprintf(cause, sizeof(cause), format, list);
    va_end(list);
    return tb_refuse(reader->error, "%s:%zu: %s", reader->path, node->start_mark.line + 1, cause);
}

static const yaml_node_t *node_at(struct reader *reader, int index)
{
    return yaml_document_get_node(&reader->document, index);
}

/* Empty for anything but a scalar of printable ASCII, so that it is safe to quote. */
static const char *text_of(const yaml_node_t *node)
{
    if (node->type != YAML_SCALAR_NODE)
        return "";
    for (size_t i = 0; i < node->data.scalar.length; i++)
        if (!isascii(node->data.scalar.value[i]) || !isprint(node->data.scalar.value[i]))
            return "";
    return (const char *)node->data.scalar.value;
}

/* A list of one may be written bare. NULL past the end. */
static const yaml_node_t *item_at(struct reader *reader, const yaml_node_t *list, int index)
{
    if (list->type != YAML_SEQUENCE_NODE)
        return index == 0 ? list : NULL;
    const yaml_node_item_t *item = list->data.sequence.items.start + index;
    return item < list->data.sequence.items.top ? node_at(reader, *item) : NULL;
}

/* Its place in `words`, or -1. */
static int read_word(struct reader *reader, const yaml_node_t *node, const char *const *words)
{
    char choices[128] = "";
    for (int i = 0; words[i]; i++) {
        if (strcasecmp(text_of(node), words[i]) == 0)
            return i;
        size_t used = strlen(choices);
        snprintf(choices + used, sizeof(choices) - used, "%s%s", i ? ", " : "", words[i]);
    }
    refuse(reader, node, "`%.40s` is not one of %s", text_of(node), choices);
    return -1;
}

static bool read_flags(struct reader *reader, const yaml_node_t *list, const char *const *words,
                       uint32_t *flags)
{
    *flags = 0;
    const yaml_node_t *item;
    for (int i = 0; (item = item_at(reader, list, i)); i++) {
        int bit = read_word(reader, item, words);
        if (bit < 0)
            return false;
        *flags |= 1U << bit;
    }
    return true;
}

static bool read_number(struct reader *reader, const yaml_node_t *node, const char *unit,
                        unsigned min, unsigned max, uint32_t *value)
{
    char *end;
    unsigned long number = strtoul(text_of(node), &end, 10);
    if (strcmp(end + strspn(end, " "), unit) != 0 || number < min || number > max)
        return refuse(reader, node, "expected a whole number from %u%s to %u%s", min, unit, max,
                      unit);
    *value = number;
    return true;
}

static bool read_ring(struct reader *reader, const yaml_node_t *node, uint32_t *size)
{
    return read_number(reader, node, "", MIN_RING, TB_RING_MAX, size) &&
           ((*size & (*size - 1)) == 0 || refuse(reader, node, "a ring's size is a power of two"));
}

static bool read_match(struct reader *reader, const yaml_node_t *list)
{
    const yaml_node_t *item;
    for (int i = 0; (item = item_at(reader, list, i)); i++) {
        const char *start = text_of(item);
        if (!start[0])
            return refuse(reader, item, "expected a PCI id or the start of a vdev's name");
        reader->matches |= strncasecmp(reader->identity, start, strlen(start)) == 0;
    }
    return true;
}

static bool read_arguments(struct reader *reader, const yaml_node_t *map)
{
    if (map->type != YAML_MAPPING_NODE)
        return refuse(reader, map, "expected arguments as {name: value}");
    char *text = reader->profile.arguments;
    size_t used = 0, room = sizeof(reader->profile.arguments);
    for (yaml_node_pair_t *pair = map->data.mapping.pairs.start; pair < map->data.mapping.pairs.top;
         pair++) {
        const yaml_node_t *key = node_at(reader, pair->key);
        const char *name = text_of(key), *value = text_of(node_at(reader, pair->value));
        if (!name[0] || !value[0] || strpbrk(name, ",=") || (strchr(value, ',') && value[0] != '['))
            return refuse(reader, key, "an argument needs a name and one value");
        used += snprintf(text + used, room - used, "%s%s=%s", used ? "," : "", name, value);
        if (used >= room)
            return refuse(reader, key, "the arguments are longer than %zu bytes", room - 1);
    }
    return true;
}

static bool read_setting(struct reader *reader, enum key key, const yaml_node_t *value)
{
    static const char *const truth[] = {"false", "true", NULL};
    struct tb_profile *profile = &reader->profile;
    switch (key) {
    case MATCH:
        return read_match(reader, value);
    case ARGUMENTS:
        return read_arguments(reader, value);
    case RX_RING:
        return read_ring(reader, value, &profile->rx_ring);
    case TX_RING:
        return read_ring(reader, value, &profile->tx_ring);
    case RX_DEPTH:
        return read_ring(reader, value, &profile->rx_depth);
    case QUEUES:
        return read_number(reader, value, "", 1, MAX_QUEUES, &profile->max_queues);
    case COUNTER_INTERVAL:
        return read_number(reader, value, "ms", 1, MAX_INTERVAL_MS, &profile->counter_interval_ms);
    case RSS:
        return read_flags(reader, value, RSS_WORDS, &profile->rss);
    case FLOWS:
        return read_flags(reader, value, FLOW_WORDS, &profile->flows);
    case TIMESTAMPS:
        break;
    }
    int word = read_word(reader, value, truth);
    profile->timestamps = word == 1;
    return word >= 0;
}

static bool read_settings(struct reader *reader)
{
    const yaml_node_t *root = yaml_document_get_root_node(&reader->document);
    if (!root)
        return true;
    if (root->type != YAML_MAPPING_NODE)
        return refuse(reader, root, "expected settings such as `rx-ring: 4096`");
    unsigned seen = 0;
    for (yaml_node_pair_t *pair = root->data.mapping.pairs.start;
         pair < root->data.mapping.pairs.top; pair++) {
        const yaml_node_t *name = node_at(reader, pair->key);
        int key = read_word(reader, name, KEYS);
        if (key < 0)
            return false;
        if (seen & 1U << key)
            return refuse(reader, name, "`%s` is given twice", KEYS[key]);
        seen |= 1U << key;
        if (!read_setting(reader, key, node_at(reader, pair->value)))
            return false;
    }
    return true;
}

static bool parse(struct reader *reader, FILE *file)
{
    yaml_parser_t parser;
    if (!yaml_parser_initialize(&parser))
        return tb_fail(reader->error, "out of memory");
    yaml_parser_set_input_file(&parser, file);
    bool good = yaml_parser_load(&parser, &reader->document);
    if (good) {
        good = read_settings(reader);
        yaml_document_delete(&reader->document);
    } else {
        tb_refuse(reader->error, "%s:%zu: %s", reader->path, parser.problem_mark.line + 1,
                  parser.problem ? parser.problem : "out of memory");
    }
    yaml_parser_delete(&parser);
    return good;
}

static bool has_suffix(const char *name)
{
    const char *dot = strrchr(name, '.');
    return dot && strcmp(dot, SUFFIX) == 0;
}

static bool read_file(struct reader *reader, const char *path)
{
    struct stat status;
    if (stat(path, &status) == 0 && (!S_ISREG(status.st_mode) || status.st_size > MAX_FILE_BYTES))
        return tb_refuse(reader->error, "%s: a profile is a regular file of at most %d bytes", path,
                         MAX_FILE_BYTES);
    FILE *file = fopen(path, "re");
    if (!file)
        return tb_refuse(reader->error, "cannot read the profile %s: %s", path, strerror(errno));

    const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
    int size = (int)(strlen(name) - (has_suffix(name) ? strlen(SUFFIX) : 0));
    reader->path = path;
    reader->profile = tb_profile_default();
    snprintf(reader->profile.name, sizeof(reader->profile.name), "%.*s", size, name);
    bool good = parse(reader, file);
    reader->path = NULL;
    fclose(file);
    return good;
}

/* Beside an installed program, or in its build tree. */
static bool find_shipped(char dir[PATH_MAX])
{
    static const char *const places[] = {"../share/treebeat/drivers-cfg", "../../drivers-cfg"};
    char program[PATH_MAX] = "", path[2 * PATH_MAX];
    char *slash =
        readlink("/proc/self/exe", program, sizeof(program) - 1) > 0 ? strrchr(program, '/') : NULL;
    for (size_t i = 0; slash && i < sizeof(places) / sizeof(*places); i++) {
        snprintf(path, sizeof(path), "%.*s/%s", (int)(slash - program), program, places[i]);
        if (realpath(path, dir))
            return true;
    }
    return false;
}

static bool read_named(struct reader *reader, const char *name)
{
    char dir[PATH_MAX], path[2 * PATH_MAX];
    if (!find_shipped(dir))
        return tb_fail(reader->error,
                       "the driver profiles are not installed; name one by its path");
    snprintf(path, sizeof(path), "%s/%.*s" SUFFIX, dir, NAME_MAX, name);
    if (access(path, F_OK) < 0)
        return tb_refuse(reader->error, "there is no profile `%s` in %s", name, dir);
    return read_file(reader, path);
}

static int is_profile(const struct dirent *entry)
{
    return entry->d_name[0] != '.' && has_suffix(entry->d_name);
}

static bool read_matching(struct reader *reader)
{
    char dir[PATH_MAX], path[2 * PATH_MAX];
    struct dirent **entries = NULL;
    int count = find_shipped(dir) ? scandir(dir, &entries, is_profile, alphasort) : 0;
    bool good = true;
    for (int i = 0; i < count; i++) {
        snprintf(path, sizeof(path), "%s/%s", dir, entries[i]->d_name);
        if (good && !reader->matches)
            good = read_file(reader, path);
        free(entries[i]);
    }
    free(entries);
    if (!reader->matches)
        reader->profile = tb_profile_default();
    return good;
}

static unsigned read_pci_id(const char *address, const char *which)
{
    char path[PATH_MAX], line[16];
    snprintf(path, sizeof(path), "%s/%s/%s", tb_pci_sysfs_dir(), address, which);
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    unsigned id = fgets(line, sizeof(line), file) ? strtoul(line, NULL, 16) : 0;
    fclose(file);
    return id;
}

static void identify(const struct tb_device_spec *spec, char identity[TB_DEVICE_NAME_MAX])
{
    enum tb_device_kind kind = tb_device_kind(spec->device, identity);
    if (kind == TB_DEVICE_LINUX) {
        snprintf(identity, TB_DEVICE_NAME_MAX, "net_af_%s",
                 spec->driver == TB_DRIVER_AF_XDP ? "xdp" : "packet");
    } else if (kind == TB_DEVICE_PCI) {
        unsigned vendor = read_pci_id(identity, "vendor"), device = read_pci_id(identity, "device");
        snprintf(identity, TB_DEVICE_NAME_MAX, "%04x:%04x", vendor, device);
    }
}

bool tb_profile_attach(struct tb_device_spec *spec, const char *name_or_path,
                       struct tb_error *error)
{
    char identity[TB_DEVICE_NAME_MAX];
    identify(spec, identity);
    struct reader reader = {.identity = identity, .error = error};
    bool good;
    if (!name_or_path || !name_or_path[0])
        good = read_matching(&reader);
    else if (strchr(name_or_path, '/') || has_suffix(name_or_path))
        good = read_file(&reader, name_or_path);
    else
        good = read_named(&reader, name_or_path);
    if (!good)
        return false;

    struct tb_profile *profile = malloc(sizeof(*profile));
    if (!profile)
        return tb_fail(error, "out of memory");
    *profile = reader.profile;
    spec->profile = profile;
    return true;
}

void tb_profile_free(struct tb_device_spec *spec)
{
    free((void *)spec->profile);
    spec->profile = NULL;
}

bool tb_profiles_check(const struct tb_config *config, struct tb_error *error)
{
    bool valid = true;
    for (unsigned i = 0; valid && i < config->device_count; i++) {
        struct tb_device_spec spec = config->devices[i].spec;
        if (config->devices[i].profile[0] != '\0')
            valid = tb_profile_attach(&spec, config->devices[i].profile, error);
        tb_profile_free(&spec);
    }
    return valid;
}
