/* bfdd's claims, and the engine's sessions behind them. */
#include <search.h>
#include <stdio.h>
#include <stdlib.h>

#include "engine/actions.h"
#include "frr/place.h"
#include "frr/state.h"

#define EXPIRIES_IN_STEP 64
#define RETRIES_IN_ROUND 64
#define RETRY_NS TB_SECOND
#define SPARE_CLAIMS 65536 /* beyond max-sessions: those that share a session, or were refused */

static int compare_lids(const void *a, const void *b)
{
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

static int compare_keys(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct tb_session_key));
}

static void *lookup(void *const *tree, const void *key, int (*compare)(const void *, const void *))
{
    void **node = tfind(key, tree, compare);
    return node ? *node : NULL;
}

static void plain_name(const struct tb_addr *peer, char name[TB_CONFIG_NAME_SIZE])
{
    char text[TB_ADDR_TEXT_MAX];
    snprintf(name, TB_CONFIG_NAME_SIZE, "frr:%s", tb_addr_format(peer, text));
}

/* The peer's address, with a number if it has sessions on other ports or from other addresses. */
static void choose_name(const struct tb_engine *engine, struct tb_frr_session *session)
{
    plain_name(&session->key.address, session->name);
    size_t end = strlen(session->name);
    for (unsigned number = 2; tb_entries_find(engine, session->name) != 0; number++)
        snprintf(session->name + end, sizeof(session->name) - end, "#%u", number);
}

/* The local id if it is free, so that FRR shows the discriminator that its peer sees. */
static uint32_t choose_discriminator(const struct tb_engine *engine, uint32_t lid)
{
    tb_ref rival = tb_directory_find_discr(&tb_engine_plane(engine)->directory, lid);
    return rival == 0 || tb_session_view(engine, rival).dying ? lid : 0;
}

static bool run_as(struct tb_frr *frr, struct tb_frr_session *session, struct tb_entry *entry,
                   struct tb_error *error)
{
    memcpy(entry->name, session->name, sizeof(entry->name));
    entry->discriminator = session->discriminator;
    return tb_engine_put_peer(frr->engine, entry, error);
}

/* The kernel is asked at most once in a step, however many sessions arrive. */
static struct tb_entry *place(struct tb_frr *frr, const struct tb_frr_wish *wish,
                              struct tb_error *error)
{
    if (!frr->kernel && tb_frr_hides_interface(wish) && getifaddrs(&frr->kernel) < 0)
        frr->kernel = NULL;
    return tb_frr_place(tb_engine_config(frr->engine), frr->kernel, wish, error);
}

static void forget_kernel(struct tb_frr *frr)
{
    if (frr->kernel)
        freeifaddrs(frr->kernel);
    frr->kernel = NULL;
}

/* Those that are there stay, since to put one out would tell its clients of a false Down. */
static bool may_join(const struct tb_frr_session *session, const struct tb_frr_claim *claim,
                     struct tb_error *error)
{
    const struct tb_frr_claim *other;
    TAILQ_FOREACH (other, &session->claims, of_session) {
        if (claim->session != session && !tb_frr_may_share(&claim->wish, &other->wish))
            return tb_fail(error,
                           "its ID %u has the same peer as ID %u, but one may be S-BFD, or in "
                           "another VRF; remove one",
                           claim->wish.lid, other->wish.lid);
    }
    return true;
}

/* Opens or updates the session that the claim is for. A new one is named as `former`, if given. */
static struct tb_frr_session *grant(struct tb_frr *frr, const struct tb_frr_claim *claim,
                                    const struct tb_frr_session *former, struct tb_error *error)
{
    const struct tb_frr_wish *wish = &claim->wish;
    struct tb_entry *entry = place(frr, wish, error);
    if (!entry)
        return NULL;
    struct tb_session_key key = tb_peer_key(entry);
    struct tb_frr_session *session = lookup(&frr->by_key, &key, compare_keys), *fresh = NULL;
    if (!session) {
        session = fresh = tb_alloc(1, sizeof(*session));
        session->key = key;
        session->discriminator = choose_discriminator(frr->engine, wish->lid);
        TAILQ_INIT(&session->claims);
        choose_name(frr->engine, session);
    }
    if (fresh && former) {
        fresh->discriminator = former->discriminator;
        memcpy(fresh->name, former->name, sizeof(fresh->name));
    }
    bool running = may_join(session, claim, error) && run_as(frr, session, entry, error);
    tb_entry_release(entry);
    if (!running) {
        free(fresh);
        return NULL;
    }
    session->wish = *wish;
    if (fresh) {
        fresh->entry = tb_entries_find(frr->engine, fresh->name);
        tsearch(fresh, &frr->by_key, compare_keys);
    } else if (TAILQ_EMPTY(&session->claims)) {
        TAILQ_REMOVE(&frr->held, session, held);
    }
    return session;
}

static void remove_session(struct tb_frr *frr, struct tb_frr_session *session)
{
    tb_engine_remove_peer(frr->engine, session->name);
    tdelete(session, &frr->by_key, compare_keys);
    free(session);
}

/* bfdd has withdrawn one of its claims. */
static void reconsider(struct tb_frr *frr, struct tb_frr_session *session)
{
    struct tb_error error;
    if (TAILQ_EMPTY(&session->claims))
        remove_session(frr, session);
    else
        grant(frr, TAILQ_FIRST(&session->claims), NULL, &error);
}

static void detach(struct tb_frr *frr, struct tb_frr_claim *claim)
{
    TAILQ_REMOVE(claim->session ? &claim->session->claims : &frr->refused, claim, of_session);
}

static void clear_refusal(struct tb_frr *frr, const struct tb_frr_claim *claim)
{
    char name[TB_CONFIG_NAME_SIZE];
    plain_name(&claim->wish.peer, name);
    tb_alarm_clear(frr->engine, "frr-refused", name);
}

static void raise_refusal(struct tb_frr *frr, const struct tb_frr_wish *wish, const char *why)
{
    char name[TB_CONFIG_NAME_SIZE];
    plain_name(&wish->peer, name);
    tb_alarm_raise(frr->engine, "frr-refused", name, "FRR's session does not run: %s", why);
}

/* Moves the claim to the session that its wish is for now, or among the refused. */
static void settle(struct tb_frr *frr, struct tb_frr_claim *claim)
{
    struct tb_error error;
    struct tb_frr_session *before = claim->session, *after = grant(frr, claim, NULL, &error);
    detach(frr, claim);
    claim->session = after;
    if (after) {
        TAILQ_INSERT_HEAD(&after->claims, claim, of_session);
        if (!before)
            clear_refusal(frr, claim);
    } else {
        TAILQ_INSERT_TAIL(&frr->refused, claim, of_session);
        raise_refusal(frr, &claim->wish, error.text);
    }
    if (before && before != after)
        reconsider(frr, before);
}

static struct tb_frr_claim *make_claim(struct tb_frr_link *link, uint32_t lid)
{
    struct tb_frr_claim *claim = tb_alloc(1, sizeof(*claim));
    *claim = (struct tb_frr_claim){.wish.lid = lid, .link = link, .told.state = TB_DOWN};
    tsearch(claim, &link->by_lid, compare_lids);
    TAILQ_INSERT_TAIL(&link->claims, claim, of_link);
    TAILQ_INSERT_TAIL(&link->frr->refused, claim, of_session);
    tb_frr_note_offer(link);
    link->claim_count++;
    link->frr->claim_count++;
    return claim;
}

/* Returns the session that it had, if any. */
static struct tb_frr_session *free_claim(struct tb_frr_link *link, struct tb_frr_claim *claim)
{
    struct tb_frr_session *session = claim->session;
    detach(link->frr, claim);
    if (!session)
        clear_refusal(link->frr, claim);
    if (claim->queued)
        TAILQ_REMOVE(&link->queue, claim, in_queue);
    TAILQ_REMOVE(&link->claims, claim, of_link);
    tdelete(claim, &link->by_lid, compare_lids);
    link->claim_count--;
    link->frr->claim_count--;
    free(claim);
    return session;
}

void tb_frr_add(struct tb_frr_link *link, const struct tb_frr_wish *wish)
{
    struct tb_frr *frr = link->frr;
    struct tb_frr_claim *claim = lookup(&link->by_lid, &wish->lid, compare_lids);
    if (!claim && frr->claim_count >= tb_engine_totals(frr->engine).max_sessions + SPARE_CLAIMS) {
        raise_refusal(frr, wish, "bfdd has far more sessions than dataplane.max-sessions");
        return;
    }
    if (!claim)
        claim = make_claim(link, wish->lid);
    claim->wish = *wish;
    settle(frr, claim);
    /* bfdd takes a session that it adds to be Down, whatever we told it before. */
    tb_frr_tell(claim, claim->told.state != TB_DOWN);
}

/* One that was deleted before this link had added it. */
static void delete_held(struct tb_frr *frr, const struct tb_frr_wish *wish)
{
    struct tb_error error;
    struct tb_entry *entry = place(frr, wish, &error);
    if (!entry)
        return;
    struct tb_session_key key = tb_peer_key(entry);
    tb_entry_release(entry);
    struct tb_frr_session *session = lookup(&frr->by_key, &key, compare_keys);
    if (session && TAILQ_EMPTY(&session->claims)) {
        TAILQ_REMOVE(&frr->held, session, held);
        remove_session(frr, session);
    }
}

void tb_frr_delete(struct tb_frr_link *link, const struct tb_frr_wish *wish)
{
    struct tb_frr_claim *claim = lookup(&link->by_lid, &wish->lid, compare_lids);
    struct tb_frr_session *session;
    if (!claim)
        delete_held(link->frr, wish);
    else if ((session = free_claim(link, claim)))
        reconsider(link->frr, session);
}

static void hold(struct tb_frr *frr, struct tb_frr_session *session)
{
    session->held_until_ns = tb_engine_now_ns(frr->engine) + frr->config.hold_us * TB_US;
    TAILQ_INSERT_TAIL(&frr->held, session, held);
}

void tb_frr_reopen(struct tb_frr *frr, const struct tb_frr_wish *wish, const char *name,
                   uint32_t discriminator)
{
    struct tb_error error;
    struct tb_frr_session former = {.discriminator = discriminator};
    snprintf(former.name, sizeof(former.name), "%s", name);
    struct tb_frr_session *session =
        grant(frr, &(struct tb_frr_claim){.wish = *wish}, &former, &error);
    if (session)
        hold(frr, session);
}

void tb_frr_abandon(struct tb_frr_link *link)
{
    struct tb_frr *frr = link->frr;
    for (struct tb_frr_claim *claim = TAILQ_FIRST(&link->claims), *next; claim; claim = next) {
        next = TAILQ_NEXT(claim, of_link);
        struct tb_frr_session *session = free_claim(link, claim);
        if (session && TAILQ_EMPTY(&session->claims))
            hold(frr, session);
    }
}

struct tb_frr_counts tb_frr_count(struct tb_frr_link *link, uint32_t lid)
{
    struct tb_engine *engine = link->frr->engine;
    const struct tb_frr_claim *claim = lookup(&link->by_lid, &lid, compare_lids);
    tb_ref ref = claim && claim->session ? tb_entry_session(engine, claim->session->entry, 0) : 0;
    if (ref == 0 || !tb_session_view(engine, ref).reported)
        return (struct tb_frr_counts){0};

    const struct tb_sender *sender = tb_session_sender(engine, ref);
    uint64_t echoes_sent = TB_PEEK(sender->echoes_sent);
    struct tb_row row;
    tb_publish_counters(engine, ref, &row);
    return (struct tb_frr_counts){
        .control_in = row.rx_packets,
        .control_out = row.tx_packets - tb_min(echoes_sent, row.tx_packets),
        .echo_in = TB_PEEK(sender->echoes_received),
        .echo_out = echoes_sent,
    };
}

static void on_report(struct tb_observer *observer, tb_ref ref, const struct tb_report *report,
                      const struct tb_row *row)
{
    struct tb_frr *frr = (struct tb_frr *)observer;
    if (!tb_entry_view(frr->engine, row->name).external)
        return;
    struct tb_frr_session *session =
        lookup(&frr->by_key, &tb_session_view(frr->engine, ref).identity->key, compare_keys);
    if (!session || session->entry != row->name)
        return; /* its predecessor, saying goodbye */

    /* Several changes may lie behind one report, and a failure among them must be told. */
    bool hidden_down = session->status.state == TB_UP && report->flaps != session->flaps &&
                       report->status.state != TB_DOWN &&
                       report->last_down_diag != TB_DIAG_ADMIN_DOWN;
    session->status = report->status;
    session->flaps = report->flaps;
    struct tb_frr_claim *claim;
    TAILQ_FOREACH (claim, &session->claims, of_session) {
        claim->missed_down |= hidden_down;
        tb_frr_tell(claim, hidden_down);
    }
}

/* The cause may have gone: a configured peer that was in the way, or a full table. */
static void retry_refused(struct tb_frr *frr)
{
    const struct tb_frr_claim *last = TAILQ_LAST(&frr->refused, tb_frr_claims);
    if (last)
        tb_alarm_renew(frr->engine, "frr-refused");
    for (unsigned i = 0; last && i < RETRIES_IN_ROUND; i++) {
        struct tb_frr_claim *claim = TAILQ_FIRST(&frr->refused);
        settle(frr, claim);
        tb_frr_tell(claim, false);
        if (claim == last)
            break;
    }
}

void tb_frr_sessions_step(struct tb_frr *frr)
{
    uint64_t now_ns = tb_engine_now_ns(frr->engine);
    forget_kernel(frr);
    struct tb_frr_session *session = TAILQ_FIRST(&frr->held), *next;
    for (unsigned i = 0; i < EXPIRIES_IN_STEP && session && session->held_until_ns <= now_ns; i++) {
        next = TAILQ_NEXT(session, held);
        TAILQ_REMOVE(&frr->held, session, held);
        remove_session(frr, session);
        session = next;
    }
    if (now_ns < frr->retry_ns)
        return;
    frr->retry_ns = now_ns + RETRY_NS;
    retry_refused(frr);
}

void tb_frr_sessions_init(struct tb_frr *frr)
{
    TAILQ_INIT(&frr->held);
    TAILQ_INIT(&frr->refused);
    frr->observer.reported = frr->observer.taken_up = on_report;
}

void tb_frr_sessions_release(struct tb_frr *frr)
{
    tb_observer_leave(&frr->observer);
    tdestroy(frr->by_key, free);
    forget_kernel(frr);
}
