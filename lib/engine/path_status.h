/* A path's status, from what its sessions do. */
#pragma once

#include "engine/path_table.h"

/* What a worker's report changed about a tail. */
struct tb_tail_news {
    const struct tb_row *row; /* as published */
    uint8_t from;
    bool spoke; /* its head was heard for the first time, or changed its state */
    uint64_t time_us;
};

void tb_path_follow(struct tb_engine *engine, tb_ref ref, const struct tb_tail_news *news);
/* Looks at its sessions again, after the configuration has changed it or removed one of them. */
void tb_path_review(struct tb_engine *engine, uint32_t id);

/* Whether the path counts this head: any, unless the inventory names one. */
bool tb_path_counts_head(const struct tb_engine *engine, const struct tb_session_key *key);
/* A packet was refused. `by_session`: by one that it belongs to. */
void tb_path_refused(struct tb_engine *engine, unsigned port, uint32_t path, enum tb_why why,
                     bool by_session);

/* Takes it to be as it is for one of its Detection Times, in which a head must be Up. */
void tb_path_await(struct tb_engine *engine, uint32_t id);
/* That time is over. */
void tb_path_expire(struct tb_engine *engine, uint32_t id, enum tb_bfd_diag diag, bool suspect);
/* The count that tells when we turn first packets away for a limit of our own. */
uint64_t tb_first_packets_refused(const struct tb_engine *engine);
