#include "config/roster.h"

#include <stdlib.h>
#include <string.h>

const void *tb_roster_find(const struct tb_roster *roster, const char *name)
{
    uint32_t at = tb_index_get(&roster->names, name, strlen(name));
    return at != TB_INDEX_NONE ? roster->items[at] : NULL;
}

bool tb_roster_add(struct tb_roster *roster, const void *item)
{
    char *items = (char *)roster->items;
    if (!tb_reserve(&items, &roster->capacity, (roster->count + 1) * sizeof(item)))
        return false;
    roster->items = (const void **)items;
    uint32_t *place = tb_index_place(&roster->names, item, strlen(item));
    if (place == NULL)
        return false;
    *place = roster->count;
    roster->items[roster->count++] = item;
    return true;
}

void tb_roster_remove(struct tb_roster *roster, const void *item)
{
    uint32_t at = tb_index_get(&roster->names, item, strlen(item));
    const void *last = roster->items[at] = roster->items[--roster->count];
    *tb_index_find(&roster->names, last, strlen(last)) = at;
    tb_index_remove(&roster->names, item, strlen(item));
}

void tb_roster_free(struct tb_roster *roster)
{
    free(roster->items);
    tb_index_free(&roster->names);
}
