/* The egress of a point-to-point LSP (RFC 5884, RFC 7726, draft-mirsky-bfd-mpls-demand-06 §3). */
#include "bfd/peer.h"

/* RFC 5884 §6: the egress speaks first. */
static void init(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    tb_peer_init(session, now);
    tb_peer_speak(session, now);
}

/* Each valid ping draws a packet with its discriminator, whatever was heard since the last. */
static void bootstrap(struct tb_bfd_session *session, uint32_t remote_discr, struct tb_bfd_now now)
{
    if (session->state == TB_UP)
        return;
    if (session->state == TB_DOWN)
        session->peer.quiet_ns = now.ns;
    session->peer.packets_left = session->params->multiplier;
    session->remote_discr = remote_discr;
    tb_peer_speak(session, now);
}

enum tb_drop tb_bfd_receive_routed(struct tb_bfd_session *egress,
                                   const struct tb_bfd_control *control, struct tb_bfd_now now)
{
    if (control->flags & TB_FLAG_POLL)
        return TB_DROP_POLL_AND_FINAL;
    if (!egress->peer.notifying)
        return TB_ACCEPT;
    if (control->my_discr != egress->remote_discr)
        return TB_DROP_PEER_CHANGED;
    egress->remote_state = control->state;
    egress->remote_diag = control->diag;
    egress->peer.notifying = false;
    egress->peer.quiet_ns = now.ns;
    return TB_ACCEPT;
}

static enum tb_drop receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            uint64_t arrival_ns, struct tb_bfd_now now)
{
    if (tb_lsp_peer_changed(session, control))
        return TB_DROP_PEER_CHANGED;
    if (control->flags & TB_FLAG_FINAL && control->state != TB_UP)
        session->peer.notifying = false;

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

/* An ingress in Demand mode stays Up until it is told, so `keep-down` waits for its Final. */
static struct tb_bfd_deadline deadline(const struct tb_bfd_session *session)
{
    return session->peer.notifying && !session->peer.remembers ? TB_NO_DEADLINE
                                                               : tb_peer_deadline(session);
}

static void fail(struct tb_bfd_session *session, enum tb_bfd_diag diag, struct tb_bfd_now now)
{
    bool in_demand = tb_remote_demands(session);
    tb_peer_fail(session, diag, now);
    session->peer.notifying = in_demand;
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
    .deadline = deadline,
    .expire = expire,
    .send_time = tb_peer_send_time,
    .transmit = transmit,
    .timers = tb_peer_timers,
    .shut_down = tb_peer_shut_down,
    .fail = fail,
    .bootstrap = bootstrap,
    .poll = tb_poll_request,
    .repeat_interval_us = repeat_interval_us,
};
