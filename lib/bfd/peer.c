/* A point-to-point session (RFC 5880 §6). */
#include "bfd/peer.h"

#include <string.h>

#define GOODBYES 3
#define GOODBYE_US (3 * TB_SECOND_US)

/* On leaving Demand mode this lasts until the Final: only then is the remote sending again. */
static bool is_judged_by_polls(const struct tb_bfd_session *session)
{
    return session->peer.demand_sent || session->peer.demand_acked;
}

/* §6.1. The ends of an LSP are passive too: they find sessions by Your Discriminator alone. */
static bool may_send(const struct tb_bfd_session *session)
{
    return session->remote_discr || (session->role == TB_ROLE_PEER && !session->params->passive);
}

/* §6.8.7 */
static bool is_periodic(const struct tb_bfd_session *session)
{
    return may_send(session) && session->remote_min_rx_us != 0 &&
           (session->peer.polling || !tb_remote_demands(session));
}

static struct tb_bfd_control packet(const struct tb_bfd_session *session)
{
    const struct tb_bfd_peer *peer = &session->peer;
    struct tb_bfd_control control = tb_session_packet(session, peer->tx_us, peer->rx_us);
    if (peer->demand_sent && session->remote_state == TB_UP)
        control.flags |= TB_FLAG_DEMAND;
    /* A neighbour's Echo does not slow with our timers, so it is stopped for a pause. */
    if (session->role == TB_ROLE_PEER && session->pause_s == 0)
        control.required_min_echo_rx_us = session->params->echo_rx_us;
    return control;
}

void tb_peer_speak(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    session->peer.urgent = true;
    session->next_tx_ns = tb_min(session->next_tx_ns, now.ns);
}

static void set_state(struct tb_bfd_session *session, enum tb_bfd_state state,
                      enum tb_bfd_diag diag, struct tb_bfd_now now)
{
    struct tb_bfd_peer *peer = &session->peer;
    if (state == TB_UP)
        peer->next_echo_ns = now.ns;
    else if (session->state == TB_UP) /* silence that we had asked for does not count */
        peer->quiet_ns = is_judged_by_polls(session) ? now.ns : 0;
    session->state = state;
    session->diag = diag;
    peer->echoes.sent = 0;
    peer->notifying = false;
    peer->packets_left = session->params->multiplier;
    tb_negotiation_reset(session);
    tb_peer_speak(session, now);
}

void tb_peer_init(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    struct tb_bfd_peer *peer = &session->peer;
    session->remote_min_rx_us = 1; /* §6.8.1 */
    peer->static_remote = !session->learnt && session->remote_discr;
    peer->quiet_ns = now.ns;
    peer->packets_left = session->params->multiplier;
    tb_negotiation_reset(session);
    session->next_tx_ns += tb_random_below(now.random, peer->tx_us * TB_US);
}

static bool contents_differ(const struct tb_bfd_params *a, const struct tb_bfd_params *b)
{
    return a->multiplier != b->multiplier || a->echo_rx_us != b->echo_rx_us || a->diag != b->diag ||
           a->independent != b->independent;
}

void tb_peer_configure(struct tb_bfd_session *session, const struct tb_bfd_params *old,
                       struct tb_bfd_now now)
{
    const struct tb_bfd_params *params = session->params;
    if (params->disabled && session->state != TB_ADMIN_DOWN) { /* §6.8.16 */
        set_state(session, TB_ADMIN_DOWN, TB_DIAG_ADMIN_DOWN, now);
    } else if (!params->disabled && session->state == TB_ADMIN_DOWN) {
        /* Down with diagnostic 7 would ask an egress to remove the session (RFC 7726 §2.3). */
        set_state(session, TB_DOWN, TB_DIAG_NONE, now);
        session->peer.quiet_ns = now.ns;
    } else if (session->state == TB_UP) {
        session->diag = params->diag; /* §6.8.17 */
        if (contents_differ(old, params))
            tb_poll_for_change(session);
        if (old->echo_tx_us != params->echo_tx_us) {
            session->peer.echoes.sent = 0;
            session->peer.next_echo_ns = now.ns;
        }
    } else {
        tb_negotiation_reset(session);
        tb_session_hasten(session, tb_negotiated_tx_us(session), now);
    }
}

void tb_peer_say_goodbye(struct tb_bfd_session *session, enum tb_bfd_state state, uint8_t packets,
                         uint32_t within_us, struct tb_bfd_now now)
{
    set_state(session, state, TB_DIAG_ADMIN_DOWN, now);
    uint32_t room = is_periodic(session) ? within_us / tb_negotiated_tx_us(session) : 0;
    session->peer.packets_left = tb_min(packets, 1 + room);
    session->finished = session->last_rx_ns == 0 || !may_send(session);
}

/* The far end ignores its successor until it has heard this one go, and one packet may be lost. */
void tb_bfd_cut_short(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (!session->closing ||
        (session->role != TB_ROLE_INGRESS && session->role != TB_ROLE_EGRESS)) {
        session->finished = true;
        return;
    }
    session->peer.packets_left = 1;
    tb_peer_speak(session, now);
}

void tb_peer_shut_down(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    tb_peer_say_goodbye(session, TB_ADMIN_DOWN, GOODBYES, GOODBYE_US, now);
}

void tb_peer_fail(struct tb_bfd_session *session, enum tb_bfd_diag diag, struct tb_bfd_now now)
{
    set_state(session, TB_DOWN, diag, now);
}

/* §6.2 */
static void follow_remote_state(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    uint8_t local = session->state, remote = session->remote_state;
    if ((remote == TB_ADMIN_DOWN && local != TB_DOWN) || (remote == TB_DOWN && local == TB_UP))
        set_state(session, TB_DOWN, TB_DIAG_NEIGHBOR_DOWN, now);
    else if (remote == TB_DOWN && local == TB_DOWN)
        set_state(session, TB_INIT, session->diag, now);
    else if ((remote == TB_INIT && local != TB_UP) || (remote == TB_UP && local == TB_INIT))
        set_state(session, TB_UP, session->params->diag, now);
}

/* §6.8.6, from "Set bfd.RemoteDiscr" on. */
static enum tb_drop take(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                         uint64_t arrival_ns, struct tb_bfd_now now)
{
    struct tb_bfd_peer *peer = &session->peer;
    uint32_t echo_us = tb_echo_interval_us(session);
    if (control->my_discr != session->remote_discr)
        tb_poll_for_change(session);
    tb_session_note_remote(session, control);
    session->remote_min_rx_us = control->required_min_rx_us;
    peer->remembers = true;
    tb_echo_retime(session, echo_us, now.ns);
    if (control->flags & TB_FLAG_FINAL)
        tb_poll_end(session, arrival_ns);
    tb_session_hasten(session, tb_negotiated_tx_us(session), now);

    if (session->state == TB_ADMIN_DOWN) {
        peer->quiet_ns = tb_max(peer->quiet_ns, arrival_ns);
        return TB_DROP_ADMIN_DOWN;
    }
    follow_remote_state(session, now);
    tb_demand_note_packet(session, control);
    if (control->flags & TB_FLAG_POLL)
        session->final_due = true;
    session->last_rx_ns = tb_max(session->last_rx_ns, arrival_ns);
    if (session->state != TB_UP)
        peer->quiet_ns = 0;
    return TB_ACCEPT;
}

enum tb_drop tb_peer_receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                             uint64_t arrival_ns, struct tb_bfd_now now)
{
    if (session->peer.static_remote && control->my_discr != session->remote_discr)
        return TB_DROP_PEER_CHANGED;
    struct tb_bfd_control before = packet(session);
    enum tb_drop drop = take(session, control, arrival_ns, now);
    struct tb_bfd_control after = packet(session);
    if (memcmp(&before, &after, sizeof(after)) != 0)
        session->repeatable = false;
    return drop;
}

/* §6.8.4 */
static struct tb_bfd_deadline control_deadline(const struct tb_bfd_session *session)
{
    if (tb_demand_is_unproven(session))
        return tb_silence_chore(session, 0, tb_async_detection_us(session));
    if (is_judged_by_polls(session))
        return tb_run_deadline(&session->peer.polls, session->params->multiplier);
    return tb_silence_verdict(session, tb_async_detection_us(session));
}

struct tb_bfd_deadline tb_peer_deadline(const struct tb_bfd_session *session)
{
    const struct tb_bfd_peer *peer = &session->peer;
    if (session->state < TB_INIT && peer->remembers)
        return tb_silence_chore(session, peer->quiet_ns, tb_async_detection_us(session));
    if (session->state < TB_INIT)
        return tb_keep_down(session, peer->quiet_ns);

    struct tb_bfd_deadline control = control_deadline(session), echo = tb_echo_deadline(session);
    if (echo.at_ns != TB_NEVER)
        control.silence_us = 0; /* or it could slide past the other */
    return echo.at_ns < control.at_ns ? echo : control;
}

/* §6.8.1 and §6.8.18. An egress counts packets instead (RFC 7726 §2.3). */
static void forget_remote(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (!session->peer.static_remote && session->role != TB_ROLE_EGRESS)
        session->remote_discr = 0;
    session->remote_min_rx_us = 1;
    session->peer.remembers = false;
    tb_session_hasten(session, tb_negotiated_tx_us(session), now);
}

void tb_peer_expire(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (session->state < TB_INIT) {
        session->finished = !session->peer.remembers;
        forget_remote(session, now);
    } else if (tb_echo_deadline(session).at_ns < control_deadline(session).at_ns) {
        set_state(session, TB_DOWN, TB_DIAG_ECHO_FAILED, now);
    } else if (tb_demand_is_unproven(session)) {
        session->peer.unasked = 0;
        tb_bfd_doubt(session);
    } else {
        bool was_silent = !is_judged_by_polls(session);
        set_state(session, TB_DOWN, TB_DIAG_CONTROL_EXPIRY, now);
        if (was_silent)
            forget_remote(session, now);
    }
}

static uint64_t control_send_time(const struct tb_bfd_session *session)
{
    bool sends = is_periodic(session) || (session->peer.urgent && may_send(session));
    return sends ? session->next_tx_ns : TB_NEVER;
}

uint64_t tb_peer_send_time(const struct tb_bfd_session *session)
{
    if (session->final_due)
        return session->last_rx_ns;
    return tb_min(tb_min(control_send_time(session), tb_poll_start_time(session)),
                  tb_echo_send_time(session));
}

enum tb_bfd_output tb_peer_next_packet(struct tb_bfd_session *session, struct tb_bfd_now now,
                                       struct tb_bfd_control *control)
{
    if (session->final_due) {
        session->final_due = false;
        session->peer.final_in_flight |= !session->peer.polling;
        *control = packet(session);
        control->flags |= TB_FLAG_FINAL;
        return TB_SEND_CONTROL;
    }
    if (tb_poll_start_time(session) <= now.ns) {
        tb_poll_start(session);
        tb_session_hasten(session, tb_negotiated_tx_us(session), now);
    }
    if (control_send_time(session) <= now.ns) {
        *control = packet(session);
        session->peer.urgent = false;
        session->peer.final_in_flight &= session->peer.polling;
        tb_session_sent(session, tb_negotiated_tx_us(session), now);
        if (session->closing)
            session->finished = --session->peer.packets_left == 0;
        return TB_SEND_CONTROL;
    }
    if (tb_echo_send_time(session) <= now.ns) {
        tb_echo_sent(session, now);
        return TB_SEND_ECHO;
    }
    return TB_SEND_NOTHING;
}

enum tb_bfd_output tb_peer_transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                    struct tb_bfd_control *control)
{
    enum tb_bfd_output output = tb_peer_next_packet(session, now, control);
    if (output == TB_SEND_CONTROL)
        tb_poll_mark(session, control, now.ns);
    return output;
}

uint32_t tb_peer_repeat_interval_us(const struct tb_bfd_session *session)
{
    bool steady = is_periodic(session) && !session->peer.urgent && !session->peer.polling &&
                  tb_poll_start_time(session) == TB_NEVER && !tb_echo_interval_us(session);
    return steady ? tb_negotiated_tx_us(session) : 0;
}

struct tb_bfd_timers tb_peer_timers(const struct tb_bfd_session *session)
{
    uint32_t tx_us = tb_negotiated_tx_us(session);
    return (struct tb_bfd_timers){
        .detection_us = is_judged_by_polls(session) ? (uint64_t)session->params->multiplier * tx_us
                                                    : tb_async_detection_us(session),
        .tx_us = session->remote_min_rx_us ? tx_us : 0,
        .rx_us = tb_negotiated_rx_us(session),
        .echo_us = tb_echo_interval_us(session),
        .demand = session->peer.demand_acked || tb_remote_demands(session),
        .polling = session->peer.polling || tb_poll_is_pending(session),
    };
}

const struct tb_bfd_role tb_peer_role = {
    .init = tb_peer_init,
    .configure = tb_peer_configure,
    .receive = tb_peer_receive,
    .deadline = tb_peer_deadline,
    .expire = tb_peer_expire,
    .send_time = tb_peer_send_time,
    .transmit = tb_peer_transmit,
    .timers = tb_peer_timers,
    .shut_down = tb_peer_shut_down,
    .fail = tb_peer_fail,
    .poll = tb_poll_request,
    .repeat_interval_us = tb_peer_repeat_interval_us,
};
