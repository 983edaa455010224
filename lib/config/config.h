/* The configuration, validated. Its entries never change: an edit (edit.h) puts in others. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"
#include "config/model.h"

/* On a mistake these return NULL, with "FILE:LINE: cause" in `error`, which never has a secret. */
struct tb_config *tb_config_load(const char *path, struct tb_error *error);
struct tb_config *tb_config_parse(const char *text, size_t size, const char *file_name,
                                  struct tb_error *error);
void tb_config_free(struct tb_config *config);

/* Of what loads but is probably not meant, as "FILE:LINE: cause"; NULL after the last. */
const char *tb_config_warning(const struct tb_config *config, unsigned index);

const struct tb_entry *tb_config_find(const struct tb_config *config, const char *name);

/* An entry outlives its configuration while it is held, by any thread. */
const struct tb_entry *tb_entry_hold(const struct tb_entry *entry);
void tb_entry_release(const struct tb_entry *entry);
/* Compares what they mean, secrets included, and not where or how they were written. */
bool tb_entry_equal(const struct tb_entry *a, const struct tb_entry *b);

/*
 * An entry with the role's defaults and no paths, held once, for a caller to fill in; NULL without
 * memory. Its last release passes its arrays to free().
 */
struct tb_entry *tb_entry_create(enum tb_role role, const char *name);

/* A path's place among the entry's, in the order written; false if it is not one of them. */
bool tb_entry_label_index(const struct tb_entry *entry, uint32_t label, uint32_t *index);
uint32_t tb_entry_label_at(const struct tb_entry *entry, uint32_t index);
bool tb_labels_contain(const struct tb_labels *labels, uint32_t label);

/* What is known of one of an entry's paths. Without an inventory, nothing. */
struct tb_path_facts {
    const char *name; /* NULL: its label or group is */
    const char *tags; /* each key and value, terminated */
    size_t tags_size;
    const struct tb_addr *head; /* NULL: any */
    uint32_t partner;           /* the index of the other of its pair, or TB_NO_INDEX */
    bool standby;
};

struct tb_path_facts tb_entry_path_facts(const struct tb_entry *entry, uint32_t index);
/* By its name, which without an inventory is its label or group. TB_NO_INDEX if it has none such.
 */
uint32_t tb_entry_path_named(const struct tb_entry *entry, const char *name);
/* The inventory's, or else the entry's counted up. 0, or false, for none. */
uint32_t tb_entry_discriminator_at(const struct tb_entry *entry, uint32_t index);
bool tb_entry_fec_at(const struct tb_entry *entry, uint32_t index, struct tb_fec *fec);
bool tb_entry_has_fec(const struct tb_entry *entry, uint32_t index, const struct tb_fec *fec);
/* Whether the FECs are the inventory's, and so form no range. */
bool tb_entry_lists_fecs(const struct tb_entry *entry);
/* Whether one of those is `fec`. */
bool tb_entry_lists_fec(const struct tb_entry *entry, const struct tb_fec *fec);
/* What a head sends from, and the diagnostic that it sends while Up. */
const struct tb_addr *tb_entry_source_at(const struct tb_entry *entry, uint32_t index);
uint8_t tb_entry_diag_at(const struct tb_entry *entry, uint32_t index);

/* The most sessions that the entry can have. */
uint64_t tb_entry_session_limit(const struct tb_entry *entry);

/* False, naming them, if `next` changes settings outside keys and entries: those need a restart. */
bool tb_config_can_follow(const struct tb_config *running, const struct tb_config *next,
                          struct tb_error *error);

/*
 * The port's address from which to talk to `remote`: one on its subnet, else the first of its
 * family and scope. NULL if there is none.
 */
const struct tb_addr *tb_port_source(const struct tb_port_config *port,
                                     const struct tb_addr *remote);
/* The neighbour through which `remote` is reached: a gateway if it is off the link and the port has
 * one, else itself. */
const struct tb_addr *tb_port_next_hop(const struct tb_port_config *port,
                                       const struct tb_addr *remote);
bool tb_port_has_address(const struct tb_port_config *port, const struct tb_addr *address);
bool tb_port_has_subnet(const struct tb_port_config *port, const struct tb_addr *remote);
/* Whether it has no subnet of that family: at most a /32, a /128 or link-local addresses. */
bool tb_port_is_unnumbered(const struct tb_port_config *port, unsigned family);
/* Whether its subnets or its `neighbors` show `remote` to be on the link. */
bool tb_port_knows_neighbor(const struct tb_port_config *port, const struct tb_addr *remote);
/* Whether `remote` can be named as a neighbour. On an unnumbered link, any address can. */
bool tb_port_is_neighbor(const struct tb_port_config *port, const struct tb_addr *remote);
/* Whether it knows `remote` as a neighbour, or has a gateway to it. */
bool tb_port_has_route(const struct tb_port_config *port, const struct tb_addr *remote);
