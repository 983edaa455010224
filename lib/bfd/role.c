/* What the roles share: packet fields, transmit times and the kinds of deadline. */
#include "bfd/role.h"

/* A pause is asked for mostly by Detect Mult, which leaves the packets at their pace. */
static uint8_t detect_mult(const struct tb_bfd_session *session, uint32_t tx_us)
{
    uint32_t needed = session->pause_s ? (session->pause_s * TB_SECOND_US - 1) / tx_us + 2 : 0;
    return tb_min(tb_max(needed, session->params->multiplier), UINT8_MAX);
}

struct tb_bfd_control tb_session_packet(const struct tb_bfd_session *session, uint32_t tx_us,
                                        uint32_t rx_us)
{
    return (struct tb_bfd_control){
        .diag = session->diag,
        .state = session->state,
        .flags = session->params->independent ? TB_FLAG_INDEPENDENT : 0,
        .detect_mult = detect_mult(session, tx_us),
        .my_discr = session->local_discr,
        .your_discr = session->remote_discr,
        .desired_min_tx_us = tx_us,
        .required_min_rx_us = rx_us,
    };
}

void tb_session_note_remote(struct tb_bfd_session *session, const struct tb_bfd_control *control)
{
    session->remote_discr = control->my_discr;
    session->remote_state = control->state;
    session->remote_diag = control->diag;
    session->remote_mult = control->detect_mult;
    session->remote_flags = control->flags & (TB_FLAG_INDEPENDENT | TB_FLAG_DEMAND);
    session->remote_min_tx_us = control->desired_min_tx_us;
    session->remote_echo_rx_us = control->required_min_echo_rx_us;
}

void tb_session_sent(struct tb_bfd_session *session, uint32_t interval_us, struct tb_bfd_now now)
{
    session->last_tx_ns = now.ns;
    session->next_tx_ns =
        now.ns + tb_jittered_ns(interval_us, session->params->multiplier, now.random);
}

void tb_session_hasten(struct tb_bfd_session *session, uint32_t interval_us, struct tb_bfd_now now)
{
    if (session->next_tx_ns <= tb_max(tb_after(session->last_tx_ns, interval_us), now.ns))
        return;
    uint64_t wait_ns = tb_jittered_ns(interval_us, session->params->multiplier, now.random);
    session->next_tx_ns = session->last_tx_ns + wait_ns;
}

struct tb_bfd_deadline tb_silence_verdict(const struct tb_bfd_session *session, uint64_t silence_us)
{
    return (struct tb_bfd_deadline){
        .at_ns = tb_after(session->last_rx_ns, silence_us),
        .silence_us = silence_us,
        .since_ns = session->last_rx_ns,
    };
}

struct tb_bfd_deadline tb_silence_chore(const struct tb_bfd_session *session, uint64_t quiet_ns,
                                        uint64_t silence_us)
{
    return (struct tb_bfd_deadline){
        .at_ns = tb_after(tb_max(session->last_rx_ns, quiet_ns), silence_us),
        .silence_us = quiet_ns ? 0 : silence_us,
    };
}

struct tb_bfd_deadline tb_keep_down(const struct tb_bfd_session *session, uint64_t quiet_ns)
{
    if (!session->learnt || session->state != TB_DOWN)
        return TB_NO_DEADLINE;
    /* RFC 5880 §6.8.1: state outlives the last packet by a Detection Time. */
    uint64_t least_us = session->last_rx_ns ? tb_bfd_detection_time_us(session) : TB_SECOND_US;
    return tb_silence_chore(session, quiet_ns, tb_max(session->params->keep_down_us, least_us));
}

void tb_run_count(struct tb_bfd_run *run, uint8_t needed, uint32_t wait_us, uint64_t now_ns)
{
    if (run->sent == 0)
        run->first_ns = run->due_ns = now_ns;
    if (run->sent < needed) {
        uint64_t due_ns = tb_after(now_ns, (uint64_t)(needed - run->sent) * wait_us);
        run->due_ns = tb_max(run->due_ns, due_ns);
    }
    if (run->sent < UINT8_MAX)
        run->sent++;
}

struct tb_bfd_deadline tb_run_deadline(const struct tb_bfd_run *run, uint8_t needed)
{
    if (run->sent < needed)
        return TB_NO_DEADLINE;
    return (struct tb_bfd_deadline){.at_ns = run->due_ns, .since_ns = run->first_ns};
}
