/* A list whose nodes are embedded in what it holds. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define TB_OWNER(node, type, member) ((type *)((char *)(node)-offsetof(type, member)))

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
