/*
 * LSP Ping messages, for the parser alone and then in valid frames for the engine. An input is a
 * run of records: a byte for the way it comes, one for the wait after it, two for its size, and
 * the message.
 */
#include <stdlib.h>

#include "rig.h"
#include "wire/bytes.h"
#include "wire/lsp_ping.h"

#define RECORD_HEADER_SIZE 4
#define RECORDS_MAX 32
#define ROUTER_PORT 50000
#define JUMBO_PAD 9120 /* a short message then just fits the greatest MTU */
#define PAD_TLV 3
#define PAD_COPY 2
#define SESSIONS_MAX 11 /* what the entries below allow: 2 * 2 + 1 + 1 + 1 + 2 + 1 + 1 */

enum way {
    WAY_LABEL = 0x07, /* an index into `labels` */
    WAY_IPV6 = 0x08,
    WAY_OFF_LINK = 0x10,
    WAY_WORKER = 0x20,
    WAY_TO_INGRESS = 0x40, /* routed, to the port from which our ingress pings */
    WAY_JUMBO = 0x80,      /* with a long Pad TLV at its end, which a reply is to copy */
};

static const uint32_t labels[] = {TB_LABEL_IMPLICIT_NULL, 100, 101, 102, 103, 104, 105, 0};

static uint16_t ingress_port;
static unsigned replies;

static void on_sent(const uint8_t *frame, size_t size, const struct tb_packet *packet)
{
    (void)size;
    struct tb_lsp_ping ping;
    if (packet->kind != TB_PACKET_LSP_PING)
        return;
    RIG_REQUIRE(tb_lsp_ping_parse(frame + packet->payload_offset, packet->payload_size, &ping) ==
                TB_PING_OK);
    if (ping.type == TB_PING_REQUEST) {
        ingress_port = packet->src_port;
        return;
    }
    RIG_REQUIRE(packet->dst_port == ROUTER_PORT && ping.return_code != TB_PING_CODE_NONE);
    RIG_REQUIRE(ping.discriminator == 0 || ping.return_code == TB_PING_CODE_EGRESS);
    replies++;
}

static const struct rig_options options = {
    .settings = "dataplane: {max-sessions: 64}\n"
                "ports: [{name: p, device: sim, addresses: [192.0.2.2/24, '2001:db8::2/64'],"
                " gateways: 192.0.2.1, neighbors: {192.0.2.1: '02:00:00:00:00:09'}}]",
    .entries =
        "egresses:\n"
        "- {name: range, labels: 100-101, max-sessions: 2, keep-down: 5s,"
        " fec: {type: ldp, prefix: 10.0.0.0/32}}\n"
        "- {name: popped, php: true, max-sessions: 1, fec: {type: ldp, prefix: 10.0.1.0/32}}\n"
        "- {name: sr, php: true, max-sessions: 1,"
        " fec: {type: sr-prefix, prefix: '2001:db8::/64', protocol: isis}}\n"
        "- {name: static, labels: 102, discriminator: 2, remote-discriminator: 1,"
        " address: 192.0.2.9, fec: {type: nil}}\n"
        "tails:\n"
        "- {name: mldp, labels: 103, bootstrap: lsp-ping, notify: until-acked,"
        " fec: {type: mldp, root: 192.0.2.1, id: 5}}\n"
        "- {name: rsvp, labels: 104, max-heads: 1,"
        " fec: {type: rsvp-p2mp, p2mp-id: 7, tunnel-id: 5, sender: 192.0.2.1, lsp-id: 9}}\n"
        "ingresses:\n"
        "- {name: in, push: 200, next-hop: 192.0.2.1, discriminator: 7,"
        " fec: {type: ldp, prefix: 10.0.2.0/32}}\n",
    .workers = 2,
    .sent = on_sent,
};

/* In a block of its own size, so that ASan sees a read past the end. */
static void parse_alone(const uint8_t *message, size_t size)
{
    uint8_t *copy = memcpy(tb_alloc(size, 1), message, size);
    uint8_t built[TB_PING_SIZE_MAX + TB_FRAME_MAX], rebuilt[sizeof(built)];
    struct tb_lsp_ping ping;
    if (tb_lsp_ping_parse(copy, size, &ping) == TB_PING_OK) {
        size_t built_size = tb_lsp_ping_build(&ping, built, sizeof(built));
        RIG_REQUIRE(built_size >= TB_PING_HEADER_SIZE);
        /* It is malformed if all of its FECs were of kinds that we do not build. */
        if (tb_lsp_ping_parse(built, built_size, &ping) == TB_PING_OK)
            RIG_REQUIRE(tb_lsp_ping_build(&ping, rebuilt, sizeof(rebuilt)) == built_size &&
                        memcmp(built, rebuilt, built_size) == 0);
    }
    free(copy);
}

static void deliver(uint8_t way, const uint8_t *message, size_t size)
{
    static const char *const sources[2][2] = {{"192.0.2.9", "203.0.113.9"},
                                              {"2001:db8::9", "2001:db8:1::9"}};
    static const char *const destinations[2][2] = {{"127.0.0.1", "192.0.2.2"},
                                                   {"::1", "2001:db8::2"}};
    bool ipv6 = way & WAY_IPV6, routed = way & WAY_TO_INGRESS;
    struct tb_encap encap = {
        .labels = {labels[way & WAY_LABEL]},
        .label_count = !routed || labels[way & WAY_LABEL] == 0,
        .src_mac = {{2, 0, 0, 0, 0, 9}},
        .dst_mac = RIG_MAC,
        .src_port = routed ? TB_UDP_LSP_PING : ROUTER_PORT,
        .dst_port = routed ? ingress_port : TB_UDP_LSP_PING,
        .ttl = 1,
    };
    tb_addr_parse(sources[ipv6][(way & WAY_OFF_LINK) != 0], &encap.src);
    tb_addr_parse(destinations[ipv6][routed], &encap.dst);
    static uint8_t padded[TB_FRAME_MAX + JUMBO_PAD], frame[sizeof(padded) + TB_ENCAP_OVERHEAD];
    if (way & WAY_JUMBO) {
        memcpy(padded, message, size);
        memset(padded + size, PAD_COPY, JUMBO_PAD);
        tb_put32(padded + size, PAD_TLV << 16 | (JUMBO_PAD - 4));
        message = padded;
        size += JUMBO_PAD;
    }
    rig_receive((way & WAY_WORKER) != 0, frame, tb_encap_build(&encap, message, size, frame));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct rig *rig = rig_begin(&options);
    replies = 0;
    for (unsigned count = 1; count <= RECORDS_MAX && size >= RECORD_HEADER_SIZE; count++) {
        const uint8_t *message = data + RECORD_HEADER_SIZE;
        size_t length = tb_min(tb_min(tb_get16(data + 2), TB_FRAME_MAX), size - RECORD_HEADER_SIZE);
        parse_alone(message, length);
        deliver(data[0], message, length);
        rig_run((uint64_t)data[1] * data[1] * TB_MS);

        const uint32_t *states = rig->engine->states;
        RIG_REQUIRE(replies <= count);
        RIG_REQUIRE(states[TB_DOWN] <= SESSIONS_MAX && states[TB_INIT] + states[TB_UP] == 0);
        data = message + length;
        size -= RECORD_HEADER_SIZE + length;
    }
    rig_end();
    return 0;
}
