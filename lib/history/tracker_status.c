/* Changes of status, of paths and sessions alike, and the incidents that they make. */
#include "base/alloc.h"
#include "history/tracker_state.h"

struct tb_tracked *tb_tracked_at(struct tb_tracker *tracker, uint32_t slot)
{
    struct tb_tracked_table *table =
        slot >= TB_SUBJECT_SESSION ? &tracker->sessions : &tracker->paths;
    size_t index = slot & ~TB_SUBJECT_SESSION;
    table->items = tb_grow(table->items, &table->capacity, index + 1, sizeof(*table->items));
    while (table->count <= index)
        table->items[table->count++] = (struct tb_tracked){0};
    return &table->items[index];
}

bool tb_tracked_is_stale(const struct tb_tracker *tracker, const struct tb_tracked *tracked)
{
    return tracked->losses != (uint8_t)tracker->losses;
}

/* Returns whether that is news. */
static bool set_status(struct tb_tracker *tracker, uint32_t slot, enum tb_path_status status)
{
    struct tb_tracked *tracked = tb_tracked_at(tracker, slot);
    bool changed = tracked->status != status;
    tracked->status = status;
    tracked->losses = tracker->losses;
    tb_causes_set_up(tracker->model, slot, status == TB_PATH_UP);
    return changed;
}

void tb_track_up(struct tb_tracker *tracker, uint32_t slot, uint64_t since_us, uint64_t time_us)
{
    struct tb_note note = {
        .kind = TB_NOTE_UP, .slot = slot, .time_us = time_us, .up.since_us = since_us};
    tb_headlines_end(tracker->headlines, slot, true, time_us);
    if (set_status(tracker, slot, TB_PATH_UP))
        tb_backlog_add(tracker->backlog, note, NULL);
}

void tb_track_down(struct tb_tracker *tracker, uint32_t slot, const struct tb_fall *fall)
{
    bool admin = fall->flags & TB_NOTE_ADMIN;
    if (!set_status(tracker, slot, admin ? TB_PATH_ADMIN_DOWN : TB_PATH_DOWN))
        return;
    struct tb_note note = {
        .kind = TB_NOTE_DOWN,
        .flags = fall->flags,
        .slot = slot,
        .time_us = fall->down_us,
        .down = {.start_us = fall->start_us, .outage = ++tracker->outages, .diag = fall->diag},
    };
    struct tb_onset onset = {tracker->outages, slot,          fall->interval_us,
                             fall->start_us,   fall->down_us, fall->flags & TB_NOTE_SUSPECT};
    if (admin) {
        tb_headlines_end(tracker->headlines, slot, false, fall->down_us);
    } else if (fall->fresh) {
        note.down.incident = tb_incidents_add(tracker->incidents, &onset);
        tb_headlines_begin(tracker->headlines, &onset);
        tracker->settled_us = tracker->unsettled ? tracker->settled_us : tracker->now_us;
        tracker->unsettled = true;
    } else if (slot < TB_SUBJECT_SESSION) {
        tb_headlines_find(tracker->headlines, &onset, tracker->now_us);
    }
    tb_backlog_add(tracker->backlog, note, NULL);
}

void tb_track_unheard(struct tb_tracker *tracker, uint32_t slot, uint64_t time_us, bool found)
{
    struct tb_note note = {.kind = TB_NOTE_UNHEARD,
                           .flags = found ? TB_NOTE_FOUND : 0,
                           .slot = slot,
                           .time_us = time_us};
    tb_headlines_end(tracker->headlines, slot, false, time_us);
    if (set_status(tracker, slot, TB_PATH_UNHEARD))
        tb_backlog_add(tracker->backlog, note, NULL);
}

void tb_track_missed(struct tb_tracker *tracker, uint32_t slot, enum tb_path_status status)
{
    uint64_t time_us = tracker->watch_us;
    if (status == TB_PATH_UP)
        tb_track_up(tracker, slot, time_us, time_us);
    else if (status != TB_PATH_UNHEARD)
        tb_track_down(tracker, slot,
                      &(struct tb_fall){time_us, time_us,
                                        .flags = status == TB_PATH_ADMIN_DOWN ? TB_NOTE_ADMIN : 0});
}

void tb_track_removal(struct tb_tracker *tracker, uint32_t slot, uint64_t time_us)
{
    const struct tb_tracked_table *table =
        slot >= TB_SUBJECT_SESSION ? &tracker->sessions : &tracker->paths;
    size_t index = slot & ~TB_SUBJECT_SESSION;
    if (index >= table->count || table->items[index].identity == 0)
        return;
    if (tracker->unsettled && table->items[index].status == TB_PATH_DOWN)
        tb_track_settle(tracker); /* while the model still has its traits */
    table->items[index].identity = 0;
    tb_headlines_end(tracker->headlines, slot, false, time_us);
    tb_causes_remove(tracker->model, slot);
    tb_backlog_add(tracker->backlog,
                   (struct tb_note){.kind = TB_NOTE_REMOVED, .slot = slot, .time_us = time_us},
                   NULL);
}

static void note_move(void *tracker, uint64_t outage, uint64_t incident)
{
    struct tb_backlog *backlog = ((struct tb_tracker *)tracker)->backlog;
    tb_backlog_add(
        backlog,
        (struct tb_note){.kind = TB_NOTE_MOVED, .down = {.outage = outage, .incident = incident}},
        NULL);
}

static void note_incident(void *context, const struct tb_incident *incident)
{
    struct tb_tracker *tracker = context;
    struct tb_backlog *backlog = tracker->backlog;
    const struct tb_diagnosis *diagnosis = &incident->diagnosis;
    tb_headlines_take(tracker->headlines, incident);
    tb_backlog_add(backlog,
                   (struct tb_note){.kind = TB_NOTE_INCIDENT,
                                    .time_us = incident->start_us,
                                    .incident = {incident->id, diagnosis->unexplained}},
                   NULL);
    for (uint32_t i = 0; i < diagnosis->count; i++) {
        const struct tb_cause *cause = &diagnosis->causes[i];
        tb_backlog_add(backlog,
                       (struct tb_note){
                           .kind = TB_NOTE_CAUSE,
                           .cause = {incident->id, i + 1, cause->failure, cause->down, cause->of}},
                       TB_TEXTS(cause->tag, cause->value));
    }
}

void tb_track_settle(struct tb_tracker *tracker)
{
    tb_incidents_settle(tracker->incidents, tracker->now_us,
                        &(struct tb_incidents_observer){note_move, note_incident, tracker});
    tracker->settled_us = tracker->now_us;
    tracker->unsettled = false;
}
