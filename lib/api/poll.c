/* poll: starts Polls or roll calls, waits for them to end, and lists who answered. */
#include <stdlib.h>

#include "api/request.h"
#include "client/treebeat.h"

#define SLOTS_IN_STEP 2048
#define ITEMS_IN_STEP 64

struct polled {
    tb_ref ref;
    bool ended;
};

struct poll {
    struct tb_observer observer; /* first, so that it leads here */
    uint32_t entry;
    struct tb_addr peer; /* no family: all */
    uint64_t started_ns;
    struct tb_walk walk;
    struct polled *polled; /* in the walk's order, which is that of refs */
    size_t polled_count, capacity, waiting;
    uint32_t answered, unanswered;
};

static int compare_polled(const void *a, const void *b)
{
    tb_ref left = ((const struct polled *)a)->ref, right = ((const struct polled *)b)->ref;
    return (left > right) - (left < right);
}

static void on_report(struct tb_observer *observer, tb_ref ref, const struct tb_report *report,
                      const struct tb_row *row)
{
    struct poll *poll = (struct poll *)observer;
    if (row->name != poll->entry || poll->waiting == 0 ||
        !(report->poll_ended || report->status.finished))
        return;
    struct polled *polled = bsearch(&(struct polled){ref, false}, poll->polled, poll->polled_count,
                                    sizeof(*polled), compare_polled);
    if (polled && !polled->ended) {
        polled->ended = true;
        poll->waiting--;
    }
}

/* Gives the row of a session that the request is about. */
static bool is_concerned(struct tb_engine *engine, const struct poll *poll, tb_ref ref,
                         struct tb_row *row)
{
    struct tb_session_view view = tb_session_view(engine, ref);
    if (view.identity->entry != poll->entry || view.dying)
        return false;
    tb_publish_counters(engine, ref, row);
    return poll->peer.family == TB_FAMILY_NONE || tb_addr_equal(&row->peer, &poll->peer);
}

static void list_one(struct tb_request *request, tb_ref ref, const struct tb_row *row)
{
    struct poll *poll = request->state;
    bool client = row->role == TB_ROLE_CLIENT;
    bool answered = tb_session_last_rx_ns(request->engine, ref) >= poll->started_ns &&
                    (client || row->state == TB_UP);

    json_t *item = json_pack("{ss}", "type", tb_type_word(row->role));
    tb_json_set_path(item, row->label, &row->group);
    json_object_update_new(item, json_pack("{so sb ss ss*}", "peer", tb_json_address(&row->peer),
                                           "answered", answered, "state", tb_state_word(row->state),
                                           "tail_status",
                                           client ? tb_status_word(row->tail_status) : NULL));
    tb_reply_item(request, item);
    *(answered ? &poll->answered : &poll->unanswered) += 1;
}

static bool list_some(struct tb_request *request)
{
    struct poll *poll = request->state;
    unsigned budget = SLOTS_IN_STEP, items = 0;
    struct tb_row row;
    if (!tb_reply_has_room(request))
        return false;
    for (tb_ref ref;
         items < ITEMS_IN_STEP && (ref = tb_walk_next(request->engine, &poll->walk, &budget));) {
        if (is_concerned(request->engine, poll, ref, &row) && row.role != TB_ROLE_HEAD) {
            list_one(request, ref, &row);
            items++;
        }
    }
    if (tb_walk_is_done(request->engine, &poll->walk))
        tb_reply_result(request, json_pack("{si si}", "answered", poll->answered, "unanswered",
                                           poll->unanswered));
    return true;
}

static bool await_end(struct tb_request *request)
{
    struct poll *poll = request->state;
    if (poll->waiting > 0 || tb_clients_are_waiting(request->engine) ||
        !tb_engine_is_settled(request->engine))
        return false;
    poll->walk = (struct tb_walk){0};
    request->step = list_some;
    return true;
}

static void start_one(struct tb_engine *engine, struct poll *poll, tb_ref ref)
{
    if (poll->polled_count == poll->capacity) {
        struct polled *more = tb_alloc(poll->capacity *= 2, sizeof(*more));
        memcpy(more, poll->polled, poll->polled_count * sizeof(*more));
        free(poll->polled);
        poll->polled = more;
    }
    poll->polled[poll->polled_count++].ref = ref;
    poll->waiting++;
    tb_session_poll(engine, ref);
}

static bool start_some(struct tb_request *request)
{
    struct tb_engine *engine = request->engine;
    struct poll *poll = request->state;
    unsigned budget = SLOTS_IN_STEP;
    struct tb_row row;
    char peer[TB_ADDR_TEXT_MAX];

    /* Without a peer a head calls the roll; with one, that tail's client polls it alone. */
    for (tb_ref ref;
         tb_can_command(engine) && (ref = tb_walk_next(engine, &poll->walk, &budget));) {
        if (is_concerned(engine, poll, ref, &row) &&
            (row.role != TB_ROLE_CLIENT || poll->peer.family != TB_FAMILY_NONE))
            start_one(engine, poll, ref);
    }
    if (!tb_walk_is_done(engine, &poll->walk))
        return tb_can_command(engine);
    if (poll->polled_count == 0)
        tb_reply_refusal(request, "there is no session to poll%s%s",
                         poll->peer.family ? " with " : "", tb_addr_format(&poll->peer, peer));
    request->step = await_end;
    return true;
}

static void release(struct tb_request *request)
{
    struct poll *poll = request->state;
    tb_observer_leave(&poll->observer);
    free(poll->polled);
}

static const char *why_not(const struct tb_entry *config)
{
    if (config->role == TB_ROLE_TAIL)
        return "tails do not poll; their head does";
    if (config->role == TB_ROLE_HEAD && config->bfd.track == TB_TRACK_NONE)
        return "it has track: none, so its tails stay silent";
    return config->bfd.disabled ? "it is disabled" : NULL;
}

void tb_handle_poll(struct tb_request *request)
{
    const char *name, *peer = NULL, *reason;
    struct poll *poll = request->state = tb_alloc(1, sizeof(*poll));
    if (!tb_request_unpack(request, "{ss s?s}", "name", &name, "peer", &peer) ||
        !tb_request_entry(request, name, &poll->entry))
        return;
    if (peer && !tb_addr_parse(peer, &poll->peer)) {
        tb_reply_refusal(request, "\"%.64s\" is not an IP address", peer);
    } else if ((reason = why_not(tb_entry_view(request->engine, poll->entry).config))) {
        tb_reply_refusal(request, "cannot poll \"%s\": %s", name, reason);
    } else {
        poll->started_ns = tb_engine_now_ns(request->engine);
        poll->polled = tb_alloc(poll->capacity = 16, sizeof(*poll->polled));
        poll->observer.reported = on_report;
        tb_engine_observe(request->engine, &poll->observer);
        request->release = release;
        request->step = start_some;
    }
}
