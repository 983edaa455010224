/* Opening, changing and closing sessions. What other folders may do too is in actions.h. */
#pragma once

#include "engine/state.h"

/* These need tb_can_command. */

/* 0, with an alarm, if there is no room. */
tb_ref tb_session_open(struct tb_engine *engine, struct tb_version *version,
                       const struct tb_opening *opening);
void tb_session_update(struct tb_engine *engine, tb_ref ref, struct tb_version *version);
/* It says goodbye first, if its role has one. */
void tb_session_close(struct tb_engine *engine, tb_ref ref);
/* Closes a client that `version` does not list, once it has told its tail the head's Min RX. */
void tb_session_release_tail(struct tb_engine *engine, tb_ref client, struct tb_version *version);

/* These need no room for commands. */

/* Its worker has reported that it is finished. */
void tb_session_forget(struct tb_engine *engine, tb_ref ref);
/* One of a head's clients has gone, or will not be created after all. */
void tb_session_lose_client(struct tb_engine *engine, tb_ref head);
void tb_sessions_reclaim(struct tb_engine *engine);

/* Of those with a queue on the port's device, the worker with the fewest sessions. */
unsigned tb_choose_worker(const struct tb_engine *engine, unsigned port);
