/* One daemon's shared memory, mapped read-only: checks it, and decodes its records. */
#pragma once

#include "client/treebeat.h"
#include "export/layout.h"

struct tb_mapping {
    const struct tb_shm_header *header; /* NULL: nothing is mapped */
    struct tb_shm_region ports, events, names, rows, path_events, paths, texts;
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

/* Takes the first ring's page faults now rather than in the first mass failure. */
void tb_mapping_warm(const struct tb_mapping *mapping);

/* Makes a system call. */
enum tb_liveness tb_mapping_liveness(const struct tb_mapping *mapping);

uint64_t tb_mapping_next_seq(const struct tb_mapping *mapping);
uint32_t tb_mapping_rows(const struct tb_mapping *mapping);

enum tb_record tb_mapping_row(const struct tb_mapping *mapping, uint32_t slot,
                              struct tb_session_info *session);
enum tb_record tb_mapping_event(const struct tb_mapping *mapping, uint64_t seq,
                                struct tb_event_info *event);

/* For the files that decode records */

#define TB_READ_ATTEMPTS 64

static inline const uint64_t *tb_mapping_record(const struct tb_mapping *mapping,
                                                const struct tb_shm_region *region, uint32_t index)
{
    return (const void *)((const char *)mapping->header + region->offset +
                          (size_t)index * region->stride);
}

uint32_t tb_mapping_used(const uint32_t *used, const struct tb_shm_region *region);
bool tb_mapping_name(const uint64_t *record, char text[TB_NAME_SIZE]);
/* Copies the string at `*at` and steps over it, but never beyond `last`, a terminator. */
void tb_take_string(char *to, size_t size, const char **at, const char *last);
void tb_take_alarm(char *strings, size_t size, struct tb_event_info *event);

/* mapping_paths.c. A daemon from before there were paths has none, and no events of them. */

uint64_t tb_mapping_next_path_seq(const struct tb_mapping *mapping);
uint32_t tb_mapping_paths(const struct tb_mapping *mapping);
/* `tags` may be NULL. */
enum tb_record tb_mapping_path(const struct tb_mapping *mapping, uint32_t slot,
                               struct tb_path_info *path, struct tb_tags *tags);
/* `*after_seq` is its place among the first ring's events. */
enum tb_record tb_mapping_path_event(const struct tb_mapping *mapping, uint64_t seq,
                                     struct tb_event_info *event, uint64_t *after_seq);
