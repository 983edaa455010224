/* A path is known by its entry's name and its own, so it may change its label and its tags. */
#include "base/hash.h"
#include "client/filter.h"
#include "client/line.h"
#include "history/tracker_state.h"

#define TAGS_JSON_MAX (8 * sizeof(struct tb_tags)) /* if every byte needs an escape */

static uint64_t identity_of(const struct tb_path_info *path)
{
    char names[sizeof(path->name) + sizeof(path->path)];
    return tb_hash(names, stpcpy(stpcpy(names, path->name) + 1, path->path) - names) ?: 1;
}

static uint32_t traits_of(const struct tb_path_info *path, const struct tb_tags *tags)
{
    const uint64_t parts[] = {path->label, path->port, tb_hash(&path->group, sizeof(path->group))};
    const char *end = tags->text;
    TB_EACH_TAG (key, value, tags)
        end = strchr(value, '\0');
    return tb_hash(parts, sizeof(parts)) + tb_hash(tags->text, end - tags->text);
}

static void add_words(struct tb_line *line, const char *words)
{
    char copy[sizeof(struct tb_tags)], *rest;
    const char *separator = "";
    memcpy(copy, words, strlen(words) + 1);
    tb_line_add(line, "[");
    for (char *word = strtok_r(copy, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
        tb_line_add(line, separator);
        tb_line_quoted(line, word);
        separator = ",";
    }
    tb_line_add(line, "]");
}

static void add_tags(struct tb_line *line, const struct tb_tags *tags)
{
    TB_EACH_TAG (key, value, tags) {
        if (value[0] == '\0')
            continue;
        tb_line_add(line, line->length == 0 ? "{" : ",");
        tb_line_quoted(line, key);
        tb_line_add(line, ":");
        (strcmp(key, "via") == 0 ? add_words : tb_line_quoted)(line, value);
    }
    tb_line_add(line, line->length > 0 ? "}" : "");
}

static void describe(struct tb_tracker *tracker, enum tb_note_kind kind,
                     const struct tb_path_info *path, const struct tb_tags *tags, uint64_t time_us)
{
    char port[64], group[TB_IP_TEXT_MAX], head[TB_IP_TEXT_MAX], json[TAGS_JSON_MAX];
    struct tb_line line = tb_line_start(json, sizeof(json));
    add_tags(&line, tags);
    tb_reader_port(tracker->reader, path->port, port);
    tb_tracked_at(tracker, path->slot)->traits = traits_of(path, tags);
    tb_causes_put(tracker->model, path->slot,
                  &(struct tb_traits){path->name, port, &path->peer, tags});
    tb_backlog_add(
        tracker->backlog,
        (struct tb_note){
            .kind = kind, .slot = path->slot, .time_us = time_us, .subject.label = path->label},
        TB_TEXTS(path->name, path->path, "", port, tb_ip_text(&path->group, group),
                 tb_ip_text(&path->peer, head), json));
}

static uint32_t head_of(const struct tb_path_info *path)
{
    return tb_hash(&path->peer, sizeof(path->peer));
}

static void introduce(struct tb_tracker *tracker, const struct tb_path_info *path,
                      const struct tb_tags *tags, uint64_t time_us)
{
    tb_track_removal(tracker, path->slot, time_us);
    *tb_tracked_at(tracker, path->slot) = (struct tb_tracked){
        .identity = identity_of(path), .head = head_of(path), .status = TB_UNCONFIRMED};
    describe(tracker, TB_NOTE_SUBJECT, path, tags, time_us);
}

/* An event may come before the scan that would find its path, or even before the change is told. */
static void introduce_early(struct tb_tracker *tracker, const struct tb_event_info *event)
{
    struct tb_tags tags;
    uint64_t changed_us = tracker->scan.paths        ? tracker->scan.changed_us
                          : tracker->next_scan.paths ? tracker->next_scan.changed_us
                                                     : event->time_us;
    tb_reader_tags(tracker->reader, &event->path, &tags);
    introduce(tracker, &event->path, &tags, tb_min(changed_us, event->time_us));
}

static void follow_head(struct tb_tracker *tracker, const struct tb_path_info *path)
{
    struct tb_tracked *tracked = tb_tracked_at(tracker, path->slot);
    char head[TB_IP_TEXT_MAX];
    if (path->peer.version == 0 || tracked->head == head_of(path))
        return;
    tracked->head = head_of(path);
    tb_causes_put(tracker->model, path->slot, &(struct tb_traits){.head = &path->peer});
    tb_backlog_add(tracker->backlog, (struct tb_note){.kind = TB_NOTE_HEAD, .slot = path->slot},
                   TB_TEXTS(tb_ip_text(&path->peer, head)));
}

/* Without its last packet, it began a Detection Time before its Down. */
static struct tb_fall fall_of(const struct tb_path_info *path, bool was_up)
{
    bool admin = path->status == TB_PATH_ADMIN_DOWN;
    struct tb_fall fall = {
        .start_us = path->since_us,
        .down_us = path->since_us,
        .interval_us = path->interval_us,
        .diag = path->diag,
        .flags =
            (admin ? TB_NOTE_ADMIN : 0) | (path->flags & TB_PATH_SUSPECT ? TB_NOTE_SUSPECT : 0),
    };
    if (path->last_rx_us != 0)
        fall.start_us = tb_min(path->last_rx_us, fall.down_us);
    else if (was_up && !admin)
        fall.start_us -= tb_min(path->detection_time_us, fall.down_us);
    return fall;
}

static void follow_fall(struct tb_tracker *tracker, const struct tb_event_info *event)
{
    const struct tb_path_info *path = &event->path;
    uint8_t before = tb_tracked_at(tracker, path->slot)->status;
    struct tb_fall fall = fall_of(path, event->from == TB_PATH_UP);
    fall.fresh = event->type == TB_EVENT_PATH;
    /* Not a packet since the restart, or since the change that added it. */
    if (fall.fresh && before == TB_UNCONFIRMED && path->last_rx_us == 0 &&
        path->status == TB_PATH_DOWN)
        fall.start_us = tb_min(tb_max(tracker->watch_us, tracker->scan.changed_us), fall.down_us);
    tb_track_down(tracker, path->slot, &fall);
}

static void note_switch(struct tb_tracker *tracker, const struct tb_event_info *event)
{
    const struct tb_path_info *path = &event->path;
    tb_backlog_add(
        tracker->backlog,
        (struct tb_note){.kind = TB_NOTE_EVENT, .slot = path->slot, .time_us = event->time_us},
        TB_TEXTS("switch", path->name, "",
                 path->flags & TB_PATH_ACTIVE ? path->path : path->partner));
}

void tb_track_path_event(struct tb_tracker *tracker, const struct tb_event_info *event)
{
    const struct tb_path_info *path = &event->path;
    if (tb_tracked_at(tracker, path->slot)->identity != identity_of(path))
        introduce_early(tracker, event);
    follow_head(tracker, path);
    if (event->type == TB_EVENT_SWITCH)
        note_switch(tracker, event);
    if (event->type == TB_EVENT_SWITCH || path->flags & TB_PATH_PRESUMED)
        return;

    const struct tb_tracked *tracked = tb_tracked_at(tracker, path->slot);
    if (event->type == TB_EVENT_PATH && tracked->status != TB_UNCONFIRMED &&
        tb_tracked_is_stale(tracker, tracked))
        tb_track_missed(tracker, path->slot, event->from);
    if (path->status == TB_PATH_UP)
        tb_track_up(tracker, path->slot, path->since_us, event->time_us);
    else if (path->status == TB_PATH_UNHEARD)
        tb_track_unheard(tracker, path->slot, event->time_us, event->type != TB_EVENT_PATH);
    else
        follow_fall(tracker, event);
}

void tb_track_path_row(struct tb_tracker *tracker, const struct tb_path_info *path,
                       const struct tb_tags *tags)
{
    const struct tb_tracked *tracked = tb_tracked_at(tracker, path->slot);
    uint64_t changed_us = tracker->scan.changed_us;
    if (tracked->identity != identity_of(path))
        introduce(tracker, path, tags, changed_us);
    else if (tracked->traits != traits_of(path, tags))
        describe(tracker, TB_NOTE_TRAITS, path, tags, changed_us);

    bool is_known = tracked->status != TB_UNCONFIRMED && !tb_tracked_is_stale(tracker, tracked);
    if (is_known || path->flags & TB_PATH_PRESUMED)
        return;
    struct tb_fall fall = fall_of(path, tracked->status != TB_PATH_ADMIN_DOWN);
    fall.fresh = tracked->status == TB_PATH_UP;
    if (path->status == TB_PATH_UP)
        tb_track_up(tracker, path->slot, path->since_us, tb_max(path->since_us, tracker->watch_us));
    else if (path->status == TB_PATH_UNHEARD)
        tb_track_unheard(tracker, path->slot, changed_us, true);
    else
        tb_track_down(tracker, path->slot, &fall);
}
