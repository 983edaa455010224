/* When each request and delayed reply is due, at a constant cost for each. */
#include "lsp_ping/state.h"

#define TIMERS_IN_STEP 1024

void tb_ping_timers_init(struct tb_ping_timers *timers, uint64_t now_ns)
{
    for (unsigned i = 0; i < TB_PING_TICKS; i++)
        tb_chain_init(&timers->ticks[i]);
    for (unsigned i = 0; i < TB_PING_LINE_COUNT; i++)
        tb_chain_init(&timers->lines[i]);
    tb_chain_init(&timers->passed);
    timers->tick = now_ns / TB_PING_TICK_NS;
}

void tb_ping_timer_set(struct tb_ping_timers *timers, struct tb_ping_timer *timer,
                       enum tb_ping_line line, uint64_t due_ns)
{
    uint64_t tick = due_ns / TB_PING_TICK_NS;
    timer->due_ns = due_ns;
    timer->line = line;
    tb_chain_move(&timer->chain, tick <= timers->tick ? &timers->lines[line]
                                                      : &timers->ticks[tick % TB_PING_TICKS]);
}

bool tb_ping_timers_advance(struct tb_ping_timers *timers, uint64_t now_ns)
{
    uint64_t tick = now_ns / TB_PING_TICK_NS;
    for (unsigned i = 0; i < TB_PING_TICKS && timers->tick < tick; i++)
        tb_chain_splice(&timers->ticks[++timers->tick % TB_PING_TICKS], &timers->passed);
    timers->tick = tb_max(timers->tick, tick);

    for (unsigned i = 0; i < TIMERS_IN_STEP && !tb_chain_is_empty(&timers->passed); i++) {
        struct tb_ping_timer *timer = (struct tb_ping_timer *)timers->passed.next;
        tb_ping_timer_set(timers, timer, timer->line, timer->due_ns);
    }
    return !tb_chain_is_empty(&timers->passed);
}

struct tb_ping_timer *tb_ping_timers_first(struct tb_ping_timers *timers, enum tb_ping_line line)
{
    struct tb_chain *head = &timers->lines[line];
    return tb_chain_is_empty(head) ? NULL : (struct tb_ping_timer *)head->next;
}
