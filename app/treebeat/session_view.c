#include "session_view.h"

#include <stdarg.h>

#include "client/common.h"
#include "client/line.h"
#include "path_view.h"

#define FIELD_WIDTH 18

static const struct {
    const char *brief, *meaning;
} statuses[] = {
    [TB_STATUS_NEVER_ANSWERED] = {"never answered",
                                  "the tail is configured, but has not been heard from"},
    [TB_STATUS_RECEIVING] = {"receiving", "the tail said that it receives the tree"},
    [TB_STATUS_LOST_TREE] = {"lost the tree", "the tail said that it lost the tree"},
    [TB_STATUS_NO_ANSWER] = {"did not answer",
                             "the tail did not answer, which proves nothing about the tree"},
};

const char *status_brief(unsigned tail_status)
{
    return tail_status < TB_COUNT(statuses) ? statuses[tail_status].brief : "unknown";
}

const char *status_meaning(unsigned tail_status)
{
    return tail_status < TB_COUNT(statuses) ? statuses[tail_status].meaning : "unknown";
}

enum tone session_tone(const struct tb_session_info *session)
{
    if (session->state == TB_STATE_UP)
        return TONE_GOOD;
    return session->state == TB_STATE_DOWN ? TONE_BAD : TONE_WARNING;
}

enum tone event_tone(const struct tb_event_info *event)
{
    if (event->type == TB_EVENT_STATE)
        return session_tone(&event->session);
    if (event->type == TB_EVENT_PATH)
        return path_tone(tb_path_status_word(event->path.status));
    bool notable = event->type == TB_EVENT_ALARM || event->type == TB_EVENT_LOST ||
                   event->type == TB_EVENT_SWITCH;
    return notable && !event->cleared ? TONE_WARNING : TONE_PLAIN;
}

void session_table_start(struct table *table)
{
    static const struct column columns[] = {
        {.title = "NAME", .elastic = true},
        {.title = "TYPE"},
        {.title = "STATE"},
        {.title = "PATH"},
        {.title = "PEER"},
        {.title = "DETECT", .right = true},
        {.title = "FLAPS", .right = true},
        {.title = "SINCE", .right = true},
        {.title = "WHY"},
    };
    table_start(table, columns, TB_COUNT(columns));
}

static struct phrase timer(uint64_t interval_us)
{
    return interval_us == 0 ? phrase("-") : phrase_duration(interval_us);
}

static const char *why(const struct tb_session_info *session)
{
    if (session->type == TB_TYPE_CLIENT)
        return status_brief(session->tail_status);
    if (session->why != TB_WHY_NONE)
        return tb_why_word(session->why);
    if (session->state == TB_STATE_DOWN && session->suspect)
        return "suspect";
    return session->state == TB_STATE_UP || session->diag == 0 ? "" : tb_diag_word(session->diag);
}

void session_table_row(struct table *table, const struct tb_session_info *session)
{
    struct phrase path =
        session->label != TB_LABEL_NONE ? phrase("%u", session->label) : phrase_ip(&session->group);
    table_row(
        table, session_tone(session),
        (const char *[]){session->name, tb_type_word(session->type), tb_state_word(session->state),
                         path.text, phrase_ip(&session->peer).text,
                         timer(session->detection_time_us).text, phrase_count(session->flaps).text,
                         phrase_since(session->since_us).text, why(session)});
}

static PRINTF_LIKE(2) void field(const char *name, const char *format, ...)
{
    char value[512];
    va_list args;
    va_start(args, format);
    vsnprintf(value, sizeof(value), format, args);
    va_end(args);
    say(TONE_PLAIN, FIELD_WIDTH, "  %-*s%s", FIELD_WIDTH - 2, name, value);
}

static struct phrase moment(uint64_t time_us)
{
    uint64_t now_us = tb_epoch_us();
    if (time_us == 0)
        return phrase("never");
    return phrase("%s (%s ago)", phrase_time(time_us).text,
                  phrase_age(now_us > time_us ? now_us - time_us : 0).text);
}

static const char *diag_meaning(unsigned diag)
{
    static const char *const meanings[] = {
        "no reason was given",
        "no packet came for a Detection Time",
        "our Echo packets did not come back",
        "the other end said that it was Down",
        "the forwarding plane was reset",
        "the path or its link was down",
        "a path joined to this one was down",
        "it was disabled or removed",
        "the return direction of a joined path was down",
    };
    return diag < TB_COUNT(meanings) ? meanings[diag]
                                     : "a diagnostic that RFC 5880 does not define";
}

static void print_timer_row(const char *name, uint32_t tx_us, uint32_t rx_us, unsigned multiplier)
{
    field(name, "tx %-10s rx %s%s", timer(tx_us).text,
          multiplier == 0 ? timer(rx_us).text : phrase("%-10s", timer(rx_us).text).text,
          multiplier == 0 ? "" : phrase(" multiplier %u", multiplier).text);
}

static void print_modes(const struct tb_session_info *session)
{
    const char *modes[] = {
        session->multihop ? "multihop" : NULL,
        session->authenticated ? "authenticated" : NULL,
        session->demand ? "Demand" : NULL,
        session->remote_demand ? "remote Demand" : NULL,
        session->remote_independent ? "remote is independent of its control plane" : NULL,
    };
    char text[256];
    struct tb_line line = tb_line_start(text, sizeof(text));
    for (size_t i = 0; i < TB_COUNT(modes); i++) {
        if (modes[i] == NULL)
            continue;
        tb_line_add(&line, line.length > 0 ? ", " : "");
        tb_line_add(&line, modes[i]);
    }
    if (line.length > 0)
        field("Modes", "%s", text);
}

void session_print_detail(const struct tb_session_info *session)
{
    char title[TB_LINE_MAX];
    tb_session_text(session, title, sizeof(title));
    say(session_tone(session), 4, "%s", title);
    if (session->type == TB_TYPE_CLIENT)
        field("Tail", "%s", status_meaning(session->tail_status));
    field("Since", "%s", moment(session->since_us).text);
    field("Port", "%s, worker %u", session->port, session->worker);
    field("Local", "%s, diagnostic %s, discriminator %u", tb_state_word(session->state),
          tb_diag_word(session->diag), session->local_discriminator);
    if (session->type != TB_TYPE_HEAD)
        field("Remote", "%s, diagnostic %s, discriminator %u", tb_state_word(session->remote_state),
              tb_diag_word(session->remote_diag), session->remote_discriminator);
    print_timer_row("Configured", session->configured_tx_us, session->configured_rx_us,
                    session->multiplier);
    print_timer_row("Remote timers", session->remote_tx_us, session->remote_rx_us,
                    session->remote_multiplier);
    print_timer_row("Negotiated", session->tx_interval_us, session->rx_interval_us, 0);
    field("Detection time", "%s", timer(session->detection_time_us).text);
    if (session->echo_interval_us != 0)
        field("Echo", "every %s", timer(session->echo_interval_us).text);
    print_modes(session);
    field("Packets", "%s received, %s sent", phrase_count(session->rx_packets).text,
          phrase_count(session->tx_packets).text);
    field("Last received", "%s", moment(session->last_rx_us).text);
    field("Flaps", "%s", phrase_count(session->flaps).text);
    field("Last Down", "%s", moment(session->last_down_us).text);
    if (session->last_down_us != 0)
        field("Because", "%s: %s%s", tb_diag_word(session->last_down_diag),
              diag_meaning(session->last_down_diag),
              session->suspect ? "; suspect, as this host was losing packets" : "");
}
