/* LSP Ping's echo request and reply (RFC 8029 §3, RFC 5884 §6.1, RFC 6425 §3): the UDP payload. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/fec.h"
#include "wire/packet.h"

#define TB_PING_HEADER_SIZE 32
#define TB_PING_FECS_MAX 8      /* a deeper Target FEC Stack is malformed */
#define TB_PING_ERRORED_MAX 512 /* bytes; offenders beyond that are cut short or left out */
#define TB_PING_SIZE_MAX 1400   /* the most that tb_lsp_ping_build writes, apart from `pad` */

enum tb_ping_type {
    TB_PING_REQUEST = 1,
    TB_PING_REPLY = 2,
};

enum tb_ping_flag {
    TB_PING_VALIDATE_FEC = 0x0001,
    TB_PING_ONLY_IF_TTL_EXPIRED = 0x0002,
    TB_PING_REVERSE_PATH = 0x0004,
};

enum tb_ping_reply_mode {
    TB_PING_MODE_NONE = 1,
    TB_PING_MODE_UDP = 2,
    TB_PING_MODE_UDP_ROUTER_ALERT = 3, /* withdrawn by RFC 9570 §2.2 */
    TB_PING_MODE_CONTROL_CHANNEL = 4,
};

/* Those that an egress gives. tb_lsp_ping_code_text knows the others too. */
enum tb_ping_code {
    TB_PING_CODE_NONE = 0,
    TB_PING_CODE_MALFORMED = 1,
    TB_PING_CODE_NOT_UNDERSTOOD = 2,
    TB_PING_CODE_EGRESS = 3,
    TB_PING_CODE_UNKNOWN_FEC = 4,
    TB_PING_CODE_MAPPING_MISMATCH = 5,
    TB_PING_CODE_WRONG_LABEL = 10,
    TB_PING_CODE_UNKNOWN_LABEL = 11,
};

/* The first byte of a Pad TLV. */
enum tb_ping_pad {
    TB_PING_PAD_DROP = 1,
    TB_PING_PAD_COPY = 2,
};

enum tb_ping_responder {
    TB_PING_RESPONDER_ANY,    /* no Responder ID */
    TB_PING_RESPONDER_EGRESS, /* RFC 6425 §3.2.1; never answered for mLDP */
    TB_PING_RESPONDER_NODE,   /* RFC 6425 §3.2.2 */
};

/* Where the hop before says that a traceroute's request will arrive (RFC 8029 §3.4, §A.2). */
struct tb_ping_mapping {
    struct tb_addr router;    /* or its interface; no family: there is no mapping */
    struct tb_addr interface; /* no family: it is unnumbered */
    bool asks_arrival;        /* the I flag */
    const uint8_t *stack;     /* label entries, top first; it points into the parsed bytes */
    uint16_t stack_depth;     /* 0: it does not say */
};

/* Where a request did arrive: the Interface and Label Stack TLV (RFC 8029 §3.7). Never parsed. */
struct tb_ping_arrival {
    struct tb_addr interface;
    const uint8_t *stack;
    uint8_t stack_depth; /* up to TB_STACK_MAX */
};

/* A TLV whose fields are zero is absent. */
struct tb_lsp_ping {
    uint16_t flags;
    uint8_t type;
    uint8_t reply_mode;
    uint8_t return_code, return_subcode;
    uint32_t handle, sequence;
    uint64_t sent_ntp, received_ntp;

    /*
     * The top label's FEC is first. One that we know but cannot be configured with (VPN,
     * pseudowire, MP2MP, SR adjacency, an overlong mLDP opaque value) is parsed as TB_FEC_NONE.
     * That matches nothing, so it earns TB_PING_CODE_UNKNOWN_FEC. It is not built.
     */
    struct tb_fec fecs[TB_PING_FECS_MAX];
    uint8_t fec_count;

    uint32_t discriminator; /* the sender's, for BFD */
    uint32_t jitter_ms;     /* reply after a random time up to this */
    uint8_t responder;      /* enum tb_ping_responder */
    struct tb_addr responder_address;
    bool has_reply_tos;
    uint8_t reply_tos;
    struct tb_ping_mapping mapping; /* of a request; never built */
    struct tb_ping_arrival arrival;

    const uint8_t *pad; /* the Pad TLV's value; after parsing, it points into the parsed bytes */
    uint16_t pad_size;

    /* Whole TLVs: of a request, those not understood; of a reply, what Errored TLVs holds. */
    uint16_t errored_size;
    uint8_t errored[TB_PING_ERRORED_MAX];
};

/* The values of the first three are the return codes that they call for. */
enum tb_ping_result {
    TB_PING_OK = TB_PING_CODE_NONE,
    TB_PING_MALFORMED = TB_PING_CODE_MALFORMED,           /* only the header's fields are set */
    TB_PING_NOT_UNDERSTOOD = TB_PING_CODE_NOT_UNDERSTOOD, /* all else is set; see `errored` */
    TB_PING_UNUSABLE, /* no whole header, or neither request nor reply: nothing can be answered */
};

/*
 * A request that is TB_PING_OK has at least one FEC, and at most one multipoint FEC. A reply is
 * never TB_PING_NOT_UNDERSTOOD. Optional TLVs that we do not know are skipped, and so are the
 * vendor number and, in a reply, traceroute's TLVs.
 */
enum tb_ping_result tb_lsp_ping_parse(const uint8_t *bytes, size_t size, struct tb_lsp_ping *ping);

/* Returns the size, or 0 if that would be more than `room`. */
size_t tb_lsp_ping_build(const struct tb_lsp_ping *ping, uint8_t *bytes, size_t room);

/*
 * Fills in the reply to a request (RFC 8029 §4.5): its header, the Pad TLV if that asks to be
 * copied, and Errored TLVs for TB_PING_CODE_NOT_UNDERSTOOD. The caller may add a discriminator.
 */
void tb_lsp_ping_make_reply(const struct tb_lsp_ping *request, uint8_t code, uint8_t subcode,
                            uint64_t received_ntp, struct tb_lsp_ping *reply);

/* A few words, as in "egress for the FEC". */
const char *tb_lsp_ping_code_text(uint8_t code);

/* From nanoseconds since the Unix epoch to NTP's 64-bit format, for 1970 to 2106. */
uint64_t tb_ntp_from_unix_ns(uint64_t unix_ns);
