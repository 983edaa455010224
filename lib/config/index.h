/* A hash table from byte strings to numbers, for finding names and duplicates. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TB_INDEX_NONE UINT32_MAX

/* Zero is an empty index. It keeps copies of its keys. */
struct tb_index {
    struct tb_index_slot *slots;
    uint32_t capacity, count;
    char *keys;
    size_t keys_size, keys_capacity;
    size_t keys_unused; /* bytes of keys that were removed */
};

/* The key's value, TB_INDEX_NONE if it is new, for the caller to set. NULL: out of memory. */
uint32_t *tb_index_place(struct tb_index *index, const void *key, size_t size);
/* NULL, or else TB_INDEX_NONE, if it is not there. */
uint32_t *tb_index_find(const struct tb_index *index, const void *key, size_t size);
uint32_t tb_index_get(const struct tb_index *index, const void *key, size_t size);
void tb_index_remove(struct tb_index *index, const void *key, size_t size);
void tb_index_free(struct tb_index *index);

/* Makes `*bytes` hold at least `size`, doubling it. */
bool tb_reserve(char **bytes, size_t *capacity, size_t size);
