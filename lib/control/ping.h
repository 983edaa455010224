/* LSP Ping (RFC 8029, RFC 6425), and the sessions that it bootstraps (RFC 5884, RFC 9780 §4.1). */
#pragma once

#include "control/state.h"

/* Sets `engine->ping`, once the workers exist. False without memory; it is destroyed either way. */
bool tb_ping_create(struct tb_engine *engine);
void tb_ping_destroy(struct tb_engine *engine);

/* Takes what the workers heard, and sends what is due. True if more may be waiting. */
bool tb_ping_step(struct tb_engine *engine);

void tb_ping_entries_changed(struct tb_engine *engine);
/* A session was opened, or its configuration changed. */
void tb_ping_follow(struct tb_engine *engine, tb_ref ref);
/* It is leaving the directory. */
void tb_ping_forget(struct tb_engine *engine, tb_ref ref);
/*
 * A change of configuration has just closed this tail. If the announcement that opened it still
 * holds, opens another, as no packet of its head could. Sends at most two commands.
 */
void tb_ping_reopen_tail(struct tb_engine *engine, tb_ref ref);
