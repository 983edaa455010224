/* Sessions' rows in the shared table. */
#pragma once

#include "engine/state.h"

/* Those that come from a worker's report, and not from the configuration. */
#define TB_ROW_REPORTED_FLAGS                                                                      \
    (TB_ROW_SUSPECT | TB_ROW_DEMAND | TB_ROW_REMOTE_DEMAND | TB_ROW_REMOTE_INDEPENDENT)

void tb_publish_created(struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening);
/* For an opening with `saved`. Readers get no event, as nothing has happened to the session. */
void tb_publish_taken_up(struct tb_engine *engine, tb_ref ref, const struct tb_opening *opening,
                         const struct tb_status *status, struct tb_row *row);
/* After it has moved to another version. */
void tb_publish_configured(struct tb_engine *engine, tb_ref ref);
/* Gives or takes back the reason that it cannot send for want of a MAC address. */
void tb_explain_neighbor(struct tb_engine *engine, tb_ref ref);
/* Calls tb_publish_counters for every session, once in five seconds. */
void tb_publish_counters_slowly(struct tb_engine *engine);

void tb_row_apply_status(struct tb_row *row, const struct tb_status *status);
void tb_row_note_arrival(const struct tb_engine *engine, struct tb_row *row, uint64_t last_rx_ns);
void tb_count_state(struct tb_engine *engine, const struct tb_row *row, uint8_t state, int change);
/* Workers keep narrow counters. A reading that is behind the total is an older one. */
void tb_extend_counter(uint64_t *total, uint32_t reading, uint32_t mask);
