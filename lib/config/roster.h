/* Named items, to which one can be added, or from which one removed, in constant time. */
#pragma once

#include "config/index.h"

/* Each item starts with its name, as a string. Zero is an empty roster. */
struct tb_roster {
    const void **items; /* in the order of adding, until one is removed */
    uint32_t count;
    size_t capacity; /* in bytes */
    struct tb_index names;
};

const void *tb_roster_find(const struct tb_roster *roster, const char *name);
/* The name must be free. False without memory. */
bool tb_roster_add(struct tb_roster *roster, const void *item);
void tb_roster_remove(struct tb_roster *roster, const void *item);
void tb_roster_free(struct tb_roster *roster);
