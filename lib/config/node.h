/* A YAML document as a tree without pointers: a node's children follow it, so memcpy copies it. */
#pragma once

#include "config/reader.h"

#define TB_SCALAR_MAX 4096

enum tb_node_kind {
    TB_NODE_EMPTY,
    TB_NODE_SCALAR,
    TB_NODE_LIST,
    TB_NODE_MAP, /* each key, a scalar, is followed by its value */
};

struct tb_node {
    uint32_t size; /* in bytes, with its text or children */
    uint32_t line;
    uint32_t count; /* children */
    uint32_t kind;
};

/* The root, for the caller to free; NULL on a mistake. Aliases are replaced by copies. */
struct tb_node *tb_node_parse(struct tb_reader *reader, const char *bytes, size_t size);

static inline const char *tb_node_text(const struct tb_node *node)
{
    return node->kind == TB_NODE_SCALAR ? (const char *)(node + 1) : "";
}

static inline const struct tb_node *tb_node_next(const struct tb_node *node)
{
    return (const struct tb_node *)((const char *)node + node->size);
}

/* Anything but a list counts as a list of one, and an empty value as a list of none. */
static inline uint32_t tb_item_count(const struct tb_node *node)
{
    return node->kind == TB_NODE_LIST ? node->count : node->kind != TB_NODE_EMPTY;
}

static inline const struct tb_node *tb_first_item(const struct tb_node *node)
{
    return node->kind == TB_NODE_LIST || node->kind == TB_NODE_EMPTY ? node + 1 : node;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument names a variable */
#define TB_EACH_ITEM(item, node)                                                                   \
    for (const struct tb_node *item = tb_first_item(node); (item) < tb_node_next(node);            \
         (item) = tb_node_next(item))

#define TB_EACH_KEY(key, map)                                                                      \
    for (const struct tb_node *key = (map) + 1; (key) < tb_node_next(map);                         \
         (key) = tb_node_next(tb_node_next(key)))
/* NOLINTEND(bugprone-macro-parentheses) */
