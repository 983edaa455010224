/* A ring of fixed-size messages from one thread to one other, written and read in place. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct rte_ring;

struct tb_ring {
    struct rte_ring *ring;
    uint32_t message_size;
    uint32_t count;
    uint32_t spill; /* places after the last, into which a long message may run on */
    uint8_t *spans; /* how many places the message at each takes; NULL if always one */
};

/* `count` is a power of two. The memory is taken at once, on NUMA node `node`. */
bool tb_ring_init(struct tb_ring *ring, size_t message_size, uint32_t count, int node);
/* The same for messages of up to `longest` bytes, which take as many places as they need. */
bool tb_ring_init_long(struct tb_ring *ring, size_t message_size, size_t longest, uint32_t count,
                       int node);
void tb_ring_release(struct tb_ring *ring);

/* The producer claims room, or gets NULL; fills it; and then publishes it. */
void *tb_ring_claim(const struct tb_ring *ring);
/* In place of that, on a ring for long messages. */
void *tb_ring_claim_long(const struct tb_ring *ring, size_t size);
void tb_ring_publish(const struct tb_ring *ring);
unsigned tb_ring_room(const struct tb_ring *ring);

/* The consumer looks at the oldest message, or gets NULL; it stays there until consumed. */
void *tb_ring_peek(const struct tb_ring *ring);
void tb_ring_consume(const struct tb_ring *ring);

/* The same for a batch of places, which moves the indexes between the two cores only once. */
unsigned tb_ring_waiting(const struct tb_ring *ring);
void *tb_ring_at(const struct tb_ring *ring, unsigned index);
void tb_ring_consume_batch(const struct tb_ring *ring, unsigned count);
