/* The timers and the sending of tails and peers. */
#include "sessions.h"

#include <stdlib.h>

#include "memory.h"
#include "neighbor.h"
#include "wire/bytes.h"

#define TICK_NS (16 * TB_US)
#define ROUND_TIMERS 512
#define SOLICIT_NS (200 * TB_MS)

static bool is_peer(const struct gen_sessions *self)
{
    return self->stage->options->role == GEN_PEERS;
}

/* A timer beyond the wheel's reach is set again when it comes round. */
static void set_timer(struct gen_sessions *self, uint32_t index, uint64_t due_ns)
{
    struct gen_wheel *wheel = &self->wheel;
    uint64_t tick_ns = wheel->origin_ns + wheel->now * TICK_NS;
    uint64_t ticks = due_ns > tick_ns ? (due_ns - tick_ns + TICK_NS - 1) / TICK_NS : 1;
    gen_wheel_add(wheel, tb_min(ticks, GEN_WHEEL_REACH), (struct gen_timer){index, 0, due_ns});
}

void gen_tail_lose(struct gen_sessions *self, uint32_t index, enum gen_cause cause)
{
    struct gen_cold *cold = &self->cold[index];
    self->hot[index].hears_repeats = false;
    if (cold->fell)
        return;
    cold->fell = true;
    cold->cause = cause;
    cold->lost_ns = self->stage->now_ns;
    cold->notified_ns = TB_NEVER;
}

/* How long the head may wait for the answer to a Poll (RFC 8563 §6.11). */
static uint64_t poll_wait_ns(const struct tb_bfd_session *bfd)
{
    return tb_max(bfd->remote_min_rx_us, bfd->remote_min_tx_us) * TB_US * bfd->remote_mult;
}

void gen_tail_recover(struct gen_sessions *self, uint32_t index)
{
    struct gen_cold *cold = &self->cold[index];
    /* The head may yet time out a roll call that the tail did not hear. */
    uint64_t linger_ns = poll_wait_ns(&cold->bfd);
    if (cold->fell)
        gen_ledger_outage(&self->stage->ledger,
                          (struct gen_outage){cold->lost_ns, cold->lost_ns, cold->notified_ns,
                                              self->stage->now_ns + linger_ns, index, cold->cause});
    cold->fell = false;
}

static struct gen_gap gap_of(const struct gen_sessions *self, uint32_t index)
{
    const struct gen_hot *hot = &self->hot[index];
    return (struct gen_gap){hot->last_tx_ns, self->cold[index].promised_ns, index, hot->withheld};
}

/* A peer that fell tells the device, which must go Down now if it has not timed out already. */
static void announce_fall(struct gen_sessions *self, uint32_t index, const struct gen_gap *gap)
{
    uint64_t now_ns = self->stage->now_ns;
    gen_ledger_outage(
        &self->stage->ledger,
        (struct gen_outage){
            .from_ns = gap->from_ns,
            .opens_ns = tb_min(now_ns, gap->from_ns + gen_patience_ns(gap->detection_ns)),
            .deadline_ns = tb_min(now_ns, gap->from_ns + gap->detection_ns),
            .closes_ns = now_ns + TB_SECOND,
            .key = index,
            .cause = self->cold[index].cause,
        });
}

static bool is_steady(struct gen_sessions *self, struct tb_bfd_control control)
{
    if (control.state != TB_UP || control.flags & (TB_FLAG_POLL | TB_FLAG_FINAL))
        return false;
    uint8_t bytes[TB_CONTROL_SIZE];
    control.my_discr = control.your_discr = 0;
    tb_control_write(&control, bytes);
    if (!self->has_steady)
        memcpy(self->steady, bytes, sizeof(bytes));
    self->has_steady = true;
    return memcmp(self->steady, bytes, sizeof(bytes)) == 0;
}

/* Notes what the packet tells the device, and returns the gap that it ends. */
static struct gen_gap peer_speaks(struct gen_sessions *self, uint32_t index,
                                  const struct tb_bfd_control *control)
{
    struct gen_cold *cold = &self->cold[index];
    struct gen_gap gap = gap_of(self, index);
    if (cold->fell && gap.detection_ns != 0) {
        announce_fall(self, index, &gap);
        gap.detection_ns = 0;
    }
    cold->fell = false;
    /* RFC 5880 §6.8.4 */
    uint64_t interval_us = tb_max(control->desired_min_tx_us, cold->bfd.remote_min_rx_us);
    cold->promised_ns = control->state >= TB_INIT ? interval_us * control->detect_mult * TB_US : 0;
    cold->said_steady = is_steady(self, *control);
    self->hot[index].withheld = false;
    return gap;
}

static void tail_speaks(struct gen_sessions *self, uint32_t index,
                        const struct tb_bfd_control *control)
{
    struct gen_stage *stage = self->stage;
    struct gen_cold *cold = &self->cold[index];
    if (cold->fell && control->state == TB_DOWN)
        cold->notified_ns = tb_min(cold->notified_ns, stage->now_ns);
    if (cold->fell || !(control->flags & TB_FLAG_FINAL))
        return;
    /* An answer that we were held up in giving may come too late for the head. */
    uint64_t from_ns = stage->now_ns - tb_min(poll_wait_ns(&cold->bfd), stage->now_ns);
    struct gen_held held = gen_ledger_held(&stage->ledger, from_ns, stage->now_ns);
    if (held.stalled_ns + held.blocked_ns >= stage->options->stall_ns)
        gen_ledger_outage(&stage->ledger, (struct gen_outage){from_ns, from_ns, TB_NEVER,
                                                              stage->now_ns, index, GEN_UNPLANNED});
}

static void emit(struct gen_sessions *self, uint32_t index, const struct tb_bfd_control *control)
{
    struct gen_stage *stage = self->stage;
    struct gen_hot *hot = &self->hot[index];
    struct gen_gap gap = {0};
    if (!self->knows_mac)
        return;
    if (!is_peer(self)) {
        tail_speaks(self, index, control);
    } else if (gen_faults_withhold(&stage->faults, index)) {
        hot->withheld = true;
        hot->sequence++;
        self->cold[index].said_steady = false;
        return;
    } else {
        gap = peer_speaks(self, index, control);
    }
    for (uint32_t copies = 1 + gen_faults_take_extra(&stage->faults, index); copies > 0; copies--) {
        tb_control_write(control, gen_stage_send(stage, index, hot->sequence++, gap));
        gap.detection_ns = 0;
    }
    hot->last_tx_ns = stage->now_ns;
}

struct gen_cold *gen_sessions_wake(struct gen_sessions *self, uint32_t index)
{
    struct gen_hot *hot = &self->hot[index];
    struct gen_cold *cold = &self->cold[index];
    if (hot->has_repeated)
        tb_bfd_repeated(&cold->bfd, hot->last_tx_ns, hot->due_ns);
    cold->bfd.last_rx_ns = hot->last_rx_ns;
    hot->has_repeated = false;
    hot->repeat_us = 0;
    return cold;
}

void gen_sessions_settle(struct gen_sessions *self, uint32_t index)
{
    struct gen_hot *hot = &self->hot[index];
    struct gen_cold *cold = &self->cold[index];
    struct tb_bfd_session *bfd = &cold->bfd;
    struct tb_bfd_control control;
    while (tb_bfd_transmit(bfd, gen_sessions_now(self), &control) != TB_SEND_NOTHING)
        emit(self, index, &control);
    hot->last_rx_ns = bfd->last_rx_ns;

    bool up = bfd->state == TB_UP && bfd->remote_state == TB_UP && !tb_bfd_is_polling(bfd);
    self->player.up += up - cold->counted_up;
    cold->counted_up = up;

    struct tb_bfd_deadline deadline = tb_bfd_deadline(bfd);
    uint64_t send_ns = tb_bfd_send_time(bfd), due_ns = tb_min(send_ns, deadline.at_ns);
    uint32_t repeat_us = cold->said_steady ? tb_bfd_repeat_interval_us(bfd) : 0;
    if (up && hot->hears_repeats && due_ns == send_ns && deadline.silence_us != 0 &&
        deadline.silence_us <= UINT32_MAX &&
        repeat_us * TB_US * self->params.multiplier == cold->promised_ns) {
        hot->repeat_us = repeat_us;
        hot->silence_us = deadline.silence_us;
    }
    if (due_ns != hot->due_ns && due_ns != TB_NEVER)
        set_timer(self, index, due_ns);
    hot->due_ns = due_ns;
}

/* Whether a silence since `since_ns` may be our own doing. */
static bool was_blind(const struct gen_stage *stage, uint64_t since_ns)
{
    struct gen_held held = gen_ledger_held(&stage->ledger, since_ns, stage->now_ns);
    return stage->blind_ns > since_ns ||
           held.stalled_ns + held.blocked_ns > (stage->now_ns - since_ns) / 4;
}

static void expire(struct gen_sessions *self, uint32_t index)
{
    struct gen_stage *stage = self->stage;
    struct gen_cold *cold = &self->cold[index];
    struct tb_bfd_session *bfd = &cold->bfd;
    bool was_up = bfd->state == TB_UP;
    bool injected = is_peer(self) ? self->hot[index].withheld : cold->fell;
    bool had_grace = cold->grace_ns == bfd->last_rx_ns;
    if (was_up && !injected && !had_grace && was_blind(stage, bfd->last_rx_ns)) {
        cold->grace_ns = bfd->last_rx_ns = stage->now_ns;
        return;
    }
    tb_bfd_expire(bfd, gen_sessions_now(self));
    self->hot[index].hears_repeats = false;
    if (!was_up || bfd->state == TB_UP)
        return;
    enum gen_cause cause = injected ? GEN_INJECTED : had_grace ? GEN_UNPLANNED : GEN_DEVICE_SILENCE;
    if (stage->faults.start_ns != TB_NEVER) {
        stage->counters.timeouts += cause == GEN_DEVICE_SILENCE;
        stage->counters.excused_timeouts += cause == GEN_UNPLANNED;
    }
    if (is_peer(self)) {
        cold->fell = true;
        cold->cause = cause;
    } else {
        gen_tail_lose(self, index, cause);
    }
}

/*
 * Sends the steady packet without the state machine, and returns the ticks to the next timer. Does
 * nothing, and returns 0, if the session is not steady or may time out soon.
 */
static inline uint32_t repeat(struct gen_sessions *self, uint32_t index, struct gen_hot *hot)
{
    struct gen_stage *stage = self->stage;
    if (hot->repeat_us == 0 || gen_faults_may_touch(&stage->faults, index) ||
        hot->last_rx_ns + hot->silence_us * TB_US <= stage->now_ns + hot->repeat_us * TB_US)
        return 0;
    if (hot->repeat_us != self->jitter_us || self->ticks_left == 0) {
        self->jitter_us = hot->repeat_us;
        self->ticks_left = GEN_CHUNK_TIMERS;
        gen_jitter_draw(gen_jitter_for(&self->wheel, hot->repeat_us, self->params.multiplier,
                                       self->player.nap_ns),
                        &stage->random, self->ticks, self->ticks_left);
    }
    struct gen_gap gap = {hot->last_tx_ns, hot->repeat_us * TB_US * self->params.multiplier, index,
                          false};
    uint8_t *payload = gen_stage_send(stage, index, hot->sequence++, gap);
    memcpy(payload, self->steady, TB_CONTROL_SIZE);
    memcpy(payload + 4, hot->heard + 8, 4);
    memcpy(payload + 8, hot->heard + 4, 4);

    uint32_t ticks = self->ticks[--self->ticks_left];
    hot->last_tx_ns = stage->now_ns;
    hot->due_ns = self->wheel.origin_ns + (self->wheel.now + ticks) * TICK_NS;
    hot->has_repeated = true;
    return tb_min(ticks, GEN_WHEEL_REACH);
}

static void play_chunk(struct gen_sessions *self, struct gen_chunk *chunk)
{
    struct gen_stage *stage = self->stage;
    uint32_t ticks[GEN_CHUNK_TIMERS];
    unsigned count = chunk->count, repeats = 0;
    for (unsigned i = 0; i < count; i++)
        __builtin_prefetch(&self->hot[chunk->timers[i].id], 1);
    for (unsigned i = 0; i < count; i++) {
        struct gen_timer timer = chunk->timers[i];
        struct gen_hot *hot = &self->hot[timer.id];
        if (timer.ns != hot->due_ns)
            continue;
        if (timer.ns > stage->now_ns) {
            set_timer(self, timer.id, timer.ns);
        } else if ((ticks[repeats] = repeat(self, timer.id, hot)) != 0) {
            chunk->timers[repeats++] = (struct gen_timer){timer.id, 0, hot->due_ns};
        } else {
            struct gen_cold *cold = gen_sessions_wake(self, timer.id);
            hot->due_ns = TB_NEVER;
            if (tb_bfd_deadline(&cold->bfd).at_ns <= stage->drained_ns)
                expire(self, timer.id);
            gen_sessions_settle(self, timer.id);
        }
    }
    gen_wheel_add_all(&self->wheel, ticks, chunk->timers, repeats);
}

static uint64_t play(struct gen_player *player, uint64_t limit_ns)
{
    struct gen_sessions *self = (struct gen_sessions *)player;
    struct gen_stage *stage = self->stage;
    if (!self->knows_mac && stage->now_ns >= self->next_solicit_ns) {
        gen_neighbor_solicit(stage);
        self->next_solicit_ns = stage->now_ns + SOLICIT_NS;
    }
    for (uint64_t played = 0; played < ROUND_TIMERS;) {
        gen_wheel_set_time(&self->wheel, stage->now_ns);
        struct gen_chunk *chunk = gen_wheel_take(&self->wheel);
        if (chunk == NULL)
            return gen_wheel_next_ns(&self->wheel, limit_ns);
        play_chunk(self, chunk);
        played += chunk->count;
        gen_wheel_release(&self->wheel, chunk);
    }
    return stage->now_ns;
}

static void start(struct gen_sessions *self, uint32_t index)
{
    const struct gen_options *options = self->stage->options;
    uint32_t generation = self->stage->faults.troubles[index].generation;
    struct gen_cold *cold = &self->cold[index];
    tb_bfd_init(&cold->bfd, is_peer(self) ? TB_ROLE_PEER : TB_ROLE_TAIL, TB_ORIGIN_CONFIGURED,
                &self->params, options->first_discr + index + generation * options->count, 0,
                gen_sessions_now(self));
    memset(cold->windows, 0, sizeof(cold->windows));
    cold->said_steady = self->hot[index].hears_repeats = false;
    gen_sessions_settle(self, index);
}

static void restart(struct gen_player *player, uint32_t index)
{
    struct gen_sessions *self = (struct gen_sessions *)player;
    struct gen_cold *cold = gen_sessions_wake(self, index);
    if (is_peer(self)) {
        cold->fell = true;
        cold->cause = GEN_INJECTED;
    } else {
        gen_tail_lose(self, index, GEN_INJECTED);
    }
    start(self, index);
}

static void finish(struct gen_player *player)
{
    struct gen_sessions *self = (struct gen_sessions *)player;
    for (uint32_t index = 0; index < self->stage->options->count; index++) {
        struct gen_gap gap = gap_of(self, index);
        if (is_peer(self))
            gen_stage_close_gap(self->stage, &gap, self->stage->now_ns);
        else
            gen_tail_recover(self, index);
    }
    gen_wheel_free(&self->wheel);
    free(self->hot);
    free(self->cold);
    free(self);
}

struct gen_player *gen_sessions_create(struct gen_stage *stage)
{
    const struct gen_options *options = stage->options;
    struct gen_sessions *self = gen_alloc(1, sizeof(*self));
    self->player = (struct gen_player){
        .receive = gen_sessions_receive,
        .play = play,
        .restart = restart,
        .finish = finish,
        .nap_ns = tb_min(options->interval_us * TB_US / 32, 100 * TB_US),
        .sleep_max_ns = 200 * TB_US,
    };
    self->stage = stage;
    self->params = (struct tb_bfd_params){
        .tx_us = options->interval_us,
        .rx_us = options->interval_us,
        .multiplier = options->multiplier,
        .notify = options->notify,
    };
    self->hot = gen_alloc(options->count, sizeof(*self->hot));
    self->cold = gen_alloc(options->count, sizeof(*self->cold));
    self->knows_mac = options->has_dst_mac;
    gen_wheel_init(&self->wheel, TICK_NS, 0);
    stage->now_ns = self->wheel.origin_ns = stage->link->now_ns(stage->link);
    for (uint32_t index = 0; index < options->count; index++) {
        self->hot[index].sequence = tb_random_next(&stage->random);
        start(self, index);
    }
    return &self->player;
}
