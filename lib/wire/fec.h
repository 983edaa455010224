/* A Forwarding Equivalence Class, as LSP Ping's Target FEC Stack names it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/addr.h"

#define TB_FEC_OPAQUE_MAX 64
/* RFC 6388 §2.3.1: the usual opaque value is type 1, length 4, and an id. */
#define TB_FEC_GENERIC_ID_HEADER 0x010004
#define TB_FEC_GENERIC_ID_SIZE 7

enum tb_fec_type {
    TB_FEC_NONE,
    TB_FEC_LDP,       /* address, bits */
    TB_FEC_BGP,       /* address, bits */
    TB_FEC_GENERIC,   /* address, bits */
    TB_FEC_SR_PREFIX, /* address, bits, protocol */
    TB_FEC_RSVP,      /* address (the end point), tunnel_id, extended_id, sender, lsp_id */
    TB_FEC_NIL,       /* id (a label) */
    TB_FEC_RSVP_P2MP, /* id (the P2MP id), tunnel_id, extended_id, sender, lsp_id */
    TB_FEC_MLDP,      /* address (the root), and id (the generic LSP id) or else opaque */
    TB_FEC_SR_P2MP,   /* address (the root), id (the tree), lsp_id (the instance) */
};

/* Fields that a type does not use are zero. */
struct tb_fec {
    uint32_t id;
    uint16_t tunnel_id, lsp_id;
    struct tb_addr address, extended_id, sender;
    uint8_t type;
    uint8_t bits;
    uint8_t protocol; /* 0 any IGP, 1 OSPF, 2 IS-IS */
    uint8_t opaque_size;
    uint8_t opaque[TB_FEC_OPAQUE_MAX];
    bool any_lsp_id; /* as configured for RSVP, whose LSP ID changes with each new path */
};

static inline bool tb_fec_is_multipoint(const struct tb_fec *fec)
{
    return fec->type >= TB_FEC_RSVP_P2MP;
}

static inline struct tb_fec tb_fec_with_any_lsp_id(struct tb_fec fec)
{
    fec.lsp_id = 0;
    fec.any_lsp_id = true;
    return fec;
}

/* Sets an mLDP FEC's `id` or else its `opaque`. False if the value is empty or too long. */
bool tb_fec_set_opaque(struct tb_fec *fec, const uint8_t *value, size_t size);

/*
 * The FEC of the label `index` places into a range whose first label has `first`: a prefix counts
 * up by its own size, RSVP by tunnel_id, the others by id. False if that overflows, or if `first`
 * has nothing to count (an opaque value) and `index` is not 0. A prefix loses its host bits.
 */
bool tb_fec_at(const struct tb_fec *first, uint32_t index, struct tb_fec *fec);
/* The inverse. An SR prefix with protocol 0 on either side matches every protocol, and a `first`
 * with `any_lsp_id` every LSP ID. */
bool tb_fec_index(const struct tb_fec *first, const struct tb_fec *fec, uint32_t *index);
/*
 * Gives the first FEC of the aligned block of 2^`level` that holds `fec`, in a form that compares
 * as memory, and returns how far into the block `fec` is. `level` is below 32.
 */
uint32_t tb_fec_block(const struct tb_fec *fec, unsigned level, struct tb_fec *block);
