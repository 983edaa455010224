#include "base/alloc.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/time.h"

static void *or_exit(void *memory)
{
    if (!memory) {
        fprintf(stderr, "%s: out of memory\n", program_invocation_short_name);
        _Exit(EXIT_FAILURE);
    }
    return memory;
}

void *tb_alloc(size_t count, size_t size)
{
    return or_exit(calloc(tb_max(count, 1), size));
}

void *tb_grow(void *items, size_t *capacity, size_t count, size_t size)
{
    if (count <= *capacity)
        return items;
    *capacity = 2 * count;
    return or_exit(reallocarray(items, *capacity, size));
}
