/* A data plane for FRR's bfdd: its sessions run here. Belongs to the control thread. */
#pragma once

#include <event2/event.h>
#include <jansson.h>

#include "base/log.h"
#include "engine/engine.h"
#include "engine/observer.h"

struct tb_frr;

/* Listens, or begins to connect, if the configuration has an address. Only this call may block. */
struct tb_frr *tb_frr_start(struct tb_engine *engine, struct event_base *events, struct tb_log log,
                            struct tb_error *error);
/* For the engine, before it next steps. */
struct tb_observer *tb_frr_observer(struct tb_frr *frr);
/* Before the event base and the engine go. Sessions stay in the engine. */
void tb_frr_stop(struct tb_frr *frr);

/* Talks to a bfdd on a connected socket, which it will close. */
void tb_frr_adopt(struct tb_frr *frr, int fd);

/* Does a bounded amount of what is due by the engine's clock. Call it after tb_engine_step. */
void tb_frr_step(struct tb_frr *frr);

/*
 * A restart keeps the links open, since bfdd takes its sessions Down when it gets a new one. Links
 * are numbered from 0.
 */

/* Describes sessions and links, and changes nothing. `descriptor` borrows the socket. */
json_t *tb_frr_save(const struct tb_frr *frr, void (*descriptor)(void *, unsigned link, int fd),
                    void *context);
/* Before tb_engine_take_up. `descriptor` gives a socket to keep, or -1. Takes NULL. */
void tb_frr_take_up(struct tb_frr *frr, json_t *saved, int (*descriptor)(void *, unsigned link),
                    void *context);
