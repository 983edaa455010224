/*
 * Finds the sessions whose deadline has come, at the least cost for those that keep hearing
 * packets.
 *
 * Healthy neighbours with the same Detection Time share one timer for their block of slots. When it
 * comes up their arrival times are read in order, which costs far less than a cache miss for each.
 * A session gets a timer of its own only when it is about to expire, or is unlike its block.
 */
#include "worker/stages.h"

#define BLOCKS_IN_STEP 16
/* A timer on the coarse wheel comes up at most this early. */
#define FORESIGHT_NS (UINT64_C(2) << TB_WHEEL_COARSE_SHIFT)
#define FINE_TICK_NS (UINT64_C(1) << TB_WHEEL_FINE_SHIFT)

static inline bool is_imminent(const struct tb_worker *worker, uint64_t at_ns)
{
    return at_ns < worker->horizon_ns + FORESIGHT_NS;
}

/* For a session that has no timer now. */
static void place(struct tb_worker *worker, struct tb_timer timer, uint64_t at_ns)
{
    struct tb_shard *shard = &worker->shard;
    uint32_t index = timer.slot / TB_BLOCK_SLOTS;
    struct tb_block *block = &shard->blocks[index];

    if (timer.silence_us == 0 || (block->members != 0 && block->silence_us != timer.silence_us) ||
        is_imminent(worker, at_ns)) {
        tb_wheel_put(&shard->detection, timer, at_ns);
        if (timer.silence_us != 0 && is_imminent(worker, at_ns))
            worker->overdue_ns = tb_max(worker->overdue_ns, at_ns);
        return;
    }
    if (block->members == 0 || at_ns < block->at_ns) {
        block->at_ns = at_ns;
        block->silence_us = timer.silence_us;
        tb_wheel_set(&shard->watching, (struct tb_timer){index, timer.silence_us}, at_ns);
    }
    block->members |= 1u << timer.slot % TB_BLOCK_SLOTS;
}

void tb_watch(struct tb_worker *worker, struct tb_timer timer, uint64_t at_ns)
{
    struct tb_shard *shard = &worker->shard;
    shard->blocks[timer.slot / TB_BLOCK_SLOTS].members &= ~(1u << timer.slot % TB_BLOCK_SLOTS);
    tb_wheel_set(&shard->detection, timer, TB_NEVER);
    if (at_ns != TB_NEVER)
        place(worker, timer, at_ns);
}

static void scan_block(struct tb_worker *worker, struct tb_timer timer)
{
    struct tb_block *block = &worker->shard.blocks[timer.slot];
    uint32_t first = timer.slot * TB_BLOCK_SLOTS;
    const struct tb_hot *hot = &worker->shard.hot[first];
    uint64_t silence_ns = block->silence_us * TB_US, earliest_ns = TB_NEVER;

    for (uint32_t left = block->members; left != 0; left &= left - 1) {
        unsigned i = __builtin_ctz(left);
        uint64_t at_ns = hot[i].last_rx_ns + silence_ns;
        if (tb_unlikely(is_imminent(worker, at_ns))) {
            block->members &= ~(1u << i);
            place(worker, (struct tb_timer){first + i, block->silence_us}, at_ns);
        } else {
            earliest_ns = tb_min(earliest_ns, at_ns);
        }
    }
    block->at_ns = earliest_ns;
    if (block->members != 0)
        tb_wheel_put(&worker->shard.watching, timer, earliest_ns);
    else
        tb_wheel_forget(&worker->shard.watching, timer.slot);
}

bool tb_watch_blocks(struct tb_worker *worker)
{
    struct tb_timer timers[BLOCKS_IN_STEP];
    unsigned count =
        tb_wheel_take(&worker->shard.watching, worker->horizon_ns, timers, BLOCKS_IN_STEP);
    for (unsigned i = 0; i < count; i++) {
        __builtin_prefetch(&worker->shard.blocks[timers[i].slot], 1);
        __builtin_prefetch(&worker->shard.hot[timers[i].slot * TB_BLOCK_SLOTS]);
    }
    for (unsigned i = 0; i < count; i++)
        scan_block(worker, timers[i]);
    return count > 0;
}

unsigned tb_watch_take(struct tb_worker *worker, uint32_t *due, unsigned *due_count)
{
    struct tb_wheel *wheel = &worker->shard.detection;
    const struct tb_hot *hot = worker->shard.hot;
    struct tb_timer timers[TB_DUE_MAX];
    unsigned count = tb_wheel_take(wheel, worker->horizon_ns, timers, TB_DUE_MAX);

    *due_count = 0;
    for (unsigned i = 0; i < count; i++) {
        __builtin_prefetch(&hot[timers[i].slot]);
        __builtin_prefetch(&wheel->cell_of[timers[i].slot], 1);
    }
    for (unsigned i = 0; i < count; i++) {
        struct tb_timer timer = timers[i];
        uint64_t at_ns = hot[timer.slot].last_rx_ns + timer.silence_us * TB_US;
        tb_wheel_forget(wheel, timer.slot);
        if (timer.silence_us != 0 && at_ns > wheel->now_ns) {
            place(worker, timer, at_ns);
        } else {
            tb_prefetch(&worker->shard.slots[timer.slot], sizeof(struct tb_slot));
            due[(*due_count)++] = timer.slot;
        }
    }
    return count;
}

/* A worker cannot wake the control thread, but can tell it when a verdict is likely. */
void tb_forecast_verdict(struct tb_worker *worker)
{
    const struct tb_wheel *wheel = &worker->shard.detection;
    uint64_t verdict_ns = TB_NEVER, until_ns = worker->overdue_ns + FINE_TICK_NS;
    if (tb_unlikely(wheel->now_ns < until_ns))
        verdict_ns = tb_wheel_next_ns(wheel, until_ns);
    if (tb_unlikely(verdict_ns != worker->public.verdict_ns))
        TB_PUBLISH(worker->public.verdict_ns, verdict_ns);
}
