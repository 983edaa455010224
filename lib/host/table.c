#include "host/table.h"

#include <stdlib.h>

#include "base/random.h"
#include "wire/bytes.h"

enum {
    FIRST_BUCKET_COUNT = 16
};

static struct tb_host_key **bucket_of(const struct tb_host_table *table, unsigned port,
                                      const struct tb_addr *address)
{
    struct tb_random mixer = {(table->seed + port) ^ tb_get64(address->bytes)};
    mixer.state = tb_random_next(&mixer) ^ tb_get64(address->bytes + 8);
    return &table->buckets[tb_random_below(&mixer, table->bucket_count)];
}

static bool allocate(struct tb_host_table *table, uint32_t bucket_count)
{
    struct tb_host_key **buckets = calloc(bucket_count, sizeof(struct tb_host_key *));
    if (buckets == NULL)
        return false;
    table->buckets = buckets;
    table->bucket_count = bucket_count;
    return true;
}

bool tb_host_table_init(struct tb_host_table *table, uint64_t seed)
{
    *table = (struct tb_host_table){.seed = seed};
    return allocate(table, FIRST_BUCKET_COUNT);
}

void tb_host_table_free(struct tb_host_table *table, void (*release)(struct tb_host_key *key))
{
    for (uint32_t i = 0; release != NULL && i < table->bucket_count; i++) {
        for (struct tb_host_key *key = table->buckets[i], *next; key != NULL; key = next) {
            next = key->next;
            release(key);
        }
    }
    free(table->buckets);
}

struct tb_host_key *tb_host_table_find(const struct tb_host_table *table, unsigned port,
                                       const struct tb_addr *address)
{
    struct tb_host_key *key = *bucket_of(table, port, address);
    while (key != NULL && !(key->port == port && tb_addr_equal(&key->address, address)))
        key = key->next;
    return key;
}

static void insert(struct tb_host_table *table, struct tb_host_key *key)
{
    struct tb_host_key **bucket = bucket_of(table, key->port, &key->address);
    key->next = *bucket;
    *bucket = key;
}

/* Without memory the table stays as it is, and still works. */
static void grow(struct tb_host_table *table)
{
    struct tb_host_table old = *table;
    if (!allocate(table, 2 * old.bucket_count))
        return;
    for (uint32_t i = 0; i < old.bucket_count; i++) {
        while (old.buckets[i] != NULL) {
            struct tb_host_key *key = old.buckets[i];
            old.buckets[i] = key->next;
            insert(table, key);
        }
    }
    free(old.buckets);
}

void tb_host_table_add(struct tb_host_table *table, struct tb_host_key *key)
{
    if (table->count++ >= table->bucket_count)
        grow(table);
    insert(table, key);
}

void tb_host_table_remove(struct tb_host_table *table, struct tb_host_key *key)
{
    struct tb_host_key **place = bucket_of(table, key->port, &key->address);
    while (*place != key)
        place = &(*place)->next;
    *place = key->next;
    table->count--;
}
