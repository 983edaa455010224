/* Plain MD5 and SHA1 of keyed BFD packets, many at a time. Internal to lib/auth. */
#pragma once

#include <stdint.h>

#include "auth/auth.h"

enum tb_hash {
    TB_HASH_MD5,
    TB_HASH_SHA1,
    TB_HASH_COUNT,
};

enum {
    TB_DIGEST_OFFSET = 32, /* in the packet */
    TB_MD5_SIZE = 16,
    TB_SHA1_SIZE = 20,
};

/*
 * Both kinds of keyed packet fit one hash block and have a fixed length, so each block's padding is
 * written once, and a packet only has to be copied in front of it.
 */
struct tb_digest_batch {
    _Alignas(64) uint8_t blocks[TB_AUTH_BURST_MAX][64];
    uint8_t *digests[TB_AUTH_BURST_MAX]; /* where each goes; no alignment is needed */
    unsigned count;
};

struct tb_auth {
    struct tb_digest_batch batches[TB_HASH_COUNT];
    struct IMB_MGR *manager;
    unsigned sha1_jobs_from; /* smaller batches are quicker a block at a time */
};

static inline unsigned tb_digest_size(enum tb_hash hash)
{
    return hash == TB_HASH_MD5 ? TB_MD5_SIZE : TB_SHA1_SIZE;
}

/* Hashes both batches and empties them. */
void tb_digest_run(struct tb_auth *auth);
