#include "base/alloc.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/time.h"

void *tb_alloc(size_t count, size_t size)
{
    void *memory = calloc(tb_max(count, 1), size);
    if (!memory) {
        fputs("treebeatd: out of memory\n", stderr);
        _Exit(EXIT_FAILURE);
    }
    return memory;
}
