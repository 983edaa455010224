/*
 * Brings sessions into line with their entries, a slice at a time, so that a change to a million
 * of them holds up no event. A sweep updates or closes those that exist; then the missing ones
 * are opened.
 */
#pragma once

#include "engine/state.h"

bool tb_reconcile_step(struct tb_engine *engine);

/* How many sessions an entry has without learning any. Takes NULL. */
uint64_t tb_configured_sessions(const struct tb_entry *config);
/* The session that the entry configures on a path, if it has one. Only heads and egresses have
 * paths. */
bool tb_configured_key(const struct tb_engine *engine, const struct tb_version *version,
                       uint32_t path, struct tb_session_key *key, uint32_t *local_discr);
