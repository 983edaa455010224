/* Rules that tie an entry's keys to each other and to its port, and defaults that follow from them.
 */
#pragma once

#include "config/document.h"

/* An entry whose keys have been read. */
struct tb_draft {
    struct tb_reader *reader;
    const struct tb_mapping *mapping;
    const struct tb_port_config *port;
    struct tb_entry *entry;
    char address_text[TB_ADDR_TEXT_MAX];
};

/* A mistake on the line of `key`, or of the entry if it has no such key. */
#define tb_broken(draft, key, ...)                                                                 \
    tb_mistake((draft)->reader, tb_mapping_line((draft)->mapping, key), __VA_ARGS__)

static inline bool tb_has(const struct tb_draft *draft, const char *key)
{
    return tb_mapping_get(draft->mapping, key) != NULL;
}

static inline const char *tb_address_text(struct tb_draft *draft, const struct tb_addr *address)
{
    return tb_addr_format(address, draft->address_text);
}

/* rules.c */

/* TB_FAMILY_NONE for G-ACh. */
unsigned tb_encapsulation_family(const struct tb_entry *entry);
/* Checks that local-address, or else some address of the port, is of `family` (none: any). */
bool tb_check_source(struct tb_draft *draft, unsigned family);
/* The same, and fills it in: the port's nearest to `address`, or its first. */
bool tb_choose_source(struct tb_draft *draft, unsigned family);
bool tb_check_route(struct tb_draft *draft);
bool tb_check_fec(struct tb_draft *draft, bool multipoint);
/* For an entry that sends into an LSP with `depth` labels. */
bool tb_check_lsp(struct tb_draft *draft, unsigned depth);

/* rules_multipoint.c */

bool tb_finish_tail(struct tb_draft *draft);
bool tb_finish_head(struct tb_draft *draft);

/* rules_point.c */

bool tb_finish_peer(struct tb_draft *draft);
bool tb_finish_ingress(struct tb_draft *draft);
bool tb_finish_egress(struct tb_draft *draft);
