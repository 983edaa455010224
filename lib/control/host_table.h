/* The host's containers. Their nodes are embedded in what they hold. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "wire/addr.h"

#define TB_HOST_OWNER(node, type, member) ((type *)((char *)(node)-offsetof(type, member)))

/* A circular list, whose head is a node too, so that leaving one needs no head. */
struct tb_chain {
    struct tb_chain *next, *previous;
};

static inline void tb_chain_init(struct tb_chain *node)
{
    node->next = node->previous = node;
}

/* A head without nodes, or a node in no list. */
static inline bool tb_chain_is_empty(const struct tb_chain *node)
{
    return node->next == node;
}

static inline void tb_chain_remove(struct tb_chain *node)
{
    node->previous->next = node->next;
    node->next->previous = node->previous;
    tb_chain_init(node);
}

/* Takes `node` out of its list and puts it before `place`: last, if that is a head. */
static inline void tb_chain_move(struct tb_chain *node, struct tb_chain *place)
{
    tb_chain_remove(node);
    *node = (struct tb_chain){place, place->previous};
    place->previous->next = node;
    place->previous = node;
}

/* Moves every node of `from` to the end of `to`. */
static inline void tb_chain_splice(struct tb_chain *from, struct tb_chain *to)
{
    if (tb_chain_is_empty(from))
        return;
    from->next->previous = to->previous;
    to->previous->next = from->next;
    from->previous->next = to;
    to->previous = from->previous;
    tb_chain_init(from);
}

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
