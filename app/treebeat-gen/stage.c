#include "stage.h"

#include <stdlib.h>

#include "base/time.h"
#include "memory.h"

/* Asking a full ring without a pause would steal its cache line from the receiver. */
#define RETRY_PAUSES 32
#define RETRY_SPIN_NS (100 * TB_US) /* then nap: the receiver may need this core */
#define RETRY_NAP_NS (50 * TB_US)
#define GIVE_UP_NS (10 * TB_SECOND)

struct gen_stage *gen_stage_create(const struct gen_options *options, struct gen_link *link,
                                   struct gen_capture *capture, const volatile int *stop)
{
    struct gen_stage *stage = gen_alloc(1, sizeof(*stage));
    stage->options = options;
    stage->link = link;
    stage->capture = capture;
    stage->stop = stop;
    stage->random.state = options->seed;
    stage->encap = options->encap;
    if (!options->has_src_mac)
        stage->encap.src_mac = link->mac;
    gen_template_init(&stage->model, options, &stage->encap);
    gen_faults_init(&stage->faults, options);
    stage->ledger.keeps_outages = options->run_dir != NULL || options->role == GEN_PEERS;
    if (options->keys.count != 0 && (stage->auth = tb_auth_create()) == NULL)
        stage->failure = "cannot set up authentication";
    stage->now_ns = link->now_ns(link);
    return stage;
}

void gen_stage_destroy(struct gen_stage *stage)
{
    if (stage->auth != NULL)
        tb_auth_destroy(stage->auth);
    gen_faults_free(&stage->faults);
    gen_ledger_free(&stage->ledger);
    free(stage->sightings.items);
    free(stage);
}

/* Returns whether the clock was a stall past `expected_ns`. */
static bool read_clock(struct gen_stage *stage, uint64_t expected_ns)
{
    stage->now_ns = stage->link->now_ns(stage->link);
    if (stage->now_ns < expected_ns + stage->options->stall_ns)
        return false;
    gen_ledger_stall(&stage->ledger, expected_ns, stage->now_ns);
    return true;
}

void gen_stage_tick(struct gen_stage *stage)
{
    read_clock(stage, stage->now_ns);
}

void gen_stage_sleep(struct gen_stage *stage, uint64_t until_ns)
{
    stage->link->sleep_until(stage->link, until_ns);
    read_clock(stage, until_ns);
}

void gen_stage_close_gap(struct gen_stage *stage, const struct gen_gap *gap, uint64_t to_ns)
{
    uint64_t opens_ns = gap->from_ns + gen_patience_ns(gap->detection_ns);
    if (gap->detection_ns != 0 && to_ns >= opens_ns)
        gen_ledger_outage(&stage->ledger, (struct gen_outage){
                                              .from_ns = gap->from_ns,
                                              .opens_ns = opens_ns,
                                              .deadline_ns = gap->from_ns + gap->detection_ns,
                                              .closes_ns = to_ns,
                                              .key = gap->key,
                                              .cause = gap->injected ? GEN_INJECTED : GEN_UNPLANNED,
                                          });
}

/* Waits a little for a port that has been full since `since_ns`. False if the run is ending. */
static bool back_off(struct gen_stage *stage, uint64_t since_ns)
{
    uint64_t from_ns = stage->now_ns, expected_ns = from_ns;
    if (from_ns - since_ns >= GIVE_UP_NS)
        stage->failure = "the port has taken no packet for 10 s";
    if (stage->failure != NULL || *stage->stop)
        return false;
    if (from_ns - since_ns >= RETRY_SPIN_NS && !stage->options->spin) {
        expected_ns += RETRY_NAP_NS;
        stage->link->sleep_until(stage->link, expected_ns);
    }
#ifdef __x86_64__
    for (unsigned i = 0; i < RETRY_PAUSES; i++)
        __builtin_ia32_pause();
#endif
    if (!read_clock(stage, expected_ns))
        gen_ledger_blocked(&stage->ledger, from_ns, stage->now_ns);
    return true;
}

static void capture(struct gen_stage *stage, const uint8_t *frame, unsigned size)
{
    if (!gen_capture_add(stage->capture, frame, size, stage->now_ns + stage->link->epoch_ns))
        stage->failure = "cannot write the capture";
}

/* Returns how many the port took. It keeps none of the rest, so they are stamped again next time.
 */
static unsigned offer(struct gen_stage *stage, unsigned queue, const struct gen_packet *packets,
                      unsigned count)
{
    struct gen_link *link = stage->link;
    uint8_t *frames[TB_BURST];
    count = link->reserve(link, queue, frames, count);
    gen_template_stamp(&stage->model, packets, frames, count);
    unsigned sent = link->send(link, queue, count, stage->model.size);
    for (unsigned i = 0; stage->capture != NULL && i < sent; i++) {
        uint8_t copy[GEN_FRAME_MAX], *frame = copy;
        gen_template_stamp(&stage->model, &packets[i], &frame, 1);
        capture(stage, frame, stage->model.size);
    }
    stage->counters.tx_packets += sent;
    return sent;
}

static void transmit(struct gen_stage *stage, unsigned queue, const struct gen_outbox *outbox)
{
    unsigned sent = offer(stage, queue, outbox->packets, outbox->count);
    gen_stage_tick(stage);
    for (uint64_t since_ns = stage->now_ns; sent < outbox->count && back_off(stage, since_ns);) {
        unsigned more = offer(stage, queue, outbox->packets + sent, outbox->count - sent);
        if (more != 0)
            gen_stage_tick(stage);
        sent += more;
    }
}

static void sign(struct gen_stage *stage, struct gen_outbox *outbox)
{
    struct tb_auth_signing signings[TB_BURST];
    for (unsigned i = 0; i < outbox->count; i++)
        signings[i] = (struct tb_auth_signing){
            outbox->packets[i].payload, &stage->options->keys.keys[0], outbox->packets[i].sequence};
    tb_auth_sign(stage->auth, signings, outbox->count);
}

void gen_stage_flush_queue(struct gen_stage *stage, unsigned queue)
{
    struct gen_outbox *outbox = &stage->outboxes[queue];
    if (stage->auth != NULL)
        sign(stage, outbox);
    transmit(stage, queue, outbox);
    /* A gap runs from before one packet was built until the port had the next: never too short. */
    for (const struct gen_gap *gap = outbox->gaps; gap < outbox->gaps + outbox->count; gap++)
        if (gap->detection_ns != 0 &&
            stage->now_ns - gap->from_ns >= gen_patience_ns(gap->detection_ns))
            gen_stage_close_gap(stage, gap, stage->now_ns);
    outbox->count = 0;
}

void gen_stage_flush(struct gen_stage *stage)
{
    for (unsigned queue = 0; queue < stage->options->queues; queue++)
        if (stage->outboxes[queue].count != 0)
            gen_stage_flush_queue(stage, queue);
}

void gen_stage_send_frame(struct gen_stage *stage, const uint8_t *frame, unsigned size)
{
    struct gen_link *link = stage->link;
    uint64_t since_ns = stage->now_ns;
    do {
        uint8_t *buffer;
        if (link->reserve(link, 0, &buffer, 1) == 0)
            continue;
        memcpy(buffer, frame, size);
        if (link->send(link, 0, 1, size) == 0)
            continue;
        stage->counters.tx_packets++;
        if (stage->capture != NULL)
            capture(stage, frame, size);
        return;
    } while (back_off(stage, since_ns));
}
