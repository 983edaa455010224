/* What each role provides to session.c, and what the roles share. Internal to lib/bfd. */
#pragma once

#include "bfd/bfd.h"

#define TB_SECOND_US 1000000U
#define TB_POLL_OR_FINAL (TB_FLAG_POLL | TB_FLAG_FINAL)
#define TB_NO_DEADLINE ((struct tb_bfd_deadline){.at_ns = TB_NEVER})

/* None of these but `timers` is called once a session is finished. */
struct tb_bfd_role {
    void (*init)(struct tb_bfd_session *session, struct tb_bfd_now now);
    void (*configure)(struct tb_bfd_session *session, const struct tb_bfd_params *old,
                      struct tb_bfd_now now);
    enum tb_drop (*receive)(struct tb_bfd_session *session, const struct tb_bfd_control *control,
                            uint64_t arrival_ns, struct tb_bfd_now now);
    struct tb_bfd_deadline (*deadline)(const struct tb_bfd_session *session);
    void (*expire)(struct tb_bfd_session *session, struct tb_bfd_now now);
    uint64_t (*send_time)(const struct tb_bfd_session *session);
    enum tb_bfd_output (*transmit)(struct tb_bfd_session *session, struct tb_bfd_now now,
                                   struct tb_bfd_control *control);
    struct tb_bfd_timers (*timers)(const struct tb_bfd_session *session);

    /* A role leaves out those of the rest that it has no use for. */
    void (*shut_down)(struct tb_bfd_session *session, struct tb_bfd_now now);
    void (*fail)(struct tb_bfd_session *session, enum tb_bfd_diag diag, struct tb_bfd_now now);
    void (*bootstrap)(struct tb_bfd_session *session, uint32_t remote_discr, struct tb_bfd_now now);
    bool (*poll)(struct tb_bfd_session *session, struct tb_bfd_now now);
    uint32_t (*repeat_interval_us)(const struct tb_bfd_session *session);
};

extern const struct tb_bfd_role tb_tail_role, tb_head_role, tb_client_role, tb_peer_role,
    tb_ingress_role, tb_egress_role;

static inline uint64_t tb_after(uint64_t ns, uint64_t us)
{
    return us < (TB_NEVER - ns) / TB_US ? ns + us * TB_US : TB_NEVER;
}

/* The Min RX that a head or a client allows its tails. */
static inline uint32_t tb_report_interval_us(const struct tb_bfd_params *params)
{
    return params->track == TB_TRACK_NONE ? 0 : params->rx_us;
}

/* The shortest interval at which Detect Mult can span the pause that was asked for; or 0. */
static inline uint32_t tb_pause_tx_us(const struct tb_bfd_session *session)
{
    return (session->pause_s * 1000U + UINT8_MAX - 1) / UINT8_MAX * 1000;
}

/* A packet with the fields that every role fills alike. */
struct tb_bfd_control tb_session_packet(const struct tb_bfd_session *session, uint32_t tx_us,
                                        uint32_t rx_us);

/* Stores what the remote says of itself, apart from its Min RX. */
void tb_session_note_remote(struct tb_bfd_session *session, const struct tb_bfd_control *control);

/* Notes a packet sent now, and draws the time of the next. */
void tb_session_sent(struct tb_bfd_session *session, uint32_t interval_us, struct tb_bfd_now now);

/* Brings the next packet forward if the interval has shrunk; never puts it off. */
void tb_session_hasten(struct tb_bfd_session *session, uint32_t interval_us, struct tb_bfd_now now);

/* Down if nothing arrives for so long. */
struct tb_bfd_deadline tb_silence_verdict(const struct tb_bfd_session *session,
                                          uint64_t silence_us);

/* Housekeeping after a silence, which counts from `quiet_ns` unless that is 0. */
struct tb_bfd_deadline tb_silence_chore(const struct tb_bfd_session *session, uint64_t quiet_ns,
                                        uint64_t silence_us);

/* When a learnt session that is Down is finished; no deadline for any other. */
struct tb_bfd_deadline tb_keep_down(const struct tb_bfd_session *session, uint64_t quiet_ns);

/* Counts a packet of a run in which `needed` of them get `wait_us` each. */
void tb_run_count(struct tb_bfd_run *run, uint8_t needed, uint32_t wait_us, uint64_t now_ns);

/* None until `needed` packets were sent. */
struct tb_bfd_deadline tb_run_deadline(const struct tb_bfd_run *run, uint8_t needed);
