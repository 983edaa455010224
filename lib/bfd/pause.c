/*
 * Asking the far end to bear a silence, and carrying a session across it. What is asked for shows
 * in each role's packets; here are the steps that make sure that it has been heard.
 */
#include "bfd/peer.h"

#define ANNOUNCEMENTS_LEAST 3
#define PROMPT_US 20000 /* packets that a verdict waits for are spread over no more */
#define ROUND_TRIP_US 100000

static bool is_point_to_point(const struct tb_bfd_session *session)
{
    return session->role == TB_ROLE_PEER || session->role == TB_ROLE_INGRESS ||
           session->role == TB_ROLE_EGRESS;
}

static uint64_t within(uint32_t us, struct tb_bfd_now now)
{
    return now.ns + tb_random_below(now.random, tb_min(us, TB_SECOND_US) * TB_US);
}

/* RFC 8562 §5.10. Nothing confirms it, so it is said in as many packets as a tail may miss. */
static void tell_tails(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    struct tb_bfd_head *head = &session->head;
    head->announcements_left =
        tb_max(head->announcements_left, tb_max(session->params->multiplier, ANNOUNCEMENTS_LEAST));
    head->pace_us = tb_min(tb_min(head->pace_us, session->params->tx_us), TB_SECOND_US);
    tb_session_hasten(session, head->pace_us, now);
}

/* A head that has never polled its tail will not miss it. */
static void tell_head(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    session->unconfirmed = session->tail.answers && session->remote_min_rx_us != 0;
    if (session->unconfirmed)
        session->tail.final_ns = within(session->tail.head_rx_us, now);
}

static void tell_far_end(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    session->repeatable = false;
    if (session->state != TB_UP || session->closing)
        return;
    if (session->role == TB_ROLE_HEAD) {
        tell_tails(session, now);
    } else if (session->role == TB_ROLE_TAIL) {
        tell_head(session, now);
    } else if (is_point_to_point(session)) {
        /* RFC 5880 §6.8.12 needs no Poll for Detect Mult, but only a Final shows that it came. */
        session->peer.wants_poll = session->unconfirmed = true;
        tb_session_hasten(session, tb_min(tb_negotiated_tx_us(session), TB_SECOND_US), now);
    }
}

void tb_bfd_ask_pause(struct tb_bfd_session *session, uint8_t pause_s, struct tb_bfd_now now)
{
    if (session->pause_s == pause_s || session->role == TB_ROLE_CLIENT)
        return;
    session->pause_s = pause_s;
    tell_far_end(session, now);
}

bool tb_bfd_is_understood(const struct tb_bfd_session *session)
{
    const struct tb_bfd_peer *peer = &session->peer;
    if (session->state != TB_UP || session->closing || session->role == TB_ROLE_CLIENT)
        return true;
    if (session->role == TB_ROLE_HEAD)
        return session->head.announcements_left == 0;
    if (session->role == TB_ROLE_TAIL)
        return !session->unconfirmed || session->tail.final_ns == 0;
    /* A remote that forbids our packets does not wait for them. */
    bool polls = session->remote_min_rx_us != 0 && (peer->polling || tb_poll_is_pending(session));
    return !polls || !(session->unconfirmed || peer->tx_in_use_us < tb_pause_tx_us(session));
}

/* Saving */

static uint32_t flag(bool set, enum tb_bfd_memo_flag which)
{
    return set ? which : 0;
}

static void save_peer(const struct tb_bfd_peer *peer, struct tb_bfd_memo *memo)
{
    memo->tx_us = peer->tx_us;
    memo->rx_us = peer->rx_us;
    memo->tx_in_use_us = peer->tx_in_use_us;
    memo->rx_in_use_us = peer->rx_in_use_us;
    memo->flags |= flag(peer->remembers, TB_MEMO_REMEMBERS) |
                   flag(peer->demand_sent, TB_MEMO_DEMAND_SENT) |
                   flag(peer->demand_acked, TB_MEMO_DEMAND_ACKED) |
                   flag(peer->demand_refused, TB_MEMO_DEMAND_REFUSED) |
                   flag(peer->notifying, TB_MEMO_NOTIFYING);
}

struct tb_bfd_memo tb_bfd_save(const struct tb_bfd_session *session)
{
    struct tb_bfd_memo memo = {
        .flags = flag(session->last_rx_ns != 0, TB_MEMO_HEARD),
        .remote_discr = session->remote_discr,
        .remote_min_tx_us = session->remote_min_tx_us,
        .remote_min_rx_us = session->remote_min_rx_us,
        .remote_echo_rx_us = session->remote_echo_rx_us,
        .state = session->state,
        .remote_state = session->remote_state,
        .diag = session->diag,
        .remote_diag = session->remote_diag,
        .remote_mult = session->remote_mult,
        .remote_flags = session->remote_flags,
        .tail_status = session->tail_status,
    };
    if (session->role == TB_ROLE_TAIL) {
        memo.rx_us = session->tail.head_rx_us;
        memo.flags |= flag(session->tail.notifying, TB_MEMO_NOTIFYING) |
                      flag(session->tail.singled_out, TB_MEMO_SINGLED_OUT) |
                      flag(session->tail.answers, TB_MEMO_ANSWERS);
    } else if (session->role == TB_ROLE_HEAD) {
        memo.flags |= flag(session->head.silent, TB_MEMO_SILENT);
    } else if (session->role == TB_ROLE_CLIENT) {
        memo.rx_us = tb_report_interval_us(session->params);
        memo.flags |= flag(session->client.singled_out, TB_MEMO_SINGLED_OUT) |
                      flag(session->client.untold, TB_MEMO_UNTOLD) |
                      flag(session->client.verifying, TB_MEMO_VERIFYING);
    } else {
        save_peer(&session->peer, &memo);
    }
    return memo;
}

/* Taking up */

static void load_peer(struct tb_bfd_session *session, const struct tb_bfd_memo *memo)
{
    struct tb_bfd_peer *peer = &session->peer;
    peer->tx_us = memo->tx_us ?: peer->tx_us;
    peer->tx_in_use_us = memo->tx_in_use_us ?: peer->tx_in_use_us;
    peer->rx_us = memo->rx_us;
    peer->rx_in_use_us = memo->rx_in_use_us;
    peer->remembers = memo->flags & TB_MEMO_REMEMBERS;
    peer->demand_sent = memo->flags & TB_MEMO_DEMAND_SENT;
    peer->demand_acked = memo->flags & TB_MEMO_DEMAND_ACKED;
    peer->demand_refused = memo->flags & TB_MEMO_DEMAND_REFUSED;
    peer->notifying = memo->flags & TB_MEMO_NOTIFYING;
    /* Our Poll will draw a Final at once, so a Min RX that we raised need not delay a verdict. */
    if (tb_remote_demands(session))
        peer->rx_in_use_us =
            tb_min(peer->rx_in_use_us, tb_max(session->params->rx_us, ROUND_TRIP_US));
}

static void load_tail(struct tb_bfd_session *session, const struct tb_bfd_memo *memo)
{
    struct tb_bfd_tail *tail = &session->tail;
    bool active = session->params->notify != TB_NOTIFY_NEVER;
    tail->head_rx_us = memo->rx_us;
    tail->notifying = active && memo->flags & TB_MEMO_NOTIFYING;
    tail->singled_out = active && memo->flags & TB_MEMO_SINGLED_OUT;
    tail->answers = active && memo->flags & TB_MEMO_ANSWERS;
}

static void load_client(struct tb_bfd_client *client, const struct tb_bfd_memo *memo)
{
    client->singled_out = memo->flags & TB_MEMO_SINGLED_OUT;
    client->untold = memo->flags & TB_MEMO_UNTOLD;
    client->verifying = memo->flags & TB_MEMO_VERIFYING;
    client->polling = client->verifying || client->untold;
}

void tb_bfd_load(struct tb_bfd_session *session, const struct tb_bfd_memo *memo,
                 struct tb_bfd_now now)
{
    const struct tb_bfd_params *params = session->params;
    struct tb_bfd_params old = *params;
    old.disabled = memo->state == TB_ADMIN_DOWN;

    session->last_rx_ns = memo->flags & TB_MEMO_HEARD ? now.ns : 0;
    session->remote_discr = memo->remote_discr;
    session->remote_min_tx_us = memo->remote_min_tx_us;
    session->remote_min_rx_us = memo->remote_min_rx_us;
    session->remote_echo_rx_us = memo->remote_echo_rx_us;
    session->state = memo->state;
    session->remote_state = memo->remote_state;
    session->diag = memo->diag;
    session->remote_diag = memo->remote_diag;
    session->remote_mult = memo->remote_mult;
    session->remote_flags = memo->remote_flags;
    session->tail_status = memo->tail_status;
    if (session->role == TB_ROLE_TAIL) {
        load_tail(session, memo);
    } else if (session->role == TB_ROLE_HEAD) {
        session->head.silent = memo->flags & TB_MEMO_SILENT;
        session->head.hold.sent = memo->state == TB_UP; /* it has spoken, and owes a goodbye */
    } else if (session->role == TB_ROLE_CLIENT) {
        old.rx_us = memo->rx_us;
        load_client(&session->client, memo);
    } else {
        load_peer(session, memo);
    }
    /* What the new parameters change takes the way of any other change. */
    session->params = &old;
    tb_bfd_configure(session, params, now);
}

static uint32_t first_packet_within_us(const struct tb_bfd_session *session)
{
    bool awaited =
        is_point_to_point(session) && (session->peer.demand_sent || tb_remote_demands(session));
    uint32_t interval_us = tb_bfd_timers(session).tx_us;
    return tb_min(interval_us, awaited ? PROMPT_US : session->params->tx_us);
}

void tb_bfd_resume(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (session->last_rx_ns != 0)
        session->last_rx_ns = now.ns;
    session->last_tx_ns = now.ns;
    session->next_tx_ns = within(first_packet_within_us(session), now);
    if (is_point_to_point(session)) /* or, while Up, the time of the first Echo packet */
        session->peer.quiet_ns = now.ns;
    tell_far_end(session, now);
}
