/*
 * The shared memory, format version 1: a header, then port names, the event ring, entry names and
 * the session table; then a second ring, the table of paths and their texts. All is in the host's
 * byte order.
 *
 * Every record starts with a sequence lock (see seqlock.h). Readers find records by the offsets and
 * strides in the header, so a record may grow at its end, and reserved bytes may be given a
 * meaning, without a new version.
 */
#pragma once

#include <assert.h>
#include <stddef.h>
#include <stdint.h>

#include "export/row.h"

#define TB_SHM_FILE "export.shm"
#define TB_SHM_MAGIC "treebeat"
#define TB_SHM_VERSION 1
#define TB_SHM_PORTS 256
#define TB_SHM_ALARM_SIZE 32

struct tb_shm_region {
    uint64_t offset;
    uint32_t stride;
    uint32_t capacity;
};

/* The writer holds an open-file-description lock on the file, which ends when it dies. */
struct tb_shm_header {
    char magic[8];
    uint32_t version;
    uint32_t header_size;
    struct tb_shm_region ports, events, names, rows;
    struct tb_shm_region path_events, paths, texts; /* zero before there were paths */
    uint8_t reserved_fixed[128];

    /* These change, and are accessed atomically. */
    uint64_t next_seq;   /* of the event to be written next; the first is 1 */
    uint32_t wakeups;    /* a futex */
    uint32_t stopped;    /* 1 after an orderly exit */
    uint32_t rows_used;  /* the file has no memory behind later rows, */
    uint32_t names_used; /* nor behind later names */
    uint64_t next_path_seq;
    uint32_t paths_used, texts_used;
    uint32_t succeeded; /* 1, before `stopped`, if a restart has put another file in its place */
    uint8_t reserved_live[212];
};

struct tb_shm_name {
    uint64_t lock;
    char text[TB_NAME_SIZE];
};

struct tb_shm_row {
    uint64_t lock;
    uint64_t session_id; /* never reused while the daemon runs; 0: the row is free */
    struct tb_row row;
    uint64_t since_us; /* in this state. The first release's rows end before it */
};

struct tb_shm_path {
    uint64_t lock; /* over its text too */
    struct tb_path_row row;
};

#define TB_SHM_TEXT_UNIT 16

enum tb_shm_kind {
    TB_SHM_CREATED = 1,
    TB_SHM_STATE = 2,
    TB_SHM_REMOVED = 3,
    TB_SHM_ALARM = 4, /* in both rings; those below, only in the second */
    TB_SHM_PATH = 7,
    TB_SHM_SWITCH = 8,
    TB_SHM_DETAIL = 9,
    TB_SHM_CHANGE = 10,
};

/* Event `seq` is record `seq` modulo the capacity, and its lock is twice `seq` once written. */
struct tb_shm_event {
    uint64_t lock;
    uint64_t time_us;
    uint64_t session_id;
    uint32_t slot;
    uint8_t kind;
    uint8_t from;
    uint8_t cleared;
    uint8_t reserved;
    union {
        struct {
            struct tb_row row;
            char name[TB_NAME_SIZE]; /* a copy: the index may be reused before this is read */
            uint64_t since_us;
            uint8_t reserved[16];
        } session;
        char alarm[224]; /* three terminated strings: alarm, name, message */
    };
};

/* In a ring of their own, so that a reader of sessions sees no gap in `seq` and is no sooner
 * lapped. */
struct tb_shm_path_event {
    uint64_t lock;
    uint64_t time_us;
    uint64_t after_seq; /* the first ring's last event at the time */
    uint32_t slot;
    uint8_t kind;
    uint8_t from;
    uint8_t cleared;
    uint8_t reserved;
    struct tb_path_row row;
    uint64_t last_rx_us;
    uint32_t interval_us, former_label;
    struct tb_addr group, peer;
    /* Terminated: entry, path and partner; or an alarm's or a change's three. The rest is stale. */
    char strings[270];
};

#define TB_SHM_PIN(type, field, at) static_assert(offsetof(struct type, field) == (at), #field)
TB_SHM_PIN(tb_shm_header, version, 8);
TB_SHM_PIN(tb_shm_header, ports, 16);
TB_SHM_PIN(tb_shm_header, rows, 64);
TB_SHM_PIN(tb_shm_header, next_seq, 256);
TB_SHM_PIN(tb_shm_header, wakeups, 264);
TB_SHM_PIN(tb_shm_header, names_used, 276);
TB_SHM_PIN(tb_shm_header, path_events, 80);
TB_SHM_PIN(tb_shm_header, next_path_seq, 280);
TB_SHM_PIN(tb_shm_row, row, 16);
TB_SHM_PIN(tb_shm_row, since_us, 152);
TB_SHM_PIN(tb_shm_path_event, strings, 114);
TB_SHM_PIN(tb_path_words, strings, 23);
TB_SHM_PIN(tb_shm_event, kind, 28);
TB_SHM_PIN(tb_shm_event, session.row, 32);
TB_SHM_PIN(tb_shm_event, session.name, 168);
TB_SHM_PIN(tb_row, rx_packets, 24);
TB_SHM_PIN(tb_row, name, 40);
TB_SHM_PIN(tb_row, flaps, 56);
TB_SHM_PIN(tb_row, group, 88);
TB_SHM_PIN(tb_row, peer, 105);
TB_SHM_PIN(tb_row, role, 122);
TB_SHM_PIN(tb_row, state, 124);
TB_SHM_PIN(tb_row, flags, 133);
static_assert(sizeof(struct tb_shm_header) == 512, "header");
static_assert(sizeof(struct tb_shm_name) == 72, "name");
static_assert(sizeof(struct tb_shm_row) == 160, "row");
static_assert(sizeof(struct tb_shm_path) == 40, "path");
static_assert(sizeof(struct tb_shm_path_event) == 384, "path event");
static_assert(sizeof(struct tb_shm_event) == 256, "event");
