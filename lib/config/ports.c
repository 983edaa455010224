/* The `ports` section, and the devices that its ports share. */
#include <stdlib.h>

#include "config/document.h"
#include "wire/vlan.h"

#define NEIGHBORS_MAX 1000000

/* A port as written, with its say on the device. */
struct written_port {
    struct tb_port_config port;
    struct tb_device_config device;
};

#define PORT(member) TB_MEMBER(struct written_port, port.member)
#define DEVICE(member) TB_MEMBER(struct written_port, device.member)
#define PORT_ARRAY(member, count) TB_ARRAY(struct written_port, port.member, port.count)

static bool read_addresses(struct tb_reader *reader, const struct tb_field *field,
                           const struct tb_node *node, void *object)
{
    struct tb_prefix *addresses = tb_list(reader, field, node, object, sizeof(*addresses));
    uint32_t count = 0;
    if (addresses == NULL)
        return false;
    TB_EACH_ITEM (item, node) {
        if (!tb_prefix(reader, item, &addresses[count]))
            return false;
        if (!tb_is_unicast(&addresses[count++].addr))
            return tb_mistake(reader, item->line,
                              "%s is not a unicast address that a link can carry",
                              tb_shown(reader, tb_node_text(item)));
    }
    return tb_check_distinct(reader, node->line, addresses, count, sizeof(*addresses));
}

static bool read_neighbors(struct tb_reader *reader, const struct tb_field *field,
                           const struct tb_node *node, void *object)
{
    struct tb_port_config *port = tb_member(field, object);
    if (node->kind != TB_NODE_MAP)
        return tb_item_count(node) == 0 ||
               tb_mistake(reader, node->line, "expected \"IP address: MAC address\"");
    if (node->count / 2 > NEIGHBORS_MAX)
        return tb_mistake(reader, node->line, "more than %d neighbors", NEIGHBORS_MAX);
    port->neighbors = tb_allocate(reader, node->count / 2, sizeof(*port->neighbors));
    if (port->neighbors == NULL)
        return false;
    TB_EACH_KEY (key, node) {
        struct tb_static_neighbor *neighbor = &port->neighbors[port->neighbor_count++];
        if (!tb_unicast(reader, key, &neighbor->address) ||
            !tb_unicast_mac(reader, tb_node_next(key), &neighbor->mac))
            return false;
    }
    qsort(port->neighbors, port->neighbor_count, sizeof(*port->neighbors), tb_compare_addresses);
    return tb_check_distinct(reader, node->line, port->neighbors, port->neighbor_count,
                             sizeof(*port->neighbors));
}

static bool read_mac(struct tb_reader *reader, const struct tb_field *field,
                     const struct tb_node *node, void *object)
{
    struct tb_port_config *port = tb_member(field, object);
    port->has_mac = true;
    return tb_unicast_mac(reader, node, &port->mac);
}

static bool read_vlan(struct tb_reader *reader, const struct tb_field *field,
                      const struct tb_node *node, void *object)
{
    struct tb_port_config *port = tb_member(field, object);
    uint16_t *id = &port->vlan;
    if (tb_item_count(node) == 0 || tb_item_count(node) > TB_VLAN_TAGS_MAX)
        return tb_mistake(reader, node->line, "expected one VLAN id, or two as [outer, inner]");
    TB_EACH_ITEM (item, node) {
        char word[TB_WORD_SIZE];
        uint64_t value;
        if (!tb_word(reader, item, word) || !tb_number(reader, item->line, word, 1, 4094, &value))
            return false;
        *id = value;
        id = &port->inner_vlan;
    }
    return true;
}

static uint16_t vlan_type_named(const char *word)
{
    if (strcmp(word, "802.1q") == 0 || strcmp(word, "0x8100") == 0)
        return TB_ETHER_VLAN;
    if (strcmp(word, "802.1ad") == 0 || strcmp(word, "0x88a8") == 0)
        return TB_ETHER_SERVICE_VLAN;
    return strcmp(word, "0x9100") == 0 ? TB_ETHER_OLD_SERVICE_VLAN : 0;
}

static bool read_vlan_types(struct tb_reader *reader, const struct tb_field *field,
                            const struct tb_node *node, void *object)
{
    struct tb_port_config *port = tb_member(field, object);
    uint16_t *type = port->vlan_types;
    if (tb_item_count(node) > (port->inner_vlan != 0 ? 2 : 1))
        return tb_mistake(reader, node->line, "has more types than \"vlan\" has tags");
    TB_EACH_ITEM (item, node) {
        char word[TB_WORD_SIZE];
        if (!tb_word(reader, item, word))
            return false;
        if ((*type++ = vlan_type_named(word)) == 0)
            return tb_mistake(reader, item->line,
                              "%s is not 802.1q (0x8100), 802.1ad (0x88a8) or 0x9100",
                              tb_shown(reader, word));
    }
    return true;
}

static const char *const drivers[] = {
    [TB_DRIVER_AF_PACKET] = "af_packet", [TB_DRIVER_AF_XDP] = "af_xdp"};

static const struct tb_field fields[] = {
    {"name", tb_read_text, PORT(name), .required = true},
    {"device", tb_read_text, DEVICE(spec.device), .required = true},
    {"driver", TB_WORDS(drivers), DEVICE(spec.driver)},
    {"profile", tb_read_text, DEVICE(profile)},
    {"vlan", read_vlan, TB_MEMBER(struct written_port, port)},
    {"vlan-type", read_vlan_types, TB_MEMBER(struct written_port, port), .needs = "vlan"},
    {"mac", read_mac, TB_MEMBER(struct written_port, port)},
    {"addresses", read_addresses, PORT_ARRAY(addresses, address_count), .max = TB_ADDRESSES_MAX},
    {"gateways", tb_read_unicast_list, PORT_ARRAY(gateways, gateway_count), .max = 16},
    {"neighbors", read_neighbors, TB_MEMBER(struct written_port, port)},
    {"tap", tb_read_text, PORT(tap)},
    {"accept-zero-checksum", tb_read_bool, PORT(accept_zero_checksum)},
    {"max-tx-rate", tb_read_number, PORT(max_tx_rate), .min = 1, .max = UINT32_MAX},
    {0},
};

static bool check_alone(struct tb_reader *reader, const struct tb_mapping *mapping,
                        const struct written_port *written)
{
    const struct tb_port_config *port = &written->port;
    char text[TB_ADDR_TEXT_MAX];
    for (uint32_t i = 0; i < port->gateway_count; i++)
        if (!tb_port_is_neighbor(port, &port->gateways[i]) ||
            tb_port_has_address(port, &port->gateways[i]))
            return tb_mistake(reader, tb_mapping_line(mapping, "gateways"),
                              "gateway %s is not another host on a subnet of \"addresses\"",
                              tb_addr_format(&port->gateways[i], text));
    if (tb_mapping_get(mapping, "driver") != NULL && strpbrk(written->device.spec.device, ":,"))
        return tb_mistake(reader, tb_mapping_line(mapping, "driver"),
                          "\"driver\" is only for a device that is a Linux interface");
    if (strpbrk(port->tap, " /:,=%") != NULL)
        return tb_mistake(reader, tb_mapping_line(mapping, "tap"),
                          "tap %s is not a name for a Linux interface",
                          tb_shown(reader, port->tap));
    return true;
}

/* `has_driver` tells, for each device, a driver that some port chose from the default. */
static bool join_device(struct tb_reader *reader, const struct tb_mapping *mapping,
                        struct written_port *written, bool *has_driver)
{
    struct tb_config *config = &reader->document->config;
    struct tb_device_config *devices = reader->document->settings.devices;
    const struct tb_device_config *wanted = &written->device;
    unsigned i = 0;
    while (i < config->device_count && strcmp(devices[i].spec.device, wanted->spec.device) != 0)
        i++;
    if (i == config->device_count)
        devices[config->device_count++] = *wanted;
    written->port.device = i;
    devices[i].spec.promiscuous |= written->port.has_mac;
    tb_spec_add_vlan(&devices[i].spec, written->port.vlan);
    tb_spec_add_vlan(&devices[i].spec, written->port.inner_vlan);

    if (tb_mapping_get(mapping, "driver") != NULL) {
        if (has_driver[i] && devices[i].spec.driver != wanted->spec.driver)
            return tb_mistake(reader, tb_mapping_line(mapping, "driver"),
                              "an earlier port gives this device another driver");
        devices[i].spec.driver = wanted->spec.driver;
        has_driver[i] = true;
    }
    if (wanted->profile[0] != '\0') {
        if (devices[i].profile[0] != '\0' && strcmp(devices[i].profile, wanted->profile) != 0)
            return tb_mistake(reader, tb_mapping_line(mapping, "profile"),
                              "an earlier port gives this device another profile");
        memcpy(devices[i].profile, wanted->profile, sizeof(wanted->profile));
    }
    return true;
}

static bool check_against_earlier(struct tb_reader *reader, const struct tb_mapping *mapping,
                                  const struct tb_port_config *port)
{
    const struct tb_config *config = &reader->document->config;
    for (unsigned i = 0; i < config->port_count; i++) {
        const struct tb_port_config *other = &config->ports[i];
        if (strcmp(other->name, port->name) == 0)
            return tb_mistake(reader, mapping->line, "the name is taken by an earlier port");
        if (other->device == port->device && other->vlan == port->vlan &&
            other->inner_vlan == port->inner_vlan)
            return tb_mistake(reader, tb_mapping_line(mapping, "vlan"),
                              "shares its device with port \"%s\", so it needs a different vlan",
                              other->name);
        if (port->tap[0] != '\0' && strcmp(other->tap, port->tap) == 0)
            return tb_mistake(reader, tb_mapping_line(mapping, "tap"),
                              "port \"%s\" has the same tap", other->name);
    }
    return true;
}

bool tb_read_ports(struct tb_reader *reader, const struct tb_field *field,
                   const struct tb_node *node, void *object)
{
    struct tb_config *config = object;
    struct tb_settings *settings = &reader->document->settings;
    bool has_driver[TB_PORTS_MAX] = {false};
    uint32_t count = tb_item_count(node);
    (void)field;
    if (count == 0 || count > TB_PORTS_MAX)
        return tb_mistake(reader, node->line, "needs 1 to %d ports", TB_PORTS_MAX);
    config->ports = settings->ports = tb_allocate(reader, count, sizeof(*config->ports));
    config->devices = settings->devices = tb_allocate(reader, count, sizeof(*config->devices));
    if (config->ports == NULL || config->devices == NULL)
        return false;

    TB_EACH_ITEM (item, node) {
        struct written_port written = {0};
        struct tb_mapping mapping;
        tb_reader_enter(reader, "port", written.port.name);
        bool good = tb_table_read(reader, fields, item, &mapping, &written) &&
                    check_alone(reader, &mapping, &written) &&
                    join_device(reader, &mapping, &written, has_driver) &&
                    check_against_earlier(reader, &mapping, &written.port);
        tb_reader_enter(reader, NULL, NULL);
        settings->ports[config->port_count++] = written.port;
        if (!good)
            return false;
    }
    return true;
}

void tb_port_free(struct tb_port_config *port)
{
    free(port->addresses);
    free(port->gateways);
    free(port->neighbors);
}

bool tb_port_equal(const struct tb_config *a, const struct tb_config *b, unsigned port)
{
    const struct tb_port_config *p = &a->ports[port], *q = &b->ports[port];
    const struct tb_device_config *d = &a->devices[p->device], *e = &b->devices[q->device];
    return strcmp(p->name, q->name) == 0 && strcmp(d->spec.device, e->spec.device) == 0 &&
           d->spec.driver == e->spec.driver && strcmp(d->profile, e->profile) == 0 &&
           p->vlan == q->vlan && p->inner_vlan == q->inner_vlan &&
           memcmp(p->vlan_types, q->vlan_types, sizeof(p->vlan_types)) == 0 &&
           memcmp(&p->mac, &q->mac, sizeof(p->mac)) == 0 &&
           TB_SAME_ARRAY(p, q, addresses, address_count) &&
           TB_SAME_ARRAY(p, q, gateways, gateway_count) &&
           TB_SAME_ARRAY(p, q, neighbors, neighbor_count) && strcmp(p->tap, q->tap) == 0 &&
           p->accept_zero_checksum == q->accept_zero_checksum && p->max_tx_rate == q->max_tx_rate;
}
