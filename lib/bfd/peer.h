/* The point-to-point machine, on which the ingress and the egress build. Internal to lib/bfd. */
#pragma once

#include "bfd/role.h"

/* peer.c */

void tb_peer_init(struct tb_bfd_session *session, struct tb_bfd_now now);
void tb_peer_configure(struct tb_bfd_session *session, const struct tb_bfd_params *old,
                       struct tb_bfd_now now);
enum tb_drop tb_peer_receive(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                             uint64_t arrival_ns, struct tb_bfd_now now);
struct tb_bfd_deadline tb_peer_deadline(const struct tb_bfd_session *session);
void tb_peer_expire(struct tb_bfd_session *session, struct tb_bfd_now now);
uint64_t tb_peer_send_time(const struct tb_bfd_session *session);
enum tb_bfd_output tb_peer_transmit(struct tb_bfd_session *session, struct tb_bfd_now now,
                                    struct tb_bfd_control *control);
struct tb_bfd_timers tb_peer_timers(const struct tb_bfd_session *session);
void tb_peer_shut_down(struct tb_bfd_session *session, struct tb_bfd_now now);
void tb_peer_fail(struct tb_bfd_session *session, enum tb_bfd_diag diag, struct tb_bfd_now now);
uint32_t tb_peer_repeat_interval_us(const struct tb_bfd_session *session);

/* As tb_peer_transmit, but it leaves the P bit to the caller. */
enum tb_bfd_output tb_peer_next_packet(struct tb_bfd_session *session, struct tb_bfd_now now,
                                       struct tb_bfd_control *control);

/* Sends the next packet now, whatever the timers say. */
void tb_peer_speak(struct tb_bfd_session *session, struct tb_bfd_now now);

/* Sends `state` with diagnostic 7, as many of `packets` as fit the time, and finishes. */
void tb_peer_say_goodbye(struct tb_bfd_session *session, enum tb_bfd_state state, uint8_t packets,
                         uint32_t within_us, struct tb_bfd_now now);

/* negotiate.c */

uint32_t tb_negotiated_tx_us(const struct tb_bfd_session *session);
uint32_t tb_negotiated_rx_us(const struct tb_bfd_session *session);
uint64_t tb_async_detection_us(const struct tb_bfd_session *session);
bool tb_remote_demands(const struct tb_bfd_session *session);

/* Outside Up: the slow rate at once, no Demand mode and no Poll Sequence. */
void tb_negotiation_reset(struct tb_bfd_session *session);

/* When the next Poll Sequence is to start; TB_NEVER during one, or if none is needed. */
uint64_t tb_poll_start_time(const struct tb_bfd_session *session);
void tb_poll_start(struct tb_bfd_session *session);
void tb_poll_end(struct tb_bfd_session *session, uint64_t final_ns);
bool tb_poll_request(struct tb_bfd_session *session, struct tb_bfd_now now);
bool tb_poll_is_pending(const struct tb_bfd_session *session);

/* Makes the packet a Poll, if a Poll Sequence is running and it is no Final. */
void tb_poll_mark(struct tb_bfd_session *session, struct tb_bfd_control *control, uint64_t now_ns);

/* RFC 5880 §6.6: with Demand mode on either side, any change of contents takes a Poll. */
void tb_poll_for_change(struct tb_bfd_session *session);

/* Every remote answers a Poll, so only its silence shows that it obeys D. */
void tb_demand_note_packet(struct tb_bfd_session *session, const struct tb_bfd_control *control);
/* Whether the remote has sent unasked, so that its next silence may be obedience or death. */
bool tb_demand_is_unproven(const struct tb_bfd_session *session);

/* echo.c */

uint32_t tb_echo_interval_us(const struct tb_bfd_session *session);
uint64_t tb_echo_send_time(const struct tb_bfd_session *session);
struct tb_bfd_deadline tb_echo_deadline(const struct tb_bfd_session *session);
void tb_echo_sent(struct tb_bfd_session *session, struct tb_bfd_now now);

/* Starts afresh if the interval is no longer `old_us`. */
void tb_echo_retime(struct tb_bfd_session *session, uint32_t old_us, uint64_t now_ns);

/* RFC 5884 §7: while Up, the far end of an LSP keeps its discriminator. */
static inline bool tb_lsp_peer_changed(const struct tb_bfd_session *session,
                                       const struct tb_bfd_control *control)
{
    return session->state == TB_UP && control->my_discr != session->remote_discr;
}
