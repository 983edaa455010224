/* A MultipointHead (RFC 8562), with the roll calls of RFC 8563 §6.9. */
#include "bfd/role.h"

/* Tails answer within 0.9 x Min RX; this is for the journey. */
#define ROUND_TRIP_MARGIN_US 200000

/* RFC 8562 §5.9: zero outside Up. */
static uint32_t min_rx_us(const struct tb_bfd_session *session)
{
    return session->state == TB_UP ? tb_report_interval_us(session->params) : 0;
}

static uint32_t tx_us(const struct tb_bfd_session *session)
{
    return tb_max(session->params->tx_us, tb_pause_tx_us(session));
}

static void begin_hold(struct tb_bfd_session *session, enum tb_bfd_state state,
                       struct tb_bfd_now now)
{
    session->state = state;
    session->diag = state == TB_ADMIN_DOWN ? TB_DIAG_ADMIN_DOWN : TB_DIAG_NONE;
    session->head = (struct tb_bfd_head){.pace_us = session->params->tx_us};
    session->last_tx_ns = session->next_tx_ns = now.ns;
}

static void init(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    bool disabled = session->params->disabled;
    begin_hold(session, disabled ? TB_ADMIN_DOWN : TB_DOWN, now);
    session->head.silent = disabled;
    session->next_tx_ns += tb_random_below(now.random, session->head.pace_us * TB_US);
}

static void stop(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (session->state == TB_ADMIN_DOWN)
        return;
    bool has_spoken = session->head.hold.sent > 0;
    begin_hold(session, TB_ADMIN_DOWN, now);
    session->head.silent = !has_spoken;
}

static void shut_down(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    stop(session, now);
    session->finished = session->head.silent;
}

/*
 * RFC 8562 §5.10. The new values go out with P, no slower than before, in as many packets as a
 * tail could miss and stay Up.
 */
static void announce(struct tb_bfd_session *session, uint8_t old_multiplier, struct tb_bfd_now now)
{
    struct tb_bfd_head *head = &session->head;
    head->announcements_left =
        tb_max(head->announcements_left, tb_max(old_multiplier, session->params->multiplier));
    head->pace_us = tb_min(head->pace_us, session->params->tx_us);
    tb_session_hasten(session, head->pace_us, now);
}

static void configure(struct tb_bfd_session *session, const struct tb_bfd_params *old,
                      struct tb_bfd_now now)
{
    const struct tb_bfd_params *params = session->params;
    if (params->disabled)
        stop(session, now);
    else if (session->state == TB_ADMIN_DOWN)
        init(session, now);
    else if (old->tx_us != params->tx_us || old->multiplier != params->multiplier ||
             tb_report_interval_us(old) != tb_report_interval_us(params))
        announce(session, old->multiplier, now);

    if (session->state == TB_UP)
        session->diag = params->diag; /* RFC 9026 §3.1.7 */
    if (min_rx_us(session) == 0) {
        session->head.wants_roll_call = false;
        session->head.roll_end_ns = 0;
    }
}

static bool poll(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    (void)now;
    session->head.wants_roll_call = min_rx_us(session) != 0;
    return session->head.wants_roll_call;
}

static struct tb_bfd_deadline deadline(const struct tb_bfd_session *session)
{
    const struct tb_bfd_head *head = &session->head;
    if (head->roll_end_ns == 0)
        return TB_NO_DEADLINE;
    return (struct tb_bfd_deadline){.at_ns = head->roll_end_ns, .since_ns = head->roll_start_ns};
}

static void expire(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    (void)now;
    session->head.roll_end_ns = 0;
}

static bool calls_rolls(const struct tb_bfd_session *session)
{
    const struct tb_bfd_params *params = session->params;
    return params->track >= TB_TRACK_POLL && params->poll_interval_us && min_rx_us(session);
}

static bool is_roll_call_due(const struct tb_bfd_session *session, uint64_t now_ns)
{
    const struct tb_bfd_head *head = &session->head;
    if (head->wants_roll_call)
        return true;
    if (!calls_rolls(session) || head->roll_end_ns)
        return false;
    return head->roll_start_ns == 0 ||
           tb_after(head->roll_start_ns, session->params->poll_interval_us) <= now_ns;
}

static uint64_t hold_end(const struct tb_bfd_session *session)
{
    if (session->state == TB_UP)
        return TB_NEVER;
    return tb_run_deadline(&session->head.hold, session->params->multiplier).at_ns;
}

static uint64_t send_time(const struct tb_bfd_session *session)
{
    return session->head.silent ? TB_NEVER : tb_min(session->next_tx_ns, hold_end(session));
}

static enum tb_bfd_output transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                   struct tb_bfd_control *control)
{
    const struct tb_bfd_params *params = session->params;
    struct tb_bfd_head *head = &session->head;
    if (hold_end(session) <= now.ns) {
        if (session->state == TB_ADMIN_DOWN) {
            head->silent = true;
            session->finished = session->closing;
            return TB_SEND_NOTHING;
        }
        session->state = TB_UP;
        session->diag = params->diag;
    }
    if (session->state != TB_UP)
        tb_run_count(&head->hold, params->multiplier, params->tx_us, now.ns);

    *control = tb_session_packet(session, tx_us(session), min_rx_us(session));
    control->your_discr = 0;
    control->flags |= TB_FLAG_MULTIPOINT | TB_FLAG_DEMAND;
    if (is_roll_call_due(session, now.ns)) {
        control->flags |= TB_FLAG_POLL;
        head->wants_roll_call = false;
        head->roll_start_ns = now.ns;
        head->roll_end_ns = tb_after(now.ns, (uint64_t)params->rx_us + ROUND_TRIP_MARGIN_US);
    }
    if (head->announcements_left) {
        control->flags |= TB_FLAG_POLL;
        head->announcements_left--;
    } else {
        head->pace_us = tx_us(session);
    }
    tb_session_sent(session, head->pace_us, now);
    return TB_SEND_CONTROL;
}

static uint32_t repeat_interval_us(const struct tb_bfd_session *session)
{
    bool steady =
        session->state == TB_UP && !session->head.wants_roll_call && !calls_rolls(session);
    return steady ? session->head.pace_us : 0;
}

static struct tb_bfd_timers timers(const struct tb_bfd_session *session)
{
    return (struct tb_bfd_timers){
        .tx_us = session->head.pace_us,
        .rx_us = min_rx_us(session),
        .demand = true,
        .polling = session->head.wants_roll_call || session->head.roll_end_ns,
    };
}

/* It has no `receive`: RFC 8562 §5.6. */
const struct tb_bfd_role tb_head_role = {
    .init = init,
    .configure = configure,
    .deadline = deadline,
    .expire = expire,
    .send_time = send_time,
    .transmit = transmit,
    .timers = timers,
    .shut_down = shut_down,
    .poll = poll,
    .repeat_interval_us = repeat_interval_us,
};
