/*
 * A head and its clients form a ring. The end of a roll call is put to the client after the head,
 * which then moves behind it, so the walk can pause at any point while clients come and go.
 */
#include "worker/stages.h"

#define CLIENTS_IN_STEP 256

void tb_ring_join(struct tb_shard *shard, uint32_t slot, uint32_t before)
{
    struct tb_sender *senders = shard->senders;
    uint32_t after = before == slot ? slot : senders[before].previous;
    senders[slot].previous = after;
    senders[slot].next = before;
    senders[after].next = senders[before].previous = slot;
}

void tb_ring_leave(struct tb_shard *shard, uint32_t slot)
{
    struct tb_sender *senders = shard->senders;
    senders[senders[slot].previous].next = senders[slot].next;
    senders[senders[slot].next].previous = senders[slot].previous;
    senders[slot].previous = senders[slot].next = slot;
}

bool tb_call_clients(struct tb_worker *worker, uint32_t head, uint64_t started_ns, bool suspect)
{
    struct tb_shard *shard = &worker->shard;
    for (unsigned i = 0; i < CLIENTS_IN_STEP; i++) {
        uint32_t client = shard->senders[head].next;
        if (client == head || shard->senders[client].roll_call_ns == started_ns)
            return true;
        shard->senders[client].roll_call_ns = started_ns;
        tb_ring_leave(shard, client);
        tb_ring_join(shard, client, head);

        struct tb_visit visit = tb_visit_begin(worker, client);
        visit.suspect = suspect;
        tb_bfd_end_roll_call(visit.session, started_ns, tb_now(worker));
        tb_visit_end(worker, &visit);
    }
    return false;
}
