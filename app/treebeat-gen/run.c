#include "run.h"

#include <stdlib.h>

#include "clock.h"
#include "report.h"

#define ROUND_BURSTS 16
#define ROUND_ACTIONS 1024

struct loop {
    struct gen_run run;
    struct gen_player *player;
    struct gen_summary summary;
    struct gen_totals reported;
    uint64_t end_ns;
    uint64_t backlog; /* frames read since the queues were last empty */
};

static struct gen_totals totals(const struct gen_stage *stage)
{
    return (struct gen_totals){
        .ns = stage->now_ns,
        .cpu_ns = gen_clock_ns(CLOCK_THREAD_CPUTIME_ID),
        .tx_packets = stage->counters.tx_packets,
        .rx_packets = stage->counters.rx_packets,
        .withheld = stage->faults.withheld,
        .stalls = stage->ledger.stalls,
        .held = stage->ledger.total,
    };
}

static bool drain_queue(struct loop *loop, unsigned queue)
{
    struct gen_stage *stage = loop->run.stage;
    for (unsigned i = 0; i < ROUND_BURSTS; i++) {
        struct tb_burst burst;
        stage->link->receive(stage->link, queue, &burst);
        if (burst.count != 0) {
            gen_stage_tick(stage);
            stage->counters.rx_packets += burst.count;
            loop->backlog += burst.count;
            loop->player->receive(loop->player, burst.frames, burst.count);
        }
        if (burst.drained)
            return true;
    }
    return false;
}

/* Returns whether the queues are empty. */
static bool receive(struct loop *loop)
{
    struct gen_stage *stage = loop->run.stage;
    uint64_t from_ns = stage->now_ns;
    bool drained = true;
    for (unsigned queue = 0; queue < stage->options->queues; queue++)
        drained &= drain_queue(loop, queue);
    if (loop->backlog >= stage->link->depth / 2 &&
        stage->now_ns - stage->drained_ns > stage->options->stall_ns)
        stage->blind_ns = stage->now_ns;
    if (drained) {
        stage->drained_ns = from_ns;
        loop->backlog = 0;
    }
    return drained;
}

static void inject(struct loop *loop)
{
    struct gen_stage *stage = loop->run.stage;
    for (unsigned i = 0; i < ROUND_ACTIONS; i++) {
        const struct gen_action *action = gen_faults_step(&stage->faults, stage->now_ns);
        if (action == NULL)
            return;
        if (action->kind == GEN_ACTION_RESTART && loop->player->restart != NULL)
            loop->player->restart(loop->player, action->index);
    }
}

/* A head need not know of its tails, so for them the daemon's count is not awaited. */
static uint32_t count_up(const struct loop *loop)
{
    if (loop->run.watch == NULL || loop->run.stage->options->role == GEN_TAILS)
        return loop->player->up;
    return tb_min(loop->player->up, gen_watch_up(loop->run.watch));
}

static void await_ready(struct loop *loop)
{
    struct gen_stage *stage = loop->run.stage;
    const struct gen_options *options = stage->options;
    struct gen_summary *summary = &loop->summary;
    if (count_up(loop) < options->count) {
        if (stage->now_ns - summary->start.ns >= options->ready_timeout_ns)
            stage->failure = "not all sessions came Up in time";
        return;
    }
    summary->was_ready = true;
    summary->ready = totals(stage);
    stage->ledger.longest_stall_ns = 0;
    gen_faults_start(&stage->faults, options, stage->now_ns);
    if (options->duration_ns != 0)
        loop->end_ns = stage->now_ns + options->duration_ns;
    if (loop->run.out != NULL)
        gen_report_ready(loop->run.out, options, stage->now_ns - summary->start.ns);
}

static void report(struct loop *loop)
{
    struct gen_stage *stage = loop->run.stage;
    struct gen_totals now = totals(stage);
    if (loop->run.out != NULL)
        gen_report_rates(loop->run.out, stage->options, &loop->reported, &now,
                         now.ns - loop->summary.start.ns, count_up(loop));
    loop->reported = now;
}

static void play_round(struct loop *loop)
{
    struct gen_stage *stage = loop->run.stage;
    struct gen_player *player = loop->player;
    bool drained = receive(loop);
    inject(loop);
    uint64_t limit_ns = tb_min(stage->now_ns + player->sleep_max_ns, loop->end_ns);
    uint64_t next_ns = player->play(player, tb_min(limit_ns, gen_faults_next_ns(&stage->faults)));
    gen_stage_flush(stage);
    if (!loop->summary.was_ready)
        await_ready(loop);
    if (stage->now_ns - loop->reported.ns >= TB_SECOND)
        report(loop);
    if (loop->run.watch != NULL && gen_watch_daemon_gone(loop->run.watch))
        stage->failure = "the daemon has stopped";
    gen_stage_tick(stage);
    if (drained && next_ns > stage->now_ns && (!stage->options->spin || !stage->options->use_port))
        gen_stage_sleep(stage, tb_max(next_ns, stage->now_ns + player->nap_ns));
}

static void judge(struct loop *loop)
{
    struct gen_stage *stage = loop->run.stage;
    struct gen_summary *summary = &loop->summary;
    struct gen_ledger *ledger = &stage->ledger;
    struct gen_sightings *sightings =
        loop->run.watch != NULL ? &summary->watched.sightings : &stage->sightings;
    for (size_t i = 0; i < ledger->outage_count; i++)
        ledger->outages[i].closes_ns = tb_min(ledger->outages[i].closes_ns, stage->now_ns);
    summary->judged = ledger->keeps_outages && summary->was_ready;
    summary->overflowed = ledger->overflowed || sightings->overflowed;
    if (summary->judged)
        summary->verdict =
            gen_judge(ledger, sightings, summary->ready.ns, stage->options->tolerance_ns);
    free(summary->watched.sightings.items);
    summary->watched.sightings = (struct gen_sightings){0};
}

struct gen_summary gen_run(struct gen_run run)
{
    struct gen_stage *stage = run.stage;
    struct loop loop = {.run = run, .end_ns = TB_NEVER};
    struct gen_summary *summary = &loop.summary;
    loop.player =
        stage->options->role == GEN_HEADS ? gen_heads_create(stage) : gen_sessions_create(stage);
    loop.reported = summary->ready = summary->start = totals(stage);
    while (stage->now_ns < loop.end_ns && stage->failure == NULL && !*stage->stop)
        play_round(&loop);

    summary->end = totals(stage);
    summary->up = count_up(&loop);
    summary->counters = stage->counters;
    summary->longest_stall_ns = stage->ledger.longest_stall_ns;
    summary->faults_done = stage->faults.done;
    summary->failure = stage->failure;
    if (run.watch != NULL) {
        summary->watched = gen_watch_close(run.watch);
        /* Our sessions have fallen silent meanwhile, and any Down for that is our doing. */
        gen_stage_tick(stage);
    }
    loop.player->finish(loop.player);
    judge(&loop);
    return *summary;
}

bool gen_summary_passed(const struct gen_summary *summary)
{
    return summary->was_ready && summary->failure == NULL && !summary->overflowed &&
           summary->verdict.missed == 0 && summary->verdict.false_downs == 0 &&
           summary->counters.timeouts == 0;
}
