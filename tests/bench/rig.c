#include "rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

/* The stream of the worker that this thread is stepping. */
static __thread const struct stream *clock_source;

uint64_t cpu_time_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * TB_SECOND + now.tv_nsec;
}

void bench_fail(const char *message)
{
    fprintf(stderr, "bench_worker: %s\n", message);
    exit(EXIT_FAILURE);
}

static uint64_t read_clock(void *context)
{
    (void)context;
    return clock_source->now_ns;
}

static void receive(struct tb_queue *queue, struct tb_burst *burst)
{
    struct stream *stream = (struct stream *)queue;
    unsigned count = tb_min(tb_min(TB_BURST, stream->allowed), stream->count - stream->next);
    const uint8_t *frame = (uint8_t *)stream->arena.base + stream->next * stream->stride;
    for (unsigned i = 0; i < count; i++, frame += stream->stride) {
        burst->frames[i].data = frame;
        burst->frames[i].size = stream->frame_size;
        burst->frames[i].vlan = 0;
        burst->frames[i].service_tag = burst->frames[i].cut = false;
        /* A driver has just written the frames that it gives, so the next are fetched now. */
        __builtin_prefetch(frame + TB_BURST * stream->stride);
        __builtin_prefetch(frame + TB_BURST * stream->stride + TB_CACHE_LINE);
    }
    stream->next = (stream->next + count) % stream->count;
    stream->allowed -= count;
    stream->now_ns += count * stream->frame_ps / 1000;
    burst->count = count;
    burst->drained = true;
    burst->lost = burst->stamped = false;
    burst->now_ns = stream->now_ns;
}

static unsigned reserve(struct tb_queue *queue, uint8_t **buffers, unsigned count)
{
    (void)queue, (void)buffers, (void)count;
    return 0;
}

static size_t build_frame(uint8_t *frame, uint32_t label, uint32_t sequence, struct tb_auth *auth,
                          const struct tb_keyring *keys)
{
    struct tb_bfd_control control = {.state = TB_UP,
                                     .flags = TB_FLAG_MULTIPOINT | TB_FLAG_DEMAND,
                                     .detect_mult = 3,
                                     .my_discr = label,
                                     .desired_min_tx_us = 100000};
    struct tb_encap encap = {.labels = {label},
                             .label_count = 1,
                             .src = {{198, 51, 100, 1}, TB_IPV4},
                             .dst = {{127, 0, 0, 1}, TB_IPV4},
                             .dst_mac = tb_mac_for_label(label),
                             .src_port = 49152 + label % 16384,
                             .dst_port = TB_UDP_CONTROL,
                             .ttl = 1};
    uint8_t packet[TB_CONTROL_MAX];
    tb_control_write(&control, packet);
    if (keys->count > 0)
        tb_auth_sign(auth, &(struct tb_auth_signing){packet, keys->keys, sequence}, 1);
    return tb_encap_build(&encap, packet, packet[3], frame);
}

static void fill_stream(struct stream *stream, uint32_t first_label, unsigned passes,
                        const struct tb_keyring *keys)
{
    uint8_t sample[TB_FRAME_MAX];
    struct tb_auth *auth = tb_auth_create();
    struct tb_random random = {first_label};
    stream->frame_size = build_frame(sample, first_label, 0, auth, keys);
    stream->stride = (stream->frame_size + 7) / 8 * 8;
    stream->count = (uint64_t)stream->sessions * passes;
    uint8_t *frame = tb_arena_reserve(&stream->arena, stream->count * stream->stride, TB_ANY_NODE);
    uint32_t *order = tb_alloc(stream->sessions, sizeof(*order));
    if (!frame)
        bench_fail("out of memory");

    for (unsigned pass = 0; pass < passes; pass++) {
        for (uint32_t i = 0; i < stream->sessions; i++) {
            uint32_t other = tb_random_below(&random, i + 1);
            order[i] = order[other];
            order[other] = first_label + i;
        }
        for (uint32_t i = 0; i < stream->sessions; i++, frame += stream->stride)
            build_frame(frame, order[i], pass, auth, keys);
    }
    free(order);
    tb_auth_destroy(auth);
}

static struct tb_config *configure(struct rig_options options)
{
    char text[512];
    struct tb_error error;
    int size = snprintf(text, sizeof(text),
                        "dataplane: {creation-rate: 10000000}\n"
                        "ports: [{name: bench, device: bench}]\n"
                        "keys: [{name: k, id: 1, type: %s, secret: benchmark}]\n"
                        "tails: [{name: tv, labels: %u-%u%s}]\n",
                        options.auth ? options.auth : "simple", RIG_FIRST_LABEL,
                        RIG_FIRST_LABEL + options.workers * options.sessions - 1,
                        options.auth ? ", keys: k" : "");
    struct tb_config *config = tb_config_parse(text, size, "bench", &error);
    if (!config)
        bench_fail(error.text);
    return config;
}

static void ignore_events(void *context)
{
    (void)context;
}

/* The control thread keeps up, burst by burst, so that one pass teaches every head. */
static void learn(struct rig *rig)
{
    for (uint32_t left = rig->streams[0].sessions; left > 0;) {
        unsigned count = tb_min(left, TB_BURST);
        for (unsigned i = 0; i < rig->workers; i++) {
            rig->streams[i].allowed = count;
            clock_source = &rig->streams[i];
            tb_worker_step(tb_engine_worker(rig->engine, i));
        }
        tb_engine_run_dry(rig->engine, 0, ignore_events, NULL);
        left -= count;
    }
}

void rig_start(struct rig *rig, struct rig_options options)
{
    static const int zeros[RIG_WORKERS_MAX];
    struct tb_config *config = configure(options);
    struct tb_link link = {0};
    *rig = (struct rig){.workers = options.workers};
    for (unsigned i = 0; i < options.workers; i++) {
        struct stream *stream = &rig->streams[i];
        stream->queue = (struct tb_queue){receive, reserve, NULL, 4096, true, NULL};
        stream->sessions = options.sessions;
        stream->now_ns = TB_SECOND;
        stream->frame_ps = 1000 * RIG_PASS_NS / options.sessions;
        fill_stream(stream, RIG_FIRST_LABEL + i * options.sessions, options.passes,
                    &config->entries[0]->keys);
        link.queues[i] = &stream->queue;
    }

    struct tb_error error;
    clock_source = &rig->streams[0];
    struct tb_engine_options wanted = {.config = config,
                                       .links = &link,
                                       .worker_count = options.workers,
                                       .cores = zeros,
                                       .nodes = zeros,
                                       .clock = {read_clock, NULL}};
    if (!(rig->engine = tb_engine_create(&wanted, &error)))
        bench_fail(error.text);
    tb_engine_set_device(rig->engine, 0, &(struct tb_device_status){.link_up = true});
    learn(rig);
    rig_check(rig);
}

double rig_play(struct rig *rig, unsigned index, uint64_t frames)
{
    struct stream *stream = &rig->streams[index];
    struct tb_worker *worker = tb_engine_worker(rig->engine, index);
    uint64_t start_ns = cpu_time_ns();
    clock_source = stream;
    for (stream->allowed = frames; stream->allowed > 0;)
        tb_worker_step(worker);
    return (double)(cpu_time_ns() - start_ns) / (double)frames;
}

void rig_check(struct rig *rig)
{
    clock_source = &rig->streams[0];
    tb_engine_step(rig->engine);
    for (unsigned i = 0; i < rig->workers; i++) {
        const struct tb_worker_stats *stats = &rig->engine->shards[i].worker->stats;
        if (stats->accepted != stats->rx_packets || stats->handed_over != 0)
            bench_fail("a frame was dropped or handed over");
    }
    if (rig->engine->states[TB_UP] != rig->workers * rig->streams[0].sessions ||
        rig->engine->entries[1].flaps != 0)
        bench_fail("a tail is not Up, or went Down");
}

void rig_stop(struct rig *rig)
{
    tb_engine_destroy(rig->engine);
    for (unsigned i = 0; i < rig->workers; i++)
        tb_arena_release(&rig->streams[i].arena);
}
