/* A worker's cost for a packet, timers included, beside the least that any such loop could do. */
#include <stdio.h>

#include "rig.h"
#include "worker/image.h"

#define PASSES 3
#define FRAMES 12000000
#define LABEL_AT 14
#define IMAGE_AT 18

/* Label index, prefetch, compare, and a time stored in one cache line. */
struct bare {
    struct tb_arena arenas[2];
    uint32_t *slots;
    struct tb_hot *hot;
    uint32_t slot_count;
};

static double play_bare(struct bare *bare, struct stream *stream, uint64_t frames)
{
    struct tb_burst burst;
    uint64_t start_ns = cpu_time_ns();
    for (stream->allowed = frames; stream->allowed > 0;) {
        uint32_t *cells[TB_BURST];
        stream->queue.receive(&stream->queue, &burst);
        unsigned count = burst.count;
        for (unsigned i = 0; i < count; i++) {
            cells[i] = &bare->slots[tb_get32(burst.frames[i].data + LABEL_AT) >> 12];
            __builtin_prefetch(cells[i]);
        }
        for (unsigned i = 0; i < count; i++)
            __builtin_prefetch(&bare->hot[*cells[i]], 1);
        for (unsigned i = 0; i < count; i++) {
            const uint8_t *image = burst.frames[i].data + IMAGE_AT;
            struct tb_hot *hot = &bare->hot[*cells[i]];
            if (!tb_hot_equals(hot, image, TB_IMAGE_HOT)) {
                hot = &bare->hot[*cells[i] = ++bare->slot_count];
                memcpy(hot->image, image, TB_IMAGE_HOT);
            }
            hot->last_rx_ns = burst.now_ns;
        }
    }
    return (double)(cpu_time_ns() - start_ns) / (double)frames;
}

void bench_cost(uint32_t sessions)
{
    static struct rig rig;
    struct bare bare = {0};
    rig_start(&rig, (struct rig_options){1, sessions, PASSES, NULL});
    rig_play(&rig, 0, 2 * PASSES * (uint64_t)sessions);
    double worker_ns = rig_play(&rig, 0, FRAMES);
    rig_check(&rig);

    bare.slots = tb_arena_reserve(&bare.arenas[0], TB_LABEL_COUNT * sizeof(uint32_t), TB_ANY_NODE);
    bare.hot = tb_arena_reserve(&bare.arenas[1], (sessions + 1) * sizeof(*bare.hot), TB_ANY_NODE);
    if (!bare.slots || !bare.hot)
        bench_fail("out of memory");
    play_bare(&bare, &rig.streams[0], 2 * PASSES * (uint64_t)sessions);
    double bare_ns = play_bare(&bare, &rig.streams[0], FRAMES);
    if (bare.slot_count != sessions)
        bench_fail("the bare loop did not recognise its packets");

    printf("{\"worker_ns\":%.2f,\"bare_ns\":%.2f}\n", worker_ns, bare_ns);
    tb_arena_release(&bare.arenas[0]);
    tb_arena_release(&bare.arenas[1]);
    rig_stop(&rig);
}
