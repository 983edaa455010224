/*
 * Timer negotiation, Demand mode and the Poll Sequences that carry both (RFC 5880 §6.5, §6.6,
 * §6.8.3). What we advertise is frozen during a sequence; a change meanwhile takes the next one.
 */
#include "bfd/peer.h"

#define LONGEST_ROUND_TRIP_NS TB_SECOND

uint32_t tb_negotiated_tx_us(const struct tb_bfd_session *session)
{
    return tb_max(session->peer.tx_in_use_us, session->remote_min_rx_us);
}

uint32_t tb_negotiated_rx_us(const struct tb_bfd_session *session)
{
    return tb_max(session->peer.rx_in_use_us, session->remote_min_tx_us);
}

uint64_t tb_async_detection_us(const struct tb_bfd_session *session)
{
    return (uint64_t)session->remote_mult * tb_negotiated_rx_us(session);
}

static bool both_up(const struct tb_bfd_session *session)
{
    return session->state == TB_UP && session->remote_state == TB_UP;
}

bool tb_remote_demands(const struct tb_bfd_session *session)
{
    return session->remote_flags & TB_FLAG_DEMAND && both_up(session);
}

void tb_negotiation_reset(struct tb_bfd_session *session)
{
    struct tb_bfd_peer *peer = &session->peer;
    peer->tx_us = peer->tx_in_use_us = tb_max(session->params->tx_us, TB_SECOND_US);
    peer->rx_us = peer->rx_in_use_us = session->params->rx_us;
    peer->polling = peer->wants_poll = peer->final_in_flight = false;
    peer->demand_sent = peer->demand_acked = peer->demand_refused = false;
    peer->polls = (struct tb_bfd_run){0};
    peer->unasked = 0;
}

/* §7. A session that is silent has no traffic to reduce, and a Poll would only add some. */
static uint32_t wanted_tx_us(const struct tb_bfd_session *session)
{
    const struct tb_bfd_params *params = session->params;
    return tb_max(tb_max(params->tx_us, tb_pause_tx_us(session)),
                  tb_remote_demands(session) ? 0 : params->congested_tx_us);
}

static uint32_t wanted_rx_us(const struct tb_bfd_session *session)
{
    /* §6.8.3: Control packets may be slow while Echo does the detecting. */
    uint32_t rx_us = session->params->rx_us;
    /* §6.8.4: a remote in Demand mode times its Polls by our Min RX, and not by our Detect Mult. */
    if (session->pause_s && rx_us && tb_remote_demands(session))
        rx_us = tb_max(rx_us, session->pause_s * TB_SECOND_US / tb_min(session->remote_mult, 3));
    return tb_echo_interval_us(session) ? tb_max(rx_us, TB_SECOND_US) : rx_us;
}

static bool wants_demand(const struct tb_bfd_session *session)
{
    return session->params->demand && both_up(session) && !session->peer.demand_refused;
}

/* A Poll Sequence is made of periodic packets, which a Min RX of zero forbids (§6.8.7). */
static bool can_poll(const struct tb_bfd_session *session)
{
    return session->state == TB_UP && session->remote_min_rx_us != 0;
}

bool tb_poll_is_pending(const struct tb_bfd_session *session)
{
    const struct tb_bfd_peer *peer = &session->peer;
    return can_poll(session) &&
           (peer->wants_poll || peer->tx_us != wanted_tx_us(session) ||
            peer->rx_us != wanted_rx_us(session) || peer->demand_sent != wants_demand(session));
}

uint64_t tb_poll_start_time(const struct tb_bfd_session *session)
{
    const struct tb_bfd_peer *peer = &session->peer;
    if (peer->polling || !can_poll(session))
        return TB_NEVER;
    if (tb_poll_is_pending(session))
        return tb_max(peer->polls.due_ns, 1);
    uint64_t every_us = session->params->poll_interval_us;
    if (peer->demand_sent && every_us)
        return tb_max(peer->polls.due_ns, tb_after(peer->polls.first_ns, every_us));
    return TB_NEVER;
}

void tb_poll_start(struct tb_bfd_session *session)
{
    struct tb_bfd_peer *peer = &session->peer;
    peer->tx_us = wanted_tx_us(session);
    peer->rx_us = wanted_rx_us(session);
    peer->demand_sent = wants_demand(session);
    /* §6.8.3: sending slower and expecting faster both wait for the Final. */
    peer->tx_in_use_us = tb_min(peer->tx_in_use_us, peer->tx_us);
    peer->rx_in_use_us = tb_max(peer->rx_in_use_us, peer->rx_us);
    peer->polling = true;
    peer->wants_poll = false;
}

void tb_poll_end(struct tb_bfd_session *session, uint64_t final_ns)
{
    struct tb_bfd_peer *peer = &session->peer;
    if (peer->polls.sent == 0 || final_ns < peer->polls.first_ns)
        return;
    bool waits = peer->tx_in_use_us != peer->tx_us || peer->rx_in_use_us != peer->rx_us ||
                 (peer->demand_acked && !peer->demand_sent);
    if (waits && peer->final_in_flight) {
        peer->wants_poll = true; /* if reordered, it has undone the change: say it again */
    } else {
        peer->tx_in_use_us = peer->tx_us;
        peer->rx_in_use_us = peer->rx_us;
        peer->demand_acked = peer->demand_sent;
    }
    peer->final_in_flight = false;
    peer->polling = false;
    session->unconfirmed &= tb_poll_is_pending(session);
    /* §6.8.3: the next sequence waits a round trip, for the Finals to our other Polls. */
    uint64_t round_trip_ns = tb_min(final_ns - peer->polls.first_ns, LONGEST_ROUND_TRIP_NS);
    peer->polls.due_ns = peer->polls.sent == 1 ? final_ns : session->last_tx_ns + round_trip_ns;
    peer->polls.sent = 0;
}

bool tb_poll_request(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    (void)now;
    if (!can_poll(session))
        return false;
    if (!session->peer.polling)
        session->peer.wants_poll = true;
    return true;
}

void tb_poll_mark(struct tb_bfd_session *session, struct tb_bfd_control *control, uint64_t now_ns)
{
    if (!session->peer.polling || control->flags & TB_FLAG_FINAL)
        return;
    control->flags |= TB_FLAG_POLL;
    tb_run_count(&session->peer.polls, session->params->multiplier, tb_negotiated_tx_us(session),
                 now_ns);
}

void tb_poll_for_change(struct tb_bfd_session *session)
{
    if (session->peer.demand_sent || tb_remote_demands(session))
        session->peer.wants_poll = true;
}

void tb_demand_note_packet(struct tb_bfd_session *session, const struct tb_bfd_control *control)
{
    struct tb_bfd_peer *peer = &session->peer;
    if (!peer->demand_acked || !peer->demand_sent)
        peer->unasked = 0;
    else if (!(control->flags & TB_POLL_OR_FINAL) && both_up(session) && peer->unasked < UINT16_MAX)
        peer->unasked++;
    /* Some packets may have been on their way, or come from a line card that is slow to stop. */
    if (peer->unasked > session->remote_mult &&
        (uint64_t)peer->unasked * tb_negotiated_rx_us(session) > TB_SECOND_US)
        peer->demand_refused = true;
}

bool tb_demand_is_unproven(const struct tb_bfd_session *session)
{
    return session->peer.unasked > 0 && !session->peer.polling;
}

void tb_bfd_doubt(struct tb_bfd_session *session)
{
    /* Even during a sequence: its Final may have left before the change. */
    if (session->role >= TB_ROLE_PEER && session->peer.demand_sent)
        session->peer.wants_poll = true;
}
