/* The control socket, for our own programs, which want its answers parsed. */
#pragma once

#include <jansson.h>

#include "client/treebeat.h"

#define TB_CALL_SOCKET "control.sock"
#define TB_STATUS_SOCKET "status.sock" /* for any user: only stats, paths and refresh */
#define TB_CALL_LINE_MAX (64 << 20)

/* Like tb_call_next. `*value` is borrowed until the next use of `call`. */
enum tb_call_step tb_call_next_value(struct tb_call *call, int timeout_ms, json_t **value,
                                     struct tb_problem *problem);

/* Whether the failure just returned is the daemon's own answer, and not a lack of one. */
bool tb_call_was_refused(const struct tb_call *call);
