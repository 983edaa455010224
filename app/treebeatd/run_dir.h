/* The run directory, which one daemon at a time may have. */
#pragma once

#include <sys/stat.h>

#include "base/error.h"
#include "client/treebeat.h"

struct run_dir {
    char path[TB_RUN_DIR_MAX];
    int lock;
    bool created;
};

/* `path` may be NULL for the default. */
bool run_dir_claim(struct run_dir *dir, const char *path, struct tb_error *error);
void run_dir_leave(struct run_dir *dir);

/* Fails if this is root, and others can write the directory. */
bool run_dir_check_writers(const struct stat *status, const char *kind, const char *path,
                           struct tb_error *error);
