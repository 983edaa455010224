/*
 * The input is a sequence of steps, each a letter and its arguments, for an engine with entries of
 * every role. The engine's own frames show what a far end could answer, and which discriminators
 * are in use.
 */
#include "rig.h"
#include "wire/bytes.h"
#include "wire/checksum.h"

#define STEPS_MAX 200
#define HEARD_MAX 16
#define SHAPED_MAX 256 /* as far as a byte can point */
#define PADDING_UNIT 40
#define ENTRY_COUNT 12
#define HOST_ENTRIES "cdi" /* they join groups or ask for a neighbour */

static const char SETTINGS[] =
    "dataplane: {max-sessions: 64, event-ring: 1024}\n"
    "ports:\n"
    "- {name: p, device: sim, addresses: [192.0.2.2/24, '2001:db8::2/64'], gateways: 192.0.2.1,\n"
    "   neighbors: {192.0.2.1: '02:00:00:00:00:09', '2001:db8::1': '02:00:00:00:00:09'}}\n"
    "- {name: q, device: sim, vlan: [100, 200], addresses: 192.0.2.2/32}\n";

static const char ENTRIES[] =
    "keys: [{name: k, id: 1, type: meticulous-sha1, secret: x}]\n"
    "tails:\n"
    "- {name: a, port: p, labels: 100-101, keep-down: 2s}\n"
    "- {name: b, port: p, labels: 102, notify: until-acked}\n"
    "- {name: c, port: p, groups: 232.1.1.1, notify: periodic, max-heads: 1}\n"
    "- {name: d, port: p, groups: 'ff3e::1', notify: brief, keys: k}\n"
    "heads:\n"
    "- {name: e, port: p, labels: 200, discriminator: 1, interval: 100ms, track: verify, "
    "max-tails: 2,\n"
    "   report-interval: 100ms, poll-interval: 1s, keep-down: 2s}\n"
    "peers:\n"
    "- {name: f, port: p, address: 192.0.2.1, discriminator: 2, echo-interval: 200ms,\n"
    "   echo-rx-interval: 50ms}\n"
    "- {name: g, port: p, address: '2001:db8::1', discriminator: 3, keys: k, passive: true}\n"
    "- {name: h, port: p, address: 198.51.100.1, discriminator: 4, multihop: true, demand: true,\n"
    "   poll-interval: 1s}\n"
    "- {name: i, port: p, address: 192.0.2.3, discriminator: 7}\n"
    "- {name: m, port: q, address: 192.0.2.1, passive: true, min-ttl: 254,\n"
    "   echo-rx-interval: 50ms}\n"
    "ingresses:\n"
    "- {name: j, port: p, push: 300, next-hop: 192.0.2.1, discriminator: 5, remote-discriminator: "
    "9,\n"
    "   demand: true, liveness-interval: 1s}\n"
    "egresses:\n"
    "- {name: l, port: p, labels: 400, discriminator: 6, remote-discriminator: 9, address: "
    "192.0.2.1}\n";

/* The ways by which a packet can reach a session. */
static const struct way {
    const char *src, *dst;
    uint32_t label, your_discr;
    uint16_t port, channel;
    bool keyed;
    const char *entries; /* that it can reach */
} WAYS[] = {
    {"192.0.2.1", "127.0.0.1", 100, 0, TB_UDP_CONTROL, 0, false, "a"},
    {"2001:db8::1", "::1", 101, 0, TB_UDP_CONTROL, 0, false, "a"},
    {"192.0.2.1", "127.0.0.1", 102, 0, 0, TB_CHANNEL_MULTIPOINT, false, "b"},
    {"192.0.2.1", "232.1.1.1", 0, 0, TB_UDP_CONTROL, 0, false, "c"},
    {"2001:db8::1", "ff3e::1", 0, 0, TB_UDP_CONTROL, 0, true, "d"},
    {"192.0.2.1", "192.0.2.2", 0, 1, TB_UDP_MULTIHOP, 0, false, "e"},
    {"198.51.100.7", "192.0.2.2", 0, 1, TB_UDP_MULTIHOP, 0, false, "e"},
    {"192.0.2.1", "192.0.2.2", 0, 2, TB_UDP_CONTROL, 0, false, "fm"},
    {"2001:db8::1", "2001:db8::2", 0, 3, TB_UDP_CONTROL, 0, true, "g"},
    {"198.51.100.1", "192.0.2.2", 0, 4, TB_UDP_MULTIHOP, 0, false, "h"},
    {"192.0.2.1", "192.0.2.2", 0, 5, TB_UDP_MULTIHOP, 0, false, "j"},
    {"192.0.2.1", "127.0.0.1", 301, 5, 0, TB_CHANNEL_BFD, false, "j"},
    {"192.0.2.1", "127.0.0.1", 400, 6, TB_UDP_CONTROL, 0, false, "l"},
    {"192.0.2.1", "192.0.2.2", 0, 6, TB_UDP_MULTIHOP, 0, false, "l"},
    {"192.0.2.1", "192.0.2.1", 0, 2, TB_UDP_ECHO, 0, false, "fm"},
    {"192.0.2.3", "192.0.2.2", 0, 7, TB_UDP_CONTROL, 0, false, "i"},
};

struct frame {
    uint8_t bytes[SHAPED_MAX];
    size_t size;
};

static struct play {
    const uint8_t *at, *end;
    struct frame last, heard[HEARD_MAX];
    uint32_t heard_count, heard_discr, sequence, padding;
} play;

static uint8_t next_byte(void)
{
    return play.at < play.end ? *play.at++ : 0;
}

static void on_sent(const uint8_t *frame, size_t size, const struct tb_packet *packet)
{
    struct frame *copy = &play.heard[play.heard_count++ % HEARD_MAX];
    memcpy(copy->bytes, frame, copy->size = tb_min(size, SHAPED_MAX));
    if (packet->kind == TB_PACKET_CONTROL && packet->control.my_discr > 7) /* an active tail's */
        play.heard_discr = packet->control.my_discr;
}

static uint32_t next_interval_us(void)
{
    static const uint32_t intervals[] = {100000, 0, 1, 1000, 10000, 1000000, 60000000, UINT32_MAX};
    return intervals[next_byte() % TB_COUNT(intervals)];
}

static void sign(uint8_t *packet, uint8_t step)
{
    static const struct tb_key key = {TB_AUTH_METICULOUS_SHA1, 1, 1, "x"};
    static struct tb_auth *auth;
    if (!auth)
        auth = tb_auth_create();
    play.sequence += (int8_t)step + 1;
    tb_auth_sign(auth, &(struct tb_auth_signing){packet, &key, play.sequence}, 1);
}

/* Arguments: the way, state and flags, the diagnostic, multiplier, discriminators, 3 intervals. */
static void build_packet(void)
{
    const struct way *way = &WAYS[next_byte() % TB_COUNT(WAYS)];
    uint8_t flags = next_byte(), diag = next_byte(), multiplier = next_byte(), discrs = next_byte();
    const uint32_t yours[] = {way->your_discr, 0, play.heard_discr, discrs >> 5};
    struct tb_bfd_control control = {.diag = diag & 31,
                                     .state = flags >> 6,
                                     .flags = flags & 63,
                                     .detect_mult = multiplier,
                                     .my_discr = 9 + (discrs & 7),
                                     .your_discr = yours[discrs >> 3 & 3]};
    control.desired_min_tx_us = next_interval_us();
    control.required_min_rx_us = next_interval_us();
    control.required_min_echo_rx_us = next_interval_us();
    uint8_t packet[TB_CONTROL_MAX];
    tb_control_write(&control, packet);
    if (way->keyed)
        sign(packet, next_byte());

    struct tb_encap encap = {.labels = {way->label},
                             .label_count = way->label != 0,
                             .src_mac = {{2, 0, 0, 0, 0, 9}},
                             .dst_mac = RIG_MAC,
                             .channel = way->channel,
                             .src_port = 49152,
                             .dst_port = way->port,
                             .ttl = UINT8_MAX};
    RIG_REQUIRE(tb_addr_parse(way->src, &encap.src) && tb_addr_parse(way->dst, &encap.dst));
    play.last.size = tb_encap_build(&encap, packet, packet[3], play.last.bytes);
}

static void mend_sum(uint8_t *field, uint64_t pseudo, const uint8_t *bytes, size_t size)
{
    tb_checksum_store(field, 0);
    tb_checksum_store(field, tb_checksum_udp(pseudo + tb_sum(bytes, size)));
}

/* The place of the first type that is no tag's. */
static size_t type_at(const uint8_t *frame, size_t size)
{
    size_t at = 12;
    while (at + 6 <= size && tb_is_vlan_type(tb_get16(frame + at)))
        at += 4;
    return at;
}

/* Finds IP below any tags and labels, without the parser's help, and makes its checksums right. */
static void mend_checksums(uint8_t *frame, size_t frame_size, size_t growth)
{
    uint8_t *ip = frame + type_at(frame, frame_size) + 2, *end = frame + frame_size;
    for (bool more = tb_get16(ip - 2) >> 4 == TB_ETHER_MPLS >> 4; more && ip + 4 < end; ip += 4)
        more = !(ip[2] & 1);
    if (ip >= end)
        return;
    bool ipv6 = *ip >> 4 == 6;
    uint8_t *inner = ip + (ipv6 ? 40 : (*ip & 15) * 4), *length = ip + (ipv6 ? 4 : 2);
    if ((!ipv6 && (*ip >> 4 != 4 || *ip < 0x45)) || end - inner < 8)
        return;
    tb_put16(length, tb_get16(length) + growth);
    if (!ipv6)
        mend_sum(ip + 10, 0, ip, inner - ip);

    uint8_t protocol = ip[ipv6 ? 6 : 9];
    const uint8_t *ip_end = (ipv6 ? inner : ip) + tb_get16(length);
    if (ipv6 && protocol == 0) { /* Hop-by-Hop options */
        protocol = inner[0];
        inner += 8;
    }
    if (ip_end > end || inner + 8 > ip_end)
        return;
    size_t size = ip_end - inner;
    bool udp = protocol == 17;
    if (udp)
        tb_put16(inner + 4, tb_get16(inner + 4) + growth);
    mend_sum(inner + (udp ? 6 : 2),
             udp || ipv6 ? tb_sum_pseudo(ip + (ipv6 ? 8 : 12), ipv6, protocol, size) : 0, inner,
             size);
}

static void insert(struct frame *frame, size_t at, uint32_t word)
{
    if (frame->size < at || frame->size + 4 > SHAPED_MAX)
        return;
    memmove(frame->bytes + at + 4, frame->bytes + at, frame->size - at);
    tb_put32(frame->bytes + at, word);
    frame->size += 4;
}

static void add_tag(struct frame *frame, uint8_t choice)
{
    static const uint16_t ids[] = {100, 200, 0, 7};
    static const uint32_t types[] = {TB_ETHER_VLAN, TB_ETHER_SERVICE_VLAN,
                                     TB_ETHER_OLD_SERVICE_VLAN};
    insert(frame, 12, types[(choice >> 2) % TB_COUNT(types)] << 16 | ids[choice & 3]);
}

static void add_null(struct frame *frame, uint8_t ttl)
{
    size_t at = type_at(frame->bytes, frame->size);
    uint16_t type = tb_get16(frame->bytes + at);
    tb_put16(frame->bytes + at, TB_ETHER_MPLS);
    insert(frame, at + 2,
           (type == TB_ETHER_IPV6 ? 2 : 0) << 12 | (type != TB_ETHER_MPLS) << 8 | ttl);
}

static void queue_frame(unsigned worker)
{
    static uint8_t padded[SHAPED_MAX + UINT8_MAX * PADDING_UNIT];
    memcpy(padded, play.last.bytes, SHAPED_MAX);
    memset(padded + play.last.size, 0, play.padding);
    if (play.padding > 0)
        mend_checksums(padded, play.last.size + play.padding, play.padding);
    rig_receive(worker, padded, play.last.size + play.padding);
}

/* Changes the last frame, or makes another. False if the step is not about a frame. */
static bool shape_frame(uint8_t letter)
{
    struct frame *last = &play.last;
    switch (letter) {
    case 'b': /* a BFD packet */
        build_packet();
        return true;
    case 'f': /* a size and bytes */
        last->size = next_byte();
        for (size_t i = 0; i < last->size; i++)
            last->bytes[i] = next_byte();
        return true;
    case 'h': /* one that the engine sent */
        *last = play.heard[(play.heard_count - 1 - next_byte()) % HEARD_MAX];
        return true;
    case 'x': { /* a place and a byte */
        uint8_t place = next_byte();
        last->bytes[place] = next_byte();
        return true;
    }
    case 'z':
        last->size = next_byte();
        return true;
    case 'c':
        mend_checksums(last->bytes, last->size, 0);
        return true;
    case 'v': /* a tag, outside any others */
        add_tag(last, next_byte());
        return true;
    case 'n': /* a label with that TTL: an explicit null */
        add_null(last, next_byte());
        return true;
    case 'p': /* how much longer the packets are from now on */
        play.padding = next_byte() * PADDING_UNIT;
        return true;
    default:
        return false;
    }
}

static void take_step(struct rig *rig, uint8_t letter)
{
    uint8_t argument = next_byte();
    uint64_t time_ns = (uint64_t)argument * argument * 100 * TB_US;
    if (letter == 'q') /* the frame joins a worker's queue */
        queue_frame(argument);
    else if (letter == 't')
        rig_run(time_ns);
    else if (letter == 's')
        rig->now_ns += time_ns;
    else if (letter == 'l')
        rig_set_link(argument & 1);
    else if (letter == 'm')
        rig->stamped = argument & 1;
    else if (letter == 'k')
        rig->strips_tag = argument & 1;
    else if (letter == 'a') /* the next step about the link brings it */
        rig->mac.bytes[5] = argument;
}

/*
 * Sessions that an input never addresses would take most of its time. This errs towards more: any
 * byte may be taken for a step.
 */
static void find_entries(const uint8_t *data, size_t size, char initials[ENTRY_COUNT + 1])
{
    size_t count = 0;
    memset(initials, 0, ENTRY_COUNT + 1);
    for (size_t i = 0; i < size; i++) {
        const char *names = data[i] == 'f' ? HOST_ENTRIES : "";
        if (data[i] == 'b')
            names = WAYS[(i + 1 < size ? data[i + 1] : 0) % TB_COUNT(WAYS)].entries;
        for (; *names; names++) {
            if (!strchr(initials, *names))
                initials[count++] = *names;
        }
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    play = (struct play){.at = data, .end = data + size};
    char initials[ENTRY_COUNT + 1];
    find_entries(data, size, initials);
    struct rig *rig =
        rig_begin(&(struct rig_options){SETTINGS, ENTRIES, 2, on_sent, .initials = initials});
    for (unsigned steps = 0; steps < STEPS_MAX && play.at < play.end; steps++) {
        uint8_t letter = next_byte();
        if (!shape_frame(letter))
            take_step(rig, letter);
    }
    rig_end();
    return 0;
}
