/* What an egress or a tail makes of an echo request (RFC 8029 §4.4, RFC 6425 §4.2). */
#include "lsp_ping/state.h"
#include "wire/bytes.h"
#include "wire/layout.h"

struct verdict {
    struct tb_ping_lsp lsp;
    uint8_t code, subcode;
};

/* Of the innermost label that is neither reserved nor for entropy; the bottom's is 1. */
static uint8_t label_depth(const struct tb_parcel *parcel)
{
    const struct tb_packet *packet = &parcel->packet;
    const uint8_t *entry = parcel->frame + packet->network_offset - TB_LABEL_SIZE;
    uint8_t depth = 1;
    for (; depth < packet->stack_depth && tb_get32(entry) >> 12 != packet->labels[0]; depth++)
        entry -= TB_LABEL_SIZE;
    return depth;
}

/* The LSP of that label. Those above it only carried the request here. */
static struct tb_ping_lsp labelled_lsp(const struct tb_ping *ping,
                                       const struct tb_ping_heard *request)
{
    const struct tb_parcel *parcel = request->parcel;
    struct tb_ping_lsp lsp = {.label = TB_LABEL_IMPLICIT_NULL};
    if (parcel->packet.label_count == 0)
        return lsp;
    lsp.label = parcel->packet.labels[0];
    /* If the label is both a tail's and an egress's, the kind of FEC decides. */
    uint32_t tails = tb_tails_entry(ping->engine, parcel->port, lsp.label);
    bool multipoint =
        request->result == TB_PING_OK && tb_fec_is_multipoint(&request->message.fecs[0]);
    lsp.entry = tb_egress_entry(ping->engine, parcel->port, lsp.label);
    if (tails && (multipoint || !lsp.entry))
        lsp.entry = tails;
    lsp.config = tb_entry_view(ping->engine, lsp.entry).config;
    if (lsp.config && !tb_entry_label_index(lsp.config, lsp.label, &lsp.index))
        lsp.index = TB_NO_INDEX; /* a path's former label */
    return lsp;
}

/* Nil FECs at the bottom stand for reserved labels (RFC 8029 §3.2.17). */
static uint8_t fec_depth(const struct tb_lsp_ping *request)
{
    uint8_t depth = 1;
    while (depth < request->fec_count &&
           request->fecs[request->fec_count - depth].type == TB_FEC_NIL)
        depth++;
    return depth;
}

static void validate(struct tb_ping *ping, const struct tb_ping_heard *request,
                     struct verdict *verdict)
{
    const struct tb_lsp_ping *message = &request->message;
    unsigned port = request->parcel->port;
    bool popped = request->parcel->packet.label_count == 0;
    if (!popped && !verdict->lsp.config) {
        verdict->code = TB_PING_CODE_UNKNOWN_LABEL;
        verdict->subcode = label_depth(request->parcel);
        return;
    }

    verdict->subcode = fec_depth(message);
    const struct tb_fec *fec = &message->fecs[message->fec_count - verdict->subcode];
    if (popped) {
        verdict->lsp.entry = tb_ping_popped_entry(ping, port, fec);
        verdict->lsp.config = tb_entry_view(ping->engine, verdict->lsp.entry).config;
    }
    /* RFC 8029 §4.4.1: an outermost Nil FEC turns the check of FECs off. */
    if (!tb_ping_mapping_holds(ping, request, &verdict->lsp))
        verdict->code = TB_PING_CODE_MAPPING_MISMATCH;
    else if (message->fecs[0].type == TB_FEC_NIL || tb_ping_lsp_has_fec(&verdict->lsp, fec))
        verdict->code = TB_PING_CODE_EGRESS;
    else if (tb_ping_knows_fec(ping, port, fec))
        verdict->code = TB_PING_CODE_WRONG_LABEL;
    else
        verdict->code = TB_PING_CODE_UNKNOWN_FEC;
}

/* RFC 6425 §3.2 and §3.4 */
static bool is_for_us(const struct tb_ping *ping, const struct tb_ping_heard *request)
{
    const struct tb_lsp_ping *message = &request->message;
    const struct tb_packet *packet = &request->parcel->packet;
    if (message->flags & TB_PING_ONLY_IF_TTL_EXPIRED && packet->stack_depth > 0 &&
        packet->label_ttl > 1)
        return false;
    if (message->responder == TB_PING_RESPONDER_ANY)
        return true;
    for (unsigned i = 0; i < message->fec_count; i++) {
        if (message->responder == TB_PING_RESPONDER_EGRESS && message->fecs[i].type == TB_FEC_MLDP)
            return false;
    }
    return tb_ping_is_own_address(ping, &message->responder_address);
}

/* Mode 3 is answered without its Router Alert (RFC 9570 §2.2). We have no control channel. */
static bool wants_reply(const struct tb_ping_heard *request)
{
    uint8_t mode = request->message.reply_mode;
    return (mode == TB_PING_MODE_UDP || mode == TB_PING_MODE_UDP_ROUTER_ALERT) &&
           request->parcel->packet.src_port != 0;
}

/* A head asks for no reply, so only this end can tell that the two disagree. */
static void raise_mismatch(struct tb_ping *ping, const struct tb_ping_heard *request,
                           const struct verdict *verdict)
{
    char source[TB_ADDR_TEXT_MAX];
    tb_alarm_raise(ping->engine, "ping-mismatch", verdict->lsp.config->name,
                   "refused a session to %s on label %u: %s",
                   tb_addr_format(&request->parcel->packet.src, source), verdict->lsp.label,
                   tb_lsp_ping_code_text(verdict->code));
}

enum tb_drop tb_ping_respond(struct tb_ping *ping, const struct tb_ping_heard *request)
{
    const struct tb_parcel *parcel = request->parcel;
    if (!tb_bucket_take(&ping->answers, tb_engine_now_ns(ping->engine))) /* RFC 8029 §5 */
        return TB_DROP_PING_RATE;

    struct verdict verdict = {labelled_lsp(ping, request), request->result, 0};
    const struct tb_entry *config = verdict.lsp.config;
    struct tb_fec own;
    /* A tail without a FEC only listens, and must not tell the head that its LSP is wrong. */
    if (!is_for_us(ping, request) ||
        (config && config->role == TB_ROLE_TAIL &&
         (verdict.lsp.index == TB_NO_INDEX || !tb_entry_fec_at(config, verdict.lsp.index, &own))))
        return TB_DROP_PING_IGNORED;
    if (request->result == TB_PING_OK)
        validate(ping, request, &verdict);
    config = verdict.lsp.config;

    struct tb_lsp_ping reply;
    tb_lsp_ping_make_reply(&request->message, verdict.code, verdict.subcode,
                           tb_ntp_from_unix_ns(tb_wall_ns(ping->engine, parcel->time_ns)), &reply);
    if (verdict.code == TB_PING_CODE_MAPPING_MISMATCH || request->message.mapping.asks_arrival)
        reply.arrival = tb_ping_arrival_of(ping, parcel);
    bool valid = verdict.code == TB_PING_CODE_EGRESS;
    if (request->message.discriminator != 0 && valid) {
        /* RFC 7726 §2.1: a request that policy refuses gets no reply. */
        enum tb_drop drop = tb_ping_bootstrap(ping, request, &verdict.lsp, &reply.discriminator);
        if (drop != TB_ACCEPT)
            return drop;
    } else if (request->message.discriminator != 0 && config) {
        raise_mismatch(ping, request, &verdict);
    }
    if (wants_reply(request))
        return tb_ping_send_reply(ping, request, config, &reply);
    return valid && request->message.discriminator != 0 ? TB_ACCEPT : TB_DROP_PING_IGNORED;
}
