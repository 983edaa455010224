/*
 * Turns silence into verdicts. A timer is compared with the time up to which packets have been
 * read, never with the clock, and a silence that may have been our own doing is given more time.
 */
#include "worker/stages.h"

#define TIMER_BATCH 64
#define BATCHES_IN_STEP 8
#define SLOTS_IN_STEP 512
#define FORESIGHT_NS (UINT64_C(2) << TB_WHEEL_COARSE_SHIFT) /* when a timer last comes up early */
#define RETRY_NS (32 * TB_US)

uint64_t tb_blind_ns(const struct tb_worker *worker, uint32_t slot)
{
    const struct tb_plane *plane = worker->plane;
    const struct tb_session_key *key = &worker->identities[slot].key;
    if (tb_keeps_to_port(key))
        return TB_PEEK(plane->devices[plane->ports[key->port].device].blind_ns);

    uint64_t latest_ns = 0;
    for (unsigned device = 0; device < plane->device_count; device++)
        latest_ns = tb_max(latest_ns, TB_PEEK(plane->devices[device].blind_ns));
    return latest_ns;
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
    tb_wheel_set(&worker->shard.detection, (struct tb_timer){index, silence_us}, deadline.at_ns);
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
           (awaits_answers && (worker->tx_lost_ns >= from_ns || asked_late));
}

/* False if it has had its grace. Waiting brings no answer to a roll call back, so that is repeated.
 */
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
            tb_wheel_set(&worker->shard.detection, (struct tb_timer){slots[i], 0},
                         worker->horizon_ns + RETRY_NS);
    }
}

/* Puts back the timers whose sessions have heard a packet since, and lists the others. */
static unsigned sift(struct tb_worker *worker, const struct tb_timer *timers, unsigned count,
                     uint32_t *due)
{
    struct tb_wheel *wheel = &worker->shard.detection;
    const struct tb_hot *hot = worker->shard.hot;
    unsigned due_count = 0;

    for (unsigned i = 0; i < count; i++) {
        __builtin_prefetch(&hot[timers[i].slot]);
        __builtin_prefetch(&wheel->cell_of[timers[i].slot], 1);
    }
    for (unsigned i = 0; i < count; i++) {
        struct tb_timer timer = timers[i];
        uint64_t at_ns = hot[timer.slot].last_rx_ns + timer.silence_us * TB_US;
        if (tb_likely(timer.silence_us != 0 && at_ns > wheel->now_ns)) {
            tb_wheel_put(wheel, timer, at_ns);
            if (tb_unlikely(at_ns - wheel->now_ns < FORESIGHT_NS))
                worker->overdue_ns = tb_max(worker->overdue_ns, at_ns);
        } else {
            tb_wheel_forget(wheel, timer.slot);
            tb_prefetch(&worker->shard.slots[timer.slot], sizeof(struct tb_slot));
            due[due_count++] = timer.slot;
        }
    }
    return due_count;
}

/* A worker cannot wake the control thread, but can tell it when a verdict is likely. */
void tb_forecast_verdict(struct tb_worker *worker)
{
    const struct tb_wheel *wheel = &worker->shard.detection;
    uint64_t verdict_ns = TB_NEVER, until_ns = worker->overdue_ns + RETRY_NS;
    if (tb_unlikely(wheel->now_ns < until_ns))
        verdict_ns = tb_wheel_next_ns(wheel, until_ns);
    if (tb_unlikely(verdict_ns != worker->public.verdict_ns))
        TB_PUBLISH(worker->public.verdict_ns, verdict_ns);
}

bool tb_judge_timers(struct tb_worker *worker)
{
    struct tb_timer timers[TIMER_BATCH];
    uint32_t due[TIMER_BATCH];
    for (unsigned batch = 0; batch < BATCHES_IN_STEP; batch++) {
        unsigned count =
            tb_wheel_take(&worker->shard.detection, worker->horizon_ns, timers, TIMER_BATCH);
        unsigned due_count = sift(worker, timers, count, due);
        if (due_count > 0)
            judge(worker, due, due_count);
        if (count < TIMER_BATCH)
            return batch + count > 0;
    }
    return true;
}

static void notice_failed_links(struct tb_worker *worker)
{
    for (unsigned device = 0; device < worker->plane->device_count; device++) {
        struct tb_lane *lane = &worker->lanes[device];
        uint32_t failures = TB_PEEK(worker->plane->devices[device].link_failures);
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
        if (!worker->shard.slots[index].live ||
            !worker->lanes[worker->plane->ports[worker->identities[index].key.port].device].failing)
            continue;
        struct tb_visit visit = tb_visit_begin(worker, index);
        tb_bfd_fail(visit.session, TB_DIAG_PATH_DOWN, tb_now(worker));
        tb_visit_end(worker, &visit);
    }
    worker->failing_slot = index < worker->slot_end ? index : 0;
    for (unsigned device = 0; !worker->failing_slot && device < worker->plane->device_count;
         device++)
        worker->lanes[device].failing = false;
    return true;
}
