/* A peer's Echo function (RFC 5880 §6.4, §6.8.5, §6.8.9). */
#include "bfd/peer.h"

uint32_t tb_echo_interval_us(const struct tb_bfd_session *session)
{
    if (session->role != TB_ROLE_PEER || session->state != TB_UP ||
        session->params->echo_tx_us == 0 || session->remote_echo_rx_us == 0)
        return 0;
    return tb_max(session->params->echo_tx_us, session->remote_echo_rx_us);
}

uint64_t tb_echo_send_time(const struct tb_bfd_session *session)
{
    return tb_echo_interval_us(session) ? session->peer.next_echo_ns : TB_NEVER;
}

struct tb_bfd_deadline tb_echo_deadline(const struct tb_bfd_session *session)
{
    return tb_run_deadline(&session->peer.echoes, session->params->multiplier);
}

void tb_echo_sent(struct tb_bfd_session *session, struct tb_bfd_now now)
{
    uint32_t interval_us = tb_echo_interval_us(session);
    uint8_t multiplier = session->params->multiplier;
    tb_run_count(&session->peer.echoes, multiplier, interval_us, now.ns);
    session->peer.next_echo_ns = now.ns + tb_jittered_ns(interval_us, multiplier, now.random);
}

void tb_echo_retime(struct tb_bfd_session *session, uint32_t old_us, uint64_t now_ns)
{
    uint32_t interval_us = tb_echo_interval_us(session);
    if (interval_us == old_us)
        return;
    session->peer.echoes.sent = 0;
    if (interval_us)
        session->peer.next_echo_ns = now_ns;
}

void tb_bfd_receive_echo(struct tb_bfd_session *session, uint64_t arrival_ns)
{
    /* One that came back before the run began answers none of its packets. */
    if (session->role == TB_ROLE_PEER && arrival_ns >= session->peer.echoes.first_ns)
        session->peer.echoes.sent = 0;
}
