/* A MultipointClient: what a head knows of one tail (RFC 8563 §6). */
#include "bfd/role.h"

/* However fast the head sends, a Poll has this long for the journey there and back. */
#define ROUND_TRIP_US 250000

/* §6.10 */
static uint32_t poll_interval_us(const struct tb_bfd_session *session)
{
    return tb_max(session->params->tx_us, session->remote_min_rx_us);
}

/* What the last Poll that counts is given beyond its interval. */
static uint32_t extra_wait_us(const struct tb_bfd_session *session)
{
    return ROUND_TRIP_US - tb_min(poll_interval_us(session), ROUND_TRIP_US);
}

static bool is_suppressed(const struct tb_bfd_session *session)
{
    return tb_report_interval_us(session->params) == 0;
}

static bool overrides_head(const struct tb_bfd_session *session)
{
    return !session->learnt && !session->params->inherits_rx;
}

static void stop_polling(struct tb_bfd_session *session)
{
    session->client.polling = session->client.verifying = false;
    session->client.polls.sent = 0;
}

static void start_polling(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    session->client.polling = true;
    session->client.polls.sent = 0;
    tb_session_hasten(session, poll_interval_us(session), now);
    session->next_tx_ns = tb_max(session->next_tx_ns, now.ns);
}

static bool poll(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (session->remote_discr == 0 || session->state == TB_ADMIN_DOWN)
        return false;
    if (!session->client.verifying)
        start_polling(session, now);
    session->client.verifying = true;
    return true;
}

/* §6.8: a tail learns a Min RX of its own from a unicast Poll. */
static void tell_min_rx(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    session->client.untold = true;
    start_polling(session, now);
}

static void init(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    session->client = (struct tb_bfd_client){.quiet_ns = now.ns};
    session->tail_status = TB_TAIL_NEVER_ANSWERED;
    session->final_due = false;
}

static void configure(struct tb_bfd_session *session, const struct tb_bfd_params *old,
                      struct tb_bfd_now now)
{
    const struct tb_bfd_params *params = session->params;
    if (params->disabled != old->disabled) {
        session->state = params->disabled ? TB_ADMIN_DOWN : TB_DOWN;
        session->diag = params->disabled ? TB_DIAG_ADMIN_DOWN : TB_DIAG_NONE;
        init(session, now);
        return;
    }
    /* §6.10: what a tail was told is sticky, until it leaves Up or is told the head's own value. */
    bool may_be_up = session->state == TB_UP || session->tail_status == TB_TAIL_NO_ANSWER;
    bool changed = tb_report_interval_us(old) != tb_report_interval_us(params) ||
                   (old->inherits_rx && overrides_head(session));
    if (may_be_up && changed && (session->client.singled_out || overrides_head(session)))
        tell_min_rx(session, now);
}

/* A tail that has yet to be released is sent Detect Mult Polls. */
static void shut_down(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    start_polling(session, now);
    session->finished = !session->client.untold;
}

/* §6.2: silence proves nothing, so it does not overwrite what the tail itself reported. */
static void fail(struct tb_bfd_session *session, enum tb_bfd_diag diag, struct tb_bfd_now now)
{
    stop_polling(session);
    if (session->state != TB_UP)
        return;
    session->state = TB_DOWN;
    session->diag = diag;
    session->tail_status = TB_TAIL_NO_ANSWER;
    session->client.quiet_ns = now.ns;
}

static void hear_up(struct tb_bfd_session *session, bool is_new, struct tb_bfd_now now)
{
    /* A tail forgets its own Min RX on leaving Up. A suppressed one shows that by speaking. */
    bool forgot = overrides_head(session) && (is_new || session->state != TB_UP);
    bool unsolicited =
        !session->client.polling && now.ns > tb_after(session->last_tx_ns, TB_SECOND_US);
    if (forgot || (unsolicited && (session->client.untold || is_suppressed(session))))
        tell_min_rx(session, now);
    session->state = TB_UP;
    session->diag = TB_DIAG_NONE;
    session->tail_status = TB_TAIL_RECEIVING;
}

static void hear_down(struct tb_bfd_session *session, bool solicited, struct tb_bfd_now now)
{
    /* §6.12: an unsolicited report is verified. */
    if (session->params->track == TB_TRACK_VERIFY && !solicited &&
        session->tail_status != TB_TAIL_LOST_TREE)
        poll(session, now);
    session->state = TB_DOWN;
    session->diag = TB_DIAG_NEIGHBOR_DOWN;
    session->tail_status = TB_TAIL_LOST_TREE;
}

static enum tb_drop receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            uint64_t arrival_ns, struct tb_bfd_now now)
{
    if (session->state == TB_ADMIN_DOWN)
        return TB_DROP_ADMIN_DOWN;
    bool is_new = control->my_discr != session->remote_discr;
    bool final = control->flags & TB_FLAG_FINAL;
    bool faster = control->required_min_rx_us < session->remote_min_rx_us;
    tb_session_note_remote(session, control);
    session->remote_min_rx_us = control->required_min_rx_us;
    if (faster)
        tb_session_hasten(session, poll_interval_us(session), now);
    session->last_rx_ns = tb_max(session->last_rx_ns, arrival_ns);
    session->client.quiet_ns = 0;
    if (control->flags & TB_FLAG_POLL)
        session->final_due = true;
    if (final && session->client.polls.sent) {
        stop_polling(session);
        session->client.untold = false;
    }
    if (control->state == TB_UP)
        hear_up(session, is_new, now);
    else
        hear_down(session, final, now);
    return TB_ACCEPT;
}

/* §6.11 */
/* §8: a tail has a say in how often it is polled. That is its only way to ask for a pause. */
static bool is_excused(const struct tb_bfd_session *client, uint64_t started_ns)
{
    return client->remote_min_rx_us >= TB_PAUSE_LEAST_S * TB_SECOND_US &&
           started_ns < tb_after(client->last_rx_ns, client->remote_min_rx_us);
}

void tb_bfd_end_roll_call(struct tb_bfd_session *client, uint64_t started_ns, struct tb_bfd_now now)
{
    if (client->finished || client->closing || client->last_rx_ns >= started_ns ||
        client->client.verifying || is_suppressed(client) || is_excused(client, started_ns))
        return;
    if (client->params->track != TB_TRACK_VERIFY)
        fail(client, TB_DIAG_CONTROL_EXPIRY, now);
    else if (client->tail_status != TB_TAIL_LOST_TREE)
        poll(client, now);
    /* It may be silent because it missed its release. */
    if (client->client.untold && client->tail_status == TB_TAIL_NO_ANSWER &&
        !client->client.polling)
        start_polling(client, now);
}

static struct tb_bfd_deadline deadline(const struct tb_bfd_session *session)
{
    if (!session->client.polling)
        return tb_keep_down(session, session->client.quiet_ns);
    struct tb_bfd_deadline end =
        tb_run_deadline(&session->client.polls, session->params->multiplier);
    end.at_ns = tb_after(end.at_ns, extra_wait_us(session));
    if (session->state != TB_UP || !session->client.verifying)
        end.since_ns = 0;
    return end;
}

static void expire(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (session->client.verifying)
        fail(session, TB_DIAG_CONTROL_EXPIRY, now);
    else if (session->client.polling)
        stop_polling(session);
    else
        session->finished = true;
}

/* §6.13.3: it sends only Polls and Finals. */
static uint64_t send_time(const struct tb_bfd_session *session)
{
    if (session->final_due)
        return session->last_rx_ns;
    return session->client.polling ? session->next_tx_ns : TB_NEVER;
}

static enum tb_bfd_output transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                   struct tb_bfd_control *control)
{
    const struct tb_bfd_params *params = session->params;
    *control = tb_session_packet(session, params->tx_us, tb_report_interval_us(params));
    if (session->state == TB_UP)
        control->flags |= TB_FLAG_DEMAND;
    session->client.singled_out = true;
    if (session->final_due) {
        session->final_due = false;
        control->flags |= TB_FLAG_FINAL;
    } else {
        control->flags |= TB_FLAG_POLL;
        tb_run_count(&session->client.polls, params->multiplier, poll_interval_us(session), now.ns);
        bool all_sent = session->client.polls.sent >= params->multiplier;
        tb_session_sent(session,
                        poll_interval_us(session) + (all_sent ? extra_wait_us(session) : 0), now);
        session->finished = session->closing && all_sent;
    }
    return TB_SEND_CONTROL;
}

static struct tb_bfd_timers timers(const struct tb_bfd_session *session)
{
    return (struct tb_bfd_timers){
        .detection_us = (uint64_t)session->params->multiplier * poll_interval_us(session) +
                        extra_wait_us(session),
        .tx_us = poll_interval_us(session),
        .rx_us = tb_report_interval_us(session->params),
        .demand = session->state == TB_UP,
        .polling = session->client.polling,
    };
}

const struct tb_bfd_role tb_client_role = {
    .init = init,
    .configure = configure,
    .receive = receive,
    .deadline = deadline,
    .expire = expire,
    .send_time = send_time,
    .transmit = transmit,
    .timers = timers,
    .shut_down = shut_down,
    .fail = fail,
    .poll = poll,
};
