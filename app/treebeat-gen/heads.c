/*
 * Multipoint heads (RFC 8562). All that a healthy head needs is in its timer: `id` has its index,
 * generation and flag, `tag` its sequence number, and `ns` the time of its last packet.
 */
#include <stdlib.h>

#include "base/time.h"
#include "memory.h"
#include "stage.h"
#include "wheel.h"
#include "wire/bytes.h"

#define INJECTED (1u << 31) /* a packet was withheld since the last one sent */
#define TICKS_PER_INTERVAL 512
#define ROUND_CHUNKS 32

struct heads {
    struct gen_player player;
    struct gen_stage *stage;
    struct gen_jitter jitter;
    uint64_t detection_ns;
    uint64_t hold_until_ns;
    uint8_t down[TB_CONTROL_SIZE], up[TB_CONTROL_SIZE];
    struct gen_wheel wheel;
};

static uint32_t index_of(const struct gen_timer *timer)
{
    return timer->id % GEN_SESSIONS_MAX;
}

static uint32_t generation_of(const struct gen_timer *timer)
{
    return (timer->id & ~INJECTED) >> GEN_INDEX_BITS;
}

static struct gen_gap gap_of(const struct gen_timer *timer, uint64_t detection_ns, uint32_t heads)
{
    return (struct gen_gap){
        .from_ns = timer->ns,
        .detection_ns = timer->ns != 0 ? detection_ns : 0,
        .key = index_of(timer) + generation_of(timer) * heads,
        .injected = timer->id & INJECTED,
    };
}

static void close_gap(struct heads *self, const struct gen_timer *timer, uint64_t to_ns)
{
    struct gen_gap gap = gap_of(timer, self->detection_ns, self->stage->options->count);
    gen_stage_close_gap(self->stage, &gap, to_ns);
}

/* The outbox has room for `count`. */
static void fill(const struct heads *self, struct gen_outbox *outbox, struct gen_timer *timers,
                 unsigned count, const uint8_t *packet)
{
    const uint64_t now_ns = self->stage->now_ns, detection_ns = self->detection_ns;
    const uint32_t heads = self->stage->options->count;
    const uint32_t first_discr = self->stage->options->first_discr;
    struct gen_packet *out = outbox->packets + outbox->count;
    struct gen_gap *gaps = outbox->gaps + outbox->count;
    outbox->count += count;
    for (unsigned i = 0; i < count; i++) {
        struct gen_timer timer = timers[i];
        struct gen_gap gap = gaps[i] = gap_of(&timer, detection_ns, heads);
        memcpy(out[i].payload, packet, TB_CONTROL_SIZE);
        tb_put32(out[i].payload + 4, first_discr + gap.key);
        out[i].index = index_of(&timer);
        out[i].sequence = timer.tag;
        timers[i] = (struct gen_timer){timer.id & ~INJECTED, timer.tag + 1, now_ns};
    }
}

static void emit(struct heads *self, struct gen_timer *timers, unsigned count,
                 const uint8_t *packet)
{
    while (count > 0) {
        struct gen_outbox *outbox = gen_stage_outbox(self->stage, index_of(timers));
        unsigned some =
            self->stage->options->queues > 1 ? 1 : tb_min(count, TB_BURST - outbox->count);
        fill(self, outbox, timers, some, packet);
        timers += some;
        count -= some;
    }
}

static void emit_troubled(struct heads *self, struct gen_timer *timer, const uint8_t *packet)
{
    struct gen_stage *stage = self->stage;
    uint32_t index = index_of(timer);
    const struct gen_trouble *trouble = &stage->faults.troubles[index];
    if (trouble->generation != generation_of(timer)) {
        timer->id |= INJECTED;
        close_gap(self, timer, TB_NEVER);
        *timer = (struct gen_timer){index | trouble->generation << GEN_INDEX_BITS,
                                    tb_random_next(&stage->random), 0};
    }
    if (gen_faults_withhold(&stage->faults, index)) {
        timer->id |= INJECTED;
        timer->tag++;
        return;
    }
    if (trouble->generation != 0 && !stage->options->skip_hold &&
        stage->now_ns < trouble->restarted_ns + self->detection_ns)
        packet = self->down;
    for (uint32_t copies = 1 + gen_faults_take_extra(&stage->faults, index); copies > 0; copies--)
        emit(self, timer, 1, packet);
}

/* In short passes, which measure faster than one long loop. */
static void play_chunk(struct heads *self, struct gen_chunk *chunk)
{
    struct gen_stage *stage = self->stage;
    const uint8_t *packet = stage->now_ns >= self->hold_until_ns ? self->up : self->down;
    unsigned count = chunk->count;
    for (unsigned i = 0; stage->faults.troubled_count != 0 && i < count; i++)
        __builtin_prefetch(&stage->faults.troubled[index_of(&chunk->timers[i]) / 64]);
    uint32_t ticks[GEN_CHUNK_TIMERS + 1];
    gen_jitter_draw(self->jitter, &stage->random, ticks, count);

    for (unsigned done = 0; done < count;) {
        unsigned run = 0;
        while (done + run < count &&
               !gen_faults_may_touch(&stage->faults, index_of(&chunk->timers[done + run])))
            run++;
        emit(self, &chunk->timers[done], run, packet);
        done += run;
        if (done < count)
            emit_troubled(self, &chunk->timers[done++], packet);
    }
    gen_wheel_add_all(&self->wheel, ticks, chunk->timers, count);
}

/* Flat out, the wheel turns as fast as it empties, and so still shuffles the order. */
static uint64_t play(struct gen_player *player, uint64_t limit_ns)
{
    struct heads *self = (struct heads *)player;
    struct gen_stage *stage = self->stage;
    bool flat_out = stage->options->flat_out;
    uint64_t withheld = stage->faults.withheld, played = 0;
    /* Each has said Up an interval after the hold. */
    if (stage->now_ns >= self->hold_until_ns + stage->options->interval_us * TB_US)
        player->up = stage->options->count;
    while (played < ROUND_CHUNKS * GEN_CHUNK_TIMERS) {
        if (!flat_out)
            gen_wheel_set_time(&self->wheel, stage->now_ns);
        struct gen_chunk *chunk = gen_wheel_take(&self->wheel);
        if (chunk != NULL) {
            play_chunk(self, chunk);
            played += chunk->count;
            gen_wheel_release(&self->wheel, chunk);
        } else if (flat_out) {
            self->wheel.now++;
        } else {
            return gen_wheel_next_ns(&self->wheel, limit_ns);
        }
    }
    bool all_cut = flat_out && stage->faults.withheld - withheld == played;
    return stage->now_ns + (all_cut ? player->nap_ns : 0);
}

static void receive(struct gen_player *player, const struct tb_frame *frames, unsigned count)
{
    (void)frames;
    ((struct heads *)player)->stage->counters.rx_ignored += count;
}

static void finish(struct gen_player *player)
{
    struct heads *self = (struct heads *)player;
    self->wheel.now += GEN_WHEEL_REACH;
    for (struct gen_chunk *chunk; (chunk = gen_wheel_take(&self->wheel)) != NULL;) {
        for (unsigned i = 0; i < chunk->count; i++)
            close_gap(self, &chunk->timers[i], self->stage->now_ns);
    }
    gen_wheel_free(&self->wheel);
    free(self);
}

struct gen_player *gen_heads_create(struct gen_stage *stage)
{
    const struct gen_options *options = stage->options;
    uint64_t interval_ns = options->interval_us * TB_US;
    struct heads *self = gen_alloc(1, sizeof(*self));
    self->player = (struct gen_player){
        .receive = receive,
        .play = play,
        .finish = finish,
        .nap_ns = options->use_port ? tb_min(interval_ns / 32, 200 * TB_US) : 0,
        .sleep_max_ns = 10 * TB_MS,
    };
    self->stage = stage;
    self->detection_ns = gen_detection_ns(options);

    /* RFC 8562 §5.13.3 */
    struct tb_bfd_control control = {
        .state = TB_DOWN,
        .flags = TB_FLAG_MULTIPOINT | TB_FLAG_DEMAND,
        .detect_mult = options->multiplier,
        .desired_min_tx_us = options->interval_us,
    };
    tb_control_write(&control, self->down);
    control.state = TB_UP;
    tb_control_write(&control, self->up);

    /* Slots that are too short hold too few timers to be worth their cache misses. */
    uint64_t least_tick_ns = tb_min(interval_ns / 64, 25 * TB_US);
    gen_wheel_init(&self->wheel, tb_max(interval_ns / TICKS_PER_INTERVAL, least_tick_ns), 0);
    self->jitter = gen_jitter_for(&self->wheel, options->interval_us, options->multiplier,
                                  self->player.nap_ns);
    if (options->flat_out) {
        uint32_t ticks = tb_min(options->count / 256 + 4, TICKS_PER_INTERVAL / 4);
        self->jitter = (struct gen_jitter){ticks - ticks / 4, ticks / 4 + 1};
    }
    uint32_t *order = gen_shuffled(options->count, &stage->random);
    uint64_t spread = self->jitter.least + self->jitter.range / 2;
    for (uint32_t i = 0; i < options->count; i++)
        gen_wheel_add(&self->wheel, i * spread / options->count,
                      (struct gen_timer){order[i], tb_random_next(&stage->random), 0});
    free(order);

    stage->now_ns = self->wheel.origin_ns = stage->link->now_ns(stage->link);
    /* RFC 8562 §5.9; the last head starts an interval after the first. */
    self->hold_until_ns =
        stage->now_ns + (options->skip_hold ? 0 : self->detection_ns + interval_ns);
    return &self->player;
}
