/*
 * A look into a memif receive ring, past the driver, which neither says how full it is nor
 * prefetches. Its slots were last touched on another core, so without that every frame waits out a
 * cache miss. The sending ring is only looked into around long frames. Either view is valid only
 * while the queue's gate is open.
 *
 * compat.h finds the ring and its size through the driver's private records. If a DPDK release has
 * moved them, nothing is prefetched and any long backlog is taken for a full ring. If even the size
 * is unknown, memif.c assumes one burst of slots, and a server opens only its first queue.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "port/queue.h"

#define TB_MEMIF_COOKIE 0x3e31f20
#define TB_MEMIF_LINE 64

/* As the memif protocol fixes it. */
struct tb_memif_shared_ring {
    uint32_t cookie;
    uint16_t flags;
    uint16_t head;                                         /* written by the client */
    uint16_t tail __attribute__((aligned(TB_MEMIF_LINE))); /* written by the server */
    struct {
        uint16_t flags, region;
        uint32_t length, offset, metadata;
    } slots[] __attribute__((aligned(TB_MEMIF_LINE)));
};

struct tb_memif_view {
    struct tb_memif_shared_ring *ring; /* NULL: it could not be found */
    const uint8_t *region;             /* the first; frames in others are not prefetched */
    uint32_t size;
    uint16_t prefetched; /* the slot up to which that is done */
    bool server;
    bool chained; /* a frame that was sent took several slots */
};

/*
 * Clears the flags of up to `count` of the next slots to send in, and returns how many are free.
 * Before DPDK 26.03 a slot that once began a long frame would say so of every later one.
 */
static inline unsigned tb_memif_clear_ahead(const struct tb_memif_view *view, unsigned count)
{
    struct tb_memif_shared_ring *ring = view->ring;
    uint16_t head = __atomic_load_n(&ring->head, __ATOMIC_ACQUIRE);
    uint16_t tail = __atomic_load_n(&ring->tail, __ATOMIC_ACQUIRE);
    unsigned room = (uint16_t)(view->server ? head - tail : tail + (int)view->size - head);
    for (unsigned i = 0; i < count && i < room; i++)
        ring->slots[((view->server ? tail : head) + i) & (view->size - 1)].flags = 0;
    return room;
}

/* Fetches this burst's frames and the next one's, and returns how many frames are waiting. */
static inline unsigned tb_memif_prefetch(struct tb_memif_view *view)
{
    const struct tb_memif_shared_ring *ring = view->ring;
    uint16_t head = __atomic_load_n(&ring->head, __ATOMIC_RELAXED);
    uint16_t tail = __atomic_load_n(&ring->tail, __ATOMIC_RELAXED);
    /* A client keeps `head` a whole ring ahead of what it has read. */
    uint16_t first = view->server ? tail : head - view->size;
    unsigned waiting = (uint16_t)((view->server ? head : tail) - first), mask = view->size - 1;
    unsigned end = waiting < 2 * TB_BURST ? waiting : 2 * TB_BURST;
    unsigned done = (uint16_t)(view->prefetched - first);
    if (done > end)
        done = 0;

    for (unsigned i = done; i < end + TB_BURST && i < waiting; i += 4)
        __builtin_prefetch(&ring->slots[(first + i) & mask]);
    for (unsigned i = done; i < end; i++) {
        unsigned slot = (first + i) & mask;
        const uint8_t *frame =
            view->region + __atomic_load_n(&ring->slots[slot].offset, __ATOMIC_RELAXED);
        __builtin_prefetch(frame);
        if (__atomic_load_n(&ring->slots[slot].length, __ATOMIC_RELAXED) > TB_MEMIF_LINE)
            __builtin_prefetch(frame + TB_MEMIF_LINE);
    }
    view->prefetched = first + end;
    return waiting;
}
