/* The encapsulation and the next hop of each role's packets. */
#pragma once

#include "engine/state.h"

/* Fills in how the session's packets leave. Holds its neighbour, and lets go of the one before. */
void tb_route_session(struct tb_engine *engine, tb_ref ref, const struct tb_last_hop *last_hop,
                      struct tb_route *route);
/* The route into the LSP of a head or an ingress, or an egress's reverse LSP. Holds nothing. */
void tb_route_into_lsp(const struct tb_engine *engine, tb_ref ref, struct tb_route *route);
/* Whether an egress answers down a reverse LSP rather than over IP. */
static inline bool tb_has_reverse_lsp(const struct tb_entry *egress)
{
    return egress->next_hop_count > 0;
}

/* False if it names next hops, and the MAC address of none is known. */
static inline bool tb_has_next_hop(const struct tb_engine *engine, const struct tb_policy *policy)
{
    for (unsigned i = 0; i < policy->replica_count; i++) {
        if (engine->plane.neighbors[policy->replicas[i]] != 0)
            return true;
    }
    return policy->replica_count == 0;
}

/* False if an ingress or an egress would send from another address under `config`. */
bool tb_keeps_lsp_source(const struct tb_engine *engine, tb_ref ref, const struct tb_entry *config);
