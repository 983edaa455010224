/* What a configuration says, with every default filled in. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "auth/auth.h"
#include "bfd/bfd.h"
#include "port/spec.h"
#include "wire/addr.h"
#include "wire/encap.h"
#include "wire/fec.h"

#define TB_CONFIG_NAME_SIZE 64
#define TB_CORES_MAX 128
#define TB_PORTS_MAX 250
#define TB_ADDRESSES_MAX 256 /* on a port */
#define TB_NEXT_HOPS_MAX 16
#define TB_HEADS_ON_PATH_MAX 64
#define TB_GROUPS_MAX 262144 /* in all entries together */
#define TB_ENTRIES_MAX 1000000
#define TB_NO_INDEX UINT32_MAX
#define TB_SESSIONS_MAX 16000000

enum tb_encapsulation {
    TB_ENCAP_IPV4,
    TB_ENCAP_IPV6,
    TB_ENCAP_GACH,
};

struct tb_label_range {
    uint32_t first, last;
};

struct tb_labels {
    struct tb_label_range *ranges; /* in the order written; they do not overlap */
    uint32_t range_count;
    struct tb_label_lookup *lookup; /* private; may be NULL */
};

struct tb_inventory;

struct tb_stack {
    uint32_t labels[TB_PUSH_MAX]; /* outermost first */
    uint8_t count;
};

/* A tail that a head expects, with the head's parameters as this tail overrides them. */
struct tb_expected_tail {
    struct tb_addr address;
    struct tb_bfd_params bfd;
};

/* One item of tails, heads, peers, ingresses or egresses. Names are unique across them all. */
struct tb_entry {
    char name[TB_CONFIG_NAME_SIZE]; /* first, for the roster */
    uint8_t role;                   /* never TB_ROLE_CLIENT */
    uint8_t port;                   /* an index into the ports */
    uint8_t dscp;
    struct tb_bfd_params bfd;
    struct tb_keyring keys;
    uint32_t discriminator;       /* of the first session, counting up; 0: chosen at random */
    struct tb_addr local_address; /* always set for a head, a peer and an ingress */

    /* Paths of tails, heads and egresses: labels or groups. An egress behind PHP has label 3. */
    struct tb_labels labels;
    struct tb_addr *groups;
    uint32_t group_count;
    struct tb_inventory *inventory; /* that names them; see tb_entry_path_facts */
    uint32_t path_count;
    uint32_t sessions_per_path; /* max-heads, max-tails, or an egress's max-sessions */
    struct tb_prefix *sources;  /* who may open a session: heads, tails or ingresses; none: all */
    uint32_t source_count;

    /* Tails */
    uint32_t min_interval_us, max_interval_us;
    bool bootstrap_by_ping;
    uint64_t hold_off_us, revert_us; /* of pairs; a revert of 0 is never */

    /* Into an LSP: heads, ingresses, and egresses with a reverse LSP (they have a next hop) */
    uint8_t encapsulation;
    struct tb_stack push;             /* outer-labels, push or reverse-push */
    uint32_t entropy_label;           /* 0: none; else it and its indicator fit TB_PUSH_MAX too */
    struct tb_addr inner_destination; /* no family: at random, in the range that the RFC gives */
    struct tb_addr *next_hops;        /* a head without any sends to a multicast MAC address */
    uint32_t next_hop_count;
    struct tb_fec fec;         /* of the first path; see tb_fec_at */
    uint64_t ping_interval_us; /* between LSP Pings once Up */
    uint32_t ping_jitter_ms;   /* a head's Echo Jitter TLV; 0: none */
    bool router_alert;         /* on LSP Pings */

    /* Heads */
    uint8_t ttl; /* on a group */
    bool upstream_assigned;
    struct tb_labels muted;         /* paths on which nothing is sent, to rehearse a failure */
    struct tb_labels signalling[2]; /* paths that send diagnostic 6, and 8; see tb_entry_diag_at */
    struct tb_expected_tail *expected_tails;
    uint32_t expected_tail_count;

    /* Peers, and the far end of an LSP */
    struct tb_addr address;     /* the peer; a static egress's ingress; optional for an ingress */
    struct tb_addr echo_source; /* no family: the local address */
    bool multihop;
    uint8_t min_ttl;
    uint32_t remote_discriminator; /* not 0: static, without LSP Ping; counts up over labels */
};

struct tb_static_neighbor {
    struct tb_addr address;
    struct tb_mac mac;
};

struct tb_port_config {
    char name[TB_CONFIG_NAME_SIZE];
    uint8_t device;            /* an index into the devices */
    uint16_t vlan, inner_vlan; /* 0: no such tag */
    uint16_t vlan_types[2];    /* the outer and the inner tag's; 0: as heard */
    bool has_mac;
    struct tb_mac mac;
    struct tb_prefix *addresses;
    uint32_t address_count;
    struct tb_addr *gateways;
    uint32_t gateway_count;
    struct tb_static_neighbor *neighbors; /* sorted by address */
    uint32_t neighbor_count;
    char tap[16];
    bool accept_zero_checksum;
    uint64_t max_tx_rate; /* packets a second that its entries may be set to send; 0: any */
};

struct tb_device_config {
    struct tb_device_spec spec; /* without its profile */
    char profile[256];          /* empty: chosen by driver */
};

struct tb_dataplane_config {
    uint16_t cores[TB_CORES_MAX];
    unsigned core_count; /* 0: the last CPU allowed */
    bool idle_poll;
    bool blind_grace;
    uint32_t max_sessions;      /* 0: room for what is configured */
    uint32_t creation_rate;     /* tails a second */
    uint32_t notification_rate; /* clients a second */
    uint32_t event_ring;
};

struct tb_lsp_ping_config {
    uint32_t rate;             /* requests answered, and requests sent, in a second */
    struct tb_prefix *sources; /* none: all */
    uint32_t source_count;
};

struct tb_metrics_config {
    char listen[128]; /* empty: off */
};

struct tb_frr_config {
    char address[128]; /* host:port, or a path; empty: off */
    bool listen;
    uint64_t hold_us; /* how long sessions outlive the link to bfdd */
};

struct tb_history_config {
    bool off;
    uint64_t keep_us; /* 0: for ever */
    uint64_t max_bytes;
};

struct tb_config {
    struct tb_dataplane_config dataplane;
    struct tb_lsp_ping_config lsp_ping;
    struct tb_metrics_config metrics;
    struct tb_frr_config frr;
    struct tb_history_config history;
    const struct tb_device_config *devices;
    unsigned device_count;
    const struct tb_port_config *ports;
    unsigned port_count;
    const struct tb_entry **entries; /* only these two change, in an edit */
    uint32_t entry_count;
};
