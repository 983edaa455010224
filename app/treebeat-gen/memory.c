#include "memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define HUGE_PAGE (2u << 20)

static void *or_exit(void *block)
{
    if (block == NULL) {
        fputs("treebeat-gen: out of memory\n", stderr);
        exit(1);
    }
    return block;
}

void *gen_alloc(size_t count, size_t size)
{
    size_t alignment = count * size >= HUGE_PAGE ? HUGE_PAGE : 64;
    size_t bytes = (count * size / alignment + 1) * alignment;
    void *block = or_exit(aligned_alloc(alignment, bytes));
    if (alignment == HUGE_PAGE)
        madvise(block, bytes, MADV_HUGEPAGE);
    return memset(block, 0, bytes);
}

void *gen_grow(void *items, size_t count, size_t *capacity, size_t size)
{
    if (count < *capacity)
        return items;
    *capacity = *capacity == 0 ? 4096 : 2 * *capacity;
    return or_exit(realloc(items, *capacity * size));
}
