#include "config/index.h"

#include <stdlib.h>
#include <string.h>

struct tb_index_slot {
    uint32_t hash; /* 0: free */
    uint32_t key_offset, key_size;
    uint32_t value;
};

bool tb_reserve(char **bytes, size_t *capacity, size_t size)
{
    if (*bytes != NULL && size <= *capacity)
        return true;
    size_t larger = 2 * size + 64;
    char *moved = realloc(*bytes, larger);
    if (moved == NULL)
        return false;
    *bytes = moved;
    *capacity = larger;
    return true;
}

/* FNV-1a, folded so that its better, upper half reaches the slot number. */
static uint32_t hash_of(const uint8_t *key, size_t size)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ key[i]) * UINT64_C(0x100000001b3);
    return (uint32_t)(hash ^ hash >> 32) | UINT32_C(1) << 31;
}

static struct tb_index_slot *probe(const struct tb_index *index, uint32_t hash, const void *key,
                                   size_t size)
{
    for (uint32_t i = hash;; i++) {
        struct tb_index_slot *slot = &index->slots[i & (index->capacity - 1)];
        if (slot->hash == 0 || (slot->hash == hash && slot->key_size == size &&
                                memcmp(index->keys + slot->key_offset, key, size) == 0))
            return slot;
    }
}

static bool grow(struct tb_index *index)
{
    uint32_t capacity = index->capacity == 0 ? 16 : 4 * index->capacity;
    struct tb_index_slot *slots = calloc(capacity, sizeof(*slots));
    if (slots == NULL)
        return false;
    for (uint32_t old = 0; old < index->capacity; old++) {
        uint32_t i = index->slots[old].hash;
        if (i == 0)
            continue;
        while (slots[i & (capacity - 1)].hash != 0)
            i++;
        slots[i & (capacity - 1)] = index->slots[old];
    }
    free(index->slots);
    index->slots = slots;
    index->capacity = capacity;
    return true;
}

uint32_t *tb_index_place(struct tb_index *index, const void *key, size_t size)
{
    if ((index->count >= index->capacity / 2 && !grow(index)) ||
        !tb_reserve(&index->keys, &index->keys_capacity, index->keys_size + size))
        return NULL;
    uint32_t hash = hash_of(key, size);
    struct tb_index_slot *slot = probe(index, hash, key, size);
    if (slot->hash == 0) {
        *slot = (struct tb_index_slot){hash, index->keys_size, size, TB_INDEX_NONE};
        memcpy(index->keys + index->keys_size, key, size);
        index->keys_size += size;
        index->count++;
    }
    return &slot->value;
}

uint32_t tb_index_get(const struct tb_index *index, const void *key, size_t size)
{
    if (index->count == 0)
        return TB_INDEX_NONE;
    const struct tb_index_slot *slot = probe(index, hash_of(key, size), key, size);
    return slot->hash == 0 ? TB_INDEX_NONE : slot->value;
}

void tb_index_free(struct tb_index *index)
{
    free(index->slots);
    free(index->keys);
    *index = (struct tb_index){0};
}
