/*
 * From a packet to its worker and slot. The control thread writes it, and workers read it without
 * locks: an unlinked identity stays intact until an RCU grace period has passed.
 *
 * Each port has an array of cells: one for each label, one for each multicast group (both are
 * "paths"), and some for the low bits of discriminators. A path's cell starts the chain of its
 * tails. Other sessions are found by hash, and borrow a cell only as a hint for the fast path.
 */
#pragma once

#include "base/shared.h"
#include "shard/arena.h"
#include "shard/policy.h"
#include "wire/packet.h"

#define TB_GROUP_IDS (1u << 19) /* different groups in a daemon's life */
#define TB_HINT_CELLS (1u << 19)
#define TB_PATH_COUNT (TB_LABEL_COUNT + TB_GROUP_IDS)
#define TB_CELL_COUNT (TB_PATH_COUNT + TB_HINT_CELLS)
#define TB_NO_PATH 0 /* label 0 is reserved, so this cell stays empty */

/* A session's worker and slot. 0 is none. */
typedef uint32_t tb_ref;
#define TB_SLOT_BITS 24

static inline tb_ref tb_ref_make(unsigned worker, uint32_t slot)
{
    return worker << TB_SLOT_BITS | slot;
}

static inline unsigned tb_ref_worker(tb_ref ref)
{
    return ref >> TB_SLOT_BITS;
}

static inline uint32_t tb_ref_slot(tb_ref ref)
{
    return ref & ((1u << TB_SLOT_BITS) - 1);
}

/*
 *   role      path                         discr          address
 *   tail      its path                     the head's     the head's
 *   head      its path                     its entry      our own
 *   client    the return label, in G-ACh   its head's     the tail's
 *   peer      tb_multihop_path, or 0       0              the peer's
 *   ingress   static remote discriminator  its entry      none
 *   egress    its label                    the ingress's  the ingress's
 */
struct tb_session_key {
    uint32_t path;
    uint32_t discr;
    struct tb_addr address;
    uint8_t role;
    uint16_t port; /* wide, so that the key has no padding */
};

struct tb_identity {
    struct tb_session_key key;
    uint32_t local_discr; /* 0 for a silent tail */
    uint32_t entry;
    tb_ref next_by_key, next_by_discr;
};

/* What a path is configured for: an entry, or 0, under this flag. */
#define TB_PATH_FULL (1u << 31) /* at its cap, with every head Up */
#define TB_PATH_ENTRY (TB_PATH_FULL - 1)

struct tb_directory_port {
    tb_ref *cells;
    uint32_t *paths; /* those of tails; then, for the control thread, the labels of egresses */
};

struct tb_directory {
    struct tb_directory_port *ports;
    struct tb_identity **identities;   /* by worker, then slot */
    const struct tb_policy **policies; /* by entry */
    tb_ref *by_key, *by_discr;
    uint32_t bucket_mask;
    uint64_t seed;
    struct tb_addr *groups;
    uint32_t *group_buckets; /* paths, by open addressing; never removed */
    uint32_t group_count;
    struct tb_arena *arenas;
    unsigned arena_count;
};

struct tb_directory_sizes {
    unsigned ports, workers;
    const int *nodes; /* by worker */
    uint32_t slots, entries;
};

/* For the control thread */

bool tb_directory_init(struct tb_directory *directory, struct tb_directory_sizes sizes,
                       uint64_t seed);
void tb_directory_release(struct tb_directory *directory);
/* Makes a filled-in identity visible, or no longer so. */
void tb_directory_link(struct tb_directory *directory, tb_ref ref);
void tb_directory_unlink(struct tb_directory *directory, tb_ref ref);
/* TB_NO_PATH if TB_GROUP_IDS are used up. */
uint32_t tb_directory_add_group(struct tb_directory *directory, const struct tb_addr *group);

/* For any thread */

uint64_t tb_directory_hash(const struct tb_directory *directory, const struct tb_session_key *key);
tb_ref tb_directory_find(const struct tb_directory *directory, const struct tb_session_key *key);
/* Never gives a client, which shares its head's discriminator. */
tb_ref tb_directory_find_discr(const struct tb_directory *directory, uint32_t local_discr);
uint32_t tb_directory_group_path(const struct tb_directory *directory, const struct tb_addr *group);
/* The innermost of a packet's labels that is configured on the port. */
uint32_t tb_directory_label_path(const struct tb_directory *directory, unsigned port,
                                 const struct tb_packet *packet);
/* The cell through which the fast path can reach a session; TB_NO_PATH if there is none. */
uint32_t tb_identity_cell(const struct tb_identity *identity);
/* Tells multihop sessions to one peer apart by our own address. Never 0. */
uint32_t tb_multihop_path(const struct tb_addr *local);

static inline struct tb_identity *tb_identity(const struct tb_directory *directory, tb_ref ref)
{
    return &directory->identities[tb_ref_worker(ref)][tb_ref_slot(ref)];
}

static inline uint32_t tb_hint_cell(uint32_t local_discr)
{
    return TB_PATH_COUNT + local_discr % TB_HINT_CELLS;
}

static inline tb_ref tb_directory_first_tail(const struct tb_directory *directory, unsigned port,
                                             uint32_t path)
{
    tb_ref ref = TB_OBSERVE(directory->ports[port].cells[path]);
    return ref != 0 && tb_identity(directory, ref)->key.role == TB_ROLE_TAIL ? ref : 0;
}

static inline tb_ref tb_directory_next_tail(const struct tb_directory *directory, tb_ref ref)
{
    return TB_OBSERVE(tb_identity(directory, ref)->next_by_key);
}

/* NULL for entry 0, and for one that has been removed. */
static inline const struct tb_policy *tb_directory_policy(const struct tb_directory *directory,
                                                          uint32_t entry)
{
    return TB_OBSERVE(directory->policies[entry]);
}
