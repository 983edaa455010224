/*
 * From a FEC to the entry that has it. Entries' ranges of FECs may overlap, so each is cut into
 * aligned blocks of a power of two, and a FEC is looked for in the one block of each size.
 */
#include <search.h>
#include <stdlib.h>

#include "lsp_ping/state.h"

#define SR_PROTOCOLS 3
#define READINGS_MAX (3 + SR_PROTOCOLS)
#define LEVELS 21 /* an entry has at most 2^20 labels */

struct key {
    uint8_t port, popped;
    uint16_t level;
    struct tb_fec first;
};

struct block {
    struct key key; /* first, as it is the key of the tree */
    uint32_t users;
    uint32_t entries; /* their indexes, added up */
};

static int compare(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct key));
}

static void count_block(struct tb_ping *ping, const struct key *key, uint32_t entry, int sign)
{
    struct block **found = tfind(key, &ping->fecs, compare), *block = found ? *found : NULL;
    if (!block) {
        block = tb_alloc(1, sizeof(*block));
        block->key = *key;
        tsearch(block, &ping->fecs, compare);
    }
    block->entries += sign * entry;
    if ((block->users += sign) == 0) {
        tdelete(block, &ping->fecs, compare);
        free(block);
    }
}

/* An inventory has an index of its own. */
static void count_listing(struct tb_ping *ping, const struct tb_entry *config, int sign)
{
    ping->listings =
        tb_grow(ping->listings, &ping->listing_capacity, ping->listing_count + 1, sizeof(void *));
    size_t at = 0;
    if (sign > 0) {
        ping->listings[ping->listing_count++] = config;
        return;
    }
    while (ping->listings[at] != config)
        at++;
    ping->listings[at] = ping->listings[--ping->listing_count];
}

void tb_ping_count_fecs(struct tb_ping *ping, uint32_t entry, const struct tb_entry *config,
                        int sign)
{
    if (!config || config->fec.type == TB_FEC_NONE ||
        (config->role != TB_ROLE_TAIL && config->role != TB_ROLE_EGRESS))
        return;
    if (tb_entry_lists_fecs(config)) {
        count_listing(ping, config, sign);
        return;
    }
    struct key key = {.port = config->port,
                      .popped = tb_entry_label_at(config, 0) == TB_LABEL_IMPLICIT_NULL};
    struct tb_fec fec;
    for (uint32_t index = 0; index < config->path_count && tb_fec_at(&config->fec, index, &fec);
         index += 1u << key.level) {
        key.level = 31 - __builtin_clz(config->path_count - index);
        while (tb_fec_block(&fec, key.level, &key.first) != 0)
            key.level--;
        count_block(ping, &key, entry, sign);
    }
}

static const struct block *search(const struct tb_ping *ping, struct key key,
                                  const struct tb_fec *fec)
{
    for (key.level = 0; key.level < LEVELS; key.level++) {
        tb_fec_block(fec, key.level, &key.first);
        const struct block **found = tfind(&key, &ping->fecs, compare);
        if (found)
            return *found;
    }
    return NULL;
}

/* The FECs that an entry may have, for a request with `fec` to be right; the closest first. */
static unsigned readings_of(const struct tb_fec *fec, struct tb_fec readings[READINGS_MAX])
{
    unsigned count = 0;
    struct tb_fec other = readings[count++] = *fec;
    if (fec->type == TB_FEC_RSVP || fec->type == TB_FEC_RSVP_P2MP)
        readings[count++] = tb_fec_with_any_lsp_id(*fec);
    if (fec->type == TB_FEC_GENERIC) { /* RFC 8029 §3.2.15: whatever protocol gave the label */
        other.type = TB_FEC_LDP;
        readings[count++] = other;
        other.type = TB_FEC_BGP;
        readings[count++] = other;
        other.type = TB_FEC_SR_PREFIX;
        readings[count++] = other;
    }
    /* RFC 8287 §5.1: protocol 0, on either side, is any IGP. */
    for (other.protocol = 0; other.type == TB_FEC_SR_PREFIX && other.protocol < SR_PROTOCOLS;
         other.protocol++) {
        if ((other.protocol == 0) != (fec->protocol == 0))
            readings[count++] = other;
    }
    return count;
}

static const struct block *find(const struct tb_ping *ping, unsigned port, bool popped,
                                const struct tb_fec *fec)
{
    struct tb_fec readings[READINGS_MAX];
    const struct block *found = NULL;
    for (unsigned i = 0, count = readings_of(fec, readings); !found && i < count; i++)
        found = search(ping, (struct key){.port = port, .popped = popped}, &readings[i]);
    return found;
}

/* An RSVP tunnel has no prefix, but leads to one address. */
static bool is_tunnel_to(const struct tb_fec *tunnel, const struct tb_fec *fec)
{
    return tunnel->type == TB_FEC_RSVP && fec->type == TB_FEC_GENERIC &&
           fec->bits == 8 * tb_addr_size(&fec->address) &&
           tb_addr_equal(&tunnel->address, &fec->address);
}

bool tb_ping_lsp_has_fec(const struct tb_ping_lsp *lsp, const struct tb_fec *fec)
{
    struct tb_fec readings[READINGS_MAX];
    if (!lsp->config)
        return false;
    for (unsigned i = 0, count = readings_of(fec, readings); i < count; i++) {
        if (tb_entry_has_fec(lsp->config, lsp->index, &readings[i]))
            return true;
    }
    return is_tunnel_to(&lsp->config->fec, fec);
}

uint32_t tb_ping_popped_entry(const struct tb_ping *ping, unsigned port, const struct tb_fec *fec)
{
    const struct block *block = find(ping, port, true, fec);
    return block && block->users == 1 ? block->entries : 0;
}

bool tb_ping_knows_fec(const struct tb_ping *ping, unsigned port, const struct tb_fec *fec)
{
    struct tb_fec readings[READINGS_MAX];
    unsigned count = readings_of(fec, readings);
    for (size_t i = 0; i < ping->listing_count; i++) {
        for (unsigned each = 0; ping->listings[i]->port == port && each < count; each++) {
            if (tb_entry_lists_fec(ping->listings[i], &readings[each]))
                return true;
        }
    }
    return find(ping, port, false, fec) || find(ping, port, true, fec);
}
