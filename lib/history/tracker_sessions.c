/* Sessions that belong to no path. A head hears nothing, and so cannot fail. */
#include "client/line.h"
#include "history/tracker_state.h"

#define HANDSHAKE_US 10000000

static bool is_tracked(const struct tb_session_info *session)
{
    return session->type != TB_TYPE_TAIL && session->type != TB_TYPE_HEAD;
}

static uint32_t slot_of(const struct tb_session_info *session)
{
    return TB_SUBJECT_SESSION + session->slot;
}

static void introduce(struct tb_tracker *tracker, const struct tb_session_info *session,
                      uint64_t time_us)
{
    char group[TB_IP_TEXT_MAX], peer[TB_IP_TEXT_MAX];
    uint32_t slot = slot_of(session);
    if (tb_tracked_at(tracker, slot)->identity == session->id)
        return;
    tb_track_removal(tracker, slot, time_us);
    *tb_tracked_at(tracker, slot) =
        (struct tb_tracked){.identity = session->id, .status = TB_UNCONFIRMED};
    tb_causes_put(tracker->model, slot,
                  &(struct tb_traits){session->name, session->port, &session->peer, NULL});
    uint32_t discriminator = session->type == TB_TYPE_EGRESS ? session->remote_discriminator : 0;
    tb_backlog_add(tracker->backlog,
                   (struct tb_note){.kind = TB_NOTE_SUBJECT,
                                    .slot = slot,
                                    .time_us = time_us,
                                    .subject = {session->label, discriminator}},
                   TB_TEXTS(session->name, "", tb_type_word(session->type), session->port,
                            tb_ip_text(&session->group, group), tb_ip_text(&session->peer, peer),
                            ""));
}

static struct tb_fall fall_of(const struct tb_session_info *session, uint64_t down_us, bool was_up)
{
    bool admin =
        session->state == TB_STATE_ADMIN_DOWN || session->remote_state == TB_STATE_ADMIN_DOWN;
    struct tb_fall fall = {down_us, down_us, .diag = session->diag, .fresh = was_up,
                           .flags = admin ? TB_NOTE_ADMIN | TB_NOTE_IF_HEARD : 0};
    if (admin || !was_up)
        return fall;
    fall.flags |= session->suspect ? TB_NOTE_SUSPECT : 0;
    /* In Demand mode the last packet may be hours old, and the session was well long after it. */
    uint64_t silence_us = down_us - tb_min(session->last_rx_us, down_us);
    bool timely = silence_us <= 2 * session->detection_time_us || session->suspect;
    fall.start_us -= timely ? silence_us : session->detection_time_us;
    fall.interval_us = timely ? session->rx_interval_us : 0;
    return fall;
}

/* It has a while to come up: a handshake is no outage. */
static void await(struct tb_tracker *tracker, uint32_t slot, uint64_t time_us)
{
    struct tb_tracked *tracked = tb_tracked_at(tracker, slot);
    if (tracked->awaited)
        return;
    tracked->awaited = true;
    tracked->awaited_us = time_us;
    tracker->awaiting = true;
}

static void follow(struct tb_tracker *tracker, const struct tb_session_info *session,
                   uint64_t time_us)
{
    uint32_t slot = slot_of(session);
    uint8_t before = tb_tracked_at(tracker, slot)->status;
    /* A tail that only speaks when it has lost the tree has had no client session before. */
    bool lost_tree = session->type == TB_TYPE_CLIENT && session->tail_status == TB_STATUS_LOST_TREE;
    struct tb_fall fall = fall_of(session, time_us, before == TB_PATH_UP || lost_tree);
    bool admin = fall.flags & TB_NOTE_ADMIN;
    if (session->state == TB_STATE_UP || admin || lost_tree)
        tb_tracked_at(tracker, slot)->awaited = false;

    if (session->state == TB_STATE_UP)
        tb_track_up(tracker, slot, time_us, time_us);
    else if (admin || lost_tree || before == TB_PATH_UP)
        tb_track_down(tracker, slot, &fall);
    else if (before != TB_PATH_DOWN)
        await(tracker, slot, time_us);
}

void tb_track_session_event(struct tb_tracker *tracker, const struct tb_event_info *event)
{
    const struct tb_session_info *session = &event->session;
    uint32_t slot = slot_of(session);
    if (!is_tracked(session))
        return;
    if (event->type == TB_EVENT_REMOVED) {
        tb_track_removal(tracker, slot, event->time_us);
        return;
    }
    introduce(tracker, session, event->time_us);
    const struct tb_tracked *tracked = tb_tracked_at(tracker, slot);
    if (event->type == TB_EVENT_STATE && event->from == TB_STATE_UP)
        tb_track_missed(tracker, slot, TB_PATH_UP);
    else if (tracked->status == TB_PATH_UP && tb_tracked_is_stale(tracker, tracked))
        tb_track_missed(tracker, slot,
                        event->from == TB_STATE_ADMIN_DOWN ? TB_PATH_ADMIN_DOWN : TB_PATH_DOWN);
    follow(tracker, session, event->time_us);
}

void tb_track_session_row(struct tb_tracker *tracker, const struct tb_session_info *session)
{
    if (!is_tracked(session)) {
        tb_track_removal(tracker, slot_of(session), tracker->scan.changed_us);
        return;
    }
    introduce(tracker, session, tracker->scan.changed_us);
    follow(tracker, session, session->since_us);
}

void tb_track_awaited_sessions(struct tb_tracker *tracker)
{
    tracker->awaiting = false;
    for (uint32_t i = 0; i < tracker->sessions.count; i++) {
        struct tb_tracked *tracked = &tracker->sessions.items[i];
        if (tracked->identity == 0 || !tracked->awaited)
            continue;
        uint64_t since_us = tracked->awaited_us;
        tracked->awaited = tracker->now_us < since_us + HANDSHAKE_US;
        tracker->awaiting |= tracked->awaited;
        if (!tracked->awaited)
            tb_track_down(tracker, TB_SUBJECT_SESSION + i,
                          &(struct tb_fall){since_us, tracker->now_us, .flags = TB_NOTE_IF_HEARD});
    }
}
