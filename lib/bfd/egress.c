/* The egress of a point-to-point LSP (RFC 5884, RFC 7726, draft-mirsky-bfd-mpls-demand-06 §3). */
#include "bfd/peer.h"

/* RFC 5884 §6: the egress speaks first. */
static void init(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    tb_peer_init(session, now);
    tb_peer_speak(session, now);
}

static void bootstrap(struct tb_bfd_session *session, uint32_t remote_discr, struct tb_bfd_now now)
{
    session->peer.quiet_ns = now.ns;
    session->peer.packets_left = session->params->multiplier;
    if (session->remote_discr == 0) {
        session->remote_discr = remote_discr;
        tb_peer_speak(session, now);
    }
}

/* The Final to a notification comes over IP, so it says nothing about the LSP. */
static bool may_be_routed(const struct tb_bfd_session *session,
                          const struct tb_bfd_control *control)
{
    return control->flags & TB_FLAG_FINAL && session->state != TB_ADMIN_DOWN &&
           (session->state != TB_UP || control->state != TB_UP);
}

static enum tb_drop receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            uint64_t arrival_ns, struct tb_bfd_now now)
{
    if (tb_lsp_peer_changed(session, control))
        return TB_DROP_PEER_CHANGED;
    if (may_be_routed(session, control)) {
        if (session->peer.notifying) {
            session->remote_state = control->state;
            session->remote_diag = control->diag;
        }
        session->peer.notifying = false;
        return TB_ACCEPT;
    }

    /* RFC 7726 §2.3 and §2.4. Down asks for removal without a change of state. */
    bool removed = session->learnt && control->diag == TB_DIAG_ADMIN_DOWN &&
                   control->state <= TB_DOWN && session->state != TB_ADMIN_DOWN;
    if (removed && control->state == TB_DOWN) {
        tb_session_note_remote(session, control);
        session->last_rx_ns = tb_max(session->last_rx_ns, arrival_ns);
        session->finished = true;
        return TB_ACCEPT;
    }
    enum tb_drop drop = tb_peer_receive(session, control, arrival_ns, now);
    session->peer.packets_left = session->params->multiplier;
    session->finished = removed;
    return drop;
}

static void expire(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    bool fails = session->state >= TB_INIT, in_demand = tb_remote_demands(session);
    tb_peer_expire(session, now);
    if (fails) {
        session->peer.notifying = in_demand;
        session->peer.quiet_ns = now.ns;
    }
}

static enum tb_bfd_output transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                   struct tb_bfd_control *control)
{
    struct tb_bfd_peer *peer = &session->peer;
    enum tb_bfd_output output = tb_peer_transmit(session, now, control);
    if (output != TB_SEND_CONTROL || control->flags & TB_FLAG_FINAL || session->closing ||
        session->state >= TB_INIT)
        return output;
    if (peer->notifying)
        control->flags |= TB_FLAG_POLL;
    else if (!peer->static_remote && --peer->packets_left == 0)
        session->remote_discr = 0; /* RFC 7726 §2.3 */
    return output;
}

static uint32_t repeat_interval_us(const struct tb_bfd_session *session)
{
    return session->state == TB_UP ? tb_peer_repeat_interval_us(session) : 0;
}

const struct tb_bfd_role tb_egress_role = {
    .init = init,
    .configure = tb_peer_configure,
    .receive = receive,
    .deadline = tb_peer_deadline,
    .expire = expire,
    .send_time = tb_peer_send_time,
    .transmit = transmit,
    .timers = tb_peer_timers,
    .shut_down = tb_peer_shut_down,
    .fail = tb_peer_fail,
    .bootstrap = bootstrap,
    .poll = tb_poll_request,
    .repeat_interval_us = repeat_interval_us,
};
