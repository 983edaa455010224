#pragma once

#include <stddef.h>

/* Zeroed memory. The control thread's small allocations end the daemon if they fail. */
void *tb_alloc(size_t count, size_t size);
/* Moves an array, or NULL, to where it has room for `count` items. New ones are not zeroed. */
void *tb_grow(void *items, size_t *capacity, size_t count, size_t size);
