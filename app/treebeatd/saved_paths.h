/*
 * The file paths.state, format version 1: a header, and blocks of records that each have a
 * checksum. A later record for a path overrides an earlier one. The header says how much of the
 * file counts, so a write that was cut short is no damage.
 */
#pragma once

#include <stdint.h>

#include "client/treebeat.h"
#include "state_dir.h"

#define SAVED_PATHS_FILE "paths.state"
#define SAVED_BLOCK_SIZE 65536

/* Gives each record. Returns NULL, or what is wrong with the file; all before that was given. */
const char *saved_paths_read(const struct state_dir *dir,
                             void (*take)(void *context, const struct tb_path_info *path),
                             void *context);

struct saved_paths {
    const struct state_dir *dir;
    int fd;      /* -1: no file is open */
    bool draft;  /* it has yet to take the old one's place */
    int failure; /* the first errno since it was begun */
    uint64_t size;
    size_t used;
    uint8_t block[SAVED_BLOCK_SIZE];
};

/* Starts the file afresh. The old one stays until the first commit. */
void saved_paths_begin(struct saved_paths *file);
void saved_paths_add(struct saved_paths *file, const struct tb_path_info *path);
/* Returns 0 once all is on the disk; else an errno, and the file must be begun again. */
int saved_paths_commit(struct saved_paths *file);
void saved_paths_close(struct saved_paths *file);
