/*
 * The messages of FRR's distributed BFD protocol. bfdd sends its C structures as they lie in
 * memory, big-endian, so the layouts have the padding of a 64-bit machine.
 */
#pragma once

#include <stddef.h>

#include "wire/addr.h"

#define TB_FRR_VERSION 1
#define TB_FRR_HEADER_SIZE 8
#define TB_FRR_MESSAGE_MAX 140 /* the longest that we read or write; any more is skipped */
#define TB_FRR_INTERFACE_SIZE 64

enum tb_frr_type {
    TB_FRR_ECHO_REQUEST,
    TB_FRR_ECHO_REPLY,
    TB_FRR_ADD, /* also updates */
    TB_FRR_DELETE,
    TB_FRR_STATE,
    TB_FRR_COUNTERS_REQUEST,
    TB_FRR_COUNTERS,
};

struct tb_frr_header {
    uint8_t version;
    uint16_t type;
    uint16_t id;     /* pairs a reply with its request; 0 in others */
    uint16_t length; /* with the header */
};

/* A session, as bfdd wants it. */
struct tb_frr_wish {
    uint32_t lid; /* bfdd's local id */
    uint32_t tx_us, rx_us, echo_tx_us, echo_rx_us;
    struct tb_addr peer, local; /* `local` has no family if bfdd gave none */
    uint8_t min_ttl, multiplier;
    bool multihop, demand, independent, echo, passive, shutdown;
    char interface[TB_FRR_INTERFACE_SIZE]; /* printable ASCII; may be empty */
};

/* `state` is ours, and all the rest the remote's. Has no padding, so two compare as memory. */
struct tb_frr_news {
    uint32_t discr;
    uint32_t tx_us, rx_us, echo_rx_us;
    uint8_t flags; /* as in a Control packet */
    uint8_t state, diag, multiplier;
};

struct tb_frr_counts {
    uint64_t control_in, control_out, echo_in, echo_out; /* packets */
};

struct tb_frr_message {
    size_t size;
    uint8_t bytes[TB_FRR_MESSAGE_MAX];
};

struct tb_frr_header tb_frr_read_header(const uint8_t bytes[TB_FRR_HEADER_SIZE]);
/* The size below which a message from bfdd cannot be read. */
size_t tb_frr_least_size(uint16_t type);

/* These take a whole message, of at least that size. */
struct tb_frr_wish tb_frr_read_wish(const uint8_t *message);
uint32_t tb_frr_read_counters_request(const uint8_t *message);
uint64_t tb_frr_read_echo_request(const uint8_t *message); /* bfdd's time */

struct tb_frr_message tb_frr_echo_reply(uint16_t id, uint64_t our_time_us, uint64_t bfdd_time);
struct tb_frr_message tb_frr_state(uint32_t lid, const struct tb_frr_news *news);
struct tb_frr_message tb_frr_counters(uint16_t id, uint32_t lid,
                                      const struct tb_frr_counts *counts);
