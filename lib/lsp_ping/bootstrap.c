/* The sessions that requests ask for: egresses (RFC 7726 §2.1) and tails (RFC 9780 §4.1). */
#include "lsp_ping/state.h"

/* How long after a ping a session has to come Up, before another may take its place. */
#define GRACE_NS (3 * TB_SECOND)

/* The sessions of an LSP, and the one that would make room for another. */
struct census {
    unsigned count;
    tb_ref stalest;
};

static uint64_t last_sign_ns(const struct tb_ping *ping, tb_ref ref)
{
    return tb_max(tb_session_last_rx_ns(ping->engine, ref), tb_ping_session(ping, ref)->pinged_ns);
}

/* Down, with no sign that its far end is still there. */
static bool is_stale(const struct tb_ping *ping, tb_ref ref)
{
    struct tb_session_view view = tb_session_view(ping->engine, ref);
    uint64_t pinged_ns = tb_ping_session(ping, ref)->pinged_ns;
    if (view.state != TB_DOWN || !view.reported ||
        (pinged_ns != 0 && tb_engine_now_ns(ping->engine) < pinged_ns + GRACE_NS))
        return false;
    return tb_engine_now_ns(ping->engine) > tb_session_last_rx_ns(ping->engine, ref) +
                                                tb_session_detection_time_ns(ping->engine, ref);
}

static void count_session(const struct tb_ping *ping, tb_ref ref, struct census *census)
{
    census->count++;
    if (is_stale(ping, ref) &&
        (census->stalest == 0 || last_sign_ns(ping, ref) < last_sign_ns(ping, census->stalest)))
        census->stalest = ref;
}

/* False if the LSP stays at its cap. */
static bool make_room(struct tb_ping *ping, const struct tb_entry *config, struct census census)
{
    bool at_cap = census.count >= config->sessions_per_path;
    if (census.stalest == 0)
        return !at_cap;
    if (at_cap || tb_engine_totals(ping->engine).full)
        tb_session_drop(ping->engine, census.stalest);
    return true;
}

void tb_ping_note(struct tb_ping *ping, tb_ref ref)
{
    struct tb_ping_session *session = tb_ping_session(ping, ref);
    session->ref = ref;
    session->pinged_ns = tb_engine_now_ns(ping->engine);
}

static enum tb_drop refuse_egress(struct tb_ping *ping, const struct tb_ping_lsp *lsp,
                                  const struct tb_opening *opening)
{
    const struct tb_entry *config = lsp->config;
    char ingress[TB_ADDR_TEXT_MAX], path[TB_PATH_TEXT_MAX] = "the LSP";
    tb_addr_format(&opening->key.address, ingress);
    if (opening->key.path != TB_LABEL_IMPLICIT_NULL)
        tb_path_format(ping->engine, opening->key.path, path);
    if (config->remote_discriminator != 0)
        tb_alarm_raise(ping->engine, "path-full", config->name,
                       "%s has a static session; refused another to %s", path, ingress);
    else
        tb_alarm_raise(ping->engine, "path-full", config->name,
                       "%s has its max-sessions of %u; refused %s", path, config->sessions_per_path,
                       ingress);
    return TB_DROP_PATH_FULL;
}

static struct tb_ping_siblings *siblings_of(struct tb_ping *ping, uint32_t entry, uint32_t label)
{
    const struct tb_directory *directory = &tb_engine_plane(ping->engine)->directory;
    struct tb_session_key key = {.path = label, .discr = entry};
    return &ping->egresses[tb_directory_hash(directory, &key) & directory->bucket_mask];
}

void tb_ping_adopt_egress(struct tb_ping *ping, tb_ref ref)
{
    const struct tb_identity *identity = tb_session_view(ping->engine, ref).identity;
    struct tb_ping_siblings *siblings = siblings_of(ping, identity->entry, identity->key.path);
    LIST_INSERT_HEAD(siblings, tb_ping_session(ping, ref), sibling);
    tb_ping_note(ping, ref);
}

/* Behind PHP all LSPs have label 3, and only the entry tells them apart. */
static enum tb_drop open_egress(struct tb_ping *ping, const struct tb_ping_lsp *lsp,
                                const struct tb_opening *opening, tb_ref *ref)
{
    struct tb_ping_siblings *siblings = siblings_of(ping, lsp->entry, opening->key.path);
    struct census census = {0};
    struct tb_ping_session *session;
    LIST_FOREACH (session, siblings, sibling) {
        const struct tb_identity *identity = tb_session_view(ping->engine, session->ref).identity;
        if (identity->entry == lsp->entry && identity->key.path == opening->key.path &&
            !tb_session_view(ping->engine, session->ref).dying)
            count_session(ping, session->ref, &census);
    }
    if (!make_room(ping, lsp->config, census))
        return refuse_egress(ping, lsp, opening);
    if ((*ref = tb_learn_egress(ping->engine, lsp->entry, opening)) == 0)
        return TB_DROP_SESSIONS_FULL;
    tb_ping_adopt_egress(ping, *ref);
    return TB_ACCEPT;
}

static enum tb_drop learn_egress(struct tb_ping *ping, const struct tb_ping_lsp *lsp,
                                 const struct tb_opening *opening, tb_ref *ref)
{
    *ref = tb_directory_find(&tb_engine_plane(ping->engine)->directory, &opening->key);
    if (*ref == 0)
        return open_egress(ping, lsp, opening, ref);

    /* It may be on its way out; or behind PHP, its ingress may have moved to another FEC. */
    struct tb_session_view view = tb_session_view(ping->engine, *ref);
    if (view.dying || (view.learnt && view.state != TB_UP && view.identity->entry != lsp->entry)) {
        tb_session_drop(ping->engine, *ref);
        return open_egress(ping, lsp, opening, ref);
    }
    if (view.learnt)
        tb_ping_note(ping, *ref);
    tb_session_bootstrap(ping->engine, *ref, opening->remote_discr, opening->last_hop);
    return TB_ACCEPT;
}

static enum tb_drop find_static_egress(struct tb_ping *ping, const struct tb_ping_lsp *lsp,
                                       const struct tb_opening *opening, tb_ref *ref)
{
    if (opening->remote_discr != lsp->config->remote_discriminator + lsp->index)
        return refuse_egress(ping, lsp, opening);
    *ref = tb_entry_session(ping->engine, lsp->entry, lsp->index);
    if (*ref == 0)
        return TB_DROP_BEING_CREATED;
    tb_session_bootstrap(ping->engine, *ref, opening->remote_discr, opening->last_hop);
    return TB_ACCEPT;
}

/* An announced tail outlasts keep-down, until its head shows that it has moved on. */
static void remove_superseded_tail(struct tb_ping *ping, const struct tb_ping_lsp *lsp,
                                   const struct tb_opening *opening)
{
    const struct tb_directory *directory = &tb_engine_plane(ping->engine)->directory;
    const struct tb_session_key *key = &opening->key;
    uint64_t keep_ns = lsp->config->bfd.keep_down_us * TB_US;
    for (tb_ref ref = tb_directory_first_tail(directory, key->port, key->path); ref != 0;
         ref = tb_directory_next_tail(directory, ref)) {
        if (tb_addr_equal(&tb_session_view(ping->engine, ref).identity->key.address,
                          &key->address) &&
            is_stale(ping, ref) &&
            tb_engine_now_ns(ping->engine) > last_sign_ns(ping, ref) + keep_ns) {
            tb_session_drop(ping->engine, ref);
            return;
        }
    }
}

static enum tb_drop open_tail(struct tb_ping *ping, const struct tb_ping_lsp *lsp,
                              struct tb_opening *opening)
{
    const struct tb_directory *directory = &tb_engine_plane(ping->engine)->directory;
    const struct tb_session_key *key = &opening->key;
    struct census census = {0};
    for (tb_ref ref = tb_directory_first_tail(directory, key->port, key->path); ref != 0;
         ref = tb_directory_next_tail(directory, ref))
        count_session(ping, ref, &census);
    make_room(ping, lsp->config, census);
    return tb_learn_tail(ping->engine, opening);
}

static enum tb_drop learn_tail(struct tb_ping *ping, const struct tb_ping_lsp *lsp,
                               struct tb_opening *opening)
{
    tb_ref ref = tb_directory_find(&tb_engine_plane(ping->engine)->directory, &opening->key);
    if (ref == 0)
        return open_tail(ping, lsp, opening);
    tb_ping_note(ping, ref);
    tb_session_bootstrap(ping->engine, ref, opening->remote_discr, opening->last_hop);
    remove_superseded_tail(ping, lsp, opening);
    return TB_ACCEPT;
}

enum tb_drop tb_ping_bootstrap(struct tb_ping *ping, const struct tb_ping_heard *request,
                               const struct tb_ping_lsp *lsp, uint32_t *local_discr)
{
    const struct tb_packet *packet = &request->parcel->packet;
    if (!lsp->config || tb_engine_totals(ping->engine).closing)
        return TB_DROP_UNKNOWN_PATH;
    const struct tb_entry *config = lsp->config;
    bool tail = config->role == TB_ROLE_TAIL;
    if (config->bfd.disabled)
        return TB_DROP_ADMIN_DOWN;
    if (!tb_sources_allow(config->sources, config->source_count, &packet->src))
        return tail ? TB_DROP_HEAD_NOT_ALLOWED : TB_DROP_PING_SOURCE;

    uint32_t discr = request->message.discriminator;
    struct tb_opening opening = {
        .key = {lsp->label, discr, packet->src, config->role, request->parcel->port},
        .worker = request->worker,
        .remote_discr = discr,
        .learnt = true,
        .last_hop = &packet->src_mac,
    };
    /* RFC 9780 §4.1: an announcement names its LSP, so a Nil FEC will not do. */
    if (tail)
        return request->message.fecs[0].type == TB_FEC_NIL ? TB_DROP_PING_IGNORED
                                                           : learn_tail(ping, lsp, &opening);
    if (config->encapsulation != TB_ENCAP_GACH && !tb_ping_source(ping, request->parcel, config))
        return TB_DROP_PING_NO_ADDRESS;

    tb_ref ref = 0;
    enum tb_drop drop = config->remote_discriminator != 0
                            ? find_static_egress(ping, lsp, &opening, &ref)
                            : learn_egress(ping, lsp, &opening, &ref);
    if (drop == TB_ACCEPT)
        *local_discr = tb_session_view(ping->engine, ref).identity->local_discr;
    return drop;
}
