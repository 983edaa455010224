/*
 * A *link* is a connection to bfdd. A *claim* is a session as that link knows it, by local id.
 * A *session* is what runs in the engine, known by its peer. Claims go with their link, and the
 * session waits for new ones, which is why local ids may change.
 */
#pragma once

#include <sys/socket.h>

#include "base/alloc.h"
#include "engine/alarms.h"
#include "engine/view.h"
#include "frr/frr.h"
#include "frr/message.h"

#define TB_FRR_LINKS_MAX 256
/* bfdd offers a new link as many sessions as fit in 8 KiB, and keeps the rest for the next. */
#define TB_FRR_FIRST_OFFER_MAX (8192 / TB_FRR_MESSAGE_MAX)

TAILQ_HEAD(tb_frr_claims, tb_frr_claim);

struct tb_frr_claim {
    struct tb_frr_wish wish; /* first, as it begins with the key of the link's tree */
    struct tb_frr_link *link;
    struct tb_frr_session *session; /* NULL: it was refused */
    struct tb_frr_news told;
    bool queued;      /* it has news that the link had no room for */
    bool missed_down; /* and was Down meanwhile */
    TAILQ_ENTRY(tb_frr_claim) of_link, in_queue;
    TAILQ_ENTRY(tb_frr_claim) of_session; /* or among the refused */
};

struct tb_frr_session {
    struct tb_session_key key;   /* first, as it is the key of the tree */
    struct tb_frr_claims claims; /* the newest, whose values run, is first */
    char name[TB_CONFIG_NAME_SIZE];
    uint32_t entry; /* its index in the engine */
    uint32_t discriminator;
    struct tb_frr_wish wish; /* the one that runs */
    uint32_t flaps;
    struct tb_status status; /* as last reported */
    uint64_t held_until_ns;  /* while it has no claim */
    TAILQ_ENTRY(tb_frr_session) held;
};

struct tb_frr_link {
    struct tb_frr *frr;
    struct bufferevent *socket;
    void *by_lid; /* a tsearch tree of claims */
    struct tb_frr_claims claims, queue;
    uint32_t claim_count;
    unsigned counters_sent;
    unsigned offered; /* sessions in its first offer */
    uint64_t offered_ns;
    bool offer_ended;
    LIST_ENTRY(tb_frr_link) sibling;
};

struct tb_frr {
    struct tb_observer observer; /* first */
    struct event_base *events;
    struct tb_log log;
    struct tb_engine *engine;
    struct tb_frr_config config;

    /* sessions.c */
    void *by_key;                      /* a tsearch tree of sessions */
    TAILQ_HEAD(, tb_frr_session) held; /* in the order in which they expire */
    struct tb_frr_claims refused;
    uint32_t claim_count;
    uint64_t retry_ns;
    struct ifaddrs *kernel; /* its addresses, if they were read since the last step */

    /* link.c */
    LIST_HEAD(, tb_frr_link) links; /* the newest is first */
    unsigned link_count;

    /* socket.c */
    struct sockaddr_storage address;
    socklen_t address_size; /* 0: there is none */
    struct evconnlistener *listener;
    struct event *connecting;
    uint64_t connect_ns; /* when to try next, or to give up on this try */
    int connect_errno;   /* why the last try failed */

    /* watch.c */
    uint64_t linked_ns; /* when there last was a link, or we started */
};

/* sessions.c */

void tb_frr_sessions_init(struct tb_frr *frr);
void tb_frr_sessions_release(struct tb_frr *frr);
void tb_frr_sessions_step(struct tb_frr *frr);
void tb_frr_add(struct tb_frr_link *link, const struct tb_frr_wish *wish);
void tb_frr_delete(struct tb_frr_link *link, const struct tb_frr_wish *wish);
/* Opens a session that an earlier daemon ran, and holds it for its claims. */
void tb_frr_reopen(struct tb_frr *frr, const struct tb_frr_wish *wish, const char *name,
                   uint32_t discriminator);
/* Drops the link's claims, and holds the sessions that are left without one. */
void tb_frr_abandon(struct tb_frr_link *link);
struct tb_frr_counts tb_frr_count(struct tb_frr_link *link, uint32_t lid);

/* news.c */

/* Tells bfdd the claim's state if that has changed, or if `anyway`; later if the link is full. */
void tb_frr_tell(struct tb_frr_claim *claim, bool anyway);
void tb_frr_tell_queued(struct tb_frr_link *link);

/* link.c */

void tb_frr_send(struct tb_frr_link *link, struct tb_frr_message message);
bool tb_frr_is_full(const struct tb_frr_link *link);
void tb_frr_close(struct tb_frr_link *link);

/* socket.c */

bool tb_frr_socket_open(struct tb_frr *frr, struct tb_error *error);
void tb_frr_socket_step(struct tb_frr *frr);
void tb_frr_socket_close(struct tb_frr *frr);

/* watch.c */

/* The link has brought a session that it did not have. */
void tb_frr_note_offer(struct tb_frr_link *link);
void tb_frr_watch_step(struct tb_frr *frr);
