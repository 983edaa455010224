/*
 * LSP Ping (RFC 8029, RFC 6425), and the sessions that it bootstraps (RFC 5884, RFC 9780 §4.1). It
 * belongs to the control thread, and does its work as an observer of the engine.
 */
#pragma once

#include "engine/engine.h"
#include "engine/observer.h"

struct tb_ping;

/* Its observer must be given to the engine before that first steps. */
struct tb_ping *tb_ping_create(struct tb_engine *engine, struct tb_error *error);
struct tb_observer *tb_ping_observer(struct tb_ping *ping);
/* Before the engine is destroyed, and after every command. Takes NULL. */
void tb_ping_destroy(struct tb_ping *ping);
