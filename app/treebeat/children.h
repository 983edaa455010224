/* Daemons that a command runs for itself, in a temporary directory. Each call says why it fails. */
#pragma once

#include <sys/types.h>

#include "output.h"

struct daemon {
    const char *name;
    pid_t pid; /* 0: not running */
    struct phrase run_dir;
};

/* `purpose` goes into its name. Leaves `dir` empty if it fails. */
bool scratch_make(struct phrase *dir, const char *purpose);
/* Takes the result of fopen, even NULL. */
bool scratch_close_file(FILE *file, const char *path);
/* Does nothing if it was not made. */
void scratch_remove(const struct phrase *dir);

struct daemon child_named(const struct phrase *dir, const char *name);
/* Where its configuration has to be. */
struct phrase child_config_path(const struct daemon *daemon);
/* Returns once it answers. Call child_stop whatever happens. */
bool child_start(struct daemon *daemon);
/* True if it was not started yet; false after a signal to us too. */
bool child_is_running(struct daemon *daemon);
/* Applies KEY=VALUE to an entry. */
bool child_set(const struct daemon *daemon, const char *entry, const char *assignment);
/* NULL, without a word, if it does not answer. */
json_t *child_stats(const struct daemon *daemon);
void child_stop(struct daemon *daemon);
