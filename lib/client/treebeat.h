/*
 * libtreebeat: reads treebeatd's events and session table from shared memory, and sends it
 * commands. A reader or a call is for one thread at a time; any number may be open.
 */
#ifndef TREEBEAT_H
#define TREEBEAT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* Why a call failed, in words for the user. */
struct tb_problem {
    char text[512];
    bool usage; /* the request was at fault */
};

/*
 * TREEBEAT_RUN_DIR; else /run/treebeat for root; else $XDG_RUNTIME_DIR/treebeat; else
 * /tmp/treebeat-UID. Returns `path`. Calls that take a run directory use this one for NULL.
 */
#define TB_RUN_DIR_MAX 4096
const char *tb_default_run_dir(char path[TB_RUN_DIR_MAX]);

/* Sessions */

enum tb_session_state {
    TB_STATE_ADMIN_DOWN,
    TB_STATE_DOWN,
    TB_STATE_INIT,
    TB_STATE_UP,
};

enum tb_session_type {
    TB_TYPE_TAIL,
    TB_TYPE_HEAD,
    TB_TYPE_CLIENT,
    TB_TYPE_PEER,
    TB_TYPE_INGRESS,
    TB_TYPE_EGRESS,
};

/* What a head's client session knows of its tail. */
enum tb_client_status {
    TB_STATUS_NEVER_ANSWERED,
    TB_STATUS_RECEIVING,
    TB_STATUS_LOST_TREE, /* the tail said so */
    TB_STATUS_NO_ANSWER, /* which proves nothing about the tree */
};

/* Why a session or a path is not up, where more is known than its diagnostic says. */
enum tb_why {
    TB_WHY_NONE,
    /* Packets have arrived in the last ten seconds, and were refused: */
    TB_WHY_AUTH_MISSING,
    TB_WHY_AUTH_UNEXPECTED,
    TB_WHY_AUTH_UNKNOWN_KEY,
    TB_WHY_AUTH_FAILED,
    TB_WHY_AUTH_SEQUENCE,
    TB_WHY_SOURCE_REFUSED,
    TB_WHY_NOT_ANNOUNCED,
    TB_WHY_INTERVAL_REFUSED,
    TB_WHY_BAD_TTL,
    TB_WHY_NO_ROOM,
    /* For as long as it lasts: */
    TB_WHY_WRONG_HEAD, /* a head is Up, but not the one that the inventory names */
    TB_WHY_NO_NEIGHBOR,
    TB_WHY_PING_REFUSED,
    TB_WHY_PINGS_UNANSWERED,
};

struct tb_ip {
    uint8_t bytes[16]; /* in network order; unused ones are zero */
    uint8_t version;   /* 4, 6, or 0 for no address */
};

#define TB_LABEL_NONE UINT32_MAX

/* Times are microseconds since the Unix epoch; 0 is never. */
struct tb_session_info {
    uint64_t id;   /* above 0, and never reused until the daemon restarts */
    uint32_t slot; /* a small index for arrays; reused after the session is removed */
    uint32_t label;
    char name[64]; /* of its entry in the configuration */
    char port[64];
    uint64_t detection_time_us;
    uint64_t last_rx_us, last_down_us;
    uint64_t rx_packets, tx_packets;
    uint32_t local_discriminator, remote_discriminator;
    uint32_t flaps;
    uint32_t configured_tx_us, configured_rx_us;
    uint32_t remote_tx_us, remote_rx_us;
    uint32_t tx_interval_us, rx_interval_us, echo_interval_us; /* negotiated */
    struct tb_ip group, peer;
    uint8_t type;                              /* enum tb_session_type */
    uint8_t tail_status;                       /* enum tb_client_status, for a client */
    uint8_t state, remote_state;               /* enum tb_session_state */
    uint8_t diag, remote_diag, last_down_diag; /* codes of RFC 5880 §4.1 */
    uint8_t multiplier, remote_multiplier;
    uint8_t worker;
    bool suspect; /* the last Down may have been the host's doing */
    bool demand, remote_demand;
    bool remote_independent; /* the C bit */
    bool authenticated, multihop;
    uint8_t why; /* enum tb_why */
    uint8_t reserved[5];
    uint64_t since_us; /* in this state */
    uint8_t reserved_end[48];
};

/* Paths: the labels and groups of tails. They outlive their sessions, and the daemon. */

enum tb_path_status {
    TB_PATH_UNHEARD,
    TB_PATH_UP,
    TB_PATH_DOWN,
    TB_PATH_ADMIN_DOWN,
};

enum tb_path_info_flag {
    TB_PATH_SUSPECT = 1,   /* it may be down by the host's doing */
    TB_PATH_WAS_HEARD = 2, /* it has had a head */
    TB_PATH_PRESUMED = 4,  /* no packet has confirmed the status yet, as just after a restart */
    TB_PATH_DISABLED = 8,  /* its entry is */
    TB_PATH_PRIMARY = 16,
    TB_PATH_STANDBY = 32,
    TB_PATH_ACTIVE = 64,     /* of its pair, it is the one to use */
    TB_PATH_PAIR_DOWN = 128, /* neither of its pair is up */
};

struct tb_path_info {
    uint64_t since_us;
    uint64_t last_rx_us;  /* in an event that a head caused: its last packet; else 0 */
    uint32_t interval_us; /* likewise: the longest that it leaves between packets */
    uint32_t slot;        /* a small index for arrays; reused after the path is removed */
    uint32_t label;
    uint32_t former_label;      /* that it hears too, until `label` carries its head; or 0 */
    uint32_t detection_time_us; /* when it was last up */
    char name[64];              /* of its entry */
    char path[96];              /* its own name, unique in the entry */
    char partner[96];           /* the other of its pair; empty if it has none */
    struct tb_ip group;
    struct tb_ip peer; /* in an event that a head caused: that head */
    uint8_t port;      /* see tb_reader_port */
    uint8_t status;    /* enum tb_path_status */
    uint8_t diag, why; /* of a path that is not up */
    uint8_t flags;     /* enum tb_path_info_flag */
    uint8_t reserved[5];
};

/* A key and a value, each terminated, for every tag; then an empty key. */
struct tb_tags {
    char text[4096];
};

/* Events */

enum tb_event_type {
    TB_EVENT_CREATED = 1,
    TB_EVENT_STATE,
    TB_EVENT_REMOVED,
    TB_EVENT_ALARM,
    TB_EVENT_SNAPSHOT, /* one session, as the table has it */
    TB_EVENT_LOST,     /* forget every session: a snapshot follows */
    /* Only with TB_READ_PATHS: */
    TB_EVENT_PATH,   /* its status has changed; or, with `snapshot`, the path as the table has it */
    TB_EVENT_SWITCH, /* the other of a pair is now the one to use. `path` is the primary */
    /* Only with TB_READ_DETAILS too: */
    TB_EVENT_DETAIL, /* something else about a path has changed */
    TB_EVENT_CHANGE, /* the configuration has, as `alarm.message` says; and so may the paths */
};

/* The reader itself raises these alarms. After one, nothing watches the sessions. */
#define TB_ALARM_DAEMON_STOPPED "daemon-stopped"
#define TB_ALARM_DAEMON_KILLED "daemon-killed"

struct tb_event_info {
    uint64_t seq; /* counts from 1; an event made by the reader repeats the last one's */
    uint64_t time_us;
    uint64_t missed; /* lost: how many events were overwritten */
    uint8_t type;    /* enum tb_event_type */
    uint8_t
        from;  /* state, path: the one before. A client's may be equal: its tail_status changed */
    bool last; /* snapshot, lost: the snapshot ends with this event */
    bool restarted; /* lost: this is a new daemon, whose `seq` and ids start again */
    bool cleared;   /* alarm */
    bool snapshot;  /* path */
    uint8_t reserved[34];
    union {
        struct tb_session_info session; /* created, state, removed, snapshot */
        struct tb_path_info path;       /* path, switch, detail */
        struct {
            char id[32];   /* as in "path-full" */
            char name[64]; /* the entry or port concerned; may be empty */
            char message[224];
        } alarm;
    };
};

/* Reading */

struct tb_reader;

/* Without the first two, a reader starts with the next event. */
enum tb_reader_flag {
    TB_READ_SNAPSHOT = 1,   /* start with a snapshot */
    TB_READ_FROM_START = 2, /* start with the daemon's first event, or `lost` if that is gone */
    TB_READ_AWAIT = 4,      /* succeed without a daemon; tb_reader_next attaches when one starts */
    TB_READ_PATHS = 8,      /* events of paths too, in order; a snapshot then ends with the paths */
    TB_READ_NO_SESSIONS = 16, /* with TB_READ_PATHS: only those and alarms */
    TB_READ_DETAILS = 32,     /* with TB_READ_PATHS: all that a reader needs to keep a copy */
};

enum tb_liveness {
    TB_DAEMON_RUNNING,
    TB_DAEMON_STOPPED,
    TB_DAEMON_KILLED,
    TB_DAEMON_AWAITED,
};

struct tb_reader *tb_reader_open(const char *run_dir, unsigned flags, struct tb_problem *problem);
/* The descriptor stays the caller's. This reader cannot follow a restart. */
struct tb_reader *tb_reader_open_fd(int fd, unsigned flags, struct tb_problem *problem);
void tb_reader_close(struct tb_reader *reader);

/*
 * Gives the next event, waiting up to `timeout_ms` (0: not at all; -1: for ever). Returns 1 for an
 * event; 0 on a timeout or a signal; -1 if a new daemon's memory cannot be read.
 *
 * Events during a snapshot follow it, and each carries its whole session. So a view kept by `id`
 * equals the daemon's whenever the reader has caught up.
 */
int tb_reader_next(struct tb_reader *reader, struct tb_event_info *event, int timeout_ms);

/* Whether snapshot events are still to come. */
bool tb_reader_in_snapshot(const struct tb_reader *reader);

/* Abandons any snapshot, and goes on from at most `back` events before the present. */
void tb_reader_seek(struct tb_reader *reader, uint32_t back);

/* The state of the daemon whose memory is mapped, at this moment. */
enum tb_liveness tb_reader_liveness(const struct tb_reader *reader);

/*
 * Gives the first session at or after `*slot`, which starts at 0, and moves `*slot` past it.
 * Returns 1 for a session; 0 at the end; -1 if the daemon has been stuck in that row for a second.
 */
int tb_reader_session(struct tb_reader *reader, uint32_t *slot, struct tb_session_info *session);

/* The same for paths, with their tags unless `tags` is NULL. */
int tb_reader_path(struct tb_reader *reader, uint32_t *slot, struct tb_path_info *path,
                   struct tb_tags *tags);
/* The present tags of an event's path. False, with none, if it has been removed since. */
bool tb_reader_tags(struct tb_reader *reader, const struct tb_path_info *path,
                    struct tb_tags *tags);
/* Returns `name`. */
const char *tb_reader_port(const struct tb_reader *reader, uint8_t port, char name[64]);

/* Why the last call returned -1. */
const char *tb_reader_error(const struct tb_reader *reader);

/* Formatting */

/*
 * Each writes one terminated line, without a newline, and returns its length. TB_LINE_MAX is always
 * enough; in less, the line is cut. No control character gets through. Times in text are UTC.
 */
#define TB_LINE_MAX 4096
size_t tb_session_json(const struct tb_session_info *session, char *line, size_t size);
size_t tb_session_text(const struct tb_session_info *session, char *line, size_t size);
size_t tb_path_json(const struct tb_path_info *path, char *line, size_t size);
size_t tb_path_text(const struct tb_path_info *path, char *line, size_t size);
size_t tb_event_json(const struct tb_event_info *event, char *line, size_t size);
size_t tb_event_text(const struct tb_event_info *event, char *line, size_t size);

/* The names used in JSON; "unknown", or "reserved" for a diagnostic, if there is none. */
const char *tb_state_word(unsigned state);
const char *tb_type_word(unsigned type);
const char *tb_diag_word(unsigned diag);
const char *tb_status_word(unsigned tail_status);
const char *tb_event_word(unsigned type);
const char *tb_path_status_word(unsigned status);
const char *tb_why_word(unsigned why); /* "" for none */

/* Commands */

struct tb_call;

enum tb_call_step {
    TB_CALL_ITEM,    /* more follows */
    TB_CALL_RESULT,  /* the command succeeded */
    TB_CALL_FAILED,  /* see the problem */
    TB_CALL_WAITING, /* a timeout or a signal; the call may be continued */
};

/* Sends a JSON object such as {"command":"stats"}. Gives up if it is not taken in `timeout_ms`. */
struct tb_call *tb_call_start(const char *run_dir, const char *request, int timeout_ms,
                              struct tb_problem *problem);
/* `*json` is the item or the result, and lasts until the next use of `call`. */
enum tb_call_step tb_call_next(struct tb_call *call, int timeout_ms, const char **json,
                               struct tb_problem *problem);
void tb_call_end(struct tb_call *call);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif
#endif
