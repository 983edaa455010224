/* The entries that are in force. */
#pragma once

#include "engine/paths.h"

/* Indexes start at 1. Removed entries keep theirs for a while, hence the slack. */
#define TB_ENTRY_INDEXES (3 * TB_ENTRIES_MAX)

/* Takes NULL. */
uint64_t tb_tail_paths(const struct tb_entry *config);

/* Makes sure of room for a new entry, after so many others that are yet to be made. */
bool tb_entry_reserve(struct tb_engine *engine, uint32_t before_it, struct tb_error *error);
/* Two entries cannot share a peer or a discriminator. A configuration sees only its own. */
bool tb_entry_check_rival(const struct tb_engine *engine, const struct tb_entry *config,
                          bool external, struct tb_error *error);
/*
 * Adds or changes an entry, or with NULL removes it. Its sessions follow in reconcile.c. The caller
 * moves its paths, and then releases the old version.
 */
struct tb_replacement tb_entry_replace(struct tb_engine *engine, const char *name,
                                       const struct tb_entry *config);

/* When a device's slowdown or MAC address changes, entries get new versions, a slice each round. */
void tb_entries_follow_devices(struct tb_engine *engine);
bool tb_entries_renew(struct tb_engine *engine);

void tb_entries_release(struct tb_engine *engine);
