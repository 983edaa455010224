#include "frr/message.h"

#include "wire/bytes.h"
#include "wire/control.h"
#include "worker/worker.h"

enum {
    ECHO_SIZE = 24,
    WISH_SIZE = 140,
    STATE_SIZE = 36, /* one byte of padding at the end */
    COUNTERS_REQUEST_SIZE = 12,
    COUNTERS_SIZE = 80, /* four bytes of padding after the id */
};

enum {
    WISH_MULTIHOP = 1,
    WISH_DEMAND = 2,
    WISH_INDEPENDENT = 4,
    WISH_ECHO = 8,
    WISH_IPV6 = 16,
    WISH_PASSIVE = 32,
    WISH_SHUTDOWN = 64,
};

enum {
    REMOTE_INDEPENDENT = 1,
    REMOTE_DEMAND = 2,
};

struct tb_frr_header tb_frr_read_header(const uint8_t bytes[TB_FRR_HEADER_SIZE])
{
    return (struct tb_frr_header){bytes[0], tb_get16(bytes + 2), tb_get16(bytes + 4),
                                  tb_get16(bytes + 6)};
}

size_t tb_frr_least_size(uint16_t type)
{
    switch (type) {
    case TB_FRR_ECHO_REQUEST:
        return ECHO_SIZE;
    case TB_FRR_ADD:
    case TB_FRR_DELETE:
        return WISH_SIZE;
    case TB_FRR_COUNTERS_REQUEST:
        return COUNTERS_REQUEST_SIZE;
    default:
        return TB_FRR_HEADER_SIZE;
    }
}

struct tb_frr_wish tb_frr_read_wish(const uint8_t *message)
{
    const uint8_t *body = message + TB_FRR_HEADER_SIZE;
    uint32_t flags = tb_get32(body);
    enum tb_family family = flags & WISH_IPV6 ? TB_IPV6 : TB_IPV4;
    /* Not read: the start-up delay at 56, which bfdd never sets, and the interface index at 64. */
    struct tb_frr_wish wish = {
        .local = tb_addr_from(family, body + 4),
        .peer = tb_addr_from(family, body + 20),
        .lid = tb_get32(body + 36),
        .tx_us = tb_get32(body + 40),
        .rx_us = tb_get32(body + 44),
        .echo_tx_us = tb_get32(body + 48),
        .echo_rx_us = tb_get32(body + 52),
        .min_ttl = body[60],
        .multiplier = body[61],
        .multihop = flags & WISH_MULTIHOP,
        .demand = flags & WISH_DEMAND,
        .independent = flags & WISH_INDEPENDENT,
        .echo = flags & WISH_ECHO,
        .passive = flags & WISH_PASSIVE,
        .shutdown = flags & WISH_SHUTDOWN,
    };
    if (tb_addr_is_unspecified(&wish.local))
        wish.local = (struct tb_addr){0};
    const uint8_t *name = body + 68;
    for (size_t i = 0; i + 1 < sizeof(wish.interface) && name[i] != '\0'; i++)
        wish.interface[i] = (char)(name[i] >= ' ' && name[i] <= '~' ? name[i] : '?');
    return wish;
}

uint32_t tb_frr_read_counters_request(const uint8_t *message)
{
    return tb_get32(message + TB_FRR_HEADER_SIZE);
}

uint64_t tb_frr_read_echo_request(const uint8_t *message)
{
    return tb_get64(message + TB_FRR_HEADER_SIZE + 8);
}

/* Returns where the body goes. */
static uint8_t *begin(struct tb_frr_message *message, enum tb_frr_type type, uint16_t id,
                      uint16_t size)
{
    *message = (struct tb_frr_message){size, {TB_FRR_VERSION}};
    tb_put16(message->bytes + 2, type);
    tb_put16(message->bytes + 4, id);
    tb_put16(message->bytes + 6, size);
    return message->bytes + TB_FRR_HEADER_SIZE;
}

struct tb_frr_message tb_frr_echo_reply(uint16_t id, uint64_t our_time_us, uint64_t bfdd_time)
{
    struct tb_frr_message message;
    uint8_t *body = begin(&message, TB_FRR_ECHO_REPLY, id, ECHO_SIZE);
    tb_put64(body, our_time_us);
    tb_put64(body + 8, bfdd_time);
    return message;
}

struct tb_frr_message tb_frr_state(uint32_t lid, const struct tb_frr_news *news)
{
    struct tb_frr_message message;
    uint8_t *body = begin(&message, TB_FRR_STATE, 0, STATE_SIZE);
    tb_put32(body, lid);
    tb_put32(body + 4, news->discr);
    tb_put32(body + 8, (news->flags & TB_FLAG_INDEPENDENT ? REMOTE_INDEPENDENT : 0) |
                           (news->flags & TB_FLAG_DEMAND ? REMOTE_DEMAND : 0));
    tb_put32(body + 12, news->tx_us);
    tb_put32(body + 16, news->rx_us);
    tb_put32(body + 20, news->echo_rx_us);
    body[24] = news->state;
    body[25] = news->diag;
    body[26] = news->multiplier;
    return message;
}

static void put_traffic(uint8_t *at, uint64_t packets, unsigned packet_size)
{
    tb_put64(at, packets * packet_size);
    tb_put64(at + 8, packets);
}

struct tb_frr_message tb_frr_counters(uint16_t id, uint32_t lid, const struct tb_frr_counts *counts)
{
    struct tb_frr_message message;
    uint8_t *body = begin(&message, TB_FRR_COUNTERS, id, COUNTERS_SIZE);
    tb_put32(body, lid);
    put_traffic(body + 8, counts->control_in, TB_CONTROL_SIZE);
    put_traffic(body + 24, counts->control_out, TB_CONTROL_SIZE);
    put_traffic(body + 40, counts->echo_in, TB_ECHO_SIZE);
    put_traffic(body + 56, counts->echo_out, TB_ECHO_SIZE);
    return message;
}
