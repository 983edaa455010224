/* The requests of ingresses (RFC 5884 §6) and of heads that announce themselves (RFC 9780 §4.1). */
#include "lsp_ping/state.h"

#define REQUESTS_IN_STEP 64
#define RETRY_MAX_NS (3 * TB_SECOND) /* which bounds the recovery from a long outage */
#define QUICK_ANNOUNCEMENTS 5        /* 1, 2, 4 and 8 s apart */
#define STALL_DOUBLINGS 7
#define SEQUENCES_AWAITED 4
#define UNANSWERED_TO_TELL 2

static bool fec_of(const struct tb_session_view *view, struct tb_fec *fec)
{
    uint32_t index = 0;
    if (view->identity->key.role == TB_ROLE_HEAD)
        tb_entry_label_index(view->config, view->identity->key.path, &index);
    return tb_entry_fec_at(view->config, index, fec);
}

bool tb_ping_send_request(struct tb_ping *ping, tb_ref ref, uint16_t udp_port,
                          struct tb_lsp_ping *request)
{
    struct tb_session_view view = tb_session_view(ping->engine, ref);
    request->fec_count = fec_of(&view, &request->fecs[0]);
    request->type = TB_PING_REQUEST;
    request->flags = TB_PING_VALIDATE_FEC;
    request->sent_ntp =
        tb_ntp_from_unix_ns(tb_wall_ns(ping->engine, tb_engine_now_ns(ping->engine)));
    uint8_t payload[TB_PING_SIZE_MAX];
    size_t size = tb_lsp_ping_build(request, payload, sizeof(payload));
    return tb_lsp_send_ping(ping->engine, ref, udp_port, payload, size);
}

static const struct tb_entry *config_of(const struct tb_ping *ping,
                                        const struct tb_ping_session *session)
{
    return tb_session_view(ping->engine, session->ref).config;
}

static void schedule(struct tb_ping *ping, struct tb_ping_session *session, enum tb_ping_line line,
                     uint64_t wait_ns)
{
    /* Up to a quarter less, so that sessions which started together drift apart. */
    wait_ns -= tb_random_below(tb_engine_random(ping->engine), wait_ns / 4);
    tb_ping_timer_set(&ping->timers, &session->timer, line,
                      tb_engine_now_ns(ping->engine) + wait_ns);
}

static void schedule_next(struct tb_ping *ping, struct tb_ping_session *session)
{
    const struct tb_entry *config = config_of(ping, session);
    uint64_t interval_ns = config->ping_interval_us * TB_US;
    bool head = config->role == TB_ROLE_HEAD;

    session->awaits_reply = false;
    if (head && session->tries == 0)
        schedule(ping, session, TB_PING_LINE_ANNOUNCE, 0);
    else if (head && session->tries < QUICK_ANNOUNCEMENTS)
        schedule(ping, session, TB_PING_LINE_ROUTINE,
                 tb_min(TB_SECOND << (session->tries - 1), interval_ns));
    else if (head || session->up)
        schedule(ping, session, TB_PING_LINE_ROUTINE, interval_ns);
    else if (config->remote_discriminator == 0)
        schedule(ping, session, TB_PING_LINE_BOOTSTRAP,
                 tb_min(session->tries * TB_SECOND, RETRY_MAX_NS));
    else /* a static session needs no bootstrap: it only checks the FEC, once it is Up */
        tb_chain_remove(&session->timer.chain);
}

/* What the pings say of why an ingress is not Up; TB_WHY_NONE if nothing. */
static void explain(struct tb_ping *ping, tb_ref ref, enum tb_why why)
{
    for (enum tb_why each = TB_WHY_PING_REFUSED; each <= TB_WHY_PINGS_UNANSWERED; each++)
        (each == why ? tb_session_explain : tb_session_retract)(ping->engine, ref, each);
    if (why != TB_WHY_PINGS_UNANSWERED)
        tb_ping_session(ping, ref)->unanswered = 0;
}

void tb_ping_forget(struct tb_ping *ping, tb_ref ref)
{
    struct tb_ping_session *session = tb_ping_session(ping, ref);
    uint8_t role = tb_session_view(ping->engine, ref).identity->key.role;
    if (session->ref == 0)
        return;
    if (role == TB_ROLE_EGRESS)
        LIST_REMOVE(session, sibling);
    else if (role != TB_ROLE_TAIL)
        tb_chain_remove(&session->timer.chain);
    memset(session, 0, sizeof(*session));
}

void tb_ping_follow(struct tb_ping *ping, tb_ref ref)
{
    uint8_t role = tb_session_view(ping->engine, ref).identity->key.role;
    if (role != TB_ROLE_INGRESS && role != TB_ROLE_HEAD)
        return;
    struct tb_session_view view = tb_session_view(ping->engine, ref);
    const struct tb_entry *config = view.config;
    struct tb_fec fec;
    if (role == TB_ROLE_INGRESS)
        explain(ping, ref, TB_WHY_NONE);
    if (!fec_of(&view, &fec) || config->encapsulation == TB_ENCAP_GACH || config->bfd.disabled) {
        tb_ping_forget(ping, ref);
        return;
    }

    struct tb_ping_session *session = tb_ping_session(ping, ref);
    if (session->ref == 0)
        tb_chain_init(&session->timer.chain);
    session->ref = ref;
    session->up = view.state == TB_UP;
    session->tries = 0;
    session->awaits_reply = false;
    if (role == TB_ROLE_INGRESS && session->up) /* its labels or its FEC may be new */
        schedule(ping, session, TB_PING_LINE_ROUTINE, 0);
    else
        schedule_next(ping, session);
}

void tb_ping_note_report(struct tb_ping *ping, tb_ref ref, const struct tb_row *row)
{
    if (row->role != TB_ROLE_INGRESS && row->role != TB_ROLE_HEAD)
        return;
    struct tb_ping_session *session = tb_ping_session(ping, ref);
    if (session->ref == 0 || session->up == (row->state == TB_UP))
        return;
    session->up = row->state == TB_UP;
    if (row->role == TB_ROLE_INGRESS)
        explain(ping, ref, TB_WHY_NONE);
    /* A head that comes Up announces afresh: its former self may have held the tails' places. */
    if (row->role == TB_ROLE_INGRESS || (session->up && session->tries > 0)) {
        session->tries = 0;
        schedule_next(ping, session);
    }
}

static bool send_for_session(struct tb_ping *ping, struct tb_ping_session *session)
{
    const struct tb_entry *config = config_of(ping, session);
    uint32_t discr = tb_session_view(ping->engine, session->ref).identity->local_discr;
    struct tb_lsp_ping request = {
        .reply_mode = config->role == TB_ROLE_HEAD ? TB_PING_MODE_NONE : TB_PING_MODE_UDP,
        .handle = discr,
        .sequence = session->sequence + 1,
        /* Also while Up: in Demand mode nothing else may ever reach an egress that restarted. */
        .discriminator = config->remote_discriminator == 0 ? discr : 0,
    };
    if (!tb_ping_send_request(ping, session->ref,
                              tb_session_view(ping->engine, session->ref).udp_port, &request))
        return false;
    session->sequence++;
    session->stalls = 0;
    session->tries += session->tries < UINT8_MAX;
    if (session->unanswered == UNANSWERED_TO_TELL)
        explain(ping, session->ref, TB_WHY_PINGS_UNANSWERED);
    else
        session->unanswered += config->role == TB_ROLE_INGRESS && !session->up;
    return true;
}

/* In Demand mode, a reply that fails to come is the only sign of an egress that has died. */
static void schedule_after_request(struct tb_ping *ping, struct tb_ping_session *session)
{
    const struct tb_entry *config = config_of(ping, session);
    if (config->bfd.demand && session->up && session->has_replied) {
        session->awaits_reply = true;
        schedule(ping, session, TB_PING_LINE_ROUTINE,
                 tb_min(RETRY_MAX_NS, config->ping_interval_us * TB_US));
    } else {
        schedule_next(ping, session);
    }
}

/* False if it must wait for the rate limit, or for its worker. */
static bool serve(struct tb_ping *ping, struct tb_ping_session *session)
{
    if (tb_session_view(ping->engine, session->ref).dying) { /* it would undo its own goodbye */
        tb_ping_forget(ping, session->ref);
    } else if (session->awaits_reply) {
        if (!tb_can_command(ping->engine))
            return false;
        tb_session_doubt(ping->engine, session->ref);
        schedule_next(ping, session);
    } else if (tb_lsp_obstacle(ping->engine, session->ref)) {
        session->stalls += session->stalls < STALL_DOUBLINGS;
        schedule(ping, session, session->timer.line, TB_PING_TICK_NS << session->stalls);
    } else if (tb_bucket_take(&ping->requests, tb_engine_now_ns(ping->engine)) &&
               send_for_session(ping, session)) {
        schedule_after_request(ping, session);
    } else {
        return false;
    }
    return true;
}

bool tb_ping_send_due(struct tb_ping *ping)
{
    unsigned served = 0;
    for (unsigned empty = 0; empty < TB_PING_LINE_REPLIES && served < REQUESTS_IN_STEP;) {
        struct tb_ping_timer *timer = tb_ping_timers_first(&ping->timers, ping->turn);
        if (timer && !serve(ping, TB_OWNER(timer, struct tb_ping_session, timer)))
            break;
        served += timer != NULL;
        empty = timer ? 0 : empty + 1;
        ping->turn = (ping->turn + 1) % TB_PING_LINE_REPLIES;
    }
    return served > 0;
}

static void judge_reply(struct tb_ping *ping, struct tb_ping_session *session,
                        const struct tb_ping_heard *reply)
{
    const struct tb_entry *config = config_of(ping, session);
    uint8_t code = reply->message.return_code;
    uint8_t failure = code == TB_PING_CODE_EGRESS ? 0 : code;
    if (session->failure != 0 && session->failure != failure)
        tb_alarm_clear(ping->engine, "ping-failed", config->name);
    session->failure = failure;
    explain(ping, session->ref, failure != 0 && !session->up ? TB_WHY_PING_REFUSED : TB_WHY_NONE);
    if (failure == 0)
        return;

    char source[TB_ADDR_TEXT_MAX];
    tb_alarm_raise(
        ping->engine, "ping-failed", config->name, "%s answered LSP Ping with: %s (code %u)",
        tb_addr_format(&reply->parcel->packet.src, source), tb_lsp_ping_code_text(code), code);
    /* Asking again soon keeps the alarm for as long as the fault lasts. */
    if (session->up)
        schedule(ping, session, TB_PING_LINE_ROUTINE,
                 tb_min(RETRY_MAX_NS, config->ping_interval_us * TB_US));
}

void tb_ping_compare_egress(struct tb_ping *ping, tb_ref ref, const struct tb_ping_heard *reply)
{
    if (!tb_session_view(ping->engine, ref).config->bfd.demand)
        return;
    struct tb_row row;
    tb_publish_counters(ping->engine, ref, &row);
    if (reply->message.return_code != TB_PING_CODE_EGRESS ||
        !tb_addr_equal(&reply->parcel->packet.src, &row.peer))
        tb_session_doubt(ping->engine, ref);
}

static void follow_reply(struct tb_ping *ping, struct tb_ping_session *session,
                         const struct tb_ping_heard *reply)
{
    const struct tb_lsp_ping *message = &reply->message;
    session->has_replied = true;
    if (session->awaits_reply)
        schedule_next(ping, session);
    tb_ping_compare_egress(ping, session->ref, reply);
    if (message->return_code == TB_PING_CODE_EGRESS && message->discriminator != 0)
        tb_session_bootstrap(ping->engine, session->ref, message->discriminator, NULL);
}

/* RFC 8029 §4.6: by UDP port and handle, then by sequence number. */
bool tb_ping_reply_to_session(struct tb_ping *ping, const struct tb_ping_heard *reply)
{
    tb_ref ref =
        tb_directory_find_discr(&tb_engine_plane(ping->engine)->directory, reply->message.handle);
    if (ref == 0 || tb_session_view(ping->engine, ref).identity->key.role != TB_ROLE_INGRESS ||
        tb_session_view(ping->engine, ref).udp_port != reply->parcel->packet.dst_port)
        return false;
    struct tb_ping_session *session = tb_ping_session(ping, ref);
    if (session->ref == 0 || session->sequence - reply->message.sequence >= SEQUENCES_AWAITED)
        return false;
    follow_reply(ping, session, reply);
    judge_reply(ping, session, reply);
    return true;
}
