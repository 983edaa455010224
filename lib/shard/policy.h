/* What workers know of an entry. It never changes: a new one takes its place. */
#pragma once

#include "auth/auth.h"
#include "bfd/bfd.h"
#include "wire/addr.h"

#define TB_REPLICAS_MAX 16

struct tb_policy {
    struct tb_bfd_params bfd; /* first, so that a session's `params` leads here */
    struct tb_keyring keys;
    const struct tb_prefix *sources; /* who may open a session; none: all */
    uint32_t source_count;
    uint32_t min_interval_us, max_interval_us; /* a tail's limits on its head; 0: none */
    uint32_t replicas[TB_REPLICAS_MAX];        /* the neighbours to which a head sends a copy */
    uint8_t replica_count;
    uint8_t role;
    uint8_t min_ttl;
    bool multihop;
    bool announced_only; /* tails are created by LSP Ping alone */
    struct tb_addr echo_source;
};

static inline const struct tb_policy *tb_policy_of(const struct tb_bfd_session *session)
{
    return (const struct tb_policy *)session->params;
}

static inline bool tb_sources_allow(const struct tb_prefix *sources, uint32_t count,
                                    const struct tb_addr *address)
{
    for (uint32_t i = 0; i < count; i++) {
        if (tb_prefix_contains(&sources[i], address))
            return true;
    }
    return count == 0;
}
