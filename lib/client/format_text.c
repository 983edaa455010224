/* Sessions and events as lines for people. */
#include "client/line.h"

static void add_identity(struct tb_line *line, const struct tb_session_info *session)
{
    tb_line_add(line, tb_type_word(session->type));
    tb_line_add(line, " ");
    tb_line_clean(line, session->name);
    if (session->label != TB_LABEL_NONE) {
        tb_line_add(line, " label ");
        tb_line_number(line, session->label);
    }
    if (session->group.version != 0) {
        tb_line_add(line, " group ");
        tb_line_ip(line, &session->group);
    }
    if (session->peer.version != 0) {
        tb_line_add(line, " peer ");
        tb_line_ip(line, &session->peer);
    }
    tb_line_add(line, ": ");
}

static void add_state(struct tb_line *line, const struct tb_session_info *session)
{
    tb_line_add(line, tb_state_word(session->state));
    if (session->state == TB_STATE_UP)
        return;
    if (session->diag != 0) {
        tb_line_add(line, " (");
        tb_line_add(line, tb_diag_word(session->diag));
        tb_line_add(line, ")");
    }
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

size_t tb_event_text(const struct tb_event_info *event, char *text, size_t size)
{
    struct tb_line line = tb_line_start(text, size);
    tb_line_time(&line, event->time_us);
    tb_line_add(&line, " ");
    if (event->type == TB_EVENT_ALARM) {
        add_alarm(&line, event);
    } else if (event->type == TB_EVENT_LOST) {
        add_lost(&line, event);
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
