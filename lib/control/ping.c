/* LSP Ping's share of the control thread's round. */
#include <stdlib.h>

#include "control/ping_state.h"
#include "control/tap.h"

#define PARCELS_IN_STEP 64
#define REQUESTS_AT_ONCE_MAX 256 /* half of a worker's ring */

/* Two ticks' worth, so that the rate is reached and a responder's allowance is never used up. */
static struct tb_bucket sending_bucket(uint32_t rate)
{
    return tb_bucket_make(rate, tb_min(rate / 50 + 1, REQUESTS_AT_ONCE_MAX));
}

bool tb_ping_create(struct tb_engine *engine)
{
    struct tb_ping *ping = engine->ping = tb_alloc(1, sizeof(*ping));
    uint32_t rate = engine->plane.ping_rate;
    ping->engine = engine;
    ping->requests = sending_bucket(rate);
    ping->command_requests = sending_bucket(rate / 2 + 1);
    ping->answers = tb_bucket_make(rate, rate / 4 + 1);
    ping->egresses = tb_alloc(engine->plane.directory.bucket_mask + 1, sizeof(*ping->egresses));
    tb_ping_timers_init(&ping->timers, engine->now_ns);
    ping->observer.reported = tb_ping_on_report;
    LIST_INSERT_HEAD(&engine->observers, &ping->observer, link);

    for (unsigned i = 0; i < engine->plane.worker_count; i++) {
        if (!tb_arena_reserve(&ping->sessions[i],
                              engine->slot_capacity * sizeof(struct tb_ping_session), TB_ANY_NODE))
            return false;
    }
    return true;
}

void tb_ping_destroy(struct tb_engine *engine)
{
    struct tb_ping *ping = engine->ping;
    if (!ping)
        return;
    LIST_REMOVE(&ping->observer, link);
    tb_ping_free_delayed(ping);
    for (unsigned i = 0; i < engine->plane.worker_count; i++)
        tb_arena_release(&ping->sessions[i]);
    free(ping->egresses);
    free(ping->fecs);
    free(ping);
    engine->ping = NULL;
}

void tb_ping_forget(struct tb_engine *engine, tb_ref ref)
{
    struct tb_ping_session *session = tb_ping_session(engine, ref);
    uint8_t role = tb_identity_of(engine, ref)->key.role;
    if (session->ref == 0)
        return;
    if (role == TB_ROLE_EGRESS)
        LIST_REMOVE(session, sibling);
    else if (role != TB_ROLE_TAIL)
        tb_chain_remove(&session->timer.chain);
    memset(session, 0, sizeof(*session));
}

static enum tb_drop take(struct tb_engine *engine, unsigned worker, const struct tb_parcel *parcel)
{
    const struct tb_packet *packet = &parcel->packet;
    struct tb_ping_heard heard = {.parcel = parcel, .worker = worker};
    heard.result = tb_lsp_ping_parse(parcel->frame + packet->payload_offset, packet->payload_size,
                                     &heard.message);

    /* RFC 8029 §4.3: a request is addressed to no host, so that IP cannot bring it here. */
    if (tb_addr_is_lsp_inner(&packet->dst))
        return packet->dst_port == TB_UDP_LSP_PING && heard.message.type == TB_PING_REQUEST
                   ? tb_ping_respond(engine, &heard)
                   : TB_DROP_PING_IGNORED;
    if (heard.message.type == TB_PING_REPLY && heard.result == TB_PING_OK &&
        (tb_ping_reply_to_command(engine, &heard) || tb_ping_reply_to_session(engine, &heard)))
        return TB_ACCEPT;
    return engine->taps[parcel->port] >= 0 ? tb_tap_to_kernel(engine, parcel)
                                           : TB_DROP_PING_IGNORED;
}

bool tb_ping_step(struct tb_engine *engine)
{
    bool busy = false;
    for (unsigned worker = 0; worker < engine->plane.worker_count; worker++) {
        const struct tb_ring *ring = &engine->shards[worker].worker->inbox[TB_INBOX_PING];
        const struct tb_parcel *parcel;
        for (unsigned i = 0;
             i < PARCELS_IN_STEP && tb_can_command(engine) && (parcel = tb_ring_peek(ring)); i++) {
            engine->drops[take(engine, worker, parcel)]++;
            tb_ring_consume(ring);
            busy = true;
        }
    }
    busy |= tb_ping_timers_advance(&engine->ping->timers, engine->now_ns);
    busy |= tb_ping_send_delayed(engine);
    busy |= tb_ping_send_due(engine);
    return busy;
}
