/*
 * The engine's state, which no other folder sees. The control thread owns all of it but `plane`,
 * which workers read. A file calls only those that meson.build lists before it.
 */
#pragma once

#include <sys/queue.h>

#include "base/alloc.h"
#include "base/hash.h"
#include "engine/actions.h"
#include "engine/alarms.h"
#include "engine/frames.h"
#include "engine/observer.h"
#include "engine/view.h"
#include "export/writer.h"

/* An entry as it was configured at one time. Sessions move from one to the next in a sweep. */
struct tb_version {
    struct tb_policy policy;
    const struct tb_entry *config;
    struct tb_expected_policy *expected; /* a head's configured tails, sorted by address */
    struct tb_policy *signalling;        /* for the paths that send diagnostic 6, and 8; or NULL */
    struct tb_group_place *groups;       /* sorted by path */
    uint32_t entry;
    uint32_t users;       /* sessions, and its entry while it is current */
    uint32_t mac_changes; /* its device's, when it was made */

    /* Once it has no users, it waits until no worker can be reading it. */
    STAILQ_ENTRY(tb_version) next_retired;
    uint64_t rcu_token;
    uint64_t commands_sent[]; /* by worker */
};
STAILQ_HEAD(tb_version_list, tb_version);

/* Queues of entries that have work to be done for them. */
enum tb_agenda {
    TB_AGENDA_SWEEP, /* their sessions may be out of date */
    TB_AGENDA_OPEN,  /* their sessions may be missing */
    TB_AGENDA_COUNT,
};

struct tb_agenda_place {
    uint32_t next;
    bool queued;
};

struct tb_live_entry {
    struct tb_version *current; /* NULL once it is removed */
    uint64_t next_to_open;      /* among the sessions that it configures */
    uint32_t versions;          /* its index is reused when none is left */
    union {
        uint32_t next_free;
        uint32_t next_by_name;
    };
    tb_ref ring; /* of its sessions: the next that a sweep visits */
    uint32_t sessions, to_sweep;
    struct tb_agenda_place places[TB_AGENDA_COUNT];
    uint32_t states[4]; /* its sessions but clients, by state */
    uint32_t client_states[4];
    uint64_t flaps;
    uint32_t *path_ids; /* of tails: by the index of the path */
    struct tb_path_counts path_counts;
    bool external; /* see tb_engine_put_peer */
};

/* The control thread's half of a session. */
struct tb_record {
    struct tb_version *version; /* NULL: the slot is free */
    tb_ref next_in_ring, previous_in_ring;
    uint32_t export_id;
    uint32_t neighbor; /* that it holds */
    union {
        uint32_t clients; /* a head's, with those that wait to be created */
        tb_ref head;      /* a client's */
        tb_ref next_free;
    };
    uint16_t udp_port;
    uint8_t state; /* as published */
    bool learnt : 1;
    bool linked : 1;     /* in the directory */
    bool dying : 1;      /* told to finish */
    bool reported : 1;   /* its worker has created it */
    bool refused : 1;    /* a packet, since the slow walk last came by */
    uint8_t reasons : 3; /* that stand: a bit for each from TB_WHY_NO_NEIGHBOR on */
};

struct tb_shard_book {
    struct tb_worker_public *worker;
    struct tb_record *records;
    struct tb_arena arena;
    uint32_t slot_end;
    tb_ref first_free;
    uint32_t sessions;
    uint64_t commands_sent;
    int core, node;
};

struct tb_device_book {
    struct tb_link link;
    struct tb_device_status status;
    uint64_t up_ns;                     /* when its link last came up */
    struct tb_tx_counts tx;             /* at the last check */
    unsigned full_checks, clear_checks; /* in a row */
    unsigned slowdown;                  /* intervals on it are doubled this many times */
    uint32_t mac_changes;
};

/* A neighbour's question for an address of a port, which the kernel behind its tap should answer.
 */
struct tb_tap_question {
    struct tb_addr address;
    uint64_t asked_ns; /* 0: none is open */
    bool overdue;
};

#define TB_LINK_WAIT_NS (10 * TB_SECOND) /* that a link may take to come up at the start */
#define TB_PATH_IDS (1u << 24)
#define TB_NAME_BUCKETS (1u << 18)

struct tb_engine {
    struct tb_plane plane;
    struct tb_config *config TB_LINE_ALIGNED; /* only its settings: an edit may be under way */
    struct tb_export *exported;
    struct tb_host *host;
    struct tb_shard_book *shards;
    struct tb_device_book *devices;
    int *taps;                    /* by port; -1 for none */
    bool made_taps[TB_PORTS_MAX]; /* by us, rather than found */
    struct tb_tap_question tap_questions[TB_PORTS_MAX];
    LIST_HEAD(, tb_observer) observers;
    struct tb_alarms alarms;
    uint64_t drops[TB_DROP_COUNT];
    struct tb_random random;
    bool repeatable;
    uint64_t started_ns, now_ns, next_check_ns;
    int64_t wall_offset_ns;
    unsigned command_room; /* what every worker's ring can still take in this step */
    bool closing;

    /* entries.c */
    struct tb_live_entry *entries;
    uint32_t *entries_by_name; /* the chains of a hash table */
    uint64_t tail_paths;
    uint32_t entry_end, free_entry;
    uint32_t entries_to_renew; /* those up to this index may lag behind their device */
    struct tb_version_list awaiting_commands, awaiting_readers;

    /* paths.c, and the files of its table */
    struct tb_path_book *path_book;
    struct tb_path_counts path_counts;
    uint32_t unheard_paths;
    bool had_full_path;
    uint64_t paths_changed_ns, heads_refused;

    /* sessions.c */
    uint32_t max_sessions, slot_capacity;
    uint64_t promised; /* sessions that entries configure, open or not */
    uint32_t learnt;
    uint32_t talkers; /* sessions that have a goodbye to say */
    uint32_t states[4];
    uint32_t *free_ids, free_id_count, id_end;
    tb_ref unlinked, cooling; /* slots that wait for a grace period to start, and to end */
    uint64_t cooling_token;
    uint16_t next_udp_port;
    uint64_t secrets[32];
    unsigned secret_count;

    /* agenda.c */
    struct {
        uint32_t first, last;
    } agendas[TB_AGENDA_COUNT];

    /* change.c */
    struct tb_change *change;
    bool changing; /* entries and paths disagree for now, so no session may be opened or moved */

    /* learn.c and clients.c */
    struct tb_bucket creations;
    struct tb_waiting_clients *waiting_clients;

    /* take_up.c */
    bool taken_up;
    uint64_t resumed_ns; /* sessions that were taken up count silence from here; it is no packet */

    /* rows.c */
    struct tb_walk refresh;
    uint64_t refreshed_ns;
};

static inline struct tb_record *tb_record(const struct tb_engine *engine, tb_ref ref)
{
    return &engine->shards[tb_ref_worker(ref)].records[tb_ref_slot(ref)];
}

static inline const struct tb_identity *tb_identity_of(const struct tb_engine *engine, tb_ref ref)
{
    return tb_identity(&engine->plane.directory, ref);
}

static inline uint32_t *tb_name_chain(const struct tb_engine *engine, const char *name)
{
    return &engine->entries_by_name[tb_hash(name, strlen(name)) % TB_NAME_BUCKETS];
}

/* Calls a hook of every observer that has it. */
#define TB_TELL(engine, hook, ...)                                                                 \
    do {                                                                                           \
        struct tb_observer *observer_;                                                             \
        LIST_FOREACH (observer_, &(engine)->observers, link) {                                     \
            if (observer_->hook)                                                                   \
                observer_->hook(observer_, ##__VA_ARGS__);                                         \
        }                                                                                          \
    } while (0)
