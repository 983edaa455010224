/* Sessions and events as JSON. Jansson would allocate for every field. */
#include "client/line.h"

#define KEY(name) ",\"" name "\":"

static inline void add_number(struct tb_line *line, const char *key, uint64_t number)
{
    tb_line_add(line, key);
    tb_line_number(line, number);
}

static inline void add_flag(struct tb_line *line, const char *key, bool flag)
{
    tb_line_add(line, key);
    tb_line_add(line, flag ? "true" : "false");
}

static inline void add_word(struct tb_line *line, const char *key, const char *word)
{
    tb_line_add(line, key);
    tb_line_add(line, "\"");
    tb_line_add(line, word);
    tb_line_add(line, "\"");
}

static inline void add_text(struct tb_line *line, const char *key, const char *text)
{
    tb_line_add(line, key);
    tb_line_quoted(line, text);
}

static void add_ip(struct tb_line *line, const char *key, const struct tb_ip *ip)
{
    tb_line_add(line, key);
    tb_line_add(line, ip->version == 0 ? "null" : "\"");
    tb_line_ip(line, ip);
    tb_line_add(line, ip->version == 0 ? "" : "\"");
}

static void add_why(struct tb_line *line, unsigned why)
{
    if (why != TB_WHY_NONE)
        add_word(line, KEY("why"), tb_why_word(why));
    else
        tb_line_add(line, KEY("why") "null");
}

static void add_path(struct tb_line *line, const struct tb_path_info *path)
{
    add_text(line, "\"name\":", path->name);
    add_text(line, KEY("path"), path->path);
    if (path->label != TB_LABEL_NONE)
        add_number(line, KEY("label"), path->label);
    if (path->former_label != 0)
        add_number(line, KEY("former_label"), path->former_label);
    if (path->group.version != 0)
        add_ip(line, KEY("group"), &path->group);
    add_word(line, KEY("status"), tb_path_status_word(path->status));
    add_number(line, KEY("since_us"), path->since_us);
    add_word(line, KEY("diag"), tb_diag_word(path->diag));
    add_why(line, path->why);
    add_flag(line, KEY("suspect"), path->flags & TB_PATH_SUSPECT);
    add_flag(line, KEY("presumed"), path->flags & TB_PATH_PRESUMED);
    add_flag(line, KEY("heard"), path->flags & TB_PATH_WAS_HEARD);
    if (path->peer.version != 0) {
        add_ip(line, KEY("peer"), &path->peer);
        add_number(line, KEY("last_rx_us"), path->last_rx_us);
    }
    if (path->partner[0] != '\0') {
        add_text(line, path->flags & TB_PATH_STANDBY ? KEY("standby_for") : KEY("standby"),
                 path->partner);
        add_text(line, KEY("active"), path->flags & TB_PATH_ACTIVE ? path->path : path->partner);
        add_flag(line, KEY("pair_down"), path->flags & TB_PATH_PAIR_DOWN);
    }
}

static void add_session(struct tb_line *line, const struct tb_session_info *session)
{
    add_text(line, "\"name\":", session->name);
    add_word(line, KEY("type"), tb_type_word(session->type));
    add_text(line, KEY("port"), session->port);
    if (session->label != TB_LABEL_NONE)
        add_number(line, KEY("label"), session->label);
    if (session->group.version != 0)
        add_ip(line, KEY("group"), &session->group);
    add_ip(line, KEY("peer"), &session->peer);
    add_number(line, KEY("id"), session->id);
    add_number(line, KEY("local_discriminator"), session->local_discriminator);
    add_number(line, KEY("remote_discriminator"), session->remote_discriminator);
    add_word(line, KEY("state"), tb_state_word(session->state));
    add_word(line, KEY("remote_state"), tb_state_word(session->remote_state));
    if (session->type == TB_TYPE_CLIENT)
        add_word(line, KEY("tail_status"), tb_status_word(session->tail_status));
    add_word(line, KEY("diag"), tb_diag_word(session->diag));
    add_word(line, KEY("remote_diag"), tb_diag_word(session->remote_diag));
    add_flag(line, KEY("suspect"), session->suspect);
    add_why(line, session->why);
    add_number(line, KEY("since_us"), session->since_us);
    add_number(line, KEY("detection_time_us"), session->detection_time_us);
    add_number(line, KEY("last_rx_us"), session->last_rx_us);
    add_number(line, KEY("last_down_us"), session->last_down_us);
    add_word(line, KEY("last_down_diag"), tb_diag_word(session->last_down_diag));
    add_number(line, KEY("rx_packets"), session->rx_packets);
    add_number(line, KEY("tx_packets"), session->tx_packets);
    add_number(line, KEY("flaps"), session->flaps);
    add_number(line, KEY("worker"), session->worker);
    add_number(line, KEY("configured_tx_us"), session->configured_tx_us);
    add_number(line, KEY("configured_rx_us"), session->configured_rx_us);
    add_number(line, KEY("multiplier"), session->multiplier);
    add_number(line, KEY("remote_tx_us"), session->remote_tx_us);
    add_number(line, KEY("remote_rx_us"), session->remote_rx_us);
    add_number(line, KEY("remote_multiplier"), session->remote_multiplier);
    add_number(line, KEY("tx_interval_us"), session->tx_interval_us);
    add_number(line, KEY("rx_interval_us"), session->rx_interval_us);
    add_number(line, KEY("echo_interval_us"), session->echo_interval_us);
    add_flag(line, KEY("demand"), session->demand);
    add_flag(line, KEY("remote_demand"), session->remote_demand);
    add_flag(line, KEY("remote_independent"), session->remote_independent);
    add_flag(line, KEY("authenticated"), session->authenticated);
    add_flag(line, KEY("multihop"), session->multihop);
}

size_t tb_session_json(const struct tb_session_info *session, char *text, size_t size)
{
    struct tb_line line = tb_line_start(text, size);
    tb_line_add(&line, "{");
    add_session(&line, session);
    tb_line_add(&line, "}");
    return line.length;
}

size_t tb_path_json(const struct tb_path_info *path, char *text, size_t size)
{
    struct tb_line line = tb_line_start(text, size);
    tb_line_add(&line, "{");
    add_path(&line, path);
    tb_line_add(&line, "}");
    return line.length;
}

size_t tb_event_json(const struct tb_event_info *event, char *text, size_t size)
{
    struct tb_line line = tb_line_start(text, size);
    add_word(&line, "{\"event\":", tb_event_word(event->type));
    add_number(&line, KEY("seq"), event->seq);
    add_number(&line, KEY("time_us"), event->time_us);
    if (event->type == TB_EVENT_STATE)
        add_word(&line, KEY("from"), tb_state_word(event->from));
    if (event->type == TB_EVENT_PATH) {
        add_word(&line, KEY("from"), tb_path_status_word(event->from));
        add_flag(&line, KEY("snapshot"), event->snapshot);
    }
    if (event->type == TB_EVENT_SNAPSHOT || event->type == TB_EVENT_LOST || event->snapshot)
        add_flag(&line, KEY("last"), event->last);

    if (event->type == TB_EVENT_ALARM) {
        add_text(&line, KEY("alarm"), event->alarm.id);
        add_text(&line, KEY("name"), event->alarm.name);
        add_text(&line, KEY("message"), event->alarm.message);
        add_flag(&line, KEY("cleared"), event->cleared);
    } else if (event->type == TB_EVENT_LOST) {
        add_number(&line, KEY("missed"), event->missed);
        add_flag(&line, KEY("restarted"), event->restarted);
    } else if (event->type == TB_EVENT_CHANGE) {
        add_text(&line, KEY("message"), event->alarm.message);
    } else if (event->type >= TB_EVENT_PATH) {
        tb_line_add(&line, ",");
        add_path(&line, &event->path);
    } else {
        tb_line_add(&line, ",");
        add_session(&line, &event->session);
    }
    tb_line_add(&line, "}");
    return line.length;
}
