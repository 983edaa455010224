/* The host's hash table. Its keys are embedded in what it holds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/chain.h"
#include "wire/addr.h"

/* A hash table by port and address. Only what is configured or held goes in. */
struct tb_host_key {
    struct tb_host_key *next;
    struct tb_addr address;
    uint8_t port;
};

struct tb_host_table {
    struct tb_host_key **buckets;
    uint32_t bucket_count, count;
    uint64_t seed;
};

bool tb_host_table_init(struct tb_host_table *table, uint64_t seed);
/* Hands each key that is left to `release`, if that is given. */
void tb_host_table_free(struct tb_host_table *table, void (*release)(struct tb_host_key *key));
struct tb_host_key *tb_host_table_find(const struct tb_host_table *table, unsigned port,
                                       const struct tb_addr *address);
void tb_host_table_add(struct tb_host_table *table, struct tb_host_key *key);
void tb_host_table_remove(struct tb_host_table *table, struct tb_host_key *key);
