#include "worker/stages.h"

void tb_note_refusal(struct tb_worker *worker, const struct tb_arrival *arrival, enum tb_drop drop)
{
    const struct tb_session_key *key = &arrival->received.key;
    const struct tb_ring *ring = &worker->public.refusals;
    struct tb_refusal *refusal;
    /* These come in floods whenever many tails are learnt, and say nothing of a path. */
    bool passing = drop == TB_DROP_CREATION_RATE || drop == TB_DROP_CONTROL_RING_FULL ||
                   drop == TB_DROP_BEING_CREATED || drop == TB_DROP_UNKNOWN_PATH ||
                   drop == TB_DROP_ADMIN_DOWN;
    if (passing || (arrival->slot == 0 && key->role != TB_ROLE_TAIL) ||
        !tb_bucket_take(&worker->refusals, worker->now_ns) || !(refusal = tb_ring_claim(ring)))
        return;
    *refusal = (struct tb_refusal){arrival->slot, key->path, key->port, drop};
    tb_ring_publish(ring);
}
