#include "config/index.h"

#include <stdlib.h>
#include <string.h>

#include "base/hash.h"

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

static uint32_t hash_of(const void *key, size_t size)
{
    return (uint32_t)tb_hash(key, size) | UINT32_C(1) << 31;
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

uint32_t *tb_index_find(const struct tb_index *index, const void *key, size_t size)
{
    struct tb_index_slot *slot = index->count ? probe(index, hash_of(key, size), key, size) : NULL;
    return slot != NULL && slot->hash != 0 ? &slot->value : NULL;
}

uint32_t tb_index_get(const struct tb_index *index, const void *key, size_t size)
{
    const uint32_t *value = tb_index_find(index, key, size);
    return value != NULL ? *value : TB_INDEX_NONE;
}

/* Without memory, the unused bytes stay for now. */
static void compact_keys(struct tb_index *index)
{
    size_t capacity = index->keys_size - index->keys_unused + 1, size = 0;
    char *keys = malloc(capacity);
    if (keys == NULL)
        return;
    for (struct tb_index_slot *slot = index->slots; slot < index->slots + index->capacity; slot++) {
        if (slot->hash == 0)
            continue;
        memcpy(keys + size, index->keys + slot->key_offset, slot->key_size);
        slot->key_offset = size;
        size += slot->key_size;
    }
    free(index->keys);
    *index =
        (struct tb_index){index->slots, index->capacity, index->count, keys, size, capacity, 0};
}

void tb_index_remove(struct tb_index *index, const void *key, size_t size)
{
    struct tb_index_slot *slot = index->count ? probe(index, hash_of(key, size), key, size) : NULL;
    if (slot == NULL || slot->hash == 0)
        return;
    /* Each later slot of the run moves into the hole, if that lies on the way from its home. */
    uint32_t mask = index->capacity - 1, hole = slot - index->slots;
    for (uint32_t i = (hole + 1) & mask; index->slots[i].hash != 0; i = (i + 1) & mask) {
        if (((i - index->slots[i].hash) & mask) >= ((i - hole) & mask)) {
            index->slots[hole] = index->slots[i];
            hole = i;
        }
    }
    index->slots[hole].hash = 0;
    index->count--;
    index->keys_unused += size;
    if (index->keys_unused > index->keys_size / 2 + index->capacity)
        compact_keys(index);
}

void tb_index_free(struct tb_index *index)
{
    free(index->slots);
    free(index->keys);
    *index = (struct tb_index){0};
}
