/* LSP Ping's share of the control thread's round. */
#include <search.h>
#include <stdlib.h>

#include "lsp_ping/state.h"

#define PARCELS_IN_STEP 64
#define REQUESTS_AT_ONCE_MAX 256 /* half of a worker's ring */

/* Two ticks' worth, so that the rate is reached and a responder's allowance is never used up. */
static struct tb_bucket sending_bucket(uint32_t rate)
{
    return tb_bucket_make(rate, tb_min(rate / 50 + 1, REQUESTS_AT_ONCE_MAX));
}

static enum tb_drop take(struct tb_ping *ping, unsigned worker, const struct tb_parcel *parcel)
{
    const struct tb_packet *packet = &parcel->packet;
    struct tb_ping_heard heard = {.parcel = parcel, .worker = worker};
    heard.result = tb_lsp_ping_parse(parcel->frame + packet->payload_offset, packet->payload_size,
                                     &heard.message);

    /* RFC 8029 §4.3: a request is addressed to no host, so that IP cannot bring it here. */
    if (tb_addr_is_lsp_inner(&packet->dst))
        return packet->dst_port == TB_UDP_LSP_PING && heard.message.type == TB_PING_REQUEST
                   ? tb_ping_respond(ping, &heard)
                   : TB_DROP_PING_IGNORED;
    if (heard.message.type == TB_PING_REPLY && heard.result == TB_PING_OK &&
        (tb_ping_reply_to_command(ping, &heard) || tb_ping_reply_to_session(ping, &heard)))
        return TB_ACCEPT;
    return tb_tap_fd(ping->engine, parcel->port) >= 0 ? tb_tap_to_kernel(ping->engine, parcel)
                                                      : TB_DROP_PING_IGNORED;
}

static bool step(struct tb_observer *observer)
{
    struct tb_ping *ping = (struct tb_ping *)observer;
    bool busy = false;
    for (unsigned worker = 0; worker < tb_engine_plane(ping->engine)->worker_count; worker++) {
        const struct tb_ring *ring = tb_engine_inbox(ping->engine, worker, TB_INBOX_PING);
        const struct tb_parcel *parcel;
        for (unsigned i = 0;
             i < PARCELS_IN_STEP && tb_can_command(ping->engine) && (parcel = tb_ring_peek(ring));
             i++) {
            tb_engine_count(ping->engine, take(ping, worker, parcel));
            tb_ring_consume(ring);
            busy = true;
        }
    }
    busy |= tb_ping_timers_advance(&ping->timers, tb_engine_now_ns(ping->engine));
    busy |= tb_ping_send_delayed(ping);
    busy |= tb_ping_send_due(ping);
    return busy;
}

static void on_report(struct tb_observer *observer, tb_ref ref, const struct tb_report *report,
                      const struct tb_row *row)
{
    (void)report;
    tb_ping_note_report((struct tb_ping *)observer, ref, row);
}

static void on_opened(struct tb_observer *observer, tb_ref ref, const struct tb_opening *opening)
{
    if (opening->key.role == TB_ROLE_TAIL && !opening->first) /* it was announced */
        tb_ping_note((struct tb_ping *)observer, ref);
    else
        tb_ping_follow((struct tb_ping *)observer, ref);
}

static void on_taken_up(struct tb_observer *observer, tb_ref ref, const struct tb_report *report,
                        const struct tb_row *row)
{
    struct tb_ping *ping = (struct tb_ping *)observer;
    (void)report;
    if (row->role == TB_ROLE_EGRESS && tb_session_view(ping->engine, ref).learnt)
        tb_ping_adopt_egress(ping, ref);
    else if (row->role != TB_ROLE_TAIL)
        tb_ping_follow(ping, ref);
}

static void on_configured(struct tb_observer *observer, tb_ref ref)
{
    tb_ping_follow((struct tb_ping *)observer, ref);
}

static void on_unlinked(struct tb_observer *observer, tb_ref ref)
{
    tb_ping_forget((struct tb_ping *)observer, ref);
}

static void on_entry_changed(struct tb_observer *observer, uint32_t entry,
                             const struct tb_entry *before, const struct tb_entry *after)
{
    tb_ping_count_fecs((struct tb_ping *)observer, entry, after, 1);
    tb_ping_count_fecs((struct tb_ping *)observer, entry, before, -1);
}

struct tb_ping *tb_ping_create(struct tb_engine *engine, struct tb_error *error)
{
    const struct tb_plane *plane = tb_engine_plane(engine);
    struct tb_totals totals = tb_engine_totals(engine);
    struct tb_ping *ping = tb_alloc(1, sizeof(*ping));
    ping->observer = (struct tb_observer){.reported = on_report,
                                          .opened = on_opened,
                                          .taken_up = on_taken_up,
                                          .configured = on_configured,
                                          .unlinked = on_unlinked,
                                          .entry_changed = on_entry_changed,
                                          .step = step};
    ping->engine = engine;
    ping->requests = sending_bucket(plane->ping_rate);
    ping->command_requests = sending_bucket(plane->ping_rate / 2 + 1);
    ping->answers = tb_bucket_make(plane->ping_rate, plane->ping_rate / 4 + 1);
    ping->egresses = tb_alloc(plane->directory.bucket_mask + 1, sizeof(*ping->egresses));
    tb_ping_timers_init(&ping->timers, tb_engine_now_ns(engine));
    for (uint32_t entry = 1; entry < tb_entries_end(engine); entry++)
        tb_ping_count_fecs(ping, entry, tb_entry_view(engine, entry).config, 1);

    for (unsigned i = 0; i < plane->worker_count; i++) {
        if (!tb_arena_reserve(&ping->sessions[i], totals.slots * sizeof(struct tb_ping_session),
                              TB_ANY_NODE)) {
            tb_ping_destroy(ping);
            tb_fail(error, "not enough memory for %u sessions; lower dataplane.max-sessions",
                    totals.max_sessions);
            return NULL;
        }
    }
    return ping;
}

struct tb_observer *tb_ping_observer(struct tb_ping *ping)
{
    return &ping->observer;
}

void tb_ping_destroy(struct tb_ping *ping)
{
    if (!ping)
        return;
    tb_observer_leave(&ping->observer);
    tb_ping_free_delayed(ping);
    for (unsigned i = 0; i < tb_engine_plane(ping->engine)->worker_count; i++)
        tb_arena_release(&ping->sessions[i]);
    free(ping->egresses);
    tdestroy(ping->fecs, free);
    free(ping->listings);
    free(ping);
}
