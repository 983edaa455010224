/* A MultipointTail: silent (RFC 8562) or active (RFC 8563, RFC 9780 §5, draft-02 §4.15.2). */
#include "bfd/role.h"

#define QUICK_POLLS 3 /* RFC 9780 §5 */
#define QUICK_POLL_US 10000

/* RFC 8562 §5.11 */
static uint64_t detection_us(const struct tb_bfd_session *session)
{
    return (uint64_t)session->remote_mult * session->remote_min_tx_us;
}

static bool may_report(const struct tb_bfd_session *session)
{
    return session->params->notify != TB_NOTIFY_NEVER && session->remote_min_rx_us != 0;
}

static uint32_t notify_interval_us(const struct tb_bfd_session *session)
{
    if (session->params->notify == TB_NOTIFY_UNTIL_ACKED)
        return TB_SECOND_US;
    return tb_max(session->params->tx_us, session->remote_min_rx_us);
}

/* RFC 8563 §6.13.3: packets to the head are spread over 0.9 x its Min RX. */
static uint64_t spread_ns(const struct tb_bfd_session *session)
{
    return session->tail.head_rx_us * UINT64_C(900);
}

static uint64_t delayed(const struct tb_bfd_session *session, struct tb_bfd_now now)
{
    return now.ns + tb_random_below(now.random, spread_ns(session));
}

/* RFC 8563 §6.10: a head releases a tail by giving it the Min RX that all the others have. */
static bool has_own_min_rx(const struct tb_bfd_session *session)
{
    return session->remote_min_rx_us != session->tail.head_rx_us;
}

static void set_state(struct tb_bfd_session *session, enum tb_bfd_state state,
                      enum tb_bfd_diag diag)
{
    session->state = state;
    session->diag = diag;
    session->tail.singled_out = false; /* RFC 8563 §6.3.1 */
}

static void init(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    session->tail = (struct tb_bfd_tail){.quiet_ns = now.ns};
    session->final_due = false;
}

static void configure(struct tb_bfd_session *session, const struct tb_bfd_params *old,
                      struct tb_bfd_now now)
{
    bool disabled = session->params->disabled;
    if (disabled == old->disabled)
        return;
    set_state(session, disabled ? TB_ADMIN_DOWN : TB_DOWN,
              disabled ? TB_DIAG_ADMIN_DOWN : TB_DIAG_NONE);
    init(session, now);
}

static void bootstrap(struct tb_bfd_session *session, uint32_t remote_discr, struct tb_bfd_now now)
{
    (void)remote_discr;
    if (session->state == TB_DOWN)
        session->tail.quiet_ns = now.ns;
}

static void fail(struct tb_bfd_session *session, enum tb_bfd_diag diag, struct tb_bfd_now now)
{
    if (may_report(session)) {
        bool at_once = session->params->notify == TB_NOTIFY_UNTIL_ACKED ||
                       session->tail.singled_out; /* RFC 8563 §6.8 */
        session->next_tx_ns = at_once ? now.ns : delayed(session, now);
        session->tail.notifying = true;
        session->tail.notifications = 0;
    }
    set_state(session, TB_DOWN, diag);
}

static void receive_multipoint(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                               struct tb_bfd_now now)
{
    struct tb_bfd_tail *tail = &session->tail;
    tb_session_note_remote(session, control);
    if (control->state == TB_UP && session->state != TB_UP)
        set_state(session, TB_UP, TB_DIAG_NONE);
    else if (control->state != TB_UP && session->state == TB_UP)
        set_state(session, TB_DOWN, TB_DIAG_NEIGHBOR_DOWN);
    tail->head_rx_us = control->required_min_rx_us;
    tail->singled_out &= has_own_min_rx(session); /* the release may overtake the new value */
    if (!tail->singled_out)                       /* RFC 8563 §6.13.1 */
        session->remote_min_rx_us = control->required_min_rx_us;

    /* Whatever the head says, the tree works, and there is nothing to report. */
    tail->notifying = false;
    tail->quiet_ns = tail->kept_until_ns = 0;

    /* RFC 8562 §5.10: a Poll with Min RX zero only marks a change. One Final may serve several. */
    if (!may_report(session) || control->required_min_rx_us == 0)
        tail->final_ns = 0;
    else if (control->flags & TB_FLAG_POLL &&
             (tail->final_ns == 0 || tail->final_ns > now.ns + spread_ns(session)))
        tail->final_ns = delayed(session, now);
}

/* Unicast says nothing of the tree, so it neither feeds the timer nor brings the tail Up. */
static void receive_unicast(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            struct tb_bfd_now now)
{
    bool faster = control->required_min_rx_us < session->remote_min_rx_us;
    session->remote_min_rx_us = control->required_min_rx_us;
    if (faster && session->tail.notifying)
        tb_session_hasten(session, notify_interval_us(session), now);
    if (session->state == TB_UP && control->state == TB_ADMIN_DOWN) { /* RFC 8563 §6.10 */
        session->remote_state = TB_ADMIN_DOWN;
        set_state(session, TB_DOWN, TB_DIAG_NEIGHBOR_DOWN);
    }
    session->tail.singled_out = session->state == TB_UP && has_own_min_rx(session);
    if (control->flags & TB_FLAG_POLL)
        session->final_due = true;
    bool acked = control->flags & TB_FLAG_FINAL && session->params->notify == TB_NOTIFY_UNTIL_ACKED;
    if (acked || !may_report(session))
        session->tail.notifying = false;
    if (!may_report(session))
        session->tail.final_ns = 0;
}

static enum tb_drop receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            uint64_t arrival_ns, struct tb_bfd_now now)
{
    if (session->state == TB_ADMIN_DOWN)
        return TB_DROP_ADMIN_DOWN;
    if (control->flags & TB_FLAG_MULTIPOINT) {
        receive_multipoint(session, control, now);
        session->last_rx_ns = tb_max(session->last_rx_ns, arrival_ns);
    } else {
        receive_unicast(session, control, now);
        session->last_tx_ns = now.ns;
    }
    return TB_ACCEPT;
}

static struct tb_bfd_deadline deadline(const struct tb_bfd_session *session)
{
    const struct tb_bfd_tail *tail = &session->tail;
    if (session->state == TB_UP)
        return tb_silence_verdict(session, detection_us(session));
    /* draft-02 §4.15.2: it outlives its first notification. */
    if (tail->notifying && tail->notifications == 0)
        return TB_NO_DEADLINE;
    /* Once removed, it would miss the tree's repair until the head's next announcement. */
    if (session->params->announced && session->remote_state != TB_ADMIN_DOWN)
        return TB_NO_DEADLINE;
    struct tb_bfd_deadline keep = tb_keep_down(session, tail->quiet_ns);
    if (keep.at_ns < tail->kept_until_ns)
        return (struct tb_bfd_deadline){.at_ns = tail->kept_until_ns};
    return keep;
}

static void expire(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (session->state == TB_UP)
        fail(session, TB_DIAG_CONTROL_EXPIRY, now);
    else
        session->finished = true;
}

static uint64_t delayed_final_time(const struct tb_bfd_session *session)
{
    return session->tail.final_ns ? session->tail.final_ns : TB_NEVER;
}

static uint64_t send_time(const struct tb_bfd_session *session)
{
    if (session->final_due)
        return session->last_tx_ns;
    return tb_min(delayed_final_time(session),
                  session->tail.notifying ? session->next_tx_ns : TB_NEVER);
}

static void notify(struct tb_bfd_session *session, struct tb_bfd_control *control,
                   struct tb_bfd_now now)
{
    struct tb_bfd_tail *tail = &session->tail;
    uint32_t interval_us = notify_interval_us(session);
    if (tail->notifications == 0)
        tail->kept_until_ns = tb_after(now.ns, detection_us(session));
    if (tail->notifications < UINT8_MAX)
        tail->notifications++;
    if (session->params->notify == TB_NOTIFY_UNTIL_ACKED) {
        control->flags |= TB_FLAG_POLL;
        if (tail->notifications < QUICK_POLLS)
            interval_us = QUICK_POLL_US;
    } else if (session->params->notify == TB_NOTIFY_BRIEF) {
        tail->notifying = tail->notifications < session->params->multiplier;
    }
    tb_session_sent(session, interval_us, now);
}

static enum tb_bfd_output transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                   struct tb_bfd_control *control)
{
    /* Zero is reserved as a Desired Min TX, and as a Min RX would forbid unicast Polls. */
    const struct tb_bfd_params *params = session->params;
    uint32_t rx_us = tb_max(params->rx_us, session->pause_s * TB_SECOND_US);
    *control = tb_session_packet(session, tb_max(params->tx_us, 1), tb_max(rx_us, 1));
    if (session->final_due) {
        session->final_due = false;
        control->flags |= TB_FLAG_FINAL;
    } else if (delayed_final_time(session) <= now.ns) {
        session->tail.final_ns = 0;
        control->flags |= TB_FLAG_FINAL;
    } else {
        notify(session, control, now);
    }
    session->tail.answers |= (control->flags & TB_FLAG_FINAL) != 0;
    session->unconfirmed = false;
    return TB_SEND_CONTROL;
}

static struct tb_bfd_timers timers(const struct tb_bfd_session *session)
{
    return (struct tb_bfd_timers){
        .detection_us = detection_us(session),
        .tx_us = may_report(session) ? notify_interval_us(session) : 0,
        .rx_us = session->remote_min_tx_us,
        .demand = session->state == TB_UP && session->remote_flags & TB_FLAG_DEMAND,
        .polling = session->tail.notifying && session->params->notify == TB_NOTIFY_UNTIL_ACKED,
    };
}

const struct tb_bfd_role tb_tail_role = {
    .init = init,
    .configure = configure,
    .receive = receive,
    .deadline = deadline,
    .expire = expire,
    .send_time = send_time,
    .transmit = transmit,
    .timers = timers,
    .fail = fail,
    .bootstrap = bootstrap,
};
