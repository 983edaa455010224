/* A worker's life and its loop. */
#include <stdlib.h>
#include <sys/prctl.h>
#include <time.h>

#include "worker/rcu.h"
#include "worker/stages.h"

#define HANDOVER_MESSAGES 16384 /* into one worker, from all the others together */
#define HANDOVER_LEAST 512
#define NAP_LEAST_NS (25 * TB_US)
#define NAP_MOST_NS TB_MS
#define STALL_MEMORY_NS TB_SECOND

static bool init_handover(struct tb_worker *worker, int node)
{
    unsigned workers = worker->plane->worker_count;
    uint32_t count = HANDOVER_MESSAGES;
    while (count > HANDOVER_LEAST && count * (workers - 1) > HANDOVER_MESSAGES)
        count /= 2;

    struct tb_ring *rings = worker->public.handover = calloc(workers, sizeof(struct tb_ring));
    for (unsigned from = 0; rings && from < workers; from++) {
        if (from != worker->index &&
            !tb_ring_init(&rings[from], sizeof(struct tb_received), count, node))
            return false;
    }
    return rings != NULL;
}

static bool init_parcels(struct tb_ring *ring, int node)
{
    size_t usual = sizeof(struct tb_parcel) - (TB_FRAME_MAX - TB_FRAME_USUAL);
    return tb_ring_init_long(ring, usual, sizeof(struct tb_parcel), 512, node);
}

static bool init_rings(struct tb_worker *worker, int node)
{
    struct tb_worker_public *public = &worker->public;
    for (unsigned i = 0; i < TB_INBOX_COUNT; i++) {
        if (!init_parcels(&public->inbox[i], node))
            return false;
    }
    return tb_ring_init(&public->commands, sizeof(struct tb_command), 4096, node) &&
           init_parcels(&public->outgoing, node) &&
           tb_ring_init(&public->reports, sizeof(struct tb_report), 32768, node) &&
           tb_ring_init(&public->refusals, sizeof(struct tb_refusal), 1024, node) &&
           tb_ring_init(&public->new_tails, sizeof(struct tb_received), 16384, node) &&
           tb_ring_init(&public->new_clients, sizeof(struct tb_received), 16384, node) &&
           init_handover(worker, node);
}

static void init_limits(struct tb_worker *worker)
{
    const struct tb_plane *plane = worker->plane;
    worker->creations = tb_creation_bucket(plane->creation_rate);
    worker->refusals = tb_bucket_make(50000, 512);
    worker->inbox_limits[TB_INBOX_HOST] = tb_bucket_make(50000, 512);
    /* Twice the rate: replies to our own requests come this way too. */
    worker->inbox_limits[TB_INBOX_PING] = tb_bucket_make(2 * plane->ping_rate, 512);
    worker->inbox_limits[TB_INBOX_TAP] = tb_bucket_make(100000, 512);
}

struct tb_worker *tb_worker_create(struct tb_plane *plane, const struct tb_worker_options *options)
{
    /* The lanes and their counters follow the worker, on its node and on lines of its own. */
    size_t lanes_size = plane->device_count * sizeof(struct tb_lane);
    size_t size =
        sizeof(struct tb_worker) + lanes_size + plane->device_count * sizeof(struct tb_tx_counts);
    struct tb_arena arena = {0};
    struct tb_worker *worker = tb_arena_reserve(&arena, size, options->node);
    if (!worker || !tb_arena_back(&arena, 0, size)) {
        tb_arena_release(&arena);
        return NULL;
    }
    worker->arena = arena;
    worker->lanes = (struct tb_lane *)(worker + 1);
    worker->public.tx = (struct tb_tx_counts *)((uint8_t *)worker->lanes + lanes_size);
    worker->plane = plane;
    worker->index = options->index;
    worker->identities = plane->directory.identities[options->index];
    worker->random.state = options->seed;
    worker->now_ns = worker->awake_by_ns = plane->clock.now_ns(plane->clock.context);
    worker->shortest_silence_ns = worker->public.verdict_ns = TB_NEVER;
    for (unsigned device = 0; device < plane->device_count; device++)
        worker->lanes[device].queue = options->queues[device];
    init_limits(worker);

    worker->auth = tb_auth_create();
    if (!worker->auth || !init_rings(worker, options->node) ||
        !tb_shard_init(&worker->shard, &worker->public.memory, options->capacity, options->node,
                       worker->now_ns)) {
        tb_worker_destroy(worker);
        return NULL;
    }
    worker->public.hot = worker->shard.hot;
    worker->public.senders = worker->shard.senders;
    rte_rcu_qsbr_thread_register(plane->rcu, worker->index);
    rte_rcu_qsbr_thread_online(plane->rcu, worker->index);
    return worker;
}

void tb_worker_destroy(struct tb_worker *worker)
{
    struct tb_worker_public *public = &worker->public;
    tb_ring_release(&public->commands);
    tb_ring_release(&public->outgoing);
    tb_ring_release(&public->reports);
    tb_ring_release(&public->refusals);
    tb_ring_release(&public->new_tails);
    tb_ring_release(&public->new_clients);
    for (unsigned i = 0; i < TB_INBOX_COUNT; i++)
        tb_ring_release(&public->inbox[i]);
    for (unsigned i = 0; public->handover && i < worker->plane->worker_count; i++)
        tb_ring_release(&public->handover[i]);
    free(public->handover);
    tb_shard_release(&public->memory);
    if (worker->auth)
        tb_auth_destroy(worker->auth);
    struct tb_arena arena = worker->arena;
    tb_arena_release(&arena);
}

/* Time between two steps that was not a planned rest. */
static void note_stall(struct tb_worker *worker)
{
    if (worker->now_ns <= worker->awake_by_ns)
        return;
    uint64_t stall_ns = worker->now_ns - worker->awake_by_ns;
    if (stall_ns > worker->public.stats.longest_stall_ns)
        TB_POKE(worker->public.stats.longest_stall_ns, stall_ns);
    if (stall_ns > worker->stall_ns ||
        worker->now_ns - worker->stall_end_ns > worker->stall_ns + STALL_MEMORY_NS) {
        TB_POKE(worker->stall_ns, stall_ns);
        TB_POKE(worker->stall_end_ns, worker->now_ns);
    }
}

uint64_t tb_unsent_ns(const struct tb_worker *worker, uint32_t slot, uint64_t stall_ns)
{
    if (worker->now_ns - worker->step_ns >= stall_ns) /* in this very step */
        return worker->now_ns;
    return tb_max(tb_tx_lost_ns(worker, slot),
                  worker->stall_ns >= stall_ns ? worker->stall_end_ns : 0);
}

uint64_t tb_longest_wait_ns(const struct tb_plane *plane, uint64_t read_ns)
{
    uint64_t longest_ns = 0;
    for (unsigned i = 0; i < plane->worker_count; i++) {
        /* A stall hides shorter ones for as long as it is remembered; then comes their backlog. */
        uint64_t stall_ns = TB_PEEK(plane->workers[i]->stall_ns);
        if (read_ns <= TB_PEEK(plane->workers[i]->stall_end_ns) + 2 * stall_ns + STALL_MEMORY_NS)
            longest_ns = tb_max(longest_ns, stall_ns);
    }
    return longest_ns;
}

bool tb_worker_step(struct tb_worker *worker)
{
    struct tb_plane *plane = worker->plane;
    uint64_t start_ns = worker->now_ns = plane->clock.now_ns(plane->clock.context);
    note_stall(worker);
    if (worker->was_busy)
        tb_count(&worker->public.stats.busy_ns, start_ns - worker->step_ns);
    worker->step_ns = worker->awake_by_ns = start_ns;
    worker->capturing = TB_OBSERVE(plane->capture.on);

    bool busy = tb_run_commands(worker);
    busy |= tb_poll_queues(worker);
    busy |= tb_poll_handover(worker, TB_BURST);
    busy |= tb_fail_links(worker);
    busy |= tb_ask_pause(worker);
    busy |= tb_judge_timers(worker);
    tb_forecast_verdict(worker);
    busy |= tb_send_timers(worker);
    busy |= tb_outbox_forward(worker);
    tb_send_signed(worker);
    tb_outbox_flush(worker);
    busy |= tb_report_backlog(worker);

    tb_count(&worker->public.stats.steps, 1);
    rte_rcu_qsbr_quiescent(plane->rcu, worker->index);
    return worker->was_busy = busy;
}

uint64_t tb_worker_rest_until(struct tb_worker *worker, uint64_t limit_ns)
{
    limit_ns = tb_wheel_next_ns(&worker->shard.sending, limit_ns);
    limit_ns = tb_wheel_next_ns(&worker->shard.detection, limit_ns);
    limit_ns = tb_wheel_next_ns(&worker->shard.watching, limit_ns);
    return worker->awake_by_ns = tb_max(limit_ns, worker->now_ns);
}

void tb_worker_run(struct tb_worker *worker, bool never_sleep, const bool *stop)
{
    uint64_t nap_ns = NAP_LEAST_NS;
    prctl(PR_SET_TIMERSLACK, 1UL);
    worker->awake_by_ns = TB_NEVER; /* starting up is no stall */
    while (!TB_OBSERVE(*stop)) {
        if (tb_worker_step(worker) || never_sleep) {
            nap_ns = NAP_LEAST_NS;
            continue;
        }
        /* Naps grow while nothing happens, so a busy queue is read often and an idle one rarely. */
        uint64_t rest_ns = tb_worker_rest_until(worker, worker->now_ns + nap_ns) - worker->now_ns;
        nanosleep(&(struct timespec){.tv_nsec = (long)rest_ns}, NULL);
        nap_ns = tb_min(2 * nap_ns, NAP_MOST_NS);
    }
}
