/* What the parts of the host share. Its users include only host.h. */
#pragma once

#include "base/bucket.h"
#include "base/random.h"
#include "host/host.h"
#include "host/table.h"
#include "wire/arp.h"
#include "wire/group.h"
#include "wire/icmp.h"

/*
 * A held neighbour waits in one of its port's queues. Everyone in a queue waits equally long, so
 * each is in order of time and needs no sorting.
 */
enum tb_neighbor_queue {
    TB_NEIGHBOR_ASK_NOW,
    TB_NEIGHBOR_FIRST_RETRY,
    TB_NEIGHBOR_LAST_RETRY = TB_NEIGHBOR_FIRST_RETRY + 4,
    TB_NEIGHBOR_REFRESH,
    TB_NEIGHBOR_QUEUE_COUNT,
};

struct tb_neighbors {
    struct tb_neighbor *by_cell;
    struct tb_host_table held, statics;
    struct tb_chain released;
    uint32_t cells_used; /* the highest ever handed out */
};

/* Source addresses in order. Groups that were joined alike share one. */
struct tb_source_set {
    uint32_t users, count;
    struct tb_addr addresses[];
};

/* A group's place in a list of records to send. */
struct tb_group_turn {
    struct tb_chain chain;
    uint32_t sources_sent; /* of a record that takes several reports */
};

struct tb_group {
    struct tb_host_key key;
    struct tb_group_turn member, change, answer;
    struct tb_source_set *sources; /* NULL: any source */
    uint32_t joins;                /* 0 while its leave is being sent */
    uint8_t changes_sent;
    bool rejoined; /* routers may still hold an earlier filter */
};

/* IGMP or MLD on one port. One timer serves each list, so that its groups share reports. */
struct tb_membership {
    struct tb_chain members, changes, repeats, answers;
    uint64_t repeat_ns, answer_ns, general_ns; /* TB_NEVER when stopped */
    struct tb_chain cursor;                    /* among `members`, while all are being reported */
    uint64_t older_until_ns[TB_GROUP_V3];      /* by version: such a querier is present */
    uint32_t member_count;
    uint8_t family, robustness;
    uint8_t announcements_left; /* since the link came up */
    struct tb_report report;    /* has records until it has been sent */
};

/* Each has its own allowance on each port, so that a flood of one crowds out no other. */
enum tb_host_traffic {
    TB_HOST_QUESTION,
    TB_HOST_REPORT,
    TB_HOST_ANNOUNCEMENT,
    TB_HOST_ANSWER_TO_NEIGHBOR,
    TB_HOST_ANSWER_TO_STRANGER,
    TB_HOST_ECHO,
    TB_HOST_TRAFFIC_COUNT,
};

/* A port, as the host sees it. */
struct tb_host_link {
    struct tb_host_port port;
    unsigned index;
    bool down;
    bool stands_in;
    bool state_known; /* until tb_host_set_link says, the link is taken to be up */
    struct tb_addr link_local;
    bool link_local_used; /* an IPv4 or MPLS port stays silent in IPv6 */
    struct tb_bucket allowances[TB_HOST_TRAFFIC_COUNT];
    struct tb_chain neighbors[TB_NEIGHBOR_QUEUE_COUNT];
    struct tb_membership igmp, mld;
    uint64_t announce_ns;
    uint32_t announce_next;
    uint8_t announcements_left;
};

struct tb_host {
    struct tb_host_options options;
    struct tb_host_link *links;
    struct tb_neighbors neighbors;
    struct tb_host_table groups;
    struct tb_source_set *last_sources[2]; /* of the latest IPv4 and IPv6 join */
    struct tb_random random;
    unsigned frames_left; /* in this tb_host_run */
    unsigned first_link;  /* of the next one */
};

/* host.c */
bool tb_host_owns(const struct tb_host_link *link, const struct tb_addr *address);
/* The port's best address for talking to `peer`; 0.0.0.0 if it has no IPv4 address. */
struct tb_addr tb_host_source(const struct tb_host_link *link, const struct tb_addr *peer);
/* Joins the link-local address's solicited-node group, the first time. */
bool tb_host_use_link_local(struct tb_host *host, struct tb_host_link *link);

/* send.c. A NULL `mac` means broadcast, or the group's address. */
struct tb_host_sender {
    struct tb_host *host;
    struct tb_host_link *link;
    enum tb_host_traffic traffic;
    uint64_t now_ns;
};

#define TB_HOST_REPORTS_PER_SECOND 10000
#define TB_HOST_ECHO_MAX 9216

void tb_host_fill_allowances(struct tb_host_link *link);
enum tb_drop tb_host_send_arp(struct tb_host_sender sender, const struct tb_arp *arp,
                              const struct tb_mac *mac);
enum tb_drop tb_host_send_nd(struct tb_host_sender sender, const struct tb_nd *nd,
                             const struct tb_addr *src, const struct tb_addr *dst,
                             const struct tb_mac *mac);
enum tb_drop tb_host_send_report(struct tb_host_sender sender, const struct tb_report *report);
enum tb_drop tb_host_send_echo_reply(struct tb_host_sender sender, const uint8_t *frame,
                                     const struct tb_packet *request);

/* neighbor.c */
bool tb_neighbors_init(struct tb_host *host);
void tb_neighbors_free(struct tb_host *host);
void tb_neighbors_restart(struct tb_host_link *link);
void tb_neighbors_run(struct tb_host *host, struct tb_host_link *link, uint64_t now_ns);
/*
 * Takes a neighbour's word for its MAC address, and returns whether it is held. `mac` is NULL if it
 * only showed that it is there. Without `override`, a different address only raises a doubt.
 */
bool tb_neighbor_heard(struct tb_host *host, struct tb_host_link *link,
                       const struct tb_addr *address, const struct tb_mac *mac, bool override,
                       uint64_t now_ns);

/* membership.c */
void tb_groups_free(struct tb_host *host);
void tb_group_forget(struct tb_host *host, struct tb_group *group);

static inline struct tb_group *tb_group_find(const struct tb_host *host, unsigned port,
                                             const struct tb_addr *address)
{
    struct tb_host_key *key = tb_host_table_find(&host->groups, port, address);
    return key != NULL ? TB_OWNER(key, struct tb_group, key) : NULL;
}

static inline struct tb_membership *tb_membership_of(struct tb_host_link *link, uint8_t family)
{
    return family == TB_IPV4 ? &link->igmp : &link->mld;
}

/* membership_report.c */
void tb_membership_init(struct tb_membership *membership, enum tb_family family);
void tb_membership_restart(struct tb_membership *membership);
enum tb_drop tb_membership_query(struct tb_host *host, struct tb_host_link *link,
                                 const struct tb_query *query, uint64_t now_ns);
void tb_membership_run(struct tb_host *host, struct tb_host_link *link,
                       struct tb_membership *membership, uint64_t now_ns);
