/*
 * Address space for an array, reserved at start-up and backed as the control thread hands out its
 * elements, so that unused capacity costs no memory and a worker takes no page fault.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TB_ANY_NODE (-1)

struct tb_arena {
    void *base; /* zeroed, and aligned to a huge page */
    size_t size;
    uint8_t *backed; /* a flag for each huge page */
};

/* Returns the base, or NULL. */
void *tb_arena_reserve(struct tb_arena *arena, size_t size, int node);
void tb_arena_release(struct tb_arena *arena);

/* Backs a range without writing to it. False if the host is out of memory. */
bool tb_arena_back(struct tb_arena *arena, size_t offset, size_t size);
