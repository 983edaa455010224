/*
 * Turns silence into verdicts. A timer is compared with the time up to which packets have been
 * read, never with the clock, and a silence that may have been our own doing is given more time.
 */
#include "worker/stages.h"

#define BATCHES_IN_STEP 8
#define SLOTS_IN_STEP 512
#define RETRY_NS (32 * TB_US)

uint64_t tb_blind_ns(const struct tb_worker *worker, uint32_t slot)
{
    const struct tb_plane *plane = worker->plane;
    const struct tb_session_key *key = &worker->identities[slot].key;
    uint64_t latest_ns = TB_PEEK(plane->devices[plane->ports[key->port].device].blind_ns);
    if (plane->device_count == 1 || tb_keeps_to_port(key))
        return latest_ns;
    for (unsigned device = 0; device < plane->device_count; device++) {
        if (TB_PEEK(plane->devices[device].routed))
            latest_ns = tb_max(latest_ns, TB_PEEK(plane->devices[device].blind_ns));
    }
    return latest_ns;
}

static unsigned device_of(const struct tb_worker *worker, uint32_t slot)
{
    return worker->plane->ports[worker->identities[slot].key.port].device;
}

uint64_t tb_tx_lost_ns(const struct tb_worker *worker, uint32_t slot)
{
    unsigned device = worker->shard.senders[slot].device; /* an answer may leave by another port */
    return tb_max(worker->lanes[device].tx_lost_ns,
                  TB_PEEK(worker->plane->devices[device].stuck_ns));
}

/* A grace counts for the silence in which it was given, and lapses with the next packet. */
static bool has_grace(const struct tb_slot *slot, const struct tb_bfd_deadline *deadline)
{
    return deadline->since_ns != 0 && slot->grace_from_ns > deadline->since_ns;
}

static struct tb_bfd_deadline deadline_of(const struct tb_slot *slot)
{
    if (tb_unlikely(slot->gap_us != 0))
        return (struct tb_bfd_deadline){.at_ns = tb_gap_deadline_ns(slot)};
    struct tb_bfd_deadline deadline = tb_bfd_deadline(&slot->bfd);
    if (has_grace(slot, &deadline)) {
        deadline.at_ns = slot->grace_from_ns + (deadline.at_ns - deadline.since_ns);
        deadline.silence_us = 0;
    }
    return deadline;
}

void tb_arm_detection(struct tb_worker *worker, uint32_t index)
{
    struct tb_slot *slot = &worker->shard.slots[index];
    struct tb_bfd_deadline deadline = deadline_of(slot);
    uint32_t silence_us = deadline.silence_us <= UINT32_MAX ? deadline.silence_us : 0;
    if (silence_us != 0 && silence_us == slot->armed_silence_us)
        return; /* the timer that it has will move itself */

    slot->armed_silence_us = silence_us;
    worker->shortest_silence_ns =
        tb_min(worker->shortest_silence_ns, deadline.at_ns - slot->bfd.last_rx_ns);
    tb_watch(worker, (struct tb_timer){index, silence_us}, deadline.at_ns);
}

uint64_t tb_others_horizon_ns(const struct tb_worker *worker, unsigned except)
{
    const struct tb_plane *plane = worker->plane;
    uint64_t horizon_ns = TB_NEVER;
    for (unsigned i = 0; i < plane->worker_count; i++) {
        if (i != except)
            horizon_ns = tb_min(horizon_ns, TB_OBSERVE(plane->workers[i]->public.horizon_ns));
    }
    return horizon_ns;
}

/* Whether the packets that a verdict misses may have been lost, or never asked for, by us. */
static bool is_in_doubt(const struct tb_worker *worker, uint32_t index,
                        const struct tb_bfd_deadline *deadline)
{
    const struct tb_slot *slot = &worker->shard.slots[index];
    uint64_t from_ns = has_grace(slot, deadline) ? slot->grace_from_ns : deadline->since_ns;
    bool awaits_answers = deadline->since_ns != slot->bfd.last_rx_ns; /* to Polls or Echo packets */
    bool asked_late = worker->stall_end_ns - worker->stall_ns <= from_ns &&
                      worker->stall_end_ns > from_ns + (deadline->at_ns - from_ns) / 8;
    return tb_blind_ns(worker, index) > from_ns ||
           (awaits_answers && (tb_tx_lost_ns(worker, index) >= from_ns || asked_late));
}

/* False if it has had one. Waiting brings no answer to a roll call back, so that is repeated. */
static bool give_grace(struct tb_worker *worker, uint32_t index,
                       const struct tb_bfd_deadline *deadline)
{
    struct tb_slot *slot = &worker->shard.slots[index];
    if (!worker->plane->blind_grace || has_grace(slot, deadline) || slot->calling_again)
        return false;
    tb_count(&worker->public.stats.graces, 1);
    if (slot->bfd.role != TB_ROLE_HEAD) {
        slot->grace_from_ns = worker->now_ns;
        tb_arm_detection(worker, index);
        return true;
    }
    struct tb_visit visit = tb_visit_begin(worker, index);
    tb_bfd_expire(visit.session, tb_now(worker));
    slot->calling_again = tb_bfd_poll(visit.session, tb_now(worker));
    tb_visit_end(worker, &visit);
    return true;
}

static void expire(struct tb_worker *worker, uint32_t index, const struct tb_bfd_deadline *deadline)
{
    struct tb_slot *slot = &worker->shard.slots[index];
    bool suspect = deadline->since_ns != 0 && is_in_doubt(worker, index, deadline);
    if (suspect && give_grace(worker, index, deadline))
        return;
    if (slot->bfd.role == TB_ROLE_HEAD && deadline->since_ns != 0 &&
        !tb_call_clients(worker, index, deadline->since_ns, suspect)) {
        tb_arm_detection(worker, index); /* the rest of them next time */
        return;
    }

    slot->calling_again = false;
    tb_note_lateness(worker, deadline->at_ns);
    struct tb_visit visit = tb_visit_begin(worker, index);
    visit.suspect = suspect;
    tb_bfd_expire(visit.session, tb_now(worker));
    tb_visit_end(worker, &visit);
}

/* Only here, when a session is about to expire, does a worker read what others write. */
static void judge(struct tb_worker *worker, const uint32_t *slots, unsigned count)
{
    uint64_t read_ns = tb_min(worker->horizon_ns, tb_others_horizon_ns(worker, worker->index));
    tb_poll_handover(worker, UINT32_MAX);

    for (unsigned i = 0; i < count; i++) {
        struct tb_slot *slot = &worker->shard.slots[slots[i]];
        if (!slot->live)
            continue;
        slot->bfd.last_rx_ns = worker->shard.hot[slots[i]].last_rx_ns;
        slot->armed_silence_us = 0;
        struct tb_bfd_deadline deadline = deadline_of(slot);
        if (deadline.at_ns <= read_ns && slot->gap_us != 0)
            tb_settle_gap(worker, slots[i]);
        else if (deadline.at_ns <= read_ns)
            expire(worker, slots[i], &deadline);
        else if (deadline.at_ns > worker->horizon_ns)
            tb_arm_detection(worker, slots[i]);
        else /* another worker is behind */
            tb_watch(worker, (struct tb_timer){slots[i], 0}, worker->horizon_ns + RETRY_NS);
    }
}

bool tb_judge_timers(struct tb_worker *worker)
{
    uint32_t due[TB_DUE_MAX];
    bool busy = tb_watch_blocks(worker);
    /* Reading comes first: falling further behind would only make more sessions look silent. */
    unsigned batches = worker->behind ? 1 : BATCHES_IN_STEP;
    for (unsigned batch = 0; batch < batches; batch++) {
        unsigned due_count, count = tb_watch_take(worker, due, &due_count);
        if (due_count > 0)
            judge(worker, due, due_count);
        if (count < TB_DUE_MAX)
            return busy || batch + count > 0;
    }
    return true;
}

static void notice_failed_links(struct tb_worker *worker)
{
    for (unsigned device = 0; device < worker->plane->device_count; device++) {
        struct tb_lane *lane = &worker->lanes[device];
        uint32_t failures = TB_OBSERVE(worker->plane->devices[device].link_failures);
        if (tb_unlikely(failures != lane->link_failures)) {
            lane->link_failures = failures;
            lane->failing = true;
            worker->failing_slot = 1;
        }
    }
}

bool tb_fail_links(struct tb_worker *worker)
{
    notice_failed_links(worker);
    if (tb_likely(worker->failing_slot == 0))
        return false;

    uint32_t index = worker->failing_slot, end = tb_min(index + SLOTS_IN_STEP, worker->slot_end);
    for (; index < end; index++) {
        if (!worker->shard.slots[index].live || !worker->lanes[device_of(worker, index)].failing)
            continue;
        struct tb_visit visit = tb_visit_begin(worker, index);
        visit.suspect = TB_PEEK(worker->plane->devices[device_of(worker, index)].was_lost);
        tb_bfd_fail(visit.session, TB_DIAG_PATH_DOWN, tb_now(worker));
        tb_visit_end(worker, &visit);
    }
    worker->failing_slot = index < worker->slot_end ? index : 0;
    for (unsigned device = 0; !worker->failing_slot && device < worker->plane->device_count;
         device++)
        worker->lanes[device].failing = false;
    return true;
}
