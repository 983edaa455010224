/* Versions of entries: making them, looking into them, and freeing them when that is safe. */
#pragma once

#include "engine/state.h"

struct tb_expected_policy {
    struct tb_policy policy;
    struct tb_addr address;
};

struct tb_group_place {
    uint32_t path, index;
};

/* Held once. Its groups must have room in the directory. */
struct tb_version *tb_version_create(struct tb_engine *engine, uint32_t entry,
                                     const struct tb_entry *config);
void tb_version_release(struct tb_engine *engine, struct tb_version *version);
/* Frees those that no worker can be reading; all of them, if the workers have stopped. True if more
 * may be waiting. */
bool tb_versions_reclaim(struct tb_engine *engine, bool workers_stopped);

uint32_t tb_version_path(const struct tb_engine *engine, const struct tb_version *version,
                         uint32_t index);
bool tb_version_path_index(const struct tb_version *version, uint32_t path, uint32_t *index);
/* Whether both have the path, with the same FEC. */
bool tb_versions_share_fec(const struct tb_version *one, const struct tb_version *other,
                           uint32_t path);

/* NULL unless the head's configuration lists this tail. */
const struct tb_policy *tb_version_expected(const struct tb_version *version,
                                            const struct tb_addr *tail);

/* With the diagnostic that this path sends. */
const struct tb_policy *tb_version_head_policy(const struct tb_version *version, uint32_t path);
