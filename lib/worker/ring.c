#include "worker/ring.h"

/* The zero-copy calls are experimental in DPDK 22.11. C11 atomics let TSan follow the ring. */
#define ALLOW_EXPERIMENTAL_API 1
#define RTE_USE_C11_MEM_MODEL 1

#include <numa.h>
#include <rte_ring.h>
#include <rte_ring_peek_zc.h>
#include <string.h>
#include <sys/mman.h>

#define CLAIM_AHEAD 8

static size_t mapping_size(const struct tb_ring *ring)
{
    return rte_ring_get_memsize_elem(ring->message_size, ring->count) +
           (size_t)ring->spill * ring->message_size + (ring->spill ? ring->count : 0);
}

bool tb_ring_init(struct tb_ring *ring, size_t message_size, uint32_t count, int node)
{
    return tb_ring_init_long(ring, message_size, message_size, count, node);
}

bool tb_ring_init_long(struct tb_ring *ring, size_t message_size, size_t longest, uint32_t count,
                       int node)
{
    *ring = (struct tb_ring){
        .message_size = message_size, .count = count, .spill = (longest - 1) / message_size};
    size_t size = mapping_size(ring);
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return false;
    if (node >= 0 && numa_available() >= 0 && numa_max_node() > 0)
        numa_tonode_memory(memory, size, node);
    ring->ring = memset(memory, 0, size);
    ring->spans = ring->spill ? (uint8_t *)memory + size - count : NULL;
    return rte_ring_init(ring->ring, "treebeat", count, RING_F_SP_ENQ | RING_F_SC_DEQ) == 0;
}

void tb_ring_release(struct tb_ring *ring)
{
    if (ring->ring)
        munmap(ring->ring, mapping_size(ring));
    ring->ring = NULL;
}

void *tb_ring_claim(const struct tb_ring *ring)
{
    struct rte_ring_zc_data room;
    if (rte_ring_enqueue_zc_bulk_elem_start(ring->ring, ring->message_size, 1, &room, NULL) == 0)
        return NULL;
    /* The consumer read a later message's lines last, and taking them back is slow. */
    size_t later = (ring->ring->prod.head + CLAIM_AHEAD) & ring->ring->mask;
    const uint8_t *message = (uint8_t *)(ring->ring + 1) + later * ring->message_size;
    for (size_t at = 0; at < RTE_MIN(ring->message_size, 4U * RTE_CACHE_LINE_SIZE);
         at += RTE_CACHE_LINE_SIZE)
        __asm__("prefetchw %0" : : "m"(message[at])); /* older CPUs pass over it */
    return room.ptr1;
}

void *tb_ring_claim_long(const struct tb_ring *ring, size_t size)
{
    struct rte_ring_zc_data room;
    unsigned span = (size + ring->message_size - 1) / ring->message_size;
    if (!rte_ring_enqueue_zc_bulk_elem_start(ring->ring, ring->message_size, span, &room, NULL))
        return NULL;
    ring->spans[ring->ring->prod.tail & ring->ring->mask] = span;
    return room.ptr1;
}

void tb_ring_publish(const struct tb_ring *ring)
{
    rte_ring_enqueue_zc_elem_finish(ring->ring, ring->ring->prod.head - ring->ring->prod.tail);
}

unsigned tb_ring_room(const struct tb_ring *ring)
{
    uint32_t read = __atomic_load_n(&ring->ring->cons.tail, __ATOMIC_ACQUIRE);
    return ring->ring->capacity - (ring->ring->prod.tail - read);
}

unsigned tb_ring_waiting(const struct tb_ring *ring)
{
    return __atomic_load_n(&ring->ring->prod.tail, __ATOMIC_ACQUIRE) - ring->ring->cons.head;
}

void *tb_ring_at(const struct tb_ring *ring, unsigned index)
{
    size_t place = (ring->ring->cons.head + index) & ring->ring->mask;
    return (uint8_t *)(ring->ring + 1) + place * ring->message_size;
}

void tb_ring_consume_batch(const struct tb_ring *ring, unsigned count)
{
    ring->ring->cons.head += count;
    rte_ring_dequeue_zc_elem_finish(ring->ring, count);
}

void *tb_ring_peek(const struct tb_ring *ring)
{
    return tb_ring_waiting(ring) > 0 ? tb_ring_at(ring, 0) : NULL;
}

void tb_ring_consume(const struct tb_ring *ring)
{
    size_t place = ring->ring->cons.head & ring->ring->mask;
    tb_ring_consume_batch(ring, ring->spans ? ring->spans[place] : 1);
}
