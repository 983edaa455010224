/* Sessions and events as lines for people. */
#include "client/line.h"

static void add_place(struct tb_line *line, uint32_t label, const struct tb_ip *group,
                      const struct tb_ip *peer)
{
    if (label != TB_LABEL_NONE) {
        tb_line_add(line, " label ");
        tb_line_number(line, label);
    }
    if (group->version != 0) {
        tb_line_add(line, " group ");
        tb_line_ip(line, group);
    }
    if (peer->version != 0) {
        tb_line_add(line, " peer ");
        tb_line_ip(line, peer);
    }
    tb_line_add(line, ": ");
}

static void add_identity(struct tb_line *line, const struct tb_session_info *session)
{
    tb_line_add(line, tb_type_word(session->type));
    tb_line_add(line, " ");
    tb_line_clean(line, session->name);
    add_place(line, session->label, &session->group, &session->peer);
}

static void add_cause(struct tb_line *line, unsigned diag, unsigned why)
{
    if (diag != 0) {
        tb_line_add(line, " (");
        tb_line_add(line, tb_diag_word(diag));
        tb_line_add(line, ")");
    }
    tb_line_add(line, why != TB_WHY_NONE ? ", " : "");
    tb_line_add(line, tb_why_word(why));
}

/* A name that only repeats its label or group is left out. */
static void add_path_identity(struct tb_line *line, const struct tb_path_info *path)
{
    char plain[sizeof(path->path)];
    struct tb_line place = tb_line_start(plain, sizeof(plain));
    if (path->label != TB_LABEL_NONE)
        tb_line_number(&place, path->label);
    else
        tb_line_ip(&place, &path->group);
    tb_line_add(line, "path ");
    tb_line_clean(line, path->name);
    if (strcmp(plain, path->path) != 0) {
        tb_line_add(line, " ");
        tb_line_clean(line, path->path);
    }
    add_place(line, path->label, &path->group, &path->peer);
}

static void add_status(struct tb_line *line, const struct tb_path_info *path)
{
    tb_line_add(line, tb_path_status_word(path->status));
    add_cause(line, path->status == TB_PATH_DOWN ? path->diag : 0, path->why);
    if (path->flags & TB_PATH_SUSPECT)
        tb_line_add(line, ", suspect");
    if (path->flags & TB_PATH_PAIR_DOWN)
        tb_line_add(line, ", neither of its pair is up");
}

static void add_path_event(struct tb_line *line, const struct tb_event_info *event)
{
    const struct tb_path_info *path = &event->path;
    add_path_identity(line, path);
    if (event->type == TB_EVENT_SWITCH) {
        tb_line_add(line, path->flags & TB_PATH_ACTIVE ? "switch back from " : "switch to ");
        tb_line_clean(line, path->partner);
        return;
    }
    if (event->from != path->status) {
        tb_line_add(line, tb_path_status_word(event->from));
        tb_line_add(line, " -> ");
    }
    add_status(line, path);
}

static void add_state(struct tb_line *line, const struct tb_session_info *session)
{
    tb_line_add(line, tb_state_word(session->state));
    if (session->state == TB_STATE_UP)
        return;
    add_cause(line, session->diag, session->why);
    if (session->type == TB_TYPE_CLIENT) {
        tb_line_add(line, ", ");
        tb_line_add(line, tb_status_word(session->tail_status));
    }
    if (session->remote_state == TB_STATE_ADMIN_DOWN)
        tb_line_add(line, ", remote admin-down");
    if (session->suspect && session->state == TB_STATE_DOWN)
        tb_line_add(line, ", suspect");
}

static void add_alarm(struct tb_line *line, const struct tb_event_info *event)
{
    tb_line_add(line, event->cleared ? "cleared " : "alarm ");
    tb_line_clean(line, event->alarm.id);
    if (event->alarm.name[0] != '\0')
        tb_line_add(line, " ");
    tb_line_clean(line, event->alarm.name);
    if (event->alarm.message[0] != '\0')
        tb_line_add(line, ": ");
    tb_line_clean(line, event->alarm.message);
}

static void add_lost(struct tb_line *line, const struct tb_event_info *event)
{
    if (event->restarted) {
        tb_line_add(line, "lost track: treebeatd has restarted");
        return;
    }
    tb_line_add(line, "lost ");
    tb_line_number(line, event->missed);
    tb_line_add(line, " events: this reader fell behind");
}

size_t tb_session_text(const struct tb_session_info *session, char *text, size_t size)
{
    struct tb_line line = tb_line_start(text, size);
    add_identity(&line, session);
    add_state(&line, session);
    return line.length;
}

size_t tb_path_text(const struct tb_path_info *path, char *text, size_t size)
{
    struct tb_line line = tb_line_start(text, size);
    add_path_identity(&line, path);
    add_status(&line, path);
    return line.length;
}

size_t tb_event_text(const struct tb_event_info *event, char *text, size_t size)
{
    struct tb_line line = tb_line_start(text, size);
    tb_line_time(&line, event->time_us);
    tb_line_add(&line, " ");
    if (event->type == TB_EVENT_ALARM) {
        add_alarm(&line, event);
    } else if (event->type == TB_EVENT_LOST) {
        add_lost(&line, event);
    } else if (event->type == TB_EVENT_CHANGE) {
        tb_line_clean(&line, event->alarm.message);
    } else if (event->type >= TB_EVENT_PATH) {
        add_path_event(&line, event);
    } else if (event->type == TB_EVENT_STATE) {
        add_identity(&line, &event->session);
        tb_line_add(&line, tb_state_word(event->from));
        tb_line_add(&line, " -> ");
        add_state(&line, &event->session);
    } else {
        add_identity(&line, &event->session);
        tb_line_add(&line, tb_event_word(event->type));
        tb_line_add(&line, ", ");
        add_state(&line, &event->session);
    }
    return line.length;
}
