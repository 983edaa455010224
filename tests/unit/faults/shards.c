#include "faults/shards.h"

#include "worker/stages.h"

int shard_tail_state(const struct tb_engine *engine, uint32_t label)
{
    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        const struct tb_worker *worker = tb_engine_worker(engine, i);
        for (uint32_t slot = 1; slot < worker->slot_end; slot++) {
            const struct tb_session_key *key = &worker->identities[slot].key;
            if (worker->shard.slots[slot].live && key->role == TB_ROLE_TAIL && key->path == label)
                return worker->shard.slots[slot].bfd.state;
        }
    }
    return -1;
}
