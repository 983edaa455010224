/*
 * The shared memory, format version 1: a header, then port names, the event ring, entry names and
 * the session table, in the host's byte order.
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
    uint8_t reserved_fixed[176];

    /* These change, and are accessed atomically. */
    uint64_t next_seq;   /* of the event to be written next; the first is 1 */
    uint32_t wakeups;    /* a futex */
    uint32_t stopped;    /* 1 after an orderly exit */
    uint32_t rows_used;  /* the file has no memory behind later rows, */
    uint32_t names_used; /* nor behind later names */
    uint8_t reserved_live[232];
};

struct tb_shm_name {
    uint64_t lock;
    char text[TB_NAME_SIZE];
};

struct tb_shm_row {
    uint64_t lock;
    uint64_t session_id; /* never reused while the daemon runs; 0: the row is free */
    struct tb_row row;
};

enum tb_shm_kind {
    TB_SHM_CREATED = 1,
    TB_SHM_STATE = 2,
    TB_SHM_REMOVED = 3,
    TB_SHM_ALARM = 4,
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
            uint8_t reserved[24];
        } session;
        char alarm[224]; /* three terminated strings: alarm, name, message */
    };
};

#define TB_SHM_PIN(type, field, at) static_assert(offsetof(struct type, field) == (at), #field)
TB_SHM_PIN(tb_shm_header, version, 8);
TB_SHM_PIN(tb_shm_header, ports, 16);
TB_SHM_PIN(tb_shm_header, rows, 64);
TB_SHM_PIN(tb_shm_header, next_seq, 256);
TB_SHM_PIN(tb_shm_header, wakeups, 264);
TB_SHM_PIN(tb_shm_header, names_used, 276);
TB_SHM_PIN(tb_shm_row, row, 16);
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
static_assert(sizeof(struct tb_shm_row) == 152, "row");
static_assert(sizeof(struct tb_shm_event) == 256, "event");
