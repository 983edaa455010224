/*
 * The ingress of a point-to-point LSP (RFC 5884, RFC 7726, draft-mirsky-bfd-mpls-demand-06 §3).
 * Once the egress has acknowledged Demand mode, every Poll Sequence is a liveness check.
 */
#include "bfd/peer.h"

#define LIVENESS_POLLS 3
#define DEMAND_OFFERS 16
#define DEMAND_OFFER_US (3 * TB_SECOND_US)
#define GOODBYE_US (10 * TB_SECOND_US)

static uint32_t poll_wait_us(const struct tb_bfd_session *session)
{
    uint32_t wait_us = session->params->poll_wait_us ?: TB_SECOND_US;
    /* RFC 5880 §6.8.7. This is how an egress asks for a pause. */
    return session->remote_min_rx_us > TB_SECOND_US ? tb_max(wait_us, session->remote_min_rx_us)
                                                    : wait_us;
}

static bool is_offering_demand(const struct tb_bfd_session *session)
{
    return session->peer.demand_sent && !session->peer.demand_acked;
}

/*
 * A sequence that slows us down may have to pass a full queue, which three Polls could fail to do
 * on a healthy LSP. So it is an ordinary one, with P on every packet.
 */
static bool polls_sparingly(const struct tb_bfd_session *session)
{
    return session->peer.demand_acked && session->peer.tx_in_use_us == session->peer.tx_us;
}

static bool is_notification(const struct tb_bfd_control *control)
{
    return control->flags & TB_FLAG_POLL && control->state == TB_DOWN &&
           (control->diag == TB_DIAG_CONTROL_EXPIRY || control->diag == TB_DIAG_PATH_DOWN);
}

/* An egress that goes on sending and never acknowledges D is left in asynchronous mode. */
static void withdraw_ignored_offer(struct tb_bfd_session *session)
{
    struct tb_bfd_peer *peer = &session->peer;
    if (!is_offering_demand(session) || peer->polls.sent < DEMAND_OFFERS ||
        session->last_rx_ns < tb_after(peer->polls.first_ns, DEMAND_OFFER_US))
        return;
    peer->demand_refused = true;
    tb_poll_start(session);
}

static enum tb_drop receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            uint64_t arrival_ns, struct tb_bfd_now now)
{
    if (tb_lsp_peer_changed(session, control))
        return TB_DROP_PEER_CHANGED;
    enum tb_drop drop = tb_peer_receive(session, control, arrival_ns, now);
    if (drop != TB_ACCEPT)
        return drop;
    if (control->flags & TB_FLAG_POLL)
        session->peer.routed_final = session->params->demand && is_notification(control);
    withdraw_ignored_offer(session);
    return TB_ACCEPT;
}

/* RFC 5884 §6 has the egress speak first, but some give their discriminator and wait. */
static void bootstrap(struct tb_bfd_session *session, uint32_t remote_discr, struct tb_bfd_now now)
{
    session->peer.packets_left = session->params->multiplier;
    if (remote_discr == session->remote_discr)
        return;
    if (session->state == TB_UP || session->peer.static_remote) {
        tb_bfd_doubt(session);
        return;
    }
    session->remote_discr = remote_discr;
    tb_peer_speak(session, now);
}

/* Whether only an echo reply vouches for the egress, which is good for Detect Mult packets. */
static bool is_unheard(const struct tb_bfd_session *session)
{
    return !session->peer.remembers && !session->peer.static_remote && !session->closing;
}

static struct tb_bfd_deadline deadline(const struct tb_bfd_session *session)
{
    if (tb_demand_is_unproven(session))
        return tb_peer_deadline(session);
    if (polls_sparingly(session))
        return tb_run_deadline(&session->peer.polls, LIVENESS_POLLS);
    struct tb_bfd_deadline usual = tb_peer_deadline(session);
    if (session->peer.demand_acked) /* the way back gets as long as in a liveness check */
        usual.at_ns = tb_max(usual.at_ns, tb_after(usual.since_ns, (uint64_t)LIVENESS_POLLS *
                                                                       poll_wait_us(session)));
    if (!is_offering_demand(session))
        return usual;
    /* The egress may be ignoring D, or obeying it with its Final lost: both signs must fail. */
    struct tb_bfd_deadline silence = tb_silence_verdict(session, tb_async_detection_us(session));
    return silence.at_ns >= usual.at_ns ? silence : usual;
}

static void expire(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (session->state < TB_INIT || tb_demand_is_unproven(session)) {
        tb_peer_expire(session, now);
        return;
    }
    /* The egress can only be told under its discriminator, so that is kept a little longer. */
    tb_peer_fail(session, TB_DIAG_CONTROL_EXPIRY, now);
    session->peer.quiet_ns = now.ns;
}

/* When the second or third Poll of a liveness check is due. */
static uint64_t next_liveness_poll(const struct tb_bfd_session *session)
{
    const struct tb_bfd_run *polls = &session->peer.polls;
    if (!polls_sparingly(session) || polls->sent == 0 || polls->sent >= LIVENESS_POLLS)
        return TB_NEVER;
    uint64_t rest_ns = (LIVENESS_POLLS - polls->sent) * TB_US * poll_wait_us(session);
    return polls->due_ns - tb_min(rest_ns, polls->due_ns - polls->first_ns);
}

static uint64_t send_time(const struct tb_bfd_session *session)
{
    return tb_min(tb_peer_send_time(session), next_liveness_poll(session));
}

static enum tb_bfd_output transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                   struct tb_bfd_control *control)
{
    struct tb_bfd_peer *peer = &session->peer;
    bool poll_again = next_liveness_poll(session) <= now.ns;
    if (poll_again)
        tb_peer_speak(session, now);
    if (tb_peer_next_packet(session, now, control) == TB_SEND_NOTHING)
        return TB_SEND_NOTHING;
    if (control->flags & TB_FLAG_FINAL)
        return peer->routed_final ? TB_SEND_ROUTED : TB_SEND_CONTROL;

    if (is_unheard(session) && --peer->packets_left == 0)
        session->remote_discr = 0;
    if (!polls_sparingly(session)) {
        tb_poll_mark(session, control, now.ns);
    } else if (poll_again || (peer->polling && peer->polls.sent == 0)) {
        control->flags |= TB_FLAG_POLL;
        tb_run_count(&peer->polls, LIVENESS_POLLS, poll_wait_us(session), now.ns);
    }
    return TB_SEND_CONTROL;
}

static uint32_t repeat_interval_us(const struct tb_bfd_session *session)
{
    return is_unheard(session) ? 0 : tb_peer_repeat_interval_us(session);
}

static struct tb_bfd_timers timers(const struct tb_bfd_session *session)
{
    struct tb_bfd_timers result = tb_peer_timers(session);
    result.detection_us = session->peer.demand_acked
                              ? (uint64_t)LIVENESS_POLLS * poll_wait_us(session)
                              : tb_async_detection_us(session);
    return result;
}

/* RFC 7726 §2.3: Down with diagnostic 7 asks the egress to remove the session. */
static void shut_down(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    enum tb_bfd_state state = session->state == TB_ADMIN_DOWN ? TB_ADMIN_DOWN : TB_DOWN;
    tb_peer_say_goodbye(session, state, session->params->multiplier, GOODBYE_US, now);
}

const struct tb_bfd_role tb_ingress_role = {
    .init = tb_peer_init,
    .configure = tb_peer_configure,
    .receive = receive,
    .deadline = deadline,
    .expire = expire,
    .send_time = send_time,
    .transmit = transmit,
    .timers = timers,
    .shut_down = shut_down,
    .fail = tb_peer_fail,
    .bootstrap = bootstrap,
    .poll = tb_poll_request,
    .repeat_interval_us = repeat_interval_us,
};
