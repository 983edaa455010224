/* One daemon's shared memory, mapped read-only: checks it, and decodes its records. */
#pragma once

#include "client/treebeat.h"
#include "export/layout.h"

struct tb_mapping {
    const struct tb_shm_header *header; /* NULL: nothing is mapped */
    struct tb_shm_region ports, events, names, rows;
    size_t size;
    int fd;
    bool sees_lock; /* false if `fd` may be the writer's own, whose lock never conflicts */
};

enum tb_record {
    TB_RECORD_READ,
    TB_RECORD_NONE, /* a free row; an event of a kind added after this library */
    TB_RECORD_BUSY, /* a row that is being written; an event that was overwritten */
};

/* Takes over `fd`, also on failure. */
bool tb_mapping_open(struct tb_mapping *mapping, int fd, struct tb_problem *problem);
void tb_mapping_close(struct tb_mapping *mapping);

/* Makes a system call. */
enum tb_liveness tb_mapping_liveness(const struct tb_mapping *mapping);

uint64_t tb_mapping_next_seq(const struct tb_mapping *mapping);
uint32_t tb_mapping_rows(const struct tb_mapping *mapping);

enum tb_record tb_mapping_row(const struct tb_mapping *mapping, uint32_t slot,
                              struct tb_session_info *session);
enum tb_record tb_mapping_event(const struct tb_mapping *mapping, uint64_t seq,
                                struct tb_event_info *event);
