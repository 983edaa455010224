/*
 * The file of saved sessions, format version 1. A later program reads it, so it owes nothing to the
 * layout of a struct.
 *
 * The header is 40 bytes, little-endian: "tb-state", the version (4), the CRC-32 (4) of the records
 * and then of the header's last 24 bytes, the size of the records (8), the origin (8), and the time
 * after which it is stale (8).
 *
 * A record is a type (1), a size (2) and fields in the order of saved.c. A number is unsigned
 * LEB128; a text is its length and bytes; an address is its family (0, 4 or 6) and bytes. A reader
 * skips unknown types and extra fields, and takes missing fields as zero, so both may be added
 * without a new version.
 */
#pragma once

#include "engine/pause.h"

#define TB_SAVED_BUFFER_SIZE 65536

enum tb_saved_type {
    TB_SAVED_ENTRY = 1, /* the sessions that follow are its */
    TB_SAVED_SESSION = 2,
    TB_SAVED_NEIGHBOR = 3,
    TB_SAVED_COUNTER = 4,
};

struct tb_saved_entry {
    char name[TB_CONFIG_NAME_SIZE];
    uint64_t flaps, outages;
};

struct tb_saved_session {
    uint8_t role, worker;
    bool learnt, suspect;
    struct tb_addr group; /* its path, if that is one */
    uint32_t path, discr; /* as in its key, but never an index */
    struct tb_addr address;
    struct tb_addr remote; /* the far end of a point-to-point LSP */
    uint32_t local_discr;
    uint16_t udp_port;
    struct tb_slot_memo memo;
    uint64_t since_us, last_rx_us, last_down_us;
    uint64_t rx_packets, tx_packets;
    uint32_t flaps;
    uint8_t last_down_diag;
};

struct tb_saved_neighbor {
    char port[TB_CONFIG_NAME_SIZE];
    struct tb_addr address;
    struct tb_mac mac;
};

struct tb_saved_counter {
    char name[TB_CONFIG_NAME_SIZE];
    uint64_t value;
    uint8_t worker;
};

struct tb_saved_record {
    enum tb_saved_type type;
    union {
        struct tb_saved_entry entry;
        struct tb_saved_session session;
        struct tb_saved_neighbor neighbor;
        struct tb_saved_counter counter;
    };
};

struct tb_saved_writer {
    int fd;
    int failure; /* the first errno */
    uint32_t checksum;
    uint64_t size;
    size_t used;
    uint8_t buffer[TB_SAVED_BUFFER_SIZE];
};

/* The writer starts as zeros, but for `fd`. */
void tb_saved_write(struct tb_saved_writer *writer, struct tb_saved_record *record);
/* Returns 0 or an errno. */
int tb_saved_finish(struct tb_saved_writer *writer, struct tb_saved_stamp stamp);

struct tb_saved_reader {
    const uint8_t *at, *end;
};

/* Checks the whole file. Returns NULL, or what is wrong with it. */
const char *tb_saved_open(struct tb_saved_reader *reader, const uint8_t *bytes, size_t size,
                          struct tb_saved_stamp now);
/* False at the end. */
bool tb_saved_read(struct tb_saved_reader *reader, struct tb_saved_record *record);

/* The counters of a worker that are carried over, by name. NULL after the last. */
uint64_t *tb_saved_counter_at(struct tb_worker_stats *stats, unsigned index, const char **name);
