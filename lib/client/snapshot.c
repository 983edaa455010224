#include "client/snapshot.h"

static bool ends_scan(const struct tb_mapping *mapping, enum tb_record record, uint32_t *slot)
{
    if (record == TB_RECORD_BUSY && tb_mapping_liveness(mapping) == TB_DAEMON_RUNNING)
        return true;
    ++*slot;
    return record == TB_RECORD_READ;
}

enum tb_record tb_scan_sessions(const struct tb_mapping *mapping, uint32_t *slot,
                                struct tb_session_info *session)
{
    while (*slot < tb_mapping_rows(mapping)) {
        enum tb_record record = tb_mapping_row(mapping, *slot, session);
        if (ends_scan(mapping, record, slot))
            return record;
    }
    return TB_RECORD_NONE;
}

enum tb_record tb_scan_paths(const struct tb_mapping *mapping, uint32_t *slot,
                             struct tb_path_info *path, struct tb_tags *tags)
{
    while (*slot < tb_mapping_paths(mapping)) {
        enum tb_record record = tb_mapping_path(mapping, *slot, path, tags);
        if (ends_scan(mapping, record, slot))
            return record;
    }
    return TB_RECORD_NONE;
}

static enum tb_record read_ahead(struct tb_snapshot *snapshot, const struct tb_mapping *mapping,
                                 struct tb_event_info *event)
{
    *event = (struct tb_event_info){.type = TB_EVENT_SNAPSHOT};
    if (snapshot->sessions) {
        enum tb_record record = tb_scan_sessions(mapping, &snapshot->slot, &event->session);
        if (record != TB_RECORD_NONE)
            return record;
        snapshot->sessions = false;
        snapshot->slot = 0;
    }
    if (!snapshot->paths)
        return TB_RECORD_NONE;
    enum tb_record record = tb_scan_paths(mapping, &snapshot->slot, &event->path, NULL);
    event->type = TB_EVENT_PATH;
    event->from = event->path.status;
    event->snapshot = true;
    return record;
}

bool tb_snapshot_prime(struct tb_snapshot *snapshot, const struct tb_mapping *mapping)
{
    if (!snapshot->active || snapshot->holding)
        return true;
    enum tb_record record = read_ahead(snapshot, mapping, &snapshot->held);
    snapshot->holding = record == TB_RECORD_READ;
    snapshot->active = record != TB_RECORD_NONE;
    return record != TB_RECORD_BUSY;
}

bool tb_snapshot_take(struct tb_snapshot *snapshot, const struct tb_mapping *mapping,
                      struct tb_event_info *event)
{
    struct tb_event_info following;
    enum tb_record record = read_ahead(snapshot, mapping, &following);
    if (record == TB_RECORD_BUSY)
        return false;
    *event = snapshot->held;
    event->last = record == TB_RECORD_NONE;
    snapshot->active = !event->last;
    snapshot->held = following;
    return true;
}
