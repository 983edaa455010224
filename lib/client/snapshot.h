/* A walk over the tables, as events. */
#pragma once

#include "client/mapping.h"

/* One event is read ahead, so that the last can be marked. */
struct tb_snapshot {
    bool active;
    bool holding;
    bool sessions, paths; /* the tables that are still to come */
    uint32_t slot;
    struct tb_event_info held;
};

/* Each reads the first row at or after `*slot`. A dead daemon's half-written one is passed over. */
enum tb_record tb_scan_sessions(const struct tb_mapping *mapping, uint32_t *slot,
                                struct tb_session_info *session);
enum tb_record tb_scan_paths(const struct tb_mapping *mapping, uint32_t *slot,
                             struct tb_path_info *path, struct tb_tags *tags);

/* Reads the first event ahead, or ends an empty snapshot. This and the next fail if a row is busy.
 */
bool tb_snapshot_prime(struct tb_snapshot *snapshot, const struct tb_mapping *mapping);
/* The event has no `seq` or time. */
bool tb_snapshot_take(struct tb_snapshot *snapshot, const struct tb_mapping *mapping,
                      struct tb_event_info *event);
