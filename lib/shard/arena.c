#include "shard/arena.h"

#include <errno.h>
#include <numa.h>
#include <numaif.h>
#include <stdlib.h>
#include <sys/mman.h>

#define HUGE_PAGE ((size_t)2 << 20)

static void prefer_node(void *base, size_t size, int node)
{
    if (node == TB_ANY_NODE || numa_available() < 0 || numa_max_node() == 0)
        return;
    struct bitmask *nodes = numa_allocate_nodemask();
    numa_bitmask_setbit(nodes, node);
    /* A preference: remote memory is better than none. */
    mbind(base, size, MPOL_PREFERRED, nodes->maskp, nodes->size + 1, 0);
    numa_free_nodemask(nodes);
}

void *tb_arena_reserve(struct tb_arena *arena, size_t size, int node)
{
    size = (size + HUGE_PAGE - 1) / HUGE_PAGE * HUGE_PAGE;
    uint8_t *mapping = mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return NULL;

    size_t lead = -(uintptr_t)mapping % HUGE_PAGE;
    if (lead > 0)
        munmap(mapping, lead);
    munmap(mapping + lead + size, HUGE_PAGE - lead);
    *arena = (struct tb_arena){mapping + lead, size, calloc(size / HUGE_PAGE, 1)};

    /* Sessions are visited at random, so small pages would miss the TLB on every packet. */
    madvise(arena->base, size, MADV_HUGEPAGE);
    prefer_node(arena->base, size, node);
    return arena->backed ? arena->base : NULL;
}

void tb_arena_release(struct tb_arena *arena)
{
    if (arena->base)
        munmap(arena->base, arena->size);
    free(arena->backed);
    *arena = (struct tb_arena){0};
}

bool tb_arena_back(struct tb_arena *arena, size_t offset, size_t size)
{
    for (size_t page = offset / HUGE_PAGE; page * HUGE_PAGE < offset + size; page++) {
        if (arena->backed[page])
            continue;
        /* Before Linux 5.14 this gives EINVAL, and the first write takes the fault instead. */
        uint8_t *start = (uint8_t *)arena->base + page * HUGE_PAGE;
        if (madvise(start, HUGE_PAGE, MADV_POPULATE_WRITE) != 0 && errno != EINVAL)
            return false;
        arena->backed[page] = true;
    }
    return true;
}
