/* Allocation. A generator without memory can prove nothing, so these exit rather than fail. */
#pragma once

#include <stddef.h>

/* Zeroed and aligned to a cache line; large blocks ask for huge pages. Release it with free. */
void *gen_alloc(size_t count, size_t size);

/* Returns `items`, moved if need be, with room for one more than `count`. */
void *gen_grow(void *items, size_t count, size_t *capacity, size_t size);
