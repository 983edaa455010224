#pragma once

#include <stddef.h>

/* Zeroed memory. The control thread's small allocations end the daemon if they fail. */
void *tb_alloc(size_t count, size_t size);
