/* The calls of bfd.h: the checks that every role shares, then the role's own code. */
#include <string.h>

#include "bfd/role.h"

_Static_assert(sizeof(struct tb_bfd_session) <= 128, "a session must fit two cache lines");

static const struct tb_bfd_role *role_of(const struct tb_bfd_session *session)
{
    static const struct tb_bfd_role *const roles[TB_ROLE_COUNT] = {
        [TB_ROLE_TAIL] = &tb_tail_role,       [TB_ROLE_HEAD] = &tb_head_role,
        [TB_ROLE_CLIENT] = &tb_client_role,   [TB_ROLE_PEER] = &tb_peer_role,
        [TB_ROLE_INGRESS] = &tb_ingress_role, [TB_ROLE_EGRESS] = &tb_egress_role,
    };
    return roles[session->role];
}

static bool is_ending(const struct tb_bfd_session *session)
{
    return session->closing || session->finished;
}

void tb_bfd_init(struct tb_bfd_session *session, enum tb_role role, enum tb_bfd_origin origin,
                 const struct tb_bfd_params *params, uint32_t local_discr, uint32_t remote_discr,
                 struct tb_bfd_now now)
{
    memset(session, 0, sizeof(*session));
    session->params = params;
    session->role = role;
    session->learnt = origin == TB_ORIGIN_LEARNT;
    session->local_discr = local_discr;
    session->remote_discr = remote_discr;
    session->state = params->disabled ? TB_ADMIN_DOWN : TB_DOWN;
    session->diag = params->disabled ? TB_DIAG_ADMIN_DOWN : TB_DIAG_NONE;
    session->remote_state = TB_DOWN;
    session->last_tx_ns = session->next_tx_ns = now.ns;
    role_of(session)->init(session, now);
}

void tb_bfd_configure(struct tb_bfd_session *session, const struct tb_bfd_params *params,
                      struct tb_bfd_now now)
{
    const struct tb_bfd_params *old = session->params;
    session->params = params;
    session->repeatable = false;
    if (!is_ending(session))
        role_of(session)->configure(session, old, now);
}

void tb_bfd_shut_down(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (is_ending(session))
        return;
    session->closing = true;
    if (role_of(session)->shut_down)
        role_of(session)->shut_down(session, now);
    else
        session->finished = true;
}

void tb_bfd_fail(struct tb_bfd_session *session, enum tb_bfd_diag diag, struct tb_bfd_now now)
{
    if (!is_ending(session) && session->state >= TB_INIT && role_of(session)->fail)
        role_of(session)->fail(session, diag, now);
}

static bool is_right_kind(const struct tb_bfd_session *session, bool multipoint)
{
    if (session->role == TB_ROLE_TAIL)
        return multipoint || session->params->notify != TB_NOTIFY_NEVER;
    return session->role != TB_ROLE_HEAD && !multipoint;
}

enum tb_drop tb_bfd_receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            uint64_t arrival_ns, struct tb_bfd_now now)
{
    if (!is_right_kind(session, control->flags & TB_FLAG_MULTIPOINT))
        return TB_DROP_WRONG_KIND;
    /* RFC 8562 §5.5 */
    if (control->state == TB_INIT &&
        (session->role == TB_ROLE_TAIL || session->role == TB_ROLE_CLIENT))
        return TB_DROP_MULTIPOINT_INIT;
    if (control->desired_min_tx_us == 0) /* reserved: RFC 5880 §4.1 */
        return TB_DROP_ZERO_INTERVAL;
    if ((control->flags & TB_POLL_OR_FINAL) == TB_POLL_OR_FINAL) /* RFC 5880 §6.5 */
        return TB_DROP_POLL_AND_FINAL;
    if (session->closing)
        return TB_DROP_ADMIN_DOWN;
    if (session->finished)
        return TB_DROP_NO_SESSION;
    return role_of(session)->receive(session, control, arrival_ns, now);
}

/* Tries the packet on a copy, so that the fast path cannot drift from the state machines. */
bool tb_bfd_is_repeat(const struct tb_bfd_session *session, const struct tb_bfd_control *control)
{
    /* What a client, a poller and a Down egress do next depends on when they last heard. */
    if (control->flags & TB_POLL_OR_FINAL || session->role == TB_ROLE_CLIENT ||
        (session->role == TB_ROLE_EGRESS && session->state != TB_UP) || tb_bfd_is_polling(session))
        return false;

    struct tb_bfd_session copy;
    memcpy(&copy, session, sizeof(copy));
    struct tb_random random = {0};
    struct tb_bfd_now later = {session->last_rx_ns + 1, &random};
    if (tb_bfd_receive(&copy, control, later.ns, later) != TB_ACCEPT || copy.last_rx_ns != later.ns)
        return false;

    struct tb_bfd_deadline deadline = tb_bfd_deadline(session);
    if (deadline.silence_us == 0 && tb_bfd_deadline(&copy).at_ns != deadline.at_ns)
        return false;
    copy.last_rx_ns = session->last_rx_ns;
    /* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): the padding was copied too */
    return memcmp(&copy, session, sizeof(copy)) == 0;
}

void tb_bfd_bootstrap(struct tb_bfd_session *session, uint32_t remote_discr, struct tb_bfd_now now)
{
    if (!is_ending(session) && session->state != TB_ADMIN_DOWN && role_of(session)->bootstrap)
        role_of(session)->bootstrap(session, remote_discr, now);
}

struct tb_bfd_deadline tb_bfd_deadline(const struct tb_bfd_session *session)
{
    return is_ending(session) ? TB_NO_DEADLINE : role_of(session)->deadline(session);
}

void tb_bfd_expire(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    if (tb_bfd_deadline(session).at_ns > now.ns)
        return;
    session->repeatable = false;
    role_of(session)->expire(session, now);
}

uint64_t tb_bfd_send_time(const struct tb_bfd_session *session)
{
    return session->finished ? TB_NEVER : role_of(session)->send_time(session);
}

enum tb_bfd_output tb_bfd_transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                   struct tb_bfd_control *control)
{
    if (tb_bfd_send_time(session) > now.ns)
        return TB_SEND_NOTHING;
    enum tb_bfd_output output = role_of(session)->transmit(session, now, control);
    session->repeatable = output == TB_SEND_CONTROL && !(control->flags & TB_POLL_OR_FINAL);
    return output;
}

uint32_t tb_bfd_repeat_interval_us(const struct tb_bfd_session *session)
{
    if (!session->repeatable || session->final_due || is_ending(session) ||
        !role_of(session)->repeat_interval_us)
        return 0;
    return role_of(session)->repeat_interval_us(session);
}

void tb_bfd_repeated(struct tb_bfd_session *session, uint64_t last_tx_ns, uint64_t next_tx_ns)
{
    session->last_tx_ns = tb_max(session->last_tx_ns, last_tx_ns);
    session->next_tx_ns = next_tx_ns;
}

bool tb_bfd_poll(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    return !is_ending(session) && role_of(session)->poll && role_of(session)->poll(session, now);
}

bool tb_bfd_is_polling(const struct tb_bfd_session *session)
{
    return !is_ending(session) && role_of(session)->timers(session).polling;
}

struct tb_bfd_timers tb_bfd_timers(const struct tb_bfd_session *session)
{
    return role_of(session)->timers(session);
}

uint64_t tb_bfd_detection_time_us(const struct tb_bfd_session *session)
{
    return role_of(session)->timers(session).detection_us;
}
